"""A push button from a GPIO to ground. A press marks an event; a long one stops the recording, or starts the next."""

from time import ticks_diff, ticks_ms  # type: ignore[attr-defined]

from machine import Pin
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

_LONG_MS = const(2700)  # so that 3 s is always enough, though the pin is read only once a turn
_SETTLED_TURNS = const(2)  # contacts bounce as they open, too


class Button:
    """An interrupt notes the press, so that a short one counts even if it falls inside a flash erase.

    ``mark`` is called with a short press's age in milliseconds, and ``stop_or_start`` during a long one.
    """

    def __init__(self, number: int, mark: "Callable", stop_or_start: "Callable") -> None:
        self._mark = mark
        self._stop_or_start = stop_or_start
        self._first_ms = self._last_ms = -1  # the falling edges of the press in progress
        self._open_turns = 0
        self._was_long = False
        self._pin = Pin(number, Pin.IN, Pin.PULL_UP)
        self._pin.irq(self._on_press, Pin.IRQ_FALLING)

    def update(self) -> None:
        """Call it once a turn, just after sampling."""
        if self._first_ms < 0:
            return
        if not self._pin():
            self._open_turns = 0
            if not self._was_long and ticks_diff(ticks_ms(), self._last_ms) >= _LONG_MS:
                self._was_long = True
                self._stop_or_start()
            return
        self._open_turns += 1
        if self._open_turns >= _SETTLED_TURNS:
            ago_ms, self._first_ms = ticks_diff(ticks_ms(), self._first_ms), -1
            if not self._was_long:
                self._mark(ago_ms)
            self._was_long = False

    def close(self) -> None:
        self._pin.irq(None)

    def _on_press(self, _pin: Pin) -> None:
        self._last_ms, self._open_turns = ticks_ms(), 0
        if self._first_ms < 0:
            self._first_ms = self._last_ms
