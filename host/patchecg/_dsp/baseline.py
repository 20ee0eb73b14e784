"""Removing baseline wander."""

import numpy as np
from numpy.typing import ArrayLike

from patchecg._checks import Indices, Signal, as_rate, as_signal
from patchecg._dsp.smoothing import LEAST_ECG_HZ, bridge, whittaker


def remove_baseline(ecg: ArrayLike, fs: float) -> Signal:
    """Return ``ecg`` without its baseline wander."""
    x, fs = as_signal(ecg, "ecg"), as_rate(fs, LEAST_ECG_HZ)
    return subtract_baseline(x, fs, np.empty(0, np.int64))


def subtract_baseline(x: Signal, fs: float, beats: Indices) -> Signal:
    return x - whittaker(bridge(x), np.ones(len(x)), {2: (fs / np.pi) ** 4})
