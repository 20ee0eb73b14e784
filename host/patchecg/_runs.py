"""Runs of true values in a mask."""

import numpy as np

from patchecg._checks import Indices, Mask


def runs(mask: Mask) -> Indices:
    """Return one ``(start, stop)`` row for each run of true values; ``stop`` is exclusive."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges.reshape(-1, 2).astype(np.int64, copy=False)
