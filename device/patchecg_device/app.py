"""The main loop: sample, store, stream and answer commands, until Ctrl-C."""

import select
import sys
from time import sleep_ms, ticks_add, ticks_diff, ticks_ms  # type: ignore[attr-defined]

import machine
import micropython
from micropython import const

from patchecg_device import led
from patchecg_device.device import Device
from patchecg_device.dsp.pipeline import BLOCK
from patchecg_device.flags import GAP, LEAD_OFF, NO_SIGNAL

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_TURN_MS = const(248)  # at 250 Hz, nearly a whole BLOCK, so the cost of each call is spread thinly
_QUICK_MS = const(62)  # between readings, for an app that wants provisional beats
_UPDATE_MS = const(900)  # which comes to every fourth turn
_BLINK_MS = const(40)
_MOST_STEPS = const(64)  # in a turn, so that Ctrl-C and the watchdog are served even while a long gap is filled
_RESTART_MS = const(2000)  # in which Ctrl-C can still get in
_CTRL_C = const(3)
_SILENT_S = const(2)
_UNTETHERED_S = const(10)


class App(Device):
    """A board that cannot sample still runs, so that it can report its faults and send its recordings."""

    def __init__(self) -> None:
        super().__init__()
        self._input: Any = select.poll()
        self._input.register(sys.stdin, select.POLLIN)
        self._lasting = NO_SIGNAL  # flags that the newest frame had at every turn since the last update
        self._asked_s = 0
        self._interrupted = False
        self.start()

    def start(self) -> None:
        """Start the parts, or start them again after ``release``. Code that is needed only now is then let go."""
        from patchecg_device.startup import forget, start

        try:
            start(self)
        except BaseException:  # such as Ctrl-C
            self.release()
            raise
        forget("startup", "settings", "flags", "blocks.format", "drivers.check", "drivers.wiring", "drivers.card")
        if self.source and self.source.settings["app"]:
            from patchecg_device.hooks import Hooks

            self.hooks = Hooks(self, self.source.sampler, self.source.settings["fs"], self._keep_going)
        self._update_ms = self._read_ms = ticks_ms()
        self._sampled_s = self.clock.seconds

    def turn(self) -> None:
        """Deal with the frames that have come, then sleep or serve the host until the next turn is due."""
        now_ms = self._work()
        if self.hooks:
            self._call_app()
        if self.led.show():
            self._serve(ticks_add(ticks_ms(), _BLINK_MS))
            self.led.light(0)
        if self.hooks and self.hooks.is_quick:
            for after_ms in range(_QUICK_MS, _TURN_MS, _QUICK_MS):
                self._serve(ticks_add(now_ms, after_ms))
                self._work()
                self._call_app()
        self._serve(ticks_add(now_ms, _TURN_MS))

    def close(self) -> None:
        """Store and send every frame sampled so far, and leave the board quiet for the REPL."""
        try:
            self.power.feed()
            self.clock.tick(ticks_ms())
            self._sample()
            if self.source:
                self.source.sampler.drain()
        finally:
            self.release()
        self.led.light(0)
        self.end_stream("interrupted")
        if self.usb:
            self.usb.flush()

    def _work(self) -> int:
        """Return the ticks at which the front end was read."""
        now_ms = self._read_ms = ticks_ms()
        self._sample()
        if self.button:
            self.clock.tick(self._read_ms)
            self.button.update()
        if ticks_diff(now_ms, self._update_ms) >= 0:
            self._update_ms = ticks_add(now_ms, _UPDATE_MS)
            self._update()
        return now_ms

    def _call_app(self) -> None:
        if self.hooks:
            self.hooks.call()
        if self._interrupted:
            raise KeyboardInterrupt

    def _keep_going(self) -> None:
        """A timer calls this while a maker's code is held up. Only a second Ctrl-C can then break into that code."""
        try:
            self._serve(self._work())
        except KeyboardInterrupt:
            self._interrupted = True
            micropython.kbd_intr(_CTRL_C)

    def _sample(self) -> None:
        if not self.source:
            return
        sampler, steps = self.source.sampler, _MOST_STEPS
        while True:
            count = sampler.step()
            self.led.watch(sampler.pipeline.flags, sampler.passed)
            if count:
                self.flags = sampler.flags[count - 1]
            steps -= 1
            if count < BLOCK or not steps:
                break
            self._read_ms = ticks_ms()
        if count or steps < _MOST_STEPS - 1:
            self._lasting &= self.flags

    def _update(self) -> None:
        """Do what need not be done at every turn."""
        self.clock.tick(self._read_ms)
        now_s, lasting, recorder = self.clock.seconds, self._lasting, self.recorder
        self._lasting = NO_SIGNAL
        self.power.feed()
        if not lasting & GAP:
            self._sampled_s = now_s
        self.silent = self.source is not None and now_s - self._sampled_s >= _SILENT_S
        if self.battery and self.battery.is_low(self.front_end) and recorder and not recorder.stopped:
            recorder.stop("battery")
        if recorder:
            recorder.update(lasting)
        if self.live:
            self.live.update()
        elif now_s - self._asked_s >= _UNTETHERED_S:
            self.power.set_slow(True)
        self.led.pattern = self._pattern()

    def _pattern(self) -> int:
        recorder = self.recorder
        if recorder and recorder.stopped:
            return led.STOPPED
        if self.faults or self.silent or (recorder and recorder.fault):
            return led.FAULT
        if recorder and recorder.full:
            return led.FULL
        return led.LEAD_OFF if self.flags & LEAD_OFF else led.DARK

    def _serve(self, stop: int) -> None:
        """Wait until the ticks reach ``stop``. The link's code is loaded only when the first byte comes."""
        while True:
            left_ms = ticks_diff(stop, ticks_ms())
            left_ms = left_ms if left_ms > 0 else 0
            if self.usb:
                self.usb.wait(left_ms)
            else:
                for _event in self._input.ipoll(left_ms):
                    break
                else:
                    return
                from patchecg_device.link.usb import Usb

                self.usb = Usb(self.chip.startswith("rp2"))
            line = self.usb.receive()
            if line:
                self.clock.tick(self._read_ms)
                self._asked_s = self.clock.seconds
                self.power.set_slow(False)
                from patchecg_device.link.commands import handle

                handle(self, line)
            if ticks_diff(stop, ticks_ms()) <= 0:
                return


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
        try:
            app.release()
        finally:  # what broke the loop, such as a full heap, may break that too
            sys.print_exception(error)  # type: ignore[attr-defined]
            micropython.kbd_intr(_CTRL_C)
            sleep_ms(_RESTART_MS)
            machine.reset()
    finally:
        micropython.kbd_intr(_CTRL_C)
