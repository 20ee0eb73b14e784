"""How much a signal looks like an ECG, for channels whose names do not say."""

import numpy as np

from patchecg._checks import Signal
from patchecg._samples import Samples, chunks

LEAST_SCORE = 0.45
_WINDOW_S = 10.0
_WINDOWS = 7
_QRS_BAND_HZ = (6.0, 30.0)
_REFRACTORY_S = 0.25
_BEAT_HALF_S = 0.12
_LARGEST = 1e100
_FEWEST_LEVELS = 12  # a switch or a marker has fewer


def is_dead(samples: Samples) -> bool:
    """Whether a channel is all missing or never changes."""
    least = most = np.nan
    for _, chunk in chunks(samples):
        least, most = np.fmin.reduce(chunk, initial=least), np.fmax.reduce(chunk, initial=most)
        if least < most:
            return False
    return True


def ecg_score(samples: Samples, fs: float) -> float:
    """Return a score from 0 to 1: the better quarter of a few windows decides."""
    scores = [_window_score(window, fs) for window in _windows(samples, fs)]
    return float(np.percentile(scores, 75)) if scores else 0.0


def usual_height(samples: Samples, fs: float) -> float:
    """Return the median peak-to-peak height of a few windows, or 0 if they are all dead."""
    heights = [np.ptp(window) for window in _windows(samples, fs) if not is_dead(window)]
    return float(np.median(heights)) if heights else 0.0


def _windows(samples: Samples, fs: float) -> list[Signal]:
    """Return what is not missing of a few windows spread over the signal."""
    size = min(len(samples), round(_WINDOW_S * fs))
    starts = np.linspace(0, len(samples) - size, min(_WINDOWS, len(samples) // max(size, 1))).astype(int)
    windows = (samples[start : start + size] for start in starts)
    return [window[np.abs(window) < _LARGEST] for window in windows]


def _window_score(window: Signal, fs: float) -> float:
    """An ECG has brief bursts in the QRS band, at a heart's pace, that resemble each other."""
    if len(window) < 2 * fs or len(np.unique(window)) < _FEWEST_LEVELS:
        return 0.0
    steps = np.diff(window)
    if np.mean(steps == np.median(steps)) > 0.95 or np.all(steps >= 0):  # a counter, a clock or a held value
        return 0.0
    band = _qrs_band(window / np.abs(window).max(), fs)
    half = round(_BEAT_HALF_S * fs)
    peaks = _peaks(np.abs(band), fs)
    peaks = peaks[(peaks >= half) & (peaks < len(band) - half)]
    if len(peaks) < max(2, 0.3 * len(band) / fs):
        return 0.0
    beats = band[peaks[:, None] + np.arange(-half, half + 1)]
    shapes = beats / np.linalg.norm(beats, axis=1, keepdims=True)
    correlation = np.abs(shapes @ shapes.T)[~np.eye(len(peaks), dtype=bool)].reshape(len(peaks), -1)
    similarity = np.median(np.percentile(correlation, 75, axis=1))
    prominence = np.median(np.abs(band[peaks])) / max(np.median(np.abs(band)), 1e-12)
    return float(np.clip((similarity - 0.7) / 0.3, 0, 1) * np.clip((prominence - 3.5) / 4, 0, 1))


def _qrs_band(window: Signal, fs: float) -> Signal:
    level = window - np.linspace(window[0], window[-1], len(window))
    hz = np.fft.rfftfreq(len(level), 1 / fs)
    low, high = _QRS_BAND_HZ
    gain = (hz / low) ** 4 / (1 + (hz / low) ** 4) / (1 + (hz / high) ** 12)
    return np.fft.irfft(np.fft.rfft(level) * gain, len(level))


def _peaks(height: Signal, fs: float) -> np.ndarray:
    """Take the highest point, blank its surroundings, and go on while the points stand out."""
    left, reach = height.copy(), round(_REFRACTORY_S * fs)
    floor = 0.4 * np.percentile(height, 99)
    peaks = []
    while left[peak := int(left.argmax())] > floor:
        peaks.append(peak)
        left[max(0, peak - reach) : peak + reach + 1] = 0
    return np.sort(np.array(peaks, dtype=int))
