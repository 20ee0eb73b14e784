"""``patchecg bench speed``: a day's recording through ``patchecg clean``, EMD, and the firmware under CPython."""

import argparse
import importlib.util
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from patchecg import InputError, PatchecgError
from patchecg_tools.console import say, show, show_json

_FS = 250
_PIECE_S = 1800
_MOST_HOURS = 14 * 24


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--hours", type=float, default=24, help="the length of the long recording (default: 24)")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    if not 0.01 <= args.hours <= _MOST_HOURS:
        raise InputError(f"--hours must be from 0.01 to {_MOST_HOURS}, not {args.hours:g}.")
    tenth, whole = (_time_clean(hours) for hours in (args.hours / 10, args.hours))
    result = {
        "clean": whole,
        "clean_tenth": tenth,
        "ten_times_ratio": round(whole["seconds"] / tenth["seconds"], 2),
        "emd": _time_emd(),
        "firmware_times_real_time": _time_firmware(),
    }
    if args.json:
        show_json(result)
    else:
        show(_describe(result))
    return 0


def _write_patient(path: Path, hours: float) -> int:
    """Write a recording that is noisy throughout, so that every step has work to do, and return its beats."""
    import numpy as np

    from patchecg import Channel, Recording, write
    from patchecg_sim import Patient

    pieces, beats = [], 0
    for seed, start_s in enumerate(range(0, round(3600 * hours), _PIECE_S)):
        patient = Patient(
            seconds=min(_PIECE_S, round(3600 * hours) - start_s),
            fs=_FS,
            heart_rate_bpm=60 + 15 * (seed % 4),
            ectopic_share=0.02,
            wander_mv=0.3,
            hum_mv=0.1,
            muscle_mv=0.04,
            seed=seed,
        )
        pieces.append(patient.ecg)
        beats += len(patient.beats)
    write(Recording((Channel("ECG", np.concatenate(pieces), _FS),)), path)
    return beats


def _time_clean(hours: float) -> dict[str, Any]:
    """Run the real command, start-up, reading and writing included. It works in one process."""
    say(f"Cleaning {hours:g} h at {_FS} Hz, from EDF to EDF ...")
    with tempfile.TemporaryDirectory(prefix="patchecg-") as folder:
        source, target = Path(folder, "in.edf"), Path(folder, "out.edf")
        # A child starts with its parent's peak memory as its own, so this process must stay small.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            true_beats = pool.submit(_write_patient, source, hours).result()
        started = time.perf_counter()
        words = [sys.executable, "-m", "patchecg_tools", "clean", str(source), "-o", str(target), "--json"]
        with subprocess.Popen(words, stdout=subprocess.PIPE) as child:
            printed = child.stdout.read() if child.stdout else b""
            usage = _wait(child)
        seconds = time.perf_counter() - started
    if child.returncode:
        raise PatchecgError(f"Cleaning {hours:g} h failed with status {child.returncode}. Try fewer --hours.")
    found = json.loads(printed)["beats"]
    return {"hours": round(hours, 4), "seconds": round(seconds, 2), **usage, "beats": found, "true_beats": true_beats}


def _wait(child: "subprocess.Popen[bytes]") -> dict[str, float | None]:
    """Wait for a process, and return its processor time and peak memory where the system tells them."""
    if not hasattr(os, "wait4"):
        child.wait()
        return {"cpu_seconds": None, "peak_mib": None}
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    peak_mib = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return {"cpu_seconds": round(usage.ru_utime + usage.ru_stime, 2), "peak_mib": round(peak_mib)}


def _least_cpu_seconds(action: Callable[[], object]) -> float:
    def once() -> float:
        started = time.process_time()
        action()
        return time.process_time() - started

    return max(min(once() for _ in range(3)), 1e-4)


def _time_emd() -> dict[str, float | None]:
    from patchecg import emd_decompose
    from patchecg_sim import Patient

    ecg = Patient(seconds=60, fs=_FS, wander_mv=0.1, muscle_mv=0.05).ecg
    ours, theirs = _least_cpu_seconds(lambda: emd_decompose(ecg)), None
    if importlib.util.find_spec("emd"):
        sift = importlib.import_module("emd").sift.sift
        with warnings.catch_warnings(action="ignore"):
            theirs = round(_least_cpu_seconds(lambda: sift(ecg)), 4)
    return {"cpu_seconds": round(ours, 4), "emd_package_cpu_seconds": theirs}


def _time_firmware() -> int:
    from patchecg_sim import Patient, run_device

    patient = Patient(seconds=120, fs=_FS, wander_mv=0.3, hum_mv=0.1, muscle_mv=0.02)
    return round(patient.seconds / _least_cpu_seconds(lambda: run_device(patient.ecg, _FS)))


def _describe(result: dict[str, Any]) -> str:
    lines = []
    for each in (result["clean_tenth"], result["clean"]):
        usage = f" ({each['cpu_seconds']:.1f} s of CPU), peak {each['peak_mib']} MiB" if each["peak_mib"] else ""
        lines.append(
            f"clean, {each['hours']:g} h: {each['seconds']:.1f} s{usage}; "
            f"{each['beats']} beats found, of {each['true_beats']}"
        )
    lines.append(f"Ten times the length took {result['ten_times_ratio']:.1f} times as long.")
    ours, theirs = result["emd"]["cpu_seconds"], result["emd"]["emd_package_cpu_seconds"]
    peer = f"{theirs / ours:.1f} times as fast as the emd package" if theirs else "pip install emd to compare"
    lines.append(f"EMD of 60 s: {1000 * ours:.0f} ms; {peer}")
    lines.append(f"Firmware under CPython: {result['firmware_times_real_time']} times real time")
    return "\n".join(lines)
