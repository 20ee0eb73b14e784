"""The reply to the status command."""

import os
from binascii import hexlify

import machine
from micropython import const

from patchecg_device import __version__
from patchecg_device.flags import CLIPPED, LEAD_OFF
from patchecg_device.front_ends import describe

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from patchecg_device.device import Device
    from patchecg_device.storage.recorder import Recorder

_LEAST_MEASURED_S = const(60)  # of recording, before its own rate of filling is trusted


def fault(device: "Device") -> "str | None":
    """Return a sentence or two for each thing that is wrong, or None."""
    found = [device.faults[part] for part in sorted(device.faults)]
    if device.silent and device.settings:
        found.append(describe(device.settings["frontend"]).SILENT)
    if device.recorder and device.recorder.fault:
        found.append(device.recorder.fault)
    return " ".join(found) or None


def status(device: "Device") -> dict:
    source, recorder = device.source, device.recorder
    sampling = source and not device.silent
    return {
        "firmware": __version__,
        "board": os.uname().machine,
        "micropython": os.uname().release,
        "id": hexlify(machine.unique_id()).decode(),
        "settings": device.settings,
        "fault": fault(device),
        "app_fault": device.app_fault,
        "uptime_s": device.clock.seconds,
        "power_up": source and source.power_up,
        "powered_up_ms": device.clock.date_ms(0),
        "cpu_hz": machine.freq(),
        "battery_mv": device.battery and device.battery.mv,
        "lead_off": bool(device.flags & LEAD_OFF) if sampling else None,
        "clipped": bool(device.flags & CLIPPED) if sampling else None,
        "mains_found_hz": source and source.sampler.pipeline.mains_found_hz,
        "recorder": source and recorder and _recorder(recorder, source.settings, len(device.files.roots) > 1),
    }


def _recorder(recorder: "Recorder", settings: dict, on_card: bool) -> dict:
    track = recorder.track
    return {
        "name": recorder.name,
        "full": recorder.full,
        "idle": recorder.stopped or ("lead off" if recorder.waiting or (track and track.paused) else None),
        "on_card": on_card,
        "free_bytes": recorder.free_bytes(),
        "seconds_left": _seconds_left(recorder, settings),
        "bytes": track and recorder.writer.size,
        "frames": track and track.encoder.position() + track.skipped,
        "start_ms": track and track.start_ms,
    }


def _seconds_left(recorder: "Recorder", settings: dict) -> int:
    free, fs, track = recorder.free_bytes(), settings["fs"], recorder.track
    if settings["store"] == "events":
        return recorder.budget.seconds_left() if free and recorder.budget else 0
    stored = track.encoder.position() - track.left_out if track else 0
    if stored >= _LEAST_MEASURED_S * fs:
        return free * stored // (recorder.writer.size * fs)
    usual_bits = describe(settings["frontend"]).STORED_BITS[settings["store"]]  # in tenths
    return free * 80 // (usual_bits * len(settings["roles"]) * fs)
