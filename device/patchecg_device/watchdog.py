"""A watchdog that can be called off, so that the board does not restart under mpremote."""

import machine
from micropython import const

_TIMEOUT_MS = const(8000)  # an RP2040 allows 8388
_PARKED_MS = const(86_400_000)
_CONTROL = {"rp2040": 0x40058000, "rp2350": 0x400D8000}


class Watchdog:
    def __init__(self, chip: str) -> None:
        self._chip = chip
        self.feed = machine.WDT(timeout=_TIMEOUT_MS).feed

    def stop(self) -> None:
        """MicroPython has no call for this. A Pico's has an enable bit; an ESP32's can be given a day."""
        if self._chip in _CONTROL:
            machine.mem32[_CONTROL[self._chip]] = 0
        else:
            machine.WDT(timeout=_PARKED_MS)
