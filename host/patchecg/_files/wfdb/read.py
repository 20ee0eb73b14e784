"""Reading WFDB records."""

import json
import os
import re
import zlib
from bisect import bisect_right
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, get_args
from urllib.parse import unquote

import numpy as np

from patchecg._checks import Signal
from patchecg._errors import InputError
from patchecg._files import limits
from patchecg._files.contents import Contents, FileTrack
from patchecg._files.details import restore_details
from patchecg._files.names import OURS, distinct
from patchecg._files.paths import ANNOTATION_SUFFIX
from patchecg._files.wfdb.annotations import foreign_events, restore_annotations
from patchecg._files.wfdb.header import NO_FILE, check_names, header_lines
from patchecg._files.wfdb.signals import explained, read_signals
from patchecg._parts import Role, Span
from patchecg._runs import without
from patchecg._samples import LazySamples, Samples, window


def read_wfdb(header: Path, fs: float | None) -> Contents:
    """Read a record. Its beats are read only if we wrote them: other people's labels are not our beats."""
    header = Path(os.path.abspath(header))
    if "::" in str(header):  # the library would take what follows for another file system
        raise InputError("A WFDB record cannot be read from a path with '::' in it. Rename the file or its folder.")
    lines, comments = header_lines(header)
    check_names(header, lines, ours=any(comment.startswith(f"{OURS} ") for comment in comments))
    if len(lines[0]) < 3 and fs is None:
        raise InputError("Its header states no sampling rate. Give it with `fs`.")
    contents = Contents([], start=_start(lines[0]))
    with explained():
        frame_hz = float(lines[0][2].partition("/")[0]) if len(lines[0]) > 2 else float(fs or 0)
        if not 0 < frame_hz < np.inf:
            raise ValueError(f"its rate is {frame_hz} Hz")
        if "/" in lines[0][0]:
            _read_segments(header, [(fields[0], int(fields[1])) for fields in lines[1:]], frame_hz, contents)
        else:
            contents.tracks = read_signals(header, frame_hz, contents.warnings)
        _read_notes(header.with_suffix(ANNOTATION_SUFFIX), comments, frame_hz, contents)
    return contents


def _start(fields: list[str]) -> datetime | None:
    """The time may lack its hours, and its minutes too."""
    with suppress(ValueError, IndexError, OverflowError):
        seconds = sum(float(part) * 60**place for place, part in enumerate(reversed(fields[4].split(":"))))
        return datetime.strptime(fields[5], "%d/%m/%Y") + timedelta(seconds=seconds)
    return None


def _read_notes(file: Path, comments: list[str], frame_hz: float, contents: Contents) -> None:
    """Take up the header's comments and the annotation file."""
    if theirs := [comment for comment in comments if comment and not comment.startswith(f"{OURS} ")]:
        contents.header["patient"] = "\n".join(theirs)
    about = next((json.loads(each.removeprefix(OURS)) for each in comments if each.startswith(f"{OURS} {{")), None)
    data = file.read_bytes() if file.is_file() else b""
    ours = about is not None and _restore_channels(about["channels"], contents.tracks)
    if about and ours and zlib.crc32(data) == about["annotations_crc32"]:
        restore_annotations(data, contents)
    else:
        seconds = max((len(track.samples) / track.fs for track in contents.tracks), default=0)
        contents.events = foreign_events(data, frame_hz, seconds)
        if ours:
            contents.warnings.append(f"{file.name} is missing or has changed, so beats and spans are not read.")
    if ours:
        details = filter(None, (re.fullmatch(rf"{OURS} (\w+): (.*)", comment) for comment in comments))
        restore_details(contents, ((found[1], unquote(found[2])) for found in details))


def _restore_channels(channels: list[Any], tracks: list[FileTrack]) -> bool:
    """Take up names, units, roles, exact rates and lengths, unless another program has changed the signals."""
    if len(channels) != len(tracks):
        return False
    for track, (name, unit, role, fs, length) in zip(tracks, channels, strict=True):
        if role not in get_args(Role) or not abs(fs / track.fs - 1) <= 1e-6:
            return False
        track.name, track.unit, track.role = str(name), str(unit), role
        track.fs, track.samples = fs, window(track.samples, 0, length)
    return True


def _read_segments(header: Path, lines: list[tuple[str, int]], frame_hz: float, contents: Contents) -> None:
    """Join the segments of a record; a signal is missing wherever a segment lacks it."""
    if min(length for _, length in lines) < 0:
        raise ValueError("a segment's length is negative")
    limits.check_seconds(sum(length for _, length in lines) / frame_hz)
    starts = np.cumsum([0, *(length for _, length in lines)]).tolist()
    places = [(name, at, length) for (name, length), at in zip(lines, starts, strict=False) if length]
    segments = {
        name: read_signals(header.with_name(f"{name}.hea"), frame_hz, contents.warnings)
        for name in dict.fromkeys(name for name, _, _ in places if name != NO_FILE)
    }
    parts: dict[tuple[str, float, str], list[tuple[int, Samples]]] = {}
    for name, start, length in places:
        tracks = segments.get(name, [])
        for label, track in zip(_labels(tracks), tracks, strict=True):
            per_frame = round(track.fs / frame_hz)
            part = start * per_frame, window(track.samples, 0, length * per_frame)
            parts.setdefault((label, track.fs, track.unit), []).append(part)
    limits.check_channels(len(parts))
    held = sum(len(track.samples) for tracks in segments.values() for track in tracks)
    limits.check_gaps(held, sum(starts[-1] * fs / frame_hz for _, fs, _ in parts))
    for (label, fs, unit), placed in parts.items():
        length = starts[-1] * round(fs / frame_hz)
        contents.tracks.append(FileTrack(label, LazySamples(length, partial(_joined, placed)), fs, unit))
        gaps = without(np.array([[0, length]]), np.array([(at, at + len(samples)) for at, samples in placed]))
        contents.spans += [Span(start / fs, stop / fs, "gap", label) for start, stop in gaps.tolist()]


def _joined(placed: list[tuple[int, Samples]], first: int, stop: int) -> Signal:
    values = np.full(stop - first, np.nan)
    begin, end = (bisect_right(placed, index, key=lambda part: part[0]) for index in (first, stop - 1))
    for at, samples in placed[max(begin - 1, 0) : end]:
        part = samples[max(first - at, 0) : stop - at]
        values[max(at - first, 0) :][: len(part)] = part
    return values


def _labels(tracks: list[FileTrack]) -> list[str]:
    return distinct(track.name or f"channel {number}" for number, track in enumerate(tracks, 1))
