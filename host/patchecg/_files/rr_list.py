"""Lists of RR intervals or of beat times, as chest straps and other programs export them, in any table that we read."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from patchecg._checks import LEAST_ECG_HZ, Signal
from patchecg._errors import InputError
from patchecg._files import limits
from patchecg._files.names import role_named
from patchecg._files.text.cells import DAY_S
from patchecg._files.text.clock import counter_step, keeps_rising
from patchecg._files.text.table import Column, Table
from patchecg._units import known_unit

SHORTEST_S, LONGEST_S = 0.2, 3.0  # nearly all intervals of a list lie between these

_RR_NAME = re.compile(
    r"(?i)\W*(r\W?r[is]?|nni?|ibi|(r\W?r|inter\W?beat)?[\W_]?intervals?|duration)(data|values?|ms|[\W_].*)?"
)
_SAMPLE_VALUES, _MANY_VALUES = 4000, 3000
_LEAST_INTERVALS = 2
_LOST_S, _BURST = 2.5, 9  # straps send their intervals in bursts, so only a long and lasting delay shows a loss
_CLOCK_UNITS_S = np.array([1e-9, 1e-6, 1e-3, 1, 60, 3600, DAY_S])


class RrList(NamedTuple):
    beats_s: Signal
    rr_s: Signal  # from each beat to the next; NaN where beats were lost


class RrListError(InputError):
    """A file holds intervals where an ECG was wanted. ``hrv`` catches this, and measures them."""

    intervals: RrList
    warnings: list[str]


def refuse(intervals: RrList, warnings: list[str], may_be_counts: bool = False) -> RrListError:
    hint = " If these are an ECG's counts after all, give their rate with `fs`." if may_be_counts else ""
    error = RrListError(
        f"It is a list of RR intervals, from a heart rate monitor, not an ECG at {LEAST_ECG_HZ:g} Hz or more. "
        f"Measure it with 'patchecg hrv'.{hint}"
    )
    error.intervals, error.warnings = intervals, warnings
    return error


def check_not_intervals(table: Table) -> None:
    """Raise an RrListError if a table has a row for each beat."""
    columns = [column for column in table.columns if not np.isnan(column.values).all()]
    if any(rate >= LEAST_ECG_HZ for rate in table.preamble.rates) and not any(map(_is_named_rr, columns)):
        return
    clocks = [column for column in columns if column.is_clock or _rises(column.values)]
    others = [column for column in columns if column not in clocks]
    if any(map(_is_fast, clocks)) or any(role_named(each.heading.name) == "ecg" for each in others):
        return
    named = [column for column in others if _is_named_rr(column)]
    if any(has_complexes(column.values) for column in others if column not in named and len(named) > 0):
        return
    for column in named or (others if len(others) == 1 and not known_unit(others[0].heading.unit) else []):
        values = column.values[: -1 if _ends_in_total(column.values) else None]
        unit_s = unit_of(values, column.heading.unit_s)
        if unit_s and (named or _are_intervals(unit_s * values, column, clocks)):
            found = from_intervals(unit_s * values, [_steps(clock)[: len(values)] for clock in clocks])
            may_be_counts = not named and not clocks and unit_s < 1
            if may_be_counts and len(values) >= _MANY_VALUES and np.nanmax(values) < 1024:
                table.warnings.append("Its numbers are taken for RR intervals. If they are an ECG's counts, give `fs`.")
            raise refuse(found, table.warnings, may_be_counts)
    if not named:
        _check_not_beat_times(table, clocks, others)


def read_hrm(text: str) -> RrListError | InputError:
    """Return what to raise for a file of Polar's older watches."""
    data = re.search(r"(?is)\[HRData\]([^\[]*)", text)
    values = np.array(re.findall(r"(?m)^\s*(\d{1,6})", data[1] if data else ""), float)
    if not re.search(r"(?im)^Interval=238\s*$", text) or len(values) < _LEAST_INTERVALS:
        return InputError("It is a Polar file of heart rates, with no ECG and no RR intervals. Record in R-R mode.")
    return refuse(from_intervals(values / 1000), [])


def from_intervals(rr_s: Signal, clock_steps: list[Signal] | None = None) -> RrList:
    """Lay intervals end to end. Where the clock that fits them best shows a loss, leave a hole."""
    if np.any(rr_s < 0):
        raise InputError("An RR interval is negative. Correct it or take it out.")
    lengths_s = np.where(rr_s > 0, rr_s, np.nanmedian(rr_s))
    rr_s = np.where(rr_s >= SHORTEST_S / 2, rr_s, np.nan)
    if delays_s := [_delays_s(steps, lengths_s) for steps in clock_steps or ()]:
        # A count of the rows shows no loss, so a clock that shows one is believed.
        holes, lost_s = max(
            map(_losses, delays_s), key=lambda losses: min(len(losses[0]), 1) - losses[1].size / len(rr_s)
        )
        lengths_s, rr_s = np.insert(lengths_s, holes, lost_s), np.insert(rr_s, holes, np.nan)
    limits.check_seconds(float(lengths_s.sum()))
    return RrList(np.append(0, np.cumsum(lengths_s)), rr_s)


def unit_of(values: Signal, stated_s: float | None = None) -> float | None:
    """Return the seconds in one unit if the values can be RR intervals in the stated unit, ms or s."""
    known = values[~np.isnan(values)]
    for unit_s in filter(None, (stated_s, 0.001, 1.0)) if len(known) >= _LEAST_INTERVALS else ():
        if np.mean((known * unit_s >= SHORTEST_S) & (known * unit_s <= LONGEST_S)) >= 0.9:
            return unit_s
    return None


def _is_named_rr(column: Column) -> bool:
    return not column.is_clock and _RR_NAME.fullmatch(column.heading.name) is not None


def _rises(values: Signal) -> bool:
    return keeps_rising(values) and bool(np.mean(np.diff(values[:_SAMPLE_VALUES]) < 0) < 0.05)


def _steps(clock: Column) -> Signal:
    """Return the time from the row before, also past midnight."""
    steps = np.diff(clock.values, prepend=np.nan)
    return np.where(steps < -DAY_S / 2, steps + DAY_S, steps) if clock.is_clock else steps


def _is_fast(clock: Column) -> bool:
    """Whether a column of times says that the rows come faster than beats can."""
    unit_s, steps = 1.0 if clock.is_clock else clock.heading.unit_s, np.diff(clock.values[:_SAMPLE_VALUES])
    steps = steps[steps >= 0]
    return bool(unit_s and steps.any() and np.minimum(steps * unit_s, LONGEST_S).mean() < SHORTEST_S / 2)


def _ends_in_total(values: Signal) -> bool:
    return len(values) > 10 and bool(abs(values[-1] - np.nansum(values[:-1])) < 0.01 * values[-1])


def _are_intervals(rr_s: Signal, column: Column, clocks: list[Column]) -> bool:
    """Tell unnamed intervals from an ECG in counts, whose numbers can be as large."""
    if np.isnan(rr_s).mean() > 0.1 or role_named(column.heading.name):
        return False
    if timed := [clock for clock in clocks if clock.is_clock or not counter_step(clock.values)]:
        delays_s = (_delays_s(_steps(clock)[: len(rr_s)], np.nan_to_num(rr_s)) for clock in timed)
        changes_s = np.nanmean(np.abs(rr_s - np.nanmedian(rr_s)))
        return any(np.median(np.abs(each)) < 0.25 * changes_s for each in delays_s)
    return not has_complexes(column.values)


def _check_not_beat_times(table: Table, clocks: list[Column], others: list[Column]) -> None:
    """Beside beat times there may be a count, or the heart rate that they give. A log of the rate has even steps."""
    for clock in sorted(clocks, key=lambda each: not (each.is_clock or each.heading.is_time)):
        steps = _steps(clock)[1:]
        unit_s = unit_of(steps, 1.0 if clock.is_clock else clock.heading.unit_s)
        if not unit_s or counter_step(clock.values) or np.nanstd(steps) < 1e-3 * np.nanmean(steps):
            continue
        with np.errstate(all="ignore"):
            if any(not np.median(np.abs(each.values[1:] * steps * unit_s / 60 - 1)) < 0.012 for each in others):
                return
        if re.search(r"(?i)sample|index", clock.heading.text):
            raise InputError("It lists beats by their sample, at an unknown rate. Export their times in seconds.")
        if unit_s != 1 and not clock.heading.unit_s:
            table.warnings.append("Its numbers are taken for the times of beats, in milliseconds.")
        raise refuse(
            from_intervals(unit_s * np.diff(np.nancumsum(_steps(clock))[~np.isnan(clock.values)])), table.warnings
        )


def _delays_s(steps: Signal, lengths_s: Signal) -> Signal:
    """Return how much longer each step of a clock is than its interval. The clock may have any unit."""
    steps = np.where(steps >= 0, steps, np.nan)
    elapsed, beaten_s = (np.convolve(np.nan_to_num(each), np.ones(_BURST), "same") for each in (steps, lengths_s))
    if not (elapsed > 0).any():
        return np.zeros(len(steps))
    unit_s = np.median(beaten_s[elapsed > 0] / elapsed[elapsed > 0])
    named_s = _CLOCK_UNITS_S[np.abs(unit_s / _CLOCK_UNITS_S - 1) < 0.03]
    return np.nan_to_num(steps * (named_s[0] if len(named_s) else unit_s) - lengths_s)


def _losses(delays_s: Signal) -> tuple[np.ndarray, Signal]:
    """Return the rows before which time was lost that later rows do not make up for, and how much."""
    rows, late_s = np.flatnonzero(delays_s > _LOST_S), np.cumsum(delays_s)
    lost_s = np.array([late_s[row : row + _BURST].min() - late_s[row - 1] for row in rows.tolist()])
    return rows[lost_s > _LOST_S], lost_s[lost_s > _LOST_S]


def has_complexes(values: Signal) -> bool:
    """An ECG keeps making steep strokes that last several samples. Odd intervals begin and end in a single step."""
    values = values[~np.isnan(values)][:_SAMPLE_VALUES]
    sizes = (1, 2, 4) if len(values) >= _MANY_VALUES else (1,) if len(values) >= 300 else ()  # 1000 Hz becomes 250
    for size, lag in itertools.product(sizes, (1, 4, 5)):  # over 4 or 5 samples at 250 Hz, hum cancels
        means = values[: len(values) // size * size].reshape(-1, size).mean(axis=1)
        slopes = means[lag:] - means[:-lag]
        parts = [part for part in np.array_split(slopes, max(len(slopes) // 400, 1)) if part.any()]
        steep = [part for part in parts if np.mean(part**4) > 7 * np.mean(part**2) ** 2 and _is_smooth(part)]
        if lag > 1 and len(parts) < 5:  # a lag widens a single step too, and here a few would be a majority
            steep = [part for part in steep if _is_smooth(np.diff(part))]
        if 2 * len(steep) > len(parts):
            return True
    return False


def _is_smooth(values: Signal) -> bool:
    return bool(values[1:] @ values[:-1] > 0.3 * values @ values)
