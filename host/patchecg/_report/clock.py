"""Times as people read them: by the clock if the start is known, and since the start if not."""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from matplotlib.axes import Axes

_DAY_S = 86_400
_TICK_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, _DAY_S)


def duration(seconds: float) -> str:
    """Return a length of time, as in "48 ms", "7.5 s", "3 min 20 s" or "24 h 5 min"."""
    if 0 < seconds < 0.9995:
        return f"{seconds * 1000:.0f} ms"
    if seconds < 59.95:
        return f"{round(seconds, 1):g} s"
    minutes, rest = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {rest} s".removesuffix(" 0 s")
    hours, rest = divmod(round(seconds / 60), 60)
    return f"{hours} h {rest} min".removesuffix(" 0 min")


@dataclass(frozen=True)
class TimeLabels:
    """Names the moments of a recording that began at ``start`` and lasts ``seconds``."""

    start: datetime | None
    seconds: float
    offset_s: float = 0.0  # where it starts in its file; without a ``start``, times count from the file's

    def label(self, at_s: float, with_seconds: bool = True) -> str:
        minutes, second = divmod(math.floor(self._origin_s + at_s + 1e-6), 60)
        hour, minute = divmod(minutes, 60)
        if self.start:
            return f"{hour % 24:02}:{minute:02}" + (f":{second:02}" if with_seconds else "")
        if self.offset_s + self.seconds < 3600:
            return f"{minutes}:{second:02}"
        return f"{hour}:{minute:02}" + (f":{second:02}" if with_seconds else "")

    def moment(self, at_s: float) -> str:
        """Return ``label``, with the day wherever the time alone could mean two moments."""
        several_days = self.start and self.seconds > _DAY_S
        return self.label(at_s) + (f" on day {self._day(at_s)}" if several_days else "")

    def ticks(self, start_s: float, stop_s: float, step_s: float) -> list[float]:
        """Return the round moments in a stretch."""
        first_s = math.ceil((self._origin_s + start_s) / step_s - 1e-9) * step_s - self._origin_s
        return np.arange(first_s, stop_s + 1e-9, step_s).tolist()

    def mark_axis(self, axes: Axes, start_s: float, stop_s: float, most_ticks: int) -> None:
        """Make the x axis, which is in seconds, read as time."""
        least_s = (stop_s - start_s) / most_ticks
        step_s = next((step for step in _TICK_STEPS_S if step >= least_s), _DAY_S * math.ceil(least_s / _DAY_S))
        ticks, fine = self.ticks(start_s, stop_s, step_s), step_s < 60
        labels = [self.label(at_s, fine) for at_s in ticks]
        if self.start and stop_s - start_s > _DAY_S:
            labels = [f"{label}\nday {self._day(at_s)}" for label, at_s in zip(labels, ticks, strict=True)]
        units = "min:s" if self.offset_s + self.seconds < 3600 else "h:min:s" if fine else "h:min"
        axes.set_xticks(ticks, labels)
        axes.set(xlim=(start_s, stop_s), xlabel="Time of day" if self.start else f"Time from the start ({units})")

    @property
    def _origin_s(self) -> float:
        if not (start := self.start):
            return self.offset_s
        return start.hour * 3600 + start.minute * 60 + start.second + start.microsecond / 1e6

    def _day(self, at_s: float) -> int:
        return int((self._origin_s + at_s + 1e-6) // _DAY_S) + 1
