"""``patchecg bench waves``: intervals against cardiologists' labels, and how well a known ST shift is measured."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

import patchecg
from patchecg_tools.bench.internals import Signal, nearest
from patchecg_tools.bench.kinds import cleaned, lead, percent, report
from patchecg_tools.console import counted
from patchecg_tools.physionet import SAME_BEAT_S, read_labels, read_noise, read_waves, record_paths

_POINTS = ("p_onset_s", "p_peak_s", "qrs_onset_s", "qrs_offset_s", "t_peak_s", "t_offset_s")
_INTERVALS = {"pr_ms": (0, 2), "qrs_ms": (2, 3), "qt_ms": (2, 5)}
_HOLTER_FROM_S = 540  # the QT Database's labels start at 600 s
_ST_SECONDS, _ST_SHIFTED_S, _ST_MV = 300, (120, 180), 0.1
_ST_NOISE_MV = {"bw": 0.3, "ma": 0.04}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="from 'patchecg bench download --part test'")
    parser.add_argument("--noise", type=Path, metavar="FOLDER", help="holds nstdb/, if FOLDER does not")
    parser.add_argument("--records", nargs="+", metavar="NAME", help="use these records alone")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    resting, holters = (
        [path for path in record_paths(args.folder / name) if not args.records or path.name in args.records]
        for name in ("ludb", "qtdb")
    )
    results = {}
    if resting:
        leads = [(path, *each) for path in resting for each in enumerate(("i", "ii"))]
        results["resting"] = _intervals(
            (*lead(path, at), read_waves(path, name), 0) for path, at, name in counted("Resting", leads)
        )
    if holters:
        results["Holter"] = _intervals(
            (*lead(path), read_waves(path, "q1c"), _HOLTER_FROM_S) for path in counted("Holters", holters)
        )
    if labelled := [path for path in holters if path.with_suffix(".atr").exists()]:
        errors_uv = [_st_error_uv(path, number, args.noise or args.folder) for number, path in enumerate(labelled)]
        results["ST shift"] = {"error_uV": round(np.mean(errors_uv), 1), "worst_error_uV": round(max(errors_uv), 1)}
    return report(results, args)


def _intervals(cases: Iterable[tuple[Signal, float, Signal, float]]) -> dict[str, Any]:
    """Return the mean error of a trace's median intervals, the share measured, and P waves found where none are."""
    errors_ms: dict[str, list[float]] = {name: [] for name in _INTERVALS}
    measured, false_p = [], []
    for samples, fs, wanted_s, from_s in cases:
        found = patchecg.waves(cleaned(samples[round(from_s * fs) :], fs))
        table_s = np.vstack(
            [np.column_stack([getattr(found, name) for name in _POINTS]), np.full(len(_POINTS), np.nan)]
        )
        ours_s = table_s[nearest(wanted_s[:, 2] + 0.04 - from_s, found.r_peak_s, SAME_BEAT_S)]
        if np.isnan(wanted_s[:, 0]).all():
            false_p += np.isfinite(ours_s[:, 0]).tolist()
        for name, (first, last) in _INTERVALS.items():
            ours, theirs = ours_s[:, last] - ours_s[:, first], wanted_s[:, last] - wanted_s[:, first]
            measured += np.isfinite(ours[np.isfinite(theirs)]).tolist()
            if (both := np.isfinite(ours + theirs)).any():
                errors_ms[name].append(1000 * abs(np.median(ours[both]) - np.median(theirs[both])))
    shares = {"measured_%": percent(sum(measured), len(measured)), "false_p_%": percent(sum(false_p), len(false_p))}
    return {name: round(float(np.mean(each)), 1) if each else None for name, each in errors_ms.items()} | shares


def _st_error_uv(path: Path, number: int, noise_folder: Path) -> float:
    """Shift the ST segment for a minute, add wander and muscle noise, and see how much of the shift is measured."""
    (samples, fs), times_s = lead(path), read_labels(path).times_s
    plain, shift_mv = samples[: round(_ST_SECONDS * fs)], _ST_MV * (-1) ** number
    changed, time_s = plain.copy(), np.arange(len(plain)) / fs
    for at_s in times_s[slice(*np.searchsorted(times_s, _ST_SHIFTED_S))]:
        changed += np.interp(time_s - at_s, (0.01, 0.05, 0.23, 0.27), (0, shift_mv, shift_mv, 0))
    for kind, size_mv in _ST_NOISE_MV.items():
        noise = np.resize(np.roll(read_noise(noise_folder, kind, fs)[1], -round(30 * number * fs)), len(plain))
        changed += size_mv * (noise - noise.mean()) / noise.std()
    inner_s = _ST_SHIFTED_S[0] + 5, _ST_SHIFTED_S[1] - 5
    before, after = (
        patchecg.waves(cleaned(each, fs)).between(*inner_s).summary()["st_mv"] for each in (plain, changed)
    )
    return 1000 * _ST_MV if before is None or after is None else 1000 * abs(after - before - shift_mv)
