"""Events mode: every beat and flag is stored, and raw samples only in strips round the moments that matter."""

import micropython
from micropython import const

from patchecg_device.blocks.beats import BeatEncoder
from patchecg_device.blocks.format import BUTTON_NOTE, RAW
from patchecg_device.flags import BEAT, CLIPPED, DIFFERENT
from patchecg_device.storage.budget import LISTING, Budget
from patchecg_device.storage.triggers import LATEST_S, ROUTINE, Triggers

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from array import array
    from collections.abc import Callable

    from viper import ptr8

    from patchecg_device.track import Sampling

_MARGIN_S = const(15)  # of a strip, on each side of its cause
_BLOCK_S = const(2)
_MOST_WAITING_BYTES = const(24576)
_NOTE_BYTES = const(48)
# An AD8232 may clip every R wave, and marking each would take four times the room of the beats.
_CLIPPED_HOLD_S = const(2)


@micropython.viper
def _next_change(flags: ptr8, at: int, count: int, lasting: int) -> int:
    while at < count and flags[at] == lasting:
        at += 1
    return at


class EventEncoder:
    """Stands in for an Encoder. The last seconds wait as blocks in the heap, in case a strip turns out to need them.

    ``strips_refused`` counts the causes for which the budget had no room. ``note(text, frame)`` stores an event.
    """

    def __init__(self, source: "Sampling", emit: "Callable", tag: bytes, budget: Budget, note: "Callable") -> None:
        self.strips_refused = 0
        self._fs = fs = source.settings["fs"]
        self._emit = emit
        self._budget = budget
        self._note = note
        self._samples = source.encoder(self._take_block, tag, RAW, _BLOCK_S * fs)
        self._beats = BeatEncoder(emit, tag)
        self._triggers = Triggers(fs, self.keep_strip)
        self._waiting: list = []  # the frame after each block, and the block
        self._cause = ROUTINE  # that pays for the strip
        self._flags = self._block_first = self._strip_stop = self._clipped_stop = 0

    def add(self, raw: "array", clean: "array", flags: bytearray, count: int) -> None:
        self._samples.add(raw, clean, flags, count)
        beats = self._beats
        first = beats.position
        at = _next_change(flags, 0, count, self._flags)
        while at < count:
            self._mark(first + at, flags[at])
            self._triggers.change(first + at, flags[at])
            at = _next_change(flags, at + 1, count, self._flags)
        if count and beats.flags != self._flags:  # clipping may have been over for long enough
            self._mark(first + count - 1, self._flags)
        beats.advance(count)
        self._triggers.wait(first + count)

    def keep_strip(self, cause: str, first: int, last: int, severity: int = 0) -> None:
        """Store the samples from before frame ``first`` until after frame ``last``, if the budget allows."""
        if not self._budget.allows(cause, severity):
            self.strips_refused += cause != ROUTINE
            if cause not in (ROUTINE, BUTTON_NOTE) and self._budget.allows(LISTING):
                self._note(cause.replace("Strip", "No strip"), first)
                self._budget.charge(LISTING, _NOTE_BYTES)
            return
        if cause != BUTTON_NOTE:  # which has its note in every mode
            self._note(cause, first)
            self._budget.charge(cause, _NOTE_BYTES)
        margin = _MARGIN_S * self._fs
        if last + margin > self._strip_stop:
            self._cause, self._strip_stop = cause, last + margin
        waiting = self._waiting
        while waiting and waiting[-1][0] > first - margin:
            block = waiting.pop()[1]  # the host puts blocks in order
            self._store(block, len(block))

    def preview(self, emit: "Callable") -> None:
        self._beats.preview(emit)
        if self._block_first < self._strip_stop:
            self._samples.preview(emit)

    def flush(self) -> None:
        self._samples.flush()
        self._beats.flush()

    def skip(self, frames: int) -> None:
        self._samples.skip(frames)
        self._beats.skip(frames)
        self._block_first += frames
        self._triggers.restart()

    def position(self) -> int:
        return self._beats.position

    def _mark(self, frame: int, flags: int) -> None:
        if (flags | self._flags) & CLIPPED:
            self._clipped_stop = frame + _CLIPPED_HOLD_S * self._fs
        self._flags = flags & (0xFF ^ BEAT ^ DIFFERENT)
        self._beats.mark(frame, flags | (CLIPPED if frame < self._clipped_stop else 0))

    def _take_block(self, block: bytearray, size: int) -> None:
        first, stop = self._block_first, self._samples.position()
        self._block_first = stop
        if first < self._strip_stop:
            self._store(block, size)
            return
        waiting = self._waiting
        waiting.append((stop, block[:size]))
        oldest = stop - (_MARGIN_S + LATEST_S + 1) * self._fs
        while waiting[0][0] < oldest or sum(len(kept) for _, kept in waiting) > _MOST_WAITING_BYTES:
            waiting.pop(0)

    def _store(self, block: bytearray, size: int) -> None:
        self._budget.charge(self._cause, size)
        self._emit(block, size)
