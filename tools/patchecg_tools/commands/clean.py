"""``patchecg clean``: the host's chain, from files to files."""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import patchecg
from patchecg import InputError, OutputError, PatchecgError
from patchecg_tools.cleaning import add_cleaning_options, cleaning_options
from patchecg_tools.console import clock, describe, progress, say, show, show_json, warn
from patchecg_tools.inputs import FORMATS_HELP, add_beats_option, add_input_options, add_output_options, read_options
from patchecg_tools.workers import job_count, workers

_FORMATS = ("edf", "bdf", "hea", "csv")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help="a board's .pecg file, EDF, BDF, WFDB, ISHNE, XDF, text, JSON, .xlsx, .mat, .npy or WAV",
    )
    parser.add_argument(
        "-o", "--output", required=True, metavar="OUT", help=f"a file ending in {FORMATS_HELP}, or a folder"
    )
    parser.add_argument("--format", choices=_FORMATS, help="for a folder's files (default: edf)")
    add_beats_option(parser)
    add_output_options(parser)
    parser.add_argument(
        "--keep-header", action="store_true", help="copy the patient and recording fields, which may identify a person"
    )
    parser.add_argument(
        "--jobs",
        type=job_count,
        default=1,
        metavar="N",
        help="clean N inputs, or N pieces of one long input, at a time; 'all' uses every core (default: 1)",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object for each input")
    add_input_options(parser)
    add_cleaning_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.jobs < 1:
        raise InputError(f"--jobs must be 1 or more, not {args.jobs}.")
    options = {"suffix": _folder_suffix(args), "force": args.force, "keep_header": args.keep_header}
    options |= read_options(args) | cleaning_options(args)
    return _clean_one(args, options) if len(args.inputs) == 1 else _clean_many(args, options)


def _folder_suffix(args: argparse.Namespace) -> str | None:
    """Return the extension for the files in the folder that -o names, or None if it names a file."""
    output, several = Path(args.output), len(args.inputs) > 1
    if args.use_beats and several:
        raise InputError("--use-beats lists the beats of one input. Clean the inputs one at a time.")
    if args.beats and several:
        raise OutputError("--beats names one file, so it takes one input. Clean the inputs one at a time.")
    named_file = output.suffix.lower()[1:] in _FORMATS if several else bool(output.suffix)
    if os.path.isdir(os.path.expanduser(output)) or args.output.endswith(("/", os.sep)) or not named_file:
        return f".{args.format or 'edf'}"
    if several:
        raise OutputError(f"{len(args.inputs)} inputs cannot all be written to {output}. Give -o the name of a folder.")
    if args.format and output.suffix.lower() != f".{args.format}":
        raise OutputError(f"{output} does not end in .{args.format}. Leave --format out: the extension sets it.")
    return None


def _clean_one(args: argparse.Namespace, options: dict[str, Any]) -> int:
    try:
        with workers(args.jobs) as executor, progress("Cleaning", "%") as update:
            result = patchecg.clean_file(
                args.inputs[0], args.output, beats=args.beats, executor=executor, progress=update, **options
            )
    except PatchecgError as error:
        if args.json:
            show_json({"input": args.inputs[0], "error": str(error), "warnings": []})
        raise
    if args.json:
        show_json(result)
    else:
        show("\n  ".join([_headline(result), *_findings(result), *result["steps"], *_left_out(result)]))
    return 0


def _clean_many(args: argparse.Namespace, options: dict[str, Any]) -> int:
    names = iter(args.inputs)

    def report(result: dict[str, Any]) -> None:
        result = _as_typed(result, next(names), args.output)
        for message in result["warnings"]:
            warn(message)
        if "error" in result:
            say(f"patchecg: {result['error']}")
        if args.json:
            show_json(result)
        elif "error" not in result:
            used = ["A person's corrections were used."] if result["corrections"] else []
            show("\n  ".join([_headline(result), *_findings(result), *used, *_left_out(result)]))

    with workers(min(args.jobs, len(args.inputs))) as executor, progress("Cleaning", "%") as update:
        results = patchecg.clean_files(
            args.inputs, args.output, executor=executor, progress=update, on_result=report, **options
        )
    if failed := sum("error" in result for result in results):
        say(f"patchecg: {failed} of {len(results)} inputs could not be cleaned.")
    return int(failed > 0)


def _as_typed(result: dict[str, Any], source: str, folder: str) -> dict[str, Any]:
    """Name the files as the user did; ``clean_files`` gives their absolute paths."""
    typed = {**result, "input": str(Path(source))}
    typed["warnings"] = [message.replace(result["input"], typed["input"]) for message in result["warnings"]]
    if "error" in result:
        return typed | {"error": result["error"].replace(result["input"], typed["input"])}
    return typed | {"output": str(Path(folder, Path(result["output"]).name))}


def _headline(result: dict[str, Any]) -> str:
    counts = "; the gain is unknown, so the unit is counts" if result["unit"] == "counts" else ""
    return f"{result['output']}: {describe(result)}{counts}"


def _findings(result: dict[str, Any]) -> Iterator[str]:
    if result["longest_pause_s"] is not None:
        yield f"Longest pause: {result['longest_pause_s']:.2f} s, at {clock(result['longest_pause_at_s'])}."
    for key, title in (("no_beats", "No beats in a live signal"), ("smoothed", "Smoothed (waves partly estimated)")):
        count, seconds, longest = (result[key][name] for name in ("count", "seconds", "longest"))
        parts = ", ".join(f"{stop_s - start_s:.1f} s at {clock(start_s)}" for start_s, stop_s in longest)
        if count > len(longest):
            yield f"{title}: {seconds:.1f} s in {count} stretches; the longest are {parts}."
        elif count:
            yield f"{title}: {parts}."


def _left_out(result: dict[str, Any]) -> Iterator[str]:
    if fields := result["header_left_out"]:
        what = f"{' and '.join(fields)} details"
        yield f"The input's {what} were left out, as they may identify a person; --keep-header keeps them."
