"""A cleaned recording, with what several parts of the report need to know about it.

Its samples may be in a file, so they are only ever sliced, and spans are kept as runs rather than as masks.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, get_args

import numpy as np

from patchecg._analysis.episodes import Episode
from patchecg._analysis.timing import ends_of_pairs
from patchecg._checks import Indices, Signal
from patchecg._parts import RAW_SUFFIX, SpanKind
from patchecg._recording import Recording, marked_runs, unusable_runs
from patchecg._report.clock import TimeLabels
from patchecg._report.style import KIND_LOOKS
from patchecg._results.hrv import Intervals
from patchecg._results.rhythm import Rhythm, rhythm_of
from patchecg._results.waves import Waves, waves_of
from patchecg._runs import merged, without
from patchecg._samples import Samples, missing_runs

RATE_INTERVALS = 5
RUN_BEATS = 3
_WAVE_WINDOWS, _LEAST_WAVE_WINDOW_S = 288, 30.0


class Stretch(NamedTuple):
    start_s: float
    stop_s: float

    @property
    def seconds(self) -> float:
        return self.stop_s - self.start_s


@dataclass(frozen=True, eq=False)
class Study:
    cleaned: Recording
    offset_s: float = 0.0  # where in its file it starts

    @property
    def before(self) -> Samples | None:
        """The main ECG before any cleaning, if it was kept."""
        name = self.cleaned.main.name + RAW_SUFFIX
        return next((each.samples for each in self.cleaned.channels if (each.name, each.role) == (name, "raw")), None)

    @property
    def calibrated(self) -> bool:
        return self.cleaned.main.unit == "mV"

    @property
    def clock(self) -> TimeLabels:
        return TimeLabels(self.cleaned.start, self.cleaned.seconds, self.offset_s)

    @cached_property
    def beats_s(self) -> Signal:
        return self.cleaned.beat_times_s

    @cached_property
    def rr_s(self) -> Signal:
        """From each beat to the next; NaN where that is not usable."""
        return np.where(np.isnan(self.cleaned.rr_intervals()), np.nan, np.diff(self.beats_s))

    @cached_property
    def intervals(self) -> Intervals:
        return Intervals.of(self.cleaned)

    @cached_property
    def rhythm(self) -> Rhythm:
        return rhythm_of(self.cleaned, self.offset_s)

    @cached_property
    def episodes(self) -> list[Episode]:
        """Those of ``rhythm``, with times from the start of ``cleaned``."""
        return [each._replace(start_s=each.start_s - self.offset_s) for each in self.rhythm.episodes]

    @cached_property
    def waves(self) -> Waves:
        return waves_of(self.cleaned, window_s=max(self.cleaned.seconds / _WAVE_WINDOWS, _LEAST_WAVE_WINDOW_S))

    @cached_property
    def usable(self) -> Indices:
        """The runs of samples in which the beats can be trusted."""
        return without(np.array([[0, len(self.cleaned.ecg)]]), unusable_runs(self.cleaned))

    @cached_property
    def readable(self) -> Indices:
        """Those parts of ``usable`` whose samples were stored."""
        return without(self.usable, self.marked["not stored"])

    @cached_property
    def marked(self) -> dict[SpanKind, Indices]:
        """The runs of the main ECG that lie in each kind of span. What is missing for no given reason is a gap."""
        found = {kind: marked_runs(self.cleaned, kind) for kind in get_args(SpanKind)}
        unexplained = without(missing_runs(self.cleaned.ecg), merged(found["lead off"], found["not stored"]))
        return found | {"gap": merged(found["gap"], unexplained)}

    @cached_property
    def running_bpm(self) -> Signal:
        """The rate over the ``RATE_INTERVALS`` intervals that end on each beat; NaN unless all are usable."""
        padded_s = np.concatenate([np.full(RATE_INTERVALS, np.nan), self.intervals.rr_s])
        return 60 / np.lib.stride_tricks.sliding_window_view(padded_s, RATE_INTERVALS)[1:].mean(axis=1)

    @cached_property
    def pause(self) -> Stretch | None:
        """The longest usable interval, or the longest span with no beats if that is longer."""
        beats_s, rr_s = self.cleaned.beats / self.cleaned.fs, self.cleaned.rr_intervals()
        found = self.longest("no beats")
        if np.isfinite(rr_s).any():
            found.insert(0, Stretch(*beats_s[np.nanargmax(rr_s) :][:2].tolist()))
        return max(found, key=lambda stretch: stretch.seconds, default=None)

    @cached_property
    def extremes(self) -> list[tuple[float, Stretch]]:
        """The slowest and the fastest rate, each with its place; or nothing, if there are too few beats."""
        rates_bpm, beats_s = self.running_bpm, self.intervals.beats_s
        places = () if np.isnan(rates_bpm).all() else (np.nanargmin(rates_bpm), np.nanargmax(rates_bpm))
        return [(float(rates_bpm[at]), Stretch(*beats_s[[at - RATE_INTERVALS, at]].tolist())) for at in places]

    def longest(self, kind: SpanKind, count: int = 1) -> list[Stretch]:
        rows = self.marked[kind]
        chosen = np.argsort(rows[:, 0] - rows[:, 1], kind="stable")[:count]
        return [Stretch(*row) for row in (rows[chosen] / self.cleaned.fs).tolist()]

    @cached_property
    def run_kinds(self) -> dict[str, tuple[str, ...]]:
        """The kinds whose runs are reported, by name. Both count as one too, if a run that mixes them is longest."""
        found: dict[str, tuple[str, ...]] = {KIND_LOOKS[kind].words: (kind,) for kind in ("early", "different")}
        both = ("early", "different")
        *alone, mixed = (np.diff(self.beat_runs(*each)).max(initial=RUN_BEATS - 1) for each in (*found.values(), both))
        return found | ({"early or different": both} if mixed > max(alone) else {})

    def beat_runs(self, *kinds: str) -> Indices:
        """Return the runs of beats of these kinds, lone beats included. An unusable interval ends a run."""
        chosen = np.isin(self.intervals.kinds, kinds)
        joined = ends_of_pairs(chosen) & np.isfinite(self.intervals.rr_s)
        lasts = np.flatnonzero(chosen & ~np.append(joined[1:], False))
        return np.column_stack([np.flatnonzero(chosen & ~joined), lasts + 1])
