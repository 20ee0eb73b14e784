"""Our own CSV files: plain tables for any tool, whose last heading holds what a table has no place for."""

import csv
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import TextIO, cast, get_args

import numpy as np

from patchecg._checks import Signal
from patchecg._files.contents import Contents, Track
from patchecg._files.names import OURS, distinct, one_line
from patchecg._files.text.table import Table
from patchecg._recording import Channel, Recording, Role, SpanKind, spans_of

_ROWS_AT_A_TIME = 20_000
_TIME, _BEAT = "time_s", "beat"
_ABOUT = re.compile(rf"{OURS} check=(\w{{8}}) start=(\S+) channels=(.+)", re.I)
# A spreadsheet runs a cell that starts with one of these signs, and in some countries a semicolon starts a cell.
_FORMULA = r"(?=['\"\s]*[-=+@＝＋－＠])"


def write_csv(recording: Recording, file: TextIO) -> None:
    """Write a time column before each run of channels that share a rate and a length, then the beats and the marks."""
    names = distinct(one_line(channel.name) or "channel" for channel in recording.channels)
    headings, formats, columns = [], [], []
    for place, (channel, name) in enumerate(zip(recording.channels, names, strict=True)):
        if not place or _grid(channel) != _grid(recording.channels[place - 1]):
            headings.append(f"{_TIME} of {name}" if place else _TIME)
            formats.append(_time_format(channel.fs))
            columns.append(np.arange(len(channel.samples)) / channel.fs)
        headings.append(f"{name} ({re.sub('[()]', '_', one_line(channel.unit))})")
        formats.append("%.10g")
        columns.append(channel.samples)
    for heading, flags in _flags(recording, names):
        headings.append(heading)
        formats.append("%.0f")
        columns.append(flags)
    headings = [re.sub(rf"(^|;){_FORMULA}", r"\1'", heading) for heading in headings]
    start = recording.start.replace(tzinfo=None).isoformat() if recording.start else "unknown"
    kinds = " ".join(f"{channel.role}@{channel.fs!r}" for channel in recording.channels)
    about = f"{OURS} check={_check(headings)} start={start} channels={kinds}"
    csv.writer(file, lineterminator="\n").writerow([*headings, about])
    file.writelines(_lines(columns, ",".join(formats) + ",\n"))


def write_beat_table(recording: Recording, file: TextIO) -> None:
    """Write a row for each beat. Its interval is from the beat before, and blank across anything unusable."""
    rr_s = np.append(np.nan, recording.rr_intervals())[: len(recording.beats)]
    columns = [recording.beats, recording.beats / recording.fs, rr_s * 1000, 60 / rr_s]
    file.write(f"sample,{_TIME},rr_ms,hr_bpm\n")
    file.writelines(_lines(columns, f"%.0f,{_time_format(recording.fs)},%.3f,%.2f\n"))


def read_own_csv(table: Table) -> Contents | None:
    """Return None unless the table is as we wrote it; an edited file is to be read like anybody's."""
    texts = [heading.text for heading in table.preamble.headings]
    about = next(filter(None, map(_ABOUT.fullmatch, texts)), None)
    if about is None:
        return None
    texts = texts[: texts.index(about[0])]
    columns = [column for column in table.columns if column.number <= len(texts)]
    if about[1].lower() == _check(texts) and len(columns) == len(texts):
        named = (
            (re.sub(rf"(^|;)'{_FORMULA}", r"\1", text), each.values) for text, each in zip(texts, columns, strict=True)
        )
        with suppress(ValueError, OverflowError, StopIteration):
            start = None if about[2].lower() == "unknown" else datetime.fromisoformat(about[2])
            if contents := _restore(named, about[3].lower().split(), start, table.doubts):
                return contents
    table.columns = [column for column in table.columns if column.heading.text != about[0]] or table.columns
    table.doubts.append("It has been changed since patchecg wrote it, so its start, beats and marks are not read.")
    return None


def _restore(
    columns: Iterator[tuple[str, Signal]], kinds: list[str], start: datetime | None, doubts: list[str]
) -> Contents | None:
    contents, length = Contents([], doubts=doubts), 0
    for role, _, rate in (kind.partition("@") for kind in kinds):
        heading, values = next(columns)
        fs = float(rate)
        if role not in get_args(Role) or not 1e-6 < fs < 1e9:
            return None
        if not contents.tracks or not heading.endswith(")") or heading.lower().startswith(f"{_TIME} of "):
            length = int(np.sum(~np.isnan(values)))
            if length and not abs((values[length - 1] - values[0]) * fs - (length - 1)) < 0.5:
                return None  # rows were taken out of the middle, or sorted
            if start and not contents.tracks:
                contents.start = start + timedelta(seconds=float(values[0]))
            heading, values = next(columns)
        name, _, unit = heading.removesuffix(")").rpartition(" (")
        contents.tracks.append(Track(name, np.ascontiguousarray(values[:length]), fs, unit, cast(Role, role)))
    tracks = {"": contents.tracks[0]} | {track.name: track for track in contents.tracks}
    for heading, values in columns:
        kind, _, name = heading.partition(" in ")
        if kind.lower() == _BEAT:
            contents.beats = np.flatnonzero(values == 1)
        else:
            fs = tracks.get(name, tracks[""]).fs
            contents.spans += spans_of(values == 1, fs, cast(SpanKind, kind.lower()), name)
    return contents


def _grid(channel: Channel) -> tuple[float, int]:
    return channel.fs, len(channel.samples)


def _check(headings: Sequence[str]) -> str:
    letters = re.sub(r"[^a-z0-9|]", "", "|".join(headings).lower())
    return f"{zlib.crc32(letters.encode()):08x}"


def _time_format(fs: float) -> str:
    return "%.3f" if (1000 / fs).is_integer() else "%.6f"


def _flags(recording: Recording, names: list[str]) -> Iterator[tuple[str, np.ndarray]]:
    """Yield a column of 0 and 1 for the beats, and one for each kind of span that a channel has."""
    beats = np.zeros(len(recording.ecg), np.uint8)
    beats[recording.beats] = 1
    yield _BEAT, beats
    channels = {channel.name: (channel, name) for channel, name in zip(recording.channels, names, strict=True)}
    marks: dict[str, np.ndarray] = {}
    for span in recording.spans:
        channel, name = channels.get(span.channel, (recording.main, one_line(span.channel)))
        heading = f"{span.kind} in {name}" if name else span.kind
        if heading not in marks:
            marks[heading] = np.zeros(len(channel.samples), np.uint8)
        start = round(span.start_s * channel.fs)
        marks[heading][start : max(start + 1, round(span.stop_s * channel.fs))] = 1
    yield from marks.items()


def _lines(columns: Sequence[np.ndarray], row_format: str) -> Iterator[str]:
    """Yield the rows in blocks. A missing value, or one past the end of its column, is an empty cell."""
    rows = max(map(len, columns))
    for first in range(0, rows, _ROWS_AT_A_TIME):
        block = np.full((min(_ROWS_AT_A_TIME, rows - first), len(columns)), np.nan)
        for place, column in enumerate(columns):
            part = column[first : first + len(block)]
            block[: len(part), place] = part
        yield (row_format * len(block) % tuple(block.ravel().tolist())).replace("nan", "")
