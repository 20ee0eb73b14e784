"""Up to three AD8232s on a Pico: the free-running ADC feeds a DMA ring, and a frame is a mean of conversions."""

from array import array
from time import sleep_us  # type: ignore[attr-defined]

import micropython
from machine import ADC, Pin, mem32
from micropython import const

from patchecg_device.drivers.dma_ring import DmaRing
from patchecg_device.drivers.front_end import FrontEnd, zeros
from patchecg_device.flags import CLIPPED, LEAD_OFF
from patchecg_device.front_ends.ad8232 import GAIN, RECOVERY_MS, STEP_NV

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from viper import ptr8, ptr16, ptr32

_FIRST_ADC_PIN = const(26)
_CS = const(0x00)
_FCS = const(0x08)
_FIFO = const(0x0C)
_DIV = const(0x10)
_CS_ENABLE = const(1)
_CS_START_MANY = const(8)
_FCS_EMPTY = const(0x100)
_FCS_TO_DMA = const(0x01000C09)  # on, a request for each result, old overflow and underflow cleared
_DIVIDER_HZ = const(48_000_000 * 256)  # the divider counts 256ths of a 48 MHz clock

_SUPPLY_NV = const(3_300_000_000)
_MIDDLE = const(4 * 2048)  # of a sum of 4 codes
_RAIL = const(4 * 1888)  # from there; the AD8232 gets no nearer than 0.1 V (124 codes) to a rail
_LEAST_ADC_HZ = const(733)

_SIZE = const(0)
_CHANNELS = const(1)
_STRIDE = const(2)
_SCALE = const(3)
_SHIFT = const(4)
_LOOSE = const(5)  # a lead-off pin is high, or has been since the last read
_CLEAR = const(6)  # frames to go until the lead-off mask starts
_MASKED = const(7)  # and until it ends
_STEP = const(8)  # from a channel's first conversion in a frame to its second
_THIRD = const(9)  # and to its third; 0 if it has only two, which then count twice
_EXCESS = const(10)  # ticks of the divider by which a second's frames come early


class DmaAd8232(FrontEnd):
    """Gapless through flash erases, since neither the ADC nor DMA needs the processor."""

    gapless = True

    def __init__(self, settings: dict, pins: dict, chip: str) -> None:
        channels = len(settings["roles"])
        rounds = 2  # of conversions in a frame; more would make the ring larger, for noise that is below a step anyway
        while rounds * channels * settings["fs"] < _LEAST_ADC_HZ or rounds * channels < 4:
            rounds *= 2
        inputs = list(pins["adc"][:channels]) + ([pins["battery"]] if settings.get("low_battery_mv") else [])
        self._inputs = len(inputs)
        super().__init__(settings, rounds * len(inputs))
        self.step_nv = settings.get("step_nv") or STEP_NV
        sums_nv = 2 * _MIDDLE * (settings.get("gain") or GAIN) * self.step_nv
        shift = 30
        while (_SUPPLY_NV << shift) // sums_nv >> 17:
            shift -= 1
        self._ring = zeros("H", self._size + self._stride)

        divider, excess = divmod(_DIVIDER_HZ, self._fs * self._stride)
        step, third = (len(inputs), 0) if rounds == 2 else (self._stride // 4, self._stride // 2)
        scale = (_SUPPLY_NV << shift) // sums_nv
        self._state = array("i", (self._size, channels, self._stride, scale, shift, 0, 0, 0, step, third, excess))
        self._round_ticks = divider * len(inputs)
        self._frames_into_second = 0
        self._early_ticks = 0
        self._watch_leads(pins["lead_off"])
        self._start(inputs, divider, chip)

    def close(self) -> None:
        mem32[self._base + _CS] = _CS_ENABLE
        mem32[self._base + _FCS] = 0
        self._dma.close()
        for pin in self._lead_pins:
            pin.irq(None)

    def last_code(self) -> int:
        """Return the conversion just before the tail: the battery's, if the settings have it read."""
        return self._ring[(self._cursor[0] - 1) % self._size]

    def _watch_leads(self, pins: list) -> None:
        self._lead_pins = [Pin(number, Pin.IN, Pin.PULL_DOWN) for number in pins]
        for pin in self._lead_pins:
            pin.irq(self._on_loose, Pin.IRQ_RISING, hard=True)
            if pin():
                self._state[_LOOSE] = 1

    def _on_loose(self, _: Pin) -> None:
        self._state[_LOOSE] = 1

    def _start(self, inputs: list, divider: int, chip: str) -> None:
        base, dreq = (0x4004C000, 36) if chip == "rp2040" else (0x400A0000, 48)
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
        self._dma_written = self._dma.written
        select = round_robin << 16 | inputs[0] - _FIRST_ADC_PIN << 12 | _CS_ENABLE
        mem32[base + _CS] = select
        mem32[base + _CS] = select | _CS_START_MANY

    @micropython.viper
    def _written(self) -> int:
        items = int(self._dma_written())
        if ptr32(self._state)[_LOOSE]:
            self._mask(items)
        return items

    def _mask(self, written: int) -> None:
        """The pins carry no time, so the mask covers all frames since they were last known to be low."""
        state = self._state
        state[_LOOSE] = 0
        for pin in self._lead_pins:
            if pin():
                state[_LOOSE] = 1
        if not state[_MASKED]:
            state[_CLEAR] = self._backlog()
        state[_MASKED] = self._backlog(written) + self._fs * RECOVERY_MS // 1000

    @micropython.viper
    def _decode(self, at: int, frames: ptr32, flags: ptr8, first: int, stop: int) -> object:
        # A sum of 4 codes lies within 2**13 of its middle and scale is under 2**17: their product is under 2**30.
        ring, state = ptr16(self._ring), ptr32(self._state)
        size, channels, step = state[_SIZE], state[_CHANNELS], state[_STEP]
        scale, shift, half = state[_SCALE], state[_SHIFT], 1 << state[_SHIFT] >> 1
        third, fourth, stride = state[_THIRD], state[_THIRD] + step, state[_STRIDE]
        tail, at = at, 0
        while at < stride:  # a frame that straddles the ring's end is completed in the spare room after it
            ring[size + at] = ring[at]
            at += 1
        clipped = int(CLIPPED)
        channel = channels
        while channel:  # the ECG comes last, so its flags stay
            channel -= 1
            at, frame = tail + channel, first
            while frame < stop:
                end = at + (stop - frame) * stride
                if end > size:
                    end = size
                while at < end:
                    total = ring[at] + ring[at + step] + ring[at + third] + ring[at + fourth] - _MIDDLE
                    frames[frame * channels + channel] = (total * scale + half) >> shift
                    flags[frame] = ((_RAIL - total) | (_RAIL + total)) >> 31 & clipped
                    at += stride
                    frame += 1
                at -= size
        if state[_MASKED]:
            frame = first if first > state[_CLEAR] else state[_CLEAR]
            while frame < stop and frame < state[_MASKED]:
                flags[frame] |= int(LEAD_OFF)
                frame += 1
            state[_CLEAR] = state[_CLEAR] - stop if state[_CLEAR] > stop else 0
            state[_MASKED] = state[_MASKED] - stop if state[_MASKED] > stop else 0
        if state[_EXCESS]:
            self._keep_rate(stop)

    def _keep_rate(self, frames: int) -> None:
        """Pass over one round of conversions each time the frames have come early by that much."""
        self._frames_into_second += frames
        self._early_ticks += self._frames_into_second // self._fs * self._state[_EXCESS]
        self._frames_into_second %= self._fs
        if self._early_ticks >= self._round_ticks:
            self._early_ticks -= self._round_ticks
            self._pass_over(self._inputs)
