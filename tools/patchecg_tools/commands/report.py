"""``patchecg report``: clean a recording, and write one page about it."""

import argparse

import patchecg
from patchecg_tools.cleaning import add_cleaning_options, cleaning_options
from patchecg_tools.console import describe, progress, show
from patchecg_tools.inputs import add_input_options, add_output_options, read_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help="any recording that 'patchecg clean' reads or wrote")
    parser.add_argument("-o", "--output", required=True, metavar="FILE.html", help="the page to write")
    parser.add_argument("--name", default="", help="the wearer's name, for the first page")
    parser.add_argument("--note", default="", help="a note for the first page")
    add_output_options(parser)
    add_input_options(parser)
    add_cleaning_options(parser)


def run(args: argparse.Namespace) -> int:
    options = read_options(args) | cleaning_options(args) | {"name": args.name, "note": args.note}
    with progress("Cleaning", "%") as update:
        cleaned = patchecg.report(args.input, args.output, force=args.force, progress=update, **options)
    show(f"{args.output}: {describe(cleaned.summary())}")
    if cleaned.corrections:
        show("  A person's corrections were used.")
    return 0
