"""The main loop: sample, store, stream and answer commands, until Ctrl-C."""

import gc
import sys
from time import sleep_ms, ticks_add, ticks_diff, ticks_ms  # type: ignore[attr-defined]

import machine
import micropython
from micropython import const

import patchecg_device
from patchecg_device import drivers, led
from patchecg_device.clock import Clock
from patchecg_device.dsp.pipeline import BLOCK, Pipeline
from patchecg_device.flags import LEAD_OFF
from patchecg_device.link.protocol import CTRL_C
from patchecg_device.link.usb import Usb
from patchecg_device.sampler import Sampler
from patchecg_device.storage.recorder import Recorder
from patchecg_device.storage.shelf import CARD, Shelf
from patchecg_device.track import Source
from patchecg_device.watchdog import Watchdog

TYPE_CHECKING = False
if TYPE_CHECKING:
    from patchecg_device.drivers.front_end import FrontEnd
    from patchecg_device.track import Track

_TURN_MS = const(248)  # at 250 Hz, nearly a whole BLOCK, so the cost of each call is spread thinly
_BLINK_MS = const(40)
_MOST_STEPS = const(64)  # in a turn, so that Ctrl-C and the watchdog are served even while a long gap is filled
_RESTART_MS = const(2000)  # in which Ctrl-C can still get in


class App:
    """A board that cannot sample still runs, so that it can tell its ``fault`` and give up its recordings."""

    def __init__(self) -> None:
        self.settings: dict | None = None
        self.fault: str | None = None
        self.source: Source | None = None
        self.recorder: Recorder | None = None
        self.live: Track | None = None
        self.flags = 0  # of the newest frame
        self.clock = Clock()
        self.shelf = Shelf()
        self._chip = drivers.chip()
        self.usb = Usb(self._chip.startswith("rp2"))
        self._front_end: FrontEnd | None = None
        self._watchdog: Watchdog | None = None
        try:
            try:
                self._start()
            except (OSError, ValueError, MemoryError) as error:
                self.fault = str(error)
            self._led = led.Led(self.settings or {})
        except BaseException:  # such as Ctrl-C
            self.release()
            raise

    def turn(self) -> None:
        """Deal with the frames that have come, then serve the host until the next turn is due."""
        if self._watchdog:
            self._watchdog.feed()
        due = ticks_add(ticks_ms(), _TURN_MS)
        self._sample()
        if self.recorder:
            self.recorder.tend()
        if self.live:
            self.live.tend()
        if self._led.show(self._pattern()):
            self._serve(ticks_add(ticks_ms(), _BLINK_MS))
            self._led.light(0)
        self._serve(due)

    def close(self) -> None:
        """Store and send every frame sampled so far, and leave the board quiet for the REPL."""
        try:
            if self._watchdog:
                self._watchdog.feed()
            self._sample()
            if self.source:
                self.source.sampler.drain()
        finally:
            self.release()
        self._led.light(0)
        self.end_stream("interrupted")
        self.usb.flush()

    def end_stream(self, reason: str) -> None:
        if self.live:
            self.live.close(reason)
            self.live = None

    def release(self) -> None:
        """Stop the watchdog and the front end, and close the files."""
        if self._watchdog:
            self._watchdog.stop()
        if self._front_end:
            self._front_end.close()
        if self.recorder:
            self.recorder.close("interrupted")
        self.shelf.close()

    def _start(self) -> None:
        settings = self.settings = _load_settings(self._chip)
        if settings["storage"] == "sd":
            try:
                drivers.mount_card(settings, CARD)
                self.shelf.roots.append(CARD)
                self.shelf.free_bytes()  # the first count of a card's free space can take longer than the ring lasts
            except OSError as error:
                self.fault = "%s Until then the board records to its own flash." % error
        gc.collect()
        front_end = self._front_end = drivers.open_front_end(settings)
        self.clock.tick()
        mains_hz = 0 if settings["mains"] == "off" else settings["mains"]
        roles = tuple(settings["roles"])
        pipeline = Pipeline(settings["fs"], roles, front_end.step_nv, mains_hz, settings["methods"] == "published")
        self.source = Source(settings, Sampler(front_end, pipeline, len(roles)), self.clock)
        if settings["store"] != "off":
            self.recorder = Recorder(self.source, self.shelf)
        if settings["watchdog"]:
            self._watchdog = Watchdog(self._chip)

    def _sample(self) -> None:
        for _ in range(_MOST_STEPS):
            self.clock.tick()
            if not self.source:
                return
            sampler = self.source.sampler
            count = sampler.step()
            self._led.watch(sampler.pipeline.flags, sampler.passed)
            if count:
                self.flags = sampler.flags[count - 1]
            if count < BLOCK:
                return

    def _pattern(self) -> int:
        recorder = self.recorder
        if self.fault or (recorder and recorder.fault):
            return led.FAULT
        if recorder and recorder.full:
            return led.FULL
        return led.LEAD_OFF if self.flags & LEAD_OFF else led.DARK

    def _serve(self, until: int) -> None:
        while True:
            self.usb.wait(max(ticks_diff(until, ticks_ms()), 0))
            line = self.usb.receive()
            if line:
                from patchecg_device.link.commands import obey  # never needed while untethered

                obey(self, line)
            if ticks_diff(until, ticks_ms()) <= 0:
                return


def _load_settings(chip: str) -> dict:
    """The checks are needed only once, so their code is given back to the heap."""
    from patchecg_device.settings import load

    settings = load(chip)
    for package, name in ((patchecg_device, "settings"), (drivers, "check")):
        delattr(package, name)
        sys.modules.pop(package.__name__ + "." + name, None)
    return settings


def main() -> None:
    """Run until Ctrl-C. Any other exception closes the recording and restarts the board, which opens a new one."""
    app = App()
    try:
        # The loop looks for Ctrl-C itself. Raised at any other point, it could tear a block or shift later frames.
        micropython.kbd_intr(-1)
        while True:
            app.turn()
    except KeyboardInterrupt:
        app.close()
    except Exception as error:
        app.release()
        sys.print_exception(error)  # type: ignore[attr-defined]
        micropython.kbd_intr(CTRL_C)
        sleep_ms(_RESTART_MS)
        machine.reset()
    finally:
        micropython.kbd_intr(CTRL_C)
