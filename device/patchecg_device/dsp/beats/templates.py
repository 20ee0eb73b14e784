"""The shapes of recent beats: four kinds, each with its usual size and how often it has been seen."""

from array import array

import micropython
from micropython import const

from patchecg_device.dsp.tables import words

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr8, ptr32

_POINTS = const(21)  # a template's shape comes first, Q11 with a length of 1 at most
_LOG_SIZE = const(21)  # Q4 more than a candidate's size
_SHARE = const(22)  # of recent beats, Q12
_STRIDE = const(23)
_BEST = const(4 * _STRIDE)  # where the template that matched best starts, and then its correlation
_LEVEL = const(_BEST + 2)  # the size of recent beats of any kind, Q4; 0 before the first
_ALIKE = const(46)  # the least correlation within a kind, Q6


def make_templates() -> array:
    return words(_LEVEL + 1)


@micropython.viper
def compare(state: ptr32, inputs: ptr32, first: int, shapes: ptr8, slot: int, size: int) -> object:
    """Fill 6 inputs from ``first`` on, for the shape in ``slot``.

    They are its correlation with the commonest kind and its size against that kind's; the same for the kind that
    it matches best, and that kind's share; and its size against recent beats. Range: 21 x 2^7 x 2^11.
    """
    slot *= _POINTS
    commonest = 0
    best = 0
    best_merit = -1000
    for kind in range(4):
        at = kind * _STRIDE
        total = 0
        i = 0
        while i < _POINTS:
            total = (shapes[slot + i] - 128) * state[at + i] + total
            i += 1
        total >>= 12
        if at == 0 or state[at + _SHARE] > state[commonest + _SHARE]:
            commonest = at
            inputs[first] = total
        if total + (state[at + _SHARE] >> 9) > best_merit:
            best_merit = total + (state[at + _SHARE] >> 9)
            best = at
            inputs[first + 2] = total
    known = 1 if state[_LEVEL] else 0
    inputs[first + 1] = (size - (state[commonest + _LOG_SIZE] >> 4)) * known
    inputs[first + 3] = size - (state[best + _LOG_SIZE] >> 4) if state[best + _SHARE] else 0
    inputs[first + 4] = state[best + _SHARE] >> 6 if known else -32
    inputs[first + 5] = (size - (state[_LEVEL] >> 4)) * known
    state[_BEST] = best
    state[_BEST + 1] = inputs[first + 2]


@micropython.viper
def learn(state: ptr32, shapes: ptr8, slot: int, size: int, odds: int) -> object:
    """Add the beat that was compared last to its kind or, if it is a sure beat of a new kind, replace the rarest."""
    state[_LEVEL] += ((size << 4) - state[_LEVEL]) >> (2 if state[_LEVEL] else 0)
    rarest = 0
    for kind in range(4):
        at = kind * _STRIDE
        state[at + _SHARE] -= state[at + _SHARE] >> 4
        if state[at + _SHARE] < state[rarest + _SHARE]:
            rarest = at
    at = state[_BEST]
    slowness = 3 if state[at + _SHARE] > 1024 else 1
    if state[_BEST + 1] < _ALIKE:
        if odds < 16:
            return None
        at = rarest
        slowness = 0
        state[at + _SHARE] = 0
    for i in range(_POINTS):
        state[at + i] += (((shapes[slot * _POINTS + i] - 128) << 4) - state[at + i]) >> slowness
    state[at + _LOG_SIZE] += ((size << 4) - state[at + _LOG_SIZE]) >> (2 if slowness > 2 else slowness)
    state[at + _SHARE] += 256
