"""The ECG as the detector sees it: in microvolts, at 125 ticks a second whatever the rate, and in four bands.

Two running means, one period of 50 Hz and one of 60 Hz long, keep hum out. The bands are the sizes of a first
difference and of second differences over 1, 3 and 6 ticks. They are kept as running totals, so that the sum over
any window is one subtraction.
"""

import micropython
from micropython import const

from patchecg_device.dsp.tables import words
from patchecg_device.flags import NO_SIGNAL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr8, ptr32

_TICKS = const(0xFFFF)  # ticks are counted modulo 2^16; the rings hold the last 128
_TOTALS = const(0x3FFFFFF)  # running totals are kept modulo 2^26
_APART = const(11)  # a candidate is the highest point within this many ticks
_WAIT = const(42)  # ticks until all that describes a candidate is known
_FAINTEST = const(160)  # the envelope of a QRS complex of about 30 uV
_EDGES = b"\x00\x1d\x2e\x37\x3d\x44\x4a\x53\x63"  # of the windows round a candidate, which is at 0x40

_COUNT = const(0)  # samples in a chunk
_SIZE = const(1)  # of the signal's ring
_FS = const(2)
_MEAN_50 = const(3)  # samples in each running mean
_MEAN_60 = const(4)
_GAIN = const(5)  # from their slope to microvolts a tick, Q10
_STEEPEST = const(6)  # the slope that gives 2^13 after the gain
_SLOPE = const(7)
_MUTED = const(8)  # samples until the running means hold signal alone
_PHASE = const(9)
_TICK = const(10)  # the newest in the trace
_DONE = const(11)  # the newest that the bands have taken in
_BACKGROUND = const(12)  # the envelope's mean over the last second, Q4
_END = const(13)  # where the newest chunk ends in the signal's ring


@micropython.viper
def _resample(state: ptr32, past: ptr32, signal: ptr32, flags: ptr8, trace: ptr32, start: int):
    """Extend the trace, which leaks so that it stays under 2^20. Range: slopes are under 2^20 before the gain."""
    no_signal = int(NO_SIGNAL)
    first = state[_MEAN_50]
    second = state[_MEAN_60]
    steepest = state[_STEEPEST]
    slope = state[_SLOPE]
    muted = state[_MUTED]
    phase = state[_PHASE]
    tick = state[_TICK]
    count = state[_COUNT]
    both = first + second
    for i in range(both):
        past[i] = past[i + count]
    i = 0
    while i < count:
        x = signal[start + i]
        past[i + both] = x
        change = x - past[i + first] - past[i + second] + past[i]
        slope += change
        if flags[start + i] & no_signal:
            muted = both + 1
        elif muted:
            muted -= 1
        phase += 125
        if phase >= state[_FS]:
            phase -= state[_FS]
            x = 0 if muted else slope - ((change * phase) >> 7)
            if (x >> 31) ^ x > steepest:
                x = (x >> 31) ^ steepest
            y = trace[tick & 127]
            tick += 1
            trace[tick & 127] = y + ((x * state[_GAIN] - (y << 3) + 512) >> 10)
        i += 1
    state[_SLOPE] = slope
    state[_MUTED] = muted
    state[_PHASE] = phase
    state[_TICK] = tick & _TICKS
    state[_END] = start + count


@micropython.viper
def _split(trace: ptr32, totals: ptr32, state: ptr32, envelope: ptr32):
    """Extend the bands, 6 ticks behind the trace, and the envelope, 9 behind. A band is under 2^18."""
    tick = state[_DONE]
    background = state[_BACKGROUND]
    for _ in range((state[_TICK] - tick) & _TICKS):
        tick += 1
        at = ((tick - 6) & 127) << 2
        was = (at - 4) & 511
        twice = trace[(tick - 6) & 127] << 1
        before = trace[(tick - 7) & 127]
        after = trace[(tick - 5) & 127]
        x = (twice - before - after) << 1
        totals[at] = (((x >> 31) | 1) * x + totals[was]) & _TOTALS
        x = after - before
        slopes = (((x >> 31) | 1) * x + totals[was + 1]) & _TOTALS
        totals[at + 1] = slopes
        x = twice - trace[(tick - 9) & 127] - trace[(tick - 3) & 127]
        bends = (((x >> 31) | 1) * x + totals[was + 2]) & _TOTALS
        totals[at + 2] = bends
        x = twice - trace[(tick - 12) & 127] - trace[tick & 127]
        totals[at + 3] = (((x >> 31) | 1) * x + totals[was + 3]) & _TOTALS
        was = (at - 28) & 511
        x = (slopes + bends - totals[was + 1] - totals[was + 2]) & _TOTALS
        envelope[(tick - 9) & 127] = x
        background += ((x << 4) - background) >> 7
    state[_DONE] = tick & _TICKS
    state[_BACKGROUND] = background


@micropython.viper
def _logs(values: ptr32, count: int):
    """Replace each value, from 0 to 2^27, with log2(value + 16) in Q4, to within 0.09."""
    for i in range(count):
        x = values[i] + 16
        octave = 48
        while x >= 256:
            x >>= 4
            octave += 64
        while x >= 32:
            x >>= 1
            octave += 16
        values[i] = octave + x


class Bands:
    """Finds candidates in the ring ``signal``, and describes them."""

    def __init__(self, signal: object, flags: bytearray, fs: int, count: int, step_nv: int) -> None:
        self._signal = signal
        self._flags = flags
        self._state = state = words(_END + 1)
        first, second = (fs + 25) // 50, (fs + 30) // 60
        state[_COUNT], state[_SIZE], state[_FS], state[_MEAN_50], state[_MEAN_60] = count, len(flags), fs, first, second
        state[_GAIN] = step_nv * fs * 1024 // (first * second * 125_000)
        state[_STEEPEST] = (1 << 23) // state[_GAIN]
        state[_MUTED] = first + second + 1
        self._past = words(first + second + count)
        self._trace = words(128)
        self._envelope = words(128)
        self._totals = words(4 * 128)
        self._scratch = words(21)
        self.scanned = 0  # the newest tick that was tested for a peak
        state[_TICK] = state[_DONE] = _WAIT

    @micropython.viper
    def push(self, start: object):
        """Take in the chunk at ``start``."""
        _resample(self._state, self._past, self._signal, self._flags, self._trace, start)
        _split(self._trace, self._totals, self._state, self._envelope)

    @micropython.viper
    def next_peak(self) -> bool:
        """Move ``scanned`` on to the next candidate; return False if it got as far as it can without finding one."""
        state = ptr32(self._state)
        envelope = ptr32(self._envelope)
        tick = int(self.scanned)
        least = _FAINTEST + (state[_BACKGROUND] >> 5)
        last = (state[_TICK] - _WAIT) & _TICKS
        found = False
        while tick != last:
            tick = (tick + 1) & _TICKS
            height = envelope[tick & 127]
            if height > least:
                k = 1
                while k <= _APART and height > envelope[(tick - k) & 127] and height >= envelope[(tick + k) & 127]:
                    k += 1
                if k > _APART:
                    found = True
                    break
        self.scanned = tick
        return found

    @micropython.viper
    def background(self) -> int:
        """Return the log of the envelope's mean over the last second."""
        scratch = ptr32(self._scratch)
        scratch[0] = ptr32(self._state)[_BACKGROUND] >> 4
        _logs(self._scratch, 1)
        return scratch[0]

    @micropython.viper
    def describe(self, values: object, tick: int) -> int:
        """Fill 37 inputs for the candidate at ``tick``, and return its size; all are logs, in sixteenths of an octave.

        They are, against its size: each band in 8 windows, the background, how far the trace ends up from where it
        began, near and far, and how far it stands out; and then the size itself.
        """
        inputs = ptr32(values)
        totals = ptr32(self._totals)
        trace = ptr32(self._trace)
        edges = ptr8(_EDGES)
        for window in range(8):
            first = ((tick + edges[window] - 65) & 127) << 2
            last = ((tick + edges[window + 1] - 65) & 127) << 2
            for band in range(4):
                inputs[4 * window + band] = (totals[last + band] - totals[first + band]) & _TOTALS
        inputs[32] = ptr32(self._state)[_BACKGROUND] >> 4
        inputs[33] = trace[(tick + 7) & 127] - trace[(tick - 7) & 127]
        inputs[34] = trace[(tick + 14) & 127] - trace[(tick - 14) & 127]
        inputs[35] = 2 * trace[tick & 127] - trace[(tick + 12) & 127] - trace[(tick - 12) & 127]
        for i in range(33, 36):
            inputs[i] = 4 * (inputs[i] if inputs[i] > 0 else 0 - inputs[i])
        inputs[36] = ptr32(self._envelope)[tick & 127]
        _logs(values, 37)
        size = inputs[36]
        for i in range(36):
            inputs[i] += 24 - size
        inputs[36] = size - 176 if size < 176 else 0  # only a faint candidate is judged by its voltage
        return size

    @micropython.viper
    def cut(self, shape: ptr8, tick: int) -> int:
        """Fill ``shape`` with 21 second differences round the candidate's sharpest point, as bytes round 128, of length 126.

        Return that point's place in the signal's ring. Range: values are cut to 2^12 before they are squared.
        """
        state = ptr32(self._state)
        trace = ptr32(self._trace)
        bends = ptr32(self._scratch)
        most = -1
        centre = tick
        for at in range(tick - 4, tick + 5):
            x = 2 * trace[at & 127] - trace[(at - 3) & 127] - trace[(at + 3) & 127]
            if x < 0:
                x = 0 - x
            if x > most:
                most = x
                centre = at
        most = 0
        for i in range(21):
            at = centre + i - 10
            x = 2 * trace[at & 127] - trace[(at - 2) & 127] - trace[(at + 2) & 127]
            bends[i] = x
            most |= (x >> 31) ^ x
        shift = 4 if most >> 12 else 0
        energy = 1
        for i in range(21):
            x = bends[i] >> shift
            energy += x * x
        length = (most >> shift) + 1
        for _ in range(4):
            length = (length + energy // length + 1) >> 1
        scale = (126 << 12) // length
        for i in range(21):
            shape[i] = 128 + (((bends[i] >> shift) * scale + 2048) >> 12)
        age = ((state[_TICK] - centre) & _TICKS) * state[_FS] + state[_PHASE]
        return (state[_END] - age // 125 - ((state[_MEAN_50] + state[_MEAN_60]) >> 1)) % state[_SIZE]
