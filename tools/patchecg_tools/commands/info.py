"""``patchecg info``: the board, its settings, its leads and its recordings."""

import argparse
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

from patchecg_tools.console import show, show_json
from patchecg_tools.ports import add_port_option, connect

if TYPE_CHECKING:
    from patchecg._link.link import Link

_SIM_WORN_S = 20
_LEAST_MEASURED_S = 60  # of recording, before its own rate of filling is trusted
_USUAL_BITS = {"ad8232": 6, "ads1292r": 12}  # for each stored sample
_STORED = {"both": "cleaned and raw", "clean": "cleaned only", "raw": "raw only"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_port_option(parser)
    parser.add_argument("--json", action="store_true", help="print it as JSON")


def run(args: argparse.Namespace) -> int:
    with connect(args, worn_s=_SIM_WORN_S) as link:
        info = link.status()
        recorder = info.pop("recorder")
        info |= {
            "port": args.port or link.port.name,
            "recording": bool(recorder and recorder["name"]),
            "storage": recorder and ("sd" if recorder["on_card"] else "flash"),
            "storage_full": bool(recorder and recorder["full"]),
            "free_bytes": recorder and recorder["free_bytes"],
            "seconds_left": recorder and _seconds_left(recorder, info["settings"]),
            "recordings": _recordings(link, recorder, info["settings"]),
        }
    if args.json:
        show_json(info)
    else:
        show("\n".join(f"{label:<11}{text}" for label, text in _rows(info)))
    return 0


def _seconds_left(recorder: dict[str, Any], settings: dict[str, Any]) -> int:
    fs = settings["fs"]
    if (recorder["frames"] or 0) >= _LEAST_MEASURED_S * fs:
        frame_bytes = recorder["bytes"] / recorder["frames"]
    else:
        columns = len(settings["roles"]) * (2 if settings["store"] == "both" else 1)
        frame_bytes = columns * _USUAL_BITS[settings["frontend"]] / 8
    return int(recorder["free_bytes"] / frame_bytes / fs)


def _recordings(link: "Link", recorder: dict[str, Any] | None, settings: dict[str, Any]) -> list[dict[str, Any]]:
    from patchecg._blocks.header import date_of
    from patchecg._link.stored import describe_stored, list_stored

    listed = []
    for stored in list_stored(link):
        if recorder and stored.name == recorder["name"]:
            size, seconds, start = recorder["bytes"], recorder["frames"] / settings["fs"], date_of(recorder["start_ms"])
        else:
            size, (seconds, start) = stored.size, describe_stored(link, stored)
        listed.append(
            {
                "name": stored.name,
                "bytes": size,
                "seconds": seconds,
                "start": start and start.isoformat(timespec="seconds"),
                "in_progress": bool(recorder and stored.name == recorder["name"]),
            }
        )
    return listed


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
    if info["lead_off"] is not None:
        leads = "on, but the signal is clipping" if info["clipped"] else "on"
        rows += [("Leads", "off: an electrode is loose" if info["lead_off"] else leads), ("Storage", _storage(info))]
    lines = [_recording_line(recording) for recording in info["recordings"]] or ["none"]
    return rows + [("" if number else "Recordings", line) for number, line in enumerate(lines)]


def _storage(info: dict[str, Any]) -> str:
    if not info["storage"]:
        return "off: the board only streams"
    place = "SD card" if info["storage"] == "sd" else "internal flash"
    if info["storage_full"]:
        return f"{place}, full: make room with 'patchecg pull -o DIR --erase'"
    if not info["recording"]:
        return f"{place}, not recording"
    hours, minutes = divmod(info["seconds_left"] // 60, 60)
    left = f"{hours // 24} days" if hours >= 72 else f"{hours} h {minutes} min" if hours else f"{minutes} min"
    return f"{place}, {_STORED[info['settings']['store']]}; about {left} left"


def _recording_line(recording: dict[str, Any]) -> str:
    start = f"{datetime.fromisoformat(recording['start'])}" if recording["start"] else "start unknown"
    length = "?" if recording["seconds"] is None else str(timedelta(seconds=round(recording["seconds"])))
    note = "  in progress" * recording["in_progress"]
    return f"{recording['name']}  {start:<19}  {length:>8}  {recording['bytes'] / 1024:6.0f} KiB{note}"
