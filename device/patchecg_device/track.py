"""One recording in the making, stored or live: its samples, and the headers and notes that say what they are."""

import json
import os
from binascii import crc32, hexlify
from time import ticks_us  # type: ignore[attr-defined]

from micropython import const

from patchecg_device import __version__
from patchecg_device.blocks.encoder import Encoder
from patchecg_device.blocks.format import HEADER, NOTE, TAG_BYTES
from patchecg_device.blocks.frame import wrap

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from patchecg_device.clock import Uptime
    from patchecg_device.sampler import Sampler

# The header is repeated after 30 s, then ever less often, in case one is damaged.
_FIRST_REPEAT_S = const(30)
_LONGEST_REPEAT_S = const(3840)


def new_tag() -> bytes:
    """Return bytes that tell one track's blocks from another's, even on a chip with poor random numbers."""
    return crc32(os.urandom(TAG_BYTES), ticks_us()).to_bytes(TAG_BYTES, "little")


class Sampling:
    """What every track is made from."""

    def __init__(self, settings: dict, sampler: "Sampler", clock: "Uptime", own_clock: bool) -> None:
        self.settings = settings
        self.own_clock = own_clock  # whether the front end samples by an oscillator of its own
        self.sampler = sampler
        self.clock = clock
        self.power_up = hexlify(new_tag()).decode()

    def encoder(self, emit: "Callable", tag: bytes, streams: int, frames: int) -> Encoder:
        fs, shift = self.settings["fs"], 0
        while self.sampler.front_end.step_nv << shift < self.sampler.pipeline.clean_step_nv:
            shift += 1
        period = fs // 5 if fs % 10 == 5 else (fs + 5) // 10  # whole cycles of 50 Hz and of 60 Hz
        return Encoder(emit, tag, len(self.settings["roles"]), streams, frames, 0, period, shift)


class Track:
    """Begins with the next frame to leave the pipeline, and calls ``emit(buffer, size)`` with each block.

    ``encoder`` is an Encoder or has its methods. While the track is paused, ``skipped`` counts the frames that pass.
    """

    def __init__(self, source: Sampling, emit: "Callable", tag: bytes, streams: int, encoder: "Any") -> None:
        sampler, clock = source.sampler, source.clock
        self.encoder = encoder
        self.start_ms: int | None = None
        self.born_s = clock.seconds
        self.paused = False
        self.skipped = self.left_out = 0  # in this pause, and in earlier ones
        self._tag = tag
        self._source = source
        self._emit = emit
        self._streams = streams
        self._born_ms = clock.uptime_ms() - sampler.held * 1000 // source.settings["fs"]
        self._repeat_s = _FIRST_REPEAT_S
        self._due_s = clock.seconds + _FIRST_REPEAT_S
        sampler.encoders.append(encoder)
        self.write_header()

    def update(self) -> None:
        """Repeat the header if it is due."""
        now_s = self._source.clock.seconds
        if now_s >= self._due_s:
            self._repeat_s = min(2 * self._repeat_s, _LONGEST_REPEAT_S)
            self._due_s = now_s + self._repeat_s
            self.write_header()

    def sampled(self) -> int:
        """Return the index of the next frame to be sampled."""
        return self.encoder.position() + self.skipped + self._source.sampler.held

    def write_header(self, end: "str | None" = None) -> None:
        """Once the clock is set, the header gives the start even of a track that began before."""
        source = self._source
        sampler, clock = source.sampler, source.clock
        if self.start_ms is None:
            self.start_ms = clock.date_ms(self._born_ms)
        header = {
            "firmware": __version__,
            "settings": source.settings,
            "streams": self._streams,
            "raw_step_nv": sampler.front_end.step_nv,
            "clean_step_nv": sampler.pipeline.clean_step_nv,
            "mains_found_hz": sampler.pipeline.mains_found_hz,
            "start_ms": self.start_ms,
            "power_up": source.power_up,
            "uptime_ms": self._born_ms,
            "position": self.encoder.position(),
            "timing": [self.sampled(), clock.uptime_ms() - self._born_ms],
            "end": end,
            "own_clock": source.own_clock,
        }
        if hasattr(self.encoder, "strips_refused"):
            header["strips_refused"] = self.encoder.strips_refused
            header["shapes"] = source.settings["methods"] == "default"
        self._write(HEADER, header)

    def write_note(self, text: str, first: int, frames: int = 0) -> None:
        self._write(NOTE, [text, max(first, 0), frames])

    def pause(self, reason: "str | None") -> None:
        """Count frames, and store none. Without a reason, the host sees them as a gap."""
        encoders = self._source.sampler.encoders
        encoders[encoders.index(self.encoder)] = self
        self.encoder.flush()
        self.paused, self._reason = True, reason

    def add(self, raw: object, clean: object, flags: object, count: int) -> None:
        self.skipped += count

    def resume(self) -> None:
        if self.paused:
            if self._reason and self.skipped:
                self.write_note(self._reason, self.encoder.position(), self.skipped)
            self.encoder.skip(self.skipped)
            self.skipped, self.left_out = 0, self.left_out + self.skipped
            encoders = self._source.sampler.encoders
            encoders[encoders.index(self)] = self.encoder
            self.paused = False

    def close(self, reason: str) -> None:
        """A track that is still paused ends where the pause began."""
        self._source.sampler.encoders.remove(self if self.paused else self.encoder)
        self.encoder.flush()
        self.write_header(reason)

    def _write(self, kind: int, value: object) -> None:
        block = wrap(kind, self._tag, json.dumps(value, separators=(",", ":")).encode())
        self._emit(block, len(block))
