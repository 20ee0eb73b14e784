"""Heart-rate variability, as the Task Force of the ESC and NASPE defines it (Circulation 93(5), 1996)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from patchecg._analysis.timing import PAUSE_S, ends_of_pairs, measure_timing, slow_runs
from patchecg._checks import Mask, Signal

VLF_HZ, LF_HZ, HF_HZ = (0.0033, 0.04), (0.04, 0.15), (0.15, 0.4)
SEGMENT_S, VLF_SEGMENT_S, HIGHEST_HZ = 128.0, 300.0, 2.0
DFA_BOXES = {"dfa_alpha1": range(4, 17), "dfa_alpha2": range(16, 65)}  # beats, as in Peng et al., Chaos 5(1), 1995
LEAST_INTERVALS, LEAST_SHARE = 10, 0.25  # of NN intervals, for any figure
LEAST_COVER = 0.8  # the share of a segment's time that NN intervals must fill for its spectrum to count

_LONG_SPREADS, _LONG_RATIOS = 5.0, (1.25, 1.65)
_GRID_HZ, _SEGMENTS_AT_ONCE = 2 * HIGHEST_HZ, 64
_HISTOGRAM_BIN_MS = 1000 / 128
_ENTROPY_TOLERANCE, _ENTROPY_BEATS, _ENTROPY_PARTS = 0.2, 2000, 24
_PACED_MS, _PACED_SHARE, _PACED_BEATS = 5.0, 0.7, 100
_BLOCK_BEATS, _MARGIN_BEATS = 50_000, 1000  # so that a week takes little memory
_FFT_SIZE = 2048
_LONGEST_BRIDGE_S = 4.0  # a spline across more than this swings freely


class Spectrum(NamedTuple):
    hz: Signal
    density: Signal  # in ms² per Hz

    def power(self, band_hz: tuple[float, float]) -> float:
        return float(self.density[(self.hz >= band_hz[0]) & (self.hz < band_hz[1])].sum() * self.hz[1])


def normal_intervals(rr_s: Signal, usual: Mask) -> Signal:
    """Return ``rr_s`` with NaN for each interval that is not normal-to-normal (NN).

    Both its beats must be ``usual``, and it must not be far longer than its neighbours: that is a pause or a missed
    beat, and a single one would swamp the figures. Like the result, ``rr_s`` has the interval that ends on each beat.
    """
    kept = ends_of_pairs(usual)
    for first in range(0, len(rr_s), _BLOCK_BEATS):
        seen = slice(max(first - _MARGIN_BEATS, 0), first + _BLOCK_BEATS + _MARGIN_BEATS)
        long = (rr_s[seen] > PAUSE_S) | slow_runs(rr_s[seen], usual[seen], _LONG_RATIOS[1])
        times = measure_timing(np.where(long, np.nan, rr_s[seen]), usual[seen])
        long |= times.before > np.clip(_LONG_SPREADS * times.spread, *np.log(_LONG_RATIOS))
        kept[first : first + _BLOCK_BEATS] &= ~long[first - seen.start :][:_BLOCK_BEATS]
    return np.where(kept, rr_s, np.nan)


def spread_figures(nn_ms: Signal) -> dict[str, float]:
    """Return the figures of two or more NN intervals, whatever their order."""
    known = nn_ms[~np.isnan(nn_ms)]
    return {"mean_nn_ms": known.mean(), "mean_hr_bpm": 60_000 / known.mean(), "sdnn_ms": known.std(ddof=1)}


def successive_pairs(nn_ms: Signal) -> Signal:
    """Return two rows: each NN interval that another follows at once, and that other."""
    known = ~np.isnan(nn_ms)
    return sliding_window_view(nn_ms, 2)[known[:-1] & known[1:]].T


def pair_figures(pairs_ms: Signal, count: int) -> dict[str, float]:
    """Return the figures of two or more successive pairs, among ``count`` NN intervals."""
    steps_ms = pairs_ms[1] - pairs_ms[0]
    return {
        "rmssd_ms": np.sqrt(np.mean(steps_ms**2)),
        # Exactly 50 ms is common at 200 and 360 Hz, and rounding error must not tip it over.
        # The Task Force divides by the number of intervals, which is one more than that of their differences.
        "pnn50_percent": 100 * np.mean(np.abs(steps_ms) > 50 + 1e-6) * (count - 1) / count,
        "sd1_ms": steps_ms.std(ddof=1) / math.sqrt(2),
        "sd2_ms": pairs_ms.sum(axis=0).std(ddof=1) / math.sqrt(2),
    }


def triangular_index(nn_ms: Signal) -> float:
    """Return the number of intervals over the height of their histogram. None may be NaN."""
    return len(nn_ms) / int(np.bincount((nn_ms / _HISTOGRAM_BIN_MS + 1e-6).astype(np.int64)).max())


def dfa_exponent(nn_ms: Signal, boxes: range) -> float | None:
    """Return the slope of detrended fluctuation analysis, or None if nothing fluctuates. No interval may be NaN."""
    walk, sizes = np.cumsum(nn_ms - nn_ms.mean()), []
    for box in boxes:
        rows, ramp = walk[: len(walk) // box * box].reshape(-1, box), np.arange(box) - (box - 1) / 2
        sizes.append(np.mean(rows.var(axis=1) - (rows @ ramp) ** 2 / (box * ramp @ ramp)))
    return float(np.polyfit(np.log(boxes), np.log(sizes) / 2, 1)[0]) if min(sizes) > 1e-6 else None


def sample_entropy(nn_ms: Signal) -> float | None:
    """Return SampEn with m = 2 and r = 0.2 SD (Richman and Moorman, 2000), or None if too few patterns recur.

    No pattern reaches across a missing interval. A long series is compared within parts of 2,000 beats.
    """
    from scipy.spatial import KDTree

    tolerance_ms, matches = _ENTROPY_TOLERANCE * np.nanstd(nn_ms, ddof=1), np.zeros(2)
    parts = np.array_split(nn_ms, -(-len(nn_ms) // _ENTROPY_BEATS))
    for part in parts[:: -(-len(parts) // _ENTROPY_PARTS)]:
        rows = sliding_window_view(part, 3)
        rows = rows[~np.isnan(rows).any(axis=1)]
        for at, tree in enumerate(KDTree(patterns) for patterns in (rows[:, :2], rows) if len(rows)):
            matches[at] += tree.count_neighbors(tree, tolerance_ms, p=np.inf) - len(rows)
    return float(np.log(matches[0] / matches[1])) if matches[1] and tolerance_ms > 1e-6 else None


def looks_paced(nn_ms: Signal) -> bool:
    """Return whether most intervals have one length, as no sinus node keeps it for minutes. None may be NaN."""
    return len(nn_ms) >= _PACED_BEATS and bool(np.mean(np.abs(nn_ms - np.median(nn_ms)) < _PACED_MS) > _PACED_SHARE)


def spectrum(beats_s: Signal, nn_ms: Signal, segment_s: float = SEGMENT_S) -> Spectrum | None:
    """Return Welch's estimate from the NN intervals, joined by a cubic spline; None if they leave too many holes."""
    known = ~np.isnan(nn_ms)
    times_s, values_ms = beats_s[known], nn_ms[known]
    seconds = times_s[-1] - times_s[0]
    size = int(min(segment_s, seconds) * _GRID_HZ)
    spare_s = seconds - size / _GRID_HZ
    starts_s = times_s[0] + np.linspace(0, spare_s, math.ceil(2 * spare_s / segment_s) + 1)
    total, count = np.zeros(_FFT_SIZE // 2 + 1), 0
    for first in range(0, len(starts_s), _SEGMENTS_AT_ONCE):
        grid_s = starts_s[first : first + _SEGMENTS_AT_ONCE, None] + np.arange(size) / _GRID_HZ
        left, right = np.searchsorted(times_s, (grid_s[0, 0], grid_s[-1, -1]))
        near = slice(max(left - 4, 0), right + 4)
        densities = _periodograms(times_s[near], values_ms[near], grid_s)
        total, count = total + densities.sum(axis=0), count + len(densities)
    return Spectrum(np.linspace(0, _GRID_HZ / 2, len(total)), total / count) if 3 * count >= len(starts_s) else None


def _periodograms(times_s: Signal, values_ms: Signal, grid_s: Signal) -> Signal:
    """Return a density for each row of ``grid_s`` that the intervals cover well enough."""
    from scipy.interpolate import CubicSpline

    ends = np.searchsorted(times_s, grid_s).clip(1, len(times_s) - 1)  # the interval that ends next
    kept = (times_s[ends] - grid_s <= values_ms[ends] / 1000).mean(axis=1) >= LEAST_COVER
    grid_s, bridged = grid_s[kept], np.diff(times_s)[ends[kept] - 1] <= _LONGEST_BRIDGE_S
    rows = np.where(bridged, CubicSpline(times_s, values_ms)(grid_s), np.interp(grid_s, times_s, values_ms))
    line = np.linalg.qr(np.vander(np.arange(grid_s.shape[1]), 2))[0]
    window = np.hanning(grid_s.shape[1])
    powers = np.abs(np.fft.rfft((rows - rows @ line @ line.T) * window, _FFT_SIZE)) ** 2
    # A straight line across a hole has no power, so that time does not count.
    return 2 * powers / (_GRID_HZ * np.maximum(bridged @ window**2, 1)[:, None])
