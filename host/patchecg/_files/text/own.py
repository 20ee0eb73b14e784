"""Reading the CSV files that we wrote, with their beats, spans and events."""

import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import BinaryIO, cast, get_args
from urllib.parse import parse_qsl

import numpy as np

from patchecg._checks import Signal
from patchecg._files.contents import Contents, FileTrack
from patchecg._files.details import BEAT_MARKS, restore_details, restore_marks
from patchecg._files.names import OURS
from patchecg._files.text.fields import Splitter
from patchecg._files.text.source import decode, line_blocks
from patchecg._files.text.table import Table
from patchecg._parts import Event, Role, SpanKind, spans_of

TIME, BEAT, OFFSET, GROUP = "time_s", "beat", "beat offset", "beat group"
EVENT_HEADINGS = ("event start", "event duration", "event")

_ABOUT = re.compile(rf"{OURS} check=(\w{{8}}) start=(\S+) channels=(.+?)(?: details=(\S*))?", re.I)
# A spreadsheet runs a cell that starts with one of these signs, and in some countries a semicolon starts a cell.
_FORMULA = r"(?=['\"\s]*[-=+@＝＋－＠])"


def defused(text: str) -> str:
    """Put a quote where a spreadsheet would start a formula."""
    return re.sub(rf"(^|;){_FORMULA}", r"\1'", text)


def _undefused(text: str) -> str:
    return re.sub(rf"(^|;)'{_FORMULA}", r"\1", text)


def check_of(headings: Sequence[str]) -> str:
    letters = re.sub(r"[^a-z0-9|]", "", "|".join(headings).lower())
    return f"{zlib.crc32(letters.encode()):08x}"


def read_own_csv(table: Table, file: BinaryIO) -> Contents | None:
    """Return None unless the table is as we wrote it; an edited file is to be read like anybody's."""
    texts = [heading.text for heading in table.preamble.headings]
    about = next(filter(None, map(_ABOUT.fullmatch, texts)), None)
    if about is None:
        return None
    texts = texts[: texts.index(about[0])]
    has_events = tuple(map(str.lower, texts[-3:])) == EVENT_HEADINGS
    count = len(texts) - 3 * has_events
    columns = [column.values for column in table.columns if column.number <= count + 2 * has_events]
    if about[1].lower() == check_of(texts) and len(columns) == len(texts) - has_events:
        with suppress(ValueError, OverflowError, StopIteration):
            start = None if about[2].lower() == "unknown" else datetime.fromisoformat(about[2])
            named = zip(map(_undefused, texts[:count]), columns, strict=False)
            if contents := _restore(named, about[3].lower().split(), start, table.warnings):
                restore_details(contents, ((key.lower(), text) for key, text in parse_qsl(about[4] or "")))
                if has_events and table.splitter:
                    texts = _event_texts(file, table.splitter, count)
                    contents.events = _events(texts, columns[-2] - np.nan_to_num(columns[0][0]), columns[-1])
                return contents
    table.columns = [column for column in table.columns if column.heading.text != about[0]] or table.columns
    table.warnings.append("It has been changed since patchecg wrote it, so its start, beats and marks are not read.")
    return None


def _restore(
    columns: Iterator[tuple[str, Signal]], kinds: list[str], start: datetime | None, warnings: list[str]
) -> Contents | None:
    contents, length = Contents([], warnings=warnings), 0
    for role, _, rate in (kind.partition("@") for kind in kinds):
        heading, values = next(columns)
        fs = float(rate)
        if role not in get_args(Role) or not 1e-6 < fs < 1e9:
            return None
        if not contents.tracks or not heading.endswith(")") or heading.lower().startswith(f"{TIME} of "):
            length = int(np.sum(~np.isnan(values)))
            if length and not abs((values[length - 1] - values[0]) * fs - (length - 1)) < 0.5:
                return None  # rows were taken out of the middle, or sorted
            if start and not contents.tracks:
                contents.start = start + timedelta(seconds=float(values[0]))
            heading, values = next(columns)
        name, _, unit = heading.removesuffix(")").rpartition(" (")
        contents.tracks.append(FileTrack(name, np.ascontiguousarray(values[:length]), fs, unit, cast(Role, role)))
    _restore_columns(columns, contents)
    return contents


def _restore_columns(columns: Iterator[tuple[str, Signal]], contents: Contents) -> None:
    tracks, marked = {"": contents.tracks[0]} | {track.name: track for track in contents.tracks}, {}
    for heading, values in columns:
        word, _, name = heading.partition(" in ")
        word = word.lower()
        if word == BEAT:
            contents.beats = np.flatnonzero(values == 1)
        elif word == OFFSET:
            contents.beat_offsets = np.nan_to_num(values[contents.beats])
        elif word == GROUP:
            contents.beat_groups = np.nan_to_num(values[contents.beats], nan=-1).clip(-1, 2**30).astype(np.int32)
        elif (mark := word.removesuffix(f" {BEAT}")) in BEAT_MARKS:
            marked[mark] = values[contents.beats] == 1
        else:
            contents.spans += spans_of(values == 1, tracks.get(name, tracks[""]).fs, cast(SpanKind, word), name)
    restore_marks(contents, marked)


def _events(texts: list[str], starts_s: Signal, durations_s: Signal) -> list[Event]:
    rows = np.flatnonzero(~np.isnan(starts_s))
    found = zip(starts_s[rows].tolist(), durations_s[rows].tolist(), texts, strict=True)
    return [Event(*each) for each in found]


def _event_texts(file: BinaryIO, splitter: Splitter, index: int) -> list[str]:
    """Read the file again for the text of each row that has an event's start in column ``index``."""
    texts = []
    file.seek(0)
    for block in line_blocks(file):
        grid = splitter.split(block)
        for row in np.flatnonzero(grid.column(index)[1]).tolist():
            start, _, text = [*splitter.cells(grid.line(row))[index:], b"", b""][:3]
            if re.search(rb"\d", start):
                cell = decode(text)
                texts.append(_undefused(cell[1:-1].replace('""', '"') if cell.startswith('"') else cell))
    return texts
