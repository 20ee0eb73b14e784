"""Examples for the shape network: labelled ECGs, varied at random, cleaned by the product and described by it."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

import patchecg
from patchecg_tools.physionet import SAME_BEAT_S, resample
from patchecg_tools.training import synthetic
from patchecg_tools.training.analysis import rhythms
from patchecg_tools.training.analysis.rhythms import DIFFERENT, EARLY, FALSE, UNKNOWN, USUAL, Person, Rhythm
from patchecg_tools.training.host.examples import Material, front_end, recorded_noise, transients
from patchecg_tools.training.host.hearts import FS, any_lead, atria, reshape
from patchecg_tools.training.internals import Indices, Signal, add_beat, nearest, networks, shapes
from patchecg_tools.training.synthetic import sign, spread

_BEATS = 256
_BEFORE, _AFTER, _P_END = 70, 120, 52  # samples round the R peak of one beat, and the one at which its P wave ends


class Holter(NamedTuple):
    leads: Signal  # at FS
    times_s: Signal
    someone: Person


class Example(NamedTuple):
    inputs: networks.ShapeInputs
    rhythm: Rhythm


def from_holter(rng: Generator, holter: Holter, noises: Material) -> Example | None:
    """Take some minutes of a record, from any direction and at another speed."""
    places = holter.someone.odd if len(holter.someone.odd) and rng.random() < 0.4 else np.arange(len(holter.times_s))
    count = _BEATS if rng.random() < 0.9 else round(spread(rng, 12, 64))
    first = int(np.clip(rng.choice(places) - rng.integers(count), 0, max(len(holter.times_s) - count, 0)))
    times_s = holter.times_s[first : first + count]
    start = max(round((times_s[0] - 0.2) * FS), 0)
    leads = holter.leads[:, start : round((times_s[-1] + 0.25) * FS)]
    ecg = leads[0] if rng.random() < 0.25 else any_lead(rng, leads)
    return _seen(rng, ecg, times_s - start / FS, holter.someone.rhythm.part(slice(first, first + count)), noises)


def from_strip(ecg: Signal, fs: float, label: str) -> Example | None:
    """A strip has one label for all its beats. Their kinds are known only in a normal one."""
    if not (found := _described(ecg, fs)):
        return None
    count = len(found[1].rr_s)
    classes, irregular = np.full(count, USUAL if label == "N" else UNKNOWN), np.full(count, int(label == "A"))
    return Example(found[1].inputs, Rhythm(found[1].rr_s, classes, irregular))


def from_rhythm(
    rng: Generator, people: Sequence[Person], holters: Sequence[Holter], noises: Material
) -> Example | None:
    """Lay one person's beats, or synthetic ones, on the rhythm of another."""
    rhythm = rhythms.draw(rng, people, _BEATS, changed=0.75)
    rhythm = rhythm._replace(rr_s=rhythm.rr_s.clip(0.27, 4))
    beats = np.round(np.cumsum(rhythm.rr_s) * FS).astype(int) + _BEFORE
    usual = _shapes(rng, holters, USUAL)
    different = [
        sign(rng) * spread(rng, 0.6, 2) * _shapes(rng, holters, DIFFERENT) for _ in range(rng.choice([1, 1, 2]))
    ]
    turned = _shapes(rng, holters, USUAL)[:1]  # the usual beat after a change of posture
    turn_at, turn = rng.integers(len(beats)), rng.uniform(0.2, 0.7) * (rng.random() < 0.15)
    early_p = np.where(np.arange(_BEFORE + _AFTER) < _P_END, rng.choice([0, 0, -0.7, 0.6, 1]), 1)
    ecg, fibrillating = np.zeros(beats[-1] + _AFTER), np.zeros(beats[-1] + _AFTER)
    for number, (beat, rr_s, kind, irregular) in enumerate(zip(beats, *rhythm, strict=True)):
        choices = different[rng.integers(len(different))] if kind == DIFFERENT else usual
        shape = choices[rng.integers(len(choices))].copy()
        if kind != DIFFERENT and number > turn_at:
            shape += turn * (turned[0] - shape)
        shape *= early_p if kind == EARLY else 1
        if irregular or kind == DIFFERENT:
            shape[:_P_END] = np.linspace(0, shape[_P_END], _P_END)
        ecg[beat - _BEFORE : beat + _AFTER] += shape * (1 + 0.04 * rng.standard_normal())
        fibrillating[max(beat - round(rr_s * FS), 0) : beat] = irregular != 0
    ecg += fibrillating * spread(rng, 0.01, 0.12) * _fibrillation(rng, len(ecg))
    if rng.random() < 0.04:
        ecg += spread(rng, 0.05, 0.2) * atria(rng, len(ecg))
    return _seen(rng, ecg + spread(rng, 0.001, 0.02) * rng.standard_normal(len(ecg)), beats / FS, rhythm, noises)


def _fibrillation(rng: Generator, size: int) -> Signal:
    phase = 2 * np.pi * np.cumsum(rng.uniform(4.5, 8) + 12 * rng.standard_normal(size)) / FS
    return 0.5 * np.sin(phase) + 0.2 * np.sin(2 * phase)


def _shapes(rng: Generator, holters: Sequence[Holter], kind: int) -> Signal:
    """Return a row for each of some beats of one shape, about 1 high and with both ends at zero."""
    holter = holters[int(rng.integers(len(holters)))]
    rr_s, classes, irregular = holter.someone.rhythm
    room = (np.append(rr_s[1:], 0) > 0.68) & (((rr_s > 0.68) & (irregular == 0)) | (kind == DIFFERENT))
    places: Indices = np.flatnonzero((classes == kind) & room)
    if len(places) < 12 or rng.random() < 0.15:
        waves = synthetic.qrs_and_t(rng, kind == DIFFERENT or rng.random() < 0.1, 0.7)
        p_wave = (-rng.uniform(0.13, 0.21), rng.uniform(0.016, 0.028), rng.uniform(0.04, 0.2))
        rows = np.zeros((1, _BEFORE + _AFTER))
        add_beat(rows[0], np.arange(-_BEFORE, _AFTER) / FS, [*waves, p_wave], 1)
    else:
        places = places[rng.integers(len(places) - 11) :][: 12 if kind == USUAL else 4]
        index = np.round(holter.times_s[places] * FS).astype(int)[:, None] + np.arange(-_BEFORE, _AFTER)
        rows = any_lead(rng, holter.leads.take(index.ravel(), axis=1, mode="clip")).reshape(index.shape)
    rows = rows - np.linspace(rows[:, :3].mean(axis=1), rows[:, -3:].mean(axis=1), rows.shape[1], axis=1)
    return rows / (np.median(np.ptp(rows[:, _P_END : _BEFORE + 25], axis=1)) + 1e-3)


def _seen(rng: Generator, ecg: Signal, times_s: Signal, rhythm: Rhythm, noises: Material) -> Example | None:
    """Record a heart with other electrodes and noise, and label the beats that the product then finds."""
    ecg = (ecg - np.median(ecg))[: len(ecg) // FS * FS]
    if rng.random() < 0.3:
        ecg = reshape(rng, ecg)
    height = np.median(np.ptp(ecg.take((times_s * FS).astype(int)[:, None] + np.arange(-15, 16), mode="clip"), axis=1))
    ecg = sign(rng) * ecg / (height + 1e-3)
    if rng.random() < 0.2:  # breathing
        ecg = ecg * (1 + 0.3 * rng.random() * np.sin(spread(rng, 1, 2.5) * np.arange(len(ecg)) / FS))
    for kind, chance, most in (("em", 0.15, 0.2), ("ma", 0.2, 0.12), ("bw", 0.2, 0.3)):
        if rng.random() < chance:
            ecg = ecg + spread(rng, 0.02, most) * recorded_noise(rng, noises, kind, len(ecg))
    ecg = ecg + transients(rng, noises, len(ecg)) * (rng.random() < 0.6)
    ecg = front_end(rng, ecg) if rng.random() < 0.5 else ecg
    speed, fs = spread(rng, 0.85, 1.18), rng.choice([125, 125, 125, FS])
    if not (found := _described(spread(rng, 0.5, 2.5) * resample(ecg, FS, fs), fs * speed)):
        return None
    found_s, described = found
    index = nearest(found_s * speed, times_s, SAME_BEAT_S)
    classes = np.where(index < 0, FALSE, rhythm.classes[index])
    irregular = rhythm.irregular[nearest(found_s * speed, times_s, np.inf)]
    return Example(described.inputs, Rhythm(described.rr_s, classes, irregular))


def cleaned(ecg: Signal, fs: float) -> patchecg.Recording:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", patchecg.PatchecgWarning)
        return patchecg.clean(patchecg.Recording((patchecg.Channel("ECG", ecg, fs),)), mains_hz=None)


def _described(ecg: Signal, fs: float) -> tuple[Signal, shapes.Described] | None:
    found = cleaned(ecg, fs)
    if len(found.beats) < 4:
        return None
    described = shapes.describe(np.nan_to_num(found.ecg), fs, found.beats, np.append(np.nan, found.rr_intervals()))
    halved = networks.ShapeInputs(*(each.astype(np.float16) for each in described.inputs))  # to save memory
    return found.beats / fs, described._replace(inputs=halved)
