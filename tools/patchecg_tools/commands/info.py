"""``patchecg info``: the board, its settings, its leads and its recordings."""

import argparse
from datetime import datetime, timedelta
from typing import Any

import patchecg
from patchecg_tools.console import show, show_json
from patchecg_tools.ports import add_port_option, port_options

STORED = {
    "both": "raw and cleaned samples",
    "clean": "cleaned samples",
    "raw": "raw samples",
    "events": "beats and strips",
}
_IDLE = {
    "lead off": "nothing is stored until the leads are on",
    "button": "stopped by the button",
    "battery": "stopped because the battery is low",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_port_option(parser)
    parser.add_argument("--json", action="store_true", help="print it as JSON")


def run(args: argparse.Namespace) -> int:
    with patchecg.connect(**port_options(args)) as board:
        info = board.info()
    if args.json:
        show_json(info)
    else:
        show("\n".join(f"{label:<11}{text}" for label, text in _rows(info)))
    return 0


def _rows(info: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [
        ("Board", f"{info['board']}, MicroPython {info['micropython']}, on {info['port']}"),
        ("Firmware", f"patchecg {info['firmware']}, running for {timedelta(seconds=info['uptime_s'])}"),
    ]
    if info["fault"]:
        rows.append(("Fault", info["fault"]))
    if settings := info["settings"]:
        mains = {"auto": "found by itself", "off": "left in"}.get(settings["mains"], f"{settings['mains']} Hz")
        if settings["mains"] == "auto" and info["mains_found_hz"]:
            mains += f" ({info['mains_found_hz']} Hz)"
        channels = f"{settings['frontend'].upper()} at {settings['fs']} Hz ({', '.join(settings['roles'])})"
        rows.append(("Settings", f"{channels}; mains {mains}; {settings['methods']} methods"))
        rows += [("Leads", _leads(info)), ("Storage", _storage(info))]
    if settings and settings.get("app"):
        rows.append(("App", f"{settings['app']}. {info['app_fault'] or 'It has had no fault.'}"))
    if info.get("battery_mv"):
        rows.append(("Battery", f"{info['battery_mv'] / 1000:.2f} V"))
    lines = [_recording_line(recording) for recording in info["recordings"]] or ["none"]
    return rows + [("" if number else "Recordings", line) for number, line in enumerate(lines)]


def _leads(info: dict[str, Any]) -> str:
    if info["lead_off"] is None:
        return "unknown: no samples are coming"
    if info["lead_off"]:
        return "off: an electrode is loose"
    return "on, but the signal is clipping" if info["clipped"] else "on"


def _storage(info: dict[str, Any]) -> str:
    if not info["storage"]:
        return "off: the board only streams" if info["settings"]["store"] == "off" else "not recording"
    place = "SD card" if info["storage"] == "sd" else "internal flash"
    if info["storage_full"]:
        return f"{place}, full: make room with 'patchecg pull -o DIR --erase'"
    if not (info["recording"] or info["idle"]):
        return f"{place}, not recording"
    idle = f"; {_IDLE.get(info['idle'], info['idle'])}" if info["idle"] else ""
    return f"{place}, {STORED[info['settings']['store']]}; about {duration(info['seconds_left'])} left{idle}"


def duration(seconds: int) -> str:
    hours, minutes = divmod(seconds // 60, 60)
    return f"{hours // 24} days" if hours >= 72 else f"{hours} h {minutes} min" if hours else f"{minutes} min"


def _recording_line(recording: dict[str, Any]) -> str:
    start = f"{datetime.fromisoformat(recording['start'])}" if recording["start"] else "start unknown"
    length = "?" if recording["seconds"] is None else str(timedelta(seconds=round(recording["seconds"])))
    note = "  in progress" * recording["in_progress"]
    return f"{recording['name']}  {start:<19}  {length:>8}  {recording['bytes'] / 1024:6.0f} KiB{note}"
