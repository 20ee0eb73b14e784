"""What the beats of one block have in common, how much noise lies on them, and where that noise hides their waves."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from patchecg._checks import Floats, Indices, Mask
from patchecg._dsp.filters import decimate, interpolate, ramp, running_mean, smooth, zero_phase
from patchecg._dsp.templates import BeatFrames, compare_beats, qrs_height, t_ends_s

FLOOR = 1e-12

_CELL_HZ = 31.25  # noise is measured for cells of samples, at about this rate
_QRS_S, _QRS_FADE_S = (-0.045, 0.05), 0.016
_PR_S = 0.12  # at any heart rate, so long before the R peak counts as between the beats
_BAND_WIDTHS_S, _BAND_HZ = (0.012, 0.12), 20.0  # two running means whose difference is noise, and its bandwidth
_WAVES_RMS = 0.025  # what P and T waves put into that band
_BURST_S, _MOTION_S = 0.55, 4.0  # the spans over which fast and slow noise are measured
_MOTION_HZ, _MOTION_SHARE = (0.7, 2.5), 0.6  # the band that tells of motion, and its share of motion's power
_BETWEEN_MARGIN = 3.0  # the baseline is fitted between the beats, and so leaves less of the motion there
_TOLERANCE = 0.025  # the share of their energy by which similar beats may differ
# The QRS complex and the P and T waves: from when to when, and the share of motion's power in each Hz of their band.
_WAVES = ((-0.09, 0.09, 0.06), (-0.30, -0.05, 0.6), (0.08, 0.50, 2.0))
_DIFFERS = (4.0, 10.0)  # a wave's squared departure from its template, over its variance: chance, and surely not
_VARIES = (1.5, 3.0)  # the misfit of the templates of one shape, over that of the usual shape: as much, and far more
_EPISODES_S = (2.5, 8.0)  # the standard deviations in time of a brief and of a lasting change
_SHARED = (0.15, 0.4)  # the power of the mean of a few beats, over that of one: chance, and surely not
_LONG_INTERVAL, _LONGEST_RR_S = 1.5, 2.0
_HIDES_WAVES = (0.055, 0.057)  # noise RMS in QRS heights at which smoothing begins, and is complete
_EVIDENT_FAST, _EVIDENT_MOTION, _EVIDENCE_S = 0.062, 0.072, 4.0  # smoothing needs so much of one, within this span
_DRIFT_HZ, _DRIFT_SHARE = (0.7, 1.2), 0.2  # a band below most atrial rhythms, and its share of motion's power
_ATRIAL_HZ, _ATRIAL_SHARE = (3.5, 9.0), 0.5  # motion has at most this share of its slow power in flutter's band
_STILL_S, _STILL_SHARE = 0.128, 0.12  # the lower quartile of motion's squared change in this time, over its power
_USUAL_HEIGHTS_MV, _USUAL_CREST = (0.8, 1.2), 6.5  # the second is the QRS height over the RMS
_SHORTEST_S = 2.0  # of a smoothed stretch, and of a break between two


class Smoothing(NamedTuple):
    depth: Floats  # from 0 to 1: how far each sample may be moved towards its template
    marked: Mask  # the stretches that hold those samples


class BeatModel:
    """A template for each beat of an ECG whose baseline has been subtracted.

    Attributes
    ----------
    height
        The QRS height, which is the unit of everything else here.
    x
        The ECG, with zeros where it is not ``known``.
    rest
        ``x`` less the templates. A beat like no other has no template, and is all in here.
    outside
        1 at the known samples outside the QRS complexes, fading to 0 in them.
    """

    def __init__(self, ecg: Floats, fs: float, beats: Indices, in_mv: bool) -> None:
        self.fs, self.known, self.cell = fs, ~np.isnan(ecg), round(fs / _CELL_HZ)
        ecg = ecg if self.known.all() else np.where(self.known, ecg, 0)
        qrs = (qrs_height(ecg, fs, beats) if len(beats) else 0) or float(np.ptp(ecg)) or 1.0
        self.height = _usual_height(qrs, ecg[self.known], in_mv)
        self._tallness = max(qrs / self.height, 1) if in_mv else 1  # the P and T waves of a tall ECG take more to hide
        self.x: Floats = (ecg / self.height).astype(np.float32)
        self.outside = _outside_qrs(beats, fs, self.known)
        self._measurable = decimate(self.outside, self.cell) > 0.8
        if self._measurable.sum() < 0.1 * self.known.sum() / self.cell:
            self._measurable = decimate(self.known, self.cell) > 0.8
        narrow, wide = (running_mean(self.x, round(width_s * fs)) for width_s in _BAND_WIDTHS_S)
        power = self.noise_power(narrow - wide)
        density = np.maximum(power - _WAVES_RMS**2, power / 3) / _BAND_HZ
        self._density = density[beats // self.cell]
        aligned, self._similarity, self._support = compare_beats(self.x, fs, beats, _TOLERANCE, self._density)
        self.frames = BeatFrames(aligned, fs, self.known)
        typical = np.median(density) + FLOOR
        self._precision = (typical / (self._density + 0.3 * typical))[:, None].astype(np.float32)
        self._templates = self.frames.mean(self.x, self._similarity, self._precision) * self._support
        self.rest = self.x - self.frames.lay(self._templates)

    def per_sample(self, cells: Floats) -> Floats:
        return interpolate(cells.astype(np.float32), self.cell, len(self.x))

    def noise_power(self, x: Floats, slow: bool = False) -> Floats:
        """Return for each cell the power outside the QRS complexes. It follows bursts, and ignores a stray wave."""
        powers = decimate(np.square(x), self.cell)
        return self._level(powers, _MOTION_S, self._predictable_cells) if slow else self._level(powers, _BURST_S, True)

    def _level(self, powers: Floats, span_s: float, usable: Mask | bool) -> Floats:
        cells = np.flatnonzero(self._measurable & usable)
        if not len(cells):
            return np.full(len(powers), FLOOR)
        width = round(span_s * _CELL_HZ * len(cells) / self._measurable.sum())
        median = ndimage.median_filter(powers[cells], min(width, len(cells) - 1) | 1, mode="reflect")
        most = 4 if span_s == _BURST_S else 8  # motion comes in jolts, so its mean lies further above its median
        level = smooth(np.minimum(powers[cells], most * median), 0.22 * width)
        return np.maximum(np.interp(np.arange(len(powers)), cells, level), FLOOR)

    @cached_property
    def predictable(self) -> Floats:
        """1 where the neighbours tell what the ECG should look like, fading to 0 where they cannot.

        That is at a beat like no other, at beats of a shape that varies far more than the usual one does, and in a
        long interval, which may hold a blocked P wave or a missed beat.
        """
        beats, fs = self.frames.beats, self.fs
        if len(beats) < 2:
            return np.zeros(len(self.x), np.float32)
        misfit = np.vecdot(self.frames.cut(np.square(self.rest) * self.outside), self.frames.share)
        weights = self._similarity * self._precision.T**2
        variability = weights @ misfit / weights.sum(axis=1)
        steady = self._support * (1 - ramp(variability / (np.quantile(variability, 0.3) + FLOOR), _VARIES))[:, None]
        known: Floats = self.known * (1 - self.frames.lay(1 - steady) if steady.min() < 1 else np.float32(1))
        edges = np.concatenate(([-np.inf], beats, [np.inf]))
        rr = np.diff(edges)
        usual = np.pad(ndimage.median_filter(rr[1:-1], 9, mode="mirror"), 1, "edge")
        for index in np.flatnonzero((rr > _LONG_INTERVAL * usual) | (rr > _LONGEST_RR_S * fs)):
            start, stop = edges[index] + 0.45 * min(usual[index], fs), edges[index + 1] - 0.2 * fs
            inside = np.arange(round(max(start, 0)), round(min(stop, len(known))))
            known[inside] *= 1 - ramp(np.minimum(inside - start, stop - inside), (0, 0.05 * fs))
        return known.astype(np.float32)

    @cached_property
    def _predictable_cells(self) -> Mask:
        return decimate(self.predictable, self.cell) > 0.9

    @cached_property
    def motion_power(self) -> Floats:
        """The power of motion in each cell of ``rest``.

        Motion shows both between the beats and below 2.5 Hz. A change of the ST segment or the T wave shows only in
        the second, and fibrillation or flutter waves only in the first.
        """
        beats, cells = self.frames.beats, decimate(self.rest * self.predictable, self.cell)
        at = (np.arange(len(cells)) + 0.5) * self.cell
        ends = np.minimum(beats + t_ends_s(beats, self.fs) * self.fs, np.append(beats[1:], np.inf) - _PR_S * self.fs)
        at_rest = at > np.append(0, ends)[np.searchsorted(beats, at)]
        between = self._level(np.square(cells), _MOTION_S, self._predictable_cells & at_rest)
        slow = zero_phase(cells, self.fs / self.cell, *_MOTION_HZ)
        in_band = self._level(np.square(slow), _MOTION_S, self._predictable_cells)
        return np.minimum(_BETWEEN_MARGIN * between, in_band / _MOTION_SHARE)

    @cached_property
    def sure_motion(self) -> Floats:
        """As much of ``motion_power`` as cannot be the heart's own waves.

        P waves that are not tied to the beats, as in complete heart block, leave the line flat between them.
        Flutter and fibrillation are faster than most motion, and do not drift. Motion never rests, and drifts.
        """
        known = np.flatnonzero(self._measurable & self._predictable_cells)
        if not len(known):
            return self.motion_power
        cells = decimate(self.rest * self.predictable, self.cell)
        changes = np.square(cells - np.roll(cells, round(_STILL_S * _CELL_HZ)))[known]
        stillest = ndimage.percentile_filter(changes, 25, min(round(_MOTION_S * _CELL_HZ), len(known)))
        drift, slow, atrial = (
            smooth(np.square(zero_phase(cells, self.fs / self.cell, *band_hz)), _CELL_HZ)
            for band_hz in (_DRIFT_HZ, _MOTION_HZ, _ATRIAL_HZ)
        )
        restless = np.interp(np.arange(len(cells)), known, stillest) / _STILL_SHARE
        power = np.minimum(self.motion_power, np.minimum(restless, drift / _DRIFT_SHARE))
        return power * np.minimum(_ATRIAL_SHARE * slow / (atrial + FLOOR), 1)

    def smoothing(self, fast: Floats, motion: Floats, smoothable: Mask, leads: Sequence["BeatModel"] = ()) -> Smoothing:
        """Find where the waves of the ``smoothable`` beats are hidden by noise of these powers in each cell.

        The evidence of motion may come from any of ``leads``.
        """
        span = round(_SHORTEST_S * self.fs / self.cell) | 1
        depth = ramp(np.sqrt(smooth(fast + motion, 0.25 * span)), _HIDES_WAVES)
        if depth.any():
            evident = smooth(fast, 0.25 * span) > _EVIDENT_FAST**2 * self._tallness
            evident |= (
                smooth(np.max([lead.sure_motion for lead in leads or [self]], axis=0), 0.25 * span) > _EVIDENT_MOTION**2
            )
            depth *= ndimage.maximum_filter1d(evident, round(_EVIDENCE_S * _CELL_HZ))
        if not depth.any() or not smoothable.any():
            return Smoothing(np.zeros(len(self.x), np.float32), np.zeros(len(self.x), bool))
        at, beats = np.arange(len(depth)) * self.cell, self.frames.beats
        near = np.zeros(len(depth), bool)
        near[beats[smoothable] // self.cell] = True
        marked = ndimage.minimum_filter1d(ndimage.maximum_filter1d(depth > 0, span), span)
        marked &= (np.interp(at, beats, smoothable) == 1) & ndimage.maximum_filter1d(near, span)
        marked = ndimage.maximum_filter1d(ndimage.minimum_filter1d(marked, span), span)
        depth = running_mean(ndimage.maximum_filter1d(depth, 2 * span), 5)
        depth = np.minimum(depth, running_mean(ndimage.minimum_filter1d(1.0 * marked, 7), 5))
        marked = marked.repeat(self.cell)[: len(self.x)] & self.known
        return Smoothing(self.per_sample(depth) * self.predictable * marked, marked)

    def adjustment(self, which: Mask) -> Floats:
        """Return what shifts and scales the waves of some beats' templates towards the beat's own.

        They move as far as similar beats vary, or all the way if the beat plainly differs. So a beat that lacks a
        P wave is not lent one.
        """
        rows, share, rest = self._templates[which], self.frames.share[which], self.frames.cut(self.rest)[which]
        similarity, motion = self._similarity[which][:, which], self.motion_power[self.frames.beats[which] // self.cell]
        changes = np.zeros_like(self._templates)
        for first_s, last_s, per_hz in _WAVES:
            noise = (self._density[which] + per_hz * motion) * self.fs / 2 + FLOOR
            part = slice(*np.searchsorted(self.frames.seconds, (first_s, last_s)))
            seconds = self.frames.seconds[part]
            taper = ramp(np.minimum(seconds - first_s, last_s - seconds), (0, 0.04)) * share[:, part]
            wave = rows[:, part] if first_s < 0 < last_s else smooth(rows[:, part], 0.008 * self.fs)
            for shape in (np.gradient(wave, axis=1), wave):
                # Without its mean a shape does not answer to the baseline.
                change = taper * (shape - (np.vecdot(shape, taper) / (taper.sum(axis=1) + FLOOR))[:, None])
                energy = np.vecdot(change, change) + FLOOR
                amount, variance = np.vecdot(change, rest[:, part]) / energy, noise / energy
                weights = similarity / (variance + variance[:, None])
                spread = np.maximum(weights @ (amount**2 - variance) / weights.sum(axis=1), 0)
                kept = np.maximum(spread / (spread + variance), ramp(amount**2 / variance, _DIFFERS))
                change *= (amount * kept)[:, None]
                changes[which, part] += change
                rest[:, part] -= change
        return self.frames.lay(changes)

    def templates_of(self, other: Floats) -> Floats:
        """Return the templates of another lead, joined into a signal."""
        return self.frames.lay(self.frames.mean(other, self._similarity, self._precision) * self._support)

    def in_similar_beats(self, power: Floats) -> Floats:
        """Return the mean of ``power`` at the same point of similar beats."""
        return self.frames.lay(self.frames.mean(power, self._similarity, self._precision**2))

    def passing_change(self, x: Floats) -> Floats:
        """Return the smooth part of ``x`` that neighbouring beats share, such as an ST episode.

        What only the beats of a few seconds share counts if it is more than their noise explains.
        """
        brief, lasting = (
            self.frames.lay(
                self._support * running_mean(self.frames.mean(x, near, self._precision), round(0.06 * self.fs))
            )
            for near in (self._similarity * self.frames.nearness(span_s) for span_s in _EPISODES_S)
        )
        brief -= lasting
        chance = self.per_sample(self.noise_power(running_mean(x, round(0.06 * self.fs)), slow=True))
        return lasting + brief * ramp(smooth(np.square(brief), 0.05 * self.fs) / chance, _SHARED)


def _usual_height(qrs: float, samples: Floats, in_mv: bool) -> float:
    """Return the QRS height within usual limits: the P and T waves, which noise hides, do not grow with the R wave."""
    return float(np.clip(qrs, *_USUAL_HEIGHTS_MV) if in_mv else min(qrs, _USUAL_CREST * samples.std() or qrs))


def _outside_qrs(beats: Indices, fs: float, known: Mask) -> Floats:
    offsets = np.arange(round((_QRS_S[0] - _QRS_FADE_S) * fs), round((_QRS_S[1] + _QRS_FADE_S) * fs) + 1)
    beyond_s = np.maximum(_QRS_S[0] - offsets / fs, offsets / fs - _QRS_S[1])
    outside = known.astype(np.float32)
    outside[np.clip(beats[:, None] + offsets, 0, len(known) - 1)] *= ramp(beyond_s, (0, _QRS_FADE_S))
    return outside
