"""An ADS1292R at the level of its SPI bytes and registers, after TI's datasheet SBAS502."""

import math
from collections.abc import Callable, Generator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from patchecg_sim._hardware.electrodes import Electrodes
from patchecg_sim._hardware.gpio import Pin

if TYPE_CHECKING:
    from patchecg_sim._hardware.hardware import Hardware

_CLOCK_US = 1e6 / 512_000
_POWER_UP_US = 32_000
_WAKEUP, _STANDBY, _RESET, _START, _STOP, _RDATAC, _SDATAC, _RDATA = 0x02, 0x04, 0x06, 0x08, 0x0A, 0x10, 0x11, 0x12
_RREG, _WREG = 0x20, 0x40
_ID, _CONFIG1, _CONFIG2, _LOFF, _CH1SET, _CH2SET, _RLD_SENS, _LOFF_SENS, _LOFF_STAT, _RESP1, _RESP2, _GPIO = range(12)
_DEFAULTS = bytes([0x73, 0x02, 0x80, 0x10, 0x00, 0x00, 0x00, 0x00, 0x00, 0x02, 0x01, 0x0C])
# Bits whose value the datasheet prescribes: their mask, and that value.
_FIXED_BITS = {
    _CONFIG1: (0x78, 0x00),
    _CONFIG2: (0x84, 0x80),
    _LOFF: (0x12, 0x10),
    _LOFF_SENS: (0xC0, 0x00),
    _LOFF_STAT: (0xA0, 0x00),
    _RESP1: (0x02, 0x02),
    _RESP2: (0x79, 0x01),
    _GPIO: (0xF0, 0x00),
}
_GAINS = (6, 1, 2, 3, 4, 8, 12)
_TEST_INPUT = 5
_FULL_SCALE = 1 << 23


class Ads1292r:
    """What the chip would not accept has no effect, and is listed in ``rejected``.

    The first signal is at channel 2 and the second at channel 1. ``speed`` scales the chip's oscillator.
    """

    def __init__(self, electrodes: Electrodes, now_us: Callable[[], float]) -> None:
        self.identity = _DEFAULTS[_ID]
        self.speed = 1.0
        self.connected = True
        self.test_gain = 1.0  # scales the test signal
        self.rejected: list[str] = []
        self.on_start: Callable[[], object] = lambda: None
        self._electrodes = electrodes
        self._now_us = now_us
        self._selected = False
        self._in_reset = False
        self._last_byte_us = 0.0
        self._restart()
        self._awake_us = now_us() + _POWER_UP_US

    @property
    def period_us(self) -> float:
        return 1e6 / (125 << (self.registers[_CONFIG1] & 7)) / self.speed

    @property
    def streaming(self) -> bool:
        """Whether clocks alone, with no command, would read each frame."""
        return self._selected and self._continuous and self.connected

    def conversions(self) -> int:
        """Return how many frames have been converted since START."""
        return 0 if self._start_us is None else int((self._now_us() - self._start_us) / self.period_us)

    def next_ready_us(self) -> float | None:
        """Return when DRDY falls next."""
        if self._start_us is None or not self.connected:
            return None
        return self._start_us + (self.conversions() + 1) * self.period_us

    def frames(self, first: int, stop: int) -> NDArray[np.int32]:
        """Return the status, channel 1 and channel 2 words of each numbered conversion."""
        times_us = (self._start_us or 0) + (np.arange(first, stop) + 0.5) * self.period_us
        mv, loose = self._electrodes.at(times_us)
        comparators_on = bool(self.registers[_CONFIG2] & 0x40)
        words = np.zeros((stop - first, 3), np.int32)
        words[:, 0] = 0xC00000 | loose * (comparators_on * (self.registers[_LOFF_SENS] & 0xF) << 15)
        for word, row in zip((2, 1), mv, strict=False):
            setting = self.registers[_CH1SET + word - 1]
            reference_mv = 4033 if self.registers[_CONFIG2] & 0x10 else 2420
            input_mv = np.where(loose, np.inf, row)
            if setting & 0x0F == _TEST_INPUT and self.registers[_CONFIG2] & 0x03 == 0x03:  # a square wave of 1 Hz
                input_mv = np.where(times_us * self.speed % 1e6 < 5e5, 1, -1) * self.test_gain * reference_mv / 2400
            elif setting & 0x0F:
                continue
            if self.registers[_CONFIG2] & 0x20 and not setting & 0x80:  # a reference, and power
                counts = np.rint(input_mv * (_GAINS[setting >> 4] * _FULL_SCALE / reference_mv))
                words[:, word] = np.clip(counts, -_FULL_SCALE, _FULL_SCALE - 1).astype(np.int32) & 0xFFFFFF
        return words

    def drive_reset(self, level: int) -> None:
        if level and self._in_reset:
            self._awake_us = max(self._awake_us, self._now_us() + 18 * _CLOCK_US)
        elif not level:
            self._restart()
        self._in_reset = not level

    def drive_select(self, level: int) -> None:
        if level and self._selected and self._now_us() - self._last_byte_us < 3 * _CLOCK_US:
            self.rejected.append("CS rose less than 3 clocks after the last bit")
        if bool(level) == self._selected:
            self._begin_transfer()
        self._selected = not level

    def exchange(self, byte: int, hz: float, mode: int) -> int:
        """Clock a byte in, and another out."""
        answer = self.next_output()
        self.receive(byte, hz, mode)
        return answer

    def next_output(self) -> int:
        """Return the byte that the chip shifts out next."""
        if not (self._selected and self.connected):
            return 0
        if self._continuous and self.conversions() > self._latched:
            self._latch()
        return self._output.pop(0) if self._output else 0

    def receive(self, byte: int, hz: float, mode: int) -> None:
        """Take a byte that has been shifted in."""
        if not (self._selected and self.connected):
            return
        if byte:
            self._last_byte_us = self._now_us()
        if mode != 1:
            self.rejected.append(f"SPI mode {mode}")
        elif self._in_reset or self._now_us() < self._awake_us:
            self.rejected.append("a byte during a reset")
        elif byte and 8e6 / hz < 4 * _CLOCK_US:
            self.rejected.append("a command byte shorter than 4 clocks")
        else:
            self._decoder.send(byte)

    def _restart(self) -> None:
        self.registers = bytearray(_DEFAULTS)
        self._continuous = True
        self._start_us: float | None = None
        self._begin_transfer()

    def _begin_transfer(self) -> None:
        self._output: list[int] = []
        self._latched = 0
        self._decoder = self._decode()
        next(self._decoder)

    def _latch(self) -> None:
        self._latched = self.conversions()
        words = self.frames(self._latched - 1, self._latched)[0]
        self._output = list(b"".join(int(word).to_bytes(3) for word in words))

    def _decode(self) -> Generator[None, int, None]:
        while True:
            opcode = yield
            if opcode & 0xE0 not in (_RREG, _WREG):
                self._command(opcode)
                continue
            first, count = opcode & 0x1F, (yield) + 1
            allowed = not self._continuous and first + count <= len(self.registers)
            if not allowed:
                self.rejected.append("a register access in RDATAC mode, or past the last register")
            if opcode & _RREG:
                self.registers[_ID] = self.identity
                self._output = list(self.registers[first : first + count]) if allowed else []
                continue
            for address in range(first, first + count):
                value = yield
                if allowed:
                    self._write(address, value)

    def _command(self, opcode: int) -> None:
        if opcode in (_RDATAC, _SDATAC):
            self._continuous = opcode == _RDATAC
        elif opcode == _START and self._start_us is None:
            self._electrodes.start()
            self._start_us = self._now_us()
            self.on_start()
        elif opcode in (_STOP, _STANDBY):
            self._start_us = None
        elif opcode == _RESET:
            self._restart()
            self._awake_us = self._now_us() + 36 * _CLOCK_US
        elif opcode == _RDATA and not self._continuous and self.conversions():
            self._latch()
        elif opcode not in (0, _WAKEUP, _START):
            self.rejected.append(f"the command 0x{opcode:02X}")

    def _write(self, address: int, value: int) -> None:
        mask, fixed = _FIXED_BITS.get(address, (0, 0))
        if address == _RESP2 and self.identity != _DEFAULTS[_ID]:
            mask, fixed = mask | 0x04, fixed | 0x04
        no_such_code = (address == _CONFIG1 and value & 7 == 7) or (
            address in (_CH1SET, _CH2SET) and (value >> 4 & 7 == 7 or value & 0xF > 9)
        )
        if address == _ID or value & mask != fixed or no_such_code:
            self.rejected.append(f"0x{value:02X} in register 0x{address:02X}")
        else:
            self.registers[address] = value


def wire(board: "Hardware") -> Ads1292r:
    chip, pins = Ads1292r(board.electrodes, board.now_us), board.pins

    def arm() -> None:
        board.next_edge.cancel()
        if (time_us := chip.next_ready_us()) is not None:
            board.next_edge = board.clock.call_at(math.floor(time_us) + 1, ready)

    def ready() -> None:
        arm()
        board.wires.edge(pins["drdy"], Pin.IRQ_FALLING)

    if not board.chip.startswith("rp2"):  # a Pico's state machine needs no events
        chip.on_start = arm
    board.wires.sinks.update({pins["cs"]: chip.drive_select, pins["reset"]: chip.drive_reset})
    board.wires.spi_chips[pins["sck"], pins["mosi"], pins["miso"]] = chip
    return chip
