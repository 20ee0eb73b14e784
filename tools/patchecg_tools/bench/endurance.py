"""``patchecg bench endurance``: a day of untethered recording on a virtual Pico, and what a sample costs to store."""

import argparse
import gc
import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

from patchecg import InputError, read
from patchecg._link.link import Link
from patchecg._link.stored import list_stored
from patchecg_sim import Patient, VirtualBoard
from patchecg_tools.console import progress, show, show_json
from patchecg_tools.physionet import labelled_paths

_PATIENT = Patient(seconds=293, ectopic_share=0.02, wander_mv=0.15, hum_mv=0.05, muscle_mv=0.01)
_KIB_PER_HOUR = 2048
_SLOWEST_ERASE_MS = 400
_MOST_HOURS = 72
_HELD_S = 3  # the newest frames are still in the pipeline, and belong to the next recording
_WRONG_MV = 0.004  # rounding to steps of 5 µV stays under this


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--hours", type=float, default=24, help="how long to record (default: 24; 0 skips this)")
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="also store each MIT-BIH record in this folder")
    parser.add_argument("--store", choices=("raw", "clean"), default="raw", help="which stream of them (default: raw)")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")


def run(args: argparse.Namespace) -> int:
    if args.hours and not 0.01 <= args.hours <= _MOST_HOURS:
        raise InputError(f"--hours must be 0, or from 0.01 to {_MOST_HOURS}, not {args.hours:g}.")
    paths = labelled_paths(args.data) if args.data else []
    figures = _wear(args.hours) if args.hours else {}
    if paths:
        figures |= _bits(paths, args.store)
    if args.json:
        show_json(figures)
    else:
        show("\n".join(f"{name.replace('_', ' '):<28}{value}" for name, value in figures.items()))
    return 1 if figures.get("lost_samples") or figures.get("wrong_samples") else 0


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
            with VirtualBoard(recording, settings={"store": store}) as board:
                board.advance()
                with Link.open(board.serve(None)) as link:
                    samples = recording.seconds * link.status()["settings"]["fs"]
                    bits[path.name] = 8 * list_stored(link)[0].size / samples
            update(len(bits), len(paths))
    return {
        "records": len(bits),
        "bits_per_sample": round(float(np.mean(list(bits.values()))), 2),
        "most_bits_per_sample": round(max(bits.values()), 2),
        "record_with_most": max(bits, key=bits.__getitem__),
    }
