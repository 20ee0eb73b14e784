"""Each beat against a template of the usual beats near it: its time between samples, and how its waves differ."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from patchecg._analysis.networks import ShapeInputs
from patchecg._analysis.timing import fast_runs, local_quantile, suspects
from patchecg._checks import Indices, Mask, Signal
from patchecg._dsp.filters import smooth
from patchecg._dsp.templates import around, between_samples, correlation
from patchecg._runs import runs

_STEP_S = 0.008
_R = 32  # the R peak's place among the times at which a beat is read
_TIMES_S = _STEP_S * np.arange(-_R, 42)
_P, _PQ, _QRS, _ST = slice(0, _R - 8), slice(_R - 13, _R - 7), slice(_R - 10, _R + 14), slice(_R + 14, None)
_PR = slice(_R - 24, _R - 8)  # where most P waves are, and the T wave before seldom is
_MOST_LAG = 6  # steps by which the detector's mark may be off, as when it hops from R to S
_WIDE_S = _TIMES_S[_QRS.start - _MOST_LAG : _QRS.stop + _MOST_LAG]
_VOTERS, _SAME_SHAPE = 160, 0.93
OUTLINE_SIZE = 31  # the QRS complex at each step, and the ST-T wave at every fourth
_TEMPLATE_BEATS, _NEIGHBOURS = 21, 31
_DRIFT_S, _POSTURE_S, _WIDER = 20.0, 120.0, 1.25
_SAME_SIZE = 0.4  # a factor of 1.5
_LARGEST = 50.0  # times the usual QRS complex
_TINY = 1e-18  # its square is still a float32


class Described(NamedTuple):
    inputs: ShapeInputs
    rr_s: Signal  # the interval that ends on each beat, between samples
    aligned_s: Signal  # its time if it has the usual shape
    own_peak_s: Signal  # and if not


class Alignment(NamedTuple):
    beats_s: Signal  # where each beat fits its template best
    waves: Signal  # a row for each beat, from before its P wave to its T wave
    sure: Mask  # the beats that surely have the usual shape
    posture: Indices  # beats with the same number share a usual shape


def describe(x: Signal, fs: float, beats: Indices, rr_s: Signal) -> Described:
    """Describe each beat of an ECG with no missing samples. ``rr_s`` is the interval that ends on it."""
    marks_s, votes = beats / fs, ~(suspects(rr_s) | fast_runs(rr_s))
    fit = align(x, fs, beats, votes)
    rows = fit.waves - fit.waves[:, _PQ].mean(axis=1, keepdims=True)
    # A second pass takes in the beats that slow drift kept from being sure.
    usual = fit.sure | (votes & _same_qrs(rows, _templates(rows, fit.sure, fit.posture)))
    templates = _templates(rows, usual, fit.posture)
    size = _rms(_level(templates[:, _QRS]))[:, None]
    rows, templates = (rows / size).clip(-_LARGEST, _LARGEST), (templates / size).clip(-_LARGEST, _LARGEST)
    same, peaks_s = _same_qrs(rows, templates), own_peaks_s(x, fs, marks_s)
    moved_s = np.where(same, fit.beats_s, peaks_s) - marks_s
    figures = [*_figures(rows, templates, usual), fit.sure, usual, np.abs(fit.beats_s - marks_s) / _WIDE_S[-1]]
    outline = np.hstack([_level(rows[:, _QRS]), _coarse(rows[:, _ST], 4)])
    inputs = _thinned(rows), _thinned(templates), outline, np.column_stack(figures), np.ones((len(rows), 1))
    return Described(
        ShapeInputs(*(each.astype(np.float32) for each in inputs)),
        np.maximum(rr_s + np.diff(moved_s, prepend=0), rr_s / 2),
        fit.beats_s,
        peaks_s,
    )


def _templates(rows: Signal, usual: Mask, posture: Indices) -> Signal:
    """Return for each beat the mean of the nearest other ``usual`` beats of its posture."""
    templates = np.empty_like(rows)
    for number in np.unique(posture):
        own, known = np.flatnonzero(posture == number), np.flatnonzero(usual & (posture == number))
        means = ndimage.uniform_filter1d(rows[known], _TEMPLATE_BEATS, axis=0, mode="reflect")
        templates[own] = means[np.searchsorted(known, own).clip(max=len(known) - 1)]
        templates[known] = (_TEMPLATE_BEATS * means - rows[known]) / (_TEMPLATE_BEATS - 1)
    return templates


def _same_qrs(rows: Signal, templates: Signal) -> Mask:
    own, theirs = _level(rows[:, _QRS]), _level(templates[:, _QRS])
    return (_paired(own, theirs) > _SAME_SHAPE) & (np.abs(_log_ratio(own, theirs)) < _SAME_SIZE)


def _figures(rows: Signal, templates: Signal, usual: Mask) -> list[Signal]:
    """Return how each beat differs from its template, and how the usual beats near it do, scaled to about 1."""
    own, theirs, error = _level(rows[:, _QRS]), _level(templates[:, _QRS]), rows - templates
    own_p, their_p = _level(rows[:, _P]), _level(templates[:, _P])
    differences = [
        np.log(1.002 - _paired(own, theirs)) / 2 + 1.5,
        *(np.log(_rms(part) + 0.01) + 2 for part in (error[:, _ST], _level(error[:, _P]), np.diff(error[:, _ST], 2))),
        _paired(own_p, their_p),
        _paired(_level(rows[:, _PR]), _level(templates[:, _PR])),
    ]
    return [
        *differences,
        *(local_quantile(each, usual, _NEIGHBOURS) for each in differences),
        *(2 * np.log(_width(each) / 2) for each in (own, theirs)),
        2 * _log_ratio(own, theirs).clip(-2, 2),
        *(np.log(_rms(each) + 0.01) + 2 for each in (own_p, their_p, _level(templates[:, _PR]))),
    ]


def _thinned(rows: Signal) -> Signal:
    """Keep every sample of the QRS complex, and fewer of the slower waves."""
    return np.hstack([_coarse(rows[:, : _QRS.start], 2), rows[:, _QRS], _coarse(rows[:, _ST], 4)])


def _coarse(rows: Signal, factor: int) -> Signal:
    return rows @ np.repeat(np.eye(rows.shape[1] // factor, dtype=rows.dtype) / factor, factor, axis=0)


def align(x: Signal, fs: float, beats: Indices, votes: Mask) -> Alignment:
    """Find the usual shape among the beats that have ``votes``, and line all beats up with it.

    A stretch in which that shape is absent gets a template of its own if it looks like a change of posture. If it
    is brief, or its beats are wider, it is a run of different beats.
    """
    soft, marks_s = smooth((x - x[beats[0]]).astype(np.float32), _STEP_S / 2 * fs), beats / fs
    main = _fit(x, soft, fs, marks_s, votes)
    usual = main.waves[main.sure].mean(axis=0)
    for start, stop in runs(~main.sure).tolist():
        part, seconds = slice(start, stop), marks_s[stop - 1] - marks_s[start]
        if seconds < _DRIFT_S or votes[part].mean() < 0.4:
            continue
        own = _fit(x, soft, fs, marks_s[part], votes[part])
        pair = np.array([own.waves[own.sure].mean(axis=0), usual])
        complexes, p_waves = _level(pair[:, _QRS]), _level(pair[:, _P])
        narrow = np.divide(*_width(complexes)) < _WIDER
        lasting = seconds >= _POSTURE_S * (0.5 if start == 0 or stop == len(beats) else 1)
        drifted = narrow and correlation(complexes, complexes)[0, 1] > 0.8
        if drifted or (lasting and (narrow or correlation(p_waves, p_waves)[0, 1] > 0.8)):
            main.beats_s[part], main.waves[part], main.sure[part], _ = own
            main.posture[part] = stop
    return main


def own_peaks_s(x: Signal, fs: float, marks_s: Signal) -> Signal:
    """Return the time of the turning point at each mark: the top of a parabola through three samples."""
    reach, centres = max(round(_STEP_S * fs), 1), np.round(marks_s * fs).astype(np.int64)
    offsets = np.arange(-reach, reach + 1)
    side = np.sign(x[centres] - around(x, centres, np.round(np.array([-0.04, 0.04]) * fs).astype(int)).mean(axis=1))
    tops = centres + offsets[np.argmax(side[:, None] * around(x, centres, offsets) - _TINY * np.abs(offsets), axis=1)]
    before, top, after = around(x, tops, np.arange(-1, 2)).T
    bend = before - 2 * top + after
    return (tops + np.divide(before - after, 2 * bend, out=np.zeros(len(tops)), where=bend != 0).clip(-0.5, 0.5)) / fs


def _fit(x: Signal, soft: Signal, fs: float, marks_s: Signal, votes: Mask) -> Alignment:
    qrs = _commonest_qrs(soft, fs, marks_s, votes)
    beats_s = _line_up(soft, fs, marks_s, qrs)
    rows = between_samples(soft, fs, beats_s[:, None] + _TIMES_S)
    sure = _like(rows, qrs, votes)
    # The template's own peak is where most of its beats have theirs.
    to_peak_s = np.quantile(own_peaks_s(x, fs, marks_s[sure]) - beats_s[sure], 0.5, method="lower")
    return Alignment(beats_s + to_peak_s, rows, sure, np.zeros(len(rows), np.int64))


def _commonest_qrs(x: Signal, fs: float, beats_s: Signal, votes: Mask) -> Signal:
    """Return the QRS complex that most of the voting beats have. A narrow shape needs fewer votes than a wide one."""
    chosen = np.linspace(0, len(beats_s) - 1, min(len(beats_s), _VOTERS)).astype(int)
    rows = _level(between_samples(x, fs, beats_s[chosen, None] + _TIMES_S[_QRS]))
    similar = (correlation(rows, rows) > _SAME_SHAPE) | np.eye(len(rows), dtype=bool)
    merit = similar @ (votes[chosen] + 0.01) / (similar @ _width(rows) / similar.sum(axis=1)) ** 3
    return np.median(rows[similar[np.argmax(merit)]], axis=0)


def _line_up(x: Signal, fs: float, beats_s: Signal, qrs: Signal) -> Signal:
    """Return the time at which each beat best fits ``qrs``: to the nearest step, and then by least squares."""
    lags = np.arange(-_MOST_LAG, _MOST_LAG + 1)
    rows = sliding_window_view(between_samples(x, fs, beats_s[:, None] + _WIDE_S), len(qrs), axis=1)
    fits = correlation(rows, qrs[None])[..., 0]
    # Where breathing or posture has changed the waves, one of them may fit another. The QRS's extent is surer.
    poor = fits.max(axis=1) < _SAME_SHAPE
    fits[poor] += 3 * correlation(_steepness(rows[poor]), _steepness(qrs[None]))[..., 0]
    beats_s = beats_s + _STEP_S * lags[(fits - 0.01 * np.abs(lags)).argmax(axis=1)]
    # A beat that is late by d is about gain * (qrs - d * slope), on a sloping baseline.
    solver = np.linalg.pinv(np.array([qrs, np.gradient(qrs, _STEP_S), np.ones(len(qrs)), _TIMES_S[_QRS]]))[:, :2]
    for _ in range(2):
        gain, lead = (between_samples(x, fs, beats_s[:, None] + _TIMES_S[_QRS]) @ solver).T
        beats_s = beats_s - np.clip(lead / np.maximum(gain, 0.2), -0.6 * _STEP_S, 0.6 * _STEP_S)
    return beats_s


def _steepness(rows: Signal) -> Signal:
    return np.sqrt(ndimage.uniform_filter1d(np.abs(np.diff(rows)), 3).clip(0))


def _like(rows: Signal, qrs: Signal, votes: Mask) -> Mask:
    """Return which beats surely have the shape of ``qrs``, and the ST segment and T wave that go with it."""
    complexes = _level(rows[:, _QRS])
    similarity = correlation(complexes, qrs[None])[:, 0]
    sure = (similarity >= min(0.9, np.quantile(similarity, 0.8))) & (np.abs(_log_ratio(complexes, qrs)) < 0.5)
    if (sure & votes).any():
        sure &= votes
    sure[np.argmax(similarity)] |= not sure.any()
    st = rows[:, _ST] - rows[:, _PQ].mean(axis=1, keepdims=True)
    distance = _rms(st - np.median(st[sure], axis=0))
    return sure & (distance <= np.maximum(3 * np.median(distance[sure]), 0.2 * _rms(qrs)))


def _paired(rows: Signal, others: Signal) -> Signal:
    """``correlation`` of each row with its own partner. Both must have no mean."""
    return np.einsum("ij,ij->i", rows, others) / (rows.shape[1] * _rms(rows) * _rms(others))


def _level(rows: Signal) -> Signal:
    """Return rows without their mean and their tilt."""
    ramp = np.linspace(-1, 1, rows.shape[1], dtype=rows.dtype)
    return rows - rows.mean(axis=1, keepdims=True) - np.outer(rows @ ramp, ramp / (ramp @ ramp))


def _rms(rows: Signal) -> Signal:
    return np.sqrt(np.einsum("...i,...i", rows, rows) / rows.shape[-1]) + _TINY


def _log_ratio(rows: Signal, others: Signal) -> Signal:
    return np.log(_rms(rows) / _rms(others))


def _width(rows: Signal) -> Signal:
    """A measure of width that needs no onset or end: height over slope."""
    return _rms(rows) / _rms(np.diff(rows))
