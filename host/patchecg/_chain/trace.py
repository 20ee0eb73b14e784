"""What each step removed and where, in a size that does not grow with the recording."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from patchecg._checks import Mask, Signal
from patchecg._parts import Channel
from patchecg._recording import Recording

EXCERPT_S = 10.0
_EXCERPTS = 12
_MOST_BINS = 3000


class Excerpt(NamedTuple):
    start_s: float
    before: Signal
    after: Signal


class Place(NamedTuple):
    """A piece's samples begin at ``offset_s``. Those from ``start_s`` to ``stop_s`` are its own; the rest is margin."""

    offset_s: float
    start_s: float
    stop_s: float


@dataclass(frozen=True, eq=False)
class Change:
    """What one step did to one channel.

    Attributes
    ----------
    power
        The mean square of what it took away, in each ``Trace.bin_s``; 0 where it left the samples alone.
    share
        How much of the recording it worked on, from 0 to 1.
    excerpts
        The channel before and after the step, from each of ``Trace.starts_s``, and last from where the step did most.
        An excerpt is NaN if it lies in a piece of a long recording that the step left alone.
    """

    channel: str
    fs: float
    unit: str
    power: Signal
    share: float
    excerpts: tuple[Excerpt, ...]

    @property
    def removed_rms(self) -> Signal:
        return np.sqrt(self.power)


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
    origin_s: float = 0.0  # where the traced stretch starts in its recording
    lengths: dict[str, int] = field(default_factory=dict)  # of each channel in that stretch

    @classmethod
    def begin(cls, stretch: Recording, origin_s: float) -> "Trace":
        """Plan for excerpts spread over the recording, since which are usable is not yet known."""
        seconds, lengths = stretch.seconds, {channel.name: len(channel.samples) for channel in stretch.channels}
        last_s = max(math.floor(seconds - EXCERPT_S), 0)
        count = min(_EXCERPTS, last_s // round(EXCERPT_S) + 1)
        starts_s = np.floor((np.arange(count) + 0.5) * last_s / count).tolist()
        return cls(float(max(math.ceil(seconds / _MOST_BINS), 1)), tuple(starts_s), origin_s=origin_s, lengths=lengths)

    @classmethod
    def of_sentences(cls, sentences: Sequence[str]) -> "Trace":
        """Return what is left of an earlier cleaning."""
        return cls(1, (), [Step("", sentence) for sentence in sentences])

    def tracer(self, place: Place) -> "Tracer":
        offset_s, start_s, stop_s = (at_s - self.origin_s for at_s in place)
        return Tracer(self.bin_s, self.starts_s, self.lengths, Place(offset_s, max(start_s, 0), max(stop_s, 0)))


@dataclass(frozen=True)
class Tracer:
    """Measures the changes in one piece. Times count from the start of the traced stretch."""

    bin_s: float
    starts_s: tuple[float, ...]
    lengths: dict[str, int]
    place: Place

    def change(self, before: Channel, after: Signal, changed: Mask | None, siblings: Sequence[Change]) -> list[Change]:
        """Describe a change, unless it lies outside the stretch.

        Its last excerpt starts with that of ``siblings``, which are earlier changes of the same step.
        """
        fs, length, (_, start_s, stop_s) = before.fs, self.lengths[before.name], self.place
        offset, start, stop = (round(min(at_s * fs, length)) for at_s in self.place)
        if start == stop:
            return []
        own = slice(start - offset, stop - offset)
        squares = np.square(before.samples[own] - after[own])
        squares[np.isnan(squares)] = 0
        edges = np.append(np.ceil(np.arange(0, length - 0.5, self.bin_s * fs)).astype(np.int64), length)
        inside = np.flatnonzero(np.diff(edges.clip(start, stop)))
        power = np.zeros(len(edges) - 1)
        power[inside] = np.add.reduceat(squares, edges[inside].clip(start) - start) / np.diff(edges)[inside]
        busiest_s = (int(np.argmax(power)) + 0.5) * self.bin_s - EXCERPT_S / 2
        busiest_s = max(math.floor(min(busiest_s, stop / fs - EXCERPT_S)), math.floor(start_s))
        excerpts = [
            _excerpt(before, after, offset, at_s) if start_s <= at_s < stop_s else _blank(fs, at_s)
            for at_s in self.starts_s
        ]
        excerpts.append(_excerpt(before, after, offset, siblings[0].excerpts[-1].start_s if siblings else busiest_s))
        worked = stop - start if changed is None else np.count_nonzero(changed[own])
        return [Change(before.name, fs, before.unit, power, worked / length, tuple(excerpts))]


def add_changes(earlier: tuple[Change, ...], later: tuple[Change, ...]) -> tuple[Change, ...]:
    """Join what one step did in the pieces so far with what it did in the next piece."""
    if not earlier or not later:
        return earlier or later
    old, new = ({change.channel: change for change in changes} for changes in (earlier, later))
    busiest = new if later[0].power.max() > earlier[0].power.max() else old
    busiest_s = next(iter(busiest.values())).excerpts[-1].start_s
    joined = []
    for name in old | new:
        parts = [changes[name] for changes in (old, new) if name in changes]
        pairs = zip(parts[0].excerpts[:-1], parts[-1].excerpts[:-1], strict=True)
        excerpts = [first if np.isnan(second.after).all() else second for first, second in pairs]
        excerpts.append(busiest[name].excerpts[-1] if name in busiest else _blank(parts[0].fs, busiest_s))
        power, share = np.sum([part.power for part in parts], axis=0), sum(part.share for part in parts)
        joined.append(replace(parts[0], power=power, share=min(share, 1), excerpts=tuple(excerpts)))
    return tuple(joined)


def _excerpt(before: Channel, after: Signal, offset: int, start_s: float) -> Excerpt:
    first = round(start_s * before.fs)
    part = slice(first - offset, first - offset + round(EXCERPT_S * before.fs))
    return Excerpt(first / before.fs, before.samples[part].copy(), after[part].copy())


def _blank(fs: float, start_s: float) -> Excerpt:
    nothing = np.full(round(EXCERPT_S * fs), np.nan)
    return Excerpt(round(start_s * fs) / fs, nothing, nothing)
