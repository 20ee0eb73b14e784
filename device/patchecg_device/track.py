"""One recording in the making, stored or live: its samples, and the headers that say what they are."""

import json
import os
from binascii import crc32
from time import ticks_us  # type: ignore[attr-defined]

from micropython import const

from patchecg_device import __version__
from patchecg_device.blocks.encoder import Encoder
from patchecg_device.blocks.format import HEADER, TAG_BYTES
from patchecg_device.blocks.frame import wrap

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from patchecg_device.clock import Clock
    from patchecg_device.sampler import Sampler

# The header is repeated after 30 s, then ever less often, in case one is damaged.
_FIRST_REPEAT_S = const(30)
_LONGEST_REPEAT_S = const(480)


def new_tag() -> bytes:
    """Return bytes that tell one track's blocks from another's, even on a chip with poor random numbers."""
    return crc32(os.urandom(TAG_BYTES), ticks_us()).to_bytes(TAG_BYTES, "little")


class Source:
    """What every track is made from."""

    def __init__(self, settings: dict, sampler: "Sampler", clock: "Clock") -> None:
        self.settings = settings
        self.sampler = sampler
        self.clock = clock


class Track:
    """Begins with the next frame to leave the pipeline, and calls ``emit(buffer, size)`` with each block."""

    def __init__(self, source: Source, emit: "Callable", tag: bytes, streams: int, block_frames: int) -> None:
        settings, sampler, clock = source.settings, source.sampler, source.clock
        self.tag = tag
        self.start_ms: int | None = None
        self.born_s = clock.seconds
        self._source = source
        self._emit = emit
        self._streams = streams
        self._born_ms = clock.uptime_ms() - sampler.held * 1000 // settings["fs"]
        self._repeat_s = _FIRST_REPEAT_S
        self._due_s = clock.seconds + _FIRST_REPEAT_S
        self.encoder = Encoder(emit, tag, len(settings["roles"]), streams, block_frames)
        sampler.encoders.append(self.encoder)
        self.announce()

    def tend(self) -> None:
        """Repeat the header if it is due."""
        if self._source.clock.seconds >= self._due_s:
            self._repeat_s = min(2 * self._repeat_s, _LONGEST_REPEAT_S)
            self._due_s += self._repeat_s
            self.announce()

    def announce(self, end: "str | None" = None) -> None:
        """Emit the header. Once the clock is set, it gives the start even of a track that began before."""
        settings, sampler, clock = self._source.settings, self._source.sampler, self._source.clock
        if self.start_ms is None:
            self.start_ms = clock.date_ms(self._born_ms)
        position = self.encoder.position()
        header = {
            "firmware": __version__,
            "settings": settings,
            "streams": self._streams,
            "raw_step_nv": sampler.front_end.step_nv,
            "clean_step_nv": sampler.pipeline.clean_step_nv,
            "mains_found_hz": sampler.pipeline.mains_found_hz,
            "start_ms": self.start_ms,
            "position": position,
            "timing": [position + sampler.held, clock.uptime_ms() - self._born_ms],
            "end": end,
        }
        block = wrap(HEADER, self.tag, json.dumps(header, separators=(",", ":")).encode())
        self._emit(block, len(block))

    def close(self, reason: str) -> None:
        self._source.sampler.encoders.remove(self.encoder)
        self.encoder.flush()
        self.announce(reason)
