"""Settling a table's rate and start, and the place in time of each row."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from patchecg._checks import LEAST_ECG_HZ, Indices, Signal
from patchecg._errors import InputError
from patchecg._files import limits
from patchecg._files.ecg_score import ecg_score, is_dead
from patchecg._files.text.clock import Timing, counted_losses, counter_step, fit_times, rising_share
from patchecg._files.text.plan import Plan
from patchecg._files.text.table import Column
from patchecg._units import known_unit
from patchecg._wording import plural

_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_FASTEST_GUESS_HZ = 4200.0  # less than a thousand times the lowest rate, so at most one unit of time fits
_UNIX_S = (1e9, 2.2e9)  # the years 2001 to 2039
_DATED_S = (5e8, 4e9)
_UNEVEN, _TOO_UNEVEN = 0.02, 0.15
_COUNTER_REACH_S = 1.0  # a longer gap may have taken the counter all the way round


@dataclass(frozen=True)
class Timeline:
    """``lost[i]`` samples are missing before row ``rows[i]``; at ``restarts`` an unknown number are."""

    fs: float
    start: datetime | None
    rows: Indices
    lost: Signal
    restarts: Indices

    def places(self, rows: Indices) -> Indices:
        """Return the sample that each of ``rows`` becomes, once the missing ones are put in."""
        return rows + np.append(0, np.cumsum(self.lost.astype(np.int64)))[np.searchsorted(self.rows, rows, "right")]


def find_timeline(plan: Plan, fs: float | None, warnings: list[str]) -> Timeline:
    if len(plan.rates) > 1 and fs is None:
        raise InputError(f"It states the rates {' and '.join(f'{rate:g} Hz' for rate in plan.rates)}. Give `fs`.")
    stated = plan.rates[0] if len(plan.rates) == 1 else None
    start = plan.start or next(filter(None, map(_start_of, plan.times)), None)
    timing, measured = _best_timing(plan, fs or stated)
    rate = _settle_rate(plan, fs, stated, measured, warnings)
    none = np.empty(0, np.int64)
    rows, lost, restarts = (timing.rows, timing.lost, timing.restarts) if timing else (none, np.empty(0), none)
    if timing and timing.unevenness > _UNEVEN and not plan.trust_rate:
        problem = f"Its rate is not steady: by its times, it strays up to {timing.unevenness:.0%} from {measured:g} Hz"
        if timing.unevenness > _TOO_UNEVEN and fs is None:
            raise InputError(f"{problem}. Split it where the rate changes, or give `fs` to space the rows evenly.")
        warnings.append(f"{problem}. The rows are spaced evenly, so intervals may be off by as much.")
    if plan.counter and (step := 1 if plan.modulus else counter_step(plan.counter.values)):
        counted_rows, counted, turn = counted_losses(plan.counter.values, step, plan.modulus)
        if len(counted) or plan.trust_rate:
            long = lost > _COUNTER_REACH_S * rate
            rows, lost = _add_long_gaps(counted_rows, counted, turn, rows[long], lost[long], rate)
    if plan.trust_rate:
        restarts = none
    if len(restarts):
        warnings.append(
            f"Its clock goes back {plural(len(restarts), 'time')}, first at row {restarts[0] + 1}. "
            "The rows stay in the file's order, with a gap marked there."
        )
    return Timeline(rate, start, rows, lost, restarts)


def _add_long_gaps(
    rows: Indices, lost: Signal, turn: float, long_rows: Indices, long_lost: Signal, fs: float
) -> tuple[Indices, Signal]:
    """A counter tells a loss to the sample, but only the times tell how often it went all the way round."""
    losses = dict(zip(rows.tolist(), lost.tolist(), strict=True))
    for row, by_time in zip(long_rows.tolist(), long_lost.tolist(), strict=True):
        near = rows[slice(*np.searchsorted(rows, [row - fs / 2, row + fs / 2]))].tolist()
        if not near:
            losses[row] = by_time
        elif turn:
            losses[near[0]] += turn * max(0, round((by_time - sum(map(losses.__getitem__, near))) / turn))
    ordered = sorted(losses)
    return np.array(ordered, np.int64), np.array([losses[row] for row in ordered])


def _best_timing(plan: Plan, expected_hz: float | None) -> tuple[Timing | None, float | None]:
    """Return the timing and the rate from the column whose times repeat least; a device's own clock wins a tie."""
    for column in sorted(plan.times, key=lambda column: (-round(rising_share(column.values)[0], 2), column.is_clock)):
        rises, falls = rising_share(column.values)
        if falls > max(0.5, 10 * rises):
            raise InputError("Its times run backwards. Sort the rows from the earliest to the latest.")
        if timing := fit_times(column.values, column.is_clock):
            unit_s = 1.0 if column.is_clock else column.heading.unit_s or _guess_unit(timing, expected_hz, plan)
            if 0 < timing.period * unit_s < math.inf:
                return timing, _plainest(1 / (timing.period * unit_s), timing.precision)
    return None, None


def _unix_unit(value: float) -> float | None:
    return next((unit for unit in _UNITS_S if _UNIX_S[0] < value * unit < _UNIX_S[1]), None)


def _guess_unit(timing: Timing, expected_hz: float | None, plan: Plan) -> float:
    rates = {unit: 1 / timing.period / unit for unit in _UNITS_S}
    if expected_hz:
        return min(rates, key=lambda unit: abs(math.log(rates[unit] / expected_hz)))
    unix = _unix_unit(timing.first)
    if unix and timing.period * unix < 10:  # a count of microseconds since power-up passes such values too
        return unix
    unit = min((unit for unit, rate in rates.items() if rate <= _FASTEST_GUESS_HZ), default=1.0)
    # Steps of 1000 are as likely to be milliseconds in a log of the heart rate as microseconds in an ECG.
    if unit < 1e-3 and rates[unit] >= LEAST_ECG_HZ and not any(_may_be_ecg(each, rates[unit]) for each in plan.signals):
        raise InputError(
            f"Its times name no unit, so its rate may be {rates[unit] / 1000:.4g} Hz or {rates[unit]:.4g} Hz, "
            "and it does not look like an ECG. If it is one, give the rate with `fs`."
        )
    return unit


def _may_be_ecg(column: Column, fs: float) -> bool:
    return bool(known_unit(column.heading.unit)) or is_dead(column.values) or ecg_score(column.values, fs) > 0


def _plainest(rate: float, precision: float) -> float:
    """Return the number with the fewest decimals that the measurement cannot tell from ``rate``."""
    options = (round(rate, decimals) for decimals in range(9))
    return next((option for option in options if abs(option - rate) <= rate * precision), rate)


def _settle_rate(
    plan: Plan, fs: float | None, stated: float | None, measured: float | None, warnings: list[str]
) -> float:
    if stated and measured and not plan.trust_rate and not fs and abs(measured / stated - 1) > limits.SAME_RATE:
        if abs(measured / stated - 1) > _TOO_UNEVEN:
            raise InputError(f"It states {stated:g} Hz, but its times give {measured:g} Hz. Give the rate with `fs`.")
        warnings.append(
            f"It states {stated:g} Hz, but its times give {measured:g} Hz, which is used; `fs` overrides it."
        )
        return measured
    found = stated or measured
    if fs and found and abs(found / fs - 1) > limits.SAME_RATE:
        warnings.append(f"The file gives a rate of {found:g} Hz, but it is read at {fs:g} Hz, as `fs` says.")
    rate = fs or found
    if rate is None:
        why = "Its times hardly advance" if plan.times else "It has no times and states no sampling rate"
        why = "Its steps of 1 could be samples, milliseconds or seconds" if plan.counter and not plan.times else why
        raise InputError(f"{why}. Give the sampling rate with `fs`.")
    if not 1e-6 < rate <= limits.MAX_HZ:
        raise InputError(
            f"Its rate would be {rate:g} Hz, and the limit is {limits.MAX_HZ:g} Hz. "
            "Check the unit of its times, and that they have no marks between thousands, or give `fs`."
        )
    return rate


def _start_of(column: Column) -> datetime | None:
    """Return the first date and time in a column. Unix time has no zone, so it is taken as UTC."""
    first = float(np.fmax.reduce(column.values[:1], initial=np.nan))
    unit_s = 1.0 if column.is_clock else _unix_unit(first)
    if unit_s is None or not _DATED_S[0] < first * unit_s < _DATED_S[1]:
        return None
    steps = np.diff(column.values[:1000])
    if not column.is_clock and (
        column.heading.unit_s not in (None, unit_s) or np.sum(steps * unit_s > 1) > len(steps) / 2
    ):
        return None
    return datetime(1970, 1, 1) + timedelta(microseconds=round(first * unit_s * 1e6))
