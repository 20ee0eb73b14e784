"""What the commands that serve a page share."""

import argparse
import os
import sys
import threading
import webbrowser

from patchecg_tools.console import say, show


def add_page_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--http-port", type=int, default=0, metavar="N", help="the page's port (default: a free one)")
    parser.add_argument("--no-browser", action="store_true", help="only print the page's address")


def invite(address: str, title: str, args: argparse.Namespace) -> None:
    show(address)
    say(f"{title} is at this address, on this computer only. Press Ctrl-C to stop.")
    # Without a desktop, the browser that Python finds is one that takes over the terminal.
    desktop = sys.platform in ("darwin", "win32") or {"BROWSER", "DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    if desktop and not args.no_browser:
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
