"""Groups of beats with a like shape, found block by block so that a recording of any length takes little memory."""

import numpy as np
from numpy.typing import NDArray

from patchecg._analysis.layers import Tensor
from patchecg._analysis.shapes import OUTLINE_SIZE
from patchecg._checks import Indices, Mask

_ALIKE = 0.85  # the least cosine between a beat's outline and its group's first
_MOST_GROUPS = 24  # of usual shapes, and as many of different ones. Then a beat joins the nearest.
_NEW_IN_A_BLOCK, _TRIED = 8, 128


class Grouper:
    """Leader clustering: a beat joins the likest leader, or else the most typical of those left over becomes one."""

    def __init__(self) -> None:
        self._leaders = [np.empty((0, OUTLINE_SIZE), np.float32)] * 2

    def add(self, outlines: Tensor, different: Mask) -> Indices:
        """Return a number for each beat's group, or -1 if it has no outline. Different beats have their own groups."""
        sizes, numbers = np.linalg.norm(outlines, axis=1), np.full(len(outlines), -1)
        for side in (0, 1):
            if (own := (different == side) & (sizes > 0)).any():
                numbers[own] = 2 * self._nearest(outlines[own] / sizes[own, None], side) + side
        return numbers

    def _nearest(self, rows: Tensor, side: int) -> Indices:
        left = rows[(rows @ self._leaders[side].T).max(axis=1, initial=0) < _ALIKE]
        for _ in range(min(_NEW_IN_A_BLOCK, _MOST_GROUPS - len(self._leaders[side]))):
            if not len(left):
                break
            tried = left[:: len(left) // _TRIED + 1]
            likeness = tried @ tried.T
            leader = tried[np.where(likeness > _ALIKE, likeness, 0).sum(axis=1).argmax()]
            self._leaders[side] = np.vstack([self._leaders[side], leader])
            left = left[left @ leader < _ALIKE]
        return (rows @ self._leaders[side].T).argmax(axis=1)


def by_size(numbers: Indices) -> NDArray[np.int32]:
    """Number the groups anew, from 0 for the largest."""
    ranks = np.argsort(np.argsort(-np.bincount(numbers[numbers >= 0]), kind="stable"))
    return np.append(ranks, -1).astype(np.int32)[numbers]
