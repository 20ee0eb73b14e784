"""What a board says of itself, and how long its room will last."""

from typing import Any

from patchecg._blocks.header import date_of
from patchecg._link.link import Link
from patchecg._link.stored import inspect_stored, list_stored, start_in_power_up

_LEAST_MEASURED_S = 60  # of recording, before its own rate of filling is trusted
_USUAL_BITS = {"ad8232": 6, "ads1292r": 12}  # for each stored sample, with the two front ends of 0.1.0


def describe_board(link: Link, with_recordings: bool) -> dict[str, Any]:
    status = link.status()
    recorder, settings = status["recorder"], status["settings"]
    info = {key: value for key, value in status.items() if key not in ("recorder", "power_up", "powered_up_ms")}
    info |= {
        "port": link.port.name,
        "app_fault": status.get("app_fault"),
        "recording": bool(recorder and recorder["name"]),
        "idle": recorder and recorder.get("idle"),
        "storage": recorder and ("sd" if recorder["on_card"] else "flash"),
        "storage_full": bool(recorder and recorder["full"]),
        "free_bytes": recorder and recorder["free_bytes"],
        "seconds_left": recorder and _seconds_left(recorder, settings),
    }
    if with_recordings:
        info["recordings"] = _recordings(link, status)
    return info


def _seconds_left(recorder: dict[str, Any], settings: dict[str, Any]) -> int:
    """Firmware 0.1.0 does not work this out itself."""
    if "seconds_left" in recorder:
        return int(recorder["seconds_left"])
    fs = settings["fs"]
    if (recorder["frames"] or 0) >= _LEAST_MEASURED_S * fs:
        frame_bytes = recorder["bytes"] / recorder["frames"]
    else:
        columns = len(settings["roles"]) * (2 if settings["store"] == "both" else 1)
        frame_bytes = columns * _USUAL_BITS[settings["frontend"]] / 8
    return int(recorder["free_bytes"] / frame_bytes / fs)


def _recordings(link: Link, status: dict[str, Any]) -> list[dict[str, Any]]:
    recorder, settings, listed = status["recorder"], status["settings"], []
    for stored in list_stored(link):
        if recorder and stored.name == recorder["name"]:
            size, seconds, start = recorder["bytes"], recorder["frames"] / settings["fs"], date_of(recorder["start_ms"])
        else:
            size, (seconds, header) = stored.size, inspect_stored(link, stored)
            start = (header.start or start_in_power_up(header, status)) if header else None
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
