"""The entry point: picks a command, and turns each failure into a sentence."""

import argparse
import importlib
import os
import sys
import warnings
from collections.abc import Sequence

from patchecg import PatchecgError, PatchecgWarning, __version__
from patchecg_tools.console import say, warn
from patchecg_tools.inputs import expanded
from patchecg_tools.signals import kill_as_interrupt

COMMANDS = {
    "demo": "run the whole path on a virtual board with a synthetic patient",
    "flash": "install the firmware and its settings on a board",
    "selftest": "check a board, its front end and its card",
    "info": "show a board's settings, lead state and stored recordings",
    "record": "stream a board's ECG and beats to a file",
    "pull": "download a board's stored recordings",
    "view": "watch the live trace in a browser",
    "clean": "clean recordings and find their beats",
    "review": "look at any moment of a recording in a browser, and correct its beats",
    "rhythm": "count the kinds of beat, and list the episodes and each hour",
    "waves": "measure PR, QRS, QT and the ST level",
    "hrv": "measure heart-rate variability in recordings or lists of RR intervals",
    "report": "write one self-contained page about a recording",
    "simulate": "serve a virtual board and print its port",
    "bench": "measure the figures in the docs",
}


def build_parser(chosen: str | None) -> argparse.ArgumentParser:
    """Build the parser. Only the ``chosen`` command's module is imported, which keeps ``--help`` quick."""
    parser = argparse.ArgumentParser(
        prog="patchecg",
        description="Record, clean and inspect ECG from a Raspberry Pi Pico. Not a medical device.",
        epilog="Start with 'patchecg demo'. 'patchecg COMMAND --help' lists a command's options.",
    )
    parser.add_argument("--version", action="version", version=f"patchecg {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, job in COMMANDS.items():
        command = commands.add_parser(name, help=job, description=f"{job[0].upper()}{job[1:]}.", allow_abbrev=False)
        if name == chosen:
            module = importlib.import_module(f"patchecg_tools.commands.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    try:
        args = build_parser(words[0]).parse_args(words)
        if sys.platform == "win32" and hasattr(args, "inputs"):
            args.inputs = expanded(args.inputs)
        with warnings.catch_warnings(), kill_as_interrupt():
            warnings.simplefilter("always", PatchecgWarning)
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            return int(args.run(args))
    except BrokenPipeError:
        # The reader has gone, as with `| head`; Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (PatchecgError, OSError) as error:
        say(f"patchecg: {error}")
    except MemoryError:
        say("patchecg: The computer ran out of memory. Close other programs, or use a shorter recording.")
    except KeyboardInterrupt:
        say("patchecg: Interrupted.")
        return 130
    return 1
