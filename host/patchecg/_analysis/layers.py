"""The layers of the analysis networks, in numpy. Training subclasses them in PyTorch, so a network is written once.

A tensor has a row for each beat or sample on its last axis but one, and channels on its last.
"""

import functools
from collections.abc import Mapping
from importlib import resources
from typing import Any

import numpy as np

Tensor = Any  # a float32 array of numpy or of PyTorch


class Layers:
    """``weights`` has a matrix for each layer's name, whose last row is the bias."""

    library: Any = np

    def __init__(self, weights: Mapping[str, Tensor]) -> None:
        self.weights = weights

    def dense(self, name: str, x: Tensor, units: int) -> Tensor:
        out = x.reshape(-1, x.shape[-1]) @ self.weights[name][:-1]
        out += self.weights[name][-1]
        return out.reshape(*x.shape[:-1], units)

    def relu(self, x: Tensor) -> Tensor:
        return np.maximum(x, 0)

    def join(self, *parts: Tensor) -> Tensor:
        return self.library.concatenate(parts, axis=-1)

    def shifted(self, x: Tensor, rows: int) -> Tensor:
        """Return for each row the one that is ``rows`` later, or zeros where there is none."""
        zeros = self.library.zeros_like(x[..., : abs(rows), :])
        parts = (x[..., rows:, :], zeros) if rows > 0 else (zeros, x[..., :rows, :])
        return self.library.concatenate(parts, axis=-2)

    def neighbours(self, x: Tensor, dilation: int) -> Tensor:
        """Join each row with the rows ``dilation`` before and after it."""
        return self.join(self.shifted(x, -dilation), x, self.shifted(x, dilation))

    def residual(self, name: str, x: Tensor, dilation: int, present: Tensor = None) -> Tensor:
        """A dilated convolution and a dense layer, added to their input. ``present`` is 0 in rows that are padding."""
        units, seen = x.shape[-1], x if present is None else x * present
        hidden = self.relu(self.dense(f"{name} convolution", self.neighbours(seen, dilation), units))
        return x + self.dense(f"{name} output", hidden, units)


@functools.cache
def shipped(network: str) -> Layers:
    """Read a network's weights, which ``python -m patchecg_tools.training.analysis`` makes."""
    with resources.files(__package__).joinpath(f"{network}_weights.npz").open("rb") as file, np.load(file) as stored:
        return Layers({name: matrix.astype(np.float32) for name, matrix in stored.items()})
