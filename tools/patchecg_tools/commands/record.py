"""``patchecg record``: stream a board's cleaned ECG, raw ECG and beats to a file."""

import argparse
import math
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from patchecg import BoardError, OutputError
from patchecg_tools.console import describe, progress, say, show, show_json, warn
from patchecg_tools.inputs import FORMATS_HELP, add_beats_option, add_output_options
from patchecg_tools.ports import add_port_option, connect, played_files
from patchecg_tools.signals import stop_signals

if TYPE_CHECKING:
    from patchecg import Recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help=FORMATS_HELP)
    parser.add_argument("--seconds", type=_seconds, metavar="N", help="stop after so long (default: at Ctrl-C)")
    add_port_option(parser)
    add_beats_option(parser)
    add_output_options(parser)
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")


def run(args: argparse.Namespace) -> int:
    from patchecg._files.write import write, write_beats
    from patchecg._link.capture import cut

    output = _check_outputs(args)
    # The blocks go to disk as they come, so that even a crash of this computer leaves a file that can be read.
    spool = output.with_name(f"{output.stem}.{datetime.now():%H%M%S%f}.pecg")
    recording, trouble = _capture(args, spool)
    recording = cut(recording, args.seconds)
    try:
        write(recording, output, force=args.force)
    except OutputError as error:
        raise OutputError(f"{error} The recording is kept in {spool}, which 'patchecg clean' reads.") from None
    spool.unlink()
    if args.beats:
        write_beats(recording, args.beats, force=args.force)
    if trouble:
        warn(f"{trouble} All that came before is in {output}.")
    summary = recording.summary()
    if args.json:
        show_json({"output": str(output), **summary})
    else:
        show(f"{output}: {describe(summary)}")
    return 1 if trouble and args.seconds else 0


def _seconds(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds above 0")


def _check_outputs(args: argparse.Namespace) -> Path:
    from patchecg._files.output import check_output

    inputs = list(filter(None, played_files(args)))
    output = check_output(args.output, force=args.force, inputs=inputs)
    if args.beats:
        beats = check_output(args.beats, force=args.force, inputs=inputs, suffixes=(".csv",))
        if beats.resolve() == output.resolve():
            raise OutputError("--beats and -o name the same file. Give each its own.")
    return output


def _capture(args: argparse.Namespace, spool: Path) -> tuple["Recording", BoardError | OSError | None]:
    """Return all that came, and the trouble that ended it, if any did."""
    from patchecg._link.capture import Capture, gather
    from patchecg._link.stream import Stream

    trouble = None
    with connect(args) as link, stop_signals() as stopping, progress("recording") as update:
        status = link.status()
        stream = Stream(link)
        if status["fault"]:
            warn(f"The board says: {status['fault']}")
        if status["lead_off"]:
            warn("An electrode is loose. The recording is marked until it is back on.")
        capture = Capture(stream, spool)
        if not args.seconds and not played_files(args):
            say("Recording. Press Ctrl-C to stop.")

        def go_on(seconds: float) -> bool:
            update(seconds, args.seconds)
            return not stopping.is_set()

        try:
            gather(stream, capture, args.seconds, go_on)
        except (BoardError, OSError) as error:
            trouble = error
    try:
        return capture.close(), trouble
    except BoardError as error:
        spool.unlink()
        raise trouble or error from None
