"""Compares each beat with a running median of the wearer's beats that came on time."""

from array import array

import micropython
from micropython import const

from patchecg_device.dsp.tables import words

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from viper import ptr32

_POINTS = const(22)  # 12 ms apart from 84 ms before the R peak, and then 36 ms apart to 348 ms after it
_QRS_POINTS = const(15)
_EARLY = const(-7)  # an interval under the mean by so many 64ths
_IN_OVER_MEAN_RR = const(6)  # among the rhythm network's inputs, which come first

# The inputs that are added to those. Each is a ratio, Q5.
_IN_QRS = const(32)  # the difference from the template over the QRS complex, against the template's size
_IN_ST = const(33)  # and over the ST segment and the T wave
_IN_SIZE = const(34)  # the beat's size against the template's
_IN_SLOPE = const(35)  # and that of its slopes
_IN_USUAL = const(36)  # the running medians of the first two; then the first of the beat before
_IN_KNOWN = const(39)

_SIZE = const(0)  # of the signal's ring
_FS = const(1)
_BEATS = const(2)  # in the template, up to 32
_MEMORY = const(3)  # three words: what becomes _IN_USUAL at the next beat, Q8
_SUMS = const(6)  # four of the beat, in the order of the inputs, and then the template's size and slope
_TEMPLATE = const(12)  # Q4
_BEAT = const(_TEMPLATE + _POINTS)


def make_state(size: int, fs: int) -> array:
    return words(_BEAT + _POINTS, (size, fs))


@micropython.viper
def compare(state: ptr32, signal: ptr32, inputs: ptr32, place: int) -> object:
    """Add the inputs for the beat at ``place``, and learn from it.

    Range: a point is two differences of 2^17 in Q3, under 2^21; 15 of their differences, times 2^5, stay under 2^31.
    """
    size = state[_SIZE]
    fs = state[_FS]
    level = beat = template = 0
    i = _SUMS
    while i < _TEMPLATE:
        state[i] = 0
        i += 1
    for i in range(_POINTS):
        at = place + size + (12 * i - 84 if i < _QRS_POINTS else 36 * i - 408) * fs // 1000
        x = (signal[(at - 1) % size] + signal[(at + 1) % size]) << 3  # which cancels little of a QRS complex
        if not i:
            level = x
        x -= level
        state[i + _BEAT] = x
        usual = state[i + _TEMPLATE]
        miss = x - usual
        at = _SUMS + (0 if i < _QRS_POINTS else 1)
        state[at] = state[at] + ((miss >> 31) ^ miss)  # magnitude
        if i < _QRS_POINTS:
            beat -= x
            template -= usual
            state[_SUMS + 2] = state[_SUMS + 2] + ((x >> 31) ^ x)
            state[_SUMS + 3] = state[_SUMS + 3] + ((beat >> 31) ^ beat)
            state[_SUMS + 4] = state[_SUMS + 4] + ((usual >> 31) ^ usual)
            state[_SUMS + 5] = state[_SUMS + 5] + ((template >> 31) ^ template)
            beat = x
            template = usual
    beats = state[_BEATS]
    for i in range(4):
        x = (state[i + _SUMS] << 5) // (state[_SUMS + (5 if i == 3 else 4)] + 1) if beats else 0
        inputs[i + _IN_QRS] = x if x < 127 else 127
    for i in range(3):
        inputs[i + _IN_USUAL] = state[i + _MEMORY] >> 3
    inputs[_IN_KNOWN] = beats
    state[_MEMORY + 2] = inputs[_IN_QRS] << 3
    # A step of at most a set size makes a median. Early beats count for little, or a run of them would become usual.
    most = state[_SUMS + 4] >> (10 if inputs[_IN_OVER_MEAN_RR] < _EARLY else 4 if beats < 16 else 7)
    if beats < 32:
        state[_BEATS] = beats + 1
    for i in range(_POINTS):
        miss = state[i + _BEAT] - state[i + _TEMPLATE]
        if beats:
            miss >>= 2
            if (miss >> 31) ^ miss > most:
                miss = (miss >> 31) ^ most  # saturate
        state[i + _TEMPLATE] = state[i + _TEMPLATE] + miss
    if inputs[_IN_OVER_MEAN_RR] >= _EARLY:
        for i in range(2):
            miss = ((inputs[i + _IN_QRS] << 3) - state[i + _MEMORY]) >> 2
            state[i + _MEMORY] = state[i + _MEMORY] + (miss if miss < 6 else 6)
