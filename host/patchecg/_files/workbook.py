"""Reading an Excel workbook, by saving its sheet of samples as text."""

import csv
import itertools
from contextlib import closing
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

import openpyxl

from patchecg._errors import InputError
from patchecg._files import limits
from patchecg._files.archive import check_unpacked_size
from patchecg._files.names import one_line, role_named
from patchecg._warnings import ignoring

_MOST_ROWS = 1 << 20  # of a sheet, in Excel
_ROWS_LOOKED_AT = 300


def save_sheet(path: Path, folder: Path, warnings: list[str]) -> Path:
    """Write the sheet that holds the samples into ``folder``, and return the file."""
    check_unpacked_size(path)
    target, allowance = folder / "sheet.txt", limits.Allowance(path.stat().st_size)
    try:
        with (
            ignoring(UserWarning),  # of styles and extensions that the library does not know
            path.open("rb") as file,
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
            target.open("w", encoding="utf-8", newline="") as text,
        ):
            writer = csv.writer(text, delimiter="\t", lineterminator="\n")
            for row in _rows(_choose(book.worksheets, warnings), _MOST_ROWS):
                allowance.spend(writer.writerow(map(_text, row)))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the library meets damage with any kind of exception
        if isinstance(error, OSError) and error.errno:  # the disk's fault, not the workbook's
            raise
        raise InputError(f"It is not a valid workbook ({str(error)[:120]}). Save the sheet as CSV.") from None
    return target


def _rows(sheet: Any, count: int) -> "itertools.islice[tuple[Any, ...]]":
    sheet.reset_dimensions()  # some programs state them wrongly
    return itertools.islice(sheet.iter_rows(values_only=True), count)


def _choose(sheets: list[Any], warnings: list[str]) -> Any:
    """Of the sheets that are long tables of numbers, prefer one that mentions an ECG."""
    tops = {sheet: list(_rows(sheet, _ROWS_LOOKED_AT)) for sheet in sheets}
    counts = {sheet: sum(any(map(_has_digit, row)) for row in rows) for sheet, rows in tops.items()}
    long = [sheet for sheet in sheets if counts[sheet] > 0.8 * max(counts.values())] or sheets[:1]
    named = [sheet for sheet in long if role_named(sheet.title) == "ecg"] or [
        sheet for sheet in long if any(role_named(str(cell)[:80]) == "ecg" for row in tops[sheet][:20] for cell in row)
    ]
    chosen = (named or long)[0]
    if len(long) > 1:
        warnings.append(f"Of its {len(long)} sheets of numbers, only {chosen.title!r} is read. Save another as CSV.")
    return chosen


def _has_digit(cell: object) -> bool:
    return cell is not None and any(map(str.isdigit, str(cell)[:8]))


def _text(cell: object) -> str:
    if isinstance(cell, datetime | time):
        return cell.isoformat(timespec="milliseconds").replace("T", " ")
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(cell, str):
        return one_line(cell)
    return "" if cell is None else repr(cell)
