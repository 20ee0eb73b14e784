"""Cutting a signal into beats, and averaging similar beats into templates."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from patchecg._checks import Floats, Indices, Mask
from patchecg._dsp.filters import running_mean, zero_phase

_QRS_REACH_S = 0.07  # to each side of the R peak
_BEFORE_S, _AFTER_S, _FADE_S = 0.32, 0.62, 0.06
_T_END_S = 0.4  # from the R peak, at 60 beats a minute
_SHAPE_S = (-0.10, 0.12)  # the part of a beat that is compared with others
_LARGEST_SHIFT_S = 0.02
_SHAPE_HZ = (5.0, 30.0)
_MOST_SHAPE_HZ = 1000.0  # the rate at which faster signals are compared
_ENOUGH_BEATS = 48
_ROUGH_TOLERANCE = 0.3  # for lining beats up, before which even twins differ


def around(x: Floats, beats: Indices, offsets: Indices) -> Floats:
    """Return a row of samples for each beat. The end samples stand in for those beyond the ends."""
    return x.take(beats[:, None] + offsets, mode="clip")


def between_samples(x: Floats, fs: float, times_s: Floats) -> Floats:
    """Return ``x`` at any times, by straight lines between its samples."""
    places = np.clip(times_s * fs, 0, len(x) - 1.001)
    left = places.astype(np.int64)
    low = x[left]
    return low + (x[left + 1] - low) * (places - left).astype(x.dtype)


def correlation(rows: Floats, others: Floats) -> Floats:
    """Return Pearson's correlation of each of ``rows`` with each of ``others``, along a new last axis."""
    return standardised(rows) @ standardised(others).mT


def standardised(rows: Floats) -> Floats:
    centred = rows - np.einsum("...i->...", rows)[..., None] / rows.shape[-1]
    return centred / (np.sqrt(np.einsum("...i,...i->...", centred, centred))[..., None] + np.finfo(centred.dtype).tiny)


def qrs_offsets(fs: float) -> Indices:
    return np.arange(-round(_QRS_REACH_S * fs), round(_QRS_REACH_S * fs) + 1)


def qrs_height(ecg: Floats, fs: float, beats: Indices) -> float:
    """Return the median peak-to-peak size of the QRS complexes. Missing samples are ignored."""
    complexes = around(ecg, beats[:: len(beats) // 1000 + 1], qrs_offsets(fs))
    return float(np.median(np.fmax.reduce(complexes, axis=1) - np.fmin.reduce(complexes, axis=1)))


def t_ends_s(beats: Indices, fs: float) -> Floats:
    """Return how long after each R peak a T wave would end, by Bazett's formula."""
    rr_s = np.diff(beats) / fs
    usual_s = np.median(rr_s) if len(rr_s) else 1.0
    return _T_END_S * np.sqrt(np.clip((np.append(usual_s, rr_s)[: len(beats)] + usual_s) / 2, 0.25, 1.5))


class BeatFrames:
    """A frame of fixed length round each beat. Each sample belongs to one frame, or fades from one to the next.

    Attributes
    ----------
    seconds
        The time of each column from the R peak.
    share
        For each beat and column, how much of that sample belongs to the beat.
    """

    def __init__(self, beats: Indices, fs: float, known: Mask) -> None:
        before, after, fade = round(_BEFORE_S * fs), round(_AFTER_S * fs), _FADE_S * fs
        self.beats, self.fs, self.size = beats, fs, len(known)
        offsets = np.arange(-before, after)
        self.seconds = (offsets / fs).astype(np.float32)
        rr = np.diff(beats)
        handover = np.maximum(0.6 * rr, rr - before + fade)
        first = np.maximum(np.append(-np.inf, handover - rr)[: len(beats)], fade / 2 - before)
        last = np.minimum(np.append(handover, np.inf)[: len(beats)], after - fade / 2)
        ramp = (offsets / fade).astype(np.float32)
        depth = np.minimum(ramp + _column(0.5 - first / fade), _column(0.5 + last / fade) - ramp)
        self._index = beats[:, None] + (offsets + before)  # into a signal with a frame's margins added
        self._margins = before, after
        self.share = np.clip(depth, 0, 1, out=depth)
        self.share *= self.cut(known)

    def cut(self, x: Floats) -> Floats:
        """Return a row for each beat, with zeros beyond the ends of ``x``."""
        padded = np.zeros(self.size + sum(self._margins), x.dtype)
        padded[self._margins[0] : self._margins[0] + self.size] = x
        return sliding_window_view(padded, len(self.seconds))[self.beats]

    def lay(self, rows: Floats) -> Floats:
        """Join a row for each beat into a signal, which is zero far from any beat."""
        weighted = rows * self.share
        joined = np.bincount(self._index.ravel(), weighted.ravel(), self.size + sum(self._margins))
        return joined[self._margins[0] : self._margins[0] + self.size].astype(weighted.dtype, copy=False)

    def nearness(self, deviation_s: float) -> Floats:
        """Return for each pair of beats a Gaussian weight of the time between them."""
        times = (self.beats / (self.fs * deviation_s)).astype(np.float32)
        return np.exp(-0.5 * np.minimum(np.square(times[:, None] - times), 36))

    def mean(self, x: Floats, similarity: Floats, precision: Floats | float = 1.0) -> Floats:
        """Return a template for each beat: the mean of all beats of ``x``, weighted by its row of ``similarity``.

        ``precision`` weighs each sample of each frame as well.
        """
        weights = self.share * precision
        return (similarity @ (weights * self.cut(x))) / (similarity @ weights + np.finfo(x.dtype).tiny)


def _column(values: Floats) -> Floats:
    return values.astype(np.float32)[:, None]


class Comparison(NamedTuple):
    beats: Indices  # moved so that similar beats line up
    similarity: Floats  # for each pair of beats, from 1 for the same shape and size to nearly 0
    support: Floats  # for each beat, as a column: from 0 if no other is similar to 1 if several are


def compare_beats(
    ecg: Floats, fs: float, beats: Indices, tolerance: float, noise_density: Floats | float = 0.0
) -> Comparison:
    """Compare all QRS complexes in an ECG of about unit size, by their correlation and their sizes.

    The similarity of two beats falls to 1/e where they differ by the share ``tolerance`` of their energy, beyond what
    is explained by noise of the given power per Hz at each beat.
    """
    if not len(beats):
        return Comparison(beats, np.empty((0, 0), ecg.dtype), np.empty((0, 1), ecg.dtype))
    step = max(round(fs / _MOST_SHAPE_HZ), 1)
    first, last, reach = (round(time_s * fs / step) for time_s in (*_SHAPE_S, _LARGEST_SHIFT_S))
    wide = around(running_mean(ecg, step), beats, step * np.arange(2 * first, 2 * last))
    wide = wide @ _shape_filter(fs / step, first, last, reach).astype(ecg.dtype)
    rows, shifted = wide[:, reach:-reach], sliding_window_view(wide, last - first, axis=1)
    noise = np.full(len(beats), 0.8 * (_SHAPE_HZ[1] - _SHAPE_HZ[0]) * noise_density, ecg.dtype)
    # Some dozens of beats are enough to line the others up with.
    few = slice(None, None, len(beats) // _ENOUGH_BEATS + 1)
    typical = _similarity(rows, noise, _ROUGH_TOLERANCE, few) @ rows[few] + 0.1 * rows
    best = np.argmax(np.einsum("bst,bt->bs", shifted, typical), axis=1)
    similarity = _similarity(shifted[np.arange(len(beats)), best], noise, tolerance, slice(None))
    count = similarity.sum(axis=1) ** 2 / np.vecdot(similarity, similarity)
    aligned = np.clip(beats + step * (best - reach), 0, len(ecg) - 1)
    return Comparison(aligned, similarity, np.clip((count[:, None] - 1.5) / 3, 0, 1))


@functools.lru_cache(maxsize=4)
def _shape_filter(fs: float, first: int, last: int, reach: int) -> Floats:
    """Return the matrix that band-passes a row and drops its margins: far quicker than filtering the whole ECG."""
    return zero_phase(np.eye(2 * (last - first)), fs, *_SHAPE_HZ)[:, -first - reach : last - 2 * first + reach]


def _similarity(rows: Floats, noise: Floats, tolerance: float, others: slice) -> Floats:
    power = rows.var(axis=1)
    size, signal, allowed = np.sqrt(2 * power), power - noise, 0.5 * noise + 1e-12
    exponent = correlation(rows, rows[others]) * np.outer(size, size[others]) - (signal[:, None] + signal[others])
    exponent /= allowed[:, None] + allowed[others] + np.minimum.outer(tolerance * power, tolerance * power[others])
    return np.exp(exponent.clip(-18, 0, out=exponent))  # smaller values would lead to slow, subnormal floats


def at_rate(ecg: Floats, ecg_fs: float, beats: Indices, seen: slice, fs: float) -> tuple[Floats, Indices]:
    """Return the ECG and its beats on the samples ``seen`` of another channel at ``fs``; NaN past the ECG's end."""
    positions = np.arange(seen.start, seen.stop) * (ecg_fs / fs)
    if not len(positions) or positions[0] >= len(ecg):
        return np.full(len(positions), np.nan), beats[:0]
    first, last = int(positions[0]), min(int(positions[-1]) + 2, len(ecg))
    # A running mean keeps a faster ECG from aliasing. Unlike a recursive one, it does not spread NaN far.
    width = int(ecg_fs / fs) | 1
    part = ndimage.convolve1d(ecg[first:last], np.ones(width) / width)
    inside = beats[slice(*np.searchsorted(beats, (positions[0], positions[-1])))]
    moved = np.unique(np.round(inside * (fs / ecg_fs)).astype(np.int64)) - seen.start
    return np.interp(positions, np.arange(first, last), part, right=np.nan), moved
