"""Writing a WFDB record: a header, a signal file and an annotation file."""

import json
import math
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from fractions import Fraction
from pathlib import Path
from urllib.parse import quote

import numpy as np

from patchecg._errors import OutputError
from patchecg._files.details import all_details
from patchecg._files.names import OURS, distinct, plain_ascii
from patchecg._files.output import atomic_path
from patchecg._files.paths import files_written, wfdb_name
from patchecg._files.quantise import Extent, Scale, frames, little_endian, rounding_note
from patchecg._files.wfdb.annotations import encode_annotations
from patchecg._files.wfdb.header import COMMENT_LETTERS, wrapped
from patchecg._parts import Channel
from patchecg._recording import Recording
from patchecg._samples import CHUNK
from patchecg._warnings import warn

_MAX_PER_FRAME = 100_000
_PLAIN = " !\"#$&'()*+,/:;<=>?@[]"  # the signs that stay as they are in a comment


def write_wfdb(recording: Recording, header: Path, force: bool) -> None:
    """Write all three files before any takes its place; the header comes last."""
    channels = recording.channels
    per_frame = _samples_per_frame(channels)
    count = max(-(-len(channel.samples) // each) for channel, each in zip(channels, per_frame, strict=True))
    extents = [Extent.of(channel) for channel in channels]
    for width in (2, 4):
        scales = [_scale(extent, width) for extent in extents]
        if not (coarse := rounding_note(channels, extents, scales)):
            break
    annotations = encode_annotations(recording, per_frame[0])
    with ExitStack() as stack:
        head, notes, signals = (
            stack.enter_context(atomic_path(file, force=force)) for file in reversed(files_written(header))
        )
        firsts, sums = _write_signals(signals, channels, scales, per_frame, count, width)
        notes.write_bytes(annotations)
        name = wfdb_name(header)
        lines = [_record_line(recording, name, per_frame[0], count)]
        lines += _signal_lines(channels, f"{name}.dat {8 * width}", scales, per_frame, firsts, sums, width)
        lines += map(wrapped, _comments(recording, zlib.crc32(annotations)))
        head.write_bytes("".join(f"{line}\n" for line in lines).encode("ascii"))
    if coarse:
        warn(f"The 32 bits of {header} round {coarse}. A .csv output keeps more.")


def _samples_per_frame(channels: Sequence[Channel]) -> list[int]:
    """WFDB holds different rates as whole numbers of samples in a common frame."""
    ratios = [Fraction(channel.fs / channels[0].fs).limit_denominator(_MAX_PER_FRAME) for channel in channels]
    common = math.lcm(*(ratio.denominator for ratio in ratios))
    counts = [int(ratio * common) for ratio in ratios]
    errors = (count / common * channels[0].fs / channel.fs - 1 for count, channel in zip(counts, channels, strict=True))
    if max(counts) > _MAX_PER_FRAME or max(map(abs, errors)) > 1e-7:
        rates = ", ".join(f"{rate:g}" for rate in sorted({channel.fs for channel in channels}))
        raise OutputError(f"WFDB cannot hold channels at {rates} Hz together. Write .edf or .csv instead.")
    return counts


def _scale(extent: Extent, width: int) -> Scale:
    """Return a scale on which zero is a whole code, as WFDB wants: the samples' own grid if possible."""
    top = (1 << 8 * width - 1) - 1
    size, span, grid = max(-extent.least, extent.most), extent.most - extent.least, extent.grid
    exact = bool(grid and span / grid < 2 * top - 2 and size / grid < 2**30 and _is_whole(extent.least / grid))
    # The baseline has 32 bits, which bounds how fine the steps of a signal on a large offset can be.
    step = grid if grid and exact else max(span / (2 * top - 4), size / 2**30, 1e-30)
    gain = float(f"{1 / step:.12g}")
    baseline = 0 if size * gain < top else -round((extent.least + extent.most) / 2 * gain)
    return Scale((-top - 1 - baseline) / gain, 1 / gain, -top - 1, top, exact)


def _is_whole(value: float) -> bool:
    return abs(value - round(value)) < 1e-4


def _write_signals(
    path: Path, channels: Sequence[Channel], scales: Sequence[Scale], per_frame: list[int], count: int, width: int
) -> tuple[list[int], list[int]]:
    """Return each signal's first code and the sum of its codes."""
    firsts: list[int] = []
    sums = [0] * len(channels)
    step = max(1, CHUNK // sum(per_frame))
    with path.open("wb") as file:
        for first in range(0, count, step):
            codes = [
                frames(channel, scale, each, first, min(step, count - first))
                for channel, scale, each in zip(channels, scales, per_frame, strict=True)
            ]
            firsts = firsts or [int(part[0, 0]) for part in codes]
            sums = [total + int(part.sum(dtype=np.int64)) for total, part in zip(sums, codes, strict=True)]
            file.write(little_endian(np.hstack(codes), width).tobytes())
    return firsts, sums


def _decimal(value: float) -> str:
    return np.format_float_positional(value, trim="-")


def _record_line(recording: Recording, name: str, per_frame: int, count: int) -> str:
    line = f"{name} {len(recording.channels)} {_decimal(recording.fs / per_frame)} {count}"
    if start := recording.start:
        fraction = f".{start.microsecond:06}" if start.microsecond else ""
        line += f" {start:%H:%M:%S}{fraction} {start:%d/%m}/{start.year:04}"
    return line


def _signal_lines(
    channels: Sequence[Channel],
    storage: str,
    scales: Sequence[Scale],
    per_frame: list[int],
    firsts: list[int],
    sums: list[int],
    width: int,
) -> Iterator[str]:
    labels = distinct((plain_ascii(channel.name) or "channel" for channel in channels), 80)
    for channel, label, scale, each, first, total in zip(
        channels, labels, scales, per_frame, firsts, sums, strict=True
    ):
        gain = _decimal(float(f"{1 / scale.step:.12g}"))
        baseline = scale.low_code - round(scale.low / scale.step)
        unit = re.sub(r"[^\w/%^-]", "_", plain_ascii(channel.unit))[:20] or "NU"
        checksum = (total + 2**15) % 2**16 - 2**15
        form = storage + (f"x{each}" if each > 1 else "")
        yield f"{form} {gain}({baseline})/{unit} {8 * width} 0 {first} {checksum} 0 {label}"


def _comments(recording: Recording, annotations_crc32: int) -> Iterator[str]:
    """The first keeps roles, full names and true lengths, and vouches for the annotations."""
    channels = [[each.name, each.unit, each.role, each.fs, len(each.samples)] for each in recording.channels]
    yield f"# {OURS} {json.dumps({'channels': channels, 'annotations_crc32': annotations_crc32})}"
    patient = recording.header.get("patient", "")
    # Other programs look for a patient's details in plain comments.
    plain = [line for line in map(plain_ascii, patient.splitlines()) if line and not line.startswith(OURS)]
    plain = [line[: COMMENT_LETTERS - 2] for line in plain]
    yield from (f"# {line}" for line in plain)
    for key, text in all_details(recording):
        if key != "patient" or "\n".join(plain) != patient:
            quoted = re.sub(" $", "%20", quote(text, _PLAIN, errors="replace"))  # readers strip each line
            yield f"# {OURS} {key}: {quoted}"
