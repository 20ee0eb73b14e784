"""The status LED: a blink for each beat, slow flashing for a loose lead, steady when full, fast for a fault."""

import micropython
from micropython import const

from patchecg_device.drivers import open_led
from patchecg_device.flags import BEAT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr8

# A bit for each turn of the main loop.
DARK = const(0)
LEAD_OFF = const(0b00001111)
FULL = const(0b11111111)
FAULT = const(0b01010101)
_TURNS = const(8)


@micropython.viper
def _any(flags: ptr8, count: int) -> int:
    seen = 0
    while count:
        count -= 1
        seen |= flags[count]
    return seen


class Led:
    def __init__(self, settings: dict) -> None:
        self._pin = open_led(settings)
        self._turn = self._lit = self._beat = 0

    def watch(self, flags: bytearray, count: int) -> None:
        """Look for a beat among frames."""
        self._beat |= _any(flags, count) & BEAT

    def show(self, pattern: int) -> bool:
        """Show a pattern's next step. In the DARK, light up for a beat and return True; the caller ends that blink."""
        blink = pattern == DARK and self._beat > 0
        self._beat = 0
        self._turn = (self._turn + 1) % _TURNS
        self.light(1 if blink else pattern >> self._turn & 1)
        return blink

    def light(self, lit: int) -> None:
        if self._pin and lit != self._lit:  # on a Pico W each change is a message to the radio chip
            self._lit = lit
            self._pin.value(lit)
