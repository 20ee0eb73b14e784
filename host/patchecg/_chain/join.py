"""Joining cleaned pieces without seams: samples are cross-faded, and beats are cut where neither piece has one."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from patchecg._chain.piece import CleanedPiece, Done, add_done
from patchecg._chain.pieces import moved
from patchecg._chain.trace import Place
from patchecg._checks import Indices, Signal
from patchecg._dsp.quality import WINDOW_S
from patchecg._parts import Channel, Span
from patchecg._recording import Recording
from patchecg._samples import Scratch

_FADE_S = 0.5  # on each side of a border


class Joiner:
    """Takes cleaned pieces in order. Their samples go to ``scratch``, or else stay in memory."""

    def __init__(self, source: Recording, scratch: Scratch | None) -> None:
        self.steps: dict[str, Done] = {}
        self.warnings: dict[str, None] = {}
        # The last piece's windows may lie half a sample early, and so be one more.
        self.quality = np.zeros(math.ceil((len(source.ecg) - 0.5) / (WINDOW_S * source.fs)))
        self._source = source
        self._channels = [_Samples(channel, scratch) for channel in source.channels]
        self._beats = _Beats(source.fs)
        self._spans: list[Span] = []
        self._open: dict[tuple[str, str], Span] = {}  # those that reach the last border, by kind and channel

    def add(self, piece: CleanedPiece) -> None:
        place = piece.place
        for samples, channel in zip(self._channels, piece.recording.channels, strict=True):
            samples.add(np.asarray(channel.samples), place)
        self._beats.add(piece.recording, place)
        self._add_spans(piece.recording.spans, place)
        offset, first, stop = (round(min(at_s / WINDOW_S, len(self.quality))) for at_s in place)
        scores = piece.quality[first - offset : stop - offset]
        self.quality[first : first + len(scores)] = scores
        self.warnings |= dict.fromkeys(piece.warnings)
        self.steps = add_done(self.steps, piece.steps)

    def recording(self) -> Recording:
        """Return the whole. Only the times of the pieces that were added have their samples."""
        channels = tuple(replace(each.channel, samples=each.samples) for each in self._channels)
        return Recording(channels, np.concatenate(self._beats.parts), (*self._spans, *self._open.values()))

    def _add_spans(self, spans: tuple[Span, ...], place: Place) -> None:
        """Keep what lies between the piece's borders, and make one span of two that meet at a border."""
        before, self._open = self._open, {}
        for span in dict.fromkeys(moved(each, self._source, place.offset_s, 1) for each in spans):
            if span.kind == "no beats" and span.start_s < place.start_s and ("flat", "") in before:
                span = replace(span, kind="flat")  # only the piece before saw the electrode come off
            reach_s = _FADE_S if span.kind == "smoothed" else 0  # the cross-fade carries an estimate that far
            low_s, high_s = place.start_s - reach_s, place.stop_s + reach_s
            if span.start_s >= high_s or (span.stop_s <= low_s and span.start_s < low_s):
                continue
            key, start_s, stop_s = (span.kind, span.channel), max(span.start_s, low_s), min(span.stop_s, high_s)
            if key in before and start_s <= before[key].stop_s:
                earlier = before.pop(key)
                start_s, stop_s = min(start_s, earlier.start_s), max(stop_s, earlier.stop_s)
            span = replace(span, start_s=start_s, stop_s=stop_s)
            if stop_s >= place.stop_s - reach_s and key not in self._open:
                self._open[key] = span
            else:
                self._spans.append(span)
        self._spans += before.values()


class _Samples:
    def __init__(self, channel: Channel, scratch: Scratch | None) -> None:
        self.channel = channel
        self._tail = np.empty(0)  # what the last piece made of the samples round its end
        if scratch:
            self.samples, self._store = scratch.reserve(len(channel.samples))
        else:
            self.samples = array = np.zeros(len(channel.samples))
            self._store = partial(_fill, array)

    def add(self, values: Signal, place: Place) -> None:
        fs, length = self.channel.fs, len(self.samples)
        half, offset = math.floor(_FADE_S * fs), round(place.offset_s * fs)
        first, stop = (round(min(at_s * fs, length + half)) - half for at_s in (place.start_s, place.stop_s))
        first = max(first, 0)
        self._store(first, values[first - offset : max(stop - offset, 0)])
        if len(self._tail):
            new, rise = values[first - offset :][: len(self._tail)], (np.arange(len(self._tail)) + 0.5) / (2 * half)
            faded = self._tail + rise * (new - self._tail)
            self._store(first, np.where(np.isnan(faded), np.where(rise < 0.5, self._tail, new), faded))
        self._tail = values[max(stop - offset, 0) :][: 2 * half].copy()


def _fill(array: Signal, first: int, values: Signal) -> None:
    array[first : first + len(values)] = values


class _Beats:
    def __init__(self, fs: float) -> None:
        self._fs = fs
        self.parts: list[Indices] = []

    def add(self, piece: Recording, place: Place) -> None:
        new = piece.beats + round(place.offset_s * self._fs)
        if self.parts:
            old = self.parts[-1]
            seam = self._seam(np.union1d(old, new), place.start_s * self._fs)
            self.parts[-1], new = old[old < seam], new[new >= seam]
        self.parts.append(new)

    def _seam(self, beats: Indices, border: float) -> float:
        """Return the point near a border that is farthest from any beat, as two pieces may place one differently."""
        points = border + self._fs * np.linspace(-_FADE_S, _FADE_S, 41)
        near = np.append(beats[np.abs(beats - border) < 4 * _FADE_S * self._fs], np.inf)
        return float(points[np.abs(points[:, None] - near).min(axis=1).argmax()])
