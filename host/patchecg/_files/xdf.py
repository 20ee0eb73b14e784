"""Reading XDF, which Lab Streaming Layer's recorder writes. Its markers become events."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from patchecg._errors import InputError
from patchecg._files import limits
from patchecg._files.contents import Contents, FileTrack
from patchecg._files.names import role_named
from patchecg._files.text.clock import fit_times
from patchecg._parts import Event


def read_xdf(path: Path) -> Contents:
    """The streams start at different times, so each is missing until its own start."""
    contents = Contents([])
    streams = [stream for stream in _load(path, contents.warnings) if len(stream["time_stamps"])]
    signals = [each for each in streams if isinstance(each["time_series"], np.ndarray) and _nominal_hz(each) > 0]
    origin_s = min((stream["time_stamps"][0] for stream in signals), default=0)
    for stream in streams:
        if any(stream is each for each in signals):
            contents.tracks += _tracks(stream, origin_s)
            limits.check_channels(len(contents.tracks))
        else:
            rows = zip(stream["time_stamps"], stream["time_series"], strict=True)
            contents.events += [
                Event(round(float(at_s - origin_s), 6), 0, " ".join(map(str, row))) for at_s, row in rows
            ]
    return contents


def _load(path: Path, warnings: list[str]) -> list[dict[str, Any]]:
    class Complaints(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.levelno >= logging.ERROR and not warnings:
                warnings.append("The file is damaged or cut short; what can be read of it is used.")

    log, handler = logging.getLogger("pyxdf"), Complaints()
    log.addHandler(handler)
    try:
        with path.open("rb") as file:
            return list(pyxdf.load_xdf(file, dejitter_timestamps=False)[0])
    except Exception as error:  # the library meets damage with any kind of exception
        raise InputError(f"It is not a valid XDF file ({str(error)[:120]}). Copy it again.") from None
    finally:
        log.removeHandler(handler)


def _field(node: Any, *names: str) -> Any:
    """Return the first element at a path in the stream's XML, or an empty text."""
    for name in names:
        node = (node.get(name) or [None])[0] if isinstance(node, dict) else None
    return node or ""


def _nominal_hz(stream: dict[str, Any]) -> float:
    return float(_field(stream["info"], "nominal_srate") or 0)


def _tracks(stream: dict[str, Any], origin_s: float) -> list[FileTrack]:
    """The stamps give the true rate and the gaps."""
    info, values, fs = stream["info"], stream["time_series"].astype(float), _nominal_hz(stream)
    places = np.arange(len(values), dtype=float)
    if timing := fit_times(stream["time_stamps"].copy(), False):
        fs = fs if abs(fs * timing.period - 1) <= timing.precision else 1 / timing.period
        places += np.append(0, np.cumsum(timing.lost))[np.searchsorted(timing.rows, places, "right")]
    places += np.round((stream["time_stamps"][0] - origin_s) * fs)
    limits.check_gaps(values.size, (places[-1] + 1) * values.shape[1])
    columns = np.full((values.shape[1], int(places[-1]) + 1), np.nan)
    columns[:, places.astype(np.int64)] = np.where(np.isinf(values), np.nan, values).T
    channels, title = (_field(info, "desc", "channels") or {}).get("channel", []), str(_field(info, "name"))
    tracks = []
    for number, samples in enumerate(columns):
        about = channels[number] if number < len(channels) else {}
        name = str(_field(about, "label")) or (title if len(columns) == 1 else f"{title} {number + 1}")
        role = role_named(name) or role_named(str(_field(about, "type") or _field(info, "type")))
        tracks.append(FileTrack(name, samples, fs, str(_field(about, "unit")), role, aliases=(f"{title} {name}",)))
    return tracks
