"""The ADS1292 and ADS1292R: set-up over SPI, and the decoding of their frames.

The ECG is the chip's channel 2, as on the common breakout boards; a second role takes channel 1.
"""

from array import array
from time import sleep_ms, sleep_us  # type: ignore[attr-defined]

import micropython
from machine import SPI, Pin
from micropython import const

from patchecg_device.drivers.front_end import WAITING, FrontEnd, zeros
from patchecg_device.flags import CLIPPED, GAP, LEAD_OFF
from patchecg_device.front_ends.ads1292r import GAINS, RATES

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from viper import ptr8, ptr32

SPI_HZ = const(500_000)  # each byte of a command must last 4 of the chip's clocks, 7.8 us
WORDS = const(3)  # of 24 bits in a frame: status, channel 1, channel 2
STATUS_MARK = const(0xC)  # the top four bits of every status word

_START = const(0x08)
_STOP = const(0x0A)
_RDATAC = const(0x10)
_SDATAC = const(0x11)
_RREG = const(0x20)
_WREG = const(0x40)
_ADS1292 = const(0x53)
_ADS1292R = const(0x73)
_REFERENCE_NV = 2_420_000_000
_RAIL = const(0x7F0000)
_RECOVERY_MS = const(100)
_FIRST_FRAME_MS = const(200)  # its filter settles in about 4 frames

# The kernel's arguments and state.
_SIZE = const(0)
_CHANNELS = const(1)
_LEAD_BITS = const(2)
_RECOVERY = const(3)
_MASKED = const(4)


@micropython.viper
def _unpack(ring: ptr32, tail: int, frames: ptr32, flags: ptr8, first: int, stop: int, state: ptr32) -> object:
    # Words are unsigned and of 24 bits; flipping the top one and subtracting it again gives their sign.
    channels, masked = state[_CHANNELS], state[_MASKED]
    lead_off, clipped, gap = int(LEAD_OFF), int(CLIPPED), int(GAP)
    while first < stop:
        status = ring[tail]
        ecg, other, flag = 0, 0, gap
        if status >> 20 == STATUS_MARK:
            ecg = (ring[tail + 2] ^ 0x800000) - 0x800000
            other = (ring[tail + 1] ^ 0x800000) - 0x800000
            flag = clipped if ecg > _RAIL or ecg + _RAIL < 0 else 0
            if status & state[_LEAD_BITS]:
                masked = state[_RECOVERY]
            if masked:
                masked -= 1
                flag |= lead_off
        flags[first] = flag
        frames[first * channels] = ecg
        if channels == 2:
            frames[first * 2 + 1] = other
        tail += WORDS
        if tail == state[_SIZE]:
            tail = 0
        first += 1
    state[_MASKED] = masked


class Ads1292r(FrontEnd):
    """A chip that is set up and ready to convert. Subclasses call ``_convert`` and carry its frames to the ring."""

    def __init__(self, settings: dict, pins: dict, spi: SPI) -> None:
        super().__init__(settings, WORDS)
        gain = settings.get("gain") or GAINS[0]
        self.step_nv = (_REFERENCE_NV // gain + (1 << 22)) >> 23
        inputs = 0b1111 if self._channels == 2 else 0b1100
        self._state = array("i", (self._size, self._channels, inputs << 15, self._fs * _RECOVERY_MS // 1000, 0))
        self._ring = zeros("i", self._size)
        self._spi = spi
        self._select = Pin(pins["cs"], Pin.OUT, value=1)
        self._ready = Pin(pins["drdy"], Pin.IN, Pin.PULL_UP)
        self._reset = Pin(pins["reset"], Pin.OUT, value=1)
        sleep_ms(1000)  # the power-on reset
        self._reset(0)
        sleep_us(20)
        self._reset(1)
        sleep_ms(1)
        self._set_up(gain, inputs, bool(settings.get("test_signal")))

    def close(self) -> None:
        self._select(1)
        self._reset(0)  # held low, this pin powers the chip down

    def _set_up(self, gain: int, inputs: int, test_signal: bool) -> None:
        self._send(bytes((_SDATAC,)))
        self._send(bytes((_STOP,)))
        identity = self.identity = self._send(bytes((_RREG, 0)), 1)[0]
        if identity not in (_ADS1292, _ADS1292R):
            raise OSError("No ADS1292R answers (its ID reads 0x%02X). Check its power and SPI wires." % identity)
        channel = GAINS.index(gain) << 4
        registers = bytes(
            (
                RATES.index(self._fs),  # CONFIG1
                0xE3 if test_signal else 0xE0,  # CONFIG2: lead-off comparators, the 2.42 V reference, a 1 Hz wave
                0x10,  # LOFF: 6 nA DC, tripping at 95 % of the supply
                channel if self._channels == 2 else 0x81,  # CH1SET, or off and shorted
                channel | (5 if test_signal else 0),  # CH2SET: that wave, or the electrodes
                0x2C,  # RLD_SENS: the right-leg drive follows channel 2
                inputs,  # LOFF_SENS
            )
        )
        self._send(bytes((_WREG + 1, len(registers) - 1)) + registers)
        # RESP1 and RESP2: no respiration, and the internal right-leg reference. The plain ADS1292 needs bit 2 set.
        self._send(bytes((_WREG + 9, 1, 0x02, 0x03 if identity == _ADS1292R else 0x07)))
        if self._send(bytes((_RREG + 1, len(registers) - 1)), len(registers)) != registers:
            raise OSError("The ADS1292R did not keep its settings. Check its SPI wires, and keep them short.")
        sleep_ms(200)  # the reference settles

    def _convert(self) -> None:
        self._send(bytes((_RDATAC,)))
        self._send(bytes((_START,)))

    def _await_frames(self) -> None:
        """Close the chip and raise OSError unless a sound frame has reached the ring within a moment."""
        for _ in range(_FIRST_FRAME_MS // 10):
            if self._ring[0] >> 20 == STATUS_MARK:
                return
            sleep_ms(10)
            self._cursor[WAITING] += self._written()
        self.close()
        raise OSError("The ADS1292R answers, but gives no samples. Check its DRDY wire, and its clock jumper.")

    def _send(self, command: bytes, answer_bytes: int = 0) -> bytes:
        self._select(0)
        self._spi.write(command)
        answer = self._spi.read(answer_bytes) if answer_bytes else b""
        sleep_us(8)
        self._select(1)
        sleep_us(8)
        return answer

    def _decode(self, tail: int, frames: object, flags: object, first: int, stop: int) -> None:
        _unpack(self._ring, tail, frames, flags, first, stop, self._state)
