"""Runs of true values in a mask, as ``(start, stop)`` rows. They take no memory for the samples between them."""

import numpy as np

from patchecg._checks import Indices, Mask, Signal


def runs(mask: Mask) -> Indices:
    """Return one ``(start, stop)`` row for each run of true values; ``stop`` is exclusive."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges.reshape(-1, 2).astype(np.int64, copy=False)


def merged(*groups: Indices) -> Indices:
    """Return the runs that cover what any of the given runs cover, in order and apart from each other."""
    rows = np.concatenate([np.empty((0, 2), np.int64), *groups])
    rows = rows[rows[:, 0] < rows[:, 1]]
    starts, stops = np.sort(rows, axis=0).T
    breaks = starts[1:] > stops[:-1]
    return np.column_stack([np.append(starts[:1], starts[1:][breaks]), np.append(stops[:-1][breaks], stops[-1:])])


def without(kept: Indices, removed: Indices) -> Indices:
    """Return what the runs ``kept`` cover and the runs ``removed`` do not."""
    between = np.concatenate([[-(2**62)], merged(kept).ravel(), [2**62]]).reshape(-1, 2)
    return merged(between, removed).ravel()[1:-1].reshape(-1, 2)


def covers(rows: Indices, indices: Indices) -> Mask:
    """Return which of ``indices`` lie in one of the runs ``rows``, which are in order and apart."""
    return np.asarray(np.searchsorted(rows.ravel(), indices, side="right") % 2 == 1)


def nearest(places: np.ndarray, among: np.ndarray, within: float) -> Indices:
    """Return for each place the index of the nearest of ``among``, which rise, or -1 if none is ``within`` reach."""
    if not len(among):
        return np.full(len(places), -1)
    index = np.searchsorted((among[1:] + among[:-1]) / 2, places)
    return np.where(np.abs(among[index] - places) <= within, index, -1)


def cover(rows: Indices, starts: np.ndarray, stops: np.ndarray) -> Signal:
    """Return the share of each stretch of samples that the runs ``rows`` cover."""
    if not len(rows):
        return np.zeros(len(starts))
    totals = np.append(0, np.cumsum(np.diff(rows))).repeat(2)[1:-1]
    return (np.interp(stops, rows.ravel(), totals) - np.interp(starts, rows.ravel(), totals)) / (stops - starts)
