"""The figures that ``patchecg clean --json`` prints for a cleaned recording."""

from typing import Any

import numpy as np

from patchecg._chain.trace import Trace
from patchecg._checks import Signal
from patchecg._parts import RAW_SUFFIX, SpanKind
from patchecg._recording import Recording, marked_runs, unusable_runs
from patchecg._runs import covers, merged, without
from patchecg._samples import chunks

Result = dict[str, Any]

_MOST_STRETCHES = 5


def result_of(cleaned: Recording, trace: Trace, keep_header: bool) -> Result:
    return {
        **cleaned.summary(),
        "early_beats": int(np.count_nonzero(cleaned.beat_kinds == "early")),
        "different_beats": int(np.count_nonzero(cleaned.beat_kinds == "different")),
        "unsure_beats": int(cleaned.beat_unsure.sum()),
        "corrections": len(cleaned.corrections),
        "longest_pause_at_s": _longest_pause_at_s(cleaned),
        "no_beats": _stretches(cleaned, "no beats"),
        "smoothed": _stretches(cleaned, "smoothed"),
        "events": len(cleaned.events),
        "header_left_out": [] if keep_header else sorted(cleaned.header),
        "peak_to_peak_mv": _input_height_mv(cleaned),
        "quality": _mean_quality(cleaned, trace.quality),
        "steps": list(cleaned.steps),
        "processed_by": cleaned.processed_by,
    }


def _mean_quality(cleaned: Recording, scores: Signal) -> float:
    """Windows that a board did not store, wholly or in part, have no quality."""
    from patchecg._dsp.quality import WINDOW_S  # which loads SciPy

    unstored = marked_runs(cleaned, "not stored") / (WINDOW_S * cleaned.fs)
    windows = np.column_stack([np.floor(unstored[:, 0]), np.ceil(unstored[:, 1])]).astype(int)
    stored = scores[~covers(merged(windows), np.arange(len(scores)))]
    return round(float(stored.mean()), 3) if len(stored) else 0.0


def _longest_pause_at_s(cleaned: Recording) -> float | None:
    rr_s, silent = cleaned.rr_intervals(), marked_runs(cleaned, "no beats")
    lengths_s = np.nan_to_num(np.append(rr_s, np.diff(silent) / cleaned.fs))
    starts = np.append(cleaned.beats[:-1], silent[:, 0])
    return round(int(starts[lengths_s.argmax()]) / cleaned.fs, 3) if lengths_s.any() else None


def _stretches(cleaned: Recording, kind: SpanKind) -> dict[str, Any]:
    """Count the spans of a kind, and give the start and stop of the longest, in order of time."""
    rows_s = marked_runs(cleaned, kind) / cleaned.fs
    lengths_s = np.diff(rows_s)[:, 0]
    longest = np.sort(np.argsort(-lengths_s, kind="stable")[:_MOST_STRETCHES])
    seconds = round(float(lengths_s.sum()), 3)
    return {"count": len(rows_s), "seconds": seconds, "longest": rows_s[longest].round(3).tolist()}


def _input_height_mv(cleaned: Recording) -> float | None:
    """Return the range of the uncleaned ECG where it is usable, or where it is known if it is usable nowhere."""
    raw, unusable = cleaned.channel(cleaned.main.name + RAW_SUFFIX), unusable_runs(cleaned)
    for left_out in (unusable, unusable[:0]) if raw.unit == "mV" else ():
        least = most = np.nan
        usable = without(np.array([[0, len(raw.samples)]]), left_out)
        for first, chunk in chunks(raw.samples):
            near = usable[np.searchsorted(usable[:, 1], first) : np.searchsorted(usable[:, 0], first + len(chunk))]
            for start, stop in (near - first).clip(0).tolist():
                least = np.fmin.reduce(chunk[start:stop], initial=least)
                most = np.fmax.reduce(chunk[start:stop], initial=most)
        if not np.isnan(least):
            return round(float(most - least), 4)
    return None
