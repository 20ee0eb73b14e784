"""The entry point of analysis: each beat's kind, and the stretches of irregular rhythm."""

from dataclasses import replace

import numpy as np

from patchecg._analysis.kinds import Measures, decide, measure_beats
from patchecg._checks import Indices, Signal
from patchecg._recording import Recording, Span
from patchecg._runs import runs

CONTEXT_S = 60.0  # how far on each side of a beat the signal can change its verdict
_BLOCK_S = 1800.0


def analyse(recording: Recording, *, align: bool = False) -> Recording:
    """Return a cleaned recording with its kinds of beat and irregular spans found anew. Its samples may be lazy.

    With ``align``, each beat also moves to where it best fits the beats of its shape, between samples. That is for
    our own detector's beats: those of a board or a person stay where they are.
    """
    spans = tuple(span for span in recording.spans if span.kind != "irregular")
    if not len(recording.beats):
        return replace(recording, spans=spans)
    alone = Recording((recording.main,), recording.beats, spans)
    count = max(round(recording.seconds / _BLOCK_S), 1)
    borders = np.linspace(0, len(recording.ecg), count + 1).astype(np.int64)
    context, parts = round(CONTEXT_S * recording.fs), []
    for start, stop in zip(borders[:-1].tolist(), borders[1:].tolist(), strict=True):
        first = max(start - context, 0)
        block = alone.between(first / recording.fs, (stop + context) / recording.fs)
        own = slice(*np.searchsorted(block.beats, (start - first, stop - first)))
        if own.stop > own.start:
            measures = measure(block)
            kinds = decide(measures)
            beats, offsets = _aligned(block, np.where(kinds == "different", measures.own_peak_s, measures.aligned_s))
            parts.append((kinds[own], measures.irregular[own], beats[own] + first, offsets[own]))
    kinds, irregular, beats, offsets = map(np.concatenate, zip(*parts, strict=True))
    if align:
        recording = replace(recording, beats=beats, beat_offsets=offsets)
    ends_s = recording.beats[runs(irregular) - np.array([0, 1])] / recording.fs
    spans += tuple(Span(start_s, stop_s, "irregular") for start_s, stop_s in ends_s.tolist())
    return replace(recording, beat_kinds=kinds, spans=spans)


def with_kinds(recording: Recording) -> Recording:
    """Analyse a recording unless the kinds of its beats are known."""
    return recording if len(recording.beat_kinds) else analyse(recording)


def measure(recording: Recording) -> Measures:
    return measure_beats(recording.ecg, recording.fs, recording.beats, recording.rr_intervals())


def _aligned(block: Recording, times_s: Signal) -> tuple[Indices, Signal]:
    """Return the sample nearest to each time, and the rest of a sample.

    A beat stays where it was rather than move onto a missing sample, or halfway to another beat.
    """
    places = block.fs * times_s
    nearest = np.round(places).astype(np.int64).clip(0, len(block.ecg) - 1)
    gaps = np.diff(block.beats, prepend=-np.inf, append=np.inf)
    stay = np.isnan(block.ecg[nearest]) | (2 * np.abs(nearest - block.beats) >= np.minimum(gaps[:-1], gaps[1:]))
    return np.where(stay, block.beats, nearest), np.where(stay, 0, places - nearest).clip(-0.5, 0.5)
