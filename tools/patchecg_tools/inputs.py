"""The options that commands share for their input and output files."""

import argparse
import glob
import math
import re
from contextlib import suppress
from datetime import datetime, time
from typing import Any

FORMATS_HELP = ".edf (EDF+), .bdf, .hea (WFDB) or .csv"
TIME_HELP = "TIME is seconds or [H:]MM:SS from the start, a time of day such as @17:30, or 2026-03-01T17:30"


def add_input_options(parser: argparse.ArgumentParser, *, stretch: bool = True) -> None:
    """Add --fs, --channel, --unit, --from and --to; ``read_options`` makes arguments of ``patchecg.read`` of them."""
    group = parser.add_argument_group("what an input file does not say")
    group.add_argument("--fs", type=_rate, metavar="HZ", help="its sampling rate")
    group.add_argument("--channel", metavar="NAME", help="its ECG channel (default: found by name, or else by signal)")
    group.add_argument("--unit", help="the unit of its ECG: V, mV, uV, nV or counts")
    if not stretch:
        return
    group = parser.add_argument_group("a stretch of the input", TIME_HELP)
    group.add_argument("--from", dest="start_s", type=moment, default=0.0, metavar="TIME", help="where it starts")
    group.add_argument("--to", dest="stop_s", type=moment, metavar="TIME", help="where it ends")


def read_options(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in ("fs", "channel", "unit", "start_s", "stop_s")}


def expanded(names: list[str]) -> list[str]:
    """Expand * and ? in the names of files, as cmd.exe does not. A name that matches nothing stays, to be refused."""
    return [file for name in names for file in sorted(glob.glob(name.replace("[", "[[]"))) or [name]]


def add_output_options(parser: argparse.ArgumentParser) -> None:
    """Add --force."""
    parser.add_argument("--force", action="store_true", help="replace an output that exists (never an input)")


def add_beats_option(parser: argparse.ArgumentParser) -> None:
    """Add --beats, whose value goes to ``patchecg.write_beats``."""
    parser.add_argument("--beats", metavar="FILE.csv", help="also write a table of the beats and RR intervals")


def _rate(text: str) -> float:
    try:
        rate = float(text)
    except ValueError:
        rate = math.nan
    if not 0 < rate < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a rate in Hz, such as 250 or 512.5")
    return rate


def moment(text: str) -> float | datetime | time:
    with suppress(ValueError):
        if re.match(r"@?\d{4}-", text):
            return datetime.fromisoformat(text.removeprefix("@"))
        if re.fullmatch(r"@\d\d?:[\d:.]+", text):
            return time.fromisoformat(re.sub(r"^(\d):", r"0\1:", text[1:]))
    if not re.fullmatch(r"\d{1,9}(:[0-5]\d){0,2}(\.\d*)?", text, re.ASCII):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a time from the start, such as 90, 1:30 or 26:00:00, nor one by the clock, such as @17:30"
        )
    return float(sum(float(part) * 60**place for place, part in enumerate(reversed(text.split(":")))))
