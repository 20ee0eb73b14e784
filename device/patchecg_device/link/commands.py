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

_LIVE_BLOCKS_PER_S = const(4)
_NUMBER_DIGITS = const(9)
_LISTED = const(24)  # recordings in one reply
_SUMMED_PIECES = const(16)


def obey(app: "App", line: bytes) -> None:
    """Carry out a command and send its reply. A damaged line gets none."""
    words = parse(line)
    if not words or len(words) < 2 or not words[0].isdigit() or len(words[0]) > _NUMBER_DIGITS:
        return
    try:
        reply = _VERBS.get(words[1], _unknown)(app, *words[2:])
    except OSError as error:
        reply = {"error": FAILED % error}
    except (ValueError, TypeError, OverflowError, MemoryError) as error:
        reply = {"error": str(error)}
    number = int(words[0]).to_bytes(NUMBER_BYTES, "little")
    if isinstance(reply, bytes):
        app.usb.send_awaited(wrap(DATA, number, reply))
    else:
        block = wrap(REPLY, number, json.dumps(reply or {}).encode())
        app.usb.send(block, len(block))


def _unknown(*_arguments: object) -> None:
    raise ValueError("The firmware does not know that command. Run 'patchecg flash' to update it.")


def _clock(app: "App", date_ms: str) -> None:
    app.clock.set(int(date_ms))
    if app.recorder:
        app.recorder.note_clock()


def _status(app: "App") -> dict:
    source, recorder = app.source, app.recorder
    return {
        "firmware": __version__,
        "board": os.uname().machine,
        "micropython": os.uname().release,
        "id": hexlify(machine.unique_id()).decode(),
        "settings": app.settings,
        "fault": app.fault or (recorder and recorder.fault),
        "uptime_s": app.clock.seconds,
        "lead_off": source and bool(app.flags & flags.LEAD_OFF),
        "clipped": source and bool(app.flags & flags.CLIPPED),
        "mains_found_hz": source and source.sampler.pipeline.mains_found_hz,
        "recorder": recorder and recorder.status(),
    }


def _stream(app: "App") -> None:
    if not app.source:
        raise ValueError(app.fault)
    if app.live:
        app.live.announce()
    else:
        frames = app.source.settings["fs"] // _LIVE_BLOCKS_PER_S
        app.live = Track(app.source, app.usb.send, new_tag(), RAW | CLEAN, frames)


def _split(app: "App", name: str) -> None:
    if app.recorder and app.recorder.name == name:
        app.recorder.split()


def _sum(app: "App", name: str, offset: str, crc: str) -> dict:
    """Carry a CRC-32 a little further through a file; the whole of it could take minutes."""
    at, total = int(offset), int(crc)
    for _ in range(_SUMMED_PIECES):
        piece = app.shelf.read(name, at, PIECE_BYTES)
        total = crc32(piece, total)
        at += len(piece)
    return {"offset": at, "crc": total}


def _erase(app: "App", name: str) -> None:
    if app.recorder and app.recorder.name == name:
        raise ValueError(name + " is still being recorded.")
    app.shelf.erase(name)
    if app.recorder:
        app.recorder.note_room()


# Each takes the app and the command's arguments as text, and returns what to reply.
_VERBS: dict = {
    "ping": lambda _app: None,
    "clock": _clock,
    "status": _status,
    "stream": _stream,
    "stop": lambda app: app.end_stream("stopped"),
    "list": lambda app, after="": {"recordings": app.shelf.listing(after, _LISTED)},
    "split": _split,
    "read": lambda app, name, offset: app.shelf.read(name, int(offset), PIECE_BYTES),
    "sum": _sum,
    "erase": _erase,
}
