"""Which stretches of a recording are worth a strip."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from patchecg._analysis.analyse import with_groups
from patchecg._checks import Indices, Mask, Signal
from patchecg._report.clock import duration
from patchecg._report.strips import STRIP_S
from patchecg._report.study import RUN_BEATS, Stretch, Study
from patchecg._runs import cover, covers
from patchecg._samples import missing_runs
from patchecg._wording import plural

MOST_SPANS = 3  # of one kind that get a strip
_MOST_ROWS = 3
_WHOLE_ROWS = 5  # a recording that fits so many rows is shown whole
_SHOWN_SHARE = 0.85  # a long stretch of which another strip shows this much needs none of its own
_MOST_STRETCHES = 1000
_MOST_SHAPES = 4
_WAVES_S, _WAVES_HZ, _LARGE_MV = 2.0, (2.0, 10.0), 0.1


class Highlight(NamedTuple):
    title: str
    at_s: float
    rows_s: tuple[float, ...]  # where each row of paper starts
    pointed_s: tuple[float, ...] = ()  # the beats that it is about


def find_highlights(study: Study, activity: list[Stretch]) -> list[Highlight]:
    """Return the highlights, a typical stretch first. Those that one strip shows share it."""
    if study.cleaned.seconds <= _WHOLE_ROWS * STRIP_S:
        return [Highlight("The whole recording", 0, tuple(np.arange(0, study.cleaned.seconds - 0.1, STRIP_S).tolist()))]
    found: list[Highlight] = []
    for title, shown in _candidates(study, activity):
        pointed_s = () if isinstance(shown, Stretch) else (shown,)
        stretch = shown if isinstance(shown, Stretch) else Stretch(max(shown - 0.5, 0), shown + 0.5)
        for index, other in enumerate(found):
            shown_s = sum(
                max(min(stretch.stop_s, row_s + STRIP_S) - max(stretch.start_s, row_s), 0) for row_s in other.rows_s
            )
            if shown_s >= stretch.seconds * (_SHOWN_SHARE if stretch.seconds >= STRIP_S - 0.01 else 1) - 1e-6:
                found[index] = other._replace(
                    title=f"{other.title}; {title[0].lower()}{title[1:]}", pointed_s=other.pointed_s + pointed_s
                )
                break
        else:
            found.append(Highlight(title, stretch.start_s, rows_over(stretch, study.cleaned.seconds), pointed_s))
    return found


def large_activity(study: Study) -> list[Stretch]:
    """Return each noisy span's largest waves of 2 to 10 Hz, largest first, if they could be the heart's own."""
    fs, ecg = study.cleaned.fs, study.cleaned.ecg
    size, least = round(_WAVES_S * fs), _LARGE_MV
    if not study.calibrated:
        usual = [_wave_sizes(ecg[start : start + size], fs)[0] for start in _readable_starts(study, size)[::20]]
        least = 0.5 * float(np.median(usual)) if usual else 0
    found = []
    for start, stop in study.marked["noisy"].tolist():
        firsts = range(start, stop - size + 1, 64 * size)
        sizes = np.concatenate([[], *(_wave_sizes(ecg[at : min(at + 64 * size, stop)], fs) for at in firsts)])
        if sizes.max(initial=0) > least:
            middle_s = (start + (sizes.argmax() + 0.5) * size) / fs
            first_s = max(min(middle_s - STRIP_S / 2, stop / fs + 1 - STRIP_S), start / fs - 1, 0)
            found.append((sizes.max(), Stretch(first_s, min(first_s + STRIP_S, stop / fs))))
    return [stretch for _, stretch in sorted(found, reverse=True)]


def rows_over(stretch: Stretch, total_s: float) -> tuple[float, ...]:
    """Centre rows of paper on a stretch. Of one that is too long, show the two ends."""
    count = max(math.ceil(stretch.seconds / STRIP_S - 0.01), 1)
    latest_s = max(total_s - STRIP_S, 0)
    if count > _MOST_ROWS:
        return max(stretch.start_s - 3, 0), min(stretch.stop_s + 3 - STRIP_S, latest_s)
    first_s = (stretch.start_s + stretch.stop_s - count * STRIP_S) / 2
    first_s = max(min(round(first_s * 5) / 5, latest_s - (count - 1) * STRIP_S), 0)
    return tuple(first_s + row * STRIP_S for row in range(count) if first_s + row * STRIP_S < total_s - 0.1)


def _wave_sizes(x: Signal, fs: float) -> Signal:
    """Return the RMS of the strongest 1.5 Hz within ``_WAVES_HZ``, for each whole ``_WAVES_S``."""
    size = round(_WAVES_S * fs)
    rows = np.nan_to_num(x[: len(x) // size * size]).reshape(-1, size)
    band = slice(*(round(hz * _WAVES_S) for hz in _WAVES_HZ))
    powers = 2 * np.abs(np.fft.rfft(rows)[:, band] / size) ** 2
    return np.sqrt((powers[:, :-2] + powers[:, 1:-1] + powers[:, 2:]).max(axis=1))


def _readable_starts(study: Study, size: int) -> Indices:
    """Return the starts of stretches, spread over the recording, that are wholly readable."""
    rows = study.readable
    starts = np.concatenate([[], *(np.arange(start, stop - size + 1, size // 2) for start, stop in rows.tolist())])
    return starts[:: 1 + len(starts) // _MOST_STRETCHES].astype(np.int64)


def _ranked_stretches(study: Study) -> list[Stretch]:
    """Return stretches that are as readable as any, from that which cleaning changed least to that it changed most."""
    fs, after, before = study.cleaned.fs, study.cleaned.ecg, study.before
    size = round(STRIP_S * fs)
    starts = _readable_starts(study, size)
    if not len(starts):
        starts = np.linspace(0, len(after) - size, _MOST_STRETCHES).astype(np.int64)
        shares = cover(study.readable, starts, starts + size) - cover(missing_runs(after), starts, starts + size) / 1000
        starts = starts[shares >= shares.max() - 1e-9]
    parts = [slice(start, start + size) for start in starts.tolist()]
    if before is not None:
        parts.sort(key=lambda part: np.nan_to_num(np.std(before[part] - after[part])))
    return [Stretch(part.start / fs, part.stop / fs) for part in parts]


def _candidates(study: Study, activity: list[Stretch]) -> Iterator[tuple[str, Stretch | float]]:
    """Yield titles, each with a stretch or with the time of a beat."""
    ranked = _ranked_stretches(study)
    yield "Typical stretch", ranked[len(ranked) // 2]
    if pause := study.pause:
        yield f"Longest pause, {pause.seconds:.2f} s", pause
    for stretch in study.longest("no beats", MOST_SPANS):
        if not (pause and pause.start_s < stretch.stop_s and stretch.start_s < pause.stop_s):
            yield f"No beats for {duration(stretch.seconds)}", stretch
    yield from (("Large waves without clear beats", stretch) for stretch in activity[:MOST_SPANS])
    yield from _odd_beats(study)
    for word, (rate_bpm, stretch) in zip(("Slowest", "Fastest"), study.extremes, strict=False):
        if _stored(study, np.array([stretch.start_s, stretch.stop_s])).any():
            yield f"{word} rate, {rate_bpm:.0f} bpm", stretch
    # Whatever does not look like an ECG is left out, and some rhythms do not. So the reader gets to see it.
    for kind in ("irregular", "noisy", "flat", "smoothed"):
        for longest in study.longest(kind):
            onset = Stretch(max(longest.start_s - 1, 0), min(longest.stop_s, longest.start_s + STRIP_S - 1))
            if _stored(study, np.array(onset)).any():
                yield f"Longest {kind} stretch, {duration(longest.seconds)}", onset


def _odd_beats(study: Study) -> Iterator[tuple[str, Stretch | float]]:
    beats_s, rr_s, _, kinds, *_ = study.intervals
    clear = _stored(study, beats_s) & np.isfinite(rr_s + np.append(rr_s[1:], np.nan)[: len(rr_s)])
    for name, run_kinds in reversed(study.run_kinds.items()):
        every = study.beat_runs(*run_kinds)
        rows = every[_stored(study, beats_s[every[:, 0]])]
        if np.diff(rows).max(initial=0) >= RUN_BEATS:
            first, last = rows[np.argmax(np.diff(rows))].tolist()
            stored = "stored " if last - first < np.diff(every).max() else ""
            title = f"Longest {stored}run of beats {name}, {last - first} beats"
            yield title, Stretch(max(beats_s[first] - 0.5, 0), beats_s[last - 1] + 0.5)
    lone = clear & (kinds == "early") & (np.roll(kinds, 1) == "usual") & (np.roll(kinds, -1) == "usual")
    if len(early_s := beats_s[lone if lone.any() else clear & (kinds == "early")]):
        yield "An early beat with the usual shape", float(early_s[len(early_s) // 2])
    if (different := clear & (kinds == "different")).any():
        groups = with_groups(study.cleaned).beat_groups
        numbers, counts = np.unique(groups[different], return_counts=True)
        for rank, group in enumerate(numbers[np.argsort(-counts, kind="stable")][:_MOST_SHAPES], 1):
            own_s, count = (
                beats_s[different & (groups == group)],
                int(np.sum((kinds == "different") & (groups == group))),
            )
            title = f"A beat of different shape {rank} ({plural(count, 'beat')})"
            yield title if len(numbers) > 1 else "A beat that is different in shape", float(own_s[len(own_s) // 2])


def _stored(study: Study, times_s: Signal) -> Mask:
    return ~covers(study.marked["not stored"], np.round(times_s * study.cleaned.fs).astype(np.int64))
