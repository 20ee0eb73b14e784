"""Training the timing network and the shape network."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator

from patchecg_tools.console import counted
from patchecg_tools.physionet import NOISES, read_labels, read_leads, read_noise, record_paths, strip_labels
from patchecg_tools.training.analysis import beats, rhythms
from patchecg_tools.training.analysis.beats import Example, Holter
from patchecg_tools.training.analysis.descent import batch, cross_entropy, descend
from patchecg_tools.training.analysis.rhythms import UNKNOWN, Person, Rhythm
from patchecg_tools.training.host.examples import Material
from patchecg_tools.training.host.hearts import FS
from patchecg_tools.training.internals import Layers, Tensor, networks

_LONG, _SHORT = 256, 64  # beats in a row of a batch
_STRIP_HZ = 300


class Examples(NamedTuple):
    people: list[Person]  # whole days of beats, and the Holters' too
    holters: list[Example]
    composed: list[Example]
    strips: list[Example]


def make_examples(rng: Generator, folder: Path, count: int, used: Callable[[Path], bool]) -> Examples:
    """Draw ``count`` examples from the Holters and half as many composed ones, from the records that are ``used``."""
    noises = Material([], {kind: read_noise(folder, kind, FS) for kind in NOISES})
    paths = [path for name in ("svdb", "mitdb", "qtdb") for path in record_paths(folder / name) if used(path)]
    holters = [_holter(path) for path in paths if path.with_suffix(".atr").exists()]
    # The short excerpts with few odd beats teach less.
    turns = [each for each in holters for _ in range(1 + (len(each.someone.odd) > 10) + (len(each.someone.odd) > 100))]
    days = [path for name in ("ltafdb", "nsrdb") for path in record_paths(folder / name) if used(path)]
    people = 2 * [rhythms.person(rhythms.rhythm_of(read_labels(path))) for path in days]
    people += [holter.someone for holter in holters]
    strips = [(path, label) for path, label in strip_labels(folder / "cinc2017").items() if used(path)]

    made = (
        (beats.from_holter(rng, turns[at % len(turns)], noises) for at in counted("Cleaning Holters", range(count))),
        (beats.from_rhythm(rng, people, holters, noises) for _ in counted("Composing ECGs", range(count // 2))),
        (
            beats.from_strip(read_leads(path, _STRIP_HZ)[0][0], _STRIP_HZ, label)
            for path, label in counted("Cleaning strips", strips)
        ),
    )
    return Examples(people, *([example for example in group if example] for group in made))


def _holter(path: Path) -> Holter:
    labels = read_labels(path)
    return Holter(read_leads(path, FS)[0], labels.times_s, rhythms.person(rhythms.rhythm_of(labels)))


def train_timing(rng: Generator, examples: Examples, steps: int) -> Layers:
    def drawn(count: int) -> tuple[Tensor, Rhythm]:
        rhythm = rhythms.as_detected(rng, rhythms.draw(rng, examples.people, count, changed=0.2))
        return networks.timing_inputs(rhythm.rr_s).astype(np.float16), rhythm

    long = [drawn(2 * _LONG) for _ in range(4 * steps)]
    short = [drawn(int(rng.integers(10, _SHORT))) for _ in range(steps)]
    strips = [(networks.timing_inputs(each.rhythm.rr_s), each.rhythm) for each in examples.strips]

    def part(layers: Layers, rows: list[tuple[Tensor, Rhythm]], length: int) -> Tensor:
        outputs = networks.timing_network(layers, batch([inputs for inputs, _ in rows], length))
        return _loss(outputs, [rhythm for _, rhythm in rows], 1.0)

    def loss(layers: Layers) -> Tensor:
        brief = _some(rng, short, 10) + _some(rng, strips, 6)
        return part(layers, _some(rng, long, 12), 2 * _LONG) + 0.15 * part(layers, brief, _SHORT)

    return descend("timing", loss, steps, 0.05, int(rng.integers(2**31)))


def train_shapes(rng: Generator, examples: Examples, timing: Layers, steps: int) -> Layers:
    holters, composed, strips = (
        [(each, networks.timing_network(timing, networks.timing_inputs(each.rhythm.rr_s))) for each in group]
        for group in examples[1:]
    )

    def part(layers: Layers, rows: list[tuple[Example, Tensor]], length: int, irregular_weight: float) -> Tensor:
        waves, template, *others = (
            batch(list(each), length) for each in zip(*(row.inputs for row, _ in rows), strict=True)
        )
        # Other people's waves differ in more ways than those of the few that are known.
        gains = torch.randn(len(rows), 1, 1).sign() * (0.2 * torch.randn(len(rows), 1, waves.shape[-1])).exp()
        other = 0.3 * template.roll(1, 0)[:, :1] * torch.randn(len(rows), 1, 1)
        inputs = networks.ShapeInputs((waves + other) * gains, (template + other) * gains, *others)
        outputs = networks.shape_network(layers, inputs, batch([seen for _, seen in rows], length))
        return _loss(outputs, [row.rhythm for row, _ in rows], irregular_weight)

    def loss(layers: Layers) -> Tensor:
        long = part(layers, _some(rng, holters, 11) + _some(rng, composed, 3), _LONG, 0.1)
        return long + 0.1 * part(layers, _some(rng, strips, 12), _SHORT, 3.0)

    return descend("shape", loss, steps, 0.2, int(rng.integers(2**31)))


def _some(rng: Generator, rows: Sequence[Tensor], count: int) -> list[Tensor]:
    return [rows[index] for index in rng.integers(len(rows), size=count)]


def _loss(outputs: Tensor, wanted: list[Rhythm], irregular_weight: float) -> Tensor:
    count, length = len(networks.CLASSES), outputs.shape[1]
    classes = cross_entropy(outputs[..., :count], batch([each.classes for each in wanted], length, UNKNOWN))
    odds = outputs[..., count : count + 1]
    labels = batch([each.irregular for each in wanted], length, UNKNOWN)
    return classes + irregular_weight * cross_entropy(torch.cat([torch.zeros_like(odds), odds], -1), labels)
