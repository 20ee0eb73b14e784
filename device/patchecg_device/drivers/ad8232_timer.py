"""Up to three AD8232s on an ESP32 or ESP32-S3, each behind a divider of two thirds, read from a timer."""

from time import ticks_diff, ticks_us  # type: ignore[attr-defined]

import micropython
from machine import ADC, Pin, Timer
from micropython import const

from patchecg_device.drivers.front_end import FrontEnd, zeros
from patchecg_device.drivers.soft_ring import SoftRing
from patchecg_device.flags import CLIPPED, GAP, LEAD_OFF
from patchecg_device.front_ends.ad8232 import GAIN, RECOVERY_MS, STEP_NV

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from viper import ptr8, ptr32

_MIDDLE_UV = const(1_100_000)
_RAIL_UV = const(945_000)  # from the middle; the ESP32's ADC is not linear below 150 mV
_SAMPLED = const(0x100)  # keeps a frame's first word, its flags, from being zero
_FRAME = const(1_000_000)  # a frame's length, in microseconds times the rate


@micropython.viper
def _unpack(ring: ptr32, tail: int, size: int, frames: ptr32, flags: ptr8, first: int, stop: int, width: int) -> object:
    gap = int(GAP)
    for index in range(first, stop):
        word = ring[tail]
        flags[index] = word & 0xFF if word else gap
        for channel in range(width):
            frames[index * width + channel] = ring[tail + 1 + channel] if word else 0
        tail += 1 + width
        if tail == size:
            tail = 0


class TimerAd8232(FrontEnd):
    """The timer asks for two readings a frame, but the clock says which frame each belongs to.

    So a late callback cannot shift time, and a frame that got no reading is a gap.
    """

    def __init__(self, settings: dict, pins: dict) -> None:
        channels = len(settings["roles"])
        super().__init__(settings, 1 + channels)
        self.step_nv = settings.get("step_nv") or STEP_NV
        # Sixteenths of a microvolt at the ADC, for one count.
        self._step = ((settings.get("gain") or GAIN) * self.step_nv * 32 + 1500) // 3000
        self._inputs = [ADC(Pin(pin), atten=ADC.ATTN_11DB) for pin in pins["adc"][:channels]]
        self._lead_pins = [Pin(pin, Pin.IN, Pin.PULL_DOWN) for pin in pins["lead_off"]]
        self._ring = zeros("i", self._size)
        self._writer = SoftRing(self._ring, self._stride)
        self._words = zeros("i", self._stride)  # the flags, then the sum of each channel's readings
        self._readings = 0
        self._masked = 0
        self._phase = _FRAME // 4
        self._then_us = ticks_us()
        self._take_readings()
        self._timer = Timer(0)
        self._timer.init(mode=Timer.PERIODIC, freq=2 * self._fs, callback=self._on_tick)

    def close(self) -> None:
        self._timer.deinit()

    def _on_tick(self, _timer: Timer) -> None:
        now_us = ticks_us()
        self._phase += ticks_diff(now_us, self._then_us) * self._fs
        self._then_us = now_us
        if self._phase >= _FRAME:
            self._finish_frame(self._phase // _FRAME)
            self._phase %= _FRAME
        self._take_readings()

    def _take_readings(self) -> None:
        words = self._words
        for channel in range(self._channels):
            offset_uv = self._inputs[channel].read_uv() - _MIDDLE_UV
            words[1 + channel] += offset_uv
            if channel == 0 and abs(offset_uv) > _RAIL_UV:
                words[0] |= CLIPPED
        self._readings += 1
        for pin in self._lead_pins:
            if pin():
                self._masked = self._fs * RECOVERY_MS // 1000

    def _finish_frame(self, frames_passed: int) -> None:
        words = self._words
        divisor = self._step * self._readings
        for index in range(1, self._stride):
            words[index] = (16 * words[index] + divisor // 2) // divisor
        words[0] |= _SAMPLED | (LEAD_OFF if self._masked else 0)
        self._writer.put(words, frames_passed - 1)
        for index in range(self._stride):
            words[index] = 0
        self._readings = 0
        self._masked = max(self._masked - 1, 0)

    def _written(self) -> int:
        return self._writer.written()

    def _decode(self, tail: int, frames: object, flags: object, first: int, stop: int) -> None:
        _unpack(self._ring, tail, self._size, frames, flags, first, stop, self._channels)
