"""Finding R peaks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, signal

from patchecg._checks import Indices, Mask, Signal, as_rate, as_signal
from patchecg._dsp.smoothing import LEAST_ECG_HZ, bridge


def detect_beats(ecg: ArrayLike, fs: float) -> Indices:
    """Return the sample index of each R peak in ``ecg``, whatever its unit and polarity."""
    x, fs = as_signal(ecg, "ecg"), as_rate(fs, LEAST_ECG_HZ)
    if len(x) < fs:
        return np.empty(0, np.int64)
    filled = bridge(x)
    band = signal.sosfiltfilt(signal.butter(3, (7, 22), "band", fs=fs, output="sos"), filled - filled[0])
    height = np.sqrt(ndimage.gaussian_filter1d(band**2, 0.03 * fs))
    peaks = signal.find_peaks(height, distance=0.22 * fs)[0]
    level = ndimage.median_filter(ndimage.maximum_filter1d(height, round(2 * fs))[peaks], 25, mode="reflect")
    peaks = peaks[height[peaks] > np.maximum(0.35 * level, 0.05 * height.std())]
    shape = signal.sosfiltfilt(signal.butter(2, (1.5, 24), "band", fs=fs, output="sos"), filled)
    windows = np.clip(peaks[:, None] + np.arange(-round(0.06 * fs), round(0.06 * fs)), 0, len(x) - 1)
    peaks = windows[np.arange(len(peaks)), np.abs(shape[windows]).argmax(axis=1)]
    return peaks[~np.isnan(x[peaks])]


class Detection(NamedTuple):
    beats: Indices
    confidence: Signal

    @classmethod
    def empty(cls) -> "Detection":
        return cls(np.empty(0, np.int64), np.empty(0))

    def keep(self, which: Mask) -> "Detection":
        return self._replace(beats=self.beats[which], confidence=self.confidence[which])


def find_beats(x: Signal, fs: float) -> Detection:
    beats = detect_beats(x, fs)
    return Detection(beats, np.ones(len(beats)))
