"""Examples for training: a heart, or none, with the noise and the faults of real electrodes."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage, signal

from patchecg_tools.physionet import Labelled
from patchecg_tools.training.host.hearts import FS, Heart, any_lead, atria, bumps, repeated_beat, reshape, varied_heart
from patchecg_tools.training.internals import Signal
from patchecg_tools.training.synthetic import sign, spread

_SECONDS = (2, 4, 6, 10, 10, 10, 10, 20, 20, 30, 40, 60)
_LEAST_CONTRAST = 4.0  # below this nobody could label the beats, and the networks would learn to guess


class Material(NamedTuple):
    """Records and noise at ``FS``."""

    records: list[Labelled]
    noises: dict[str, Signal]


def example(rng: Generator, material: Material) -> Heart:
    size = FS * _SECONDS[rng.integers(len(_SECONDS))]
    if rng.random() < 0.06:  # a quiet, even rhythm, which must not be taken for P waves alone
        heart = repeated_beat(rng, material.records, size, 0.7)
        return heart._replace(ecg=heart.ecg + spread(rng, 0.0005, 0.03) * rng.standard_normal(size))
    if rng.random() < 0.17:
        ecg, beats, scored = _no_heart(rng, material, size), np.empty(0), np.ones(size, bool)
    else:
        ecg, beats, scored = varied_heart(rng, material.records, size)
    if rng.random() < 0.25:  # breathing
        ecg = ecg * (1 + 0.45 * rng.random() * np.sin(spread(rng, 1, 5) * np.arange(size) / FS + 7 * rng.random()))
    noise = _steady_noise(rng, material, size)
    if len(beats):
        noise *= min(_contrast(ecg, beats, noise) / _LEAST_CONTRAST, 1)
    noise += transients(rng, material, size)
    if rng.random() < 0.12:  # the signal's size changes, with or without the noise's
        gain = spread(rng, 1 / 8, 8) ** _stretch(rng, size, 2, 40)
        ecg, noise = ecg * gain, noise * (gain if rng.random() < 0.5 else gain.min())
    ecg = front_end(rng, ecg + noise)
    if rng.random() < (0.07 if len(beats) else 0.15):  # a coarse converter
        step = spread(rng, 0.01, 0.12) if len(beats) else spread(rng, 0.5, 4) * ecg.std() + 1e-9
        ecg = np.round(ecg / step + rng.random()) * step
    heart = Heart(ecg, beats, scored)
    return _interrupt(rng, heart) if rng.random() < 0.14 else heart


def _interrupt(rng: Generator, heart: Heart) -> Heart:
    """Replace a stretch by the line that bridges a gap, or by what a loose electrode gives: a rail, or jumps."""
    ecg, beats, scored = heart
    first = int(rng.integers(len(ecg) - 1))
    last = min(first + round(spread(rng, 0.1, 15) * FS), len(ecg) - 1)
    choice, rails, low_hz = rng.random(), (-spread(rng, 1, 8), spread(rng, 1, 8)), spread(rng, 0.3, 8)
    if choice < 0.45:
        ecg[first:last] = np.linspace(ecg[first], ecg[last], last - first)
    elif choice < 0.55:
        ecg[first:last] = rails[0]
    else:
        jumps = spread(rng, 2, 40) * (_coloured(rng, len(ecg), low_hz, low_hz * spread(rng, 1.5, 8)) + rng.normal())
        ecg[first:last] = jumps[first:last].clip(*rails)
    return Heart(ecg, beats[(beats < first) | (beats > last)], scored)


def _contrast(ecg: Signal, beats: Signal, noise: Signal) -> float:
    """Return the usual QRS complex's height over the noise's deviation, in a high or a low band: the better."""
    fine, middle, coarse = (ndimage.uniform_filter1d([ecg, noise], width) for width in (5, 15, 41))
    near = beats.astype(int)[:, None] + np.arange(-15, 16)
    return max(
        np.median(np.abs(band[0].take(near, mode="clip")).max(axis=1)) / band[1].std()
        for band in (fine - middle, middle - coarse)
    )


def _stretch(rng: Generator, size: int, least_s: float, most_s: float) -> Signal:
    """Return 1 in a random stretch and 0 elsewhere, with short ramps."""
    half, ramp = FS * spread(rng, least_s, most_s) / 2, FS * spread(rng, 0.03, 1)
    return np.clip((half - np.abs(np.arange(size) - rng.uniform(0, size))) / ramp + 0.5, 0, 1)


def recorded_noise(rng: Generator, material: Material, kind: str, size: int) -> Signal:
    """Return recorded noise, from some direction and at another speed, with a deviation of 1 within each second."""
    source, at = material.noises[kind], np.arange(size) * spread(rng, 0.65, 1.6)
    length = int(at[-1]) + 2
    part = any_lead(rng, source[:, rng.integers(source.shape[1] - length) :][:, :length])
    part = np.interp(at, np.arange(length), part)[:: sign(rng)]
    if rng.random() < 0.3:
        part = reshape(rng, part)
    return sign(rng) * (part - part.mean()) / (np.sqrt(part.reshape(-1, FS).var(axis=1).mean()) + 1e-9)


def _coloured(rng: Generator, size: int, low_hz: float, high_hz: float) -> Signal:
    """Return noise of unit deviation in a band. It is Gaussian, or spiky."""
    hz = fft.rfftfreq(size, 1 / FS)
    shape = (hz / low_hz) ** 2 / np.hypot(1, (hz / low_hz) ** 2) / np.hypot(1, (hz / high_hz) ** rng.integers(1, 5))
    white = rng.standard_normal(size)
    noise = fft.irfft(fft.rfft(white ** rng.choice([1, 1, 1, 3, 5])) * shape, size)
    return noise / noise.std()


def _thumps(rng: Generator, size: int, least_width: float) -> Signal:
    """Return the repeated, smooth waves of footfalls or chest compressions, about 1 high."""
    period = FS * rng.uniform(0.3, 0.7)
    at = np.cumsum(period * (1 + 0.04 * rng.standard_normal(int(size / period) + 2))) - period
    heights = 1 + 0.3 * rng.random() * rng.standard_normal(len(at))
    waves = [bumps(size, at + 60 * rng.random(), spread(rng, least_width, 28), sign(rng) * heights) for _ in range(2)]
    return waves[0] + waves[1]


def _steady_noise(rng: Generator, material: Material, size: int) -> Signal:
    total = spread(rng, 0.0005, 0.03) * rng.standard_normal(size)
    for kind, chance, least, most in (("em", 0.45, 0.05, 0.42), ("ma", 0.25, 0.03, 0.35), ("bw", 0.25, 0.03, 0.6)):
        if rng.random() < chance:
            total += spread(rng, least, most) * recorded_noise(rng, material, kind, size)
    if rng.random() < 0.25:
        low_hz = spread(rng, 0.5, 30)
        total += spread(rng, 0.03, 0.22) * _coloured(rng, size, low_hz, low_hz * spread(rng, 1.5, 30))
    if rng.random() < 0.07:
        total += spread(rng, 0.1, 0.9) * _thumps(rng, size, 7)
    if rng.random() < 0.08:  # the filter stops hum, but not the click where it begins or ends
        hum = np.sin(2 * np.pi * (rng.choice([50, 60]) * np.arange(size) / FS + rng.random()))
        total += spread(rng, 0.1, 6) * hum * (_stretch(rng, size, 1, 20) if rng.random() < 0.3 else 1)
    return total


def transients(rng: Generator, material: Material, size: int) -> Signal:
    total, count = np.zeros(size), 1 + rng.poisson(size / FS / 10)
    if rng.random() < 0.3:  # bursts of noise
        for _ in range(min(count, 3)):
            kind, low_hz = rng.choice(["em", "em", "ma", ""]), spread(rng, 0.5, 25)
            burst = (
                recorded_noise(rng, material, kind, size) if kind else 0.7 * _coloured(rng, size, low_hz, 4 * low_hz)
            )
            total += spread(rng, 0.1, 0.9) * burst * _stretch(rng, size, 0.3, 10)
    if rng.random() < 0.12:  # an electrode pops: a step that decays
        pops = bumps(size, rng.uniform(0, size, count), width := spread(rng, 0.5, 8), rng.standard_normal(count))
        pops *= spread(rng, 0.3, 10) / width / 2.5
        total += signal.lfilter([1], [1, -np.exp(-1 / (spread(rng, 0.05, 5) * FS))], pops)
    if rng.random() < 0.06:
        total += spread(rng, 0.5, 6) * bumps(size, rng.uniform(0, size, count), 0.6, rng.standard_normal(count))
    return total


def _no_heart(rng: Generator, material: Material, size: int) -> Signal:
    """Return what has no QRS complex: nothing, motion, atria alone, a tone, a test wave, fibrillation or noise."""
    choice = rng.random()
    if choice < 0.2:
        return np.zeros(size)
    if choice < 0.26:
        return spread(rng, 0.3, 3) * _thumps(rng, size, 13)
    if choice < 0.7:
        return spread(rng, 0.1, 1) * recorded_noise(rng, material, "em", size)
    if choice < 0.75:
        return spread(rng, 0.05, 0.3) * atria(rng, size, least_width=4.5) + 0.005 * rng.standard_normal(size)
    if choice < 0.82:
        wave = np.sin(2 * np.pi * spread(rng, 0.1, 45) * np.arange(size) / FS)
        return spread(rng, 0.1, 10) * (np.sign(wave) if choice < 0.77 else wave)
    low_hz = spread(rng, 0.5, 20) if choice < 0.92 else rng.uniform(3.5, 6)
    return spread(rng, 0.1, 2) * _coloured(rng, size, low_hz, low_hz * (spread(rng, 1.5, 30) if choice < 0.92 else 1.5))


def front_end(rng: Generator, ecg: Signal) -> Signal:
    """Pass the signal through a narrow analogue band or a rail, as cheap recorders do."""
    for low_hz, high_hz, is_high_pass in ((0.5, 8, True), (14, 40, False)):
        if rng.random() < 0.13:
            pole = np.exp(-2 * np.pi * spread(rng, low_hz, high_hz) / FS)
            for _ in range(rng.integers(1, 3)):
                ecg = signal.lfilter([1, -1] if is_high_pass else [1 - pole], [1, -pole], ecg - ecg[0])
    if rng.random() < 0.04:
        ecg = np.clip(ecg, *np.quantile(ecg, [rng.uniform(0, 0.02), rng.uniform(0.98, 1)]))
    return ecg
