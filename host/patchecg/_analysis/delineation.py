"""Wave delineation: where each beat's P wave, QRS complex and T wave begin, peak and end.

A convolutional network reads each beat beside the mean of its neighbours. For each point it gives the chance of every
sample, and the chance that the wave is absent. A point that it cannot place is NaN.
"""

import numpy as np

from patchecg._analysis.layers import Layers, Tensor, shipped
from patchecg._checks import Mask, Signal
from patchecg._dsp.filters import bridge, running_mean
from patchecg._dsp.templates import between_samples, standardised
from patchecg._dsp.threads import one_thread
from patchecg._recording import Recording, irregular_beats, marked_runs, unusable_runs
from patchecg._runs import covers, merged

POINTS = ("p_onset_s", "p_peak_s", "qrs_onset_s", "qrs_offset_s", "t_peak_s", "t_offset_s")
STEP_S = 0.004
TIMES_S = STEP_S * np.arange(-112, 176, dtype=np.float64)  # from the R peak

_READ_S = (-0.25, 0.45)  # from the R peak: what must be sound for a beat to be measured
_BLOCK_S, _MARGIN_S, _MOST_SAMPLES = 600.0, 10.0, 1_000_000
_MEDIAN_BEATS = 500
_QRS = np.abs(TIMES_S) < 0.08
_NEIGHBOURS = 4  # on each side
_SAMPLES_IN_ROW, _UNITS, _DILATIONS = 4, 32, (1, 2, 4, 8, 16, 2, 1)
_BATCH = 32  # beats at a time, so that the layers stay in the processor's cache
_REACH_S = np.array([0.04, 0.04, 0.02, 0.03, 0.05, 0.06])  # most of a point's chance must lie so near its estimate
_ST_AFTER_S = 0.06 + np.linspace(-0.016, 0.016, 9)  # from the end of the QRS complex
_PR_BEFORE_S = np.linspace(-0.024, -0.004, 6)  # from its onset


def readable_beats(recording: Recording) -> Mask:
    """Return which beats have waves that are neither estimated, clipped, unusable nor missing."""
    spoilt = merged(unusable_runs(recording), marked_runs(recording, "smoothed", "clipped", "repaired", "not stored"))
    before, after = (round(at_s * recording.fs) for at_s in _READ_S)
    return ~covers(merged(spoilt - np.array([after, before])), recording.beats)


@one_thread()
def measure_waves(recording: Recording, chosen: Mask) -> tuple[Signal, Signal]:
    """Return a row of ``POINTS`` and the ST level for each beat, NaN unless it is ``chosen``."""
    fs, beats_s = recording.fs, recording.beat_times_s
    points_s, levels = np.full((len(beats_s), len(POINTS)), np.nan), np.full(len(beats_s), np.nan)
    block_s = min(_BLOCK_S, _MOST_SAMPLES / fs)
    for start_s in block_s * np.unique(beats_s[chosen] // block_s):
        near_s = max(start_s - _MARGIN_S, 0), start_s + block_s + _MARGIN_S
        first, stop = (round(at_s * fs) for at_s in near_s)
        near = np.arange(*np.searchsorted(beats_s, near_s))
        near, x = near[chosen[near]], bridge(recording.ecg[first:stop])
        found_s = delineate(x, fs, beats_s[near] - first / fs)
        found_s[(found_s < 0) | (found_s > len(x) / fs)] = np.nan
        own = beats_s[near] // block_s == round(start_s / block_s)
        points_s[near[own]] = found_s[own] + first / fs
        levels[near[own]] = st_levels(x, fs, found_s[own, 2], found_s[own, 3])
    # The network can take two things for a P wave: the T wave before an early beat, and a wave of fibrillation.
    p_onsets_s, t_peaks_s = points_s[:, POINTS.index("p_onset_s")], points_s[:, POINTS.index("t_peak_s")]
    points_s[1:][p_onsets_s[1:] < t_peaks_s[:-1], :2] = np.nan
    points_s[irregular_beats(recording), :2] = np.nan
    return points_s, levels


def median_wave(recording: Recording, beats_s: Signal) -> tuple[Signal, int]:
    """Return the median at each of ``TIMES_S`` of some of the beats, each less its own, and how many those are."""
    rows, fs = [], recording.fs
    for at_s in beats_s[:: -(-len(beats_s) // _MEDIAN_BEATS)].tolist():
        first, stop = max(int((at_s + TIMES_S[0]) * fs), 0), int((at_s + TIMES_S[-1]) * fs) + 2
        rows.append(between_samples(bridge(recording.ecg[first:stop]), fs, at_s + TIMES_S - first / fs))
    return np.median(rows - np.median(rows, axis=1, keepdims=True), axis=0), len(rows)


def delineate(x: Signal, fs: float, beats_s: Signal) -> Signal:
    """Return a row for each beat, with the time of each of ``POINTS``. ``x`` has no missing samples."""
    rows, layers = network_inputs(x, fs, beats_s), shipped("waves")
    points_s = [_points_s(*network(layers, rows[at : at + _BATCH])) for at in range(0, len(rows), _BATCH)]
    return beats_s[:, None] + np.concatenate(points_s)


def st_levels(x: Signal, fs: float, onsets_s: Signal, offsets_s: Signal) -> Signal:
    """Return the level 60 ms after each QRS complex ends, against the PR segment."""
    st, pr = (
        between_samples(x, fs, np.nan_to_num(at_s)[:, None] + near_s).mean(axis=1)
        for at_s, near_s in ((offsets_s, _ST_AFTER_S), (onsets_s, _PR_BEFORE_S))
    )
    return np.where(np.isnan(onsets_s + offsets_s), np.nan, st - pr)


def network_inputs(x: Signal, fs: float, beats_s: Signal) -> Tensor:
    """Return for each beat and each of ``TIMES_S`` its own value, and the mean of the similar beats next to it."""
    rows = between_samples(running_mean(x, int(STEP_S * fs)).astype(np.float32), fs, beats_s[:, None] + TIMES_S)
    rows -= np.median(rows[:, ::8], axis=1, keepdims=True)
    complexes, sums, counts = standardised(rows[:, _QRS]), np.zeros_like(rows), np.full(len(rows), 1e-3, np.float32)
    for lag in range(1, _NEIGHBOURS + 1):
        alike = np.vecdot(complexes[lag:], complexes[:-lag]).clip(0) ** 12
        for own, other in ((slice(lag, None), slice(-lag)), (slice(-lag), slice(lag, None))):
            sums[own] += alike[:, None] * rows[other]
            counts[own] += alike
    means = (sums + rows) / (counts[:, None] + 1)
    return np.stack([rows, means], axis=-1) / (np.ptp(means[:, _QRS], axis=1)[:, None, None] + np.float32(1e-20))


def network(layers: Layers, inputs: Tensor) -> tuple[Tensor, Tensor]:
    """Return for each beat the logit of each sample for each point, and that of each point's absence."""
    count, asinh = len(inputs), layers.library.arcsinh
    channels = layers.join(asinh(8 * inputs), asinh(60 * (layers.shifted(inputs, 1) - inputs)))
    x = layers.dense("input", channels.reshape(count, len(TIMES_S) // _SAMPLES_IN_ROW, -1), _UNITS)
    x = x + layers.dense("place", layers.library.eye(x.shape[1], dtype=inputs.dtype), _UNITS)
    for number, dilation in enumerate(_DILATIONS):
        x = layers.residual(str(number), x, dilation)
    x = layers.relu(x)
    places = layers.dense("output", x, _SAMPLES_IN_ROW * len(POINTS)).reshape(count, len(TIMES_S), len(POINTS))
    return places.mT, layers.dense("absent output", 4 * x.mean(1), len(POINTS))


def _points_s(places: Tensor, absent: Tensor) -> Signal:
    """Return the median of each point's distribution. A wave whose onset or end is unsure has no peak either."""
    places = np.ascontiguousarray(places)
    chances = np.exp((places - places.max(axis=-1, keepdims=True)).clip(-30))
    below = np.cumsum(chances, axis=-1)
    total = below[..., -1:]
    middle = (below < total / 2).sum(axis=-1, keepdims=True)

    def at(values: Tensor, index: Tensor) -> Tensor:
        return np.take_along_axis(values, index.clip(0, len(TIMES_S) - 1), axis=-1)

    times_s = TIMES_S[middle] + STEP_S * (0.5 - (at(below, middle) - total / 2) / at(chances, middle))
    reach = np.round(_REACH_S / STEP_S).astype(int)[:, None]
    near = (at(below, middle + reach) - at(below, middle - reach)) / total
    points_s = np.where((near[..., 0] > 0.5) & (absent < 0), times_s[..., 0], np.nan)
    p_onset, p_peak, onset, offset, t_peak, t_offset = points_s.T
    p_onset[p_onset >= onset] = t_offset[t_offset <= offset] = np.nan
    p_peak[~(p_peak > p_onset)] = t_peak[~(t_peak < t_offset)] = offset[offset <= onset] = np.nan
    return points_s
