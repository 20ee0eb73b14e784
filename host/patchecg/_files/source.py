"""Reading a binary file a part at a time, perhaps long after it was opened."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from patchecg._checks import Signal
from patchecg._errors import InputError
from patchecg._samples import LazySamples, Samples

Bytes = NDArray[np.uint8]

BYTES_AT_A_TIME = 1 << 21
_HEADER_BYTES, _PROBES, _PROBE_BYTES = 256, 16, 1024
_SKIPPED_BYTES = 1 << 14  # it is quicker to seek past so many than to read them


class Source:
    """A file that is opened for each read. It may grow meanwhile, but is refused if it has changed otherwise."""

    def __init__(self, path: Path) -> None:
        self._path, self._status = path.absolute(), path.stat()
        self.size = self._status.st_size
        with path.open("rb") as file:
            self._probed = self._probe(file)

    def read(self, offset: int, size: int) -> Bytes:
        with self.opened() as file:
            file.seek(offset)
            return np.frombuffer(file.read(size), np.uint8)

    def columns(self, offset: int, rows: int, row_bytes: int, part: slice) -> Bytes:
        """Return the same ``part`` of each of some rows of bytes."""
        size = part.stop - part.start
        if row_bytes - size < _SKIPPED_BYTES:
            return self.read(offset, rows * row_bytes).reshape(rows, row_bytes)[:, part]
        out = np.empty((rows, size), np.uint8)
        with self.opened(buffering=0) as file:
            for row in range(rows):
                file.seek(offset + row * row_bytes + part.start)
                out[row] = np.frombuffer(file.read(size), np.uint8)
        return out

    @contextmanager
    def opened(self, buffering: int = -1) -> Iterator[BinaryIO]:
        try:
            with self._path.open("rb", buffering) as file:
                now, then = os.fstat(file.fileno()), self._status
                touched = now.st_size == then.st_size and now.st_mtime_ns != then.st_mtime_ns
                # A network drive may give one file several numbers, so a new number only prompts a look.
                suspect = (now.st_ino, now.st_size) != (then.st_ino, then.st_size)
                if touched or (suspect and self._probe(file) != self._probed):
                    raise InputError(f"{self._path} has changed since it was opened. Read it again.")
                yield file
        except OSError as error:
            raise InputError(f"Cannot read {self._path}: {error.strerror or error}. Check its disk.") from None

    def _probe(self, file: BinaryIO) -> list[bytes]:
        """Return some bytes from all over what the file held at first, but for the count in a growing file's header."""
        found = []
        for stop in np.linspace(min(_HEADER_BYTES, self.size), self.size, _PROBES + 1)[1:].astype(np.int64).tolist():
            first = file.seek(max(stop - _PROBE_BYTES, min(_HEADER_BYTES, stop)))
            found.append(file.read(stop - first))
        file.seek(0)
        return found


def framed(frames: int, per_frame: int, frame_bytes: float, load: Callable[[int, int], Signal]) -> Samples:
    """Return lazy samples, of which ``load(first, stop)`` reads some whole frames."""
    step = max(int(BYTES_AT_A_TIME / frame_bytes), 1)

    def load_samples(first: int, stop: int) -> Signal:
        start, end = first // per_frame, -(-stop // per_frame)
        parts = [load(at, min(at + step, end)).ravel() for at in range(start, end, step)]
        return np.concatenate(parts)[first - start * per_frame : stop - start * per_frame]

    return LazySamples(frames * per_frame, load_samples)


def signed_codes(rows: Bytes, width: int) -> NDArray[np.signedinteger]:
    """Return rows of little-endian signed numbers of ``width`` bytes."""
    if width != 3:
        return np.ascontiguousarray(rows).view(f"<i{width}")
    wide = np.zeros((len(rows), rows.shape[1] // 3, 4), np.uint8)
    wide[:, :, 1:] = rows.reshape(len(rows), -1, 3)
    return wide.view("<i4")[:, :, 0] >> 8
