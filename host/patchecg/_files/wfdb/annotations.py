"""The annotation file, in the MIT format of annot(5). It is made and read as a stream: a week has a million beats."""

import heapq
import itertools
import re
import struct
from array import array
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple, cast, get_args

import numpy as np

from patchecg._files.contents import Contents
from patchecg._files.details import BEAT_MARKS, groups_of, marks_of, restore_marks, stored_offsets
from patchecg._files.names import OURS, shortened
from patchecg._parts import Event, Span, SpanKind
from patchecg._recording import Recording, marked_runs
from patchecg._warnings import warn
from patchecg._wording import plural

# Each 16-bit word has a code in its top 6 bits, and the time since the last annotation, or a value, in the rest.
_COMMENT, _RHYTHM, _SKIP, _NUMBER, _SUBTYPE, _TEXT = 22, 28, 59, 60, 61, 63  # the first two are " and +
_BEATS = (1, 9, 5, 13)  # N for a usual beat, and S, V and Q for those of BEAT_MARKS
# The codes of all beats, by the nearest of our kinds. Those of "" are fusion, paced and unknown beats.
_KINDS = {"usual": (1, 2, 3, 11, 25, 34), "early": (4, 7, 8, 9, 35), "different": (5, 10, 41), "": (6, 12, 13, 30, 38)}
_IRREGULAR, _REGULAR = "(AFIB", "(N"
_RHYTHM_NAMES = {
    "AB": "atrial bigeminy",
    "AFIB": "atrial fibrillation",
    "AFL": "atrial flutter",
    "B": "ventricular bigeminy",
    "BII": "second-degree heart block",
    "IVR": "idioventricular rhythm",
    "N": "normal sinus rhythm",
    "NOD": "nodal rhythm",
    "P": "paced rhythm",
    "PREX": "pre-excitation",
    "SBR": "sinus bradycardia",
    "SVTA": "supraventricular tachyarrhythmia",
    "T": "ventricular trigeminy",
    "VFL": "ventricular flutter",
    "VT": "ventricular tachycardia",
}
_VALUE_BITS, _MOST_VALUE, _MOST_SKIP, _MOST_TEXT_BYTES = 10, 1023, 2**31 - 1, 255
_OFFSET_STEPS = 250  # in a sample; a beat's subtype is a signed byte
_RESOLUTION = "## time resolution: "
_SPAN = re.compile(rf"({'|'.join(get_args(SpanKind))}) from (\S+) to (\S+) s(?: in signal (\d+))?")
_TIMES = re.compile(rf"{OURS} event at (\S+) for (\S+) s")  # of the comment that follows


class _Entry(NamedTuple):
    sample: int
    code: int
    subtype: int = 0
    text: str = ""
    number: int = 0  # a beat's group


def encode_annotations(recording: Recording, per_frame: int) -> bytearray:
    """Return the beats, the changes of rhythm, and a comment at the start of each span and event."""
    subtypes = np.rint(stored_offsets(recording) * _OFFSET_STEPS).astype(np.int8)
    groups = groups_of(recording).clip(-1, 127)
    rows = zip(recording.beats.data, marks_of(recording).data, subtypes.data, groups.data, strict=True)
    beats = (_Entry(beat, _BEATS[mark], subtype, number=group) for beat, mark, subtype, group in rows)
    # At sample 0 a comment is taken for a definition, so there it stands one sample later.
    comments = [
        _Entry(max(min(round(at_s * recording.fs), len(recording.ecg) - 1), 1), _COMMENT, text=text)
        for at_s, text in (*_span_comments(recording), *_event_comments(recording))
    ]
    first = [_Entry(0, _COMMENT, text=f"{_RESOLUTION}{recording.fs:.12g}")] if per_frame > 1 else []
    comments.sort(key=lambda entry: entry.sample)
    return _encode(heapq.merge(first, comments, _rhythms(recording), beats, key=lambda entry: entry.sample))


def _rhythms(recording: Recording) -> list[_Entry]:
    """Return the nearest standard notes to our "irregular", and to its absence, if the rhythm was analysed."""
    notes = {0: _REGULAR} if len(recording.beat_kinds) else {}
    for start, stop in marked_runs(recording, "irregular").tolist():
        notes |= {start: _IRREGULAR, stop + 1: _REGULAR}
    return [_Entry(at, _RHYTHM, text=text) for at, text in notes.items() if at < len(recording.ecg)]


def _span_comments(recording: Recording) -> Iterator[tuple[float, str]]:
    numbers = {channel.name: f" in signal {number}" for number, channel in enumerate(recording.channels)} | {"": ""}
    if absent := sorted({span.channel for span in recording.spans} - set(numbers)):
        warn(f"WFDB cannot hold spans on {absent}, which the recording lacks. They are left out.")
    for span in recording.spans:
        if span.channel in numbers:
            times = f"from {float(span.start_s)!r} to {float(span.stop_s)!r} s"
            yield span.start_s, f"{span.kind} {times}{numbers[span.channel]}"


def _event_comments(recording: Recording) -> Iterator[tuple[float, str]]:
    altered = 0
    for event in recording.events:
        text = shortened(event.text.replace("\0", " "), _MOST_TEXT_BYTES)
        altered += text != event.text
        yield event.start_s, f"{OURS} event at {float(event.start_s)!r} for {float(event.duration_s)!r} s"
        yield event.start_s, text
    if altered:
        warn(f"WFDB holds {_MOST_TEXT_BYTES} bytes of a text and no zero byte: {plural(altered, 'event')} changed.")


def _encode(entries: Iterable[_Entry]) -> bytearray:
    def word(code: int, value: int) -> bytes:
        return (code << _VALUE_BITS | value).to_bytes(2, "little")

    data, reached, last_number = bytearray(), 0, 0
    for sample, code, subtype, text, number in entries:
        while sample - reached > _MOST_VALUE:
            skip = min(sample - reached, _MOST_SKIP)
            data += word(_SKIP, 0) + struct.pack("<HH", *divmod(skip, 1 << 16))
            reached += skip
        data += word(code, sample - reached)
        reached = sample
        if subtype:
            data += word(_SUBTYPE, subtype & 0xFF)
        if number != last_number:  # it holds until it is changed
            data += word(_NUMBER, number & 0xFF)
            last_number = number
        if letters := text.encode():
            data += word(_TEXT, len(letters)) + letters + b"\0" * (len(letters) % 2)
    return data + word(0, 0)


def _decode(data: bytes) -> Iterator[_Entry]:
    """Yield the annotations. What follows damage is garbled or missing, but never an error."""
    words = memoryview(np.frombuffer(data, "<u2", len(data) // 2).astype(np.uint16))  # type: ignore[arg-type]
    entry, sample, at = None, 0, 0
    while at < len(words) and words[at]:
        code, value = divmod(words[at], 1 << _VALUE_BITS)
        at += 1
        if code < _SKIP:
            if entry:
                yield entry
            sample += value
            entry = _Entry(sample, code, number=entry.number if entry else 0)
        elif code == _SKIP and at + 2 <= len(words):
            sample += ((words[at] << 16 | words[at + 1]) ^ 2**31) - 2**31
            at += 2
        elif code == _SUBTYPE and entry:
            entry = _Entry(entry.sample, entry.code, _signed(value), entry.text, entry.number)
        elif code == _NUMBER and entry:
            entry = entry._replace(number=_signed(value))
        elif code == _TEXT:
            text = data[2 * at : 2 * at + (value & 0xFF)].partition(b"\0")[0].decode(errors="replace")
            entry = entry and entry._replace(text=text)
            at += ((value & 0xFF) + 1) // 2
    if entry:
        yield entry


def _signed(byte: int) -> int:
    return ((byte & 0xFF) ^ 128) - 128


def _timed(data: bytes, hz: float) -> Iterator[tuple[float, _Entry]]:
    """Yield each annotation after its time in seconds. The file may state a rate of its own."""
    for entry in _decode(data):
        if entry.code == _COMMENT and not entry.sample and entry.text.startswith("## "):
            with suppress(ValueError):
                hz = stated if 1e-6 < (stated := float(entry.text.removeprefix(_RESOLUTION))) < 1e9 else hz
        else:
            yield entry.sample / hz, entry


def labelled_beats(data: bytes, frame_hz: float) -> list[tuple[float, str]]:
    """Return the time of each beat, and its kind, or "" if we have none for its symbol."""
    kinds = {code: kind for kind, codes in _KINDS.items() for code in codes}
    return [(at_s, kinds[entry.code]) for at_s, entry in _timed(data, frame_hz) if entry.code in kinds]


def rhythm_in_words(text: str) -> str:
    """Spell out a standard rhythm note, and leave any other text as it is."""
    name = _RHYTHM_NAMES.get(text[1:]) if text.startswith("(") else None
    return f"The file's own note: {name}" if name else text


def foreign_events(data: bytes, frame_hz: float, seconds: float) -> list[Event]:
    """Return the comments, and the rhythm notes, each of which lasts until the next. Beat labels are left out."""
    notes = [(at_s, entry.code, entry.text) for at_s, entry in _timed(data, frame_hz) if entry.text]
    events = [Event(at_s, 0.0, text) for at_s, code, text in notes if code == _COMMENT]
    rhythms = [(at_s, text) for at_s, code, text in notes if code == _RHYTHM]
    pairs = itertools.pairwise([*rhythms, (seconds, "")])
    return events + [Event(start_s, max(stop_s - start_s, 0), text) for (start_s, text), (stop_s, _) in pairs]


def restore_annotations(data: bytes, contents: Contents) -> None:
    """Undo ``encode_annotations``."""
    beats, marks, subtypes, groups, times = array("q"), array("b"), array("b"), array("b"), None
    for sample, code, subtype, text, number in _decode(data):
        if code in _BEATS:
            beats.append(sample)
            marks.append(BEAT_MARKS.index(text) + 1 if text in BEAT_MARKS else _BEATS.index(code))  # 0.2.0 used a text
            subtypes.append(subtype)
            groups.append(number)
        elif code == _RHYTHM:
            continue
        elif times:
            contents.events.append(Event(float(times[1]), float(times[2]), text))
            times = None
        elif found := _SPAN.fullmatch(text):
            name = contents.tracks[int(found[4])].name if found[4] else ""
            contents.spans.append(Span(float(found[2]), float(found[3]), cast(SpanKind, found[1]), name))
        else:
            times = _TIMES.fullmatch(text)
    contents.beats, contents.beat_offsets = np.array(beats, np.int64), np.array(subtypes) / _OFFSET_STEPS
    contents.beat_groups = np.array(groups, np.int32)
    restore_marks(contents, {mark: np.array(marks) == number for number, mark in enumerate(BEAT_MARKS, 1)})
