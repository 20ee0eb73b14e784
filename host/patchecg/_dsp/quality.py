"""Judging an ECG: where it is flat or clipped, where no beat comes, and where it is too noisy to tell."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from patchecg._checks import LEAST_ECG_HZ, Indices, Mask, Signal, as_rate, as_signal
from patchecg._dsp.beats.detect import Detection, find_beats
from patchecg._dsp.filters import bridge, decimate, zero_phase
from patchecg._dsp.templates import qrs_height
from patchecg._dsp.threads import one_thread
from patchecg._runs import runs

WINDOW_S = 2.0

_USABLE = 0.5
_MOST_ERRORS = 0.2  # expected wrong decisions for each beat, at which the score is _USABLE
_NEIGHBOURS = (0.3, 0.7, 1.0, 0.7, 0.3)  # how the windows round one count towards its score
_LEAST_BEATS = 4.0  # so that one uncertain beat in a slow rhythm condemns nothing
_SURE = 0.9  # the probability that a beat needs, to be kept in a noisy span
_FLAT_S = 2.0
_CLIPPED_S = 0.02
_PAUSE_S = 3.0
_BEAT_S = (0.25, 0.5)  # what belongs to a beat, before and after its R peak
_CELL_HZ = 31.25  # the size of waves is judged at this rate, at which pacing spikes and muscle noise count for little
_WANDER_HZ = 1.0

# The range of the signal, as a share of the QRS height.
_QUIET_SHARE = 0.45  # P waves are lower
_LULL_SHARE = 0.25  # between large waves on both sides, a pause must mostly be this quiet
_LEAST_LULL = 0.1  # or this share of a usual QRS height: the last beats of a failing heart can be tiny
_FAINT_SHARE = 0.1  # an uncertain beat that is so small is noise
_DEAD_SHARE = 0.003  # electrodes on skin always give more
_SURGE = 2.0  # times the usual range, beats included
_OVERLOAD = 0.7  # a jump of the level that is so large, and so rare, may have driven the amplifier out of its range
_JOLT, _JOLT_S = 6.0, (-1.0, 2.0)  # times the usual range, so near the last beat: an electrode has come off
_NEAR_RAIL = 0.03  # of the signal's whole range
_RARE_JUMP, _RECOVERY_S = 4.0, 12.0  # times the 90th percentile of jumps; the longest that an amplifier stays blind


class Verdict(NamedTuple):
    scores: Signal  # for each window
    flat: Mask  # for each sample
    noisy: Mask
    no_beats: Mask
    trusted: Mask  # for each candidate beat


@one_thread()
def signal_quality(ecg: ArrayLike, fs: float) -> Signal:
    """Score how far the beats can be trusted in each 2 s of an ECG.

    Parameters
    ----------
    ecg
        One lead, raw or cleaned, in any unit. NaN marks a missing sample.
    fs
        The sampling rate in Hz.

    Returns
    -------
    numpy.ndarray
        A score from 0 to 1 for each 2 s. Below 0.5 is unusable: mostly missing, flat, or too noisy to tell beats
        from noise. A quiet pause of the heart is usable.

    Raises
    ------
    InputError
        If ``ecg`` is not a row of numbers, or ``fs`` is below 50 Hz.

    Examples
    --------
    >>> patient = patchecg_sim.Patient(seconds=12, lead_off=[(4, 8)])
    >>> (patchecg.signal_quality(patient.ecg, patient.fs)[[0, 2, 5]] >= 0.5).tolist()
    [True, False, True]
    """
    x, fs = as_signal(ecg, "ecg"), as_rate(fs, LEAST_ECG_HZ)
    return assess(np.where(flat_samples(x, fs), np.nan, x), x, fs, find_beats(x, fs), 0).scores


def flat_samples(x: Signal, fs: float) -> Mask:
    """Return the samples in each long run of one value."""
    same = np.zeros(len(x), bool)
    same[:-1] = x[1:] == x[:-1]
    return _long_runs(same, min(_FLAT_S * fs, len(x)) - 1, extra=1)


def clipped_samples(x: Signal, fs: float) -> Mask:
    """Return the samples in each run that stays at the signal's highest or lowest value."""
    return _long_runs((x == np.nanmax(x)) | (x == np.nanmin(x)), max(_CLIPPED_S * fs, 3))


def assess(x: Signal, recorded: Signal, fs: float, detection: Detection, usual_height: float) -> Verdict:
    """Judge an ECG by the detector's uncertainty, and by what lies in its long stretches without beats.

    Such a stretch has no beats where it is quiet beside the QRS complexes, or beside ``usual_height`` if there are
    none. It is flat instead if it lacks even noise, or if hum or drift surged in the ``recorded`` samples just as the
    beats went, as with a loose electrode or an overloaded amplifier. It is noisy wherever there are large waves.
    """
    edges, known = _window_edges(len(x), fs), ~np.isnan(x)
    scores = _scores(detection, edges)
    noisy = np.repeat(scores < _USABLE, np.diff(edges))
    trusted = ~noisy[detection.candidates] | (detection.probability > _SURE)
    flat, no_beats = np.zeros((2, len(x)), bool)
    if known.any() and (noisy.any() or _beatless(detection.beats, known, fs)):
        sure = usable_beats(detection, len(x), fs)
        size, height = _relative_size(x, fs, sure, usual_height)
        lull = max(_LULL_SHARE, _LEAST_LULL * usual_height / height)
        trusted &= ~noisy[detection.candidates] | (size[detection.candidates] > _FAINT_SHARE)
        qrs = qrs_height(x, fs, sure) if len(sure) else usual_height
        stretches = _beatless(detection.keep(trusted).beats, known, fs)
        failures = _input_failed(recorded, stretches, fs, qrs) if len(sure) else [False] * len(stretches)
        for stretch, failed in zip(stretches, failures, strict=True):
            quiet = _quiet(size, known, stretch, fs, lull)
            (flat if failed or _typical_range(x[stretch], fs) <= _DEAD_SHARE * qrs else no_beats)[stretch] = quiet
            before, after = (round(seconds * fs) for seconds in _BEAT_S)
            noisy[stretch.start + after * (stretch.start > 0) : stretch.stop - before * (stretch.stop < len(x))] = True
            noisy[stretch] &= ~quiet
    noisy &= known
    if len(x):
        usable = np.add.reduceat(known & ~flat & ~noisy, edges[:-1], dtype=np.int32) >= np.diff(edges) / 2
        scores = np.where(usable == (scores >= _USABLE), scores, usable * _USABLE)
    return Verdict(scores, flat, noisy, no_beats, trusted)


def usable_beats(detection: Detection, size: int, fs: float) -> Indices:
    """Return the beats outside noisy windows. Inside, as in flutter, what lies between two beats may be a third."""
    edges, beats = _window_edges(size, fs), detection.beats
    return beats[_scores(detection, edges)[np.searchsorted(edges, beats, side="right") - 1] >= _USABLE]


def _window_edges(size: int, fs: float) -> Indices:
    starts = np.round(np.arange(0, size, WINDOW_S * fs)).astype(np.int64)
    return np.append(starts[starts < size], size)


def _scores(detection: Detection, edges: Indices) -> Signal:
    """Score each window by how many wrong decisions the detector itself expects there, for each beat."""
    window, chance = np.searchsorted(edges, detection.candidates, side="right") - 1, detection.probability
    errors, beats = (
        ndimage.convolve1d(np.bincount(window, values, len(edges) - 1).astype(float), _NEIGHBOURS, mode="reflect")
        for values in (np.minimum(chance, 1 - chance), chance)
    )
    return np.maximum(1 - (1 - _USABLE) / _MOST_ERRORS * errors / np.maximum(beats, _LEAST_BEATS), 0)


def _beatless(beats: Indices, known: Mask, fs: float) -> list[slice]:
    """Return each long stretch between two R peaks, or between one and an end of the signal."""
    if not len(beats):
        return [slice(0, len(known))]
    starts, stops = np.append(0, beats + 1), np.append(beats, len(known))
    long = stops - starts > _PAUSE_S * fs
    stretches = map(slice, starts[long].tolist(), stops[long].tolist())
    return [stretch for stretch in stretches if np.count_nonzero(known[stretch]) > _PAUSE_S * fs]


def _relative_size(x: Signal, fs: float, beats: Indices, usual_height: float) -> tuple[Signal, float]:
    """Return the range of the half second round each sample as a share of that at the beats, and the latter."""
    cell = round(fs / _CELL_HZ)
    slow, width = zero_phase(decimate(bridge(x), cell), fs / cell, _WANDER_HZ), round(_CELL_HZ / 2) | 1
    size = ndimage.maximum_filter1d(slow, width) - ndimage.minimum_filter1d(slow, width)
    height = float(np.median(size[beats // cell]) if len(beats) else usual_height) + 1e-110
    return ((size + 1e-100) / height).repeat(cell)[: len(x)], height


def _quiet(size: Signal, known: Mask, stretch: slice, fs: float, lull: float) -> Mask:
    """Return the long quiet runs of a stretch without beats. The waves of the beats at its ends do not count."""
    quiet = size[stretch] <= _QUIET_SHARE
    before, after = (round((seconds + 0.4) * fs) for seconds in _BEAT_S)
    if stretch.start:
        quiet[:after] = quiet[after]
    if stretch.stop < len(size):
        quiet[-before:] = quiet[-before]
    least, known, size = min(_PAUSE_S * fs, len(size)), known[stretch], size[stretch]
    found = _long_runs(quiet & known, least)
    for start, stop in runs(quiet | ~known).tolist():
        if start and stop < len(quiet) and np.median(size[start:stop]) > lull:
            found[start:stop] = False  # large waves have waned for a while, as those of ventricular flutter do
        elif np.count_nonzero(known[start:stop]) >= max(least, (stop - start) / 2):
            found[start:stop] = known[start:stop]  # a short gap does not make the rest of a pause noise
    return found


def _input_failed(x: Signal, stretches: list[slice], fs: float, qrs: float) -> list[bool]:
    """Return for each stretch without beats whether an electrode came loose there, or the amplifier was overloaded.

    An overload is a jump of the level just as the beats go, after which they soon come back or the level stays
    at a rail. A jolt is far larger, and says enough by itself. A later one does not count: the wearer may have fainted.
    """
    if not stretches:
        return []
    cell, usual_range = round(fs / 2), max(_typical_range(x, fs), qrs)
    levels = np.partition(x[: len(x) // cell * cell].reshape(-1, cell), cell // 2)[:, cell // 2]
    jumps = np.abs(levels[3:] - levels[:-3])
    usual_jump = 0.0 if np.isnan(jumps).all() else np.nanquantile(jumps, 0.9)
    rails = np.array([np.nanmin(x), np.nanmax(x)])
    least_jump = max(_OVERLOAD * usual_range, _RARE_JUMP * usual_jump)

    def overloaded(stretch: slice) -> bool:
        at = stretch.start // cell
        onset = np.fmax.reduce(jumps[max(at - 3, 0) : at], initial=0)
        at_rail = np.abs(np.nanmedian(x[stretch]) - rails).min() < _NEAR_RAIL * np.ptp(rails)
        return bool(onset > least_jump and (at_rail or stretch.stop - stretch.start <= _RECOVERY_S * fs))

    def jolted(stretch: slice) -> bool:
        near = x[slice(*(max(stretch.start + round(at_s * fs), 0) for at_s in _JOLT_S))]
        return bool(np.fmax.reduce(near) - np.fmin.reduce(near) > _JOLT * usual_range)

    return [
        _typical_range(x[each], fs) > _SURGE * usual_range or overloaded(each) or jolted(each) for each in stretches
    ]


def _typical_range(x: Signal, fs: float) -> float:
    """Return the range of a typical second."""
    starts = np.arange(0, len(x), round(fs))
    ranges = np.fmax.reduceat(x, starts) - np.fmin.reduceat(x, starts)
    return 0.0 if np.isnan(ranges).all() else float(np.nanmedian(ranges))


def _long_runs(mask: Mask, least: float, extra: int = 0) -> Mask:
    found = runs(mask)
    out = np.zeros(len(mask), bool)
    for start, stop in found[np.diff(found)[:, 0] >= least].tolist():
        out[start : stop + extra] = True
    return out
