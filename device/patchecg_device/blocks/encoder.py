"""Packs frames into SAMPLES blocks without loss, with an adaptive Rice code. It allocates nothing."""

from array import array

import micropython
from micropython import const

from patchecg_device.blocks import format
from patchecg_device.blocks.frame import seal
from patchecg_device.flags import BEAT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from viper import ptr8, ptr32

# A block ends early once it has this many bytes or marks.
_FULL_BYTES = const(1000)
_FULL_MARKS = const(40)
# One more frame of six escapes, the last bits, the marks and the CRC.
_BLOCK_BYTES = const(_FULL_BYTES + 34 + 1 + 2 * _FULL_MARKS + 4)
_FIRST_LEVEL = const(16)

# The kernels' state.
_AT = const(0)  # the next byte of the block
_BITS = const(1)  # bits that do not fill a byte yet, the earliest lowest
_HELD = const(2)  # how many; under 8
_COUNT = const(3)  # frames in the block
_MARKS = const(4)
_LASTING = const(5)  # the flags that hold until the next mark
_MOST_FRAMES = const(6)
_CHANNELS = const(7)
_RAW_END = const(8)  # in the state, past the last raw column
_END = const(9)  # past the last column
_BEAT = const(10)
_ESCAPE = const(11)
_MOST_LEVEL = const(12)
_COLUMNS = const(13)  # then for each column: its last value, its last step and its Rice level


@micropython.viper
def _encode(s: ptr32, out: ptr8, raw: ptr32, clean: ptr32, frame: int, stop: int) -> int:
    """Code frames until ``stop`` or until the block has no room, and return the frame that comes next."""
    # Values are within 2**25, steps 2**26 and residuals 1.5 * 2**26, so a folded one is under 2**28.
    # The Rice parameter is at most 23: with its stop bit and 7 held bits, `bits` stays under 2**31.
    at = s[_AT]
    bits = s[_BITS]
    held = s[_HELD]
    channels = s[_CHANNELS]
    raw_end = s[_RAW_END]
    end = s[_END]
    escape = s[_ESCAPE]
    most_level = s[_MOST_LEVEL]
    s[_COUNT] -= frame
    while frame < stop and at < _FULL_BYTES:
        column = _COLUMNS
        source = frame * channels
        while column < end:
            if column < raw_end:
                value = raw[source]
            else:
                if column == raw_end:
                    source = frame * channels
                value = clean[source]
            step = value - s[column]
            s[column] = value
            value = step - (s[column + 1] >> 1)
            s[column + 1] = step
            value = value << 1 ^ value >> 31  # 0, -1, 1, -2 become 0, 1, 2, 3
            level = s[column + 2]
            width = level >> 2
            zeros = value >> width
            if zeros > escape:
                zeros = escape
            held += zeros
            if held >= 8:
                out[at] = bits
                out[at + 1] = 0
                at += held >> 3
                bits = 0
                held &= 7
            if zeros == escape:  # the stop bit and 15 bits fill two bytes; 13 bits remain
                bits |= ((value & 0x7FFF) << 1 | 1) << held
                out[at] = bits & 0xFF
                out[at + 1] = bits >> 8 & 0xFF
                at += 2
                bits = bits >> 16 | value >> 15 << held
                held += 13
            else:
                bits |= ((value - (zeros << width)) << 1 | 1) << held
                held += width + 1
            while held >= 8:
                out[at] = bits & 0xFF
                at += 1
                bits >>= 8
                held -= 8
            level += zeros - 1
            if level >= 0:
                s[column + 2] = level if level < most_level else most_level
            column += 3
            source += 1
        frame += 1
    s[_AT] = at
    s[_BITS] = bits
    s[_HELD] = held
    s[_COUNT] += frame
    return frame


@micropython.viper
def _mark(s: ptr32, marks: ptr8, flags: ptr8, frame: int, stop: int) -> int:
    """Mark each frame that is a beat or changes the other flags, as far as fits; return where that stops."""
    place = s[_COUNT]
    if stop - frame > s[_MOST_FRAMES] - place:
        stop = frame + s[_MOST_FRAMES] - place
    lasting = s[_LASTING]
    at = s[_MARKS] << 1
    place -= frame
    while frame < stop:
        if flags[frame] != lasting:
            lasting = flags[frame] & (s[_BEAT] ^ 0xFF)
            marks[at] = (place + frame) & 0xFF
            marks[at + 1] = (flags[frame] << 4 | (place + frame) >> 8) & 0xFF
            at += 2
            if at == 2 * _FULL_MARKS:
                stop = frame + 1
        frame += 1
    s[_LASTING] = lasting
    s[_MARKS] = at >> 1
    return stop


@micropython.viper
def _begin(s: ptr32, out: ptr8, index_at: int, columns_at: int) -> object:
    """Move the 48-bit index past the block just ended, and note each column's state so that the next decodes alone."""
    carry = s[_COUNT]
    for at in range(index_at, index_at + 6):
        carry += out[at]
        out[at] = carry & 0xFF
        carry >>= 8
    at = columns_at
    column = _COLUMNS
    while column < s[_END]:
        for place in range(4):
            out[at + place] = s[column] >> (place << 3) & 0xFF
        out[at + 4] = s[column + 2]
        s[column + 1] = 0
        at += 5
        column += 3
    for field in range(_MOST_FRAMES):
        s[field] = 0
    s[_AT] = at
    return None


@micropython.viper
def _end(s: ptr32, out: ptr8, marks: ptr8, count_at: int, marks_at: int) -> int:
    """Add the last bits and the marks, and return where the payload stops."""
    at = s[_AT]
    if s[_HELD]:
        out[at] = s[_BITS]
        at += 1
    size = s[_MARKS] << 1
    while size and (marks[size - 1] & 15) << 8 | marks[size - 2] >= s[_COUNT]:  # for frames that did not fit
        size -= 2
    for index in range(size):
        out[at + index] = marks[index]
    out[count_at] = s[_COUNT] & 0xFF
    out[count_at + 1] = s[_COUNT] >> 8
    out[marks_at] = size >> 1
    return at + size


class Encoder:
    """Calls ``emit(buffer, size)`` with each block of at most ``frames`` frames, numbered from ``first``.

    The blocks are the same however the input is cut.
    """

    def __init__(self, emit: "Callable", tag: bytes, channels: int, streams: int, frames: int, first: int = 0) -> None:
        self._emit = emit
        self._marks = bytearray(2 * _FULL_MARKS)
        self._block = bytearray(_BLOCK_BYTES)
        self._block[format.PREFIX_BYTES : format.COUNT_AT] = tag + first.to_bytes(format.INDEX_BYTES, "little")
        raw_columns = channels if streams & format.RAW else 0
        columns = raw_columns + (channels if streams & format.CLEAN else 0)
        layout = [frames, channels, _COLUMNS + 3 * raw_columns, _COLUMNS + 3 * columns]
        code = [BEAT, format.ESCAPE, format.MOST_LEVEL]
        self._state = array("i", [0] * _MOST_FRAMES + layout + code + [0, 0, _FIRST_LEVEL] * columns)
        _begin(self._state, self._block, format.INDEX_AT, format.COLUMNS_AT)

    def add(self, raw: array, clean: array, flags: bytearray, count: int) -> None:
        """Take ``count`` interleaved frames."""
        state = self._state
        done = 0
        while done < count:
            done = _encode(state, self._block, raw, clean, done, _mark(state, self._marks, flags, done, count))
            if state[_COUNT] == state[_MOST_FRAMES] or state[_AT] >= _FULL_BYTES or state[_MARKS] == _FULL_MARKS:
                self.flush()

    def flush(self) -> None:
        """End the block now, unless it is empty."""
        state = self._state
        block = self._block
        if state[_COUNT]:
            stop = _end(state, block, self._marks, format.COUNT_AT, format.MARKS_AT)
            self._emit(block, seal(block, format.SAMPLES, stop))
            _begin(state, block, format.INDEX_AT, format.COLUMNS_AT)

    def position(self) -> int:
        """Return the index of the next frame to come."""
        return int.from_bytes(self._block[format.INDEX_AT : format.COUNT_AT], "little") + self._state[_COUNT]
