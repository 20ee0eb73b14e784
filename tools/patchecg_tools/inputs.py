"""The options that commands share for their input and output files."""

import argparse
import math
from typing import Any

FORMATS_HELP = ".edf (EDF+), .bdf, .hea (WFDB) or .csv"


def add_input_options(parser: argparse.ArgumentParser) -> None:
    """Add --fs, --channel and --unit; ``read_options`` turns them into arguments of ``patchecg.read``."""
    group = parser.add_argument_group("what an input file does not say")
    group.add_argument("--fs", type=_rate, metavar="HZ", help="its sampling rate")
    group.add_argument("--channel", metavar="NAME", help="its ECG channel (default: found by name, or else by signal)")
    group.add_argument("--unit", help="the unit of its ECG: V, mV, uV, nV or counts")


def read_options(args: argparse.Namespace) -> dict[str, Any]:
    return {"fs": args.fs, "channel": args.channel, "unit": args.unit}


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
