"""Runs a maker's own code inside the recorder, so that its errors and its delays cost no sample.

The sample path only queues the calls. The main loop makes them, and if one takes long, a timer keeps the loop going.
"""

import sys
from time import ticks_diff, ticks_ms  # type: ignore[attr-defined]

import machine
from micropython import const

from patchecg_device.flags import BEAT, DIFFERENT, NO_SIGNAL, NOISY

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from patchecg_device.device import Device
    from patchecg_device.sampler import Sampler

MODULE = "patchecg_app"
_NAMES = ("on_beat", "on_quick_beat", "on_samples", "on_press")
_SLOW_MS = const(100)  # a longer call is reported
_STUCK_MS = const(250)  # the timer's period: it takes over from a call that is older
_MOST_WAITING = const(48)  # calls; an app that falls further behind is stopped
_MOST_LETTERS = const(80)
_NOTES_AN_HOUR = const(60)


class Hooks:
    """Stands in for an encoder. ``keep_going`` does a turn of the main loop without the app."""

    def __init__(self, device: "Device", sampler: "Sampler", fs: int, keep_going: "Callable") -> None:
        self._device, self._sampler, self._fs, self._keep_going = device, sampler, fs, keep_going
        self._functions: dict = {}
        self._waiting: list = [(self._load, 0, ())]  # each call's function, frame and arguments
        self._position = self._sampled = 0  # of the next frame to leave the pipeline, and to enter it
        self._beat = -1
        self._began_ms: int | None = None
        self._note_credit_s = self._noted_s = 0
        self._quick: Any = None
        self._timer: Any = machine.Timer(-1 if device.chip.startswith("rp2") else 1)
        self._timer.init(mode=machine.Timer.PERIODIC, period=_STUCK_MS, callback=self._watch)
        sampler.encoders.append(self)

    @property
    def is_quick(self) -> bool:
        """Whether the app wants provisional beats, for which the samples must be read more often."""
        return self._quick is not None

    def add(self, raw: object, clean: "Any", flags: bytearray, count: int) -> None:
        first, sampler = self._position, self._sampler
        self._position += count
        read = self._position + sampler.held - self._sampled
        self._sampled += read
        if not self._functions:
            return
        if self._quick:
            for place in self._quick.places[: self._quick.find(sampler.frames, sampler.flags, read)]:
                self._queue("on_quick_beat", self._sampled - read + place)
        if count and "on_samples" in self._functions:
            step_nv, width = sampler.pipeline.clean_step_nv, len(clean) // len(flags)
            microvolts = [None if flags[i] & NO_SIGNAL else clean[i * width] * step_nv // 1000 for i in range(count)]
            self._queue("on_samples", first, microvolts)
        for i in range(count):
            if flags[i] & (NO_SIGNAL | NOISY):
                self._beat = -1
            elif flags[i] & BEAT:
                interval_ms = (first + i - self._beat) * 1000 // self._fs if self._beat >= 0 else None
                self._beat = first + i
                self._queue("on_beat", first + i, interval_ms, bool(flags[i] & DIFFERENT))

    def press(self, frames_ago: int) -> None:
        self._queue("on_press", self._sampled - frames_ago)

    def call(self) -> None:
        """Make the calls that wait."""
        for _ in range(len(self._waiting)):
            if not self._waiting:
                return
            function, frame, arguments = self._waiting.pop(0)
            began_ms = self._began_ms = ticks_ms()
            try:
                result = function(frame * 1000 // self._fs, *arguments)
            except (Exception, SystemExit) as error:
                result = None
                self._stop("raised %r" % error)
            finally:
                self._began_ms = None
            took_ms = ticks_diff(ticks_ms(), began_ms)
            if took_ms > _SLOW_MS and function != self._load and self._functions:
                self._report("took %d ms in one call; keep its calls under %d ms" % (took_ms, _SLOW_MS))
            if isinstance(result, str):
                self._note(result[:_MOST_LETTERS], frame)

    def close(self) -> None:
        self._timer.deinit()

    def _load(self, _time_ms: int) -> None:
        path = sys.path[:]
        sys.path.extend(("/", "/lib"))
        try:
            module = __import__(MODULE)
        finally:
            sys.path[:] = path
        self._functions = {name: getattr(module, name) for name in _NAMES if hasattr(module, name)}
        if not self._functions:
            self._report("defines none of " + ", ".join(_NAMES))
        if "on_quick_beat" in self._functions:
            from patchecg_device.dsp.quick import QuickDetector

            sampler = self._sampler
            self._quick = QuickDetector(self._fs, len(sampler.frames) // len(sampler.flags), sampler.front_end.step_nv)

    def _queue(self, name: str, frame: int, *arguments: object) -> None:
        if len(self._waiting) >= _MOST_WAITING:
            self._stop("fell too far behind")
        elif name in self._functions:
            self._waiting.append((self._functions[name], frame, arguments))

    def _note(self, text: str, frame: int) -> None:
        """Notes take the recording's room, so there is a limit to them."""
        now_s = self._device.clock.seconds
        self._note_credit_s = min(self._note_credit_s + now_s - self._noted_s, 0)
        self._noted_s = now_s
        if self._note_credit_s <= -3600:
            self._report("made over %d notes in an hour, and some are left out" % _NOTES_AN_HOUR)
            return
        self._note_credit_s -= 3600 // _NOTES_AN_HOUR
        self._device.note(text, self._sampled - frame)

    def _stop(self, reason: str) -> None:
        self._functions, self._waiting, self._quick = {}, [], None
        self._report(reason + ", and was stopped until the next restart")

    def _report(self, problem: str) -> None:
        self._device.app_fault = "The app %s." % problem

    def _watch(self, _timer: object) -> None:
        began_ms = self._began_ms
        if began_ms is not None and ticks_diff(ticks_ms(), began_ms) >= _STUCK_MS:
            if self._functions:
                self._report("is held up in one call; keep its calls under %d ms" % _SLOW_MS)
            self._began_ms = None  # a tick that comes meanwhile must not start another turn
            self._keep_going()
            self._began_ms = began_ms
