"""Runs the firmware's ``main()`` in a thread that takes turns with its caller, so that time moves only when asked."""

import math
import random
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from patchecg import BoardError
from patchecg_device.link.protocol import CTRL_C
from patchecg_sim._board.filesystem import Filesystem, MemoryVolume, Volume
from patchecg_sim._board.serial_line import SerialLine
from patchecg_sim._hardware.hardware import BoardReset, Hardware
from patchecg_sim._loader import Firmware

_SLICE_US = 1_000_000
_LONGEST_SLEEP_US = 3_000_000  # of the firmware's own
_PAGE_US = 800
_CARD_WRITE_US = 20_000
_CARD_BYTES = 8 << 30
_RELEASE = "1.25.0"
_BANNER = b"MicroPython v%s; a virtual board\r\n" % _RELEASE.encode()


class PowerCut(BaseException):
    """The power is off for ``args[0]`` microseconds."""


class _Shutdown(BaseException):
    """The simulation is over."""


class Runner:
    """A board that is switched on.

    When its input runs out, ``ended`` is set and the clock stops. The firmware gets Ctrl-C, so that it hands on
    every frame, and is started again, so that it still answers.
    """

    def __init__(
        self,
        hardware: Hardware,
        sample_us: float,
        flash_bytes: int,
        erase_us: float,
        has_card: bool,
        app: Path | None = None,
    ) -> None:
        self.hardware = hardware
        self._files = {"patchecg_app": app} if app else {}
        self._slept_us = 0.0  # since the main loop last waited
        self.clock = hardware.clock
        self.line = SerialLine(hardware.chip, self.clock, self._wait)
        self.ended = False
        self.restarts: list[str] = []  # the cause of each
        self.erases = 0  # of the flash's sectors
        self.on_write: Callable[[], object] | None = None  # called as the next write to storage begins
        self._sample_us = sample_us
        self._erase_us = erase_us
        self._booted = self._booted_after_end = False
        self.flash = _flash_volume(flash_bytes, self._flash_busy)
        self.flash.mount()
        self.card = MemoryVolume(_CARD_BYTES, self._card_busy) if has_card else None
        self._random = random.Random(0)
        self._until_us: float = 0
        self._error: BaseException | None = None
        self._closing = False
        self._resume, self._paused = threading.Semaphore(0), threading.Semaphore(0)
        self._running = False
        self._thread = threading.Thread(target=self._live, daemon=True, name="virtual board")
        self._thread.start()

    def run(self, us: float) -> None:
        """Let the firmware run for so long, and then until it next waits."""
        if self._closing:
            raise BoardError("The virtual board has been closed. Make a new one.")
        self._settle()
        self._until_us = self.clock.now_us + us
        self._running = True
        self._resume.release()
        self._settle()
        error, self._error = self._error, None
        if error:
            raise BoardError(f"The firmware failed on the virtual board: {error!r}") from error

    def close(self) -> None:
        self._closing = True
        self._resume.release()
        self._thread.join()

    def stall(self, us: float) -> None:
        """Let time pass with interrupts off."""
        self._pass(us, self.clock.stall)

    def _settle(self) -> None:
        """Wait for the firmware's turn to end. Ctrl-C on this computer cuts that turn short."""
        if self._running:
            try:
                self._paused.acquire()
                self._running = False
            finally:
                self._until_us = 0

    # The rest runs in the firmware's thread.

    def _live(self) -> None:
        self._resume.acquire()
        off_us = 0.0
        try:
            if self.hardware.cut_wires:  # before the first power-up
                self.hardware.reset()
            while not self._closing:
                try:
                    self._wait(off_us, lambda: self.ended)
                    self._boot()
                    off_us, cause = 0, "soft reset"
                except PowerCut as cut:
                    off_us, cause = cut.args[0], "power cut"
                except BoardReset as reset:
                    off_us, cause = 0, reset.args[0]
                self.restarts.append(cause)
                self.hardware.reset()
        except _Shutdown:
            pass
        except BaseException as error:
            self._error, self._closing = error, True
        finally:
            self._paused.release()

    def _boot(self) -> None:
        self.line.to_board.clear()
        self.line.write(_BANNER)
        self._booted, self._booted_after_end = True, self.ended
        files = Filesystem(self.flash, self.card)
        Firmware(self._modules(files), {"open": files.open}, files=self._files).load("patchecg_device.app").main()
        if self.ended == self._booted_after_end:
            self._repl()

    def _modules(self, files: Filesystem) -> dict[str, Any]:
        name, console = self.hardware.machine_name, self.line.modules()
        uname = SimpleNamespace(machine=name, release=_RELEASE)
        sleeps = {"sleep": lambda seconds: self._sleep(seconds * 1e6), "sleep_ms": lambda ms: self._sleep(ms * 1000)}
        return {
            **self.hardware.modules,
            "time": SimpleNamespace(**{**vars(self.hardware.modules["time"]), **sleeps}),
            "select": console.pop("select"),
            "sys": SimpleNamespace(
                implementation=SimpleNamespace(_machine=name),
                modules={},
                path=[],
                print_exception=self._note,
                **console,
            ),
            "os": SimpleNamespace(urandom=self._random.randbytes, uname=lambda: uname, **files.os()),
            "vfs": files.vfs(),
            "gc": SimpleNamespace(collect=lambda: None, mem_free=lambda: self.hardware.free_heap_bytes),
        }

    def _note(self, error: BaseException) -> None:
        self._error = error
        self.line.write("".join(traceback.format_exception_only(error)).encode())

    def _repl(self) -> None:
        """Only enough of one to show a prompt and to restart."""
        typed = b"\r"
        while not (b"\x04" in typed or b"soft_reset()" in typed or self.ended):
            self.line.write(typed.replace(b"\r", b"\r\n>>> "))
            self._wait(math.inf, self.line.to_board.__len__)
            typed = bytes(self.line.to_board)
            self.line.to_board.clear()

    def _sleep(self, us: float) -> None:
        """A maker's app may sleep on and on. The caller still gets its turns, and Ctrl-C ends the app at the end."""
        if self._booted_after_end:
            self.clock.advance(us)
        else:
            self._pass(us, self.clock.advance)
        self._slept_us += us
        if self._slept_us > _LONGEST_SLEEP_US:
            if self.ended:
                self._slept_us = 0
                raise KeyboardInterrupt
            self._wait(1, lambda: self.ended)

    def _wait(self, us: float, ready: Callable[[], object]) -> None:
        if us > 1:
            self._slept_us = 0
        deadline_us = self.clock.now_us + us
        while self.clock.now_us < deadline_us and not ready():
            if self.ended or self.clock.now_us >= self._until_us:
                self._pause()
            else:
                stop_us = min(deadline_us, self._until_us, self.clock.now_us + _SLICE_US)
                self._pass(math.ceil(stop_us) - self.clock.now_us, self.clock.advance)

    def _pause(self) -> None:
        self._paused.release()
        self._resume.acquire()
        if self._closing:
            raise _Shutdown
        self.clock.advance(0)  # for faults that are due at once

    def _pass(self, us: float, let_pass: Callable[[float], None]) -> None:
        """Let time pass, but only until just after the input's last sample."""
        electrodes = self.hardware.electrodes
        if self.ended:
            return
        left_us = electrodes.seconds_left * 1e6 - self._sample_us
        if us < left_us:
            let_pass(us)
            return
        let_pass(left_us)
        while not electrodes.ended:
            let_pass(self._sample_us / 8)
        let_pass(self._sample_us / 4)
        self.ended = True
        self.line.to_board.appendleft(CTRL_C)

    def _flash_busy(self, erasing: bool) -> None:
        if self._booted:
            self.erases += erasing
            self._begin_write()
            self.stall(self._erase_us if erasing else _PAGE_US)

    def _card_busy(self, _erasing: bool) -> None:
        self._begin_write()
        self._pass(_CARD_WRITE_US, self.clock.advance)

    def _begin_write(self) -> None:
        action, self.on_write = self.on_write, None
        if action:
            action()


def _flash_volume(size_bytes: int, busy: Callable[[bool], None]) -> Volume:
    try:
        from patchecg_sim._board.littlefs_volume import LittlefsVolume
    except ImportError:
        return MemoryVolume(size_bytes, busy)
    return LittlefsVolume(size_bytes, busy)
