"""The signals of a WFDB record, as lazy samples.

The four usual formats are decoded here, because importing the wfdb library takes longer than cleaning a short
record does. The library reads all the others.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from patchecg._checks import Signal
from patchecg._errors import InputError
from patchecg._files import limits
from patchecg._files.contents import FileTrack
from patchecg._files.source import Source, framed, signed_codes
from patchecg._files.wfdb.header import check_names, header_lines
from patchecg._warnings import ignoring

_BITS = {"8": 8, "80": 8, "16": 16, "61": 16, "160": 16, "24": 24, "32": 32, "212": 12, "310": 32 / 3, "311": 32 / 3}
_USUAL = ("16", "24", "32", "212")
_FLAC = ("508", "516", "524")
_FLAC_MOST_PER_BYTE = 1000
_DEFAULT_GAIN = 200.0
_WHOLE_BYTES_FRAMES = 6  # every format ends so many frames on a whole byte


class _Line(NamedTuple):
    """A header's line on one signal."""

    file: str
    form: str
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: int
    unit: str
    label: str

    @classmethod
    def of(cls, fields: list[str]) -> "_Line":
        file, storage, scale, _, zero, *_, label = fields + [""] * (9 - len(fields))
        layout = re.fullmatch(r"(\d+)(?:x(\d{1,9}))?(?::(\d+))?(?:\+(\d+))?", storage)
        gain = re.fullmatch(r"([-+.\deE]*)(?:\((-?\d{1,18})\))?(?:/(.*))?", scale)
        if not layout or not gain or not abs(float(gain[1] or 0)) < np.inf:
            raise ValueError(f"a signal is described as {storage} {scale}")
        if layout[1] not in (*_BITS, *_FLAC):
            raise ValueError(f"signal format {layout[1]} is unknown")
        per_frame, skew, offset = (int(text or 0) for text in layout.groups()[1:])
        calibration = float(gain[1] or 0) or _DEFAULT_GAIN, int(gain[2] or zero[:18] or 0), gain[3] or "mV"
        return cls(file, layout[1], per_frame or 1, skew, offset, *calibration, label)


@contextmanager
def explained() -> Iterator[None]:
    """The library meets a damaged record with any kind of exception, plain Exception among them."""
    try:
        with ignoring(DeprecationWarning), np.errstate(all="ignore"):
            yield
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise InputError(f"It is not a valid WFDB record ({str(error)[:120]}). Copy its files again.") from None


def read_signals(header: Path, frame_hz: float, warnings: list[str]) -> list[FileTrack]:
    """Return the signals of a record of one segment."""
    record, *rest = lines = header_lines(header)[0]
    check_names(header, lines, ours=True)  # the record's own header has met the stricter limit
    if "/" in record[0]:
        raise ValueError(f"its segment {header.stem} has segments of its own")
    signals = [_Line.of(fields) for fields in rest]
    files = {name: [each for each in signals if each.file == name] for name in {each.file for each in signals}}
    held = min(_frames_held(header.parent / name, inside) for name, inside in files.items())
    claimed = max(int(record[3]), 0) if len(record) > 3 else 0
    frames = min(held, claimed or held)
    limits.check_seconds(frames / frame_hz)
    if max(each.skew for each in signals) > held:
        raise ValueError("a signal's skew is longer than the record")
    if frames and frames < claimed:
        warnings.append(
            f"The signal file is cut short (truncated); "
            f"its first {frames / frame_hz:g} s of {claimed / frame_hz:g} s are read."
        )
    tracks, frame_bytes = [], 4 * sum(each.per_frame for each in signals)
    for number, line in enumerate(signals):
        if line.form in _USUAL and not line.skew:
            place = sum(each.per_frame for each in signals[:number] if each.file == line.file)
            load = partial(_decode, Source(header.parent / line.file), files[line.file], line, place)
            samples = framed(frames, line.per_frame, frame_bytes, load)
        elif claimed and line.form != "8" and not line.skew:
            samples = framed(frames, line.per_frame, frame_bytes, partial(_from_library, header, number))
        else:  # differences (format 8) and skewed signals cannot be entered midway, nor an unstated length be cut
            samples = _from_library(header, number, 0, frames if claimed else None) if frames else np.empty(0)
        tracks.append(FileTrack(line.label, samples, frame_hz * line.per_frame, line.unit))
    return tracks


def _frames_held(file: Path, signals: list[_Line]) -> int:
    """Return how many whole frames a signal file holds."""
    if len({each.form for each in signals}) > 1:
        raise ValueError(f"{file.name} has signals of different formats")
    if signals[0].form in _FLAC:
        import soundfile

        claimed = int(soundfile.info(file).frames)
        if claimed * len(signals) > _FLAC_MOST_PER_BYTE * file.stat().st_size:
            raise ValueError(f"{file.name} claims more samples than it can hold")
        return claimed // signals[0].per_frame
    size = file.stat().st_size - signals[0].offset
    return max(0, int(size * 8 / _BITS[signals[0].form] + 1e-6)) // sum(each.per_frame for each in signals)


def _decode(source: Source, signals: list[_Line], line: _Line, place: int, first: int, stop: int) -> Signal:
    """Return some frames of the signal that starts ``place`` samples into each frame of its file."""
    bits, width = int(_BITS[line.form]), sum(each.per_frame for each in signals)
    start, count = first * width // 2 * 2, (stop - first) * width
    data = source.read(signals[0].offset + start * bits // 8, -(-(stop * width - start) * bits // 8))
    if line.form == "212":  # two samples in three bytes, of which the middle one holds both top halves
        low, tops, high = np.pad(data, (0, -len(data) % 3)).reshape(-1, 3).T.astype(np.int16)
        codes = np.column_stack([low | (tops & 15) << 8, high | (tops >> 4) << 8]).ravel() << 4 >> 4
    else:
        codes = signed_codes(data[None], bits // 8)[0]
    codes = codes[first * width - start :][:count].reshape(-1, width)[:, place : place + line.per_frame]
    with np.errstate(over="ignore"):
        values = (codes - float(line.baseline)) / line.gain
    values[(codes == -(1 << bits - 1)) | np.isinf(values)] = np.nan
    return values


def _from_library(header: Path, number: int, first: int, stop: int | None) -> Signal:
    import wfdb

    start = first - first % _WHOLE_BYTES_FRAMES
    with explained():
        part = wfdb.rdrecord(str(header.with_suffix("")), start, stop, [number], smooth_frames=False)
        values = np.array(part.e_p_signal[0][(first - start) * (part.samps_per_frame[0] or 1) :], np.float64)
    values[np.isinf(values)] = np.nan
    return values
