"""Finding R peaks: a small network says where the QRS complexes are, and each is then placed on its peak."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, signal, special

from patchecg._checks import Indices, Mask, Signal, as_rate, as_signal
from patchecg._dsp import beat_network as network
from patchecg._dsp.blockwise import blocks
from patchecg._dsp.smoothing import LEAST_ECG_HZ, bridge, resample

_BLOCK_S, _MARGIN_S = 900.0, 64.0
_LEAST_S = 0.3
_REFRACTORY_S = 0.19
_CONSIDERED = 0.05  # the least probability of a candidate
_BEAT = 0.5
_REACH_S, _SPREAD_S = 0.08, 0.03  # how far from the network's estimate a peak is looked for, and is likely
_USUAL_SIDE = 1.4
_LEVEL_S = 0.16  # a peak's height is taken from the median this far each way


class Detection(NamedTuple):
    """Every candidate for a beat, as a rising sample index, and the probability that it is one."""

    candidates: Indices
    probability: Signal

    @classmethod
    def empty(cls) -> "Detection":
        return cls(np.empty(0, np.int64), np.empty(0))

    @property
    def beats(self) -> Indices:
        return self.candidates[self.probability > _BEAT]

    def keep(self, which: Mask) -> "Detection":
        return Detection(self.candidates[which], self.probability[which])


def detect_beats(ecg: ArrayLike, fs: float) -> Indices:
    """Return the sample index of each R peak, or of the deepest point where the QRS complex points down.

    Parameters
    ----------
    ecg
        One lead, raw or cleaned, in any unit and of either polarity. NaN marks a missing sample.
    fs
        The sampling rate in Hz.
    """
    return find_beats(as_signal(ecg, "ecg"), as_rate(fs, LEAST_ECG_HZ)).beats


def find_beats(x: Signal, fs: float, weights: network.Weights | None = None) -> Detection:
    parts = [Detection.empty()]
    for start, stop, seen in blocks(len(x), _BLOCK_S * fs, _MARGIN_S * fs):
        at, probability = _in_block(x[seen], fs, weights or network.fitted_weights())
        at += seen.start
        slack = _REACH_S * fs  # two blocks may place a beat on either side of their border
        parts.append(Detection(at, probability).keep((at >= start - slack) & (at < stop + slack)))
    found = Detection(*map(np.concatenate, zip(*parts, strict=True)))
    found = found.keep(~np.isnan(x[found.candidates]))
    return _thin(found, _REFRACTORY_S * fs)


def _in_block(x: Signal, fs: float, weights: network.Weights) -> Detection:
    if np.count_nonzero(~np.isnan(x)) < _LEAST_S * fs:
        return Detection.empty()
    slow, slow_fs = resample(bridge(x), fs, network.RATE_HZ)
    band = network.band_limit(slow)
    inputs = network.normalise(band)
    chance = special.expit(network.forward(weights, network.patches(inputs[:, None]))[:, 0].astype(float))
    chance = np.pad(chance, 2)
    frames = signal.find_peaks(chance, _CONSIDERED, distance=4)[0]
    near = frames[:, None] + np.arange(-2, 3)
    centres = network.STRIDE * (np.sum(near * chance[near], axis=1) / chance[near].sum(axis=1) - 2)
    at = _peaks(band, centres, chance[frames]) * (fs / slow_fs)
    return Detection(np.round(at).astype(np.int64).clip(0, len(x) - 1), chance[frames])


def _peaks(band: Signal, centres: Signal, probability: Signal) -> Signal:
    """Return the position, between samples, of the tallest peak near each centre.

    Where R and S are about as tall, the side on which the neighbours peak is preferred, so that the
    intervals do not jitter.
    """
    reach, wide = round(_REACH_S * network.RATE_HZ), round(_LEVEL_S * network.RATE_HZ)
    middle = np.round(centres).astype(int)[:, None]
    index = middle + np.arange(-reach, reach + 1)
    level = np.median(band.take(middle + np.arange(-wide, wide + 1), mode="clip"), axis=1, keepdims=True)
    shapes = band.take(index, mode="clip") - level
    inner = shapes[:, 1:-1]
    turning = (inner - shapes[:, :-2]) * (inner - shapes[:, 2:]) > 0
    nearness = np.exp(-0.5 * ((index[:, 1:-1] - centres[:, None]) / (_SPREAD_S * network.RATE_HZ)) ** 2)
    heights = inner * nearness * np.where(turning, 1, 0.1)
    lean = (heights.max(axis=1) + heights.min(axis=1)) / (np.ptp(heights, axis=1) + 1e-300)
    usual = np.sign(ndimage.uniform_filter1d(lean * probability, 61))
    best = np.argmax(np.abs(heights) * np.where(heights * usual[:, None] > 0, _USUAL_SIDE, 1), axis=1)
    rows = np.arange(len(centres))
    before, here, after = (shapes[rows, best + k] for k in range(3))
    bend = before - 2 * here + after
    shift = np.divide(before - after, 2 * bend, out=np.zeros(len(rows)), where=bend != 0)
    return index[rows, best + 1] + shift.clip(-0.5, 0.5)


def _thin(found: Detection, least: float) -> Detection:
    """Sort the candidates, and drop the less likely of any two that are nearer than ``least`` samples."""
    order = np.argsort(found.candidates, kind="stable")
    found = Detection(found.candidates[order], found.probability[order])
    while len(close := np.flatnonzero(np.diff(found.candidates) < least)):
        kept = np.ones(len(found.candidates), bool)
        kept[close + (found.probability[close] >= found.probability[close + 1])] = False
        found = found.keep(kept)
    return found
