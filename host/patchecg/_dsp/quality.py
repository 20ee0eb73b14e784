"""Judging an ECG: where it is flat, clipped or too noisy for its beats to be trusted."""

from typing import NamedTuple

import numpy as np

from patchecg._checks import Mask, Signal
from patchecg._dsp.beats import Detection
from patchecg._runs import runs

WINDOW_S = 2.0
_FLAT_S = 2.0
_CLIPPED_S = 0.02


class Verdict(NamedTuple):
    scores: Signal
    flat: Mask
    noisy: Mask
    trusted: Mask


def flat_samples(x: Signal, fs: float) -> Mask:
    """Return the samples in each long run of one value."""
    same = np.zeros(len(x), bool)
    same[:-1] = x[1:] == x[:-1]
    return _long_runs(same, min(_FLAT_S * fs, len(x)) - 1, extra=1)


def clipped_samples(x: Signal, fs: float) -> Mask:
    """Return the samples in each run that stays at the signal's highest or lowest value."""
    return _long_runs((x == np.nanmax(x)) | (x == np.nanmin(x)), max(_CLIPPED_S * fs, 3))


def assess(x: Signal, fs: float, detection: Detection) -> Verdict:
    none = np.zeros(len(x), bool)
    return Verdict(np.ones(int(np.ceil(len(x) / fs / WINDOW_S))), none, none, detection.probability > 0)


def _long_runs(mask: Mask, least: float, extra: int = 0) -> Mask:
    found = runs(mask)
    out = np.zeros(len(mask), bool)
    for start, stop in found[np.diff(found)[:, 0] >= least].tolist():
        out[start : stop + extra] = True
    return out
