"""The processor's clock, and a watchdog that can be called off so that the board does not restart under mpremote."""

import sys

import machine
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_TIMEOUT_MS = const(8000)  # an RP2040 allows 8388
_PARKED_MS = const(86_400_000)
_SLOW_HZ = const(54_000_000)  # a Pico's USB needs 10 % more than its own 48 MHz; the ADC has another clock
_RADIO_HZ = const(96_000_000)  # any slower, and a Pico W's radio chip, which holds the LED, may stop answering
_ESP32_HZ = const(240_000_000)  # it samples in callbacks, which come late on a slow clock


class Power:
    def __init__(self, chip: str) -> None:
        self._control = {"rp2040": 0x40058000, "rp2350": 0x400D8000}.get(chip)  # the watchdog's register
        self._watchdog: Any = None
        self._slow = False
        if not self._control:
            machine.freq(_ESP32_HZ)
        self._full_hz = machine.freq()
        self._slow_hz = _RADIO_HZ if " W " in sys.implementation._machine else _SLOW_HZ

    def set_slow(self, on: bool) -> None:
        """Slow a Pico down to save its battery, or bring it back to full speed."""
        if on != self._slow and self._control:
            self._slow = on
            machine.freq(self._slow_hz if on else self._full_hz)

    def start(self) -> None:
        """Start the watchdog."""
        self._watchdog = machine.WDT(timeout=_TIMEOUT_MS)

    def feed(self) -> None:
        if self._watchdog:
            self._watchdog.feed()

    def release(self) -> None:
        """MicroPython cannot stop a watchdog. A Pico's has an enable bit; an ESP32's can be given a day."""
        self.set_slow(False)
        if self._watchdog and self._control:
            machine.mem32[self._control] = 0
        elif self._watchdog:
            machine.WDT(timeout=_PARKED_MS)
        self._watchdog = None
