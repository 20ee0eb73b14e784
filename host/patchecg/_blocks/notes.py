"""The blocks that hold no samples: notes, and the beats and flags of events mode."""

import json
from typing import NamedTuple

from patchecg._blocks.scan import Block
from patchecg._parts import Event
from patchecg_device.blocks import format
from patchecg_device.flags import BEAT, DIFFERENT

Marks = list[tuple[int, int]]  # a frame's place in its block, and its flags

_MOST_INDEX = 256**format.INDEX_BYTES
_CODES_AT = format.COUNT_AT + 4


class Note(NamedTuple):
    """A text on a moment, or on ``frames`` frames from ``first`` on."""

    text: str
    first: int
    frames: int

    def event(self, fs: float, origin: int = 0) -> Event:
        """Return it with its time counted from the frame ``origin``."""
        return Event((self.first - origin) / fs, self.frames / fs, self.text)


class Extent(NamedTuple):
    """The frames that a block tells of."""

    first: int
    frames: int
    marks: Marks


def parse_note(block: Block) -> Note | None:
    """Return the note, or None if the block does not hold a possible one."""
    try:
        text, first, frames = json.loads(block.body)[:3]
    except (ValueError, TypeError, KeyError, RecursionError):
        return None
    whole = all(type(number) is int and 0 <= number < _MOST_INDEX for number in (first, frames))
    return Note(text, first, frames) if block.kind == format.NOTE and whole and isinstance(text, str) else None


def parse_beats(block: Block) -> Extent | None:
    """Return what a BEATS block holds, or None if that is impossible."""
    data = block.data
    first = int.from_bytes(data[format.INDEX_AT : format.COUNT_AT], "little")
    frames = int.from_bytes(data[format.COUNT_AT : _CODES_AT], "little")
    if len(data) < _CODES_AT + format.CRC_BYTES or not 0 < frames <= format.MOST_BEAT_FRAMES:
        return None
    marks: Marks = []
    beat = interval = flags = 0
    numbers = iter(_numbers(data[_CODES_AT : -format.CRC_BYTES]))
    for number in numbers:
        if number:
            folded, different = divmod(number, 2) if block.version >= 3 else (number, 0)
            interval += folded // 2 if folded % 2 else -folded // 2
            beat += interval
            marks.append((beat, flags | BEAT | (DIFFERENT if different else 0)))
        else:
            place, flags = beat + next(numbers, frames), next(numbers, 0) & 0xFF & ~(BEAT | DIFFERENT)
            marks.append((place, flags))
    return Extent(first, frames, marks) if all(0 <= place < frames for place, _ in marks) else None


def _numbers(codes: bytes) -> list[int]:
    numbers, number, shift = [], 0, 0
    for byte in codes:
        number |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            numbers.append(number)
            number = shift = 0
    return numbers
