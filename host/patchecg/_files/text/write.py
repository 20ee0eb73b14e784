"""Writing CSV: plain tables for any tool, whose last heading holds what a table has no place for."""

import csv
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TextIO
from urllib.parse import urlencode

import numpy as np

from patchecg._checks import Indices, Signal
from patchecg._files.details import BEAT_MARKS, all_details, marks_of, stored_offsets
from patchecg._files.names import OURS, distinct, one_line
from patchecg._files.text.own import BEAT, EVENT_HEADINGS, GROUP, OFFSET, TIME, check_of, defused
from patchecg._parts import Channel
from patchecg._recording import Recording, marked_runs
from patchecg._runs import covers, merged
from patchecg._samples import LazySamples, Samples
from patchecg._warnings import warn
from patchecg._wording import plural

_ROWS_AT_A_TIME = 20_000
_MOST_LETTERS = 30_000  # in a cell of a spreadsheet


class _Column(NamedTuple):
    heading: str
    form: str
    values: Samples


def write_csv(recording: Recording, file: TextIO) -> None:
    """Write a time column before each run of channels that share a rate and a length, then the beats and the marks."""
    names = distinct(one_line(channel.name) or "channel" for channel in recording.channels)
    columns = [*_signals(recording, names), *_beats(recording), *_spans(recording, names)]
    texts = _add_events(recording, columns) if recording.events else None
    headings = [defused(column.heading) for column in columns] + ([EVENT_HEADINGS[-1]] if texts else [])
    start = recording.start.replace(tzinfo=None).isoformat() if recording.start else "unknown"
    kinds = " ".join(f"{channel.role}@{channel.fs!r}" for channel in recording.channels)
    about = f"{OURS} check={check_of(headings)} start={start} channels={kinds}"
    if details := all_details(recording):
        about += f" details={urlencode(details, safe='()[]=', errors='replace')}"
    csv.writer(file, lineterminator="\n").writerow([*headings, about])
    file.writelines(_lines(columns, texts, ","))


def write_beat_table(recording: Recording, file: TextIO) -> None:
    """Write a row for each beat. Its interval is from the beat before, and blank across anything unusable."""
    beats, times_s = recording.beats, recording.beat_times_s
    rr_s = np.append(np.nan, np.diff(times_s) + 0 * recording.rr_intervals())[: len(beats)]
    columns = [
        _Column("sample", "%.0f", beats.astype(float)),
        _Column(TIME, "%.6f" if len(recording.beat_offsets) else _time_format(recording.fs), times_s),
        _Column("rr_ms", "%.3f", rr_s * 1000),
        _Column("hr_bpm", "%.2f", 60 / rr_s),
    ]
    kinds = sorted({span.kind for span in recording.spans})
    inside = {kind: mask for kind in kinds if (mask := covers(marked_runs(recording, kind), beats)).any()}
    texts: dict[str, Callable[[int], str]] = {}
    if len(recording.beat_kinds):
        texts["kind"] = lambda row: recording.beat_kinds[row]
    if inside:
        texts["spans"] = lambda row: "+".join(kind for kind, mask in inside.items() if mask[row])
    if len(recording.beat_groups):
        texts["group"] = lambda row: str(recording.beat_groups[row])
    if len(recording.beat_unsure):
        texts["unsure"] = lambda row: str(int(recording.beat_unsure[row]))
    file.write(",".join([*(column.heading for column in columns), *texts]) + "\n")
    file.writelines(
        _lines(columns, (lambda row: ",".join(text(row) for text in texts.values())) if texts else None, "")
    )


def _signals(recording: Recording, names: list[str]) -> Iterator[_Column]:
    for place, (channel, name) in enumerate(zip(recording.channels, names, strict=True)):
        if not place or _grid(channel) != _grid(recording.channels[place - 1]):
            times_s = LazySamples(len(channel.samples), partial(_times, channel.fs))
            yield _Column(f"{TIME} of {name}" if place else TIME, _time_format(channel.fs), times_s)
        unit = one_line(channel.unit).replace(" (", "(")  # the last of these in a heading starts its unit
        yield _Column(f"{name} ({unit})", "%.10g", channel.samples)


def _beats(recording: Recording) -> Iterator[_Column]:
    def column(heading: str, form: str, rows: Indices, values: Signal, other: float) -> _Column:
        return _Column(heading, form, LazySamples(len(recording.ecg), partial(_sparse, rows, values, other)))

    beats = recording.beats
    yield column(BEAT, "%.0f", beats, np.ones(len(beats)), 0)
    for number, mark in enumerate(BEAT_MARKS, 1):
        if len(recording.beat_kinds) and (mark != "unsure" or recording.beat_unsure.any()):
            yield column(f"{mark} {BEAT}", "%.0f", beats, (marks_of(recording) == number).astype(float), 0)
    if len(recording.beat_offsets):
        yield column(OFFSET, "%.3f", beats, stored_offsets(recording), np.nan)
    if len(recording.beat_groups):
        yield column(GROUP, "%.0f", beats, recording.beat_groups.astype(float), np.nan)


def _spans(recording: Recording, names: list[str]) -> Iterator[_Column]:
    """Yield a column of 0 and 1 for each kind of span that a channel has."""
    channels = {channel.name: (channel, name) for channel, name in zip(recording.channels, names, strict=True)}
    marks: dict[tuple[str, int], list[tuple[int, int]]] = {}
    for span in recording.spans:
        channel, name = channels.get(span.channel, (recording.main, one_line(span.channel)))
        start = round(span.start_s * channel.fs)
        rows = marks.setdefault((f"{span.kind} in {name}" if name else span.kind, len(channel.samples)), [])
        rows.append((start, max(start + 1, round(span.stop_s * channel.fs))))
    for (heading, length), rows in marks.items():
        yield _Column(heading, "%.0f", LazySamples(length, partial(_flags, merged(np.array(rows)))))


def _add_events(recording: Recording, columns: list[_Column]) -> Callable[[int], str]:
    """Add the events' times, and return their texts by row. Each stands in its sample's row, or the next free one."""
    events, order = recording.events, np.arange(len(recording.events))
    starts_s, durations_s = np.array([(event.start_s, event.duration_s) for event in events], float).T
    own = np.rint(starts_s * recording.fs).clip(0, len(recording.ecg)).astype(np.int64)
    length = max(len(recording.ecg), len(events))
    rows = np.minimum(np.maximum.accumulate(own - order), length - len(events)) + order
    for heading, values in zip(EVENT_HEADINGS, (starts_s, durations_s), strict=False):
        columns.append(_Column(heading, "%.13g", LazySamples(length, partial(_sparse, rows, values, np.nan))))
    # The reader takes an arrow for a serial monitor's.
    texts = [one_line(event.text).replace("->", "→")[:_MOST_LETTERS] for event in events]
    if altered := sum(text != event.text for text, event in zip(texts, events, strict=True)):
        warn(f"CSV holds a text as one plain line, with '→' for '->': {plural(altered, 'event')} changed.")
    cells = {row: '"' + defused(text).replace('"', '""') + '"' for row, text in zip(rows.tolist(), texts, strict=True)}
    return lambda row: cells.get(row, "")


def _grid(channel: Channel) -> tuple[float, int]:
    return channel.fs, len(channel.samples)


def _time_format(fs: float) -> str:
    return "%.3f" if (1000 / fs).is_integer() else "%.6f"


def _times(fs: float, first: int, stop: int) -> Signal:
    return np.arange(first, stop) / fs


def _flags(rows: Indices, first: int, stop: int) -> Signal:
    return covers(rows, np.arange(first, stop)).astype(float)


def _sparse(rows: Indices, values: Signal, other: float, first: int, stop: int) -> Signal:
    part, column = slice(*np.searchsorted(rows, (first, stop))), np.full(stop - first, float(other))
    column[rows[part] - first] = values[part]
    return column


def _lines(columns: Sequence[_Column], texts: Callable[[int], str] | None, end: str) -> Iterator[str]:
    """Yield the rows in blocks. A missing value, or one past the end of its column, is an empty cell."""
    rows = max(len(column.values) for column in columns)
    form = ",".join(column.form for column in columns) + ("\n" if texts else f"{end}\n")
    for first in range(0, rows, _ROWS_AT_A_TIME):
        block = np.full((min(_ROWS_AT_A_TIME, rows - first), len(columns)), np.nan)
        for place, column in enumerate(columns):
            part = column.values[first : first + len(block)]
            block[: len(part), place] = part
        text = (form * len(block) % tuple(block.ravel().tolist())).replace("nan", "")
        if texts:
            text = "".join(f"{line},{texts(row)}{end}\n" for row, line in enumerate(text.splitlines(), first))
        yield text
