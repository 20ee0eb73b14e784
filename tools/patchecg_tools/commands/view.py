"""``patchecg view``: watch a board's live trace in a browser."""

import argparse

import patchecg
from patchecg_tools.console import say
from patchecg_tools.pages import add_page_options, invite
from patchecg_tools.ports import add_port_option, port_options
from patchecg_tools.signals import stop_signals, wait_for


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        default=".",
        metavar="DIR",
        help="the folder for the record button's files (default: this one)",
    )
    add_page_options(parser)
    add_port_option(parser)


def run(args: argparse.Namespace) -> int:
    page = patchecg.view(folder=args.output, http_port=args.http_port, on_message=say, **port_options(args))
    with stop_signals() as stopping, page as address:
        invite(address, "The live view", args)
        wait_for(stopping)
    return 0
