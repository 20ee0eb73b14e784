"""Sequences of labelled beats: stretches of real records, changed at random into what the records lack."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from patchecg_tools.physionet import Labels
from patchecg_tools.training.internals import Indices, Mask, Signal, networks
from patchecg_tools.training.synthetic import spread

USUAL, EARLY, DIFFERENT, FALSE = range(len(networks.CLASSES))
UNKNOWN = -1  # a label that does not count


class Rhythm(NamedTuple):
    rr_s: Signal  # the interval that ends on each beat
    classes: Indices
    irregular: Indices  # 1, 0 or UNKNOWN

    def part(self, index: slice | Indices) -> "Rhythm":
        return Rhythm._make(values[index].copy() for values in self)


class Person(NamedTuple):
    """A record's rhythm, and the places in it that teach most."""

    rhythm: Rhythm
    odd: Indices
    changes: Indices  # where fibrillation starts or stops


def rhythm_of(labels: Labels) -> Rhythm:
    """In a record that is mostly paced, the paced beats are the usual ones."""
    classes = np.select([labels.kinds == kind for kind in networks.CLASSES], range(FALSE + 1), UNKNOWN)
    if np.mean(labels.symbols == "/") > 0.5:
        classes = np.select([labels.symbols == "/", classes == DIFFERENT], [USUAL, DIFFERENT], UNKNOWN)
    irregular = np.select([labels.rhythms == "(AFIB", labels.rhythms == "(AFL"], [1, UNKNOWN], 0)
    classes[(irregular != 0) & (classes == EARLY)] = UNKNOWN
    rr_s = np.diff(labels.times_s, prepend=np.nan)
    if (labels.rhythms == "(N").all() and np.mean(classes > USUAL) > 0.005:
        irregular[_may_fibrillate(rr_s, classes)] = UNKNOWN
    return Rhythm(rr_s, classes, irregular)


def _may_fibrillate(rr_s: Signal, classes: Indices) -> Mask:
    """Some databases have no rhythm notes, though a few of their hearts fibrillate: their usual beats are irregular."""
    between_usual = np.flatnonzero((classes[:-2] == USUAL) & (classes[1:-1] == USUAL) & (classes[2:] == USUAL))[1:] + 2
    if not len(between_usual):
        return np.zeros(len(rr_s), bool)
    changes = ndimage.median_filter(np.abs(np.log(rr_s[between_usual] / rr_s[between_usual - 1])), 15)
    return np.interp(np.arange(len(rr_s)), between_usual, changes) > 0.11


def person(rhythm: Rhythm) -> Person:
    return Person(rhythm, np.flatnonzero(rhythm.classes > USUAL), np.flatnonzero(np.diff(rhythm.irregular)))


def draw(rng: Generator, people: Sequence[Person], count: int, changed: float) -> Rhythm:
    """Return at most ``count`` beats. ``changed`` is the chance that they get a rhythm that is rare in the records."""
    rhythm = _stretch(rng, people[int(rng.integers(len(people)))], count)
    if rng.random() < 0.2:  # another person's fibrillation, or its end, in the midst of these beats
        other = _stretch(rng, people[int(rng.integers(len(people)))], round(spread(rng, 30, 250)))
        if len(other.rr_s) and abs(other.irregular.mean() - rhythm.irregular.mean()) > 0.7:
            slower = np.nanmedian(rhythm.rr_s) / np.nanmedian(other.rr_s)
            slower *= rng.uniform(0.55, 1.05) ** (1 if other.irregular.mean() > 0.5 else -1)
            rhythm = _insert(rhythm, int(rng.integers(count)), other._replace(rr_s=other.rr_s * slower))
    rhythm = rhythm._replace(rr_s=rhythm.rr_s * spread(rng, 0.8, 1.25))
    if rng.random() < changed and not rhythm.irregular.any():
        change = (_run, _run, _run, _extra_beats, _extra_beats, _block, _breathe, _breathe, _exert)[rng.integers(9)]
        rhythm = change(rng, _steady(rng, rhythm) if rng.random() < 0.5 or change is _block else rhythm)
    return rhythm.part(slice(count))


def _stretch(rng: Generator, someone: Person, count: int) -> Rhythm:
    size, choice = len(someone.rhythm.rr_s), rng.random()
    places = someone.odd if choice < 0.35 else someone.changes if choice < 0.55 else someone.odd[:0]
    middle = places[rng.integers(len(places))] if len(places) else rng.integers(size)
    start = max(min(middle - rng.integers(count), size - count), 1)
    return someone.rhythm.part(slice(start, start + count))


def _insert(rhythm: Rhythm, at: int, other: Rhythm) -> Rhythm:
    return Rhythm._make(np.concatenate([old[:at], new, old[at:]]) for old, new in zip(rhythm, other, strict=True))


def _steady(rng: Generator, rhythm: Rhythm) -> Rhythm:
    """Return a plain sinus rhythm of about the same rate."""
    count = len(rhythm.rr_s)
    drift = ndimage.gaussian_filter1d(rng.standard_normal(count), spread(rng, 1, 8))
    logs = spread(rng, 0.01, 0.12) * drift + spread(rng, 0.002, 0.02) * rng.standard_normal(count)
    usual = np.zeros(count, np.int64)
    return Rhythm(np.clip(np.median(rhythm.rr_s), 0.5, 1.5) * np.exp(logs), usual, usual.copy())


def _run(rng: Generator, rhythm: Rhythm) -> Rhythm:
    """Add a tachycardia that starts and stops abruptly, or a slow run of different beats."""
    count, usual_s = round(spread(rng, 3, 260)), np.median(rhythm.rr_s)
    kind = EARLY if rng.random() < 0.55 else DIFFERENT
    slow = kind == DIFFERENT and rng.random() < 0.25
    rr_s = usual_s * rng.uniform(0.85, 1.1) if slow else np.clip(usual_s * rng.uniform(0.4, 0.7), 0.28, 0.58)
    count = min(count, 80) if slow else count
    intervals_s = rr_s * np.exp(spread(rng, 0.002, 0.04) * rng.standard_normal(count))
    at = int(rng.integers(len(rhythm.rr_s))) if rng.random() < 0.9 else 0
    rhythm.rr_s[at] *= rng.uniform(1, 1.6)
    return _insert(rhythm, at, Rhythm(intervals_s, np.full(count, kind), np.zeros(count, np.int64)))


def _extra_beats(rng: Generator, rhythm: Rhythm) -> Rhythm:
    """Make beats early: here and there or in a pattern, alone or in groups, so that most beats may be."""
    rr_s, classes, _ = rhythm
    kind, group, between = rng.choice([EARLY, DIFFERENT]), rng.choice([1, 1, 1, 2, 3]), rng.choice([0, 0, 1, 1, 2, 3])
    coupling, scatter, chance = rng.uniform(0.52, 0.8), spread(rng, 0.005, 0.08), spread(rng, 0.02, 0.5)
    at, stop = (1, len(rr_s)) if rng.random() < 0.5 else np.sort(rng.integers(1, len(rr_s) + 1, 2))
    made_up = rng.uniform(0.1, 0.9) if kind == EARLY else 1.0  # how much of the lost time the pause makes up
    while at + group < stop:
        if (between or rng.random() < chance) and not classes[at - 1 : at + group + 1].any():
            shares = np.minimum(coupling * np.exp(scatter * rng.standard_normal(group)), 0.84)
            rr_s[at : at + group] = np.maximum(rr_s[at : at + group] * shares, 0.28)
            rr_s[at + group] *= 1 + made_up * (1 - shares[-1])
            classes[at : at + group] = kind
            at += group + max(between - 1, 0)
        at += 1
    return rhythm


def _block(rng: Generator, rhythm: Rhythm) -> Rhythm:
    """Block one beat in a few, or a few in all. Those that are conducted come on time, so they are usual."""
    index = np.arange(len(rhythm.rr_s))
    start, stop = np.sort(rng.integers(len(index), size=2))
    blocked = (index % rng.choice([1, 2, 2, 2, 3, 4, 7, 30]) == 0) & (index >= start) & (index < stop)
    rhythm.rr_s[blocked] *= 2 if rng.random() < 0.6 else rng.uniform(1.6, 2)
    return rhythm


def _breathe(rng: Generator, rhythm: Rhythm) -> Rhythm:
    """Add the deep sinus arrhythmia of the young and the fit."""
    count = len(rhythm.rr_s)
    phase = np.cumsum(2 * np.pi / spread(rng, 3.5, 12) * (1 + 0.25 * rng.random() * rng.standard_normal(count)))
    depth = rng.uniform(0.04, 0.19) * np.exp(0.6 * ndimage.gaussian_filter1d(rng.standard_normal(count), 4))
    slower = max(rng.uniform(0.75, 1.15) / np.median(rhythm.rr_s), 1)
    return rhythm._replace(rr_s=rhythm.rr_s * slower * np.exp(depth * np.sin(phase)))


def _exert(rng: Generator, rhythm: Rhythm) -> Rhythm:
    """Raise the rate for a time, as gradually as a sinus node does."""
    index, (start, stop) = np.arange(len(rhythm.rr_s)), np.sort(rng.integers(len(rhythm.rr_s), size=2))
    effort = np.minimum((index - start) / spread(rng, 10, 60), (stop - index) / spread(rng, 15, 80)).clip(0, 1)
    return rhythm._replace(rr_s=rhythm.rr_s * min(rng.uniform(0.33, 0.6) / np.median(rhythm.rr_s), 1) ** effort)


def as_detected(rng: Generator, rhythm: Rhythm) -> Rhythm:
    """Add what a detector does to the times: jitter, missed and false beats, and intervals that are unusable."""
    count = len(rhythm.rr_s)
    times_s = np.cumsum(rhythm.rr_s) + spread(rng, 0.0003, 0.005) * rng.standard_normal(count)
    trouble = spread(rng, 0.002, 0.03) * (rng.random() < 0.2)
    kept, doubled = (np.flatnonzero(mask) for mask in (rng.random(count) >= trouble, rng.random(count) < trouble))
    times_s = np.append(times_s[kept], times_s[doubled] - rng.uniform(0.3, 0.7, len(doubled)) * rhythm.rr_s[doubled])
    order = np.argsort(times_s)
    rr_s = np.diff(times_s[order], prepend=np.nan)
    rr_s[rng.random(len(rr_s)) < spread(rng, 0.002, 0.1) * (rng.random() < 0.2)] = np.nan
    classes = np.append(rhythm.classes[kept], np.full(len(doubled), FALSE))[order]
    return Rhythm(rr_s, classes, rhythm.irregular[np.append(kept, doubled)][order])
