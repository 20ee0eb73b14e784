"""``patchecg view``: watch a board's live trace in a browser."""

import argparse
import os
import sys
import threading
import webbrowser
from functools import partial

from patchecg import OutputError
from patchecg_tools.console import say, show
from patchecg_tools.ports import add_port_option, connect
from patchecg_tools.signals import stop_signals


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        default=".",
        metavar="DIR",
        help="the folder for the record button's files (default: this one)",
    )
    parser.add_argument("--http-port", type=int, default=0, metavar="N", help="the page's port (default: a free one)")
    parser.add_argument("--no-browser", action="store_true", help="only print the page's address")
    add_port_option(parser)


def run(args: argparse.Namespace) -> int:
    from patchecg._files.paths import local_path
    from patchecg._view.monitor import Monitor
    from patchecg._view.recorder import Recorder
    from patchecg._view.server import serve

    folder = local_path(args.output).absolute()
    if not folder.is_dir():
        raise OutputError(f"{folder} is not a folder. Create it, or give -o another.")
    monitor = Monitor(partial(connect, args, realtime=True), Recorder(folder, say))
    with serve(monitor, args.http_port) as address, stop_signals() as stopping:
        monitor.watch(stopping, on_first_contact=partial(_invite, address, not args.no_browser))
    return 0


def _invite(address: str, in_browser: bool) -> None:
    show(address)
    say("The live view is at this address, on this computer only. Press Ctrl-C to stop.")
    # Without a desktop, the browser that Python finds is one that takes over the terminal.
    desktop = sys.platform in ("darwin", "win32") or {"BROWSER", "DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    if in_browser and desktop:
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
