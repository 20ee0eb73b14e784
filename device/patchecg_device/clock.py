"""Time since start-up, which outlasts the ticks' wrap-round, and the date if the host has given it."""

from time import ticks_diff, ticks_ms  # type: ignore[attr-defined]


class Uptime:
    """Stands still between ticks, so that it tells when the front end was last read."""

    def __init__(self) -> None:
        self.seconds = 0
        self._ms = 0
        self._ticks = ticks_ms()
        self._epoch_ms: int | None = None  # the date at start-up

    def tick(self, ticks: int) -> None:
        """Catch up with a reading of ``ticks_ms``. It allocates nothing. Call it at least every six days."""
        ms = self._ms + ticks_diff(ticks, self._ticks)
        self._ticks = ticks
        self.seconds += ms // 1000
        self._ms = ms % 1000

    def uptime_ms(self) -> int:
        return self.seconds * 1000 + self._ms

    def set(self, date_ms: int) -> int:
        """Take the date now, in milliseconds from 1970 on the wearer's local calendar. Return how far it has moved."""
        before_ms = self._epoch_ms
        self._epoch_ms = date_ms - self.uptime_ms() - ticks_diff(ticks_ms(), self._ticks)
        return 0 if before_ms is None else self._epoch_ms - before_ms

    def date_ms(self, uptime_ms: int) -> "int | None":
        """Return the date at that uptime, or None if the clock was never set."""
        return None if self._epoch_ms is None else self._epoch_ms + uptime_ms
