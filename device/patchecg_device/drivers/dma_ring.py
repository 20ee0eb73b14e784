"""A ring that two DMA channels of an RP2040 or RP2350 fill for ever, with interrupts on or off."""

from array import array
from time import ticks_diff, ticks_ms

from micropython import const
from rp2 import DMA
from uctypes import addressof

_DMA_BASE = 0x50000000
_CHANNEL_BYTES = const(0x40)
_WRITE_ADDRESS_TRIGGER = const(0x2C)
_UNPACED = const(0x3F)


class DmaRing:
    """One channel copies ``size`` items from a FIFO into ``ring``; then the other restarts it at the beginning.

    So the transfer count never runs out, and the ring needs neither an aligned address nor a size of 2**n.
    ``width`` is 1 for 16-bit items and 2 for 32-bit ones.
    """

    def __init__(self, ring: array, size: int, width: int, fifo: int, dreq: int, items_per_s: int) -> None:
        self._size = size
        self._items_per_s = items_per_s
        self._half_lap_ms = 500 * self._size // items_per_s
        self._start = array("I", (addressof(ring),))
        self._copy = copy = DMA()
        self._rewind = rewind = DMA()
        # Every field is given: before MicroPython 1.26 the defaults are wrong on an RP2350.
        rewind.config(
            read=self._start,
            write=_DMA_BASE + _CHANNEL_BYTES * copy.channel + _WRITE_ADDRESS_TRIGGER,
            count=1,
            ctrl=rewind.pack_ctrl(default=0, enable=1, size=2, treq_sel=_UNPACED, chain_to=rewind.channel, irq_quiet=1),
        )
        ctrl = copy.pack_ctrl(
            default=0, enable=1, size=width, inc_write=1, treq_sel=dreq, chain_to=rewind.channel, irq_quiet=1
        )
        copy.config(read=fifo, write=ring, count=self._size, ctrl=ctrl, trigger=True)
        self._left = self._size
        self._then_ms = ticks_ms()

    def written(self) -> int:
        """Return how many items came since the last call. The count shows part of a lap, and the clock whole ones."""
        left = self._copy.count
        now_ms = ticks_ms()
        items = (self._left - left) % self._size
        elapsed_ms = ticks_diff(now_ms, self._then_ms)
        self._left = left
        self._then_ms = now_ms
        if elapsed_ms > self._half_lap_ms:
            size, rate = self._size, self._items_per_s
            expected = elapsed_ms // 1000 * rate + elapsed_ms % 1000 * rate // 1000
            items += max(expected - items + size // 2, 0) // size * size
        return items

    def close(self) -> None:
        """Halt both channels; MicroPython before 1.27 would leave them writing into the heap."""
        for channel in (self._rewind, self._copy):
            channel.ctrl = channel.pack_ctrl(default=0, chain_to=channel.channel)
            channel.active(0)
            channel.close()
