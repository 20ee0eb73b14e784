"""What a person's corrections do to a recording. Applying them twice is the same as applying them once."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from patchecg._checks import Indices, Mask, Signal
from patchecg._errors import InputError
from patchecg._parts import BEAT_KINDS, Action, BeatKind, Correction, Event, Span
from patchecg._recording import Recording, marked_runs
from patchecg._runs import merged, nearest, without
from patchecg._warnings import warn

SAME_BEAT_S = 0.075  # a correction means the beat that is so near its time

_UNLISTED_S = 60.0  # a list that stops so long before an end of the recording says nothing of the rest
_LEAST_MATCHED = 0.5
# What is known of an added beat.
_UNKNOWN: dict[str, Any] = {"beat_kinds": "usual", "beat_offsets": 0, "beat_groups": -1, "beat_unsure": False}


class BeatList(NamedTuple):
    """All the beats of a recording, as a person wants them."""

    name: str
    times_s: Signal
    kinds: np.ndarray  # "" leaves a beat's kind to the networks


def with_beats_and_marks(recording: Recording, corrections: Iterable[Correction]) -> Recording:
    """Add and delete beats, mark and unmark noise, and add the notes as events."""
    fs, size = recording.fs, len(recording.ecg)
    beats, origins = recording.beats, np.arange(len(recording.beats))  # an added beat's origin is -1
    noisy, events = marked_runs(recording, "noisy"), list(recording.events)
    for each in corrections:
        at = np.round(np.array(each.times_s) * fs).astype(np.int64).clip(0, size - (each.stretch is None))
        if each.stretch is None:
            meant = nearest(at, beats, SAME_BEAT_S * fs)
            # A label brings its beat back, if a later version of the detector does not find it.
            gone, new = (meant[:0], at[meant < 0]) if each.action in BEAT_KINDS else (meant[meant >= 0], at)
            if len(gone) or len(new):
                new = new[:0] if each.action == "delete" else new
                beats, order = np.unique(np.append(np.delete(beats, gone), new), return_index=True)
                origins = np.append(np.delete(origins, gone), np.full(len(new), -1))[order]
        elif each.action in ("noise", "signal"):
            noisy = merged(noisy, at[None]) if each.action == "noise" else without(noisy, at[None])
        elif each.action == "note":
            event = Event(each.stretch[0], each.stretch[1] - each.stretch[0], each.text)
            if not any(old.text == event.text and abs(old.start_s - event.start_s) < 1 / fs for old in events):
                events.append(event)
    fields = {}
    for name, unknown in _UNKNOWN.items():
        if len(old := getattr(recording, name)):
            fields[name] = old[origins]
            fields[name][origins < 0] = unknown
        elif name in ("beat_kinds", "beat_unsure"):
            fields[name] = np.full(len(beats), unknown)
    spans = _spans(recording, noisy, beats[origins < 0] / fs)
    return replace(recording, beats=beats, spans=spans, events=tuple(events), **fields)


def _spans(recording: Recording, noisy: Indices, added_s: Signal) -> tuple[Span, ...]:
    """Put ``noisy`` in the place of the main channel's noise, and drop each span of no beats that now has one."""
    kept = (
        span
        for span in recording.spans
        if not (span.kind == "noisy" and span.channel in ("", recording.main.name))
        and not (span.kind == "no beats" and ((added_s >= span.start_s) & (added_s < span.stop_s)).any())
    )
    return (*kept, *(Span(start_s, stop_s, "noisy") for start_s, stop_s in (noisy / recording.fs).tolist()))


def touched(corrections: Iterable[Correction], fs: float) -> Indices:
    """Return the runs of samples in which the corrections change what the networks are given."""
    rows = [
        np.array([each.stretch]) if each.stretch else np.column_stack([each.times_s, each.times_s])
        for each in corrections
        if each.action not in (*BEAT_KINDS, "note")
    ]
    return merged(*(np.round(each * fs).astype(np.int64) + np.array([0, 1]) for each in rows))


def correct_rhythm(corrections: Iterable[Correction], times_s: Signal, irregular: Mask) -> None:
    for each in corrections:
        if each.action in ("irregular", "regular"):
            irregular[slice(*np.searchsorted(times_s, each.times_s))] = each.action == "irregular"


def correct_kinds(corrections: Iterable[Correction], times_s: Signal, kinds: np.ndarray, unsure: Mask) -> None:
    for each in corrections:
        if each.action in BEAT_KINDS:
            meant = nearest(np.array(each.times_s), times_s, SAME_BEAT_S)
            kinds[meant[meant >= 0]], unsure[meant[meant >= 0]] = each.action, False


def to_listed_beats(recording: Recording, listed: BeatList) -> list[Correction]:
    """Return the corrections that give a recording the listed beats."""
    ours_s, theirs_s = (
        recording.beats / recording.fs,
        listed.times_s[(listed.times_s >= 0) & (listed.times_s < recording.seconds)],
    )
    first_s = listed.times_s[0] - SAME_BEAT_S if listed.times_s[0] > _UNLISTED_S else 0
    last_s = listed.times_s[-1] + SAME_BEAT_S if listed.times_s[-1] < recording.seconds - _UNLISTED_S else np.inf
    if len(inside_s := ours_s[(ours_s >= first_s) & (ours_s <= last_s)]) < len(ours_s):
        warn(f"{listed.name} lists the beats of only part of the recording. Those found elsewhere are kept.")
    unmatched = nearest(inside_s, theirs_s, SAME_BEAT_S) < 0
    if (~unmatched).sum() < _LEAST_MATCHED * min(len(inside_s), len(theirs_s)) or (len(inside_s) and not len(theirs_s)):
        raise InputError(
            f"Few beats of {listed.name} are near those of this ECG. It belongs to another recording, or its times do "
            "not count from the start of this one."
        )
    new_s = theirs_s[nearest(theirs_s, ours_s, 0.51 / recording.fs) < 0]
    changes: dict[Action, Signal] = {"delete": inside_s[unmatched], "add": new_s}
    return [Correction(action, tuple(at_s)) for action, at_s in changes.items() if len(at_s)]


def to_listed_kinds(recording: Recording, listed: BeatList) -> list[Correction]:
    """Return the corrections that give the listed beats, which the recording has, their listed kinds."""
    index = nearest(listed.times_s, recording.beats / recording.fs, SAME_BEAT_S)
    differs = (index >= 0) & (listed.kinds != np.append(recording.beat_kinds, "")[index])
    times_s = {kind: listed.times_s[differs & (listed.kinds == kind)] for kind in BEAT_KINDS}
    return [Correction(kind, tuple(at_s)) for kind, at_s in times_s.items() if len(at_s)]


def edited_beats(recording: Recording) -> Mask:
    """Return which beats a person added, moved or labelled."""
    times_s = [at_s for each in recording.corrections if each.action in ("add", *BEAT_KINDS) for at_s in each.times_s]
    return np.isin(np.arange(len(recording.beats)), nearest(np.array(times_s), recording.beat_times_s, SAME_BEAT_S))


def labelled_kind(recording: Recording, at_s: float) -> BeatKind | None:
    """Return the kind that a person last gave the beat at a time."""
    labels = (each for each in reversed(recording.corrections) if each.action in BEAT_KINDS)
    near = (each.action for each in labels if np.abs(np.array(each.times_s) - at_s).min() <= SAME_BEAT_S)
    return cast(BeatKind | None, next(near, None))


def deleted_s(recording: Recording) -> Signal:
    """Return the times at which a person deleted a beat, and there is none."""
    times_s = np.unique([at_s for each in recording.corrections if each.action == "delete" for at_s in each.times_s])
    return times_s[nearest(times_s, recording.beat_times_s, SAME_BEAT_S) < 0]


def extent(recording: Recording) -> dict[str, int]:
    """Count what a person corrected."""
    return {
        "edited_beats": int(edited_beats(recording).sum()),
        "deleted_beats": len(deleted_s(recording)),
        "marked_stretches": sum(each.stretch is not None for each in recording.corrections),
    }
