"""Says when the battery is low, in time to close the recording. The pin sees a third of VSYS, as a Pico's 29 does."""

import sys

from machine import ADC, Pin
from micropython import const

_VSYS_PIN = const(29)
_DIVIDER = const(3)
_REFERENCE_MV = const(3300)
_LOW_READINGS = const(5)  # in a row, a second apart: an erase can pull a tired cell down for a moment
_LEAST_MV = const(1500)  # no board runs on less, so the pin is not wired


class Battery:
    """``mv`` is the last reading, or None while there is none. A pin with no wire is noted in ``faults["battery"]``."""

    def __init__(self, number: int, chip: str, low_mv: int, faults: dict) -> None:
        if number == _VSYS_PIN and " W " in sys.implementation._machine:
            raise ValueError(
                "On a Pico W, GPIO 29 belongs to the radio. Wire a divider to GPIO 28; set pins.battery=28."
            )
        self.mv: int | None = None
        self._low_mv = low_mv
        self._faults = faults
        self._low_readings = 0
        self._pico = chip.startswith("rp2")
        self._adc = ADC(Pin(number)) if self._pico else ADC(Pin(number), atten=ADC.ATTN_11DB)

    def is_low(self, front_end: object) -> bool:
        """Take a reading, and return whether the recording must be closed."""
        mv = _DIVIDER * self._pin_mv(front_end)
        self.mv = mv or None
        self._low_readings = self._low_readings + 1 if mv < self._low_mv else 0
        lasting = self._low_readings >= _LOW_READINGS
        if mv >= _LEAST_MV:
            self._faults.pop("battery", None)
            return lasting
        if lasting:
            self._faults["battery"] = "The battery reads %d mV. Check the divider at pins.battery." % mv
        return False

    def _pin_mv(self, front_end: object) -> int:
        if hasattr(front_end, "last_code"):  # it keeps the ADC busy, and reads this pin in each round
            return front_end.last_code() * _REFERENCE_MV >> 12
        return self._adc.read_u16() * _REFERENCE_MV >> 16 if self._pico else self._adc.read_uv() // 1000
