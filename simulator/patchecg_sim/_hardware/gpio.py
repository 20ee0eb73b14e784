"""Pins and SPI buses, and the wires that join them to the models of other chips."""

import errno
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

from patchecg_sim._hardware.clock import Clock

Changes = dict[int | str, deque[tuple[int, int]]]  # for each pin: the time in microseconds, and the level driven


class SpiChip(Protocol):
    def exchange(self, byte: int, hz: float, mode: int) -> int: ...


class I2cChip(Protocol):
    def read(self, register: int, count: int) -> bytes: ...

    def write(self, register: int, data: bytes) -> None: ...


@dataclass
class Wires:
    """What is soldered to each pin. If ``leaky``, a pull-down cannot lower a high input (erratum RP2350-E9)."""

    clock: Clock
    changes: Changes
    leaky: bool = False
    sources: dict[int | str, Callable[[], bool]] = field(default_factory=dict)
    sinks: dict[int | str, Callable[[int], object]] = field(default_factory=dict)
    spi_chips: dict[tuple[int | str, ...], SpiChip] = field(default_factory=dict)  # by SCK, MOSI and MISO
    i2c_chips: dict[tuple[int | str, ...], I2cChip] = field(default_factory=dict)  # by SCL, SDA and address
    levels: dict[int | str, int] = field(default_factory=dict)
    handlers: dict[tuple[int | str, int], Callable[[], object]] = field(default_factory=dict)  # by pin and edge

    def edge(self, pin: int | str, kind: int) -> None:
        if handler := self.handlers.get((pin, kind)):
            self.clock.interrupt(handler)


class Pin:
    """``machine.Pin``. Each board has a subclass that knows its wires."""

    IN, OUT = 0, 1
    PULL_UP, PULL_DOWN = 1, 2
    IRQ_FALLING, IRQ_RISING = 4, 8
    wires: ClassVar[Wires]

    def __init__(
        self, name: int | str, mode: int | None = None, pull: int | None = None, *, value: int | None = None
    ) -> None:
        self.name = name
        if mode == self.OUT and value is not None:
            self.value(value)
        elif pull == self.PULL_UP or (pull and not self.wires.leaky):
            self.wires.levels[name] = int(pull == self.PULL_UP)

    def value(self, level: object = None) -> int | None:
        if level is None:
            source = self.wires.sources.get(self.name)
            return int(source()) if source else self.wires.levels.get(self.name, 0)
        self.wires.levels[self.name] = int(bool(level))
        changes = self.wires.changes[self.name]
        if not changes or changes[-1][1] != bool(level):
            changes.append((self.wires.clock.now_us, int(bool(level))))
        if sink := self.wires.sinks.get(self.name):
            sink(int(bool(level)))
        return None

    __call__ = value

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)

    def toggle(self) -> None:
        self.value(not self.value())

    def irq(self, handler: Callable[["Pin"], object] | None, trigger: int = 0, hard: bool = False) -> None:
        for kind in (self.IRQ_FALLING, self.IRQ_RISING):
            self.wires.handlers.pop((self.name, kind), None)
            if handler and trigger & kind:
                self.wires.handlers[self.name, kind] = lambda: handler(self)


class SoftSPI:
    """``machine.SoftSPI``. A transfer takes no time; chips are told the clock rate instead."""

    def __init__(self, baudrate: int, *, polarity: int = 0, phase: int = 0, sck: Pin, mosi: Pin, miso: Pin) -> None:
        self._hz = baudrate
        self._mode = polarity << 1 | phase
        self._chip = sck.wires.spi_chips.get((sck.name, mosi.name, miso.name))
        self._idle = 0xFF * sck.wires.levels.get(miso.name, 0)

    def init(self, *, baudrate: int) -> None:
        self._hz = baudrate

    def deinit(self) -> None:
        self._chip = None

    def write(self, data: bytes) -> None:
        self._exchange(data)

    def read(self, count: int, write: int = 0) -> bytes:
        return self._exchange(bytes([write]) * count)

    def readinto(self, buffer: bytearray, write: int = 0) -> None:
        buffer[:] = self.read(len(buffer), write)

    def _exchange(self, data: bytes) -> bytes:
        return bytes(self._chip.exchange(byte, self._hz, self._mode) if self._chip else self._idle for byte in data)


class SoftI2C:
    """``machine.SoftI2C``. A transfer takes no time."""

    def __init__(self, *, scl: Pin, sda: Pin, freq: int) -> None:
        self._wires, self._pins = scl.wires, (scl.name, sda.name)

    def readfrom_mem(self, address: int, register: int, count: int) -> bytes:
        return self._chip(address).read(register, count)

    def writeto_mem(self, address: int, register: int, data: bytes) -> None:
        self._chip(address).write(register, data)

    def _chip(self, address: int) -> I2cChip:
        if chip := self._wires.i2c_chips.get((*self._pins, address)):
            return chip
        raise OSError(errno.ENODEV)


class SPI(SoftSPI):
    def __init__(self, _bus: int, baudrate: int, **options: Any) -> None:
        super().__init__(baudrate, **options)
