"""What the board does for each command. Every one can be repeated, in case its reply was lost."""

import json
import os
from binascii import crc32, hexlify

import machine
from micropython import const

from patchecg_device import __version__, flags
from patchecg_device.blocks.format import CLEAN, DATA, PIECE_BYTES, RAW, REPLY
from patchecg_device.blocks.frame import wrap
from patchecg_device.link.protocol import NUMBER_BYTES, parse
from patchecg_device.storage.shelf import FAILED
from patchecg_device.track import Track, new_tag

TYPE_CHECKING = False
if TYPE_CHECKING:
    from patchecg_device.app import App

_LIVE_BLOCKS_PER_S = const(5)
_NUMBER_DIGITS = const(9)
_LISTED = const(24)  # recordings in one reply
_SUMMED_PIECES = const(16)


class Commands:
    """Each ``_do_`` method takes a command's arguments as text and returns its reply."""

    def __init__(self, app: "App") -> None:
        self._app = app
        self.live: Track | None = None

    def obey(self, line: bytes) -> None:
        words = parse(line)
        if not words or len(words) < 2 or not words[0].isdigit() or len(words[0]) > _NUMBER_DIGITS:
            return
        try:
            reply = getattr(self, "_do_" + words[1], self._unknown)(*words[2:])
        except OSError as error:
            reply = {"error": FAILED % error}
        except (ValueError, TypeError, OverflowError, MemoryError) as error:
            reply = {"error": str(error)}
        number = int(words[0]).to_bytes(NUMBER_BYTES, "little")
        if isinstance(reply, bytes):
            self._app.usb.send_awaited(wrap(DATA, number, reply))
        else:
            block = wrap(REPLY, number, json.dumps(reply).encode())
            self._app.usb.send(block, len(block))

    def end_stream(self, reason: str) -> None:
        if self.live:
            self.live.close(reason)
            self.live = None

    def _unknown(self, *_arguments: str) -> dict:
        raise ValueError("The firmware does not know that command. Run 'patchecg flash' to update it.")

    def _do_ping(self) -> dict:
        return {}

    def _do_clock(self, date_ms: str) -> dict:
        app = self._app
        app.clock.set(int(date_ms))
        if app.recorder:
            app.recorder.note_clock()
        return {}

    def _do_status(self) -> dict:
        app = self._app
        source, recorder = app.source, app.recorder
        return {
            "firmware": __version__,
            "board": os.uname().machine,
            "micropython": os.uname().release,
            "id": hexlify(machine.unique_id()).decode(),
            "settings": app.settings,
            "fault": app.fault or (recorder and recorder.fault),
            "uptime_s": app.clock.seconds,
            "lead_off": source and bool(source.sampler.latest & flags.LEAD_OFF),
            "clipped": source and bool(source.sampler.latest & flags.CLIPPED),
            "mains_found_hz": source and source.sampler.pipeline.mains_found_hz,
            "recorder": recorder and recorder.status(),
        }

    def _do_stream(self) -> dict:
        source = self._app.source
        if not source:
            raise ValueError(self._app.fault)
        if self.live:
            self.live.announce()
        else:
            frames = source.settings["fs"] // _LIVE_BLOCKS_PER_S
            self.live = Track(source, self._app.usb.send, new_tag(), RAW | CLEAN, frames)
        return {}

    def _do_stop(self) -> dict:
        self.end_stream("stopped")
        return {}

    def _do_list(self, after: str = "") -> dict:
        return {"recordings": self._app.shelf.listing(after, _LISTED)}

    def _do_split(self, name: str) -> dict:
        recorder = self._app.recorder
        if recorder and recorder.name == name:
            recorder.split()
        return {}

    def _do_read(self, name: str, offset: str) -> bytes:
        return self._app.shelf.read(name, int(offset), PIECE_BYTES)

    def _do_sum(self, name: str, offset: str, crc: str) -> dict:
        """Carry a CRC-32 a little further through a file; the whole of it could take minutes."""
        at, total = int(offset), int(crc)
        for _ in range(_SUMMED_PIECES):
            piece = self._app.shelf.read(name, at, PIECE_BYTES)
            total = crc32(piece, total)
            at += len(piece)
        return {"offset": at, "crc": total}

    def _do_erase(self, name: str) -> dict:
        recorder = self._app.recorder
        if recorder and recorder.name == name:
            raise ValueError(name + " is still being recorded.")
        self._app.shelf.erase(name)
        if recorder:
            recorder.note_room()
        return {}
