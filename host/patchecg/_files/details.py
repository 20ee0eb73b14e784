"""What a recording holds that a format has no field for, as pairs of a key and a text that any format can carry."""

import json
import re
from collections.abc import Iterable

import numpy as np

from patchecg._checks import Indices, Mask, Signal
from patchecg._files.contents import Contents
from patchecg._parts import Correction
from patchecg._recording import BEAT_FIELDS, HEADER_KEYS, Recording

Detail = tuple[str, str]

BEAT_MARKS = ("early", "different", "unsure")  # a beat with none of these is "usual"
CHANNEL_KEYS = ("transducer", "prefilter")
_LARGEST_OFFSET = 0.498  # leaves room for rounding, so that a beat comes back on its own sample
_OLD_NOTICE = re.compile(r"; to save room, it (left out \d+ strips?\.)$")  # 0.2.0 kept it only within a step


def history(recording: Recording) -> list[Detail]:
    """Return the version and options, the steps, the notices, the corrections, and what is known of the beats."""
    details = [("by", recording.processed_by), *(("step", step) for step in recording.steps)]
    details += [("notice", notice) for notice in recording.notices]
    details += [("correction", json.dumps(as_row(each), separators=(",", ":"))) for each in recording.corrections]
    known = (name.removeprefix("beat_") for name in BEAT_FIELDS if len(getattr(recording, name)))
    return [(key, text) for key, text in (*details, ("beats", " ".join(known))) if text]


def as_row(correction: Correction) -> tuple[object, ...]:
    """Return the arguments that make a correction again, for JSON."""
    return (correction.action, correction.times_s, correction.text)[: 3 if correction.text else 2]


def all_details(recording: Recording) -> list[Detail]:
    """Return the history, the header, and the channels' texts, each after its channel's number."""
    details = history(recording) + [(key, recording.header[key]) for key in HEADER_KEYS if key in recording.header]
    for number, channel in enumerate(recording.channels):
        details += [(key, f"{number} {text}") for key in CHANNEL_KEYS if (text := getattr(channel, key))]
    return details


def restore_details(contents: Contents, details: Iterable[Detail]) -> None:
    """Undo ``all_details``. What is known of each beat is dropped unless the details say that it was known."""
    known = ""
    for key, text in details:
        number, _, rest = text.partition(" ")
        if key == "by":
            contents.processed_by = text
        elif key == "step":
            contents.steps += (text,)
            contents.notices += tuple(f"To save room, the board {rest}" for rest in _OLD_NOTICE.findall(text))
        elif key == "notice":
            contents.notices += (text,)
        elif key == "correction":
            _restore_correction(contents, text)
        elif key == "beats":
            known = text.lower()
        elif key in HEADER_KEYS:
            contents.header[key] = text
        elif key in CHANNEL_KEYS and number in map(str, range(len(contents.tracks))):
            setattr(contents.tracks[int(number)], key, rest)
    for name, dtype in BEAT_FIELDS.items():
        if name.removeprefix("beat_") not in known:
            setattr(contents, name, np.empty(0, dtype))


def _restore_correction(contents: Contents, text: str) -> None:
    try:
        contents.corrections += (Correction(*json.loads(text)),)
    except (ValueError, TypeError, RecursionError):
        contents.warnings.append("One of its corrections is damaged, and is left out.")


def stored_offsets(recording: Recording) -> Signal:
    """Return an offset for each beat, 0 if it is unknown."""
    if not len(recording.beat_offsets):
        return np.zeros(len(recording.beats))
    return np.nan_to_num(recording.beat_offsets).clip(-_LARGEST_OFFSET, _LARGEST_OFFSET)


def marks_of(recording: Recording) -> Indices:
    """Return for each beat its mark's place in ``BEAT_MARKS``, counted from 1, or else 0."""
    numbers = np.zeros(len(recording.beats), np.int64)
    marked = recording.beat_kinds == "early", recording.beat_kinds == "different", recording.beat_unsure
    for number, which in enumerate(marked, 1):
        numbers[np.flatnonzero(which)] = number
    return numbers


def groups_of(recording: Recording) -> np.ndarray:
    """Return a group for each beat, 0 if they are unknown."""
    return recording.beat_groups if len(recording.beat_groups) else np.zeros(len(recording.beats), np.int32)


def restore_marks(contents: Contents, marked: dict[str, Mask]) -> None:
    """Set the kinds of the beats, and which are unsure, from which of them bear each mark."""
    contents.beat_kinds = np.full(len(contents.beats), "usual", "U9")
    contents.beat_unsure = marked.pop("unsure", np.zeros(len(contents.beats), bool))
    for kind, which in marked.items():
        contents.beat_kinds[which] = kind
