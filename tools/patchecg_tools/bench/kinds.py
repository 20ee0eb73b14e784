"""``patchecg bench kinds``: kinds of beat, irregular rhythm and variability against the labels of PhysioNet's records.

Each record's first lead is cleaned at its own rate. Every database that the folder holds is scored.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import patchecg
from patchecg import Channel, InputError, Recording, Span
from patchecg_tools.bench.internals import Mask, Signal, covers, nearest, runs
from patchecg_tools.console import counted, show, show_json
from patchecg_tools.physionet import SAME_BEAT_S, Labels, read_labels, record_paths, strip_labels

Scores = dict[str, dict[str, Any]]

_CLASSES = {"N": "usual", "S": "early", "V": "different"}  # as in ANSI/AAMI EC57
_SINUS_BEATS = list("NLR")
_SINUS_RHYTHMS = ["(N", "(SBR", "(B", "(T", "(AB", "(VT", "(SVTA"]  # with or without ectopic beats and their runs
_LEAST_NN = 150
_BEATS_HZ = 128


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="from 'patchecg bench download --part test'")
    parser.add_argument("--records", nargs="+", metavar="NAME", help="use these records alone")
    parser.add_argument("--seconds", type=float, metavar="S", help="use the start of each Holter alone")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    def paths(*databases: str) -> list[Path]:
        found = (
            path for name in databases if (args.folder / name).is_dir() for path in record_paths(args.folder / name)
        )
        return [path for path in found if not args.records or path.name in args.records]

    tasks: list[tuple[list[Path], Callable[[list[Path]], Scores]]] = [
        (paths("svdb") or paths("mitdb"), lambda each: _holters(each, args.seconds)),
        (paths("cinc2017"), _strips),
        (paths("ltafdb"), lambda each: {"days of patients": _days(each)}),
        (paths("nsrdb"), lambda each: {"days of healthy people": _days(each)}),
    ]
    return report({name: figures for found, score in tasks if found for name, figures in score(found).items()}, args)


def report(results: Scores, args: argparse.Namespace) -> int:
    if not results:
        raise InputError(
            f"{args.folder} holds none of the records. Get them with 'patchecg bench download --part test'."
        )
    if args.json:
        show_json(results)
    for name, figures in () if args.json else results.items():
        show(f"{name}: {', '.join(f'{key} {value}' for key, value in figures.items())}")
    return 0


def lead(path: Path, index: int = 0) -> tuple[Signal, float]:
    import wfdb

    record = wfdb.rdrecord(str(path), channels=[index])
    return record.p_signal[:, 0], record.fs


def cleaned(samples: Signal, fs: float, **more: Any) -> Recording:
    with warnings.catch_warnings(action="ignore", category=patchecg.PatchecgWarning):
        return patchecg.clean(Recording((Channel("ECG", samples, fs),), **more))


def percent(part: float, whole: float) -> float | None:
    return round(100 * float(part / whole), 1) if whole else None


def agreement(both: float, labelled: float, called: float) -> dict[str, float | None]:
    shares = {"F1_%": (labelled + called) / 2, "sensitivity_%": labelled, "precision_%": called}
    return {name: percent(both, whole) for name, whole in shares.items()}


def _holters(paths: list[Path], seconds: float | None) -> Scores:
    """Missed and false beats count. Fusion and paced beats do not, nor do records that are mostly paced."""
    totals, people = {name: np.zeros(3) for name in (*_CLASSES, "S or V")}, Counter[str]()
    errors: list[Signal] = []
    for path in counted("Cleaning Holters", paths):
        (samples, fs), labels = lead(path), read_labels(path)
        if np.mean(labels.kinds == "") > 0.5:
            continue
        found = cleaned(samples[: seconds and round(seconds * fs)], fs)
        labels = Labels._make(column[labels.times_s < found.seconds] for column in labels)
        index = nearest(found.beats / fs, labels.times_s, SAME_BEAT_S)
        truth, right = np.where(index < 0, "false", labels.kinds[index]), True
        for name, kinds in (*((name, [kind]) for name, kind in _CLASSES.items()), ("S or V", ["early", "different"])):
            called, labelled = np.isin(found.beat_kinds, kinds) & (truth != ""), np.isin(labels.kinds, kinds).sum()
            totals[name] += len(set(index[called & np.isin(truth, kinds)])), labelled, called.sum()
            right &= name not in ("S", "V") or abs(called.sum() - labelled) <= max(
                labelled / 5, len(labels.kinds) / 200
            )
        in_runs = (truth[start:stop] for start, stop in runs(found.beat_kinds == "different") if stop - start >= 3)
        false_runs = sum(np.isin(each, ("different", "")).sum() <= 1 for each in in_runs)
        people.update(count=1, right=int(right), false_runs=int(false_runs), seconds=round(found.seconds))
        errors += _variability_errors(found, labels)
    close = np.sum(np.reshape(errors, (-1, 2)) <= 0.1, axis=0)
    return {name: {"beats": int(total[1]), **agreement(*total)} for name, total in totals.items()} | {
        "people": {
            "count": people["count"],
            "counts_right_%": percent(people["right"], people["count"]),
            "false_runs_an_hour": round(3600 * people["false_runs"] / max(people["seconds"], 1), 2),
        },
        "variability": {
            "windows": len(errors),
            "sdnn_within_10%": percent(close[0], len(errors)),
            "rmssd_within_10%": percent(close[1], len(errors)),
        },
    }


def _variability_errors(found: Recording, labels: Labels) -> Iterator[Signal]:
    """Yield the relative error of SDNN and RMSSD in each five minutes of sinus rhythm; infinite if one is missing."""
    for window in patchecg.hrv(found).windows:
        inside = (labels.times_s >= window.start_s) & (labels.times_s < window.stop_s)
        sinus = np.isin(labels.symbols[inside], _SINUS_BEATS)
        nn_ms = np.where(sinus[1:] & sinus[:-1], 1000 * np.diff(labels.times_s[inside]), np.nan)
        if np.isfinite(nn_ms).sum() >= _LEAST_NN and np.isin(labels.rhythms[inside], _SINUS_RHYTHMS).all():
            true = np.nanstd(nn_ms, ddof=1), np.sqrt(np.nanmean(np.diff(nn_ms) ** 2))
            yield np.abs(np.array([window.sdnn_ms or np.inf, window.rmssd_ms or np.inf]) / true - 1)


def _irregular(found: Recording) -> Mask:
    rows = np.array([(span.start_s, span.stop_s + 1e-6) for span in found.spans if span.kind == "irregular"])
    return covers(rows, found.beats / found.fs)  # type: ignore[arg-type]


def _strips(paths: list[Path]) -> Scores:
    """A strip counts as called if more than half of it is marked irregular."""
    known, called = strip_labels(paths[0].parent), []
    for path in counted("Cleaning strips", paths):
        found = cleaned(*lead(path))
        called.append(
            sum(each.stop_s - each.start_s for each in found.spans if each.kind == "irregular") > found.seconds / 2
        )
    labels = np.array([known[path] for path in paths])
    counts = Counter(labels[called].tolist())
    figures = agreement(counts["A"], np.sum(labels == "A"), sum(called))
    return {"strips": {"count": len(paths), **figures, "normal_called_%": percent(counts["N"], np.sum(labels == "N"))}}


def _days(paths: list[Path]) -> dict[str, Any]:
    """Beat times alone, as in events mode. Flutter is not scored. A short episode lasts 30 s to 3 min."""
    seconds, short, false, days = np.zeros(3), [], 0, 0.0
    for path in counted("Reading days", paths):
        labels = read_labels(path)
        beats, first = np.unique(np.round(labels.times_s * _BEATS_HZ).astype(np.int64), return_index=True)
        samples, times_s = np.full(beats[-1] + _BEATS_HZ, np.nan), beats / _BEATS_HZ
        samples[: 2 * _BEATS_HZ] = 0.01 * np.sin(np.arange(2 * _BEATS_HZ))
        found = cleaned(samples, _BEATS_HZ, beats=beats, spans=[Span(2, len(samples) / _BEATS_HZ, "not stored")])
        marked = _irregular(found)[nearest(beats, found.beats, np.inf)]
        wanted, flutter = labels.rhythms[first] == "(AFIB", labels.rhythms[first] == "(AFL"
        weights = np.diff(times_s, prepend=times_s[0]).clip(max=3) * ~flutter
        seconds += weights @ (marked & wanted), weights @ wanted, weights @ marked
        short += [marked[a:b].mean() >= 0.5 for a, b in runs(wanted) if 30 <= times_s[b - 1] - times_s[a] <= 180]
        false += sum(times_s[b - 1] - times_s[a] >= 30 and not (wanted | flutter)[a:b].any() for a, b in runs(marked))
        days += np.ptp(times_s) / 86400
    found_af = {**agreement(*seconds), "short_episodes_found_%": percent(sum(short), len(short))} if seconds[1] else {}
    return {"count": len(paths), **found_af, "false_episodes_a_day": round(false / days, 2)}
