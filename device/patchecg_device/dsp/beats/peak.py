"""Marks a beat at its R peak, in the signal at its full rate.

Where R and S are about equally tall, taking the taller would hop between them and add jitter to the RR intervals.
So beats whose balance, (up - down) / (up + down), is near the usual one share a polarity, which changes only when the
other wave has become clearly the taller. Any other beat is marked at its own tallest wave.
"""

from array import array

import micropython
from micropython import const

from patchecg_device.dsp.tables import words
from patchecg_device.flags import BEAT, NO_SIGNAL

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from viper import ptr8, ptr32

_SWITCH = const(64)  # the usual balance, Q10, that changes the polarity: the other wave is an eighth taller
_STEP = const(16)  # the most that one beat moves it

_SIZE = const(0)  # of the rings
_FS = const(1)
_POLARITY = const(2)  # 1, -1, or 0 before the first beat
_BALANCE = const(3)  # the usual one, Q10
_TOTALS = const(4)  # running sums of 0.29 s of samples


def make_marker(size: int, fs: int) -> array:
    return words(_TOTALS + fs * 3 // 10, (size, fs))


@micropython.viper
def mark(state: ptr32, signal: ptr32, flags: ptr8, place: int) -> int:
    """Mark the point within 72 ms of ``place`` whose 20 ms stand out most from the 140 ms round it.

    Return that point, or -1 if there is no signal there or a beat in the 170 ms before.
    Range: 71 samples of 2^16, times 11.
    """
    size = state[_SIZE]
    fs = state[_FS]
    reach = fs * 72 // 1000
    narrow = fs // 100
    wide = fs * 70 // 1000
    first = place - reach - wide + size
    i = _TOTALS
    stop = 2 * (reach + wide) + (_TOTALS + 1)
    at = first % size
    while i < stop:
        state[i + 1] = state[i] + signal[at]
        i += 1
        at = at + 1 if at + 1 < size else 0
    up = down = 0
    top = bottom = reach + wide + _TOTALS
    i = wide + _TOTALS
    while i < stop - wide:
        height = (state[i + narrow + 1] - state[i - narrow]) * (2 * wide + 1)
        height -= (state[i + wide + 1] - state[i - wide]) * (2 * narrow + 1)
        if height > up:
            up = height
            top = i
        if 0 - height > down:
            down = 0 - height
            bottom = i
        i += 1
    balance = ((up - down) << 4) // (((up + down) >> 6) + 1)
    usual = state[_BALANCE] if state[_POLARITY] else balance
    step = (balance - usual) >> 2
    usual += step if (step >> 31) ^ step < _STEP else (step >> 31) ^ _STEP  # magnitude, saturate
    state[_BALANCE] = usual
    if usual * state[_POLARITY] < 0 - _SWITCH or not state[_POLARITY]:
        state[_POLARITY] = (usual >> 31) | 1  # sign
    if not (balance - usual + 256) >> 9:  # within a quarter of the usual balance
        balance = state[_POLARITY]
    place = (first + (top if balance > 0 else bottom) - _TOTALS) % size
    if flags[place] & int(NO_SIGNAL):
        return -1
    beat = int(BEAT)
    i = fs * 17 // 100
    while i:
        i -= 1
        if flags[place - i if place >= i else place - i + size] & beat:
            return -1
    flags[place] = flags[place] | beat
    return place
