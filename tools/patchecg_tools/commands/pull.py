"""``patchecg pull``: download a board's recordings, each as its original blocks and as EDF+."""

import argparse
from datetime import datetime
from typing import Any

import patchecg
from patchecg_tools.console import describe, progress, say, show, show_json
from patchecg_tools.inputs import add_output_options
from patchecg_tools.ports import add_port_option, port_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="the folder; run again to resume")
    parser.add_argument(
        "--erase", action="store_true", help="remove each recording from the board once its copy is verified on disk"
    )
    parser.add_argument(
        "--start",
        type=_start,
        action="append",
        default=[],
        metavar="[NAME=]TIME",
        help="when the recording with no start time began, as in 2025-03-01T08:30; with several, name each",
    )
    add_port_option(parser)
    add_output_options(parser)
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each recording")


def run(args: argparse.Namespace) -> int:
    starts = dict(args.start)
    if len(starts) < len(args.start) or ("" in starts and len(starts) > 1):
        raise patchecg.InputError("Give one --start for each recording, as --start NAME=TIME.")
    with patchecg.connect(**port_options(args)) as board, progress("pulling", "B") as update:
        pulled = board.pull(
            args.output,
            args.erase,
            start=starts.get("") or starts or None,
            force=args.force,
            progress=update,
            on_pulled=show_json if args.json else _show,
        )
    if not pulled:
        say("The board holds no recordings.")
    return 0


def _start(text: str) -> tuple[str, datetime]:
    name, _, time = text.rpartition("=")
    try:
        start = datetime.fromisoformat(time)
    except ValueError:
        start = None
    if start is None or len(time) <= len("2025-03-01"):
        raise argparse.ArgumentTypeError(f"{time!r} is not a date and a time, such as 2025-03-01T08:30")
    return name, start.astimezone().replace(tzinfo=None) if start.tzinfo else start


def _show(result: dict[str, Any]) -> None:
    remarks = {
        ", start unknown": not result["start"],
        " (pulled before)": not result["downloaded"],
        "; erased from the board": result["erased"],
    }
    line = f"{result['output']}: {describe(result)}{''.join(text for text, holds in remarks.items() if holds)}"
    show("\n  ".join([line, *result["notices"]]))
