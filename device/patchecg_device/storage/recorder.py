"""Writes the current recording, so that a power cut costs only its last seconds."""

from micropython import const

from patchecg_device.blocks.format import CLEAN, RAW
from patchecg_device.storage.shelf import FAILED
from patchecg_device.track import Track, new_tag

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from patchecg_device.storage.shelf import Shelf
    from patchecg_device.track import Source

_STREAMS = {"both": RAW | CLEAN, "clean": CLEAN, "raw": RAW}
_BLOCK_S = const(2)
# Each flush costs an erase. With a block in the making, the pipeline's delay and a stall, under 15 s are at risk.
_FLUSH_S = const(8)
_LONGEST_S = const(86400)  # then the next file takes over, with no frame between them
# Recording ends while this much room is left: the backlog after a stall, and the closing header.
_CLOSING_BYTES = const(12288)
_LEAST_BYTES = const(16384)  # to begin
_MOST_BYTES = const(0x3FFFFFFF)  # counted at a time; a larger number would allocate
_RETRY_S = const(60)


class Recorder:
    """``name`` is the open recording's. With none open, ``full`` or ``fault`` says why."""

    def __init__(self, source: "Source", shelf: "Shelf") -> None:
        self.name: str | None = None
        self.full = False
        self.fault: str | None = None
        self._source = source
        self._shelf = shelf
        self._file: Any = None
        self._track: Any = None
        self._room = self._more_room = self._written = self._flushed_s = 0
        self._open()

    def tend(self) -> None:
        """Do what is due between two steps of the sampler."""
        now_s = self._source.clock.seconds
        if not self._track:
            if self.fault and now_s - self._flushed_s >= _RETRY_S:
                self._open()
        elif self.fault:
            self.close("fault")
        elif self._room < _CLOSING_BYTES:
            self.close("full")
            self._open()
        elif now_s - self._track.born_s >= _LONGEST_S:
            self.split()
        else:
            self._track.tend()
            if now_s - self._flushed_s >= _FLUSH_S:
                self._flush()

    def split(self) -> None:
        """Close the recording, and go on in a new one from the very next frame."""
        self.close("split")
        self._open()

    def note_clock(self) -> None:
        """Store the start of a recording that began before the clock was set."""
        if self._track and self._track.start_ms is None:
            self._track.announce()
            self._flush()

    def note_room(self) -> None:
        """Use the room that an erased recording has left."""
        if self._track:
            self._count_room()
        else:
            self._open()

    def close(self, reason: str) -> None:
        if self._track:
            self._track.close(reason)
            self._track = self.name = None
            try:
                self._file.close()
            except OSError as error:
                self._fail(error)

    def status(self) -> dict:
        track = self._track
        return {
            "name": self.name,
            "full": self.full,
            "on_card": len(self._shelf.roots) > 1,
            "free_bytes": max(self._room + self._more_room - _CLOSING_BYTES, 0) if track else 0,
            "bytes": track and self._written,
            "frames": track and track.encoder.position(),
            "start_ms": track and track.start_ms,
        }

    def _open(self) -> None:
        settings = self._source.settings
        self._flushed_s = self._source.clock.seconds
        self._written = 0
        self.fault = None
        tag = new_tag()
        try:
            # Running out of room is never put to the test: after a failed write, littlefs saves nothing more.
            self._count_room()
            self.full = self._room < _LEAST_BYTES
            if self.full:
                return
            self.name, self._file = self._shelf.create(tag)
        except OSError as error:
            self._fail(error)
            return
        self._track = Track(self._source, self._write, tag, _STREAMS[settings["store"]], _BLOCK_S * settings["fs"])

    def _count_room(self) -> None:
        free = self._shelf.free_bytes()
        self._room = min(free, _MOST_BYTES)
        self._more_room = free - self._room

    def _write(self, block: bytearray, size: int) -> None:
        if not self.fault:
            try:
                if self._file.write(block, size) != size:
                    raise OSError("a write fell short")
            except OSError as error:
                self._fail(error)
            self._room -= size
            self._written += size

    def _flush(self) -> None:
        self._flushed_s = self._source.clock.seconds
        try:
            self._file.flush()
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        self.fault = FAILED % error
