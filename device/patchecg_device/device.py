"""The parts of a running board, which the main loop drives and the commands act on."""

from micropython import const

from patchecg_device import drivers
from patchecg_device.blocks.format import BUTTON_NOTE
from patchecg_device.clock import Uptime
from patchecg_device.led import Led
from patchecg_device.power import Power
from patchecg_device.storage.files import RecordingFiles

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from patchecg_device.drivers.battery import Battery
    from patchecg_device.drivers.button import Button
    from patchecg_device.drivers.front_end import FrontEnd
    from patchecg_device.drivers.rtc import Ds3231
    from patchecg_device.hooks import Hooks
    from patchecg_device.link.usb import Usb
    from patchecg_device.storage.recorder import Recorder
    from patchecg_device.track import Sampling, Track

_LIT_TURNS = const(4)  # for which the LED confirms a press


class Device:
    """A part is None if the settings leave it out or it failed to start. ``faults`` has a sentence by part."""

    def __init__(self) -> None:
        self.chip = drivers.chip()
        self.clock = Uptime()
        self.files = RecordingFiles()
        self.power = Power(self.chip)
        self.led = Led()
        self.faults: dict = {}
        self.flags = 0  # of the newest frame
        self.silent = False  # the front end has stopped giving samples
        self.settings: dict | None = None
        self.front_end: FrontEnd | None = None
        self.source: Sampling | None = None
        self.recorder: Recorder | None = None
        self.live: Track | None = None
        self.usb: Usb | None = None
        self.button: Button | None = None
        self.battery: Battery | None = None
        self.rtc: Ds3231 | None = None
        self.hooks: Hooks | None = None
        self.app_fault: str | None = None  # of a maker's own code; the recording goes on

    def press(self, ago_ms: int) -> None:
        """Mark a press of the button."""
        if not self.source:
            return
        frames_ago = ago_ms * self.source.settings["fs"] // 1000
        self.note(BUTTON_NOTE, frames_ago)
        if self.live or (self.recorder and self.recorder.name):
            self.led.held_turns = _LIT_TURNS
        if self.hooks:
            self.hooks.press(frames_ago)

    def note(self, text: str, frames_ago: int) -> None:
        """Add an event to the stored recording and to the live one."""
        recorder, live = self.recorder, self.live
        if recorder and recorder.track:
            track = recorder.track
            track.resume()
            frame = track.sampled() - frames_ago
            track.write_note(text, frame)
            if text == BUTTON_NOTE:
                if recorder.budget:
                    track.encoder.keep_strip(text, frame, frame)
                recorder.save()
        if live:
            live.write_note(text, live.sampled() - frames_ago)

    def stop_or_start(self) -> None:
        recorder = self.recorder
        if recorder and recorder.stopped:
            recorder.start()
        elif recorder:
            recorder.stop("button")

    def end_stream(self, reason: str) -> None:
        if self.live:
            self.live.close(reason)
            self.live = None

    def release(self) -> None:
        """Stop the watchdog, the front end, the button and the app, and close the files."""
        self.power.release()
        for part in (self.front_end, self.button, self.hooks):
            if part:
                part.close()
        self.front_end = self.button = self.hooks = None
        if self.recorder:
            self.recorder.close("interrupted")
        self.files.close()
