"""Beats that a person has listed: our table of beats, edited in a spreadsheet, or a WFDB annotation file."""

import csv
import math
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from patchecg._analysis.corrections import BeatList
from patchecg._errors import InputError
from patchecg._files.text.source import decode, line_blocks
from patchecg._files.wfdb.annotations import labelled_beats
from patchecg._parts import BEAT_KINDS

_KINDS = {"": "", "q": "", "n": "usual", "s": "early", "v": "different"} | {kind: kind for kind in BEAT_KINDS}
_ROUNDING_S = 0.01  # a spreadsheet may save a time as it shows it
_HEADINGS = re.compile(r'(?i)(^|[,;\t])[ "]*(time_s|sample)[ "]*($|[,;\t])')
_THOUSANDS = re.compile(r"\d{1,3}([.,\s]\d{3})+")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx")


def read_beat_list(path: Path, fs: float) -> BeatList:
    """Read the beats of a recording at ``fs``. Their times count from its start."""
    try:
        is_table = path.suffix.lower() in _TABLES
        beats = sorted(_table_beats(path, fs) if is_table else labelled_beats(path.read_bytes(), fs))
        if not beats:
            raise InputError(f"It holds no beats. Give a table ({', '.join(_TABLES)}) or a WFDB annotation file.")
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path and its permissions.") from None
    times_s, kinds = zip(*beats, strict=True)
    return BeatList(path.name, np.array(times_s), np.array(kinds))


def _table_beats(path: Path, fs: float) -> Iterator[tuple[float, str]]:
    from patchecg._files.workbook import save_sheet

    with tempfile.TemporaryDirectory(prefix="patchecg-") as folder:
        text = save_sheet(path, Path(folder), []) if path.suffix.lower() == ".xlsx" else path
        with text.open("rb") as file:
            lines = "".join(map(decode, line_blocks(file))).splitlines() or [""]
    top = next((number for number, line in enumerate(lines) if _HEADINGS.search(line)), 0)  # below any title
    rows = csv.reader(lines[top:], delimiter=max(",;\t", key=lines[top].count))
    names = [name.strip().lower() for name in next(rows, [])]
    if "time_s" not in names and "sample" not in names:
        raise InputError("A row of headings must name a column time_s or sample, as the table of `beats` does.")
    for number, row in enumerate(rows, top + 2):
        cells = dict(zip(names, (cell.strip() for cell in row), strict=False))
        sample = cells.get("sample", "")  # 1,202 can be read in two ways, so only beside a time that confirms it
        sample = re.sub(r"\D", "", sample) if _THOUSANDS.fullmatch(sample) and cells.get("time_s") else sample
        time_s, sample_s = _number(cells.get("time_s", ""), number), _number(sample, number) / fs
        if abs(time_s - sample_s) > max(_ROUNDING_S, 1 / fs):
            raise InputError(f"In row {number}, sample and time_s are not one moment at {fs:g} Hz. Empty one of them.")
        if (kind := cells.get("kind", "").lower()) not in _KINDS:
            raise InputError(f"Row {number} has the kind {kind[:20]!r}. Use {', '.join(BEAT_KINDS)}, or nothing.")
        if not math.isnan(at_s := time_s if math.isnan(sample_s) else sample_s):
            yield at_s, _KINDS[kind]
        elif kind:
            raise InputError(f"Row {number} has a kind, but neither a sample nor a time_s.")


def _number(cell: str, row: int) -> float:
    try:
        value = float(cell.replace(",", ".") or "nan")
    except ValueError:
        value = -1
    if value < 0 or math.isinf(value):
        raise InputError(f"Row {row} has {cell[:20]!r} where a time from the start should be.")
    return value
