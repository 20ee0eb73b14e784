"""``patchecg clean``: the host's chain, from files to files."""

import argparse
import os
import shutil
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from patchecg import InputError, OutputError
from patchecg_tools.cleaning import add_cleaning_options, cleaning_options
from patchecg_tools.console import describe, progress, say, show, show_json, warn
from patchecg_tools.inputs import FORMATS_HELP, add_beats_option, add_input_options, add_output_options, read_options

if TYPE_CHECKING:
    from patchecg._chain.batch import Job


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="a board's .pecg file, EDF, BDF, WFDB, .npy or text")
    parser.add_argument(
        "-o", "--output", required=True, metavar="OUT", help=f"a file ending in {FORMATS_HELP}, or a folder"
    )
    parser.add_argument("--format", choices=("edf", "bdf", "hea", "csv"), help="for a folder's files (default: edf)")
    add_beats_option(parser)
    add_output_options(parser)
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="clean N inputs at a time (default: 1)")
    parser.add_argument("--json", action="store_true", help="print one JSON object for each input")
    add_input_options(parser)
    add_cleaning_options(parser)


def run(args: argparse.Namespace) -> int:
    from patchecg._chain.batch import run_jobs

    if args.jobs < 1:
        raise InputError(f"--jobs must be 1 or more, not {args.jobs}.")
    jobs, failed = _plan(args), 0
    with _workers(min(args.jobs, len(jobs))) as executor, progress("Cleaning", "file") as update:
        for result in run_jobs(jobs, executor, update):
            failed += "error" in result
            _report(result, args.json, alone=len(jobs) == 1)
    if failed and len(jobs) > 1:
        say(f"patchecg: {failed} of {len(jobs)} inputs could not be cleaned.")
    return int(failed > 0)


def _plan(args: argparse.Namespace) -> list["Job"]:
    from patchecg._chain.batch import Job
    from patchecg._chain.outputs import plan_outputs
    from patchecg._files.output import RECORDING_SUFFIXES, check_output
    from patchecg._files.paths import local_path

    options = cleaning_options(args)
    sources, output = [local_path(path) for path in args.inputs], local_path(args.output)
    table = None
    if args.beats:
        if len(sources) > 1:
            raise OutputError("--beats names one file, so it takes one input. Clean the inputs one at a time.")
        table = check_output(args.beats, force=args.force, inputs=sources, suffixes=(".csv",))
    named_file = output.suffix.lower() in RECORDING_SUFFIXES if len(sources) > 1 else bool(output.suffix)
    if os.path.isdir(output) or args.output.endswith(("/", os.sep)) or not named_file:
        targets = plan_outputs(sources, output, f".{args.format or 'edf'}")
    elif len(sources) > 1:
        raise OutputError(f"{len(sources)} inputs cannot all be written to {output}. Give -o the name of a folder.")
    elif args.format and output.suffix.lower() != f".{args.format}":
        raise OutputError(f"{output} does not end in .{args.format}. Leave --format out: the extension sets it.")
    else:
        targets = [output]
    if table and Path(os.path.realpath(table)) == Path(os.path.realpath(targets[0])):
        raise OutputError(f"--beats and -o both name {table}. Give the table another name.")
    pairs = zip(sources, targets, strict=True)
    return [Job(source, target, options, read_options(args), args.force, table) for source, target in pairs]


@contextmanager
def _workers(count: int) -> Iterator[Executor | None]:
    """Yield a pool of processes, or None for one job. After Ctrl-C, the jobs that wait are not started."""
    if count == 1:
        yield None
        return
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    quiet_interrupt = signal.SIGINT, signal.SIG_DFL  # on Ctrl-C a worker just ends, and this process says why
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), signal.signal, quiet_interrupt)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _report(result: dict[str, Any], as_json: bool, alone: bool) -> None:
    if sys.stderr.isatty():  # wipe the progress bar, which comes back on the next line
        print("\r" + " " * (shutil.get_terminal_size().columns - 1), end="\r", file=sys.stderr, flush=True)
    for doubt in result["warnings"]:
        warn(doubt)
    if "error" in result:
        say(f"patchecg: {result['error']}")
    if as_json:
        show_json(result)
    elif "error" not in result:
        counts = "; the gain is unknown, so the unit is counts" if result["unit"] == "counts" else ""
        show(f"{result['output']}: {describe(result)}{counts}")
        for sentence in result["steps"] if alone else ():
            show(f"  {sentence}")
