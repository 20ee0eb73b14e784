"""One channel's delay line, and the step from 24-bit counts to the 16-bit signal that the other stages take.

Electrode offsets reach 300 mV, so an anchor is subtracted. It stays put in ordinary use, where it would bend the
ST segment, and moves only if the signal strays past half of the range or leaves it.
"""

import micropython
from micropython import const

from patchecg_device.dsp.tables import words
from patchecg_device.flags import CLIPPED, NO_SIGNAL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from viper import ptr8, ptr32

_ANCHOR = const(0)
_LAST = const(1)  # the last output
_RESUMING = const(2)  # the last frame had no signal
_PULL = const(3)  # what the anchor moves by at each sample: -1, 0 or 1
_SHIFT = const(4)
_CHANNEL = const(5)
_WIDTH = const(6)


class Intake:
    """``raw`` and ``signal`` are rings of ``size`` samples; the stages clean ``signal`` in place."""

    def __init__(self, size: int, channel: int, width: int, shift: int, raw_out: "array", clean_out: "array") -> None:
        self.raw = words(size)
        self.signal = words(size)
        self._raw_out = raw_out
        self._clean_out = clean_out
        self._state = state = words(7)
        state[_RESUMING], state[_SHIFT], state[_CHANNEL], state[_WIDTH] = 1, shift, channel, width

    @micropython.viper
    def exchange(self, frames: ptr32, source: int, target: int, start: int, stop: int):
        """Put frames from ``source`` on into the ring, and give out what they replace as frames from ``target`` on."""
        state = ptr32(self._state)
        raw = ptr32(self.raw)
        signal = ptr32(self.signal)
        raw_out = ptr32(self._raw_out)
        clean_out = ptr32(self._clean_out)
        width = state[_WIDTH]
        source = source * width + state[_CHANNEL]
        target = target * width + state[_CHANNEL]
        while start < stop:
            sample = frames[source]
            raw_out[target] = raw[start]
            clean_out[target] = signal[start]
            raw[start] = sample
            source += width
            target += width
            start += 1

    @micropython.viper
    def run(self, flags: ptr8, start: int, stop: int) -> int:
        """Fill a chunk of ``signal`` from ``raw``; return 1 if every frame in it had a signal.

        Range: samples are 24-bit and the anchor stays within 2^15 of one, so differences are under 2^25.
        """
        state = ptr32(self._state)
        raw = ptr32(self.raw)
        signal = ptr32(self.signal)
        no_signal = int(NO_SIGNAL)
        shift = state[_SHIFT]
        anchor = state[_ANCHOR]
        last = state[_LAST]
        pull = state[_PULL]
        resuming = state[_RESUMING]
        whole = 1
        while start < stop:
            if flags[start] & no_signal:
                resuming = 1
                whole = 0
            else:
                anchor += pull
                x = (raw[start] >> shift) - anchor
                if resuming:
                    resuming = 0
                    if (x + 4096) >> 13:
                        anchor += x
                        x = 0
                elif (x + 32768) >> 16:
                    # The jump is dropped, so the cleaned signal is wrong here: say so.
                    anchor += x - last
                    x = last
                    flags[start] = flags[start] | int(CLIPPED)
                last = x
            signal[start] = last
            start += 1
        if (last + 16384) >> 15:
            pull = 1 + 2 * (last >> 31)
        elif last * pull <= 0:
            pull = 0
        state[_ANCHOR] = anchor
        state[_LAST] = last
        state[_PULL] = pull
        state[_RESUMING] = resuming
        return whole
