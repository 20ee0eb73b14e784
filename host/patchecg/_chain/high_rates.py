"""Cleaning at a sound card's rate. The steps work on a slower copy, and what they remove is taken from the original.

The output keeps its rate, and whatever lies above half of the slower rate.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from patchecg._checks import Signal
from patchecg._parts import Channel
from patchecg._recording import Recording, in_memory
from patchecg._samples import CHUNK, LazySamples, Samples

FASTEST_HZ = 2048


def slowed(source: Recording) -> Recording:
    """Return the recording with each faster channel replaced by the means of short runs of its samples."""
    if all(_factor(channel) == 1 for channel in source.channels):
        return source
    channels = tuple(map(_slow_copy, source.channels))
    return replace(source, channels=channels, beats=np.unique(source.beats // _factor(source.main)))


def restored(cleaned: Recording, source: Recording) -> Recording:
    """Return what was made of ``slowed(source)`` at the rates of ``source``."""
    if all(_factor(channel) == 1 for channel in source.channels):
        return cleaned
    channels = tuple(
        replace(fast, samples=LazySamples(len(fast.samples), partial(_cleaned, fast, slow.samples)))
        if _factor(fast) > 1
        else slow
        for fast, slow in zip(source.channels, cleaned.channels, strict=True)
    )
    factor, known = _factor(source.main), len(cleaned.beat_offsets)
    peaks = (cleaned.beats + (cleaned.beat_offsets if known else 0) + 0.5) * factor - 0.5
    beats = np.rint(peaks).clip(0, len(source.ecg) - 1).astype(np.int64)
    end_s = max(len(channel.samples) / channel.fs for channel in channels)
    spans = tuple(replace(span, stop_s=max(min(span.stop_s, end_s), span.start_s)) for span in cleaned.spans)
    offsets = (peaks - beats).clip(-0.5, 0.5)[:known]
    whole = replace(cleaned, channels=channels, beats=beats, beat_offsets=offsets, spans=spans)
    return whole if isinstance(source.ecg, LazySamples) else in_memory(whole)


def _factor(channel: Channel) -> int:
    return math.ceil(channel.fs / FASTEST_HZ)


def _slow_copy(channel: Channel) -> Channel:
    factor = _factor(channel)
    if factor == 1:
        return channel
    samples = LazySamples(-(-len(channel.samples) // factor), partial(_means, channel.samples, factor))
    return replace(channel, samples=samples, fs=channel.fs / factor)


def _means(samples: Samples, factor: int, first: int, stop: int) -> Signal:
    """A mean is missing if one of its samples is."""
    means, step = [], max(CHUNK // factor, 1)
    for start in range(first, stop, step):
        part = samples[start * factor : min(start + step, stop) * factor]
        means.append(np.pad(part, (0, -len(part) % factor), "edge").reshape(-1, factor).mean(axis=1))
    return np.concatenate(means)


def _cleaned(fast: Channel, slow: Samples, first: int, stop: int) -> Signal:
    factor = _factor(fast)
    start, end = max(first // factor - 1, 0), min(stop // factor + 2, len(slow))
    after, values = slow[start:end], fast.samples[first:stop]
    places = (np.arange(first, stop) + 0.5) / factor - 0.5 - start
    cleaned = values - _between(_means(fast.samples, factor, start, end) - after, places)
    return np.where(np.isnan(cleaned), _between(after, places), cleaned)  # the second holds the repairs


def _between(values: Signal, places: Signal) -> Signal:
    """Interpolate, but take the nearest value beside one that is missing."""
    line = np.interp(places, np.arange(len(values)), values)
    return np.where(np.isnan(line), values[np.rint(places).astype(np.int64).clip(0, len(values) - 1)], line)
