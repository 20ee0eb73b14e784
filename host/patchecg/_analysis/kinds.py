"""The kind of each beat: usual, early with the usual shape, or different in shape.

Two logistic regressions weigh a few measures of shape and timing. ``patchecg bench kinds`` scores them and prints
their weights. "Usual" means like most beats of the recording, not healthy.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from patchecg._analysis import shapes, timing
from patchecg._checks import Indices, Mask, Signal
from patchecg._dsp.filters import bridge
from patchecg._dsp.templates import around
from patchecg._runs import runs

Kinds = NDArray[np.str_]


class Weights(NamedTuple):
    different: tuple[float, ...]  # constant; QRS and ST-T beyond the local scatter; width; P wave lost; earliness
    early: tuple[float, ...]  # constant; drop from the interval before; rebound after; P wave lost


WEIGHTS = Weights(different=(-9.49, 0.42, 2.78, 3.87, 4.54, 1.04), early=(-4.94, 0.4, 0.95, 2.62))

_SAME_QRS, _SAME_SIZE = -4.0, 0.4  # a correlation of 0.984, and a factor of 1.5
_OTHER_QRS, _OTHER_SIZE = -0.7, 0.8  # a correlation of 0.5, and a factor of 2.2
_UNSEEN_P_LOST = 0.15  # stands in where there are no samples: some early beats would have shown a change
_IRREGULAR_BY_P = ((0.5, 0.9), (0.06, 0.09))  # the clearer the P waves, the more irregularity it takes
_UNSEEN = (
    -6.0,
    -6.0,
    -3.0,
    -3.0,
    0.0,
    0.0,
    shapes.UNKNOWN_P,
    shapes.UNKNOWN_P,
)  # the Differences of a beat without samples
_LEAST_IRREGULAR_BEATS, _IRREGULAR_MARGIN_BEATS = 15, 8


class Measures(NamedTuple):
    """What is known of each beat before any weights are applied."""

    aligned_s: Signal  # its time if it has the usual shape
    own_peak_s: Signal  # and if not
    different: Signal  # a row of terms for each beat, in the order of Weights
    early: Signal
    same_qrs: Mask  # it cannot be different, whatever else says so
    other_qrs: Mask  # it must be: the usual beats near it agree, and it is far from them
    fast_run: Mask
    irregular: Mask


def measure_beats(ecg: Signal | None, fs: float, beats: Indices, rr_s: Signal) -> Measures:
    """Measure one or more beats, given the usable intervals between them. A beat without samples is only timed."""
    rr_s, marks_s = np.append(np.nan, rr_s), beats / fs
    fast_run = timing.fast_runs(rr_s)
    aligned_s, own_peak_s = marks_s.copy(), marks_s.copy()
    table = np.tile(np.array(_UNSEEN)[:, None], len(beats))
    seen = np.zeros(len(beats), bool)
    if ecg is not None:
        seen = np.ptp(around(ecg, beats, np.round(np.linspace(-0.06, 0.06, 7) * fs).astype(int)), axis=1) > 0
    if ecg is not None and seen.any():
        x, votes = bridge(ecg), ~(timing.suspects(rr_s) | fast_run)[seen]
        fit = shapes.align(x, fs, beats[seen], votes)
        # The second pass takes in the beats that drift or noise kept from being sure.
        usual = fit.sure | (votes & _about_usual(shapes.differences(fit, fit.sure), -1.5))
        table[:, seen] = shapes.differences(fit, usual)
        own_peak_s[seen] = shapes.own_peaks_s(x, fs, marks_s[seen])
        aligned_s[seen] = fit.beats_s
    shape = shapes.Differences(*table)
    same = _about_usual(shape, -1.0)
    rr_s = np.maximum(rr_s + np.diff(np.where(same, aligned_s, own_peak_s) - marks_s, prepend=0), rr_s / 2)
    p_lost = np.where(seen, np.clip(shape.usual_p - shape.p, 0, 1) * np.clip(shape.usual_p, 0, 1) ** 2, _UNSEEN_P_LOST)
    return Measures(
        aligned_s,
        own_peak_s,
        *_terms(shape, timing.measure_timing(rr_s, same & ~fast_run), p_lost),
        same_qrs=(shape.qrs < _SAME_QRS) & (np.abs(shape.size) < _SAME_SIZE),
        other_qrs=(shape.usual_qrs < _SAME_QRS) & ((shape.qrs > _OTHER_QRS) | (np.abs(shape.size) > _OTHER_SIZE)),
        fast_run=fast_run,
        irregular=_irregular(timing.irregularity(rr_s, timing.ends_of_pairs(same)), shape.usual_p),
    )


def decide(measures: Measures, weights: Weights = WEIGHTS) -> Kinds:
    """Return each beat's kind. Where the rhythm is irregular no beat is expected, so none is early."""
    different = ((measures.different @ weights.different > 0) & ~measures.same_qrs) | measures.other_qrs
    early = ((measures.early @ weights.early > 0) | measures.fast_run) & ~measures.irregular
    return np.select([different, early], ["different", "early"], "usual")


def _about_usual(shape: shapes.Differences, most_st: float) -> Mask:
    """A first guess, which needs no weights."""
    within_scatter = shape.qrs - shape.usual_qrs + 2 * (shape.st - shape.usual_st) < 4.5
    return within_scatter | ((shape.qrs < _SAME_QRS) & (shape.st < most_st))


def _terms(shape: shapes.Differences, times: timing.Timing, p_lost: Signal) -> tuple[Signal, Signal]:
    ones, earliness = np.ones(len(p_lost)), -times.before
    beyond = shape.qrs - shape.usual_qrs, shape.st - np.maximum(shape.usual_st, -3.2)
    drop = -times.step / times.spread * (earliness > 0)
    # A long interval after a beat that was on time is a pause, and says nothing of that beat.
    rebound = (np.minimum(times.after, 3 * earliness).clip(0) + earliness) / times.spread
    return (
        np.column_stack([ones, *beyond, shape.width.clip(-0.1, 0.5), p_lost, (earliness / times.spread).clip(0, 5)]),
        np.column_stack([ones, drop.clip(0, 6), rebound.clip(0, 10), p_lost]),
    )


def _irregular(irregularity: Signal, usual_p: Signal) -> Mask:
    """Join the irregular beats into stretches, drop the brief ones, and widen the rest, whose ends are unsure."""
    found = irregularity > np.interp(usual_p, *_IRREGULAR_BY_P)
    for value in (False, True):
        for start, stop in runs(found == value).tolist():
            if stop - start < _LEAST_IRREGULAR_BEATS:
                found[start:stop] = not value and stop - start < len(found)
    return ndimage.binary_dilation(found, iterations=_IRREGULAR_MARGIN_BEATS)
