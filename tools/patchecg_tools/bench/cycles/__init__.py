"""``patchecg bench cycles``: the firmware's time and memory on an emulated RP2040 with stock MicroPython."""

import argparse
import inspect
import json
from concurrent.futures import Executor, Future, ProcessPoolExecutor, as_completed
from types import SimpleNamespace
from typing import Any

import numpy as np

from patchecg import compile_firmware
from patchecg_device import settings
from patchecg_sim import Patient, VirtualBoard
from patchecg_tools.bench.cycles import scripts
from patchecg_tools.bench.internals import Firmware, Signal, analog_input, flash_erases, image, pack_firmware, rp2040
from patchecg_tools.console import progress, show, show_json

_FS = 250
_CYCLES_PER_US = 125
_UNTETHERED_HZ = 54e6
_TURN_MS = 248  # the main loop's
_WARM_UP_S = 6  # the mains is found, the delay line is full and the detector has met some beats
_SECONDS = 8  # four saves, which fill half a sector of the flash
_ERASE_S, _ERASES_COUNTED_S = 0.045, 100  # the first is typical of a Pico's flash chip
_COUNTER = 0x40070000  # no peripheral lives here
# The module, class and method that each stage is entered through.
_STAGES = {
    "ring": ("drivers.front_end", "FrontEnd", "read"),
    "mains": ("dsp.mains", "Mains", "run"),
    "rbf": ("dsp.rbf", "Canceller", "run"),
    "beats": ("dsp.beats", "Detector", "run"),
    "baseline": ("dsp.baseline", "Baseline", "run"),
    "muscle": ("dsp.muscle", "MuscleFilter", "run"),
    "encode": ("blocks.encoder", "Encoder", "add"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the figures as one JSON object")


def run(args: argparse.Namespace) -> int:
    image.fetch_image()
    signals = _signals()
    with ProcessPoolExecutor() as pool, progress("Emulating", "run") as update:
        runs = [pool.submit(_measure_floats, signals), *_start(pool, signals), *_start(pool, signals[:1])]
        for done, _ in enumerate(as_completed(runs), 1):
            update(done, len(runs))
    floats, *others = (run.result() for run in runs)
    paired, alone = _figures(*others[:3]), _figures(*others[3:])
    result = {
        "fs": _FS,
        **alone,
        **{f"{key}_with_reference": value for key, value in paired.items()},
        "heap_bytes": max(alone["sample_path_heap_bytes"], paired["sample_path_heap_bytes"]),
        "flash_erases_a_second": _erases_a_second(signals[0]),
        "float_stages": floats,
        "float_cycles_per_sample": floats["beats"] + floats["baseline"],
        "float_cycles_per_sample_with_reference": sum(floats.values()),
    }
    if args.json:
        show_json(result)
    else:
        show(_table(result))
    return 0


def _signals() -> Signal:
    """An ECG with hum, wander, muscle noise, ectopic beats and a motion artefact; and a reference that sees that."""
    seconds = _WARM_UP_S + _SECONDS + 2
    patient = Patient(
        seconds=seconds, fs=_FS, qrs_mv=0.7, ectopic_share=0.1, wander_mv=0.08, hum_mv=0.1, muscle_mv=0.03
    )
    motion_mv = Patient(seconds=seconds, fs=_FS, qrs_mv=0, wander_mv=0.2, muscle_mv=0.02, seed=1).ecg
    return np.stack([patient.ecg + 0.4 * np.tanh(motion_mv), motion_mv])


def _erases_a_second(ecg: Signal) -> float:
    """The processor stands still during an erase, which the cycles leave out. A virtual board counts them."""
    with VirtualBoard(ecg, _FS, repeat=True) as board:
        board.advance(_ERASES_COUNTED_S)
        return flash_erases(board) / _ERASES_COUNTED_S


def _emulate(script: str, signals: Signal, **job: object) -> Any:
    def wire(pico: Any) -> None:
        analog_input(pico, signals, _FS)
        if script == scripts.WHOLE_FIRMWARE:
            installed = pack_firmware(compile_firmware("armv6m"), "armv6m")
            pico.mcu.flash[image.FILESYSTEM] = image.pack_files(pico.files() | installed)
        pico.mcu.peripherals[_COUNTER >> 12] = SimpleNamespace(read_uint32=lambda _: pico.mcu.core.cycles % 2**32)

    job["settings"] = settings.validate({"fs": _FS, "roles": ["ecg", "reference"][: len(signals)]})
    turns = [1000 * seconds // _TURN_MS for seconds in (_WARM_UP_S, _SECONDS)]
    job.update(turn_ms=_TURN_MS, warm_up_s=_WARM_UP_S, seconds=_SECONDS)
    job.update(values=[settings.PATH, job["settings"], _COUNTER, *turns])
    return json.loads(rp2040.run(script, json.dumps(job).encode(), wire))


def _start(pool: Executor, signals: Signal) -> list[Future[Any]]:
    """The total comes from a run of its own, since timing the stages costs cycles too."""
    return [
        pool.submit(_emulate, scripts.SAMPLE_PATH, signals, stages={}),
        pool.submit(_emulate, scripts.SAMPLE_PATH, signals, stages=_with_arguments(_STAGES)),
        pool.submit(_emulate, scripts.WHOLE_FIRMWARE, signals),
    ]


def _with_arguments(stages: dict[str, tuple[str, str, str]]) -> dict[str, tuple[str, str, str, str]]:
    firmware, result = Firmware(), {}
    for name, (module, owner, method) in stages.items():
        function = getattr(getattr(firmware.load(f"patchecg_device.{module}"), owner), method)
        result[name] = (
            module,
            owner,
            method,
            ", ".join(f"a{n}" for n in range(len(inspect.signature(function).parameters))),
        )
    return result


def _figures(plain: dict[str, Any], timed: dict[str, Any], whole: list[int]) -> dict[str, Any]:
    total = round(plain["total_us"] * _CYCLES_PER_US / plain["frames"])
    stages = {name: round(timed["stages_us"][name] * _CYCLES_PER_US / timed["frames"]) for name in _STAGES}
    loop, heap_bytes, growth_bytes = whole
    return {
        "cycles_per_sample": total,
        "stages": stages | {"delay line and glue": total - sum(stages.values())},
        "loop_cycles_per_sample": loop,
        "whole_loop_cycles_per_sample": loop,  # its first name
        "sample_path_heap_bytes": plain["heap_bytes"],
        "firmware_heap_bytes": heap_bytes,
        "heap_growth_bytes": growth_bytes,
    }


def _measure_floats(signals: Signal) -> dict[str, int]:
    ecg, reference = signals[:, :400].round(4).tolist()
    us_per_sample = _emulate(scripts.PLAIN_FLOATS, signals, ecg=ecg, reference=reference)
    return {name: round(us * _CYCLES_PER_US) for name, us in us_per_sample.items()}


def _table(result: dict[str, Any]) -> str:
    def row(label: str, *cells: object) -> str:
        texts = [f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in cells]
        return (f"{label:<38}" + "".join(f"{text:>16}" for text in texts)).rstrip()

    def both(key: str) -> tuple[Any, Any]:
        return result[key], result[f"{key}_with_reference"]

    alone, paired = both("stages")
    shares = [f"{cycles * _FS / (_CYCLES_PER_US * 1e6):.1%}" for cycles in both("cycles_per_sample")]
    awake = [f"{cycles * _FS / _UNTETHERED_HZ:.1%}" for cycles in both("loop_cycles_per_sample")]
    lines = [
        f"Cycles a sample at {_FS} Hz, on an emulated RP2040 with stock MicroPython",
        row("", "one channel", "with reference", "papers, floats"),
        *(row(f"  {name}", alone[name] or "", paired[name], result["float_stages"].get(name, "")) for name in alone),
        row("ring buffer to encoded block", *both("cycles_per_sample")),
        row("  share of 125 MHz", *shares),
        row("the papers' methods alone, in floats", *both("float_cycles_per_sample")),
        row("whole main loop, with storage", *both("loop_cycles_per_sample")),
        row("  awake share at 54 MHz, untethered", *awake),
        row("flash erases a second, besides", result["flash_erases_a_second"]),
        row(
            f"  share of the time, at {1000 * _ERASE_S:.0f} ms each",
            f"{result['flash_erases_a_second'] * _ERASE_S:.1%}",
        ),
        "",
        "Bytes of heap, code included",
        row("ring buffer to encoded block", *both("sample_path_heap_bytes")),
        row("whole firmware", *both("firmware_heap_bytes")),
        row(f"  growth in {_SECONDS} s", *both("heap_growth_bytes")),
    ]
    return "\n".join(lines)
