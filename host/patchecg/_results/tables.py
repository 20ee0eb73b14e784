"""What the results have in common: their figures as plain values, their windows, and their tables."""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from numbers import Real
from typing import Any

import numpy as np

from patchecg._errors import InputError
from patchecg._files.output import atomic_path, check_output
from patchecg._files.paths import PathLike
from patchecg._files.text.own import defused

Row = dict[str, Any]

WINDOW_S = 300.0
_LEAST_WINDOW_S = 10.0


def check_window(window_s: object, step_s: object = None) -> tuple[float, float]:
    """Return the length of a window, and the time from the start of one to the next."""
    if isinstance(window_s, bool) or not isinstance(window_s, Real) or not float(window_s) >= _LEAST_WINDOW_S:
        raise InputError(f"A window must last {_LEAST_WINDOW_S:g} s or more, not {window_s!r}.")
    step_s = window_s if step_s is None else step_s
    if isinstance(step_s, bool) or not isinstance(step_s, Real) or not float(step_s) >= 1:
        raise InputError(f"Windows must start 1 s or more apart, not {step_s!r}.")
    return min(float(window_s), 1e9), min(float(step_s), 1e9)


def window_times_s(start_s: float, stop_s: float, window_s: float, step_s: float) -> list[tuple[float, float]]:
    """Return the start and stop of each window. The last may be shorter, or take in a second that is left over."""
    count = max(math.ceil((stop_s - start_s - 1 - max(window_s - step_s, 0)) / step_s), 1)
    starts_s = (start_s + step_s * np.arange(count)).tolist()
    return [(at_s, at_s + window_s if at_s + window_s + 1 < stop_s else stop_s) for at_s in starts_s]


def rounded(values: Mapping[str, Any]) -> Row:
    return {name: round(value, 3) if isinstance(value, float) else value for name, value in values.items()}


def shown_fields(result: Any) -> Row:
    """Return the fields that a dataclass shows, rounded."""
    return rounded({each.name: getattr(result, each.name) for each in fields(result) if each.repr})


def as_row(summary: Row) -> Row:
    """Put a summary's reasons and notes into one cell each."""
    missing = (f"{', '.join(names)}: {reason}" for reason, names in by_reason(summary["missing"]).items())
    return summary | {"missing": "; ".join(missing), "notes": "; ".join(summary["notes"])}


def by_reason(missing: Mapping[str, str]) -> dict[str, list[str]]:
    return {reason: [name for name in missing if missing[name] == reason] for reason in missing.values()}


def write_results(results: Iterable[Any], kind: type, path: PathLike, force: bool) -> None:
    """Write a row for each result of one ``kind``. From a generator, only their figures are kept in memory."""
    rows = []
    for result in results if isinstance(results, Iterable) else [results]:
        if not isinstance(result, kind):
            raise InputError(f"Give results of patchecg.{kind.__name__.lower()}, and then a path.")
        rows.append(as_row(result.summary()))  # type: ignore[attr-defined]
    if not rows:
        raise InputError(f"Nothing was measured, so {path} is not written.")
    write_table(list(rows[0]), rows, path, force, {row["input"] for row in rows})


def write_table(names: Sequence[str], rows: Iterable[Row], path: PathLike, force: bool, inputs: Iterable[str]) -> None:
    """Write CSV in which None and NaN are blank, and no text can start a formula."""
    target = check_output(path, force=force, inputs=filter(None, inputs), suffixes=(".csv",))
    with (
        atomic_path(target, force=force) as temporary,
        temporary.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(names)
        writer.writerows([_cell(row[name]) for name in names] for row in rows)


def _cell(value: object) -> object:
    return defused(value) if isinstance(value, str) else None if value != value else value
