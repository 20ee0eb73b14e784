"""Marks a beat at its R peak, in the signal at its full rate."""

import micropython

from patchecg_device.flags import BEAT, NO_SIGNAL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr8, ptr32


@micropython.viper
def mark(totals: ptr32, signal: ptr32, flags: ptr8, size: int, fs: int, place: int) -> bool:
    """Mark the point within 72 ms of ``place`` whose 20 ms stand out most from the 140 ms round it.

    ``totals`` is room for 0.29 s of samples. Return False if there is no signal there, or a beat in the 190 ms
    before. Range: 143 samples of 2^15, and a window's sum times 11.
    """
    reach = fs * 72 // 1000
    narrow = fs // 100
    wide = fs * 70 // 1000
    first = place - reach - wide + size
    total = 0
    i = 0
    length = 2 * (reach + wide) + 1
    at = first % size
    while i < length:
        total = signal[at] + total
        i += 1
        totals[i] = total
        at = at + 1 if at + 1 < size else 0
    most = -1
    for i in range(wide, wide + 2 * reach + 1):
        height = (totals[i + narrow + 1] - totals[i - narrow]) * (2 * wide + 1)
        height -= (totals[i + wide + 1] - totals[i - wide]) * (2 * narrow + 1)
        if height < 0:
            height = 0 - height
        if height > most:
            most = height
            place = first + i
    place %= size
    if flags[place] & int(NO_SIGNAL):
        return False
    beat = int(BEAT)
    for i in range(fs * 19 // 100):
        if flags[place - i if place >= i else place - i + size] & beat:
            return False
    flags[place] = flags[place] | beat
    return True
