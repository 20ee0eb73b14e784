"""Virtual time, and the interrupts that it brings."""

import heapq
import itertools
from collections.abc import Callable
from types import SimpleNamespace

_TICKS_PERIOD = 1 << 30

Action = Callable[[], object]


class Event:
    """Something that is going to happen, unless it is cancelled."""

    def __init__(self, action: Action | None = None) -> None:
        self.action = action

    def cancel(self) -> None:
        self.action = None


class Clock:
    """Counts microseconds. They pass only when asked to, and code takes none."""

    def __init__(self) -> None:
        self.now_us = 0
        self._events: list[tuple[int, int, Event]] = []
        self._order = itertools.count()
        self._pending: dict[Action, None] | None = None  # interrupts that wait for a stall to end

    def call_at(self, time_us: int, action: Action) -> Event:
        """Run ``action`` at that time, in a stall too."""
        event = Event(action)
        heapq.heappush(self._events, (time_us, next(self._order), event))
        return event

    def advance(self, us: float) -> None:
        """Let time pass, with interrupts on."""
        target_us = self.now_us + max(round(us), 0)
        while self._events and self._events[0][0] <= target_us:
            time_us, _, event = heapq.heappop(self._events)
            if event.action:
                self.now_us = max(self.now_us, time_us)
                event.action()
        self.now_us = max(self.now_us, target_us)

    def stall(self, us: float) -> None:
        """Let time pass with interrupts off. As on a chip, each source's handler then runs once, late."""
        if self._pending is not None:
            self.advance(us)
            return
        pending = self._pending = {}
        try:
            self.advance(us)
        finally:
            self._pending = None
        for handler in pending:
            handler()

    def interrupt(self, handler: Action) -> None:
        if self._pending is None:
            handler()
        else:
            self._pending[handler] = None


def time_module(clock: Clock, uptime_us: Callable[[], int]) -> SimpleNamespace:
    """Return MicroPython's ``time``, whose ticks wrap round as on a 32-bit board."""
    half = _TICKS_PERIOD // 2
    return SimpleNamespace(
        ticks_us=lambda: uptime_us() % _TICKS_PERIOD,
        ticks_ms=lambda: uptime_us() // 1000 % _TICKS_PERIOD,
        ticks_diff=lambda later, earlier: (later - earlier + half) % _TICKS_PERIOD - half,
        ticks_add=lambda ticks, delta: (ticks + delta) % _TICKS_PERIOD,
        sleep=lambda seconds: clock.advance(seconds * 1e6),
        sleep_ms=lambda ms: clock.advance(ms * 1000),
        sleep_us=clock.advance,
    )
