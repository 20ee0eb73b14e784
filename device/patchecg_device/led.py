"""The status LED: a blink for each beat, slow flashing for a loose lead, steady when full, fast for a fault."""

from micropython import const

from patchecg_device.drivers import open_led

# A bit for each turn of the main loop.
LEAD_OFF = const(0b0000011111)
FULL = const(0b1111111111)
FAULT = const(0b0101010101)
_TURNS = const(10)


class Led:
    def __init__(self, settings: dict) -> None:
        self._pin = open_led(settings)
        self._turn = 0
        self._lit = 0

    def show(self, pattern: int) -> None:
        """Show the next step of a pattern."""
        self._turn = (self._turn + 1) % _TURNS
        self.light(pattern >> self._turn & 1)

    def light(self, lit: int) -> None:
        if self._pin and lit != self._lit:  # on a Pico W each change is a message to the radio chip
            self._lit = lit
            self._pin.value(lit)
