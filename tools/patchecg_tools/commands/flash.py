"""``patchecg flash``: install the firmware and its settings."""

import argparse
import json
import pkgutil
from typing import Any

import patchecg
from patchecg_device import front_ends
from patchecg_tools.commands.info import STORED, duration
from patchecg_tools.console import progress, say, show, show_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Stored recordings, and settings that are not given, stay as they are."
    front_end_names = [module.name for module in pkgutil.iter_modules(front_ends.__path__)]
    parser.add_argument("--port", help="a serial device or a pyserial URL (default: the one attached board)")
    parser.add_argument("--frontend", choices=front_end_names, help="the ECG chip (at first: ad8232)")
    parser.add_argument("--fs", type=int, metavar="HZ", help="the sampling rate, 125 to 500 (at first: 250)")
    parser.add_argument("--mains", choices=["auto", "50", "60", "off"], help="the hum to cancel (at first: auto)")
    parser.add_argument("--roles", help="each channel's role, as in ecg,reference,eeg (at first: ecg)")
    parser.add_argument(
        "--store",
        choices=["both", "clean", "raw", "events", "off"],
        help="what to record: raw and cleaned samples (at first), one of them, or every beat with strips of ECG",
    )
    parser.add_argument("--wear-hours", type=int, metavar="H", help="how long --store events must last (at first: 48)")
    parser.add_argument("--storage", choices=["flash", "sd"], help="where to record (at first: flash)")
    parser.add_argument(
        "--button", action=argparse.BooleanOptionalAction, help="an event button is wired (at first: no)"
    )
    parser.add_argument("--rtc", choices=["off", "ds3231"], help="a clock chip, for start times (at first: off)")
    parser.add_argument(
        "--low-battery", type=_millivolts, metavar="VOLTS", help="close the recording below this supply (at first: off)"
    )
    parser.add_argument("--app", metavar="FILE.py", help="your own code, to run inside the recorder")
    parser.add_argument("--no-app", dest="app", action="store_false", default=None, help="remove that code")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="any other setting, as in pins.led=25"
    )
    parser.add_argument("--defaults", action="store_true", help="forget the board's settings first")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(args: argparse.Namespace) -> int:
    report = show_json if args.json else _show
    try:
        with progress("copying", "B") as update:
            result = patchecg.flash(args.port, defaults=args.defaults, progress=update, **_changes(args))
    except patchecg.BoardError as error:
        if error.result:
            report(error.result)
            raise patchecg.BoardError(f"{error} '{_selftest(args)}' checks each part.") from None
        raise
    report(result)
    say(f"Next, with no electrodes on anyone, check the board: {_selftest(args)}")
    return 0


def _selftest(args: argparse.Namespace) -> str:
    return "patchecg selftest" + (f" --port {args.port}" if args.port else "")


def _changes(args: argparse.Namespace) -> dict[str, Any]:
    keys = ("frontend", "fs", "mains", "roles", "store", "storage", "button", "rtc", "wear_hours", "app")
    changes = {key: getattr(args, key) for key in keys if getattr(args, key) is not None}
    if args.mains in ("50", "60"):
        changes["mains"] = int(args.mains)
    if args.roles is not None:
        changes["roles"] = [role.strip() for role in args.roles.lower().split(",")]
    if args.low_battery is not None:
        changes["low_battery_mv"] = args.low_battery or None
    return changes | dict(map(_assignment, args.set))


def _millivolts(text: str) -> int:
    try:
        return 0 if text == "off" else round(1000 * float(text))
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(f"{text!r} is neither off nor a voltage, such as 2.1") from None


def _assignment(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. The value is read as JSON if it is that, and is text otherwise."""
    key, equals, value = text.partition("=")
    if not (key and equals) or key in ("port", "defaults", "progress", "app"):
        raise patchecg.InputError(f"--set takes a setting as KEY=VALUE, as in --set pins.led=25, not {text!r}.")
    try:
        return key, json.loads(value)
    except (ValueError, RecursionError):
        return key, value


def _show(result: dict[str, Any]) -> None:
    settings, count = result["settings"], result["files_written"]
    show(f"Found {result['board']} on {result['port']}, with MicroPython {result['micropython']}.")
    if result["backup"]:
        show(f"The board's own main.py is kept on it as {result['backup'][1:]}.")
    change = f"{count} file{'s' if count > 1 else ''} written and verified" if count else "nothing had to change"
    show(f"patchecg {result['firmware']} is on the board ({change}).")
    place = "the SD card" if settings["storage"] == "sd" else "flash"
    storing = "not storing" if settings["store"] == "off" else f"storing {STORED[settings['store']]} on {place}"
    show(
        f"{settings['frontend'].upper()} at {settings['fs']} Hz, channels {', '.join(settings['roles'])}, "
        f"mains {settings['mains']}, {storing}."
    )
    if settings["app"]:
        show(f"It runs {settings['app']} inside the recorder.")
    if result["seconds_left"] is not None and not result["fault"]:
        show(f"With these settings there is room for about {duration(result['seconds_left'])}.")
