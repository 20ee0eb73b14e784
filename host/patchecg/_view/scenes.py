"""What the review page draws of one state of a recording, as values for JSON."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from patchecg._analysis import variability
from patchecg._analysis.corrections import deleted_s, edited_beats
from patchecg._analysis.episodes import is_press
from patchecg._checks import Signal
from patchecg._files.wfdb.annotations import rhythm_in_words
from patchecg._parts import BEAT_KINDS, RAW_SUFFIX
from patchecg._recording import Recording, marked_runs
from patchecg._results.hrv import Intervals
from patchecg._results.rhythm import Rhythm, rhythm_of
from patchecg._results.tables import shown_fields
from patchecg._runs import cover
from patchecg._view.server import Query

_BINS = 720  # across the overview: two minutes each for a day
_LONGEST_S, _MOST_POINTS = 600.0, 40_000
_SPAN_KINDS = ("irregular", "no beats", "noisy", "smoothed", "clipped", "flat", "lead off", "gap", "not stored")
_MOST_LISTED, _MOST_GROUPS, _GROUP_EXAMPLES = 15, 48, 7
_EXAMPLE_S = (-0.25, 0.45)


class Scenes:
    def __init__(self, recording: Recording) -> None:
        self.recording = recording

    def answer(self, path: str, query: Query) -> object:
        views: dict[str, Callable[[], object]] = {
            "/overview": self._overview,
            "/variability": lambda: self._variability,
            "/groups": self._groups,
            "/paper": lambda: self._paper(float(query["at"]), float(query["seconds"]), query.get("channel", "")),
            "/next": lambda: self._next(query["kind"], float(query["after"]), query.get("back") == "1"),
        }
        return views[path]() if path in views else None

    @cached_property
    def _times_s(self) -> Signal:
        return self.recording.beat_times_s

    @cached_property
    def _rr_s(self) -> Signal:
        """The interval that ends on each beat."""
        return np.append(np.nan, np.diff(self._times_s) + 0 * self.recording.rr_intervals())[: len(self._times_s)]

    @cached_property
    def _rhythm(self) -> Rhythm:
        return rhythm_of(self.recording)

    @cached_property
    def _edits(self) -> tuple[np.ndarray, Signal]:
        return edited_beats(self.recording), deleted_s(self.recording)

    @cached_property
    def _marked(self) -> dict[str, np.ndarray]:
        return {kind: rows for kind in _SPAN_KINDS if len(rows := marked_runs(self.recording, kind))}  # type: ignore[arg-type]

    @cached_property
    def _variability(self) -> dict[str, float]:
        nn_ms = 1000 * Intervals.of(self.recording).nn_s
        if len(nn_ms) < 2 or (pairs_ms := variability.successive_pairs(nn_ms)).shape[1] < variability.LEAST_INTERVALS:
            return {}
        if (count := int(np.isfinite(nn_ms).sum())) < variability.LEAST_SHARE * len(nn_ms):
            return {}
        return variability.spread_figures(nn_ms) | variability.pair_figures(pairs_ms, count)

    def _overview(self) -> dict[str, Any]:
        recording, episodes = self.recording, self._rhythm.episodes
        count = int(np.clip(len(self._times_s) // 4, 1, _BINS))
        edges = np.linspace(0, len(recording.ecg), _BINS + 1)

        def binned(times_s: Any, bins: int = _BINS, weights: Signal | None = None) -> np.ndarray:
            return np.histogram(times_s, bins, (0, recording.seconds), weights=weights)[0]

        known = np.isfinite(self._rr_s)
        beats, seconds = binned(self._times_s[known], count), binned(self._times_s[known], count, self._rr_s[known])
        lanes = {kind: cover(rows, edges[:-1], edges[1:]) for kind, rows in self._marked.items()}
        lanes |= {kind: binned(self._places(kind)) for kind in ("early", "different", "run", "pause", "press")}
        by_length = sorted(episodes, key=lambda episode: -episode.duration_s)
        kinds = {kind: [each for each in by_length if each.kind == kind] for kind in sorted({e.kind for e in episodes})}
        return {
            "seconds": recording.seconds,
            "fs": recording.fs,
            "start": recording.start and recording.start.replace(tzinfo=None).isoformat(timespec="milliseconds"),
            "channels": [each.name for each in recording.channels],
            "raw_suffix": RAW_SUFFIX,
            "counts": shown_fields(self._rhythm),
            "rates_bpm": _listed(60 * beats / np.where(beats, seconds, np.nan), 1),
            "lanes": {kind: np.flatnonzero(values).tolist() for kind, values in lanes.items() if values.any()},
            "bins": _BINS,
            "episodes": [
                {"kind": kind, "count": len(rows), "longest": [row._asdict() for row in rows[:_MOST_LISTED]]}
                for kind, rows in kinds.items()
            ],
        }

    def _paper(self, start_s: float, seconds: float, name: str) -> dict[str, Any]:
        """Return a stretch of a channel with its marks. Of a long one, only each few samples' extremes are sent."""
        if not (0 <= start_s < np.inf and 0 < seconds <= _LONGEST_S):
            raise ValueError("no such stretch")
        recording, stop_s = self.recording, start_s + seconds
        channel = recording.channel(name) if name else recording.main
        first = int(start_s * channel.fs)
        samples, step = channel.samples[first : int(stop_s * channel.fs) + 2], 1
        if len(samples) > _MOST_POINTS:
            starts = np.arange(0, len(samples), 2 * (step := len(samples) // _MOST_POINTS + 1))
            samples = np.column_stack([np.fmin.reduceat(samples, starts), np.fmax.reduceat(samples, starts)]).ravel()
        own, (edited, deleted) = slice(*np.searchsorted(self._times_s, (start_s, stop_s))), self._edits
        rows = ((kind, runs / recording.fs) for kind, runs in self._marked.items())
        return {
            "first_s": first / channel.fs,
            "step_s": step / channel.fs,
            "samples": _listed(samples, 3),
            "unit": channel.unit,
            "beats": {
                "times_s": self._times_s[own].tolist(),
                "rr_ms": _listed(1000 * self._rr_s[own], 0),
                "edited": edited[own].tolist(),
                **{key: getattr(recording, f"beat_{key}")[own].tolist() for key in ("kinds", "unsure", "groups")},
            },
            "deleted_s": deleted[slice(*np.searchsorted(deleted, (start_s, stop_s)))].tolist(),
            "spans": [[*row, kind] for kind, s in rows for row in s[(s[:, 0] < stop_s) & (s[:, 1] > start_s)].tolist()],
            "events": [
                [each.start_s, each.duration_s, rhythm_in_words(each.text)]
                for each in recording.events
                if each.start_s < stop_s and each.start_s + each.duration_s >= start_s
            ],
        }

    def _places(self, kind: str) -> Signal:
        """Return the times of all that a person can step through under one name."""
        recording = self.recording
        if kind in ("early", "different"):
            return self._times_s[recording.beat_kinds == kind]
        if kind in ("odd", "unsure", "edited"):
            which = {"odd": recording.beat_kinds != "usual", "unsure": recording.beat_unsure, "edited": self._edits[0]}
            return self._times_s[np.flatnonzero(which[kind])]
        if found := re.fullmatch(r"group (\d{1,9})", kind):
            return self._times_s[recording.beat_groups == int(found[1])]
        if kind in ("press", "event"):
            return np.array([each.start_s for each in recording.events if kind == "event" or is_press(each)])
        return np.array([each.start_s for each in self._rhythm.episodes if each.kind.endswith(kind)])

    def _next(self, kind: str, after_s: float, back: bool) -> dict[str, Any]:
        places_s = self._places(kind)
        index = int(
            np.searchsorted(places_s, after_s - 0.01) - 1 if back else np.searchsorted(places_s, after_s + 0.01)
        )
        return {
            "at_s": places_s[index] if 0 <= index < len(places_s) else None,
            "number": index + 1,
            "count": len(places_s),
        }

    def _groups(self) -> list[dict[str, Any]]:
        recording, found = self.recording, []
        before, after = (round(at_s * recording.fs) for at_s in _EXAMPLE_S)
        step = max(round(recording.fs / 250), 1)
        of_kind = {kind: recording.beat_kinds == kind for kind in BEAT_KINDS}
        for number in np.unique(recording.beat_groups[recording.beat_groups >= 0])[:_MOST_GROUPS].tolist():
            own = np.flatnonzero(recording.beat_groups == number)
            beats = recording.beats[own[:: len(own) // _GROUP_EXAMPLES + 1]].tolist()
            rows = (recording.ecg[at + before : at + after][::step] for at in beats if at + before >= 0)
            kinds = {kind: int(np.count_nonzero(which[own])) for kind, which in of_kind.items()}
            found.append({"group": number, "kinds": kinds, "examples": [_listed(row, 3) for row in rows]})
        return found


def _listed(values: Signal, digits: int) -> list[float | None]:
    return np.where(np.isnan(values), np.array(None), values.round(digits)).tolist()
