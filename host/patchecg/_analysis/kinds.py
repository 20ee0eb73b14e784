"""The kind of each beat (usual, early with the usual shape, or different in shape), and irregular rhythm.

"Usual" means like most beats of the wearer, not healthy. ``patchecg bench kinds`` scores both.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from patchecg._analysis import networks, shapes
from patchecg._analysis.delineation import POINTS, delineate
from patchecg._analysis.layers import Tensor, shipped
from patchecg._analysis.timing import shifted
from patchecg._checks import Indices, Mask, Signal
from patchecg._dsp.filters import bridge
from patchecg._dsp.templates import around
from patchecg._recording import Recording, marked_runs
from patchecg._runs import covers, runs

Kinds = NDArray[np.str_]

_USUAL, _EARLY, _DIFFERENT, _FALSE = range(len(networks.CLASSES))
_QRS_S = np.linspace(-0.06, 0.06, 7)
_CLASS_BIASES = np.array([0, 0.5, 0, 0])  # without this, early beats are more often missed than made up
_SURE_ODDS = 3.0
_BIGEMINY_RATIOS = (1.25, 1.75)
_ON_TIME = 0.93  # of the interval before
_DOUBTFUL_ODDS, _MOST_DOUBTFUL, _P_BEATS = (-1.5, 3.0), 300, 15
_P_SHARES, _P_ODDS = (0.0, 0.25, 0.8), (0.6, 0.0, -3.0)  # what a share of beats with a P wave adds to the log odds
_LEAST_IRREGULAR_BEATS = 8
_IRREGULAR_EVIDENCE = 30.0  # the log odds that a stretch's beats must add up to; the same to break one
_TIMED_BEATS, _MARGIN_BEATS = 20_000, 200  # so that a list of a week's intervals takes little memory


class Verdict(NamedTuple):
    """A value for each beat."""

    kinds: Kinds  # "early" even where the rhythm is irregular
    unsure: Mask
    irregular: Mask
    times_s: Signal  # where the beat best fits those of its shape
    outlines: Tensor  # by which beats are grouped; zeros for a beat without samples


def judge(block: Recording) -> Verdict:
    """Judge the beats of about half an hour in memory. Where a board stored no samples, its verdict on shape stands."""
    fs, beats, times_s = block.fs, block.beats, block.beats / block.fs
    rr_s = np.append(np.nan, block.rr_intervals())
    seen = np.ptp(around(np.asarray(block.ecg), beats, np.round(_QRS_S * fs).astype(int)), axis=1) > 0
    ecg, outlines = bridge(np.asarray(block.ecg)), np.zeros((len(beats), shapes.OUTLINE_SIZE), np.float32)
    if seen.any():
        found = shapes.describe(ecg, fs, beats[seen], rr_s[seen])
        rr_s[seen], outlines[seen] = found.rr_s, found.inputs.outline
    timing = _timing(rr_s)
    logits = timing[:, : _FALSE + 2].copy()
    unstored = covers(marked_runs(block, "not stored"), beats) & (len(block.beat_kinds) > 0)
    classes = _classes_by_timing(
        rr_s, logits, unstored & (block.beat_kinds == "different") if unstored.any() else False
    )
    if seen.any():
        logits[seen] = _shape_logits(found.inputs, timing, seen)
        classes[seen] = (logits[seen, :-1] + _CLASS_BIASES).argmax(axis=1)
        classes[(classes == _USUAL) & (_odds_of_odd(timing) > _SURE_ODDS)] = _EARLY
        times_s[seen] = np.where(classes[seen] == _DIFFERENT, found.own_peak_s, found.aligned_s)
        logits[:, -1] += _odds_from_p_waves(ecg, fs, times_s, logits[:, -1], seen & (classes < _DIFFERENT))
    unsure = (classes == _FALSE) | covers(marked_runs(block, "noisy"), beats)
    kinds = np.array(networks.CLASSES[:_FALSE])[np.where(unsure, _USUAL, classes)]
    return Verdict(kinds, unsure, _irregular(logits[:, -1]), times_s, outlines)


def judge_intervals(rr_s: Signal) -> tuple[Kinds, Mask]:
    """Return the kinds of beats, and which are irregular, from the interval that ends on each."""
    logits = np.empty((len(rr_s), _FALSE + 2), np.float32)
    for first in range(0, len(rr_s), _TIMED_BEATS):
        start = max(first - _MARGIN_BEATS, 0)
        seen = _timing(rr_s[start : first + _TIMED_BEATS + _MARGIN_BEATS])
        logits[first : first + _TIMED_BEATS] = seen[first - start :][:_TIMED_BEATS, : _FALSE + 2]
    irregular = _irregular(logits[:, -1])
    return np.where((_classes_by_timing(rr_s, logits, False) != _USUAL) & ~irregular, "early", "usual"), irregular


def _timing(rr_s: Signal) -> Tensor:
    return networks.timing_network(shipped("timing"), networks.timing_inputs(rr_s))


def _classes_by_timing(rr_s: Signal, logits: Tensor, different: Mask | bool) -> Indices:
    """Without a shape, a beat that is likelier odd than usual is called early, whatever kind of odd beat it is."""
    # A short and a long interval in turn are bigeminy, unless the long one could hold two short ones.
    ratios = np.array([shifted(rr_s, -1), shifted(rr_s, 1)]) / rr_s
    in_turn = ((ratios > _BIGEMINY_RATIOS[0]) & (ratios < _BIGEMINY_RATIOS[1])).all(axis=0) & (np.ptp(ratios, 0) < 0.1)
    odd = _odds_of_odd(logits) > np.where(in_turn, -_SURE_ODDS, 0)
    # The beat before a blocked one looks like an extra beat before its pause, but it comes on time.
    odd[1:] &= odd[:-1] | ~(rr_s[1:] > _ON_TIME * rr_s[:-1])
    return np.where(different, _DIFFERENT, np.where(odd, _EARLY, _USUAL))


def _odds_of_odd(logits: Tensor) -> Tensor:
    return np.logaddexp.reduce(logits[:, _EARLY : _FALSE + 1], axis=1) - logits[:, _USUAL]


def _shape_logits(inputs: networks.ShapeInputs, timing: Tensor, seen: Mask) -> Tensor:
    """Run the shape network on all beats in their order, with zeros for those that were not ``seen``."""
    places = np.flatnonzero(seen)

    def padded(rows: Tensor) -> Tensor:
        out = np.zeros((len(seen) + -len(seen) % networks.CHUNK, rows.shape[1]), np.float32)
        out[places] = rows
        return out

    padded_inputs = networks.ShapeInputs(*map(padded, inputs))
    return networks.shape_network(shipped("shape"), padded_inputs, padded(timing[seen]))[places]


def _odds_from_p_waves(ecg: Signal, fs: float, times_s: Signal, odds: Tensor, clear: Mask) -> Signal:
    """Where the networks are in doubt, look for P waves: deep sinus arrhythmia has them, and fibrillation has none."""
    doubtful = (odds > _DOUBTFUL_ODDS[0]) & (odds < _DOUBTFUL_ODDS[1])
    places = np.flatnonzero(doubtful & clear)
    if len(places) < _LEAST_IRREGULAR_BEATS:
        return np.zeros(len(odds))
    places = places[:: -(-len(places) // _MOST_DOUBTFUL)]
    points = dict(zip(POINTS, np.isfinite(delineate(ecg, fs, times_s[places])).T, strict=True))
    has_p = np.where(points["qrs_onset_s"], points["p_onset_s"], _P_SHARES[1])
    shares = np.interp(np.arange(len(odds)), places, ndimage.uniform_filter1d(has_p, _P_BEATS))
    return np.where(doubtful, np.interp(shares, _P_SHARES, _P_ODDS), 0)


def _irregular(odds: Tensor) -> Mask:
    """Close the breaks that have little evidence for them, and then drop the stretches that have little."""
    found = odds > 0
    for start, stop in runs(~found).tolist():
        found[start:stop] = start > 0 and stop < len(odds) and -odds[start:stop].sum() < _IRREGULAR_EVIDENCE
    for start, stop in runs(found).tolist():
        # A recording of seconds cannot give as much evidence as a longer one.
        needed = 0 if stop - start > len(odds) / 2 else _IRREGULAR_EVIDENCE
        found[start:stop] = stop - start >= _LEAST_IRREGULAR_BEATS and odds[start:stop].sum() > needed
    return found
