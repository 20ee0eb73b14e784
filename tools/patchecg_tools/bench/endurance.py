"""``patchecg bench endurance``: days of untethered recording on a Pico's flash, and what a sample costs to store."""

import argparse
import gc
import math
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from patchecg import InputError, Recording, read
from patchecg_device.flags import BEAT, NOISY
from patchecg_sim import Patient, VirtualBoard
from patchecg_tools.bench.internals import Link, Signal, at_electrodes, list_stored, read_blocks, unix
from patchecg_tools.bench.replay import FS, PICO_KIB, counts_of, replay
from patchecg_tools.console import progress, show, show_json
from patchecg_tools.physionet import labelled_paths

_PATIENT = Patient(seconds=293, ectopic_share=0.02, wander_mv=0.15, hum_mv=0.05, muscle_mv=0.01)
_KIB_PER_HOUR = 2048
_SLOWEST_ERASE_MS = 400
_MOST_HOURS = 72
_HELD_S = 3  # the newest frames are still in the pipeline, and belong to the next recording
_PRESS_EVERY_S = 7000
_UNUSED_KIB = 56  # the recorder's spare room, and littlefs's folders
_WRONG_MV = 0.004  # rounding to steps of 5 µV stays under this


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--hours", type=float, default=24, help="how long to record (default: 24; 0 skips this)")
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="also store each MIT-BIH record in this folder")
    parser.add_argument(
        "--store",
        choices=("raw", "clean", "both", "events"),
        default="raw",
        help="what to store of them (default: raw); with events, they are played in turn for --hours",
    )
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")


def run(args: argparse.Namespace) -> int:
    if args.hours and not 0.01 <= args.hours <= _MOST_HOURS:
        raise InputError(f"--hours must be 0, or from 0.01 to {_MOST_HOURS}, not {args.hours:g}.")
    paths = labelled_paths(args.data) if args.data else []
    if args.store == "events":
        if not (paths and args.hours):
            raise InputError("--store events needs --data, and some --hours.")
        figures = wear_for_events(_in_turn(paths, args.data), args.hours)
    else:
        figures = (_wear(args.hours) if args.hours else {}) | (_bits(paths, args.store) if paths else {})
    if args.json:
        show_json(figures)
    else:
        show("\n".join(f"{name.replace('_', ' '):<34}{value}" for name, value in figures.items()))
    return 1 if any(value for name, value in figures.items() if name.startswith(("lost_", "wrong_"))) else 0


def _wear(hours: float) -> dict[str, Any]:
    """Record raw and cleaned samples to littlefs on the slowest flash, pull them, and compare each raw one."""
    flash_kib = math.ceil(hours * _KIB_PER_HOUR) + 256
    checks = max(math.ceil(hours), 2)
    objects = np.zeros(checks, int)
    with (
        VirtualBoard(_PATIENT, repeat=True, flash_kib=flash_kib, erase_ms=_SLOWEST_ERASE_MS) as board,
        progress("recording", "h") as update,
    ):
        for check in range(checks):
            board.advance(hours * 3600 / checks)
            gc.collect()
            objects[check] = sys.getallocatedblocks()
            update(hours * (check + 1) / checks, hours)
        due = round((board.seconds - _HELD_S) * _PATIENT.fs)
        recordings = board.pull()
    raw = np.concatenate([recording.channel("ECG raw").samples for recording in recordings])
    return {
        "hours": round(len(raw) / _PATIENT.fs / 3600, 3),
        "recordings": len(recordings),
        "samples": len(raw),
        "lost_samples": int(np.isnan(raw).sum()) + max(due - len(raw), 0),
        "wrong_samples": int((np.abs(raw - np.resize(_PATIENT.ecg, len(raw))) > _WRONG_MV).sum()),
        "beats": sum(len(recording.beats) for recording in recordings),
        # Of the firmware and the simulator together, under CPython. `bench cycles` measures the real heap.
        "python_objects": int(objects[0]),
        "python_objects_gained": int(objects[-1] - objects[0]),
    }


def _bits(paths: list[Path], store: str) -> dict[str, Any]:
    """Divide the size of each record's file on the board, headers and framing included, by its samples."""
    bits = {}
    with progress("storing", " records") as update:
        for path in paths:
            recording = read(path)
            bits[path.name] = 8 * _stored_bytes(recording, store) / (recording.seconds * FS)
            update(len(bits), len(paths))
    minutes = 8 * 1024 * (PICO_KIB - _UNUSED_KIB) / (60 * FS) / np.array(list(bits.values()))
    return {
        "records": len(bits),
        "bits_per_sample": round(float(np.mean(list(bits.values()))), 2),
        "most_bits_per_sample": round(max(bits.values()), 2),
        "record_with_most": max(bits, key=bits.__getitem__),
        "median_minutes_on_a_pico": round(float(np.median(minutes))),
        "records_with_90_minutes": int((minutes >= 90).sum()),
        "least_minutes_on_a_pico": round(float(minutes.min())),
    }


def _stored_bytes(recording: Recording, store: str) -> int:
    if not unix.unavailable():  # which is fifty times as fast
        return len(replay(_ecg(recording), recording.seconds, store).files[0])
    with VirtualBoard(recording, settings={"store": store}) as board:
        board.advance()
        with Link.open(board.serve(None)) as link:
            return list_stored(link)[0].size


def _ecg(recording: Recording) -> Signal:
    return at_electrodes(recording, FS, 1).mv[0]


def _in_turn(paths: list[Path], folder: Path) -> Signal:
    """Join the records. If the noise of electrode motion is there, it is added in full to the second hour."""
    ecg = np.concatenate([_ecg(read(path)) for path in paths])
    for path in folder.glob("nstdb/em.hea"):
        hour = ecg[3600 * FS : 7200 * FS]
        hour += np.resize(_ecg(read(path)), len(hour))
    return ecg


def wear_for_events(ecg: Signal, hours: float, flash_kib: int = PICO_KIB) -> dict[str, Any]:
    """Record in events mode, and compare what the host reads with what the firmware's pipeline saw."""
    presses_s = np.arange(100, 3600 * hours - 20, _PRESS_EVERY_S).tolist()
    done = replay(ecg, 3600 * hours, "events", presses_s, flash_kib)
    beats, noisy, causes, frames, wrong, stored = [], [], Counter[str](), 0, 0, 0
    for recording in map(read_blocks, done.files):
        there = np.flatnonzero(~np.isnan(recording.ecg))
        wrong += int((counts_of(recording.ecg[there]) != counts_of(ecg[(frames + there) % len(ecg)])).sum())
        beats.append(frames + recording.beats)
        noisy += [span.stop_s - span.start_s for span in recording.spans if span.kind == "noisy"]
        causes.update(event.text for event in recording.events)
        frames, stored = frames + len(recording.ecg), stored + len(there)
    at, flags = done.changes.T
    true_beats, noisy_frames = at[flags & BEAT > 0], np.diff(at, append=frames)[flags & NOISY > 0].sum()
    seen = np.concatenate(beats)
    return {
        "hours": round(frames / FS / 3600, 3),
        "recordings": len(done.files),
        "beats": len(seen),
        "lost_beats": len(np.setdiff1d(true_beats, seen)),
        "wrong_beats": len(np.setdiff1d(seen, true_beats)),
        "noisy_seconds": round(sum(noisy)),
        "wrong_noisy_seconds": round(abs(sum(noisy) - noisy_frames / FS)),
        "strip_minutes": round(stored / FS / 60, 1),
        "wrong_samples": wrong,
        "lost_presses": len(presses_s) - causes["Button press"],
        **dict(sorted(causes.items())),
        "kib_used": sum(map(len, done.files)) // 1024,
        "kib_left": done.free_bytes // 1024,
        "most_erases_of_a_sector": done.most_erases,
    }
