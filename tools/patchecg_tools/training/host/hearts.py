"""Clean examples: a real or synthetic heart, changed at random into one that the records lack."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage

from patchecg_tools.physionet import Labelled
from patchecg_tools.training import synthetic
from patchecg_tools.training.internals import Indices, Mask, Signal, add_beat
from patchecg_tools.training.synthetic import sign, spread

FS = 250
_QRS_HALF = 18  # samples
_LEAD_IN = 32
_FASTEST_BPM = 330


class Heart(NamedTuple):
    ecg: Signal  # with QRS complexes about 1 high
    beats: Signal  # in samples, rising
    scored: Mask  # for each sample


def varied_heart(rng: Generator, records: Sequence[Labelled], size: int) -> Heart:
    if rng.random() < 0.05:  # as fast as an infant's tachycardia
        return _any_heart(rng, records, size, rng.uniform(170, _FASTEST_BPM))
    heart = _any_heart(rng, records, size)
    for chance, change in ((0.12, _lower_qrs), (0.12, _add_t_waves), (0.08, _pace), (0.22, _block), (0.2, _add_atria)):
        if rng.random() < chance and len(heart.beats) > 3:
            heart = change(rng, heart)
    for chance in (0.35, 0.1):
        if rng.random() < chance and len(heart.beats) > 3:
            heart = _graft(rng, heart, sign(rng) * spread(rng, 0.4, 4) * _odd_beat(rng, records))
    if rng.random() < 0.15 and len(heart.beats) > 3 and len((other := _any_heart(rng, records, size)).beats) > 3:
        heart = _splice(rng, heart, other)
    return heart


def bumps(size: int, centres: Signal, width: float, heights: Signal | float) -> Signal:
    """Return the sum of a Gaussian at each centre. All lengths are in samples."""
    reach = int(4 * width) + 2
    index = np.round(centres).astype(int)[:, None] + np.arange(-reach, reach + 1)
    values = np.exp(-0.5 * ((index - centres[:, None]) / width) ** 2) * np.reshape(heights, (-1, 1))
    inside = (index >= 0) & (index < size)
    return np.bincount(index[inside], values[inside], size).astype(float)


def any_lead(rng: Generator, leads: Signal) -> Signal:
    """Return the first of two leads, the second, or one from a direction between them."""
    angle = (0, np.pi / 2, rng.uniform(0, np.pi))[rng.integers(3) if len(leads) > 1 else 0]
    return np.array([np.cos(angle), np.sin(angle)])[: len(leads)] @ leads


def _any_heart(rng: Generator, records: Sequence[Labelled], size: int, bpm: float | None = None) -> Heart:
    choice = rng.random()
    if choice < 0.62 or bpm:
        ecg, beats, scored = _real(rng, records[int(rng.integers(len(records)))], size, bpm)
    elif choice < 0.8:
        ecg, beats, scored = repeated_beat(rng, records, size, 0.3)
    else:
        fs = round(FS / spread(rng, 0.85, 1.3))  # which changes the speed
        ecg, beats_s = synthetic.heart(rng, size / fs + 6, fs)
        ecg, beats, scored = ecg[3 * fs :][:size], (beats_s - 3) * fs, np.ones(size, bool)
    beats = beats[(beats > -_QRS_HALF) & (beats < size + _QRS_HALF)]
    if rng.random() < 0.45:
        ecg = reshape(rng, ecg)
    complexes = ecg.take(beats.astype(int)[:, None] + np.arange(-15, 16), mode="clip")
    height = np.median(np.ptp(complexes, axis=1)) if len(beats) else 1.0
    return Heart(sign(rng) * (ecg - np.median(ecg)) / (height + 1e-3), beats, scored)


def _real(rng: Generator, record: Labelled, size: int, bpm: float | None) -> Heart:
    """Take a stretch of a record from some direction, at another speed and perhaps in another rhythm."""
    length = min(6 * size, record.leads.shape[1] - 1)
    odd = record.beats[record.labels != record.labels[len(record.labels) // 2]]
    last = record.leads.shape[1] - length
    start = rng.choice(odd) - rng.integers(size) if len(odd) > 20 and rng.random() < 0.25 else rng.integers(last)
    start = min(max(start, 0), last)
    beats = record.beats[(record.beats >= start) & (record.beats < start + length)] - start
    old, new = _warp(rng, beats, length, bpm)
    at = np.interp(np.arange(size), new, old)
    lead = any_lead(rng, record.leads[:, start : start + int(at[-1]) + 1])
    if bpm:
        lead = ndimage.uniform_filter1d(lead, 3)
    ecg = np.interp(at, np.arange(len(lead)), lead)
    return Heart(ecg, np.interp(beats, old, new), record.scored[start + at.astype(int)])


def _warp(rng: Generator, beats: Signal, length: int, bpm: float | None) -> tuple[Signal, Signal]:
    """Return matching old and new times that change the speed, the intervals and the width of the QRS complexes."""
    old = np.sort(np.concatenate([[0, length], beats - _QRS_HALF, beats + _QRS_HALF]).clip(0, length))
    steps = np.diff(old).astype(float)
    if rng.random() < 0.4:
        between = steps[::2]
        factors = spread(rng, 0.35, 1.8) * np.exp(rng.choice([0, 0, 0.3]) * rng.standard_normal(len(between)))
        steps[::2] = np.maximum(between * np.maximum(factors, 0.33), np.minimum(between, 0.16 * FS))
    if rng.random() < 0.2:
        steps[1::2] *= spread(rng, 0.7, 1.6)
    stretch = spread(rng, 0.7, 1.35)
    if bpm and len(beats):
        stretch = max(60 * FS / bpm * len(beats) / steps.sum(), 0.19)
    return old, np.append(0, np.cumsum(steps)) * stretch


def _odd_beat(rng: Generator, records: Sequence[Labelled], synthetic_share: float = 0.25) -> Signal:
    """Return one beat, most often a ventricular or paced one, about 1 high and ``_LEAD_IN`` samples in."""
    if rng.random() < synthetic_share:
        time_s = np.arange(-_LEAD_IN, 140) / FS
        *qrs, t_wave = synthetic.qrs_and_t(rng, rng.random() < 0.65, rng.uniform(0.4, 1.2))
        add_beat(shape := np.zeros(len(time_s)), time_s, qrs, 1)
        add_beat(shape, time_s, [t_wave], rng.choice([1, 1, -1]))
        return shape - np.linspace(shape[0], shape[-1], len(shape))
    record = records[int(rng.integers(len(records)))]
    inner = np.arange(1, len(record.beats) - 2)
    odd = inner[np.isin(record.labels[inner], ["V", "E", "F", "/", "L"])]
    index = rng.choice(odd if len(odd) else inner)
    beat, speed = record.beats[index], spread(rng, 0.65, 1.25)
    after = int(np.clip(0.8 * (record.beats[index + 1] - beat), 50, 135))
    lead = any_lead(rng, record.leads.take(beat + np.arange(-45, after), axis=1, mode="clip"))
    shape = np.interp(45 + np.arange(-_LEAD_IN, after / speed) * speed, np.arange(len(lead)), lead)
    shape -= np.linspace(shape[0], shape[-1], len(shape))
    return shape / (np.ptp(shape[: 2 * _LEAD_IN]) + 1e-3)


def _lay(size: int, beats: Signal, shape: Signal, heights: Signal) -> Signal:
    index = beats.astype(int)[:, None] + np.arange(len(shape)) - _LEAD_IN
    inside = (index >= 0) & (index < size)
    return np.bincount(index[inside], np.outer(heights, shape)[inside], size).astype(float)


def repeated_beat(rng: Generator, records: Sequence[Labelled], size: int, synthetic_share: float) -> Heart:
    """Repeat one beat, as in an escape rhythm, pacing or a ventricular tachycardia."""
    shape, interval = _odd_beat(rng, records, synthetic_share), FS * spread(rng, 0.3, 2.2)
    count = int(size / interval) + 4
    steps = interval * np.exp(rng.choice([0.003, 0.02, 0.05, 0.2]) * rng.standard_normal(count))
    beats = np.round(np.cumsum(np.maximum(steps, 0.27 * FS)) - interval * rng.uniform(1, 2))
    ecg = _lay(size, beats, shape, 1 + spread(rng, 0.001, 0.12) * rng.standard_normal(count))
    if rng.random() < 0.35:
        ecg += sign(rng) * spread(rng, 0.03, 0.25) * atria(rng, size)
    return Heart(ecg, beats, np.ones(size, bool))


def reshape(rng: Generator, ecg: Signal) -> Signal:
    """Give every wave another shape, by turning its phase, or by an echo that notches and widens it."""
    hz = (np.arange(len(ecg)) + 0.5) * (FS / 2 / len(ecg))
    delay_s, echo = rng.uniform(0.012, 0.06), rng.uniform(-0.9, 0.9) * (rng.random() < 0.5)
    turn = rng.uniform(-np.pi, np.pi) * hz / (hz + spread(rng, 2, 12)) + 2 * np.pi * hz * delay_s * abs(echo) / 2
    gain = np.exp(1j * turn) * (1 + echo * np.exp(-2j * np.pi * hz * delay_s)) * (1 + hz / 8) ** rng.uniform(-0.8, 0.5)
    return fft.irfft(fft.rfft(np.append(ecg, ecg[::-1]))[:-1] * gain, 2 * len(ecg))[: len(ecg)]


def _lower_qrs(rng: Generator, heart: Heart) -> Heart:
    """Shrink the QRS complexes beside the P and T waves, as in a lead at right angles to them."""
    kept = spread(rng, 0.25, 0.8)
    inside = np.minimum(1.6 * bumps(len(heart.ecg), heart.beats + 2, 11, 1.0), 1)
    sharp = heart.ecg - _without(heart.ecg, inside > 0.2)
    return heart._replace(ecg=(heart.ecg - (1 - kept) * inside * sharp) / kept)


def _without(ecg: Signal, gone: Mask) -> Signal:
    """Draw a line across each run of samples that is ``gone``."""
    return ecg if gone.all() else np.interp(np.arange(len(ecg)), np.flatnonzero(~gone), ecg[~gone])


def _add_t_waves(rng: Generator, heart: Heart) -> Heart:
    """Add tall T waves, or move the ST segment."""
    shrink = FS * np.sqrt(np.clip(np.median(np.diff(heart.beats)) / FS, 0.25, 1.3))
    centres, width = heart.beats + rng.uniform(0.2, 0.38) * shrink, rng.uniform(0.03, 0.07) * shrink
    size, height = len(heart.ecg), sign(rng) * spread(rng, 0.3, 2)
    waves = bumps(size, centres, width, 0.8) + bumps(size, centres - width, 1.4 * width, 0.3)
    if rng.random() < 0.3:
        waves = 0.4 * (waves + bumps(size, heart.beats + rng.uniform(22, 35), 12, rng.uniform(-1, 1.5)))
    return heart._replace(ecg=heart.ecg + height * waves)


def _pace(rng: Generator, heart: Heart) -> Heart:
    """Add a pacemaker's spikes in the ventricles, the atria or both."""
    ecg, paced = heart.ecg, heart.beats[rng.random(len(heart.beats)) < rng.choice([0.5, 1, 1])]
    for chance, lead in ((0.7, rng.uniform(8, 24)), (0.5, rng.uniform(42, 70))):
        if rng.random() < chance:
            heights = sign(rng) * spread(rng, 0.3, 4) * (1 + 0.2 * rng.standard_normal(len(paced)))
            ecg = ecg + bumps(len(ecg), paced - lead, rng.uniform(0.5, 0.9), heights)
    return heart._replace(ecg=ecg)


def _block(rng: Generator, heart: Heart) -> Heart:
    """Take beats away, with or without their P waves: here and there, or for a long time."""
    beats, index = heart.beats, np.arange(len(heart.beats))
    if rng.random() < 0.45:
        return _drop(heart, index % rng.integers(2, 12) == 1, rng.random() < 0.7)
    start = rng.uniform(-2 * FS, len(heart.ecg))
    keep_p = rng.random() < 0.45
    heart = _drop(heart, (beats > start) & (beats < start + FS * spread(rng, 1.5, 50)), keep_p)
    if not keep_p and len(heart.beats) and rng.random() < 0.5:
        return heart._replace(ecg=heart.ecg + sign(rng) * spread(rng, 0.05, 0.3) * atria(rng, len(heart.ecg)))
    return heart


def _drop(heart: Heart, which: Mask, keep_p: bool) -> Heart:
    beats, gone = heart.beats, np.zeros(len(heart.ecg), bool)
    for beat, interval in zip(beats[which], np.diff(beats, append=np.inf)[which], strict=True):
        start = beat - (24 if keep_p else min(70, 0.35 * interval) + 10)
        gone[max(int(start), 0) : max(int(beat + np.clip(0.68 * interval, 30, 150)), 0)] = True
    left = beats[~which]
    return Heart(_without(heart.ecg, gone), left[~gone.take(left.astype(int), mode="clip")], heart.scored)


def _add_atria(rng: Generator, heart: Heart) -> Heart:
    conducted = rng.random() < 0.4
    waves = atria(rng, len(heart.ecg), heart.beats - rng.uniform(30, 70) if conducted else None)
    return heart._replace(
        ecg=heart.ecg + sign(rng) * spread(rng, 0.1 if conducted else 0.05, 0.9 if conducted else 0.45) * waves
    )


def atria(rng: Generator, size: int, at: Signal | None = None, least_width: float = 3) -> Signal:
    """Return P waves about 1 high ``at`` these samples; or else ones that go their own way, flutter or fibrillation."""
    if at is None and rng.random() < 0.6:
        at = np.arange(-FS * rng.random(), size, FS * rng.uniform(0.45, 1.2))
        at += np.cumsum(spread(rng, 0.5, 12) * rng.standard_normal(len(at)))
    if at is not None:
        width, heights = rng.uniform(least_width, 8), 1 + rng.uniform(0.02, 0.15) * rng.standard_normal(len(at))
        second = rng.uniform(-1, 0.7) * rng.random()
        return bumps(size, at, width, heights) + second * bumps(size, at + 2 * width, width, heights)
    phase = 2 * np.pi * np.cumsum(rng.uniform(3.8, 8) + rng.choice([0, 8]) * rng.standard_normal(size)) / FS
    return 0.5 * (np.sin(phase) + 0.45 * np.sin(2 * phase) + 0.2 * np.sin(3 * phase))


def _graft(rng: Generator, heart: Heart, shape: Signal) -> Heart:
    """Add ectopic beats of this shape: early, late or interpolated, alone or in bigeminy."""
    intervals, share, between = np.diff(heart.beats), rng.choice([0, 0, 0, 0.1, 0.3, 1]), rng.random() < 0.5
    chosen = (rng.random(len(intervals)) < share) & (np.arange(len(intervals)) % 2 == 0)
    chosen[2 * rng.integers((len(intervals) + 1) // 2)] = True
    chosen &= intervals > 0.45 * FS
    coupling = rng.uniform(0.4, 0.6 if between else 1.05) + rng.uniform(0, 0.08) * rng.standard_normal(chosen.sum())
    base = intervals[chosen] if rng.random() < 0.75 else np.minimum(intervals[chosen], 0.5 * FS)  # on the T wave
    added = np.round(heart.beats[:-1][chosen] + np.maximum(coupling * base, 0.25 * FS))
    interpolated = (heart.beats[1:][chosen] - added > 0.33 * FS) & between
    chosen[chosen] = ~interpolated
    ecg, beats, scored = _drop(heart, np.append(False, chosen), rng.random() < 0.5)
    ecg = ecg + _lay(len(ecg), added, shape, 1 + 0.1 * rng.standard_normal(len(added)))
    return Heart(ecg, np.sort(np.append(beats, added)), scored)


def _splice(rng: Generator, heart: Heart, other: Heart) -> Heart:
    """Change to another heart for a time, as when a tachycardia, a pacemaker or a block takes over."""
    first, count = rng.integers(1, len(heart.beats)), min(round(spread(rng, 2, 60)), len(other.beats) - 2)
    start, stop = _between(other.beats, np.array([1, 1 + count]))
    cut = _between(heart.beats, first)
    part = other.ecg[start:stop] * spread(rng, 0.35, 3)
    part = part - part[0] + heart.ecg[cut]
    ecg = np.concatenate([heart.ecg[:cut], part, heart.ecg[cut:] - heart.ecg[cut] + part[-1]])[: len(heart.ecg)]
    beats = np.concatenate(
        [heart.beats[:first], other.beats[1 : 1 + count] - start + cut, heart.beats[first:] + len(part)]
    )
    scored = np.concatenate([heart.scored[:cut], other.scored[start:stop], heart.scored[cut:]])[: len(ecg)]
    return Heart(ecg, beats[beats < len(ecg) + _QRS_HALF], scored)


def _between(beats: Signal, index: Indices | np.int64) -> Indices:
    """Return the sample between the T wave of the beat before ``index`` and its own P wave."""
    return np.maximum(0.35 * beats[index - 1] + 0.65 * beats[index], 0).astype(int)
