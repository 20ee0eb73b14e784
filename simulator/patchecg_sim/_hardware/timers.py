"""``machine.Timer`` and the watchdog."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

from patchecg_sim._hardware.clock import Clock, Event

_TIMER_HZ = 10_000_000  # an ESP32's; a period is a whole number of its ticks


class BoardReset(BaseException):
    """The chip has restarted, for the reason given. No firmware can catch that."""


class Timer:
    """``machine.Timer``. Each board has a subclass that knows its clock and lists its timers."""

    ONE_SHOT, PERIODIC = 0, 1
    clock: ClassVar[Clock]
    made: ClassVar[list["Timer"]]

    def __init__(self, _number: int = -1, **options: Any) -> None:
        self._event = Event()
        self.made.append(self)
        if options:
            self.init(**options)

    def init(
        self, *, callback: Callable[["Timer"], object], mode: int = PERIODIC, freq: float = 0, period: float = 1000
    ) -> None:
        self.deinit()
        self._period_us = _TIMER_HZ // freq * 1e6 / _TIMER_HZ if freq else period * 1000
        self._repeats = mode == self.PERIODIC
        self._due_us = float(self.clock.now_us)
        self._handler = lambda: callback(self)
        self._arm()

    def deinit(self) -> None:
        self._event.cancel()

    def _arm(self) -> None:
        self._due_us += self._period_us
        self._event = self.clock.call_at(math.ceil(self._due_us), self._fire)

    def _fire(self) -> None:
        if self._repeats:
            self._arm()
        self.clock.interrupt(self._handler)


class Watchdog:
    """Raises BoardReset out of the clock unless it is fed in time."""

    def __init__(self, clock: Clock, longest_ms: float) -> None:
        self.bit = False
        self._clock = clock
        self._longest_ms = longest_ms
        self._event = Event()

    def start(self, _number: int = 0, timeout: int = 5000) -> "Watchdog":
        """Stands in for ``machine.WDT``."""
        if timeout > self._longest_ms:
            raise ValueError(f"timeout exceeds {self._longest_ms}")
        self.stop()
        self._timeout_us = timeout * 1000
        self.feed()
        self._check()
        return self

    def feed(self) -> None:
        self._due_us = self._clock.now_us + self._timeout_us

    def stop(self) -> None:
        self._event.cancel()

    def _check(self) -> None:
        if self._clock.now_us >= self._due_us:
            self.bit = True
            raise BoardReset("watchdog")
        self._event = self._clock.call_at(self._due_us, self._check)
