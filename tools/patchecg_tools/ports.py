"""The --port option, which names a real board or starts a virtual one."""

import argparse
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from patchecg import InputError
from patchecg_tools.inputs import add_input_options, read_options

if TYPE_CHECKING:
    from patchecg._link.link import Link
    from patchecg_sim import VirtualBoard

_SIM = "sim:"
_MOST_KIB_PER_S = 2  # that a virtual board stores
_PICO_KIB = 1088
_SPARE_KIB = 128


def add_port_option(parser: argparse.ArgumentParser) -> None:
    """Add --port, and the options for the file that a virtual board plays."""
    parser.add_argument(
        "--port",
        help="a serial device, a pyserial URL, or sim:INPUT for a virtual board that plays that file "
        "(default: the one board that is attached)",
    )
    add_input_options(parser)


def played_files(args: argparse.Namespace) -> list[str]:
    """Return the input that --port names, if it names one."""
    return [args.port.removeprefix(_SIM)] if (args.port or "").startswith(_SIM) else []


@contextmanager
def connect(args: argparse.Namespace, *, realtime: bool = False, worn_s: float = 0.0) -> Iterator["Link"]:
    """Yield a link to the board that --port names.

    A virtual board is first worn untethered for ``worn_s``. It streams as fast as it can, or in ``realtime``.
    """
    from patchecg._link.link import Link
    from patchecg._link.ports import find_port

    with ExitStack() as stack:
        if played_files(args):
            board = stack.enter_context(_virtual_board(args, stores=worn_s > 0))
            board.advance(None if worn_s == math.inf else worn_s)
            port = board.serve(1.0 if realtime else None)
        elif any(value is not None for value in read_options(args).values()):
            raise InputError(
                "--fs, --channel and --unit describe the file of --port sim:INPUT. "
                "A real board's rate and channels are set by 'patchecg flash'."
            )
        else:
            port = args.port or find_port()
        yield stack.enter_context(Link.open(port))


def _virtual_board(args: argparse.Namespace, stores: bool) -> "VirtualBoard":
    from patchecg import read
    from patchecg_sim import VirtualBoard

    (path,) = played_files(args)
    if not path:
        raise InputError("--port sim: needs a recording to play, as in --port sim:ecg.edf")
    recording = read(path, **read_options(args))
    if not stores:
        return VirtualBoard(recording, settings={"store": "off"})
    return VirtualBoard(recording, flash_kib=max(round(_MOST_KIB_PER_S * recording.seconds) + _SPARE_KIB, _PICO_KIB))
