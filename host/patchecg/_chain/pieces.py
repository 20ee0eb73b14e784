"""Cutting a long recording into overlapping pieces.

Their borders lie at fixed times, so a stretch is cleaned in the same way in memory, from a file, and by itself.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from patchecg._chain.options import Options
from patchecg._chain.piece import Piece
from patchecg._chain.trace import Place, Trace
from patchecg._dsp.quality import WINDOW_S
from patchecg._parts import Span
from patchecg._recording import Recording
from patchecg._samples import loaded, window

PIECE_S = 1800.0
MARGIN_S = 60.0
_MOST_SAMPLES = 2_000_000  # in a piece, over all channels
_SHORTEST_S = 240.0  # below this the margins would take most of the time


def places(source: Recording, first_s: float = 0, last_s: float = math.inf) -> list[Place]:
    """Return the places of the pieces that hold some of a stretch. None is a stub, or splits a quality window."""
    per_second = sum(channel.fs for channel in source.channels)
    length_s = WINDOW_S * round(min(max(_MOST_SAMPLES / per_second, _SHORTEST_S), PIECE_S) / WINDOW_S)
    borders_s = [*(length_s * index for index in range(max(round(source.seconds / length_s), 1))), math.inf]
    return [
        Place(max(start_s - MARGIN_S, 0), start_s, stop_s)
        for start_s, stop_s in pairwise(borders_s)
        if start_s < last_s and stop_s > first_s
    ]


def cut(source: Recording, wanted: list[Place], options: Options, trace: Trace) -> Iterator[Piece]:
    """Yield the pieces in order, and read the samples of each only when it is asked for."""
    starts_s, stops_s = np.array([(span.start_s, span.stop_s) for span in source.spans]).reshape(-1, 2).T
    for place in wanted:
        offset_s, end_s = place.offset_s, place.stop_s + MARGIN_S
        parts = [(round(offset_s * each.fs), round(min(end_s * each.fs, 2**62))) for each in source.channels]
        arrays = loaded([window(each.samples, *part) for each, part in zip(source.channels, parts, strict=True)])
        channels = tuple(replace(each, samples=array) for each, array in zip(source.channels, arrays, strict=True))
        beats = source.beats[slice(*np.searchsorted(source.beats, parts[0]))] - parts[0][0]
        near = np.flatnonzero((starts_s < end_s) & (stops_s >= offset_s)).tolist()
        spans = tuple(moved(source.spans[index], source, offset_s, -1) for index in near)
        yield Piece(Recording(channels, beats, spans), place, options, trace.tracer(place))


def moved(span: Span, source: Recording, offset_s: float, direction: int) -> Span:
    """Move a span into (-1) or out of (1) the time of a piece, which starts on a whole sample of each channel."""
    if not offset_s:
        return span
    fs = next((channel.fs for channel in source.channels if channel.name == span.channel), source.fs)
    shift_s = direction * round(offset_s * fs) / fs
    start_s, stop_s = (max(round(at_s + shift_s, 9), 0) for at_s in (span.start_s, span.stop_s))
    return replace(span, start_s=start_s, stop_s=stop_s)
