"""Provisional beats, for a buzzer or a trigger: a threshold on the slope of the raw signal, with no look ahead."""

import micropython
from micropython import const

from patchecg_device.dsp.tables import words
from patchecg_device.flags import NO_SIGNAL

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from viper import ptr8, ptr32

_FS = const(0)
_WIDTH = const(1)  # channels in a frame
_LEAST = const(2)  # the lowest threshold
_LAGS = const(3)  # two: a cycle of 50 Hz and one of 60 Hz
_SHIFT = const(5)  # of the envelope's running mean, which is over about 30 ms
_AT = const(6)  # in the ring
_ENVELOPE = const(7)
_PEAK = const(8)  # the envelope's highest since the last beat
_USUAL = const(9)  # that of recent beats
_SINCE = const(10)  # frames since the last beat, up to 4 s; negative while the ring refills
_SUM = const(11)
_RING = const(12)  # the last 32 samples


class QuickDetector:
    """After ``find`` returns n, the first n of ``places`` are the frames at which a beat was noticed."""

    def __init__(self, fs: int, channels: int, step_nv: int) -> None:
        lags = (fs + 25) // 50, (fs + 30) // 60
        least = 100_000 * lags[1] // step_nv  # a slope of 0.1 mV in 20 ms
        self._state = words(_RING + 32, (fs, channels, least, lags[0], lags[1], 2 + (fs >= 190) + (fs >= 380)))
        self._state[_SINCE] = -32
        self.places = bytearray(8)

    def find(self, frames: object, flags: object, count: int) -> int:
        return _find(self._state, frames, flags, count, self.places)


@micropython.viper
def _find(state: ptr32, frames: ptr32, flags: ptr8, count: int, places: ptr8) -> int:
    """A difference over one cycle of 50 Hz, summed over one of 60 Hz, has no hum. Range: 8 x 2^26, 2 bits spare."""
    fs = state[_FS]
    found = 0
    for i in range(count):
        at = (state[_AT] + 1) & 31
        state[_AT] = at
        state[at + _RING] = frames[i * state[_WIDTH]]
        since = state[_SINCE]
        if flags[i] & int(NO_SIGNAL):
            since = -32
        state[_SINCE] = since + 1 if since < 4 * fs else since
        slope = 0
        if since >= 0:
            for back in range(state[_LAGS + 1]):
                slope += state[((at - back) & 31) + _RING] - state[((at - back - state[_LAGS]) & 31) + _RING]
        envelope = state[_ENVELOPE] + ((((slope >> 31) ^ slope) - state[_ENVELOPE]) >> state[_SHIFT])  # magnitude
        state[_ENVELOPE] = envelope
        usual = state[_USUAL]
        if 5 * since < fs:  # still within the last beat
            if envelope > state[_PEAK]:
                state[_PEAK] = envelope
            continue
        if state[_PEAK]:  # one huge beat or jolt must not hide the next
            usual += ((state[_PEAK] if state[_PEAK] >> 1 < usual or not usual else usual << 1) - usual) >> (
                2 if usual else 0
            )
            state[_PEAK] = 0
        elif since > 2 * fs - (fs >> 1):
            usual -= usual >> 8
        state[_USUAL] = usual
        threshold = usual - (usual >> 2) if 5 * since < 2 * fs else (usual >> 1) - (usual >> 4)  # a T wave comes early
        if envelope > threshold and envelope > state[_LEAST] and found < 8:
            places[found] = i
            found += 1
            state[_SINCE] = 0
    return found
