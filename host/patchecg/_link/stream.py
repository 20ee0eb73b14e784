"""The board's live samples."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from patchecg._blocks.decode import read_blocks
from patchecg._blocks.header import Header, parse_header
from patchecg._blocks.notes import Note, parse_note
from patchecg._blocks.samples import Flags, Samples, blank, parse_samples, unpack
from patchecg._blocks.scan import Block
from patchecg._checks import Signal
from patchecg._errors import BoardError
from patchecg._link.link import Link
from patchecg._recording import Recording
from patchecg_device.blocks.format import HEADER, NOTE

_WAIT_S = 0.2


@dataclass(frozen=True, eq=False)
class StreamPiece:
    """Frames with no hole between them, decoded on first use. ``raw`` and ``clean`` have a row for each channel."""

    header: Header
    samples: list[Samples]
    follows: int  # where the piece before ended; earlier than ``first`` if blocks were lost
    notes: list[Note] = field(default_factory=list)

    @property
    def first(self) -> int:
        """The first frame's index, which starts again from 0 with each new ``header.tag``."""
        return self.samples[0].first

    @property
    def raw(self) -> Signal:
        return self._decoded[0][: len(self.header.roles)]

    @property
    def clean(self) -> Signal:
        return self._decoded[0][len(self.header.roles) :]

    @property
    def flags(self) -> Flags:
        return self._decoded[1]

    def recording(self) -> Recording:
        """Return the frames from ``follows`` on."""
        recording = read_blocks(self.header.block(self.follows) + b"".join(block.data for block in self.samples))
        notes = (note._replace(first=max(note.first, self.follows)) for note in self.notes)
        return replace(recording, events=tuple(note.event(self.header.fs, self.follows) for note in notes))

    @cached_property
    def _decoded(self) -> tuple[Signal, Flags]:
        steps = self.header.steps
        values, flags = blank(len(steps), self.samples[-1].stop - self.first)
        unpack(self.samples, [block.first - self.first for block in self.samples], steps, values, flags)
        return values, flags


class Stream:
    """Has the board stream until ``close``, and asks again if it falls silent, as after a restart.

    ``position`` is the index that ``header``'s track has reached. ``ended`` is set once the firmware has stopped.
    ``copy_to``, if set, is given each block that ``read`` takes in.
    """

    def __init__(self, link: Link) -> None:
        self.header: Header | None = None
        self.position = 0
        self.ended = False
        self.copy_to: Callable[[bytes], object] | None = None
        self._link = link
        self._open = True
        self._retired: set[bytes] = set()
        self._notes: list[Note] = []  # they come ahead of their frames
        link.ask("stop")  # a stream that an earlier program left running
        link.overheard()
        self.ask_for_header()
        if self.ended:
            raise BoardError("The virtual board's source has ended. Give a longer one, or repeat=True.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def read(self) -> list[StreamPiece]:
        """Return the frames that have come, after a short wait if none has."""
        try:
            return self._read()
        except BoardError:
            self._open = False
            pieces = self._take(self._link.overheard())
            if not self.ended:
                raise
            return pieces

    def ask_for_header(self) -> None:
        """Have the board send its header again, and start to stream if it is not doing so."""
        try:
            self._link.ask("stream")
        except EOFError:
            self.ended = True
        self._heard_s = self._link.port.seconds()

    def close(self) -> None:
        """Stop the stream, and take in its last blocks."""
        if self._open and not self.ended:
            self._open = False
            with suppress(BoardError):
                self._link.ask("stop")
            self._take(self._link.overheard())

    def _read(self) -> list[StreamPiece]:
        link = self._link
        pieces = self._take(link.listen(_WAIT_S))
        if pieces:
            self._heard_s = link.port.seconds()
        elif not self.ended and link.port.seconds() - self._heard_s > link.timeouts.silence_s:
            link.set_clock()
            self.ask_for_header()
        return pieces

    def _take(self, blocks: list[Block]) -> list[StreamPiece]:
        pieces: list[StreamPiece] = []
        for block in blocks:
            if block.label in self._retired:
                continue
            if self.copy_to:
                self.copy_to(block.data)
            if block.kind == HEADER:
                self._take_header(parse_header(block))
            elif block.kind == NOTE:
                self._notes += filter(None, [parse_note(block)])
            elif self.header and block.label == self.header.tag:
                samples = parse_samples(block, len(self.header.steps))
                if samples and samples.first >= self.position:
                    if not (pieces and pieces[-1].header is self.header and samples.first == self.position):
                        pieces.append(StreamPiece(self.header, [], self.position))
                    pieces[-1].samples.append(samples)
                    self.position = samples.stop
                    pieces[-1].notes.extend(note for note in self._notes if note.first < samples.stop)
                    self._notes = [note for note in self._notes if note.first >= samples.stop]
        return pieces

    def _take_header(self, header: Header | None) -> None:
        if header:
            if self.header and header.tag != self.header.tag:
                self._retired.add(self.header.tag)
                self.position, self._notes = 0, []
            self.header = header
            self.ended = header.end is not None
