"""The delay line, and the step from 24-bit counts to the 16-bit signal that the other stages take.

Electrode offsets reach 300 mV, so an anchor is subtracted. It stays put in ordinary use, where moving it would bend
the ST segment, and moves only if the signal strays past half of the range or leaves it.
"""

import micropython
from micropython import const

from patchecg_device.dsp.tables import words
from patchecg_device.flags import CLIPPED, GAP, NO_SIGNAL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr8, ptr32

_SIZE = const(0)  # of a ring
_WIDTH = const(1)  # channels
_SHIFT = const(2)  # from raw counts to the signal's
_NO_SIGNAL = const(3)
_CLIPPED = const(4)
_ANCHOR = const(5)  # this and the next three are there for each of 3 channels
_LAST = const(8)  # the last sample of the signal
_PULL = const(11)  # what the anchor moves by at each sample: -1, 0 or 1
_REACH = const(14)  # log2 of the range allowed to the next sample: narrow just after the signal was lost
_RINGS = const(17)  # each channel's signal, then its raw samples


@micropython.viper
def exchange(
    store: ptr32, marks: ptr8, frames: ptr32, raw: ptr32, clean: ptr32, source: int, target: int, at: int, count: int
):
    """Put ``count`` frames, from ``source`` on, at ``at`` in the rings; give out what they replace, from ``target`` on.

    Range: samples are 24-bit and the anchor stays within 2^15 of one, so differences are under 2^25.
    """
    width = store[_WIDTH]
    size = store[_SIZE]
    stop = at + count
    for channel in range(width):
        anchor = store[_ANCHOR + channel]
        last = store[_LAST + channel]
        pull = store[_PULL + channel]
        reach = store[_REACH + channel]
        taken = source * width + channel
        given = target * width + channel
        place = 2 * size * channel + at + _RINGS
        i = at
        while i < stop:
            x = frames[taken]
            raw[given] = store[place + size]
            clean[given] = store[place]
            store[place + size] = x
            if marks[i] & store[_NO_SIGNAL]:
                reach = 12
            else:
                anchor += pull
                x = (x >> store[_SHIFT]) - anchor
                if ((x >> reach) + 1) >> 1:
                    if reach == 12:
                        last = 0
                    else:  # the jump is dropped, so the cleaned signal is wrong here: say so
                        marks[i] = marks[i] | store[_CLIPPED]
                    anchor += x - last
                else:
                    last = x
                reach = 15
            store[place] = last
            taken += width
            given += width
            place += 1
            i += 1
        if stop == size:
            if ((last >> 14) + 1) >> 1:
                pull = 1 + 2 * (last >> 31)
            elif last * pull <= 0:
                pull = 0
        store[_ANCHOR + channel] = anchor
        store[_LAST + channel] = last
        store[_PULL + channel] = pull
        store[_REACH + channel] = reach


@micropython.viper
def exchange_flags(marks: ptr8, flags: ptr8, flags_out: ptr8, source: int, target: int, at: int, count: int) -> int:
    """The same for the frames' flags; return all the bits that were set in those put in."""
    seen = 0
    count += at
    while at < count:
        flag = flags[source]
        flags_out[target] = marks[at]
        marks[at] = flag
        seen |= flag
        source += 1
        target += 1
        at += 1
    return seen


def make_rings(size: int, width: int, shift: int) -> tuple:
    """Return the store and the marks for ``exchange``, and a view of each channel's signal, to be cleaned in place."""
    store = words(_RINGS + 2 * size * width)
    store[_SIZE], store[_WIDTH], store[_SHIFT], store[_NO_SIGNAL], store[_CLIPPED] = (
        size,
        width,
        shift,
        NO_SIGNAL,
        CLIPPED,
    )
    store[_REACH] = store[_REACH + 1] = store[_REACH + 2] = 12
    starts = range(_RINGS, len(store), 2 * size)
    return store, bytearray(bytes([GAP]) * size), [memoryview(store)[start : start + size] for start in starts]
