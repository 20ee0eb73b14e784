"""Turns a board's blocks, stored or streamed, into a Recording."""

import io
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np

from patchecg._blocks.header import Header
from patchecg._blocks.index import FIRST, KIND, MARKS, OFFSET, SIZE, STOP, index_blocks
from patchecg._blocks.samples import blank, parse_samples, unpack
from patchecg._blocks.scan import Block, find_blocks, is_sound
from patchecg._blocks.timeline import Part, lay_out
from patchecg._checks import Indices, Signal
from patchecg._errors import InputError
from patchecg._parts import RAW_SUFFIX, Channel, Event, Role, Span, SpanKind
from patchecg._recording import Recording
from patchecg._runs import merged, without
from patchecg._samples import LazySamples, Samples
from patchecg._warnings import warn
from patchecg._wording import plural
from patchecg_device.blocks.format import BEATS, CLEAN, SAMPLES
from patchecg_device.flags import BEAT, CLIPPED, DIFFERENT, GAP, LEAD_OFF, NOISY

_SPANS: dict[SpanKind, int] = {"gap": GAP, "lead off": LEAD_OFF, "clipped": CLIPPED, "noisy": NOISY}
_MOST_EMPTY_BYTES = 1 << 16
_LONGEST_RUN_S = 100 * 365 * 86400  # keeps a date possible, whatever index a block claims
_LEAST_DECODED_VALUES = 1 << 21  # blocks are decoded side by side, so a few take nearly as long as many

_EARLY_ENDS = {"full": "the board's storage was full", "battery": "the battery was low", "fault": "the storage failed"}

Opener = Callable[[], BinaryIO]


def looks_like_blocks(head: bytes) -> bool:
    """Return whether the start of a file holds a block."""
    return bool(find_blocks(head))


def holds_samples(data: bytes) -> bool:
    """Return whether ``data`` is more than the headers of a recording that ended in its first seconds."""
    return len(data) > _MOST_EMPTY_BYTES or any(block.kind in (SAMPLES, BEATS) for block in find_blocks(data))


def read_blocks(data: bytes) -> Recording:
    """Return what the sound blocks in ``data`` hold. Whatever is missing between them is a gap at its true time."""
    opener = partial(io.BytesIO, data)
    parts, length = _lay_out(opener)
    return _recording(parts, length, list(_Decoder(opener, parts, length).decode(0, length)))


def open_blocks(path: Path) -> Recording:
    """Return the same for a file, whose samples are decoded only when they are sliced."""
    opener = cast(Opener, partial(path.resolve().open, "rb"))
    parts, length = _lay_out(opener)
    decoder = _Decoder(opener, parts, length)
    columns = range(len(parts[0].header.steps))
    return _recording(parts, length, [LazySamples(length, partial(decoder.load, column)) for column in columns])


def _lay_out(opener: Opener) -> tuple[list[Part], int]:
    with opener() as file:
        index = index_blocks(file)
    parts, length = lay_out(list(index.tags.values()))
    if index.cut_short:
        warn("The recording is cut short; its whole blocks are read.")
    elif index.stray_bytes and (lost := sum(part.missing for part in parts)):
        warn(f"The recording is damaged; {lost / parts[0].header.fs:.1f} s are missing and are marked as gaps.")
    return parts, length


class _Decoder:
    """Knows where each block of samples lies, in the file and on the timeline."""

    def __init__(self, opener: Opener, parts: list[Part], length: int) -> None:
        self._opener, self._length = opener, length
        self._columns = len(parts[0].header.steps)
        self._parts = [(part.header.steps, *_of_kind(part, SAMPLES)) for part in parts]
        self._kept = 0, np.empty((self._columns, 0))  # the stretch last decoded, since columns are asked for in turn

    def load(self, column: int, first: int, stop: int) -> Signal:
        start, values = self._kept
        if first < start or stop > start + values.shape[1]:
            ahead = min(first + _LEAST_DECODED_VALUES // self._columns, self._length)
            start, values = self._kept = first, self.decode(first, max(stop, ahead))
        return values[column, first - start : stop - start].copy()

    def decode(self, first: int, stop: int) -> Signal:
        """Return a row for each column."""
        margin = 1 << 12  # the most frames of a block
        values, flags = blank(self._columns, stop - first + 2 * margin)
        for steps, spans, rows in self._parts:
            wanted = slice(np.searchsorted(spans[:, 1], first, "right"), np.searchsorted(spans[:, 0], stop))
            blocks = [parse_samples(block, self._columns) for block in self._read(rows[wanted])]
            places = [place - first + margin for place, block in zip(spans[wanted, 0], blocks, strict=True) if block]
            unpack([block for block in blocks if block], places, steps, values, flags)
        return values[:, margin:-margin]

    def _read(self, rows: Indices) -> list[Block]:
        blocks = []
        with self._opener() as file:
            for offset, size in rows.tolist():
                file.seek(offset)
                blocks.append(Block(file.read(size)))
                if len(blocks[-1].data) < size or not is_sound(blocks[-1].data):
                    raise InputError("The recording's file has changed since it was opened. Read it again.")
        return blocks


def _of_kind(part: Part, kind: int) -> tuple[Indices, Indices]:
    """Return the frames of a part's blocks of one kind, on the timeline, and their offsets and sizes."""
    rows = part.blocks.rows[part.chosen]
    rows = rows[rows[:, KIND] == kind]
    starts = part.places(rows[:, FIRST])
    return np.column_stack([starts, starts + rows[:, STOP] - rows[:, FIRST]]), rows[:, [OFFSET, SIZE]]


def _recording(parts: list[Part], length: int, values: Sequence[Samples]) -> Recording:
    header = parts[0].header
    beats, different, runs = _beats_and_runs(parts, length)
    judged = len(runs["not stored"]) and header.fields.get("shapes") is True
    skipped_s = min(parts[0].first / header.fs, _LONGEST_RUN_S)
    return Recording(
        channels=_channels(header, values),
        beats=beats,
        spans=tuple(Span(a / header.fs, b / header.fs, kind) for kind, rows in runs.items() for a, b in rows.tolist()),
        start=header.start and header.start + timedelta(seconds=skipped_s),
        steps=_steps(header),
        notices=tuple(_notices(parts)),
        beat_kinds=np.where(np.isin(beats, different), "different", "usual") if judged else np.empty(0, np.str_),
        events=tuple(event for part in parts for event in _events(part, length, header.fs)),
    )


def _beats_and_runs(parts: list[Part], length: int) -> tuple[Indices, Indices, dict[SpanKind, Indices]]:
    """Return the beats, those of a different shape, and the runs of frames of each kind of span.

    Where there are samples, their own marks count.
    """
    stored, unstored = (merged(*(_of_kind(part, kind)[0] for part in parts)) for kind in (SAMPLES, BEATS))
    covered = merged(*(part.origins[:, None] + part.covered - part.covered[:, :1] for part in parts))
    holds, flags, own = (np.concatenate(each) for each in zip(*map(_marks, parts), strict=True))
    runs = {
        kind: merged(holds[own & (flags & bit > 0)], without(holds[~own & (flags & bit > 0)], stored))
        for kind, bit in _SPANS.items()
    }
    runs["not stored"] = without(unstored, merged(stored, runs["gap"]))
    runs["gap"] = merged(runs["gap"], without(np.array([[0, length]]), covered))
    return np.unique(holds[flags & (BEAT | GAP) == BEAT, 0]), holds[flags & DIFFERENT > 0, 0], runs


def _marks(part: Part) -> tuple[Indices, np.ndarray, np.ndarray]:
    """Return the frames for which each mark holds, its flags, and whether it comes with samples."""
    rows, (places, flags) = part.blocks.rows, part.blocks.marks.T
    owners = np.repeat(np.arange(len(rows)), rows[:, MARKS])
    frames = (rows[:, STOP] - rows[:, FIRST])[owners]
    ends = np.where(np.diff(owners, append=-1), frames, np.minimum(np.roll(places, -1), frames))
    kept = np.isin(owners, part.chosen) & (places < frames)
    holds = np.column_stack([places, ends])[kept] + part.places(rows[owners[kept], FIRST])[:, None]
    return holds, flags[kept], rows[owners[kept], KIND] == SAMPLES


def _events(part: Part, length: int, fs: float) -> set[Event]:
    """A press in the last seconds is noted before its samples are stored, so it may have to move to the last one."""
    notes = [note for note in part.blocks.notes if note.first >= part.first]
    places = part.places(np.array([min(note.first, part.stop - 1) for note in notes], np.int64)).tolist()
    return {note._replace(first=min(place, length - 1)).event(fs) for note, place in zip(notes, places, strict=True)}


def _channels(header: Header, values: Sequence[Samples]) -> tuple[Channel, ...]:
    """The cleaned channels if there are any, else the raw ones; then, where there are both, the raw copies."""
    width, front_end = len(header.roles), str(header.fields["settings"].get("frontend", "")).upper()
    channels = [
        Channel(name, row, header.fs, unit, cast(Role, role), front_end)
        for name, row, unit, role in zip(header.names, values[-width:], header.units, header.roles, strict=True)
    ]
    copies = [
        Channel(channel.name + RAW_SUFFIX, row, header.fs, channel.unit, "raw", front_end)
        for channel, row in zip(channels, values[:-width], strict=False)
    ]
    return (*channels, *copies)


def _steps(header: Header) -> tuple[str, ...]:
    if header.fields["settings"].get("store") == "events" and not header.streams & CLEAN:
        return ("Found the beats on the board, which stored the signal only in strips.",)
    if not header.streams & CLEAN:
        return ("Found the beats on the board.",)
    methods = "the published methods" if header.fields["settings"].get("methods") == "published" else "its defaults"
    return (f"Cleaned the signal and found the beats on the board, with {methods}.",)


def _notices(parts: list[Part]) -> Iterator[str]:
    counts = (part.header.fields.get("strips_refused") for part in parts)
    if (refused := sum(count for count in counts if type(count) is int)) > 0:
        yield f"To save room, the board left out {plural(refused, 'strip')}."
    if cause := _EARLY_ENDS.get(parts[-1].header.end or ""):
        yield f"The recording ended early, because {cause}."
