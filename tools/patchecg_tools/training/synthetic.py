"""Random synthetic hearts, for what the recordings lack: extreme rates, tall T waves, flutter, block and pauses."""

import numpy as np
from numpy.random import Generator

from patchecg_tools.training.internals import Signal, Wave, add_beat


def qrs_and_t(rng: Generator, wide: bool, rr_s: float) -> list[Wave]:
    """A QRS complex and its T wave."""
    width_s = rng.uniform(0.016, 0.034) if wide else rng.uniform(0.006, 0.015)
    shrink = np.sqrt(min(rr_s, 1.3))
    tall = rng.random() < 0.35 and not wide
    t_height = rng.uniform(0.6, 1.6) if tall else rng.uniform(-0.6, 0.1 if wide else 0.5)
    t_width_s = max(rng.uniform(0.03, 0.07) * shrink, 2.2 * width_s)
    return [
        (-rng.uniform(2, 3.2) * width_s, rng.uniform(0.7, 1.1) * width_s, -rng.uniform(0, 0.25)),
        (0.0, width_s, 1.0),
        (rng.uniform(2, 3.2) * width_s, rng.uniform(0.7, 1.3) * width_s, -0.9 * rng.random() ** 2),
        (rng.uniform(0.21, 0.34) * shrink + wide * 0.04, t_width_s, t_height),
    ]


def _sinus_times(rng: Generator, seconds: float, rr_s: float, fibrillating: bool) -> Signal:
    count = int(seconds / 0.2)
    if rng.random() < 0.25:  # the rate jumps, as when a tachycardia starts or stops
        factors = np.repeat(np.exp(rng.uniform(-0.6, 0.6, count // 25 + 1)), 25)[:count]
    else:
        factors = np.ones(count)
    jitter = rng.uniform(0.12, 0.33) if fibrillating else spread(rng, 0.002, 0.08)
    intervals = np.maximum(rr_s * factors * np.exp(jitter * rng.standard_normal(count)), 0.25)
    times = rng.uniform(0.1, 1) + np.append(0, np.cumsum(intervals))
    return times[times < seconds - 0.1]


def heart(rng: Generator, seconds: float, fs: int) -> tuple[Signal, Signal]:
    """Return an ECG with R waves of about 1 mV, and the times of its beats in seconds."""
    rr_s = 60 / spread(rng, 26, 240)
    fibrillating = rng.random() < 0.2
    normal = qrs_and_t(rng, rng.random() < 0.12, rr_s)
    size = rng.choice([-1, 1]) * spread(rng, 0.5, 2.5)
    ectopic = [(at_s, width_s, size * height) for at_s, width_s, height in qrs_and_t(rng, True, rr_s)]
    p_wave = [(-rng.uniform(0.12, 0.24) * min(1, 1.2 * rr_s**0.5), rng.uniform(0.016, 0.03), rng.uniform(0, 0.25))]
    ectopic_share = rng.choice([0, 0, 0.03, 0.2, 1])
    pause_s = rng.uniform(5, seconds) + np.array([0, rng.uniform(2, 14) * (rng.random() < 0.4)])
    blocked = rng.random() < 0.4  # P waves go on through the pause
    time_s = np.arange(round(seconds * fs)) / fs
    ecg, beats, early, previous = np.zeros(len(time_s)), [], False, 0.0
    for sinus_s in _sinus_times(rng, seconds, rr_s, fibrillating):
        early = not early and rng.random() < ectopic_share and sinus_s - previous > 0.45
        beat_s = sinus_s - early * rng.uniform(0.2, 0.4) * (sinus_s - previous)
        waves = ectopic if early else normal + p_wave * (not fibrillating)
        if pause_s[0] < beat_s < pause_s[1]:
            waves = p_wave * blocked
        else:
            beats.append(beat_s)
        near = slice(max(round((beat_s - 0.4) * fs), 0), round((beat_s + 0.8) * fs))
        add_beat(ecg[near], time_s[near] - beat_s, waves, 1 + 0.06 * rng.standard_normal())
        previous = sinus_s
    if fibrillating:
        phase = 2 * np.pi * np.cumsum(rng.uniform(4, 8) + 3 * rng.standard_normal(len(ecg))) / fs
        ecg += rng.uniform(0.01, 0.13) * (np.sin(phase) + 0.4 * np.sin(2 * phase) + 0.2 * np.sin(3 * phase))
    return ecg, np.array(beats)


def spread(rng: Generator, low: float, high: float) -> float:
    """Draw evenly on a logarithmic scale."""
    return float(low * (high / low) ** rng.random())


def sign(rng: Generator) -> int:
    return 1 if rng.random() < 0.5 else -1
