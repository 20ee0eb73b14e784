"""A push button from a GPIO to ground. A press marks an event; a long one stops the recording, or starts the next."""

from time import ticks_diff, ticks_ms  # type: ignore[attr-defined]

from machine import Pin
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

_LONG_MS = const(2700)  # so that 3 s is always enough, though the pin is read only once a turn
_BOUNCE_MS = const(30)  # an edge so soon after another is the contacts' bounce


class Button:
    """An interrupt notes each press, so that a short one counts even if it falls inside a flash erase.

    ``mark`` is called with a short press's age in milliseconds, and ``stop_or_start`` during a long one.
    """

    def __init__(self, number: int, mark: "Callable", stop_or_start: "Callable") -> None:
        self._mark = mark
        self._stop_or_start = stop_or_start
        self._presses_ms: list = []
        self._edge_ms = ticks_ms()
        self._pin = Pin(number, Pin.IN, Pin.PULL_UP)
        self._open = self._pin()
        self._settled = True
        self._pin.irq(self._on_edge, Pin.IRQ_FALLING | Pin.IRQ_RISING)

    def update(self) -> None:
        """Call it once a turn, just after sampling."""
        presses_ms = self._presses_ms
        if not self._settled and ticks_diff(ticks_ms(), self._edge_ms) >= _BOUNCE_MS:
            self._settled, self._open = True, self._pin()
        # The last press may yet become a long one.
        while len(presses_ms) > (0 if self._settled and self._open else 1):
            self._mark(ticks_diff(ticks_ms(), presses_ms.pop(0)))
        if presses_ms and not self._pin() and ticks_diff(ticks_ms(), presses_ms[0]) >= _LONG_MS:
            presses_ms.pop(0)
            self._stop_or_start()

    def close(self) -> None:
        self._pin.irq(None)

    def _on_edge(self, pin: Pin) -> None:
        now_ms = ticks_ms()
        if self._open and (self._settled or ticks_diff(now_ms, self._edge_ms) >= _BOUNCE_MS):
            self._presses_ms.append(now_ms)
        self._edge_ms, self._open, self._settled = now_ms, pin(), False
