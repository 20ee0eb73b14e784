"""What all front ends share: a ring that fills by itself, and an exact count of what it lost."""

from array import array

import micropython
from micropython import const

from patchecg_device.flags import GAP

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr8, ptr32

# Outlasts several flash erases of 400 ms and a blocked USB write in a row.
RING_MS = const(2500)
# The writer goes on while a block is decoded, so the oldest frames of a full ring are not trusted.
_MARGIN_FRAMES = const(8)


def zeros(typecode: str, length: int) -> array:
    """Return an array of "H" or "i" zeros."""
    return array(typecode, bytes(length * (2 if typecode == "H" else 4)))


@micropython.viper
def _blank(frames: ptr32, flags: ptr8, count: int, channels: int) -> object:
    gap = int(GAP)
    for index in range(count):
        flags[index] = gap
    for index in range(count * channels):
        frames[index] = 0
    return None


class FrontEnd:
    """Turns a ring of ``size`` items, ``stride`` to a frame, into frames at their true times.

    A driver sets ``step_nv`` and supplies ``_written``, ``_decode`` and ``close``.
    """

    step_nv: int

    def __init__(self, settings: dict, stride: int) -> None:
        self._fs = settings["fs"]
        self._channels = len(settings["roles"])
        self._stride = stride
        self._size = (self._fs * RING_MS // 1000 + _MARGIN_FRAMES) * stride
        self._room = self._size - _MARGIN_FRAMES * stride
        self._tail = 0  # the oldest unread item
        self._waiting = 0  # unread items; negative if some are to be passed over before they come
        self._lost = 0  # frames that are missing just before the tail

    def read(self, frames: array, flags: bytearray, most: int) -> int:
        """Fill in up to ``most`` interleaved frames and their flags; return how many. Never blocks or allocates."""
        stride = self._stride
        waiting = self._written() + self._waiting
        if waiting > self._room:
            overrun = (waiting - self._room + stride - 1) // stride
            self._lost += overrun
            self._tail = (self._tail + overrun * stride) % self._size
            waiting -= overrun * stride
        first = self._lost
        if first:
            first = min(first, most)
            self._lost -= first
            _blank(frames, flags, first, self._channels)
        stop = min(first + waiting // stride, most) if waiting > 0 else first
        used = (stop - first) * stride
        self._waiting = waiting - used
        self._decode(frames, flags, first, stop)
        self._tail = (self._tail + used) % self._size
        return stop

    def close(self) -> None:
        """Stop sampling and free the hardware."""
        raise NotImplementedError

    def _written(self) -> int:
        """Return how many items were written since the last call, those already overwritten included."""
        raise NotImplementedError

    def _decode(self, frames: array, flags: bytearray, first: int, stop: int) -> None:
        """Turn the items at the tail into frames ``first`` to ``stop``."""
        raise NotImplementedError
