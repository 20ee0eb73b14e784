"""patchecg flash"""

import argparse
import time
from typing import Any

from patchecg import BoardError, InputError, __version__
from patchecg._wording import plural
from patchecg_tools.console import progress, say, show, show_json, warn

_RESTART_S = 1.5  # for the port to vanish
_COME_BACK_S = 20.0
_EMULATOR_COME_BACK_S = 120.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Stored recordings, and settings that are not given, stay as they are."
    parser.add_argument("--port", help="a serial device or a pyserial URL (default: the one attached board)")
    parser.add_argument("--frontend", choices=["ad8232", "ads1292r"], help="the ECG chip (at first: ad8232)")
    parser.add_argument("--fs", type=int, metavar="HZ", help="the sampling rate, 125 to 500 (at first: 250)")
    parser.add_argument("--mains", choices=["auto", "50", "60", "off"], help="the hum to cancel (at first: auto)")
    parser.add_argument("--roles", help="each channel's role, as in ecg,reference,eeg (at first: ecg)")
    parser.add_argument("--store", choices=["both", "clean", "raw", "off"], help="what to record (at first: both)")
    parser.add_argument("--storage", choices=["flash", "sd"], help="where to record (at first: flash)")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="any other setting, as in pins.led=25"
    )
    parser.add_argument("--defaults", action="store_true", help="forget the board's settings first")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(args: argparse.Namespace) -> int:
    from patchecg._link.ports import close_serial, find_port, open_serial

    changes = _changes(args)
    if (args.port or "").startswith("sim:"):
        raise InputError("A sim: board has the firmware already. To try flashing, run 'patchecg simulate --emulator'.")
    port = args.port or find_port()
    close_serial(open_serial(port))  # mpremote would not tell a busy port from a forbidden one
    result = _flash(port, changes, args.defaults)
    result["running"], result["fault"] = _check_up(port)
    if args.json:
        show_json(result)
    else:
        show(_describe(result))
    if result["fault"]:
        raise BoardError(f"The firmware is installed, but reports a fault. {result['fault']}")
    if not result["running"]:
        warn(f"The board has not answered on {port} since its restart. Plug it in again, and run 'patchecg info'.")
    return 0


def _changes(args: argparse.Namespace) -> dict[str, Any]:
    from patchecg_tools.flashing.choices import parse_assignment

    options = {key: getattr(args, key) for key in ("frontend", "fs", "mains", "roles", "store", "storage")}
    changes = {key: value for key, value in options.items() if value is not None}
    if args.mains in ("50", "60"):
        changes["mains"] = int(args.mains)
    if args.roles is not None:
        changes["roles"] = [role.strip() for role in args.roles.lower().split(",")]
    return changes | dict(map(parse_assignment, args.set))


def _flash(port: str, changes: dict[str, Any], from_defaults: bool) -> dict[str, Any]:
    from patchecg._firmware import compile_firmware
    from patchecg_tools.flashing import choices, install, remote, survey

    link = remote.Remote(port)
    try:
        board = survey.survey(link)
        stored = None if from_defaults else board.settings_file
        settings_file, settings = choices.merge(stored, changes, board.chip)
        steps = install.plan(board, compile_firmware(board.architecture), settings_file)
    except (InputError, survey.Unfit):
        link.restart()  # looking at the board stopped its program, perhaps a recording
        raise
    say(f"Found {board.machine} on {port}, with MicroPython {board.version}.")
    if steps.backup:
        say(f"The board's own main.py is kept on it as {steps.backup[1:]}.")
    with progress("Copying", "B") as update:
        install.carry_out(link, steps, update)
    link.restart()
    return {
        "port": port,
        "board": board.machine,
        "micropython": board.version,
        "architecture": board.architecture,
        "firmware": __version__,
        "files_written": len(steps.write),
        "backup": steps.backup,
        "settings": settings,
    }


def _check_up(port: str) -> tuple[bool, str | None]:
    """Return whether the firmware answers after its restart, and its fault. Asking sets its clock, too."""
    from patchecg._link.link import Link

    deadline = time.monotonic() + (_EMULATOR_COME_BACK_S if "://" in port else _COME_BACK_S)
    while True:
        time.sleep(_RESTART_S)
        try:
            with Link.open(port) as link:
                return True, link.status()["fault"]
        except BoardError:
            if time.monotonic() > deadline:
                return False, None


def _describe(result: dict[str, Any]) -> str:
    settings = result["settings"]
    place = "the SD card" if settings["storage"] == "sd" else "flash"
    streams = {"both": "raw and cleaned samples", "clean": "cleaned samples", "raw": "raw samples"}
    storing = "not storing" if settings["store"] == "off" else f"storing {streams[settings['store']]} on {place}"
    count = result["files_written"]
    change = f"{plural(count, 'file')} written and verified" if count else "nothing had to change"
    return (
        f"patchecg {result['firmware']} is on the board ({change}).\n"
        f"{settings['frontend'].upper()} at {settings['fs']} Hz, channels {', '.join(settings['roles'])}, "
        f"mains {settings['mains']}, {storing}."
    )
