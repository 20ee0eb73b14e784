"""What judges samples and leaves them alone: the beats, and the spans that cannot be trusted."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from patchecg._chain.marks import MAIN, Channels, channels_of, marked
from patchecg._checks import Indices, Signal
from patchecg._dsp import quality
from patchecg._dsp.beats.detect import Detection, find_beats
from patchecg._dsp.beats.rate_limit import TOO_FAST, is_too_fast
from patchecg._parts import Channel, Span, SpanKind, runs_of, spans_of
from patchecg._recording import Recording, marked_runs
from patchecg._runs import covers, merged, runs, without
from patchecg._warnings import warn

_HIDES_A_PEAK_S = 0.04  # a repair this long is the model's guess at a QRS, not a record of one
_HIDES_A_BEAT_S = 0.02
_LONG_INTERVAL = 1.4
_USUAL_QRS_MV = 0.5
_STRIP_EDGE_S = 0.5  # so near the end of a strip, the board saw more of a beat than the strip shows
_SAME_BEAT_S = 0.15
_JOINED: tuple[SpanKind, ...] = ("clipped", "flat", "noisy", "smoothed", "no beats")
_FROM_SAMPLES: tuple[SpanKind, ...] = ("gap", "flat", "noisy", "smoothed", "no beats")


class Judged(NamedTuple):
    channels: Channels
    beats: Indices
    spans: tuple[Span, ...]
    quality: Signal
    limits: list[str]


def detect(main: Channel, recorded: Signal, spans: Iterable[Span]) -> tuple[Detection, list[Span]]:
    """Find the beats, of which none may rest on repaired samples alone.

    Also return a gap for each repair that may have swallowed a beat, so that no RR interval reaches across it.
    """
    fs, found = main.fs, find_beats(np.asarray(main.samples), main.fs, recorded=recorded)
    repairs = runs(marked(spans, MAIN, main, "repaired"))
    lengths_s = np.diff(repairs)[:, 0] / fs
    found = found.keep(~covers(repairs[lengths_s > _HIDES_A_PEAK_S], found.candidates))
    if len(found.beats) < 2:
        return found, []
    rr = np.diff(found.beats)
    long = rr > _LONG_INTERVAL * ndimage.percentile_filter(rr, 30, size=9, mode="reflect")
    interval = np.searchsorted(found.beats, repairs[:, 0]) - 1
    uncertain = np.append(long, False)[interval] & (lengths_s >= _HIDES_A_BEAT_S)
    return found, [Span(start / fs, stop / fs, "gap") for start, stop in repairs[uncertain].tolist()]


def judge(channels: Channels, source: Recording, detection: Detection, made: Sequence[Span]) -> Judged:
    """Mark what is unusable in the cleaned main ECG, keep only the sure beats there, and put flat signal back.

    ``made`` holds the spans that the chain has made so far.
    """
    main, fs = channels[MAIN], source.fs
    verdict = quality.assess(
        np.asarray(main.samples), np.asarray(source.ecg), fs, detection, _USUAL_QRS_MV if main.unit == "mV" else 0
    )
    too_fast = is_too_fast(np.asarray(main.samples), fs)
    if too_fast:
        warn(TOO_FAST)
    # Gaps are marked anew from what is still missing, and so is the noise in a board's strips.
    in_strips = any(span.kind == "not stored" for span in source.spans)
    spans = [
        span
        for span in source.spans
        if not (span.kind == "gap" and span.channel in channels) and not (span.kind == "noisy" and in_strips)
    ]
    spans += [*made, *spans_of(verdict.noisy, fs, "noisy"), *spans_of(verdict.flat, fs, "flat")]
    spans += spans_of(verdict.no_beats, fs, "noisy" if too_fast else "no beats")
    finished = dict(channels)
    for name, channel in channels.items():
        if (flat := marked(made, name, channel, "flat")).any():
            finished[name] = replace(channel, samples=np.where(flat, 0, channel.samples))
        missing = np.isnan(finished[name].samples) & ~marked(spans, name, channel, "lead off")
        spans += spans_of(missing, channel.fs, "gap", name)
    kept = [span for span in spans if span.kind not in _JOINED or span.channel not in channels]
    for name, channel in channels.items():
        kept += [span for kind in _JOINED for span in _spans(_runs(spans, kind, name, channel), kind, name, channel)]
    return Judged(
        finished, detection.keep(verdict.trusted).beats, tuple(kept), verdict.scores, [TOO_FAST] if too_fast else []
    )


def with_unstored(cleaned: Recording, source: Recording) -> Recording:
    """Where a board stored no samples, put its beats and marks in place of what the steps made of nothing."""
    unstored = marked_runs(source, "not stored")
    if not len(unstored):
        return cleaned
    edge, same = round(_STRIP_EDGE_S * source.fs), round(_SAME_BEAT_S * source.fs)
    ours = cleaned.beats[~covers(merged(unstored + np.array([-edge, edge])), cleaned.beats)]
    theirs = source.beats[covers(merged(unstored + np.array([-edge - same, edge + same])), source.beats)]
    theirs = theirs[~covers(merged(ours[:, None] + np.array([-same, same + 1])), theirs)]
    channels = channels_of(cleaned)
    spans = [span for span in cleaned.spans if span.kind not in _FROM_SAMPLES or span.channel not in channels]
    for name, channel in channels.items():
        absent = runs_of((span for span in source.spans if span.kind == "not stored"), channel.fs, len(channel.samples))
        for kind in _FROM_SAMPLES:
            new, old = (_runs(each.spans, kind, name, channel) for each in (cleaned, source))
            spans += _spans(merged(without(new, absent), without(old, without(old, absent))), kind, name, channel)
    return Recording(cleaned.channels, np.union1d(ours, theirs), tuple(spans))


def _runs(spans: Iterable[Span], kind: SpanKind, name: str, channel: Channel) -> Indices:
    return runs_of(
        (span for span in spans if (span.kind, span.channel) == (kind, name)), channel.fs, len(channel.samples)
    )


def _spans(rows: Indices, kind: SpanKind, name: str, channel: Channel) -> list[Span]:
    return [Span(start_s, stop_s, kind, name) for start_s, stop_s in (rows / channel.fs).tolist()]
