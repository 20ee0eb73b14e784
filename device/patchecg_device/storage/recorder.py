"""Opens, pauses and closes recordings, and saves the open one so that a power cut costs only its last seconds."""

from time import ticks_diff, ticks_ms  # type: ignore[attr-defined]

from micropython import const

from patchecg_device.blocks.format import CLEAN, LEAD_OFF_NOTE, RAW
from patchecg_device.flags import LEAD_OFF
from patchecg_device.storage.files import FAILED
from patchecg_device.storage.writer import Writer
from patchecg_device.track import Track, new_tag

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from patchecg_device.storage.files import RecordingFiles
    from patchecg_device.track import Sampling

_BLOCK_FRAMES = const(2000)
# Updates come each second. A cut loses the pipeline's 2.5 s, the 2 s between saves, and the time that a save takes.
_SAVE_MS = const(1500)
# A save can take three erases. After a slow one, so many saves come at every update.
_SLOW_WRITE_MS = const(160)
_EARLY_SAVES = const(30)
_FIRST_SAVES = const(4)  # and so many at first, until the flash has shown its speed
_ESP32_SAVE_MS = const(7500)  # each write to its own flash costs an ESP32 samples
_LONGEST_S = const(86400)  # then the next file takes over, with no frame between them
_PAUSE_S = const(15)  # without a signal for so long, nothing is stored
_CLOSE_S = const(3600)  # and after so long, the recording is closed
_DELAY_S = const(4)  # more than the pipeline's
# Recording ends while this much room is left: the backlog after a stall, and the closing header.
_CLOSING_BYTES = const(12288)
_LEAST_BYTES = const(16384)  # to begin
_RETRY_S = const(60)


class Recorder:
    """``name`` is the open recording's. With none open, ``full``, ``fault``, ``stopped`` or ``waiting`` says why."""

    def __init__(self, source: "Sampling", files: "RecordingFiles", chip: str) -> None:
        self.name: str | None = None
        self.full = self.waiting = False
        self.fault: str | None = None
        self.stopped: str | None = None
        self.track: Any = None
        self.writer: Any = None
        self.budget: Any = None
        self._source = source
        self._files = files
        self._loses_samples = len(files.roots) == 1 and not chip.startswith("rp2")
        self._room = self._opened_s = self._saved_ms = self._early_saves = 0
        self._signal_s = 0 - _LONGEST_S
        self.start()

    def update(self, flags: int) -> None:
        """Do what is due. ``flags`` are those, if any, that have kept the signal away since the last call."""
        now_s, track = self._source.clock.seconds, self.track
        if not flags:
            self._signal_s = now_s
        if not track:
            if (self.waiting and not flags) or (self.fault and now_s - self._opened_s >= _RETRY_S):
                self.start()
        elif self.writer.error:
            self.close("fault")
        elif self._room - self.writer.size < _CLOSING_BYTES:
            self.split("full")
        elif now_s - track.born_s >= _LONGEST_S:
            self.split()
        elif now_s - self._signal_s >= _PAUSE_S and now_s - track.born_s >= _PAUSE_S:
            self._idle(flags)
        else:
            track.resume()  # in time, since the signal is still on its way through the pipeline
            track.update()
            self._save_if_due()

    def start(self) -> None:
        """Open a recording, if there is room."""
        source, tag = self._source, new_tag()
        self._opened_s = source.clock.seconds
        self.fault = self.stopped = None
        self.waiting = False
        try:
            # Running out of room is never put to the test: after a failed write, littlefs saves nothing more.
            self._room = self._files.free_bytes()
            self.full = self._room < _LEAST_BYTES
            if self.full:
                return
            self.name, file = self._files.create(tag)
        except OSError as error:
            self.fault = FAILED % error
            return
        self.writer = Writer(file, len(self._files.roots) == 1, len(source.settings["roles"]))
        self._early_saves, self._saved_ms = _FIRST_SAVES, ticks_ms()
        emit = self.writer.write
        streams = {"both": RAW | CLEAN, "clean": CLEAN}.get(source.settings["store"], RAW)
        if source.settings["store"] == "events":
            from patchecg_device.storage.budget import Budget
            from patchecg_device.storage.events import EventEncoder

            # The budget outlasts a recording.
            self.budget = self.budget or Budget(source.clock, self.free_bytes, source.settings["wear_hours"])
            encoder: Any = EventEncoder(source, emit, tag, self.budget, lambda *note: self.track.write_note(*note))
        else:
            encoder = source.encoder(emit, tag, streams, _BLOCK_FRAMES)
        self.track = Track(source, emit, tag, streams, encoder)

    def split(self, reason: str = "split") -> None:
        """Close the recording, and go on in a new one from the very next frame."""
        self.close(reason)
        self.start()

    def stop(self, reason: str) -> None:
        """Close the recording, and begin no other until ``start``."""
        self.close(reason)
        self.stopped, self.waiting, self.fault = reason, False, None

    def close(self, reason: str) -> None:
        if self.track:
            if reason != LEAD_OFF_NOTE:
                self.track.resume()
            self.track.close(reason)
            self.writer.close()
            self._room -= self.writer.size
            self.track = self.name = None
            if self.writer.error:
                self.fault, self._opened_s = FAILED % self.writer.error, self._source.clock.seconds

    def save(self) -> None:
        self.writer.save(self.track.encoder)

    def count_room(self) -> None:
        """Use the room that an erased recording has left."""
        if self.track or self.stopped or self.waiting:
            self._room = self._files.free_bytes() + (self.writer.size if self.track else 0)
            self.full = False
        else:
            self.start()
        if self.budget:
            self.budget.plan()

    def free_bytes(self) -> int:
        used = self.writer.size if self.track else 0
        return 0 if self.full else max(self._room - used - _CLOSING_BYTES, 0)

    def _idle(self, flags: int) -> None:
        """Use no room while there is no signal. A recording that never had one is removed."""
        track, name, now_s = self.track, self.name, self._source.clock.seconds
        empty = self._signal_s < track.born_s - _DELAY_S
        if empty or now_s - self._signal_s >= _CLOSE_S:
            self.close(LEAD_OFF_NOTE)
            self.waiting = True
            try:
                if empty and name:
                    self._files.erase(name)
                    self._room += self.writer.size
            except OSError as error:
                self.fault = FAILED % error
        elif not track.paused:
            track.pause(LEAD_OFF_NOTE if flags & LEAD_OFF else None)
            self.save()

    def _save_if_due(self) -> None:
        writer, now_ms = self.writer, ticks_ms()
        if writer.longest_ms > _SLOW_WRITE_MS:
            writer.longest_ms, self._early_saves = 0, _EARLY_SAVES
        due_ms = _ESP32_SAVE_MS if self._loses_samples else 0 if self._early_saves else _SAVE_MS
        if not 0 <= ticks_diff(now_ms, self._saved_ms) < due_ms:
            self._saved_ms = now_ms
            if self._early_saves:
                self._early_saves -= 1
            self.save()
