"""``patchecg review``: look through a recording in a browser, and correct it."""

import argparse
from contextlib import ExitStack

import patchecg
from patchecg_tools.cleaning import add_cleaning_options, cleaning_options
from patchecg_tools.console import progress
from patchecg_tools.inputs import TIME_HELP, add_input_options, moment, read_options
from patchecg_tools.pages import add_page_options, invite
from patchecg_tools.signals import stop_signals, wait_for


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"Each edit is saved at once in INPUT.corrections, which the other commands then use. {TIME_HELP}."
    parser.set_defaults(stop_s=None)
    parser.add_argument("input", metavar="INPUT", help="any recording that 'patchecg clean' reads or wrote")
    parser.add_argument("--from", dest="start_s", type=moment, default=0.0, metavar="TIME", help="where the page opens")
    add_page_options(parser)
    add_input_options(parser, stretch=False)
    add_cleaning_options(parser)


def run(args: argparse.Namespace) -> int:
    options = read_options(args) | cleaning_options(args)
    with ExitStack() as stack:
        with progress("Cleaning", "%") as update:
            page = patchecg.review(args.input, http_port=args.http_port, progress=update, **options)
            address = stack.enter_context(page)
        stopping = stack.enter_context(stop_signals())
        invite(address, "The review page", args)
        wait_for(stopping)
    return 0
