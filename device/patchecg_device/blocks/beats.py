"""Packs beats and flags, without the samples, into BEATS blocks: about a byte for each beat."""

from micropython import const

from patchecg_device.blocks.format import BEATS, INDEX_BYTES, MOST_BEAT_FRAMES
from patchecg_device.blocks.frame import wrap
from patchecg_device.flags import BEAT, DIFFERENT

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

_FULL_BYTES = const(480)


class BeatEncoder:
    """Calls ``emit(buffer, size)`` with each block. ``position`` is the next frame; ``flags`` are in force."""

    def __init__(self, emit: "Callable", tag: bytes) -> None:
        self.position = self.flags = self._last = self._interval = 0
        self._emit = emit
        self._tag = tag
        self._begin()

    def mark(self, frame: int, flags: int) -> None:
        """Take the flags from a frame on. Frames must not fall, nor lie beyond the next ``advance``."""
        lasting = flags & (0xFF ^ BEAT ^ DIFFERENT)
        if lasting != self.flags:
            self.flags = lasting
            self._put(0, frame - self._last, lasting)
        if flags & BEAT:
            change = frame - self._last - self._interval
            self._last, self._interval = frame, frame - self._last
            folded = 2 * change + 1 if change >= 0 else -2 * change
            self._put(2 * folded + (1 if flags & DIFFERENT else 0))

    def advance(self, frames: int) -> None:
        self.position += frames
        if len(self._codes) >= _FULL_BYTES or self.position - self._first >= MOST_BEAT_FRAMES // 2:
            self.flush()

    def preview(self, emit: "Callable") -> None:
        """Emit the block as it is so far, without ending it."""
        frames = self.position - self._first
        if frames:
            place = self._first.to_bytes(INDEX_BYTES, "little") + frames.to_bytes(4, "little")
            block = wrap(BEATS, self._tag + place, self._codes)
            emit(block, len(block))

    def flush(self) -> None:
        self.preview(self._emit)
        self._begin()

    def skip(self, frames: int) -> None:
        self.flush()
        self.position += frames
        self._begin()

    def _begin(self) -> None:
        self._first = self._last = self.position
        self._interval = 0
        self._codes = bytearray()
        if self.flags:
            self._put(0, 0, self.flags)

    def _put(self, *numbers: int) -> None:
        """Seven bits to a byte, the lowest first. The top bit says that more follow."""
        for number in numbers:
            while number >> 7:
                self._codes.append(number & 0x7F | 0x80)
                number >>= 7
            self._codes.append(number)
