"""The two networks that judge beats: one reads the intervals alone, and one adds the shapes to what that one saw."""

from typing import NamedTuple

import numpy as np

from patchecg._analysis.layers import Layers, Tensor
from patchecg._analysis.timing import fast_runs, local_quantile, shifted
from patchecg._checks import Signal

CLASSES = ("usual", "early", "different", "false")  # a false beat is noise that the detector took for one
CHUNK = 64  # the shape network takes a multiple of so many beats, and compares each with those of three chunks

_TIMING_UNITS, _TIMING_DILATIONS = 32, (1, 2, 1, 4, 8, 16, 32, 64, 1)
_SHAPE_UNITS, _RHYTHM_UNITS = 48, 12
_USUAL_RR_S, _RR_LIMITS_S = 0.8, (0.15, 4.0)
_SMALL_CHANGE = 0.04  # changes of an interval are linear up to this share, and logarithmic beyond
_SIMILAR = 0.05  # two beats count 1/e for each other where they differ by this share of their energy


class ShapeInputs(NamedTuple):
    """A row for each beat. Waves are in units of the usual QRS complex."""

    waves: Tensor
    template: Tensor  # the mean of the usual beats near it
    outline: Tensor  # the part of ``waves`` by which beats are compared with each other
    figures: Tensor  # how it differs from the template, and how much noise there is
    present: Tensor  # 1, or 0 for padding and for a beat without samples


def timing_inputs(rr_s: Signal) -> Tensor:
    """Describe the interval that ends on each beat. The first column is all ones, so that padding can be told."""
    logs, known = np.log(rr_s.clip(*_RR_LIMITS_S) / _USUAL_RR_S), ~np.isnan(rr_s)
    others = [shifted(logs, lag) for lag in (-3, -2, -1, 1)] + [local_quantile(logs, known, size) for size in (7, 41)]
    changes = [np.arcsinh((logs - other) / _SMALL_CHANGE) / 2 for other in others]
    columns = [np.ones(len(logs)), known, fast_runs(rr_s), 2 * logs, *changes, *np.abs(changes[:3])]
    return np.nan_to_num(np.column_stack(columns).astype(np.float32))


def timing_network(layers: Layers, inputs: Tensor) -> Tensor:
    """Return for each beat a logit for each of ``CLASSES``, the log odds of an irregular rhythm, and the last layer."""
    x = layers.dense("input", inputs, _TIMING_UNITS)
    for number, dilation in enumerate(_TIMING_DILATIONS):
        x = layers.residual(str(number), x, dilation, inputs[..., :1])
    x = layers.relu(x)
    return layers.join(layers.dense("output", x, len(CLASSES) + 1), x)


def shape_network(layers: Layers, beats: ShapeInputs, timing: Tensor) -> Tensor:
    """Return for each beat a logit for each of ``CLASSES``, and the log odds of an irregular rhythm.

    Each beat also sees the mean of the beats near it that look like it, so that a shape is judged as a group: by how
    often it comes, and how early. ``timing`` is the output of ``timing_network``.
    """
    asinh, present = layers.library.arcsinh, beats.present
    weights, support = _similarity(layers, beats.outline, present)

    def in_group(x: Tensor) -> Tensor:
        return (weights @ _in_reach(layers, x)).reshape(x.shape)

    own = beats.waves - beats.template
    waves = layers.join(asinh(beats.template), asinh(3 * own), asinh(3 * in_group(own)))
    waves = layers.relu(layers.dense("waves", waves, _SHAPE_UNITS))
    x = layers.dense("input", layers.join(waves, beats.figures, support, asinh(timing)), _SHAPE_UNITS)
    for number, dilations in enumerate(((1, 2), (1, 4))):
        for dilation in dilations:
            x = layers.residual(f"{number} {dilation}", x, dilation, present)
        group = layers.relu(layers.dense(f"{number} group", layers.join(x, in_group(x)), _SHAPE_UNITS))
        x = x + layers.dense(f"{number} group output", group, _SHAPE_UNITS)
    return layers.join(layers.dense("output", layers.relu(x), len(CLASSES)), _irregular(layers, beats, timing))


def _irregular(layers: Layers, beats: ShapeInputs, timing: Tensor) -> Tensor:
    """Correct the timing's verdict by the P waves and the noise. Few fibrillating hearts are known, so it is small."""
    logits = timing[..., : len(CLASSES) + 1]
    x = layers.dense("rhythm input", layers.join(beats.figures, layers.library.arcsinh(logits)), _RHYTHM_UNITS)
    x = layers.join(layers.relu(x) * beats.present, beats.present)
    for dilation in (1, 3, 9):
        x = layers.neighbours(x, dilation).reshape(*x.shape[:-1], 3, -1).mean(-2)
    hidden = layers.relu(layers.dense("rhythm hidden", x / (x[..., -1:] + 1e-6), _RHYTHM_UNITS))
    return logits[..., -1:] + layers.dense("rhythm output", hidden, 1)


def _in_reach(layers: Layers, x: Tensor) -> Tensor:
    """Return for each chunk the rows of the chunk before it, its own, and those of the next."""
    *batch, count, channels = x.shape
    chunks = x.reshape(*batch, count // CHUNK, CHUNK * channels)
    return layers.neighbours(chunks, 1).reshape(*batch, count // CHUNK, 3 * CHUNK, channels)


def _similarity(layers: Layers, outline: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
    """Return weights that add up to 1 over the beats in reach of each beat, and the log of how many are like it."""
    others = _in_reach(layers, outline)
    own = others[..., CHUNK : 2 * CHUNK, :]
    energy = (own * own).sum(-1)[..., None] + (others * others).sum(-1)[..., None, :] + 1e-6
    distance = (1 - 2 * (own @ others.mT) / energy).clip(0, 1)
    weights = layers.library.exp(distance * (-1 / _SIMILAR)) * _in_reach(layers, present).mT
    count = weights.sum(-1)[..., None] + 1e-3
    return weights / count, layers.library.log(count + 1).reshape(present.shape) / 2
