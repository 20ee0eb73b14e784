"""Packs frames into SAMPLES blocks without loss, with an adaptive Rice code. It allocates nothing."""

from array import array

import micropython
from micropython import const

from patchecg_device.blocks.format import (
    CLEAN,
    COLUMNS_AT,
    COUNT_AT,
    ESCAPE,
    INDEX_AT,
    INDEX_BYTES,
    MOST_LEVEL,
    PERIOD_AT,
    PREFIX_BYTES,
    RAW,
    SAMPLES,
    SHIFT_AT,
)
from patchecg_device.blocks.frame import seal
from patchecg_device.flags import BEAT, DIFFERENT

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from viper import ptr8, ptr32

# A block ends early once it has this many bytes or marks.
_FULL_BYTES = const(1000)
_FULL_MARKS = const(24)
# One more frame of six escapes, the last bits, the marks and the CRC.
_BLOCK_BYTES = const(_FULL_BYTES + 34 + 1 + 2 * _FULL_MARKS + 4)
_FIRST_LEVEL = const(16)
_MARK_SHIFT = const(11)  # a mark is two bytes: the five lowest flags, above the frame's place in the block

# The kernels' state.
_AT = const(0)  # the next byte of the block
_BITS = const(1)  # bits that do not fill a byte yet, the earliest lowest
_HELD = const(2)  # how many; under 8
_ROOM = const(3)  # frames that the block can still take
_MARKED = const(4)
_LASTING = const(5)  # the flags that hold until the next mark
_MOST_FRAMES = const(6)
_CHANNELS = const(7)
_FIRST_REMOVED = const(8)  # in the state, the first column of what cleaning removed
_END = const(9)  # the end of the last column, and the start of the history
_NOT_BEAT = const(10)
_ESCAPE = const(11)
_MOST_LEVEL = const(12)
_WEIGHT = const(13)  # the quarters of a step that are expected to come again
_SHIFT = const(14)  # from a cleaned count to a raw one
_PHASE = const(15)  # the place in the history
_HISTORY_END = const(16)  # the history has 4 times the usual step of each removed column, over one period of the hum
_MARKS = const(17)
_COLUMNS = const(_MARKS + _FULL_MARKS)  # for each: its last value, its expected step and its Rice level


@micropython.viper
def _encode(s: ptr32, frame: int, stop: int, out: ptr8, raw: ptr32, main: ptr32, flags: ptr8) -> int:
    """Code frames up to ``stop`` and return -1; but once the block is full, return the frame that comes next."""
    # Values are within 2**24, steps 2**25 and residuals 2**26 + 2, so a folded one is under 2**28.
    # The Rice parameter is at most 23: with its stop bit and 7 held bits, `bits` stays under 2**31.
    at = s[_AT]
    bits = s[_BITS]
    held = s[_HELD]
    while frame < stop:
        if flags[frame] != s[_LASTING]:
            s[_LASTING] = s[_NOT_BEAT] & flags[frame]
            s[s[_MARKED] + _MARKS] = flags[frame] << _MARK_SHIFT | s[_MOST_FRAMES] - s[_ROOM]
            s[_MARKED] += 1
        index = s[_CHANNELS] * frame
        column = _COLUMNS
        while column < s[_END]:
            if column < s[_FIRST_REMOVED]:
                step = main[index] - s[column]
                value = step - s[column + 1]
                s[column + 1] = step * s[_WEIGHT] + 2 >> 2
            else:  # raw less cleaned is mostly hum, whose steps repeat
                value = index - s[_CHANNELS]
                step = raw[value] - (main[value] << s[_SHIFT]) - s[column]
                level = s[_PHASE]
                value = step - (s[level] + 2 >> 2)
                s[level] = value + value + s[level]
                s[_PHASE] = level + 1 if level + 1 < s[_HISTORY_END] else s[_END]
            s[column] = step + s[column]
            column += 2
            value = value >> 31 ^ value << 1  # 0, -1, 1, -2 become 0, 1, 2, 3
            level = s[column]
            width = level >> 2
            zeros = value >> width
            if zeros + width < 16:  # the usual short code, which cannot raise the level too far
                bits = ((zeros << width ^ value) << 1 | 1) << (held + zeros) | bits
                held = held + zeros + width + 1
                level = level + zeros - 1
            else:
                zeros = zeros if zeros < s[_ESCAPE] else s[_ESCAPE]
                level = level + zeros - 1 if level + zeros <= s[_MOST_LEVEL] else s[_MOST_LEVEL]
                out[at] = bits
                out[at + 1] = 0
                held += zeros
                at += held >> 3
                bits = bits if held < 8 else 0
                held &= 7
                if zeros == s[_ESCAPE]:  # the stop bit and 7 of the 28 bits go first
                    bits |= ((value & 0x7F) << 1 | 1) << held
                    out[at] = bits & 0xFF
                    at += 1
                    bits = bits >> 8 | value >> 7 << held
                    held += 21
                else:
                    bits |= ((zeros << width ^ value) << 1 | 1) << held
                    held += width + 1
            s[column] = level - (level >> 31)
            while held >> 3:
                out[at] = bits & 0xFF
                at += 1
                bits >>= 8
                held -= 8
            column += 1
            index += 1
        frame += 1
        s[_ROOM] -= 1
        if (s[_ROOM] - 1 | _FULL_BYTES - 1 - at | _FULL_MARKS - 1 - s[_MARKED]) >> 31:
            stop = -1
    s[_AT] = at
    s[_BITS] = bits
    s[_HELD] = held
    return frame if stop < 0 else -1


# This runs once a block, so it is bytecode, which takes a third of the heap.
def _begin(s: array, out: bytearray, skipped: int) -> None:
    """Move the 48-bit index past the block just ended, and note each column's state so that the next decodes alone."""
    carry = s[_MOST_FRAMES] - s[_ROOM] + skipped
    at = INDEX_AT
    while carry and at < COUNT_AT:
        carry += out[at]
        out[at] = carry & 0xFF
        carry >>= 8
        at += 1
    column = _COLUMNS
    at = COLUMNS_AT
    while column < s[_END]:
        for place in range(4):
            out[at + place] = s[column] >> (place << 3) & 0xFF
        out[at + 4] = s[column + 2]
        s[column + 1] = 0
        at += 5
        column += 3
    s[_PHASE] = column
    for place in range(column, s[_HISTORY_END]):
        s[place] = 0
    s[_BITS] = s[_HELD] = s[_MARKED] = s[_LASTING] = 0
    s[_AT] = at
    s[_ROOM] = s[_MOST_FRAMES]


@micropython.viper
def _end(s: ptr32, out: ptr8, count_at: int) -> int:
    """Add the last bits, the marks and the counts, and return where the payload stops."""
    at = s[_AT]
    out[at] = s[_BITS]
    at += s[_HELD] + 7 >> 3
    for mark in range(s[_MARKED]):
        out[at] = s[_MARKS + mark] & 0xFF
        out[at + 1] = s[_MARKS + mark] >> 8 & 0xFF
        at += 2
    count = s[_MOST_FRAMES] - s[_ROOM]
    out[count_at] = count & 0xFF
    out[count_at + 1] = count >> 8
    out[count_at + 2] = s[_MARKED]
    return at


class Encoder:
    """Calls ``emit(buffer, size)`` with each block of at most ``frames`` frames, numbered from ``first``.

    The blocks are the same however the input is cut. With both streams, the cleaned one is coded, and then the raw
    one less the cleaned one shifted left by ``shift``. That is cheapest if it repeats every ``period`` frames.
    """

    def __init__(
        self,
        emit: "Callable",
        tag: bytes,
        channels: int,
        streams: int,
        frames: int,
        first: int = 0,
        period: int = 25,
        shift: int = 0,
    ) -> None:
        both = streams == RAW | CLEAN
        self._emit = emit
        self._cleaned = streams & CLEAN
        self._block = block = bytearray(_BLOCK_BYTES)
        block[PREFIX_BYTES:COUNT_AT] = tag + first.to_bytes(INDEX_BYTES, "little")
        block[PERIOD_AT], block[SHIFT_AT] = (period, shift) if both else (0, 0)
        columns, history = (2 * channels, period * channels) if both else (channels, 0)
        end = _COLUMNS + 3 * columns
        layout = [frames, channels, _COLUMNS + 3 * channels, end]
        code = [0xFF ^ BEAT ^ DIFFERENT, ESCAPE, MOST_LEVEL, 3 if both else 2, shift, end, end + history]
        memory = [0] * _FULL_MARKS + [0, 0, _FIRST_LEVEL] * columns + [0] * history
        self._state = array("i", [0, 0, 0, frames, 0, 0] + layout + code + memory)
        self.skip(0)

    def add(self, raw: array, clean: array, flags: bytearray, count: int) -> None:
        """Take ``count`` interleaved frames."""
        frame = 0
        while True:
            frame = _encode(self._state, frame, count, self._block, raw, clean if self._cleaned else raw, flags)
            if frame < 0:
                return
            self.skip(0)

    def preview(self, emit: "Callable") -> None:
        """Emit the block as it is so far, unless it is empty, without ending it."""
        if self._count():
            block = self._block
            emit(block, seal(block, SAMPLES, _end(self._state, block, COUNT_AT)))

    def flush(self) -> None:
        """End the block now."""
        self.skip(0)

    def skip(self, frames: int) -> None:
        """End the block, and leave so many frames out before the next."""
        self.preview(self._emit)
        _begin(self._state, self._block, frames)

    def position(self) -> int:
        """Return the index of the next frame to come."""
        return int.from_bytes(self._block[INDEX_AT:COUNT_AT], "little") + self._count()

    def _count(self) -> int:
        return self._state[_MOST_FRAMES] - self._state[_ROOM]
