"""The signal path, from raw frames to cleaned frames and beats.

Frames wait in a ring of 20 chunks of 1/8 s. The stages run on whole chunks only, so the output cannot depend on how
the input is cut, and nothing here counts samples from the start, so nothing can wrap round.
"""

import micropython
from micropython import const

from patchecg_device.dsp.intake import exchange, exchange_flags, make_rings
from patchecg_device.dsp.tables import words
from patchecg_device.flags import GAP, NO_SIGNAL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

BLOCK = 64  # the most frames that go in or out at once
_CHUNKS = const(20)
_FINEST_NV = const(1200)  # finer steps are dropped from the cleaned signal, which leaves it a range of 39 mV or more


class Pipeline:
    """Cleans 1 to 3 channels, and finds the beats in the first.

    ``roles`` gives each channel's role, "ecg" first. ``step_nv`` is the size of a raw count. ``mains_hz`` is 50, 60,
    "auto", or 0 for no hum canceller. ``published`` chooses the papers' own forms of the methods.

    After ``process`` or ``drain`` returns n, the first n frames of ``raw``, ``clean`` and ``flags`` are the next
    ones out. They lag the input by ``delay`` frames. A count of ``clean`` is ``clean_step_nv``.
    """

    BLOCK = BLOCK

    def __init__(self, fs: int, roles: tuple, step_nv: int, mains_hz: object, published: bool = False) -> None:
        if not (125 <= fs <= 500 and 1 <= len(roles) <= 3 and roles[0] == "ecg" and 1 <= step_nv <= 100_000):
            raise ValueError("need 125 to 500 Hz, 1 to 3 channels with an ECG first, and steps of at most 100 uV")
        shift = 0
        while step_nv << shift < _FINEST_NV:
            shift += 1
        self.clean_step_nv = step_nv << shift
        self._chunk = fs // 8
        self._width = width = len(roles)
        self.delay = _CHUNKS * self._chunk
        self.raw = words(BLOCK * width)
        self.clean = words(BLOCK * width)
        self.flags = bytearray(BLOCK)
        self._padding = bytes([GAP]) * BLOCK
        self._store, self._marks, signals = make_rings(self.delay, width, shift)
        self._seen = 0  # the flags of the chunk being filled
        self._at = 0  # where the next frame goes in the ring
        self._stale = self.delay  # frames in the ring that are not to be given out
        self._held = 0  # frames in the ring that are
        self._build(signals, fs, roles, mains_hz, published)

    def _build(self, signals: list, fs: int, roles: tuple, mains_hz: object, published: bool) -> None:
        """Make the stages. Only those in use are imported, because their code takes heap."""
        chunk, step_nv = self._chunk, self.clean_step_nv
        references = [signal for signal, role in zip(signals, roles) if role == "reference"]
        wanted = [(signal, role) for signal, role in zip(signals, roles) if role != "reference"]
        self.cancellers: list = []  # each has run(start, trusted)
        if mains_hz:
            from patchecg_device.dsp.mains import Mains

            self.cancellers += [Mains(signal, fs, chunk, step_nv, mains_hz) for signal in signals]
        self._mains = self.cancellers[0] if mains_hz else None
        for reference in references:
            canceller = _method("rbf", "Canceller", published)
            self.cancellers += [canceller(signal, reference, self.delay, chunk, step_nv) for signal, _ in wanted]
        self.detector = _method("beats", "Detector", published)(signals[0], self._marks, fs, chunk, step_nv)
        baseline = _method("baseline", "Baseline", published)
        self.baselines = [baseline(signal, self._marks, fs, chunk, step_nv, role == "ecg") for signal, role in wanted]

    @property
    def mains_found_hz(self) -> int:
        """The frequency being cancelled in the first channel, or 0."""
        return self._mains.hz if self._mains else 0

    def process(self, frames: "array", flags: bytearray, count: int) -> int:
        """Take ``count`` interleaved frames of signed counts, 24 bits at most; return how many came out."""
        if not 0 <= count <= BLOCK or len(frames) < count * self._width or len(flags) < count:
            raise ValueError("count is past the block size or the buffers")
        given = self._advance(frames, flags, count)
        self._held += count - given
        return given

    def drain(self) -> int:
        """Give out the next frames that are still held; return 0 once there are none."""
        given = 0
        while self._held and not given:
            given = self._advance(self.raw, self._padding, min(BLOCK, self._stale + self._held))
        self._held -= given
        if not self._held:
            self._stale = self.delay
        return given

    @micropython.viper
    def _advance(self, frames: object, flags: object, count: int) -> int:
        marks = self._marks
        chunk = int(self._chunk)
        stale = int(self._stale)
        seen = int(self._seen)
        at = int(self._at)
        taken = 0
        given = 0
        while taken < count:
            start = at - at % chunk
            length = start + chunk - at
            if length > count - taken:
                length = count - taken
            if stale and stale < length:
                length = stale
            seen |= int(exchange_flags(marks, flags, self.flags, taken, given, at, length))
            exchange(self._store, marks, frames, self.raw, self.clean, taken, given, at, length)
            taken += length
            at += length
            if stale:
                stale -= length
            else:
                given += length
            if at == start + chunk:
                at %= chunk * _CHUNKS
                for canceller in self.cancellers:
                    canceller.run(start, 0 if seen & int(NO_SIGNAL) else 1)
                self.detector.run(start)
                for baseline in self.baselines:
                    baseline.run(start, at)
                seen = 0
        self._stale = stale
        self._seen = seen
        self._at = at
        return given


def _method(module: str, name: str, published: bool) -> type:
    path = "patchecg_device.dsp." + ("published." if published else "") + module
    return getattr(__import__(path, None, None, (name,)), name)
