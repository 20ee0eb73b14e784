"""The signal path, from raw frames to cleaned frames and beats."""

from array import array

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr8, ptr32

BLOCK = 64


@micropython.viper
def _step(p: object, frames: ptr32, flags: ptr8, count: int) -> int:
    raw = ptr32(p.raw)
    clean = ptr32(p.clean)
    out = ptr8(p.flags)
    ring = ptr32(p.ring)
    s = ptr32(p.state)
    width = int(p.width)
    size = int(p.delay) * (width + 1)
    shift = int(p.shift)
    n = 0
    for i in range(count):
        at = s[0]
        mark = ring[at + width]
        ring[at + width] = flags[i] | 256
        for c in range(width):
            raw[n * width + c] = ring[at + c]
            s[1 + c] += (((ring[at + c] >> shift) << 6) - s[1 + c]) >> 7
            clean[n * width + c] = (ring[at + c] >> shift) - (s[1 + c] >> 6)
            ring[at + c] = frames[i * width + c]
        at += width + 1
        if at == size:
            at = 0
        s[0] = at
        if mark and not mark & 128:
            out[n] = mark & 255
            n += 1
    return n


class Pipeline:
    """The delay line and the cascade's first stage."""

    BLOCK = BLOCK

    def __init__(self, fs: int, roles: tuple, step_nv: int, mains_hz: object, published: bool = False) -> None:
        self.width = len(roles)
        self.shift = 0
        while step_nv << self.shift < 1200:
            self.shift += 1
        self.clean_step_nv = step_nv << self.shift
        self.delay = fs * 12 // 5
        self.mains_found_hz = 0
        self.raw = array("i", bytes(4 * BLOCK * self.width))
        self.clean = array("i", bytes(4 * BLOCK * self.width))
        self.flags = bytearray(BLOCK)
        self.ring = array("i", bytes(4 * self.delay * (self.width + 1)))
        self.state = array("i", bytes(16))
        self._pad = bytearray(b"\x80" * BLOCK)
        self._held = 0

    def process(self, frames: array, flags: bytearray, count: int) -> int:
        n = _step(self, frames, flags, count)
        self._held += count - n
        return n

    def drain(self) -> int:
        n = 0
        while self._held and not n:
            n = _step(self, self.raw, self._pad, self.BLOCK)
        self._held -= n
        return n
