"""EDF+ annotations: beats, spans, events, and the details that the header has no field for.

Times are counted in whole ticks of 100 ns, because strict readers reject a file whose records' start times differ
by a rounding error, as they do when a record's length is not a binary fraction.
"""

import itertools
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, cast, get_args

import numpy as np

from patchecg._files.details import BEAT_MARKS, Detail, groups_of, history, marks_of, stored_offsets
from patchecg._files.edf.layout import Records
from patchecg._files.names import OURS, one_line, plain_ascii, shortened
from patchecg._parts import ABSENT, Event, Span, SpanKind, runs_of
from patchecg._recording import Recording
from patchecg._runs import without
from patchecg._samples import missing_runs
from patchecg._warnings import warn
from patchecg._wording import plural

BEAT = "R"
MISSING = "missing"
PADDING = "padding"
ON_CHANNEL = "@@"  # "repaired@@EEG" concerns one channel; MNE reads it so too

_MARK_NOTES = {f"{mark} beat": mark for mark in BEAT_MARKS}
_GROUP_NOTE = re.compile(r"beat of group (-?\d{1,9})")  # a beat without one is of group 0
_ESCAPE = "note: "  # before an event's text that would pass for one of our own annotations
_DETAIL = re.compile(rf"{OURS} (\d{{1,6}})(?:\+(\d{{1,6}}))? (\w+): (.*)", re.S)
_DETAIL_LETTERS = 80  # in one annotation: the longest sets the size of every data record
_MOST_TEXT_BYTES = 500  # EDFlib reads no more
_TICKS = 10_000_000  # in a second
_SPARE_BYTES = 16

_TIME = rb"\d{1,12}(?:\.\d{0,30})?"
ONSET = re.compile(rb"([+-]" + _TIME + rb")\x14\x14")
_LONE_BEAT = re.compile(rb"\0(\+" + _TIME + rb")\x14" + BEAT.encode() + rb"\x14(?=\0)")
_LIST = re.compile(rb"\0([+-]" + _TIME + rb")(?:\x15(" + _TIME + rb"))?\x14{1,2}([^\0\x14][^\0]*)")


class Note(NamedTuple):
    onset_s: float
    duration_s: float | None
    text: str


class NoteWriter:
    """Gives each data record its annotations. Those of the beats are made as they are written, and never all held."""

    def __init__(self, recording: Recording, records: Records, labels: list[str], details: list[Detail]) -> None:
        self._offset = recording.start.microsecond * (_TICKS // 1_000_000) if recording.start else 0
        self._record_ticks = round(records.seconds * _TICKS)
        others = [*_detail_notes(history(recording) + details), *_marks(recording, records, labels)]
        others = sorted([*others, *_event_notes(recording.events)], key=lambda note: note.onset_s)
        self._others = list(map(self._encode, others))
        beats_s, others_s = _beat_onsets_s(recording, records), [note.onset_s for note in others]
        self._ticks = self._offset + np.rint(beats_s * _TICKS).astype(np.int64)
        codes, self._labels = np.unique(4 * groups_of(recording) + marks_of(recording), return_inverse=True)
        self._forms = [_beat_form(*divmod(code, 4)) for code in codes.tolist()]
        self._beats_before = np.searchsorted(beats_s, others_s)
        stamps = len("+0.1234567") + np.searchsorted(_TICKS * 10 ** np.arange(1, 11), self._ticks, "right")
        counts, letters = (
            np.array([(form.count("{"), len(form.format(""))) for form in self._forms], int).reshape(-1, 2).T
        )
        sizes = stamps * counts[self._labels] + letters[self._labels]
        sizes = np.insert(sizes, self._beats_before, list(map(len, self._others)))
        places = _places(np.insert(beats_s, self._beats_before, others_s), sizes, records)
        self._counts = np.bincount(places, minlength=records.count)
        whole_seconds = not (self._offset % _TICKS or self._record_ticks % _TICKS)
        stamp = len(f"+{round(records.count * records.seconds) + 1}\x14\x14\0") + len(".1234567") * (not whole_seconds)
        self.most_bytes = stamp + int(np.bincount(places, sizes, 1).max())

    def __iter__(self) -> Iterator[bytes]:
        """Yield each record's annotations, after the one that gives its start."""
        notes = self._notes()
        for index, count in enumerate(self._counts.data):
            stamp = f"{_signed(self._offset + index * self._record_ticks)}\x14\x14\0".encode()
            yield stamp + b"".join(itertools.islice(notes, count))

    def _notes(self) -> Iterator[bytes]:
        beats = (
            self._forms[label].format(f"+{ticks // _TICKS}.{ticks % _TICKS:07}").encode()
            for ticks, label in zip(self._ticks.data, self._labels.data, strict=True)
        )
        for count, other in zip(np.diff(self._beats_before, prepend=0).tolist(), self._others, strict=True):
            yield from itertools.islice(beats, count)
            yield other
        yield from beats

    def _encode(self, note: Note) -> bytes:
        start, length = round(note.onset_s * _TICKS), ""
        if note.duration_s is not None:
            length = f"\x15{_signed(round((note.onset_s + note.duration_s) * _TICKS) - start)[1:]}"
        return f"{_signed(self._offset + start)}{length}\x14{note.text}\x14\0".encode(errors="replace")


def _beat_form(group: int, mark: int) -> str:
    """Return the annotations of a beat, with a place for its time in each."""
    notes = (BEAT, ("", *_MARK_NOTES)[mark], f"beat of group {group}" if group else "")
    return "".join(f"{{0}}\x14{note}\x14\0" for note in notes if note)


def _beat_onsets_s(recording: Recording, records: Records) -> np.ndarray:
    rate = records.samples[0] / records.seconds
    offsets = stored_offsets(recording) * (1 if rate < 10_000 else 0.95)  # a tick is then a larger share of a sample
    return np.asarray(np.maximum(recording.beats + offsets, 0) / rate)


def _signed(ticks: int) -> str:
    seconds, part = divmod(abs(ticks), _TICKS)
    return f"{'-' if ticks < 0 else '+'}{seconds}.{part:07}".rstrip("0").rstrip(".")


def _places(onsets_s: np.ndarray, sizes: np.ndarray, records: Records) -> np.ndarray:
    """Return the record for each annotation: its own, unless that is crowded, for the fullest sets the size of all."""
    total = int(sizes.sum())
    room, before = 3 * total // (2 * records.count) + _SPARE_BYTES, np.cumsum(sizes) - sizes
    own = (onsets_s / records.seconds).clip(0, records.count - 1).astype(np.int64)
    delays = np.maximum.accumulate(own * room - before)
    return np.asarray((np.minimum(delays, records.count * room - total) + before) // room)


def _detail_notes(details: list[Detail]) -> Iterator[Note]:
    """They are numbered, as other programs sort the annotations of one moment."""
    for number, (key, text) in enumerate(details, 1):
        line = one_line(text)
        for part, first in enumerate(range(0, len(line), _DETAIL_LETTERS)):
            place = f"{number}+{part}" if part else number
            yield Note(0, None, f"{OURS} {place} {key}: {line[first:][:_DETAIL_LETTERS]}")


def _is_reserved(text: str) -> bool:
    text = re.sub(f"^(?:{_ESCAPE})*", "", text)
    words = ("", BEAT, MISSING, PADDING, *_MARK_NOTES, *get_args(SpanKind))
    return text.partition(ON_CHANNEL)[0] in words or any(each.fullmatch(text) for each in (_DETAIL, _GROUP_NOTE))


def _event_notes(events: Iterable[Event]) -> Iterator[Note]:
    altered = 0
    for event in events:
        text = shortened(re.sub(r"[\0-\x08\x0b\x0c\x0e-\x1f]", " ", event.text), _MOST_TEXT_BYTES)
        altered += text != event.text
        yield Note(event.start_s, event.duration_s or None, _ESCAPE * _is_reserved(text) + text)
    if altered:
        warn(f"EDF+ holds {_MOST_TEXT_BYTES} bytes of a text and no control codes: {plural(altered, 'event')} changed.")


def _marks(recording: Recording, records: Records, labels: list[str]) -> Iterator[Note]:
    """Yield the spans, the missing samples that no span explains, and the padding."""
    rates = [samples / records.seconds for samples in records.samples]
    tags = {channel.name: ON_CHANNEL + label for channel, label in zip(recording.channels, labels, strict=True)}
    for span in recording.spans:
        tag = tags.get(span.channel, span.channel and ON_CHANNEL + plain_ascii(span.channel))
        yield Note(span.start_s, span.stop_s - span.start_s, span.kind + tag)
    absent = [span for span in recording.spans if span.kind in ABSENT]
    ends_s = [len(channel.samples) / rate for channel, rate in zip(recording.channels, rates, strict=True)]
    for channel, rate, samples, end_s in zip(recording.channels, rates, records.samples, ends_s, strict=True):
        tag = "" if channel is recording.main else tags[channel.name]
        explained = runs_of((span for span in absent if span.channel in ("", channel.name)), rate, len(channel.samples))
        for start, stop in without(missing_runs(channel.samples), explained).tolist():
            yield Note(start / rate, (stop - start) / rate, MISSING + tag)
        if (end_s != ends_s[0]) if tag else (len(channel.samples) < records.count * samples):
            yield Note(end_s, max(0.0, records.count * records.seconds - end_s), PADDING + tag)


@dataclass
class NoteReader:
    """Sorts a file's annotations as they are read. In a file that is not ``ours``, every one is an event."""

    ours: bool
    offset_s: float  # the start of the first data record
    events: list[Event] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)  # these name their channels by label
    ends_s: dict[str, float] = field(default_factory=dict)  # by label
    beats_s: "array[float]" = field(default_factory=lambda: array("d"))
    marked_s: dict[str, "array[float]"] = field(default_factory=lambda: {mark: array("d") for mark in BEAT_MARKS})
    grouped_s: dict[int, "array[float]"] = field(default_factory=lambda: defaultdict(lambda: array("d")))
    _parts: list[tuple[int, int, str, str]] = field(default_factory=list)

    def feed(self, rows: np.ndarray) -> None:
        """Take the bytes of an annotation signal, with a row for each data record."""
        data = np.pad(rows, ((0, 0), (1, 0))).tobytes()
        if self.ours:  # nearly all are beats, and this is the quick way
            parts = _LONE_BEAT.split(data)
            self.beats_s.extend(float(onset) - self.offset_s for onset in parts[1::2])
            data = b"".join(parts[::2])
        for onset, duration, texts in _LIST.findall(data):
            start_s = round(float(onset) - self.offset_s, 7)
            for text in filter(None, texts.split(b"\x14")):
                self._add(start_s, float(duration or 0), _decoded(text))

    @property
    def details(self) -> list[Detail]:
        groups = itertools.groupby(sorted(self._parts), key=lambda part: (part[0], part[2]))
        return [(key, "".join(part[3] for part in parts)) for (_, key), parts in groups]

    def _add(self, start_s: float, duration_s: float, text: str) -> None:
        word, _, label = text.partition(ON_CHANNEL)
        if not self.ours:
            self.events.append(Event(start_s, duration_s, text))
        elif word == BEAT:
            self.beats_s.append(start_s)
        elif word in _MARK_NOTES:
            self.marked_s[_MARK_NOTES[word]].append(start_s)
        elif found := _GROUP_NOTE.fullmatch(text):
            self.grouped_s[int(found[1])].append(start_s)
        elif word == PADDING:
            self.ends_s[label] = max(start_s, 0)
        elif word in get_args(SpanKind):
            start_s = max(start_s, 0)
            self.spans.append(Span(start_s, round(start_s + duration_s, 7), cast(SpanKind, word), label))
        elif found := _DETAIL.fullmatch(text):
            self._parts.append((int(found[1]), int(found[2] or 0), found[3], found[4]))
        elif word != MISSING:
            self.events.append(Event(start_s, duration_s, text.removeprefix(_ESCAPE) if _is_reserved(text) else text))


def _decoded(text: bytes) -> str:
    """The standard asks for UTF-8, but older programs write Latin-1."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
