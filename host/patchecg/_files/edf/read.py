"""Reading EDF, EDF+ and BDF, a few data records at a time, so that only the samples take memory."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import BinaryIO, cast, get_args
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from patchecg._checks import Signal
from patchecg._errors import InputError
from patchecg._files import limits
from patchecg._files.contents import Contents, Track
from patchecg._files.edf import header
from patchecg._files.names import OURS
from patchecg._recording import Role, Span, SpanKind
from patchecg._wording import plural

_BYTES_AT_A_TIME = 1 << 21
_TIME = rb"\d{1,12}(?:\.\d{0,30})?"
_ONSET = re.compile(rb"([+-]" + _TIME + rb")\x14\x14")
_NOTE = re.compile(rb"([+-]" + _TIME + rb")(?:\x15(" + _TIME + rb"))?\x14([^\0\x14]{1,200})\x14")


@dataclass(frozen=True)
class _Layout:
    main: dict[str, str]
    signals: list[dict[str, str]]
    width: int  # bytes in a sample
    edges: list[int]  # where each signal starts within a record, and the record's size, in bytes
    records: int
    record_s: float

    def blocks(self, file: BinaryIO) -> Iterator[tuple[int, NDArray[np.uint8]]]:
        """Yield the number of a record, and the bytes of a few records from there as rows."""
        size = self.edges[-1]
        step = max(1, _BYTES_AT_A_TIME // size)
        file.seek(header.BLOCK_BYTES * (len(self.signals) + 1))
        for first in range(0, self.records, step):
            yield first, np.frombuffer(file.read(min(step, self.records - first) * size), np.uint8).reshape(-1, size)

    def samples(self, index: int) -> int:
        return (self.edges[index + 1] - self.edges[index]) // self.width


def looks_like_edf(head: bytes) -> bool:
    return head.startswith(header.MAGIC[3]) or (head.startswith(header.MAGIC[2]) and b"\n" not in head[:256])


def read_edf(path: Path) -> Contents:
    contents = Contents([])
    with path.open("rb") as file:
        layout = _read_layout(file, path.stat().st_size, contents.doubts)
        ours = layout.main["recording"].endswith(f" {OURS}")
        noted = [index for index, signal in enumerate(layout.signals) if signal["label"][1:] == "DF Annotations"]
        onsets, notes = _read_notes(file, layout, noted, ours)
        starts_s = _record_starts(layout, onsets, contents)
        tracks = _read_tracks(file, layout, noted, starts_s, contents.doubts, ours)
    contents.tracks = list(tracks.values())
    contents.start = header.decode_start(layout.main)
    if contents.start and 0 < onsets[0] < limits.MAX_DAYS * 86400 and contents.start.year < 9999:
        contents.start += timedelta(seconds=float(onsets[0]))
    if ours and tracks:
        _restore(contents, layout, tracks, notes, float(np.nan_to_num(onsets[0])))
    return contents


def _number(text: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return value if abs(value) < 1e100 else math.nan


def _damaged(what: str) -> InputError:
    return InputError(f"Its EDF header is damaged: {what}. Export or copy the file again.")


def _read_layout(file: BinaryIO, size: int, doubts: list[str]) -> _Layout:
    head = file.read(header.BLOCK_BYTES)
    (main,) = header.decode_fields(header.MAIN_FIELDS, head, 1)
    count = _number(main["signals"])
    if not (count >= 1 and count.is_integer()):
        raise _damaged(f"the number of signals is {main['signals']!r}")
    held = size - header.BLOCK_BYTES * (int(count) + 1)
    if held < 0:
        raise _damaged(f"it claims {plural(int(count), 'channel')}, but the file ends before it has described them")
    signals = header.decode_fields(header.SIGNAL_FIELDS, file.read(header.BLOCK_BYTES * int(count)), int(count))
    limits.check_channels(sum(signal["label"][1:] != "DF Annotations" for signal in signals))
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
        doubts.append(f"The file is cut short (truncated); its first {records * record_s:g} s{of} are read.")
    elif 1 <= claimed < records:
        doubts.append(f"It holds {records} data records, but only the {claimed:g} that its header claims are read.")
        records = int(claimed)
    limits.check_seconds(records * record_s)
    return _Layout(main, signals, width, edges, records, record_s)


def _read_notes(
    file: BinaryIO, layout: _Layout, noted: list[int], ours: bool
) -> tuple[Signal, list[tuple[bytes, ...]]]:
    """Return each record's start time, NaN if it has none, and the annotations of a file of ours."""
    onsets = np.full(layout.records, np.nan)
    notes: list[tuple[bytes, ...]] = []
    for first, rows in layout.blocks(file) if noted else ():
        texts = [rows[:, layout.edges[index] : layout.edges[index + 1]] for index in noted]
        for record, text in enumerate(texts[0], first):
            if found := _ONSET.match(text.tobytes()):
                onsets[record] = float(found[1])
        if ours:
            notes += (note for text in texts for note in _NOTE.findall(text.tobytes()))
    return onsets, notes


def _record_starts(layout: _Layout, onsets: Signal, contents: Contents) -> Signal:
    """Return where each record starts, in seconds from the first, and mark the gaps of an interrupted recording."""
    even = np.arange(layout.records, dtype=np.float64) * layout.record_s
    if not layout.main["variant"].endswith("+D"):
        return even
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
    return starts_s


def _calibration(signal: dict[str, str]) -> tuple[float, float, float] | None:
    """Return the lowest code, its value and the step, or None if the header's ranges are unusable."""
    low, high, low_code, high_code = (
        _number(signal[name]) for name in ("physical_min", "physical_max", "digital_min", "digital_max")
    )
    usable = abs(high - low) > 0 and abs(high_code - low_code) >= 1
    return (low_code, low, (high - low) / (high_code - low_code)) if usable else None


def _read_tracks(
    file: BinaryIO, layout: _Layout, noted: list[int], starts_s: Signal, doubts: list[str], ours: bool
) -> dict[int, Track]:
    """Return the readable signals by their place in the header."""
    ordinary = [index for index in range(len(layout.signals)) if index not in noted]
    scales = {
        index: scale for index in ordinary if layout.samples(index) and (scale := _calibration(layout.signals[index]))
    }
    if broken := ", ".join(repr(layout.signals[index]["label"]) for index in ordinary if index not in scales):
        if not scales:
            raise _damaged(f"it gives no usable range or rate for {broken}")
        doubts.append(f"The header gives no usable range or rate for {broken}; the other channels are read.")
    per_record = sum(map(layout.samples, scales))
    limits.check_gaps(layout.records * per_record, (starts_s[-1] / layout.record_s + 1) * per_record)
    tracks = {}
    for index in scales:
        signal, fs = layout.signals[index], float(f"{layout.samples(index) / layout.record_s:.14g}")
        samples = np.full(round(starts_s[-1] * fs) + layout.samples(index), np.nan)
        tracks[index] = Track(signal["label"], samples, fs, signal["unit"])
    for first, rows in layout.blocks(file):
        for index, (low_code, low, step) in scales.items():
            codes = _codes(rows[:, layout.edges[index] : layout.edges[index + 1]], layout.width)
            values = (codes - low_code) * step + low
            if ours:
                values[codes == low_code] = np.nan
            places = np.rint(starts_s[first : first + len(rows)] * tracks[index].fs).astype(np.int64)
            tracks[index].samples[places[:, None] + np.arange(codes.shape[1])] = values
    return tracks


def _codes(rows: NDArray[np.uint8], width: int) -> NDArray[np.int32]:
    """Return rows of little-endian signed numbers of ``width`` bytes."""
    wide = np.zeros((len(rows), rows.shape[1] // width, 4), np.uint8)
    wide[:, :, 4 - width :] = rows.reshape(len(rows), -1, width)
    return wide.view("<i4")[:, :, 0] >> 8 * (4 - width)


def _restore(
    contents: Contents, layout: _Layout, tracks: dict[int, Track], notes: list[tuple[bytes, ...]], offset_s: float
) -> None:
    """Take up what one of our own files keeps: beats, spans, true lengths, roles, exact rates and full names."""
    labelled = {layout.signals[index]["label"]: track for index, track in tracks.items()}
    file_fs = {track: track.fs for track in tracks.values()}
    for index, track in tracks.items():
        about = re.fullmatch(rf"{OURS} (\w+) (\S+) ?(.*)", layout.signals[index]["transducer"])
        if about and about[1] in get_args(Role):
            track.role, track.name = cast(Role, about[1]), unquote(about[3]) or track.name
            track.fs = _number(about[2]) if abs(_number(about[2]) / track.fs - 1) < 1e-2 else track.fs
    main = next((track for track in tracks.values() if track.role == "ecg"), contents.tracks[0])
    beats_s, ends_s = [], {}
    for onset, duration, text in notes:
        start_s = max(0.0, round(float(onset) - offset_s, 7))
        kind, _, label = text.decode(errors="replace").partition(header.ON_CHANNEL)
        if kind == header.BEAT:
            beats_s.append(start_s)
        elif kind == header.PADDING:
            ends_s[label] = start_s
        elif kind in get_args(SpanKind):
            name = labelled[label].name if label in labelled else label
            contents.spans.append(Span(start_s, round(start_s + float(duration or 0), 7), cast(SpanKind, kind), name))
    for label, track in labelled.items():
        if (end_s := ends_s.get(label, ends_s.get(""))) is not None:
            track.samples = track.samples[: round(end_s * file_fs[track])]
    contents.beats = np.rint(np.minimum(np.array(beats_s) * file_fs[main], 2**53)).astype(np.int64)
