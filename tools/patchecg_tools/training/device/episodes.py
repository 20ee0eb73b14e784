"""Stretches of ECG with known beats, varied in lead, speed, size and noise so that the fit cannot lean on any."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import signal

from patchecg_tools.physionet import NOISES, read_labelled, read_noise
from patchecg_tools.training.internals import Signal, runs
from patchecg_tools.training.synthetic import heart, spread

SECONDS = 80
_SOURCE_HZ = 360


class Episode(NamedTuple):
    ecg: Signal  # mV; NaN where there is no signal
    fs: int
    beats_s: Signal
    unlabelled_s: Signal  # (start, stop) rows: ventricular flutter


class LabelledLeads(NamedTuple):
    leads: Signal  # one a row, at _SOURCE_HZ
    beats_s: Signal
    unlabelled_s: Signal


def _load(path: Path) -> LabelledLeads:
    record = read_labelled(path, _SOURCE_HZ)
    return LabelledLeads(record.leads, record.beats / _SOURCE_HZ, runs(~record.scored) / _SOURCE_HZ)


def _excerpt(rng: Generator, source: LabelledLeads, mix: Sequence[float], speed: float, fs: int) -> Episode:
    """A random stretch of a mix of the leads, played ``speed`` times as fast."""
    down = round(_SOURCE_HZ * speed / fs * 24)
    length = -(-SECONDS * fs * down // 24)
    start = int(rng.integers(source.leads.shape[1] - length))
    ecg = signal.resample_poly(np.asarray(mix) @ source.leads[:, start : start + length], 24, down, padtype="line")
    beats_s, unlabelled_s = ((at * _SOURCE_HZ - start) * 24 / down / fs for at in (source.beats_s, source.unlabelled_s))
    return Episode(ecg[: SECONDS * fs], fs, beats_s[(beats_s >= 0) & (beats_s < SECONDS)], unlabelled_s)


def _real(rng: Generator, records: Sequence[LabelledLeads], fs: int) -> Episode:
    angle = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)], p=[0.55, 0.15, 0.3])
    speed = spread(rng, 0.75, 1.3) if rng.random() < 0.9 else rng.uniform(1.3, 1.7)
    episode = _excerpt(rng, records[int(rng.integers(len(records)))], [np.cos(angle), np.sin(angle)], speed, fs)
    beats_s = episode.beats_s
    if rng.random() < 0.15 and len(beats_s) > 20:  # take out some QRS complexes and T waves, as a block does
        first = int(rng.integers(3, len(beats_s) - 12))
        last = first + int(rng.choice([1, 1, 2, 4, 10]))
        for k in range(first, last):
            a, b = (
                round((beats_s[k] - 0.09 / speed) * fs),
                round((beats_s[k] + 0.65 * (beats_s[k + 1] - beats_s[k])) * fs),
            )
            episode.ecg[a:b] = np.linspace(episode.ecg[a], episode.ecg[b], b - a)
        return episode._replace(beats_s=np.delete(beats_s, range(first, last)))
    return episode


def _noise(rng: Generator, noises: dict[str, LabelledLeads], fs: int) -> Signal:
    """Noise of unit power within each second, steady or in bursts."""
    kind = rng.choice(["em", "ma", "white", "pops"], p=[0.64, 0.2, 0.11, 0.05])
    if kind == "white":
        noise = signal.lfilter([1], [1, -rng.choice([0, 0, 0.6, 0.9])], rng.standard_normal(SECONDS * fs))
    elif kind == "pops":  # an electrode's potential jumps, and settles
        jumps = rng.standard_normal(SECONDS * fs) * (rng.random(SECONDS * fs) < 0.3 / fs)
        noise = signal.lfilter([1], [1, -np.exp(-1 / (fs * spread(rng, 0.2, 3)))], jumps)
    else:
        angle = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)])
        noise = _excerpt(rng, noises[kind], [np.cos(angle), np.sin(angle)], spread(rng, 0.8, 1.3), fs).ecg
    noise = (noise - noise.mean()) / np.sqrt(noise.reshape(-1, fs).var(axis=1).mean() + 1e-12)
    if rng.random() < 0.3:
        noise *= np.interp(np.arange(len(noise)), np.linspace(0, len(noise), 30), rng.random(30) < 0.4)
    return noise


def _disturb(rng: Generator, episode: Episode, noises: dict[str, LabelledLeads], noisy_share: float) -> Episode:
    ecg, fs, at = episode.ecg, episode.fs, np.round(episode.beats_s * episode.fs).astype(int)
    heights = [np.ptp(ecg[max(k - fs // 20, 0) : k + fs // 20]) for k in at]
    ecg = (ecg - np.median(ecg)) / (np.median(heights) if heights else 1)
    size_mv = spread(rng, 0.18, 5)
    if rng.random() < 0.2:
        change = spread(rng, 2, 6) ** (1 if size_mv < 1 else -1)
        ecg = ecg * np.where(np.arange(len(ecg)) > rng.uniform(10, SECONDS - 10) * fs, change, 1)
        quietest = min(change, 1)
    else:
        quietest = 1
    if rng.random() < noisy_share:
        ecg = ecg + _noise(rng, noises, fs) * quietest / np.sqrt(8) / 10 ** (rng.triangular(0, 6, 22) / 20)
    ecg = ecg * size_mv + spread(rng, 0.001, 0.012) * rng.standard_normal(len(ecg))
    if rng.random() < 0.2:
        ecg += rng.uniform(0, 1) * _excerpt(rng, noises["bw"], [1, 0], 1, fs).ecg
    if rng.random() < (0.15 if heights else 0.5):
        hum_hz = rng.choice([50, 60]) + rng.uniform(-0.4, 0.4)
        ecg += spread(rng, 0.03, 5) * np.sin(2 * np.pi * hum_hz * np.arange(len(ecg)) / fs)
    if rng.random() < 0.12:  # the AD8232's pass band
        ecg = signal.sosfilt(signal.butter(2, [0.5, 40], "band", fs=fs, output="sos"), ecg - ecg[0])
    if rng.random() < (0.2 if heights else 0.8):
        for start_s in rng.uniform(0, SECONDS, 6):
            ecg[round(start_s * fs) : round((start_s + spread(rng, 0.02, 4)) * fs)] = np.nan
    return episode._replace(ecg=ecg, beats_s=episode.beats_s[~np.isnan(ecg[np.minimum(at, len(ecg) - 1)])])


def episodes(paths: Sequence[Path], folder: Path, count: int) -> Iterator[Episode]:
    """Yield the first lead of each record in ``paths`` as it is, then ``count`` varied episodes."""
    records, none = [_load(path) for path in paths], np.empty((0, 2))
    noises = {kind: LabelledLeads(read_noise(folder, kind, _SOURCE_HZ), np.empty(0), none) for kind in NOISES}
    for record in records:
        ecg = signal.resample_poly(record.leads[0], 250, _SOURCE_HZ, padtype="line")
        yield Episode(ecg, 250, record.beats_s, record.unlabelled_s)
    for number in range(count):
        rng = np.random.default_rng(number)
        fs = int(rng.choice([125, 200, 250, 360, 500], p=[0.2, 0.1, 0.55, 0.1, 0.05]))
        kind = rng.random()
        if kind < 0.72:
            yield _disturb(rng, _real(rng, records, fs), noises, 0.7)
        elif kind < 0.94:
            ecg, beats_s = heart(rng, SECONDS, fs)
            yield _disturb(rng, Episode(ecg, fs, beats_s, none), noises, 0.35)
        else:
            yield _disturb(rng, Episode(np.zeros(SECONDS * fs), fs, np.empty(0), none), noises, 0.6)
