"""From a column of times, or of sample numbers, to a rate and the places where samples were lost.

Rows always stay in the file's order. A long step in the times is a gap only if the rows after it never catch up,
since a computer stamps rows when they arrive, and they arrive in bursts.
"""

from dataclasses import dataclass

import numpy as np

from patchecg._checks import Indices, Signal
from patchecg._files.text.cells import DAY_S

# A minute, an hour, half a day and a day, and the sizes of the counters that boards keep time in.
_WRAPS = (60, 3600, DAY_S // 2, DAY_S, DAY_S * 1000, 2**15, 2**16, 2**30, 2**31, 2**32, 2**32 / 1e3, 2**32 / 1e6)
_EVEN_SHARE = 0.8
_CATCH_UP_ROWS = 20_000
_PARTS = 6


@dataclass(frozen=True)
class Timing:
    """``lost[i]`` samples are missing before row ``rows[i]``. Times are in the unit of their column."""

    period: float
    precision: float  # of the period, as a share of it
    unevenness: float  # how far the pace differs between parts of the file, as a share
    first: float  # the time of the first row
    rows: Indices
    lost: Signal
    restarts: Indices  # rows at which the clock went back


def rising_share(values: Signal) -> tuple[float, float]:
    """Return the shares of the steps that go up, and that go down, among the first rows."""
    steps = np.diff(_known(values[:200_000]))
    return (float(np.mean(steps > 0)), float(np.mean(steps < 0))) if len(steps) else (0.0, 0.0)


def keeps_rising(values: Signal) -> bool:
    """Whether the first rows behave like a clock, which falls seldom or by very little."""
    steps = np.diff(_known(values[:200_000]))
    up, down = steps[steps > 0], steps[steps < 0]
    often = len(up) > max(3, 0.0005 * len(steps))
    return often and (len(down) <= 0.02 * len(up) + 1 or bool(-down.sum() < 0.05 * up.sum()))


def wavers(values: Signal) -> bool:
    """Whether the first rows go up and down like a signal, whatever their heading says."""
    return min(rising_share(values)) > 0.2 and not keeps_rising(values)


def counter_step(values: Signal) -> int | None:
    """Return 1 or 2 if nearly all of the first rows count up by that much, perhaps round and round."""
    some = _known(values[:200_000])
    if len(some) < 2 or np.any(some != np.rint(some)) or some[0] > 2**32:
        return None
    steps = np.diff(some)
    step = np.median(steps)
    if step not in (1, 2):
        return None
    wraps = (steps < 0) & (some[1:] == some.min()) & (some[:-1] == some.max())
    return int(step) if np.mean((steps == step) | wraps) > 0.9 else None


def counted_losses(values: Signal, step: int, modulus: float | None) -> tuple[Indices, Signal, float]:
    """Return the rows before which a counter skips, by how many samples, and the samples in one turn of it, or 0."""
    rows = np.flatnonzero(~np.isnan(values))
    skips = np.diff(values[rows]) - step * np.diff(rows)
    size = float(np.ptp(values[rows])) + step if len(rows) else 0
    if modulus is None and np.sum(skips == -size) > 0.5 * np.sum(skips < -step):
        modulus = size
    lost = np.floor((skips % modulus if modulus else skips) / step)
    # One wrong number between two right ones is damage, not loss.
    there_and_back = (skips[:-1] + skips[1:]) % modulus == 0 if modulus else skips[:-1] + skips[1:] == 0
    lost[:-1][there_and_back] = lost[1:][there_and_back] = 0
    return rows[1:][lost > 0], lost[lost > 0], (modulus or 0) / step


def fit_times(times: Signal, is_clock: bool) -> Timing | None:
    """Return None if the times hardly advance. ``times`` is used up."""
    if not _mend(times):
        return None
    steps = np.diff(times)
    back = np.flatnonzero(steps < 0)
    for wrap in _WRAPS:
        steps[back[(steps[back] < 0) & (np.abs(steps[back] + 0.995 * wrap) <= 0.005 * wrap)]] += wrap
    if is_clock:
        steps[back[(steps[back] < -DAY_S / 2) & (steps[back] > -DAY_S)]] += DAY_S
    pace = _pace(steps, np.abs(times[[0, -1]]).max())
    if pace is None:
        return None
    period, tick, even = pace
    first = _drop_torn_ends(steps, float(times[0]), period, tick)
    restarts = np.flatnonzero(steps < -max(3 * tick, (5 if even else 20) * period))
    steps[restarts] = period
    times[0] = 0
    np.cumsum(steps, out=times[1:])
    for _ in range(1 if even else 2):
        rows, lost = _losses(times, steps, period, tick, even)
        period, span, pieces = _count_over_span(times, steps, np.union1d(rows, restarts + 1), even) or (period, 1, 1)
    lost = np.rint(lost / period)
    blur = tick / 2 if not even else np.percentile(np.abs(_some(steps) - period), 99 if not len(rows) else 75)
    precision = min(1e-3, max(blur * np.sqrt(pieces) / span, 1e-9))
    unevenness = _unevenness(times, rows, lost * period, period, tick)
    return Timing(period, precision, unevenness, first, rows[lost > 0], lost[lost > 0], restarts + 1)


def _known(values: Signal) -> Signal:
    return values[~np.isnan(values)]


def _some(values: Signal) -> Signal:
    """Return about a million values, in runs from all over ``values``."""
    runs = len(values) // 10_000
    return values if runs <= 100 else values[: runs * 10_000].reshape(runs, -1)[:: runs // 100].ravel()


def _mend(times: Signal) -> bool:
    """Fill in the times that are missing, or that are out of order between two that are not."""
    for _ in range(2):
        unknown = np.isnan(times)
        if len(times) - unknown.sum() < 2:
            return False
        if unknown.any():
            rows, known = np.flatnonzero(unknown), np.flatnonzero(~unknown)
            near = known[: len(known) // 2 + 1][:500]
            usual = np.median(np.diff(times[near]) / np.diff(near))
            beyond = rows - rows.clip(known[0], known[-1])
            times[rows] = np.interp(rows, known, times[known]) + beyond * usual
        down = np.flatnonzero(times[1:] < times[:-1])
        rows = np.concatenate([down, down + 1])
        rows = rows[(rows > 0) & (rows < len(times) - 1)]
        before, after = times[rows - 1], times[rows + 1]
        stray = (before <= after) & (np.abs(times[rows] - before) > 2 * (after - before))
        if not stray.any():
            break
        times[rows[stray]] = (before + after)[stray] / 2
    return True


def _pace(steps: Signal, size: float) -> tuple[float, float, bool] | None:
    """Return the time for one row, the longest step that is ordinary, and whether the steps are even."""
    some = _some(steps)
    median = float(np.median(some))
    slack = 0.45 * median + 4 * np.spacing(size)
    # A clock too coarse for the rate shows it by steps of one digit more or less.
    digit = 10 ** np.floor(np.log10(median * 1.001)) if median > 0 else 0
    if median < 2.5 * digit and np.mean(np.abs(np.abs(some - median) - digit) < 0.01 * digit) > 0.005:
        slack = max(slack, 1.01 * digit)
    ordinary = some[np.abs(some - median) <= slack]
    if median > 0 and len(ordinary) >= _EVEN_SHARE * len(some) and not _is_bursty(some, median):
        return float(ordinary.mean()), median + slack, True
    ends = _burst_ends(some)
    if len(ends) < 3:
        return None
    lag = min(10, len(ends) // 20 + 1)
    elapsed = np.cumsum(some)[ends - 1] * (ends > 0)
    period = float(np.median((elapsed[lag:] - elapsed[:-lag]) / (ends[lag:] - ends[:-lag])))
    return (period, float(np.median(some[ends])), False) if period > 0 else None


def _burst_ends(steps: Signal) -> Indices:
    """Return the rows after which the step is longer than the average one, gaps aside."""
    some = _some(steps)
    rising = some[some > 0]
    longest = np.percentile(rising, 99.9, method="lower") if len(rising) else 0
    return np.flatnonzero(steps > some.clip(0, longest).mean())


def _is_bursty(steps: Signal, median: float) -> bool:
    """Whether most of the time passes in many long steps, between rows that were stamped almost together."""
    long = steps[steps > 10 * median]
    return len(long) >= 8 and bool(np.median(long) * len(long) > 2 * median * len(steps))


def _drop_torn_ends(steps: Signal, first: float, period: float, tick: float) -> float:
    """A first or last row far from the rest has lost digits; give it the time that it should have."""
    if abs(steps[0]) > 10 * tick:
        first += steps[0] - period
        steps[0] = period
    if abs(steps[-1]) > 10 * tick:
        steps[-1] = period
    return first


def _losses(times: Signal, steps: Signal, period: float, tick: float, even: bool) -> tuple[Indices, Signal]:
    """Return the rows after the long steps that later rows do not make up for, and the time lost at each."""
    least = 0.5 * period if even else max(0.6 * tick, 3 * period)
    rows = np.flatnonzero(steps > (tick if even else least)) + 1
    if not len(rows):
        return rows, np.empty(0)
    lateness = np.arange(len(times) + 1, dtype=np.float64)
    lateness *= -period
    lateness[:-1] += times
    reach = 4 * steps[rows - 1] / period + (8 if even else 8 * tick / period + 200)
    reach = np.minimum(reach, _CATCH_UP_ROWS).astype(np.int64)
    after = _reduce_between(np.minimum, lateness, rows, np.minimum(rows + reach, len(times)))
    if even:  # a time that stood still for a few rows makes up for that with one long step
        lost = after - _reduce_between(np.maximum, lateness, np.maximum(rows - reach // 4, 0), rows)
        return rows[lost > least], lost[lost > least]
    lost = after - lateness[rows - 1]
    # The burst before a gap, or the last of all, may be a part of one, with nothing after it to catch up.
    breaks = np.append(rows[lost > least + tick], len(times))
    near_break = breaks[np.searchsorted(breaks, rows, "right")] - rows < 3 * tick / period
    real = lost > least + tick * near_break
    rows, after, reach = rows[real], after[real], reach[real]
    return rows, after - _reduce_between(np.minimum, lateness, np.maximum(rows - reach, np.append(0, rows)[:-1]), rows)


def _reduce_between(pick: np.ufunc, values: Signal, starts: Indices, stops: Indices) -> Signal:
    return pick.reduceat(values, np.column_stack([starts, stops]).ravel())[::2]


def _count_over_span(times: Signal, steps: Signal, breaks: Indices, even: bool) -> tuple[float, float, int] | None:
    """Return the time for one row between the breaks, the time that it rests on, and the number of stretches."""
    firsts, lasts = np.append(0, breaks), np.append(breaks - 1, len(times) - 1)
    if not even:  # from the end of one burst to the end of another
        ends = _burst_ends(steps)
        if not len(ends):
            return None
        firsts = ends[np.searchsorted(ends, firsts).clip(max=len(ends) - 1)]
        lasts = ends[(np.searchsorted(ends, lasts) - 1).clip(min=0)]
    whole = lasts > firsts
    span = float((times[lasts] - times[firsts])[whole].sum())
    return (span / int((lasts - firsts)[whole].sum()), span, int(whole.sum())) if span > 0 else None


def _unevenness(times: Signal, rows: Indices, lost: Signal, period: float, tick: float) -> float:
    edges = np.linspace(0, len(times) - 1, _PARTS + 1).astype(np.int64)
    elapsed = np.diff(times[edges] - np.append(0, np.cumsum(lost))[np.searchsorted(rows, edges, "right")])
    expected = np.diff(edges) * period
    return float(np.max((np.abs(elapsed - expected) - 4 * tick).clip(min=0) / np.maximum(expected, period)))
