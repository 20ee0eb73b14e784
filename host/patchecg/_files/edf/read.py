"""Reading EDF, EDF+ and BDF. The samples stay in the file until they are asked for."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property, partial
from pathlib import Path
from typing import Any, BinaryIO, get_args
from urllib.parse import unquote

import numpy as np

from patchecg._checks import Signal
from patchecg._errors import InputError
from patchecg._files import limits
from patchecg._files.contents import Contents, FileTrack
from patchecg._files.details import CHANNEL_KEYS, restore_details, restore_marks
from patchecg._files.edf import header
from patchecg._files.edf.notes import ONSET, NoteReader
from patchecg._files.names import OURS
from patchecg._files.source import BYTES_AT_A_TIME, Bytes, Source, framed, signed_codes
from patchecg._parts import Role, Span
from patchecg._samples import LazySamples, Samples, window
from patchecg._wording import plural

_ABOUT = re.compile(rf"{OURS} ({'|'.join(get_args(Role))}) (\S+) ?(.*)")  # a transducer field with role, rate and name


@dataclass(frozen=True)
class _Layout:
    source: Source
    main: dict[str, str]
    signals: list[dict[str, str]]
    width: int  # bytes in a sample
    edges: list[int]  # where each signal starts within a record, and the record's size, in bytes
    records: int
    record_s: float

    @cached_property
    def ours(self) -> bool:
        """A program that anonymises a file wipes the recording field, and leaves the transducers."""
        marked = (_ABOUT.fullmatch(signal["transducer"]) for signal in self.signals)
        return self.main["recording"].endswith(f" {OURS}") or any(marked)

    def rows(self, index: int, first: int, stop: int) -> Bytes:
        """Return a signal's bytes in some records, with a row for each."""
        offset = header.BLOCK_BYTES * (len(self.signals) + 1) + first * self.edges[-1]
        return self.source.columns(offset, stop - first, self.edges[-1], slice(*self.edges[index : index + 2]))

    def all_rows(self, index: int) -> Iterator[Bytes]:
        step = max(1, BYTES_AT_A_TIME // self.edges[-1])
        return (self.rows(index, first, min(first + step, self.records)) for first in range(0, self.records, step))

    def samples(self, index: int) -> int:
        return (self.edges[index + 1] - self.edges[index]) // self.width


def looks_like_edf(head: bytes) -> bool:
    return head.startswith(header.MAGIC[3]) or (head.startswith(header.MAGIC[2]) and b"\n" not in head[:256])


def read_edf(path: Path) -> Contents:
    contents = Contents([])
    with path.open("rb") as file:
        layout = _read_layout(file, Source(path), contents.warnings)
    noted = [index for index, signal in enumerate(layout.signals) if signal["label"][1:] == "DF Annotations"]
    offset_s = float(np.nan_to_num(_onset(layout.rows(noted[0], 0, 1)[0]))) if noted else 0.0
    tracks = _read_tracks(layout, noted, _record_starts(layout, noted, contents), contents.warnings)
    notes = NoteReader(layout.ours, offset_s)
    for index in noted:
        for rows in layout.all_rows(index):
            notes.feed(rows)
    contents.tracks, contents.events = list(tracks.values()), notes.events
    contents.start, contents.header = header.decode_start(layout.main), header.decode_identity(layout.main)
    if not contents.start and re.fullmatch(r"(?!00.00.00)\d\d.\d\d.\d\d", time := layout.main["time"]):
        contents.warnings.append(f"It gives no usable date, so its time of day ({time}) is not kept either.")
    if contents.start and 0 < offset_s < limits.MAX_DAYS * 86400 and contents.start.year < 9999:
        contents.start += timedelta(seconds=offset_s)
    if layout.ours and tracks:
        _restore(contents, {layout.signals[index]["label"]: track for index, track in tracks.items()}, notes)
    return contents


def _number(text: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return value if abs(value) < 1e100 else math.nan


def _damaged(what: str) -> InputError:
    return InputError(f"Its EDF header is damaged: {what}. Export or copy the file again.")


def _read_layout(file: BinaryIO, source: Source, warnings: list[str]) -> _Layout:
    head = file.read(header.BLOCK_BYTES)
    (main,) = header.decode_fields(header.MAIN_FIELDS, head, 1)
    count = _number(main["signals"])
    if not (count >= 1 and count.is_integer()):
        raise _damaged(f"the number of signals is {main['signals']!r}")
    held = source.size - header.BLOCK_BYTES * (int(count) + 1)
    if held < 0:
        raise _damaged(f"it claims {plural(int(count), 'channel')}, but the file ends before it has described them")
    signals = header.decode_fields(header.SIGNAL_FIELDS, file.read(header.BLOCK_BYTES * int(count)), int(count))
    channels = sum(signal["label"][1:] != "DF Annotations" for signal in signals)
    limits.check_channels(channels, ours=main["recording"].endswith(f" {OURS}"))
    width = 3 if head.startswith(header.MAGIC[3]) else 2
    edges = [0]
    for signal in signals:
        samples = _number(signal["samples"])
        if not (samples >= 0 and samples.is_integer()):
            raise _damaged(f"{signal['label']!r} has {signal['samples']!r} samples in a record")
        edges.append(edges[-1] + int(samples) * width)
    record_s, claimed = _number(main["record_s"]), _number(main["records"])
    if record_s == 0 or not 0 < edges[-1] <= held:
        raise InputError("It holds no samples, or not one whole data record. Export or copy the file again.")
    if not record_s > 1e-9:
        raise _damaged(f"a record lasts {main['record_s']!r} s")
    records = held // edges[-1]
    if claimed > records or (not claimed >= 1 and held % edges[-1]):
        of = f" of {claimed * record_s:g} s" if claimed > records else ""
        warnings.append(f"The file is cut short (truncated); its first {records * record_s:g} s{of} are read.")
    elif 1 <= claimed < records:
        warnings.append(f"It holds {records} data records, but only the {claimed:g} that its header claims are read.")
        records = int(claimed)
    limits.check_seconds(records * record_s)
    return _Layout(source, main, signals, width, edges, records, record_s)


def _onset(row: Bytes) -> float:
    """Return the start time that a record's annotations give it, or NaN."""
    found = ONSET.match(row.tobytes())
    return float(found[1]) if found else math.nan


def _record_starts(layout: _Layout, noted: list[int], contents: Contents) -> Signal | None:
    """Mark the gaps of an interrupted recording, and return where each record starts; None if there are no gaps."""
    if not layout.main["variant"].endswith("+D"):
        return None
    even = np.arange(layout.records, dtype=np.float64) * layout.record_s
    onsets = np.full(layout.records, np.nan)
    if noted:
        onsets = np.fromiter((_onset(row) for rows in layout.all_rows(noted[0]) for row in rows), float)
    pauses_s = np.diff(onsets) - layout.record_s
    slack_s = max(0.002, 0.5 * layout.record_s / max(map(layout.samples, range(len(layout.signals)))))
    if not np.all(pauses_s > -slack_s):
        record = int(np.argmin(pauses_s > -slack_s)) + 2
        raise InputError(f"Its data record {record} has no start time or overlaps the one before. Export it again.")
    after = np.flatnonzero(pauses_s > slack_s) + 1
    delay_s = np.zeros(layout.records)
    delay_s[after] = (onsets - onsets[0] - even)[after]
    starts_s = even + np.maximum.accumulate(delay_s)
    limits.check_seconds(starts_s[-1])
    gaps = np.column_stack([starts_s[after - 1] + layout.record_s, starts_s[after]]).tolist()
    contents.spans += [Span(start, stop, "gap") for start, stop in gaps if start < stop]
    return starts_s if len(after) else None


def _calibration(signal: dict[str, str]) -> tuple[float, float, float] | None:
    """Return the lowest code, its value and the step, or None if the header's ranges are unusable."""
    low, high, low_code, high_code = (
        _number(signal[name]) for name in ("physical_min", "physical_max", "digital_min", "digital_max")
    )
    usable = abs(high - low) > 0 and abs(high_code - low_code) >= 1
    return (low_code, low, (high - low) / (high_code - low_code)) if usable else None


def _read_tracks(
    layout: _Layout, noted: list[int], starts_s: Signal | None, warnings: list[str]
) -> dict[int, FileTrack]:
    """Return the readable signals by their place in the header."""
    ordinary = [index for index in range(len(layout.signals)) if index not in noted]
    scales = {
        index: scale for index in ordinary if layout.samples(index) and (scale := _calibration(layout.signals[index]))
    }
    if broken := ", ".join(repr(layout.signals[index]["label"]) for index in ordinary if index not in scales):
        if not scales:
            raise _damaged(f"it gives no usable range or rate for {broken}")
        warnings.append(f"The header gives no usable range or rate for {broken}; the other channels are read.")
    if starts_s is not None:
        per_record = sum(map(layout.samples, scales))
        limits.check_gaps(layout.records * per_record, (starts_s[-1] / layout.record_s + 1) * per_record)
    tracks = {}
    for index, scale in scales.items():
        signal, count = layout.signals[index], layout.samples(index)
        fs = float(f"{count / layout.record_s:.14g}")
        samples = framed(layout.records, count, layout.edges[-1], partial(_values, layout, index, scale))
        if starts_s is not None:
            samples = LazySamples(round(starts_s[-1] * fs) + count, partial(_with_gaps, samples, count, starts_s, fs))
        texts = {"transducer": signal["transducer"], "prefilter": signal["prefiltering"]}
        tracks[index] = FileTrack(signal["label"], samples, fs, signal["unit"], None, (), **texts)
    return tracks


def _values(layout: _Layout, index: int, scale: tuple[float, float, float], first: int, stop: int) -> Signal:
    low_code, low, step = scale
    codes = signed_codes(layout.rows(index, first, stop), layout.width)
    values = (codes - low_code) * step + low
    if layout.ours:
        values[codes == low_code] = np.nan
    return values


def _with_gaps(packed: Samples, count: int, starts_s: Signal, fs: float, first: int, stop: int) -> Signal:
    """Return samples ``first`` to ``stop``, with each record of ``count`` at its own time and NaN between."""
    begin, end = np.searchsorted(starts_s, ((first - count - 1) / fs, (stop + 1) / fs)).tolist()
    places = (np.rint(starts_s[begin:end] * fs).astype(np.int64)[:, None] + np.arange(count) - first).ravel()
    inside = (places >= 0) & (places < stop - first)
    values = np.full(stop - first, np.nan)
    values[places[inside]] = packed[begin * count : end * count][inside]
    return values


def _restore(contents: Contents, labelled: dict[str, FileTrack], notes: NoteReader) -> None:
    """Take up what one of our own files keeps: beats, spans, true lengths, roles, exact rates and full names."""
    file_fs = {track: track.fs for track in contents.tracks}
    for track in contents.tracks:
        if about := _ABOUT.fullmatch(track.transducer):
            _describe(track, {"role": about[1], "fs": _number(about[2]), "name": unquote(about[3]), "transducer": ""})
    details = notes.details
    for text in (text for key, text in details if key == "signal"):
        with suppress(ValueError, LookupError, TypeError, RecursionError, OverflowError):  # it was cut short
            _describe(labelled[json.loads(text)["label"]], json.loads(text))
    for label, track in labelled.items():
        if (end_s := notes.ends_s.get(label, notes.ends_s.get(""))) is not None:
            track.samples = window(track.samples, 0, round(end_s * file_fs[track]))
    names = {label: track.name for label, track in labelled.items()}
    contents.spans += [replace(span, channel=names.get(span.channel, span.channel)) for span in notes.spans]
    main = next((track for track in contents.tracks if track.role == "ecg"), contents.tracks[0])
    beats_s = np.round(notes.beats_s, 7)
    places = (beats_s * file_fs[main]).clip(0, 2**53)
    contents.beats, contents.beat_offsets = np.rint(places).astype(np.int64), places - np.rint(places)
    restore_marks(contents, {mark: np.isin(beats_s, np.round(at_s, 7)) for mark, at_s in notes.marked_s.items()})
    contents.beat_groups = np.zeros(len(beats_s), np.int32)
    for group, at_s in notes.grouped_s.items():
        contents.beat_groups[np.isin(beats_s, np.round(at_s, 7))] = group
    restore_details(contents, details)


def _describe(track: FileTrack, about: dict[str, Any]) -> None:
    if about["role"] in get_args(Role):
        track.role, track.name = about["role"], str(about.get("name") or track.name)
        track.fs = about["fs"] if abs(about["fs"] / track.fs - 1) < 1e-2 else track.fs
        for key in ("unit", *CHANNEL_KEYS):
            setattr(track, key, str(about.get(key, getattr(track, key))))
