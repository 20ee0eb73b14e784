"""Reading NumPy arrays."""

import math
import tokenize
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from patchecg._errors import InputError
from patchecg._files import limits
from patchecg._files.contents import Contents, FileTrack
from patchecg._warnings import ignoring

MAGIC = npy_format.MAGIC_PREFIX


def read_npy(path: Path, fs: float | None) -> Contents:
    """Read one channel, or several along the array's shorter side."""
    warnings = []
    with path.open("rb") as file:
        shape, by_column, dtype = _read_header(file)
        held = (path.stat().st_size - file.tell()) // dtype.itemsize
        sides = [side for side in (shape[::-1] if by_column else shape) if side != 1] or [1]
        if len(sides) > 2:
            raise InputError(f"Its array has the shape {shape}. Save one row, or one column, for each channel.")
        if not math.prod(sides) or not held:
            return Contents([])
        rows, columns = (*sides, 1)[:2]
        limits.check_channels(min(rows, columns))
        if fs is None:
            raise InputError("A NumPy file holds no sampling rate. Give it with `fs`.")
        interleaved = rows >= columns
        if held < rows * columns:
            warnings.append(f"The file is cut short (truncated); it holds {held} of its {rows * columns} values.")
            rows, columns = (held // columns, columns) if held >= columns or interleaved else (1, held)
        limits.check_seconds((rows if interleaved else columns) / fs)
        table = np.fromfile(file, dtype, rows * columns).reshape(rows, columns)
    channels = table.T if interleaved else table
    names = ["ECG"] if len(channels) == 1 else [f"channel {number + 1}" for number in range(len(channels))]
    with np.errstate(all="ignore"):
        tracks = [
            FileTrack(name, np.ascontiguousarray(values, np.float64), fs, aliases=(str(number),))
            for number, (name, values) in enumerate(zip(names, channels, strict=True), 1)
        ]
    return Contents(tracks, warnings=warnings)


def _read_header(file: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype]:
    try:
        with ignoring(Warning):
            old = npy_format.read_magic(file) == (1, 0)
            shape, by_column, dtype = (npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0)(
                file
            )
    except (ValueError, TypeError, SyntaxError, LookupError, tokenize.TokenError):
        raise InputError("Its NumPy header is damaged. Save the array again with numpy.save.") from None
    if dtype.kind not in "iuf" or any(side < 0 for side in shape):
        raise InputError(f"Its array holds {dtype} values. Save a plain array of integers or floats.")
    return shape, by_column, dtype
