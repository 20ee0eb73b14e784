"""``patchecg.rhythm``: the counts, the episodes and the table by hour that a reader of Holters expects."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from patchecg._analysis.corrections import extent
from patchecg._analysis.episodes import Episode, find_episodes, minutes
from patchecg._chain.request import Request
from patchecg._chain.sentences import corrections_sentence
from patchecg._files.paths import PathLike
from patchecg._recording import Recording, marked_runs, unusable_runs
from patchecg._results.tables import Row, rounded, shown_fields, write_table
from patchecg._runs import cover, covers, without

_HOUR_S = 3600


class Hour(NamedTuple):
    """An hour by the clock, or from the start if that is unknown. The least and greatest rates are over a minute."""

    start_s: float
    duration_s: float
    usable_s: float
    min_hr_bpm: float | None
    mean_hr_bpm: float | None
    max_hr_bpm: float | None
    beats: int
    early_beats: int
    different_beats: int
    unsure_beats: int
    couplets: int
    runs: int
    pauses: int
    irregular_share: float | None  # of the usable time, from 0 to 1


@dataclass(frozen=True, eq=False)
class Rhythm:
    """What the beats of a recording add up to. Times are seconds from the start of the input.

    Attributes
    ----------
    input
        The file that was read, or "".
    start_s, stop_s, usable_seconds, irregular_seconds
        The stretch, how much of it can be trusted, and how much of that has no regular rhythm.
    beats, early_beats, different_beats, unsure_beats
        All beats; those early with the usual shape; those different in shape; those too noisy to judge.
    mean_hr_bpm
        Over the usable intervals, or None.
    edited_beats, deleted_beats, marked_stretches
        What a person corrected.
    notes
        What to bear in mind when reading the rest.
    episodes
        Named tuples of ``kind``, ``start_s``, ``duration_s``, ``beats`` and ``hr_bpm``, in order of time.
    hours
        A named tuple for each hour. ``pandas.DataFrame`` makes a table of either.
    """

    input: str
    start_s: float
    stop_s: float
    usable_seconds: float
    irregular_seconds: float
    beats: int
    early_beats: int
    different_beats: int
    unsure_beats: int
    mean_hr_bpm: float | None
    edited_beats: int
    deleted_beats: int
    marked_stretches: int
    notes: tuple[str, ...]
    episodes: tuple[Episode, ...] = field(repr=False)
    hours: tuple[Hour, ...] = field(repr=False)
    _start: datetime | None = field(repr=False)  # of the stretch

    def summary(self) -> dict[str, Any]:
        """Return all of it as ``--json`` prints it. Each episode and hour also has its ``start`` by the clock."""
        return shown_fields(self) | {"episodes": self._rows(self.episodes), "hours": self._rows(self.hours)}

    def write_episodes(self, path: PathLike, *, force: bool = False) -> None:
        """Write a CSV table with a row for each episode. ``force`` replaces a file that exists."""
        write_table(["start", *Episode._fields], self._rows(self.episodes), path, force, [self.input])

    def write_hours(self, path: PathLike, *, force: bool = False) -> None:
        """Write a CSV table with a row for each hour. ``force`` replaces a file that exists."""
        write_table(["start", *Hour._fields], self._rows(self.hours), path, force, [self.input])

    def _rows(self, rows: tuple[Episode, ...] | tuple[Hour, ...]) -> list[Row]:
        def by_the_clock(at_s: float) -> str | None:
            moment = self._start and self._start + timedelta(seconds=round(at_s - self.start_s, 3))
            return moment.isoformat(" ", "seconds") if moment else None

        return [{"start": by_the_clock(row.start_s), **rounded(row._asdict())} for row in rows]


def rhythm(recording: Recording | PathLike, **options: Any) -> Rhythm:
    """Count the kinds of beat, list the episodes, and make a table by hour.

    The kinds of episode are "pause" (over 3 s), "irregular", "slowest minute" and "fastest minute"; and "early" or
    "different" with "couplet" (two in a row), "run" (three or more), "bigeminy" or "trigeminy" (every second or third
    beat, three times or more).

    Parameters
    ----------
    recording, **options
        As for ``hrv``, but not a list of RR intervals.

    Raises
    ------
    InputError
        If the input cannot be read or cleaned.

    Examples
    --------
    >>> found = patchecg.rhythm(patchecg.clean(patchecg_sim.Patient(pauses=[(10, 14)]).recording()))
    >>> [episode.kind for episode in found.episodes]
    ['pause']
    """
    cleaned, _, start_s = Request(options).cleaned(recording)
    return rhythm_of(cleaned, start_s, "" if isinstance(recording, Recording) else str(recording))


def rhythm_of(cleaned: Recording, start_s: float = 0, name: str = "") -> Rhythm:
    episodes = find_episodes(cleaned)
    hours = tuple(_hours(cleaned, episodes, start_s))
    return Rhythm(
        input=name,
        start_s=start_s,
        stop_s=start_s + cleaned.seconds,
        usable_seconds=sum(hour.usable_s for hour in hours),
        irregular_seconds=sum(hour.usable_s * (hour.irregular_share or 0) for hour in hours),
        **{key: sum(getattr(hour, key) for hour in hours) for key in Hour._fields if key.endswith("beats")},
        mean_hr_bpm=cleaned.mean_hr_bpm(),
        **extent(cleaned),
        notes=tuple(_notes(cleaned)),
        episodes=tuple(each._replace(start_s=each.start_s + start_s) for each in episodes),
        hours=hours,
        _start=cleaned.start,
    )


def _notes(cleaned: Recording) -> Iterator[str]:
    yield from cleaned.notices
    if unstored := int(covers(marked_runs(cleaned, "not stored"), cleaned.beats).sum()):
        yield (
            f"The board stored no samples for {unstored} of the {len(cleaned.beats)} beats. They are judged by their "
            "timing, and by the board's own verdict on their shape if its firmware is 0.3.0 or later."
        )
    if len(marked_runs(cleaned, "irregular")):
        yield "Where the rhythm is irregular, no beat counts as early."
    yield corrections_sentence(cleaned) or "A program judged these beats, and nobody has checked them."


def _hours(cleaned: Recording, episodes: list[Episode], offset_s: float) -> Iterator[Hour]:
    start, fs, times_s, rr_s = cleaned.start, cleaned.fs, cleaned.beat_times_s, cleaned.rr_intervals()
    past_s = 60 * start.minute + start.second + start.microsecond / 1e6 if start else offset_s % _HOUR_S
    edges_s = np.array([0, *np.arange(_HOUR_S - past_s, cleaned.seconds - 1, _HOUR_S), cleaned.seconds])
    edges, unusable, rates = edges_s * fs, unusable_runs(cleaned), minutes(times_s, rr_s)
    usable = 1 - cover(unusable, edges[:-1], edges[1:])
    irregular = cover(without(marked_runs(cleaned, "irregular"), unusable), edges[:-1], edges[1:])
    counted: list[Any] = [
        *(
            cleaned.beats[which] / fs
            for which in (slice(None), cleaned.beat_kinds == "early", cleaned.beat_kinds == "different")
        ),
        cleaned.beats[np.flatnonzero(cleaned.beat_unsure)] / fs,
        *([each.start_s for each in episodes if each.kind.endswith(word)] for word in ("couplet", "run", "pause")),
    ]
    counts = np.array([np.histogram(each, edges_s)[0] for each in counted]).T.tolist()
    for at, (first_s, last_s) in enumerate(pairwise(edges_s.tolist())):
        own_s = rr_s[slice(*np.searchsorted(times_s[1:], (first_s, last_s)))]
        own_bpm = rates.hr_bpm[slice(*np.searchsorted(rates.starts_s + 30, (first_s, last_s)))].tolist()
        yield Hour(
            first_s + offset_s,
            last_s - first_s,
            float(usable[at]) * (last_s - first_s),
            min(own_bpm, default=None),
            float(60 / np.nanmean(own_s)) if np.isfinite(own_s).any() else None,
            max(own_bpm, default=None),
            *counts[at],
            irregular_share=float(irregular[at] / usable[at]) if usable[at] > 0 else None,
        )  # type: ignore[misc]
