"""The detector's networks: perceptrons with rectified hidden layers, whose one output is the log odds of a beat.

``python -m patchecg_tools.training.host`` makes the weights.
"""

import functools
from importlib import resources

import numpy as np

from patchecg._dsp.beats.bands import Array

Network = list[Array]  # a matrix for each layer, whose last row is the bias
Weights = list[Network]  # the shape network, then the context networks in the order they run

WEIGHTS_FILE = "beat_weights.npz"


def activations(network: Network, inputs: Array) -> list[Array]:
    """Return the inputs, and then each layer's outputs."""
    layers = [inputs]
    for matrix in network:
        out = layers[-1] @ matrix[:-1]
        out += matrix[-1]
        layers.append(out if matrix is network[-1] else np.maximum(out, 0, out=out))
    return layers


def log_odds(network: Network, inputs: Array) -> Array:
    return activations(network, inputs)[-1][:, 0]


@functools.cache
def shipped_weights() -> Weights:
    """Read the matrices, which are stored in order. One with a single column ends a network."""
    weights: Weights = [[]]
    with resources.files(__package__).joinpath(WEIGHTS_FILE).open("rb") as file, np.load(file) as stored:
        for matrix in stored.values():
            weights[-1].append(matrix.astype(np.float32))
            if matrix.shape[1] == 1:
                weights.append([])
    return weights[:-1]
