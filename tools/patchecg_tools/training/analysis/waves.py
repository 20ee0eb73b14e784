"""Training the network that finds the boundaries of waves."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator

from patchecg_tools.console import counted
from patchecg_tools.physionet import NOISES, SAME_BEAT_S, read_noise, read_waves, record_paths, resample, strip_labels
from patchecg_tools.training.analysis.beats import cleaned
from patchecg_tools.training.analysis.descent import descend
from patchecg_tools.training.host.examples import Material, recorded_noise
from patchecg_tools.training.host.hearts import FS
from patchecg_tools.training.internals import Layers, Signal, Tensor, bridge, delineation, nearest
from patchecg_tools.training.synthetic import sign, spread

_SCATTER_S = np.array([0.005, 0.005, 0.003, 0.003, 0.006, 0.008])  # how far a label may be off, for each point
_BATCH = (72, 40, 16)  # beats from resting ECGs, Holters and strips


class Beats(NamedTuple):
    inputs: Tensor
    points_s: Signal  # from the R peak; NaN if unknown
    absent: Signal  # 1, 0, or NaN if unknown


class Trace(NamedTuple):
    leads: Signal  # the labelled one, and another
    fs: float
    points_s: Signal  # as ``read_waves`` gives them


def make_examples(rng: Generator, folder: Path, variants: int, used: Callable[[Path], bool]) -> list[Beats]:
    """Return the beats of resting ECGs, of Holters, and of strips that say only whether there are P waves."""
    noises = Material([], {kind: read_noise(folder, kind, FS) for kind in NOISES})
    resting = [trace for path in record_paths(folder / "ludb") if used(path) for trace in _resting(path)]
    holters = [trace for path in record_paths(folder / "qtdb") if used(path) for trace in _holter(path)]
    groups = [
        [_varied(rng, trace, noises) for trace in counted("Cleaning labelled waves", traces)]
        for traces in (variants * resting, 3 * variants * holters)
    ]
    strips = [(path, label) for path, label in strip_labels(folder / "cinc2017").items() if used(path)]
    groups.append([_strip(*each) for label in "AN" for each in [pair for pair in strips if pair[1] == label][:220]])
    return [Beats(*map(np.concatenate, zip(*filter(None, group), strict=True))) for group in groups]


def _resting(path: Path) -> Iterator[Trace]:
    import wfdb

    record = wfdb.rdrecord(str(path))
    for index, name in enumerate(record.sig_name):
        if len(points_s := read_waves(path, name)):
            # The limb leads I and II are most like a patch's, so they count twice.
            yield from [Trace(record.p_signal.T[[index, index - 1]], record.fs, points_s)] * (2 if index < 2 else 1)


def _holter(path: Path) -> Iterator[Trace]:
    import wfdb

    record, points_s = wfdb.rdrecord(str(path)), read_waves(path, "q1c")
    start_s = np.floor(points_s[0, 2]) - 5
    leads = record.p_signal.T[:, round(start_s * record.fs) : round((start_s + 50) * record.fs)]
    for order in (leads, leads[::-1]):
        yield Trace(order, record.fs, points_s[points_s[:, 2] < start_s + 48] - start_s)


def _varied(rng: Generator, trace: Trace, noises: Material) -> Beats | None:
    """Change the sizes and lengths of the waves, the ST level, the noise and the rate, and then clean the result."""
    ecg = bridge(trace.leads[0] + 0.2 * rng.standard_normal() * (rng.random() < 0.4) * trace.leads[1])
    ecg = _resized(rng, ecg - np.median(ecg), trace.fs, trace.points_s)
    ecg, points_s = _warped(rng, ecg, trace.fs, trace.points_s)
    height = np.subtract(*np.quantile(ecg, [0.995, 0.005]))
    for kind, chance, most in (("em", 0.1, 0.08), ("ma", 0.3, 0.06), ("bw", 0.3, 0.3)):
        if rng.random() < chance:
            noise = resample(recorded_noise(rng, noises, kind, FS * round(len(ecg) / trace.fs + 1)), FS, trace.fs)
            ecg = ecg + height * spread(rng, 0.01, most) * noise[: len(ecg)]
    fs = rng.choice([125, 250, 250, trace.fs, trace.fs, trace.fs])
    beats_s, inputs = _inputs(resample(ecg / height, trace.fs, fs), fs)
    index = nearest(beats_s, points_s[:, 2] + 0.04, SAME_BEAT_S)
    if not (index >= 0).any():
        return None
    points_s = (points_s[index] - beats_s[:, None])[index >= 0]
    absent = np.where(np.isnan(points_s), np.nan, 0)
    absent[1:, :2] = np.isnan(points_s[1:, 1:2])  # the labels may start after the first beat's P wave
    return Beats(inputs[index >= 0], points_s, absent)


def _resized(rng: Generator, ecg: Signal, fs: float, points_s: Signal) -> Signal:
    time_s = np.arange(len(ecg)) / fs
    p_gain, t_gain = (spread(rng, 0.6, 1.7) * (-1 if rng.random() < 0.08 else 1) for _ in range(2))
    shift = sign(rng) * spread(rng, 0.03, 0.25) * np.ptp(ecg) * (rng.random() < 0.3)
    rise_s = rng.uniform(-0.05, -0.01) + np.array([0, rng.uniform(0.02, 0.05)])
    if np.isnan(points_s[1:-1, 5]).any() or rng.random() < 0.3:
        return ecg
    for p_onset_s, p_peak_s, _, offset_s, t_peak_s, t_offset_s in points_s:
        for first_s, last_s, gain in ((p_onset_s, 2 * p_peak_s - p_onset_s, p_gain), (offset_s, t_offset_s, t_gain)):
            if len(wave := ecg[(inside := (time_s >= first_s) & (time_s <= last_s))]):
                ecg[inside] += (gain - 1) * (wave - np.linspace(wave[0], wave[-1], len(wave)))
        if np.isfinite(offset_s + t_peak_s + t_offset_s):
            ecg += np.interp(time_s, [*(offset_s + rise_s), t_peak_s - 0.03, t_offset_s - 0.03], [0, shift, shift, 0])
    return ecg


def _warped(rng: Generator, ecg: Signal, fs: float, points_s: Signal) -> tuple[Signal, Signal]:
    """Give the PR interval, the QRS complex, the ST-T wave and the rest between beats each a speed of its own."""
    knots_s = points_s[:, [0, 2, 3, 5]].ravel()
    factors = np.tile(
        [spread(rng, *ends) for ends in ((0.8, 1.3), (0.85, 1.25), (0.78, 1.25), (0.4, 1.5))], len(points_s)
    )
    known = np.flatnonzero(np.isfinite(knots_s))
    known = known[np.argsort(knots_s[known])]
    old_s = np.concatenate([[0], knots_s[known], [len(ecg) / fs]])
    new_s = np.append(0, np.cumsum(np.diff(old_s) * np.concatenate([[1], factors[known[:-1]], [1]])))
    at = np.interp(np.arange(0, new_s[-1], 1 / fs), new_s, old_s) * fs
    return np.interp(at, np.arange(len(ecg)), ecg), np.interp(points_s, old_s, new_s)


def _strip(path: Path, label: str) -> Beats:
    import wfdb

    record = wfdb.rdrecord(str(path))
    inputs = _inputs(record.p_signal[:, 0], record.fs)[1]
    unknown = np.full((len(inputs), len(delineation.POINTS)), np.nan)
    return Beats(inputs, unknown, np.where(np.arange(unknown.shape[1]) < 2, label == "A", unknown))


def _inputs(ecg: Signal, fs: float) -> tuple[Signal, Tensor]:
    found = cleaned(ecg, fs)
    inputs = delineation.network_inputs(np.nan_to_num(found.ecg), fs, found.beat_times_s)
    return found.beat_times_s, inputs.clip(-100, 100).astype(np.float16)


def train_waves(rng: Generator, groups: list[Beats], steps: int) -> Layers:
    times_s, scatter_s = torch.tensor(delineation.TIMES_S).float(), torch.tensor(_SCATTER_S).float()[:, None]

    def loss(layers: Layers) -> Tensor:
        picks = [rng.integers(len(group.inputs), size=count) for group, count in zip(groups, _BATCH, strict=True)]
        inputs, points_s, absent = (
            torch.from_numpy(np.concatenate([rows[pick] for rows, pick in zip(field, picks, strict=True)])).float()
            for field in zip(*groups, strict=True)
        )
        gains = torch.randn(len(inputs), 1, 1).sign() * (0.25 * torch.randn(len(inputs), 1, 1)).exp()
        places, odds = delineation.network(layers, inputs * gains)
        wanted = (-0.5 * ((times_s - points_s[..., None]) / scatter_s).square().clamp(max=60)).softmax(-1).nan_to_num()
        located = -(wanted * places.float().contiguous().log_softmax(-1)).sum()
        seen = torch.nn.functional.binary_cross_entropy_with_logits(
            odds.float(), absent.nan_to_num(), absent.isfinite().float(), reduction="sum"
        )
        return (located + seen) / len(inputs)

    return descend("wave", loss, steps, 0.15, int(rng.integers(2**31)))
