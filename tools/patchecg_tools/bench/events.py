"""``patchecg bench events``: what events mode and the provisional beats get right in labelled Holters."""

import argparse
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import patchecg
from patchecg_tools.bench.internals import Signal, nearest, read_blocks, runs
from patchecg_tools.bench.kinds import Scores, agreement, cleaned, lead, percent, report
from patchecg_tools.bench.replay import BOARD, FS, replay, run_board
from patchecg_tools.console import counted
from patchecg_tools.physionet import SAME_BEAT_S, read_labels, record_paths, resample

# An app gets the frames of every 62 ms at once.
_QUICK = f"""{BOARD}
from array import array
from patchecg_device.dsp.quick import QuickDetector
quick, frames, flags, first = QuickDetector(job["fs"], 1, job["step_nv"]), array("i", [0] * 16), bytearray(16), 0
while count := source.readinto(frames) // 4:
    for _ in range(quick.find(frames, flags, count)):
        output.write((first + count).to_bytes(4, "little"))
    first += count
output.close()
"""
_LATEST_S = 0.3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="from 'patchecg bench download --part test'")
    parser.add_argument("--records", nargs="+", metavar="NAME", help="use these records alone")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    paths = record_paths(args.folder / "svdb") if (args.folder / "svdb").is_dir() else []
    paths = [path for path in paths if not args.records or path.name in args.records]
    return report(_score(paths) if paths else {}, args)


def _score(paths: list[Path]) -> Scores:
    shapes, counts, delays_s = np.zeros(3), Counter[str](), []
    for path in counted("Recording Holters", paths):
        (samples, fs), labels = lead(path), read_labels(path)
        ecg = resample(samples, fs, FS)
        with warnings.catch_warnings(action="ignore", category=patchecg.PatchecgWarning):
            found = patchecg.clean(read_blocks(replay(ecg, len(ecg) / FS, "events").files[0]))
        index = nearest(found.beat_times_s, labels.times_s, SAME_BEAT_S)
        truth, labelled = np.where(index < 0, "false", labels.kinds[index]), labels.kinds == "different"
        called = (found.beat_kinds == "different") & (truth != "")
        shapes += np.sum(called & (truth == "different")), labelled.sum(), called.sum()
        firsts_s = np.array([labels.times_s[start] for start, stop in runs(labelled) if stop - start >= 3])
        counts["runs"] += len(firsts_s)
        counts["runs_with_a_strip"] += int(np.isfinite(found.ecg[(firsts_s * FS).astype(int)]).sum())
        for name, recording in (("events_mode", found), ("whole_signal", cleaned(ecg, FS))):
            rhythm = patchecg.rhythm(recording)
            counts[f"pauses_in_{name}"] += sum(hour.pauses for hour in rhythm.hours)
            counts[f"irregular_s_in_{name}"] += round(rhythm.irregular_seconds)
        quick_s = np.frombuffer(run_board(_QUICK, ecg, {}), "<i4") / FS
        delays_s += _delays_s(quick_s, labels.times_s).tolist()
        counts.update(quick=len(quick_s), beats=len(labels.times_s))
    provisional = {
        "found_%": percent(len(delays_s), counts.pop("beats")),
        "wrong_%": percent(counts["quick"] - len(delays_s), counts.pop("quick")),
        "median_delay_ms": round(1000 * float(np.median(delays_s))),
    }
    return {"different beats": agreement(*shapes), "events": dict(counts), "provisional beats": provisional}


def _delays_s(quick_s: Signal, true_s: Signal) -> Signal:
    """Return the delay of the first provisional beat for each true one that has it in time. A QRS begins early."""
    following_s = np.append(quick_s, np.inf)[np.searchsorted(quick_s, true_s - 0.08)]
    _, first = np.unique(following_s[::-1], return_index=True)
    delays_s = (following_s - true_s)[::-1][first]
    return delays_s[delays_s <= _LATEST_S]
