"""Up to three AD8232s on a Pico: the free-running ADC feeds a DMA ring, and a frame is a mean of conversions."""

from array import array
from time import sleep_us

import micropython
from machine import ADC, Pin, mem32
from micropython import const

from patchecg_device.drivers.dma_ring import DmaRing
from patchecg_device.drivers.front_end import FrontEnd, zeros
from patchecg_device.drivers.wiring import AD8232_GAIN, AD8232_RECOVERY_MS, AD8232_STEP_NV
from patchecg_device.flags import CLIPPED, LEAD_OFF

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr8, ptr16, ptr32

_BASE_AND_DREQ = {"rp2040": (0x4004C000, 36), "rp2350": (0x400A0000, 48)}
_FIRST_ADC_PIN = const(26)
_CS = const(0x00)
_FCS = const(0x08)
_FIFO = const(0x0C)
_DIV = const(0x10)
_CS_ENABLE = const(1)
_CS_START_MANY = const(8)
_FCS_EMPTY = const(0x100)
_FCS_TO_DMA = const(0x01000C09)  # on, a request for each result, old overflow and underflow cleared
_DIVIDER_HZ = 48_000_000 * 256  # the divider counts 256ths of a 48 MHz clock

_SUPPLY_NV = 3_300_000_000
_CODES = const(4096)
_RAIL_CODES = const(1888)  # from mid-supply; the AD8232 gets no nearer than 0.1 V (124 codes) to a rail

# The kernel's arguments.
_TAIL = const(0)
_SIZE = const(1)
_CHANNELS = const(2)
_ROUNDS = const(3)
_SCALE = const(4)
_SHIFT = const(5)


@micropython.viper
def _decimate(ring: ptr16, frames: ptr32, flags: ptr8, first: int, stop: int, state: ptr32) -> object:
    # A sum of at most 8 codes lies within 2**14 of its middle and scale is under 2**16: the product is under 2**30.
    tail, size, channels = state[_TAIL], state[_SIZE], state[_CHANNELS]
    scale, shift = state[_SCALE], state[_SHIFT]
    stride = state[_ROUNDS] * channels
    middle, rail = state[_ROUNDS] * (_CODES // 2), state[_ROUNDS] * _RAIL_CODES
    half = 1 << shift >> 1
    twice, thrice = 2 * channels, 3 * channels
    clipped = int(CLIPPED)
    out = first * channels
    while first < stop:
        end = tail + stride
        at = size
        while at < end:  # a frame that straddles the ring's end is completed in the spare room after it
            ring[at] = ring[at - size]
            at += 1
        channel = channels
        total = 0
        while channel:
            channel -= 1
            at = tail + channel
            total = 0 - middle
            while at < end:
                total += ring[at] + ring[at + channels] + ring[at + twice] + ring[at + thrice]
                at += twice + twice
            frames[out + channel] = (total * scale + half) >> shift
        flags[first] = clipped if total > rail or total + rail < 0 else 0
        tail = end if end < size else end - size
        out += channels
        first += 1
    return None


@micropython.viper
def _mark(flags: ptr8, first: int, stop: int) -> object:
    lead_off = int(LEAD_OFF)
    for index in range(first, stop):
        flags[index] |= lead_off
    return None


class DmaAd8232(FrontEnd):
    """Gapless through flash erases, since neither the ADC nor DMA needs the processor."""

    def __init__(self, settings: dict, pins: dict, chip: str) -> None:
        channels = len(settings["roles"])
        rounds = 8 if channels == 1 else 4  # conversions of each channel in a frame; the ADC's least rate is 733 Hz
        super().__init__(settings, rounds * channels)
        self.step_nv = settings.get("step_nv") or AD8232_STEP_NV
        sums_nv = _CODES * rounds * (settings.get("gain") or AD8232_GAIN) * self.step_nv
        shift = 30
        while (_SUPPLY_NV << shift) // sums_nv >> 16:
            shift -= 1
        self._state = array("i", (0, self._size, channels, rounds, (_SUPPLY_NV << shift) // sums_nv, shift))
        self._ring = zeros("H", self._size + self._stride)

        # The divider is rounded down, so a second's frames come early by `excess` of its ticks.
        divider, self._excess = divmod(_DIVIDER_HZ, self._fs * self._stride)
        self._round_ticks = divider * channels
        self._frames_into_second = 0
        self._early_ticks = 0
        self._watch_leads(pins["lead_off"])
        self._start(pins["adc"][:channels], divider, chip)

    def close(self) -> None:
        mem32[self._base + _CS] = _CS_ENABLE
        mem32[self._base + _FCS] = 0
        self._dma.close()
        for pin in self._lead_pins:
            pin.irq(None)

    def _watch_leads(self, numbers: list) -> None:
        self._clear = 0  # frames to go until the lead-off mask starts
        self._masked = 0  # and until it ends
        self._loose = False
        self._lead_pins = [Pin(number, Pin.IN, Pin.PULL_DOWN) for number in numbers]
        for pin in self._lead_pins:
            pin.irq(self._on_loose, Pin.IRQ_RISING, hard=True)
            if pin():
                self._loose = True

    def _on_loose(self, _pin: Pin) -> None:
        self._loose = True

    def _start(self, inputs: list, divider: int, chip: str) -> None:
        base, dreq = _BASE_AND_DREQ[chip]
        self._base = base
        round_robin = 0
        for pin in inputs:
            ADC(Pin(pin))
            round_robin |= 1 << pin - _FIRST_ADC_PIN
        # A result left over from an earlier run would shift every channel by one.
        mem32[base + _CS] = _CS_ENABLE
        sleep_us(10)
        while not mem32[base + _FCS] & _FCS_EMPTY:
            mem32[base + _FIFO]
        mem32[base + _FCS] = _FCS_TO_DMA
        mem32[base + _DIV] = divider - 256
        self._dma = DmaRing(self._ring, self._size, 1, base + _FIFO, dreq, self._fs * self._stride)
        select = round_robin << 16 | inputs[0] - _FIRST_ADC_PIN << 12 | _CS_ENABLE
        mem32[base + _CS] = select
        mem32[base + _CS] = select | _CS_START_MANY

    def _written(self) -> int:
        items = self._dma.written()
        if self._loose:
            # The pins carry no time, so the mask covers all frames since they were last known to be low.
            self._loose = False
            for pin in self._lead_pins:
                if pin():
                    self._loose = True
            if not self._masked:
                self._clear = self._lost + self._waiting // self._stride
            recovery = self._fs * AD8232_RECOVERY_MS // 1000
            self._masked = self._lost + (self._waiting + items) // self._stride + recovery
        return items

    def _decode(self, frames: array, flags: bytearray, first: int, stop: int) -> None:
        self._state[_TAIL] = self._tail
        _decimate(self._ring, frames, flags, first, stop, self._state)
        if self._masked:
            _mark(flags, max(first, self._clear), min(stop, self._masked))
            self._clear = max(self._clear - stop, 0)
            self._masked = max(self._masked - stop, 0)
        if self._excess:
            self._keep_rate(stop)

    def _keep_rate(self, frames: int) -> None:
        """Pass over one round of conversions each time the frames have come early by that much."""
        self._frames_into_second += frames
        self._early_ticks += self._frames_into_second // self._fs * self._excess
        self._frames_into_second %= self._fs
        if self._early_ticks >= self._round_ticks:
            self._early_ticks -= self._round_ticks
            self._tail += self._channels
            self._waiting -= self._channels
