"""What each step removed and where, in a size that does not grow with the recording."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from patchecg._checks import Signal
from patchecg._recording import Channel

EXCERPT_S = 10.0
_EXCERPTS = 12
_MOST_BINS = 3000
_CHUNK = 1 << 18


class Excerpt(NamedTuple):
    start_s: float
    before: Signal
    after: Signal


@dataclass(frozen=True, eq=False)
class Change:
    """What one step did to one channel.

    Attributes
    ----------
    removed_rms
        The RMS of what it took away, in each ``Trace.bin_s``; 0 where it left the samples alone.
    excerpts
        The channel before and after the step, from each of ``Trace.starts_s``, and last from where the step did most.
    """

    channel: str
    fs: float
    unit: str
    removed_rms: NDArray[np.float32]
    excerpts: tuple[Excerpt, ...]


@dataclass(frozen=True, eq=False)
class Step:
    """A step that applied to the recording. It has no ``changes`` if it was skipped or found nothing to do."""

    name: str
    sentence: str
    changes: tuple[Change, ...] = ()


@dataclass(eq=False)
class Trace:
    """The steps in order, and the quality score of each ``quality.WINDOW_S`` of the main ECG."""

    bin_s: float
    starts_s: tuple[float, ...]
    steps: list[Step] = field(default_factory=list)
    quality: Signal = field(default_factory=lambda: np.empty(0))

    @classmethod
    def begin(cls, seconds: float) -> "Trace":
        """Plan for excerpts spread over the recording, since which are usable is not yet known."""
        last_s = max(math.floor(seconds - EXCERPT_S), 0)
        count = min(_EXCERPTS, last_s // round(EXCERPT_S) + 1)
        starts_s = np.floor((np.arange(count) + 0.5) * last_s / count).tolist()
        return cls(float(max(math.ceil(seconds / _MOST_BINS), 1)), tuple(starts_s))

    def change(self, before: Channel, after: Signal, sibling: Change | None) -> Change:
        """Describe a change. Its excerpts start with those of ``sibling``, an earlier change of the same step."""
        x, fs = before.samples, before.fs
        power = np.zeros(math.floor(max(len(x) - 1, 0) / (self.bin_s * fs)) + 1)
        counts = np.zeros(len(power))
        for start in range(0, len(x), _CHUNK):
            removed = x[start : start + _CHUNK] - after[start : start + _CHUNK]
            known = np.flatnonzero(~np.isnan(removed))
            bins = ((start + known) / (self.bin_s * fs)).astype(int)
            power += np.bincount(bins, removed[known] ** 2, len(power))
            counts += np.bincount(bins, minlength=len(power))
        busiest_s = (int(np.argmax(power)) + 0.5) * self.bin_s - EXCERPT_S / 2
        busiest_s = max(math.floor(min(busiest_s, len(x) / fs - EXCERPT_S)), 0)
        starts_s = (*self.starts_s, sibling.excerpts[-1].start_s if sibling else busiest_s)
        parts = [slice(first := round(start_s * fs), first + round(EXCERPT_S * fs)) for start_s in starts_s]
        excerpts = tuple(Excerpt(part.start / fs, x[part].copy(), after[part].copy()) for part in parts)
        return Change(before.name, fs, before.unit, np.sqrt(power / np.maximum(counts, 1)).astype(np.float32), excerpts)
