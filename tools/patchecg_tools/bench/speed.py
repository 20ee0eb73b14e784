"""``patchecg bench speed``: long and short files through ``patchecg clean``, and its parts beside their peers."""

import argparse
import functools
import importlib.util
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from subprocess import DEVNULL, PIPE
from typing import TYPE_CHECKING, Any

import patchecg
from patchecg import InputError, PatchecgError
from patchecg_tools.console import say, show, show_json
from patchecg_tools.workers import job_count

if TYPE_CHECKING:
    from patchecg_sim import Patient

PARTS = ("long", "cores", "short", "chain", "emd", "firmware")
_FS = 250
_PATIENT_S = 1800
_MOST_HOURS = 14 * 24
_RECORDS = 4  # of which the real signal is made
_NOISES_MV = {"bw": 0.3, "ma": 0.04}  # RMS, of the noise stress test's wander and muscle noise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "For the peers: pip install neurokit2 sleepecg emd"
    parser.add_argument(
        "folder", nargs="?", type=Path, metavar="FOLDER", help="holds mitdb/ and nstdb/, to time real records too"
    )
    parser.add_argument("--hours", type=float, default=24, help="the length of the long recording (default: 24)")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS, metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    if not 0.01 <= args.hours <= _MOST_HOURS:
        raise InputError(f"--hours must be from 0.01 to {_MOST_HOURS}, not {args.hours:g}.")
    if args.folder and not any(args.folder.glob("mitdb/*.hea")):
        raise InputError(f"{args.folder} holds no mitdb/*.hea. Get them with 'patchecg bench download'.")
    # The commands come first: a child starts with its parent's peak memory as its own, so this one must be small.
    with tempfile.TemporaryDirectory(prefix="patchecg-") as folder:
        result = dict(_time_commands(Path(folder), args.hours, args.parts))
    if "chain" in args.parts:
        signals = _signals(args.folder, min(3600 * args.hours, 3600))
        result["chain"] = {name: _time_chain(ecg, fs) for name, ecg, fs in signals}
    if "emd" in args.parts:
        result["emd"] = _time_emd()
    if "firmware" in args.parts:
        result["firmware_times_real_time"] = _time_firmware()
    if args.json:
        show_json(result)
    else:
        show("\n".join(_describe(result)))
    return 0


def _time_commands(folder: Path, hours: float, parts: list[str]) -> Iterator[tuple[str, Any]]:
    """Run the real command, start-up, reading and writing included."""
    if "long" in parts:
        tenth = _time_clean(*make_input(folder, hours / 10))
        yield "clean_tenth", tenth
    if "long" in parts or "cores" in parts:
        made = make_input(folder, hours)
    if "long" in parts:
        whole = _time_clean(*made)
        yield "clean", whole
        yield "ten_times_ratio", round(whole["seconds"] / tenth["seconds"], 2)
    if "cores" in parts:
        yield "clean_all_cores", _time_clean(*made, jobs=job_count("all"))
    if "short" in parts:
        made = make_input(folder, 2 / 60)
        yield "two_minutes", min((_time_clean(*made) for _ in range(3)), key=lambda each: each["seconds"])
        (folder / "empty.csv").write_text("no samples\n")
        yield (
            "refusal",
            min((run_measured(folder / "empty.csv", 1)[1] for _ in range(3)), key=lambda each: each["seconds"]),
        )


def _worn_patient(seconds: float, seed: int) -> "Patient":
    """It is noisy throughout, so that every step has work to do."""
    from patchecg_sim import Patient

    noise: dict[str, Any] = {"wander_mv": 0.3, "hum_mv": 0.1, "muscle_mv": 0.04}
    return Patient(seconds=seconds, fs=_FS, heart_rate_bpm=60 + 15 * (seed % 4), ectopic_share=0.02, seed=seed, **noise)


def make_input(folder: Path, hours: float) -> tuple[Path, float, int]:
    path = folder / "in.edf"
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return path, hours, pool.submit(_write_patient, path, round(3600 * hours)).result()


def _write_patient(path: Path, seconds: int) -> int:
    """Write four patients over and over, by way of a WFDB record that grows on disk, and return their beats."""
    patient_of, beats = functools.cache(_worn_patient), 0
    with path.with_suffix(".dat").open("wb") as file:
        for turn, start_s in enumerate(range(0, seconds, _PATIENT_S)):
            patient = patient_of(min(_PATIENT_S, seconds - start_s), turn % 4)
            file.write((1000 * patient.ecg).round().astype("<i2").tobytes())
            beats += len(patient.beats)
    path.with_suffix(".hea").write_text(f"{path.stem} 1 {_FS}\n{path.stem}.dat 16 1000/mV 16 0 0 0 0 ECG\n")
    patchecg.write(patchecg.read(path.with_suffix(".hea"), lazy=True), path, force=True)
    path.with_suffix(".dat").unlink()
    return beats


def _time_clean(source: Path, hours: float, true_beats: int, jobs: int = 1) -> dict[str, Any]:
    say(f"Cleaning {hours:.3g} h at {_FS} Hz, from EDF to EDF, with --jobs {jobs} ...")
    result, usage = run_measured(source, jobs)
    if "error" in result:
        raise PatchecgError(f"Cleaning {hours:g} h failed: {result['error']} Try fewer --hours.")
    return {"hours": round(hours, 4), "jobs": jobs, **usage, "beats": result["beats"], "true_beats": true_beats}


def run_measured(source: Path, jobs: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return what ``patchecg clean`` prints, and what it takes."""
    words = ["clean", str(source), "-o", str(source.with_name("out.edf")), "--force", "--json", "--jobs", str(jobs)]
    started = time.perf_counter()
    with subprocess.Popen([sys.executable, "-m", "patchecg_tools", *words], stdout=PIPE, stderr=DEVNULL) as child:
        printed = child.stdout.read() if child.stdout else b""
        usage = _wait(child)
    result = json.loads(printed) if printed else {"error": f"The command ended with status {child.returncode}."}
    return result, {"seconds": round(time.perf_counter() - started, 2), **usage}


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


def _signals(folder: Path | None, seconds: float) -> Iterator[tuple[str, Any, float]]:
    """Yield a name, an ECG and its rate: the synthetic patient, real records, and those with real noise added."""
    import numpy as np

    yield "synthetic", _worn_patient(seconds, 0).ecg, _FS
    if folder is None:
        return
    paths = sorted(folder.glob("mitdb/*.hea"))
    paths = paths[:: max(len(paths) // _RECORDS, 1)][:_RECORDS]
    records = [patchecg.read(path, stop_s=seconds / len(paths)) for path in paths]
    ecg, fs = np.concatenate([record.ecg for record in records]), records[0].fs
    yield "real", ecg, fs
    if all((folder / "nstdb" / f"{name}.hea").is_file() for name in _NOISES_MV):
        for name, size_mv in _NOISES_MV.items():
            noise = np.asarray(patchecg.read(folder / "nstdb" / name, channel="noise1").ecg)
            ecg = ecg + np.resize((noise - noise.mean()) / noise.std() * size_mv, len(ecg))
        yield "real, with noise", ecg, fs


def _time_chain(ecg: Any, fs: float) -> dict[str, float]:
    """Return the processor time of the chain, of the detector alone, and of each peer that is installed."""
    recording = patchecg.Recording((patchecg.Channel("ECG", ecg, fs),))
    actions: dict[str, Callable[[], object]] = {
        "clean": lambda: patchecg.clean(recording),
        "detect_beats": lambda: patchecg.detect_beats(ecg, fs),
    }
    with warnings.catch_warnings(action="ignore"):
        if importlib.util.find_spec("neurokit2"):
            kit = importlib.import_module("neurokit2")
            actions["neurokit2"] = lambda: kit.ecg_peaks(kit.ecg_clean(ecg, round(fs)), round(fs))
        if importlib.util.find_spec("sleepecg"):
            actions["sleepecg"] = functools.partial(importlib.import_module("sleepecg").detect_heartbeats, ecg, fs)
        times = {f"{name}_cpu_seconds": round(_least_cpu_seconds(action), 4) for name, action in actions.items()}
    return {"seconds": round(recording.seconds), "fs": fs, **times}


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


def _describe(result: dict[str, Any]) -> Iterator[str]:
    for each in filter(None, map(result.get, ("clean_tenth", "clean", "clean_all_cores", "two_minutes"))):
        length = f"{each['hours']:g} h" if each["hours"] >= 0.1 else f"{60 * each['hours']:.2g} min"
        beats = f"{each['beats']} beats found, of {each['true_beats']}"
        yield f"clean --jobs {each['jobs']}, {length}: {_cost(each)}; {beats}"
    if "refusal" in result:
        yield f"A refusal: {_cost(result['refusal'])}"
    if "ten_times_ratio" in result:
        yield f"Ten times the length took {result['ten_times_ratio']:.1f} times as long."
    for name, times in result.get("chain", {}).items():
        yield f"{times['seconds']} s at {times['fs']:g} Hz, {name}:"
        for ours, peers in (("clean", ["neurokit2"]), ("detect_beats", ["neurokit2", "sleepecg"])):
            seconds = times[f"{ours}_cpu_seconds"]
            theirs = {peer: times.get(f"{peer}_cpu_seconds") for peer in peers}
            ratios = "".join(f"; {seconds / each:.1f} times {peer}'s" for peer, each in theirs.items() if each)
            yield f"  {ours}: {seconds:.2f} s of CPU{ratios}"
    if "emd" in result:
        seconds, package = result["emd"]["cpu_seconds"], result["emd"]["emd_package_cpu_seconds"]
        peer = f"{package / seconds:.1f} times as fast as the emd package" if package else "pip install emd to compare"
        yield f"EMD of 60 s: {1000 * seconds:.0f} ms; {peer}"
    if "firmware_times_real_time" in result:
        yield f"Firmware under CPython: {result['firmware_times_real_time']} times real time"


def _cost(usage: dict[str, Any]) -> str:
    """With several jobs, the peak is that of the largest process."""
    more = f" ({usage['cpu_seconds']:.2f} s of CPU), peak {usage['peak_mib']} MiB" if usage["peak_mib"] else ""
    return f"{usage['seconds']:.2f} s{more}"
