"""The entry points of analysis: each beat's kind and group, and the stretches of irregular rhythm.

A recording is judged in blocks with fixed borders, each with context on both sides. So a stretch gets the same verdict
whoever asks, and a correction needs only its own block judged again.
"""

from collections.abc import Iterator, MutableMapping, Sequence
from dataclasses import replace

import numpy as np

from patchecg._analysis import corrections as edits
from patchecg._analysis.groups import Grouper, by_size
from patchecg._analysis.kinds import Kinds, Verdict, judge
from patchecg._checks import Indices, Mask, Signal
from patchecg._dsp.threads import one_thread
from patchecg._parts import Correction, Span
from patchecg._recording import Recording, irregular_beats, marked_runs
from patchecg._runs import runs

BLOCK_S = 1800.0
CONTEXT_S = 180.0  # the timing network sees 130 beats to each side
_LONGEST_HOLE_S = 10.0  # an irregular span does not reach across a longer time without beats

Judged = tuple[Kinds, Mask, Mask]  # the kinds of a block's beats, and which are unsure and irregular


@one_thread()
def analyse(recording: Recording, *, align: bool = False) -> Recording:
    """Return a cleaned recording with its beats judged anew, and its corrections applied. Its samples may be lazy.

    With ``align``, each beat also moves to where it best fits the beats of its shape, between samples. That is for
    our own detector's beats: those of a board or a person stay where they are.
    """
    count, grouper = len(recording.beats), Grouper()
    kinds, (unsure, irregular) = np.full(count, "usual", "U9"), np.zeros((2, count), bool)
    groups, beats, offsets = np.empty(count, np.int64), recording.beats.copy(), np.zeros(count)
    for own, first, stop in _blocks(recording):
        block, verdict, inner = _judged(recording, own, first, stop)
        kinds[own], unsure[own], irregular[own] = verdict.kinds[inner], verdict.unsure[inner], verdict.irregular[inner]
        groups[own] = grouper.add(verdict.outlines[inner], kinds[own] == "different")
        moved, rest = _aligned(block, verdict.times_s)
        beats[own], offsets[own] = moved[inner] + first, rest[inner]
    placed = replace(recording, beats=beats, beat_offsets=offsets) if align else recording
    found = _with_verdict(replace(placed, beat_groups=by_size(groups), corrections=()), (kinds, unsure, irregular))
    return corrected(found, recording.corrections)


def is_analysed(recording: Recording) -> bool:
    """The kinds that come straight from a board tell only of shape."""
    from_board = len(marked_runs(recording, "not stored")) and not recording.processed_by
    return len(recording.beat_kinds) > 0 and not (from_board and not len(recording.beat_unsure))


def with_kinds(recording: Recording) -> Recording:
    return recording if is_analysed(recording) else analyse(recording)


def with_groups(recording: Recording) -> Recording:
    """Give groups to the beats of a recording that has only their kinds, as a file of 0.2.0 does."""
    if len(recording.beat_groups):
        return recording
    return replace(recording, beat_groups=analyse(replace(recording, corrections=())).beat_groups)


def with_listed_beats(recording: Recording, listed: edits.BeatList | None) -> Recording:
    """Correct an analysed recording until it has the beats and the kinds of a list."""
    if listed is None:
        return recording
    moved = corrected(recording, edits.to_listed_beats(recording, listed))
    return corrected(moved, edits.to_listed_kinds(moved, listed))


@one_thread()
def corrected(
    recording: Recording, corrections: Sequence[Correction], known: MutableMapping[int, Judged] | None = None
) -> Recording:
    """Apply corrections to an analysed recording. The blocks in which they change the rhythm are judged again.

    ``known`` keeps those verdicts from one call to the next, for the same recording.
    """
    if not corrections:
        return recording
    known = {} if known is None else known
    changed = edits.with_beats_and_marks(recording, corrections)
    kinds = changed.beat_kinds.astype("U9", copy=False)  # it is a copy already
    unsure, irregular = changed.beat_unsure, irregular_beats(changed)
    touched = edits.touched(corrections, changed.fs)
    for own, first, stop in _blocks(changed):
        if ((touched[:, 0] < stop) & (touched[:, 1] > first)).any():
            near = (changed.beats[slice(*np.searchsorted(changed.beats, (first, stop)))], marked_runs(changed, "noisy"))
            if (key := hash((first, *(each.clip(first, stop).tobytes() for each in near)))) not in known:
                _, verdict, inner = _judged(changed, own, first, stop)
                known[key] = verdict.kinds[inner], verdict.unsure[inner], verdict.irregular[inner]
            kinds[own], unsure[own], irregular[own] = known[key]
    changed = replace(changed, corrections=(*recording.corrections, *corrections))
    return _with_verdict(changed, (kinds, unsure, irregular))


def _blocks(recording: Recording) -> Iterator[tuple[slice, int, int]]:
    """Yield the beats of each block that has any, and the first and stop sample of its context."""
    starts = [round(number * BLOCK_S * recording.fs) for number in range(max(round(recording.seconds / BLOCK_S), 1))]
    size, context = len(recording.ecg), round(CONTEXT_S * recording.fs)
    for start, stop in zip(starts, [*starts[1:], size], strict=True):
        own = slice(*np.searchsorted(recording.beats, (start, stop)))
        if own.stop > own.start:
            yield own, max(start - context, 0), min(stop + context, size)


def _judged(recording: Recording, own: slice, first: int, stop: int) -> tuple[Recording, Verdict, slice]:
    """Return a block with its context, the verdict on its beats, and the place of ``own`` among them."""
    near = slice(*np.searchsorted(recording.beats, (first, stop)))
    alone = Recording((recording.main,), recording.beats[near], recording.spans, beat_kinds=recording.beat_kinds[near])
    block = alone.between(first / recording.fs, stop / recording.fs)
    return block, judge(block), slice(own.start - near.start, own.stop - near.start)


def _with_verdict(recording: Recording, judged: Judged) -> Recording:
    """A person's word comes last. Where the rhythm is irregular no beat is expected, so none is early."""
    kinds, unsure, irregular = judged
    times_s = recording.beats / recording.fs
    edits.correct_rhythm(recording.corrections, times_s, irregular)
    kinds[irregular & (kinds == "early")] = "usual"
    edits.correct_kinds(recording.corrections, times_s, kinds, unsure)
    joined = irregular[1:] & irregular[:-1] & (np.diff(times_s) < _LONGEST_HOLE_S)
    spans = [span for span in recording.spans if span.kind != "irregular"]
    spans += [Span(start_s, stop_s, "irregular") for start_s, stop_s in times_s[runs(joined)].tolist()]
    return replace(recording, beat_kinds=kinds, beat_unsure=unsure, spans=tuple(spans))


def _aligned(block: Recording, times_s: Signal) -> tuple[Indices, Signal]:
    """Return the sample nearest to each time, and the rest of a sample.

    A beat stays where it was rather than move onto a missing sample, or halfway to another beat.
    """
    places = block.fs * times_s
    nearest = np.round(places).astype(np.int64).clip(0, len(block.ecg) - 1)
    gaps = np.diff(block.beats, prepend=-np.inf, append=np.inf)
    stay = np.isnan(block.ecg[nearest]) | (2 * np.abs(nearest - block.beats) >= np.minimum(gaps[:-1], gaps[1:]))
    return np.where(stay, block.beats, nearest), np.where(stay, 0, places - nearest).clip(-0.5, 0.5)
