"""Keeps a live stream, so that whatever ends it, all that came can be read."""

import io
from pathlib import Path
from typing import BinaryIO

from patchecg._blocks.decode import holds_samples, read_blocks
from patchecg._errors import BoardError, OutputError
from patchecg._link.stream import Stream
from patchecg._recording import Recording


class Capture:
    """From now on, appends the stream's blocks to the new file ``spool``, or to memory if that is None."""

    def __init__(self, stream: Stream, spool: Path | None = None) -> None:
        try:
            self._file: BinaryIO = io.BytesIO() if spool is None else spool.open("xb+", buffering=0)
        except OSError as error:
            raise OutputError(f"Cannot create {spool}: {error.strerror}. Choose another place.") from None
        self._spans: dict[bytes, tuple[float, float]] = {}  # the seconds that each track has covered
        self._stream = stream
        if header := stream.header:
            self._file.write(header.block(stream.position))
            self._spans[header.tag] = (stream.position / header.fs,) * 2
        stream.copy_to = self._keep

    @property
    def seconds(self) -> float:
        """How much has come, with the holes in each track."""
        self._count()
        return sum(stop - start for start, stop in self._spans.values())

    def close(self) -> Recording:
        """Stop, and return all that came. The spool file stays."""
        self._stream.copy_to = None
        with self._file as file:
            file.seek(0)
            data = file.read()
        if not holds_samples(data):
            raise BoardError("No samples came from the board, which holds them back for its first 3 s. Try again.")
        return read_blocks(data)

    def _keep(self, block: bytes) -> None:
        self._count()
        try:
            self._file.write(block)
        except OSError:
            self._stream.copy_to = None  # or the blocks that come while the stream stops would fail again
            raise

    def _count(self) -> None:
        if header := self._stream.header:
            start, _ = self._spans.get(header.tag, (0.0, 0.0))
            self._spans[header.tag] = start, self._stream.position / header.fs
