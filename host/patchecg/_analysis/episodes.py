"""Episodes: pauses, irregular stretches, runs and patterns of odd beats, and the slowest and fastest minutes."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from patchecg._analysis.timing import PAUSE_S
from patchecg._checks import Indices, Mask, Signal
from patchecg._parts import Event
from patchecg._recording import Recording, marked_runs
from patchecg._runs import merged, runs

_PATTERNS = {"bigeminy": 2, "trigeminy": 3}  # an odd beat in so many
_LEAST_REPEATS = 3
_MINUTE_S, _LEAST_USABLE_S = 60.0, 30.0


class Episode(NamedTuple):
    """From its first beat to its last, in seconds from the start. ``hr_bpm`` is its mean rate; a pause has none."""

    kind: str
    start_s: float
    duration_s: float
    beats: int
    hr_bpm: float | None


class Minutes(NamedTuple):
    """Each minute that has enough usable intervals to give a rate."""

    starts_s: Signal
    hr_bpm: Signal
    beats: Indices


def find_episodes(recording: Recording) -> list[Episode]:
    """Return the episodes of an analysed recording, in order of time."""
    times_s, rr_s = recording.beat_times_s, recording.rr_intervals()

    def episodes(kind: str, rows: Indices) -> Iterator[Episode]:
        """``rows`` has the first and the last beat of each."""
        for first, last in rows.tolist():
            usable = rr_s[first:last][~np.isnan(rr_s[first:last])]
            rate_bpm = float(60 / usable.mean()) if len(usable) else None
            yield Episode(
                kind, float(times_s[first]), float(times_s[last] - times_s[first]), last - first + 1, rate_bpm
            )

    found = [Episode("pause", start_s, stop_s - start_s, 0, None) for start_s, stop_s in pauses_s(recording).tolist()]
    irregular = np.searchsorted(recording.beats, marked_runs(recording, "irregular") + np.array([0, 1])) - [0, 1]
    found += episodes("irregular", irregular[irregular[:, 1] > irregular[:, 0]])
    joined = rr_s <= PAUSE_S
    for kind in ("different", "early") if len(times_s) > 1 else ():
        odd = recording.beat_kinds == kind
        rows = runs(odd[1:] & odd[:-1] & joined)
        couplet = np.diff(rows)[:, 0] == 1
        found += [*episodes(f"{kind} couplet", rows[couplet]), *episodes(f"{kind} run", rows[~couplet])]
        for name, period in _PATTERNS.items():
            found += episodes(f"{kind} {name}", _pattern(odd, recording.beat_kinds == "usual", joined, period))
    rates = minutes(times_s, rr_s)
    if len(rates.hr_bpm) > 1:
        for kind, at in (("slowest minute", rates.hr_bpm.argmin()), ("fastest minute", rates.hr_bpm.argmax())):
            length_s = min(_MINUTE_S, recording.seconds - rates.starts_s[at])
            found.append(
                Episode(kind, float(rates.starts_s[at]), length_s, int(rates.beats[at]), float(rates.hr_bpm[at]))
            )
    return sorted(found, key=lambda episode: episode.start_s)


def is_press(event: Event) -> bool:
    """Return whether an event is a press of the wearer's button, by the words that recorders have for one."""
    return bool(re.search(r"(?i)button|patient.?(event|mark)|event.?mark", event.text))


def pauses_s(recording: Recording) -> Signal:
    """Return the start and stop of each long usable interval, and of each span with no beats beside unusable signal."""
    long = np.flatnonzero(recording.rr_intervals() > PAUSE_S)
    # Without their beats, two pauses in a row stay two.
    between = np.column_stack([recording.beats[long] + 1, recording.beats[long + 1]])
    rows = merged(between, marked_runs(recording, "no beats"))
    rows[:, 0] -= np.isin(rows[:, 0], between[:, 0])
    return rows / recording.fs


def minutes(times_s: Signal, rr_s: Signal) -> Minutes:
    """An interval counts for the minute in which it ends."""
    usable = ~np.isnan(rr_s)
    index = (times_s[1:][usable] // _MINUTE_S).astype(np.int64)
    counts, seconds = np.bincount(index), np.bincount(index, rr_s[usable])
    kept = np.flatnonzero(seconds >= _LEAST_USABLE_S)
    return Minutes(kept.astype(float) * _MINUTE_S, 60 * counts[kept] / seconds[kept], counts[kept])


def _pattern(odd: Mask, usual: Mask, joined: Mask, period: int) -> Indices:
    """Return the first and last odd beat of each stretch in which only every ``period``-th beat is odd."""
    places = np.flatnonzero(odd)
    usual_before, breaks_before = np.cumsum(usual)[places], np.append(0, np.cumsum(~joined))[places]
    rows = runs((np.diff(places) == period) & (np.diff(usual_before) == period - 1) & (np.diff(breaks_before) == 0))
    return places[rows[np.diff(rows)[:, 0] >= _LEAST_REPEATS - 1]]
