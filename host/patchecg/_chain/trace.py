"""What each step removed and where, in a size that does not grow with the recording."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from patchecg._checks import Signal
from patchecg._dsp.blockwise import blocks
from patchecg._recording import Channel, Recording

EXCERPT_S = 10.0
_EXCERPTS = 12
_MOST_BINS = 3000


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
        The channel before and after the step, from each of ``Trace.starts_s``.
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
    def begin(cls, seconds: float, excerpt_s: float | None = None) -> "Trace":
        """Plan for excerpts spread over the recording, since which are usable is not yet known, or for one alone."""
        last_s = max(math.floor(seconds - EXCERPT_S), 0)
        count = min(_EXCERPTS, last_s // round(EXCERPT_S) + 1)
        starts_s = np.floor((np.arange(count) + 0.5) * last_s / count).tolist()
        chosen = starts_s if excerpt_s is None else [min(max(excerpt_s, 0), max(seconds - EXCERPT_S, 0))]
        return cls(float(max(math.ceil(seconds / _MOST_BINS), 1)), tuple(chosen))

    def change(self, before: Channel, after: Signal) -> Change:
        x, fs = before.samples, before.fs
        power = np.zeros(math.floor(max(len(x) - 1, 0) / (self.bin_s * fs)) + 1)
        counts = np.zeros(len(power))
        for start, stop, _ in blocks(len(x), 1 << 18, 0):
            removed = x[start:stop] - after[start:stop]
            known = np.flatnonzero(~np.isnan(removed))
            bins = ((start + known) / (self.bin_s * fs)).astype(int)
            power += np.bincount(bins, removed[known] ** 2, len(power))
            counts += np.bincount(bins, minlength=len(power))
        parts = [slice(round(start_s * fs), round((start_s + EXCERPT_S) * fs)) for start_s in self.starts_s]
        excerpts = tuple(Excerpt(part.start / fs, x[part].copy(), after[part].copy()) for part in parts)
        return Change(before.name, fs, before.unit, np.sqrt(power / np.maximum(counts, 1)).astype(np.float32), excerpts)

    def best_excerpt(self, cleaned: Recording) -> int:
        """Return the index of the most usable excerpt; of equals, the one that most steps changed."""
        unusable = cleaned.unusable()

        def merit(index: int) -> tuple[float, int]:
            start_s = self.starts_s[index]
            share = unusable[round(start_s * cleaned.fs) : round((start_s + EXCERPT_S) * cleaned.fs)].mean()
            excerpts = [change.excerpts[index] for step in self.steps for change in step.changes]
            return -share, sum(not np.array_equal(each.before, each.after, equal_nan=True) for each in excerpts)

        return max(range(len(self.starts_s)), key=merit)
