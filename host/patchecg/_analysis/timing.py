"""What the intervals alone show: the expected interval, and runs that are abruptly fast or slow.

Each array has a value for each beat, and ``rr_s`` is the interval that ends on it: NaN for the first beat, and
wherever the interval is not usable.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from patchecg._checks import Mask, Signal
from patchecg._runs import covers, runs

PAUSE_S = 3.0  # a longer interval is a pause, whatever lies round it

_NEIGHBOURS = 9  # intervals that set the expected length of one
_SPREAD_NEIGHBOURS, _WIDE_NEIGHBOURS = 91, 301
_LEAST_SPREAD = 0.01
_REBOUND = 0.8  # an interval under this share of the next is suspect, whatever is expected
_RUN_ONSET, _RUN_END, _RUN_LONGEST_S = 0.76, 0.85, 0.6
_ON_TIME, _ABRUPT = 0.9, 1.5  # as shares of a neighbouring interval
_RUN_DRIFT, _LASTING_S, _LASTING_LONGEST_S = 0.15, 120.0, 0.5


class Timing(NamedTuple):
    """Logarithms of intervals as shares of the expected one; 0 where unknown."""

    before: Signal  # the interval that ends on the beat
    after: Signal  # the one that starts on it
    step: Signal  # the one that ends on it, as a share of the last usual one instead
    spread: Signal  # the size of a large step between usual intervals nearby: the wearer's own variability


def local_quantile(values: Signal, among: Mask, size: int, quantile: float = 0.5) -> Signal:
    """Return for each place a quantile of the ``size`` nearest values that are known and ``among`` the chosen."""
    known = np.flatnonzero(among & ~np.isnan(values))
    if not len(known):
        return np.full(len(values), np.nan)
    levels = ndimage.percentile_filter(values[known], 100 * quantile, min(size, len(known)), mode="reflect")
    return np.interp(np.arange(len(values)), known, levels)


def shifted(values: Signal, places: int) -> Signal:
    """Return the value of the beat ``places`` later, or NaN where there is none."""
    return np.pad(values, abs(places), constant_values=np.nan)[abs(places) + places :][: len(values)]


def ends_of_pairs(chosen: Mask) -> Mask:
    """Return which intervals have a chosen beat at both ends."""
    return chosen & np.append(False, chosen[:-1])


def suspects(rr_s: Signal) -> Mask:
    """Return the beats that may be early, judged without knowing which beats are usual."""
    return rr_s < _REBOUND * shifted(rr_s, 1)


def expected_s(rr_s: Signal, usual: Mask) -> Signal:
    """Return the interval of the underlying rhythm at each beat.

    Where every other beat is odd there is no interval between usual beats, but the two round an odd beat add up to
    about two of them. That does not hold for a beat that came on time, before a pause.
    """
    lone = ~usual & np.append(False, usual[:-1]) & np.append(usual[1:], False)
    estimates_s = np.where(lone & ~(rr_s > _ON_TIME * shifted(rr_s, -1)), (rr_s + shifted(rr_s, 1)) / 2, rr_s)
    return local_quantile(estimates_s, lone | ends_of_pairs(usual), _NEIGHBOURS)


def measure_timing(rr_s: Signal, usual: Mask) -> Timing:
    """Compare each interval with those between the ``usual`` beats near it, of which early ones are set aside."""
    suspect = suspects(rr_s)
    rough = _timing(rr_s, usual & ~suspect)
    return _timing(rr_s, usual & (rough.before > -np.where(suspect, 0.1, np.minimum(2 * rough.spread, 0.2))))


def _timing(rr_s: Signal, usual: Mask) -> Timing:
    logs, expected = np.log(rr_s), np.log(expected_s(rr_s, usual))
    pairs = ends_of_pairs(usual) & ~np.isnan(logs)
    step = logs - shifted(logs[np.maximum.accumulate(np.where(pairs, np.arange(len(logs)), 0))], -1)
    spread = np.nan_to_num(local_quantile(np.abs(step), pairs, _SPREAD_NEIGHBOURS, 0.8), nan=0.05) + _LEAST_SPREAD
    step = np.where(np.isnan(step), logs - expected, step)  # in bigeminy there may have been no usual interval yet
    return Timing(*np.nan_to_num([logs - expected, shifted(logs, 1) - expected, step, spread]))


def fast_runs(rr_s: Signal) -> Mask:
    """Return the beats in runs of over 100 bpm that start and stop abruptly, as the sinus node's own changes do not.

    A run needs only one such edge if its other one is out of sight, but then it must be steady, and over 120 bpm if
    it is long.
    """
    return _runs_forward(rr_s) | _runs_forward(rr_s[::-1])[::-1]


def _runs_forward(rr_s: Signal) -> Mask:
    found = np.zeros(len(rr_s), bool)
    known = np.flatnonzero(~np.isnan(rr_s))
    rr = rr_s[known]
    if len(rr) < 12:
        return found
    level, steady = np.median(sliding_window_view(rr, 7), axis=1), ndimage.median_filter(rr, 3, mode="nearest")
    first_three = sliding_window_view(rr[7:], 3).max(axis=1)
    limit = np.minimum(_RUN_ONSET * level[: len(first_three)], _RUN_LONGEST_S)
    stop = 0
    for start in (7 + np.flatnonzero(first_three < limit)).tolist():
        if start < stop or known[start] - known[start - 3] > 3 or rr[start] > _RUN_END * rr[start - 2 : start].max():
            continue
        slower = steady[start:] > _RUN_END * level[start - 7]
        end = start + int(slower.argmax()) if slower.any() else len(rr)
        run, cut = rr[start:end], end == len(rr)
        if cut:
            sure = np.quantile(np.abs(run / np.median(run[:3]) - 1), 0.8) < _RUN_DRIFT
        else:
            sure = np.median(run[-3:]) < _REBOUND * rr[end : end + 2].max()
        if sure and np.median(run) < (_LASTING_LONGEST_S if cut and run.sum() > _LASTING_S else _RUN_LONGEST_S):
            found[known[start:end]], stop = True, end
    return found


def slow_runs(rr_s: Signal, usual: Mask, ratio: float) -> Mask:
    """Return the intervals in runs at ``ratio`` times the usual length or more that start and stop abruptly.

    Every other beat is blocked or missed there. Such a run sets its own expected interval, so it takes a wider view.
    """
    rows = runs(rr_s > ratio * local_quantile(rr_s, ends_of_pairs(usual), _WIDE_NEIGHBOURS))
    firsts, lasts = rows[:, 0], rows[:, 1] - 1
    gradual = (rr_s < _ABRUPT * shifted(rr_s, -1))[firsts] | (rr_s < _ABRUPT * shifted(rr_s, 1))[lasts]
    seen = np.isfinite(shifted(rr_s, -1)[firsts]) | np.isfinite(shifted(rr_s, 1)[lasts])
    return covers(rows[seen & ~gradual], np.arange(len(rr_s)))
