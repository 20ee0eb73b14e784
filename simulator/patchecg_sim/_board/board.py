"""The public face of the simulator."""

import json
import math
import os
import tempfile
import threading
from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, NoReturn, Self

import patchecg
from patchecg import BoardError, InputError, Recording
from patchecg_device import drivers
from patchecg_device import settings as firmware_settings
from patchecg_sim._board.endpoints import Server, VirtualPort
from patchecg_sim._board.runner import PowerCut, Runner
from patchecg_sim._board.source import Source, as_recording, at_electrodes
from patchecg_sim._hardware.hardware import MODELS, Hardware, wide_gain

_FLASH_KIB = {"pico": 1408, "pico_w": 848, "pico2": 3072, "esp32": 2048, "esp32s3": 6144}
_FIRMWARE_KIB = 132
_LEAST_FLASH_KIB, _MOST_FLASH_KIB = 32, 1 << 20
_CARD_MODEL_BYTES = 512 * 1024


class VirtualBoard:
    """The real firmware on modelled hardware and a virtual clock, which moves only when it is asked to.

    Parameters
    ----------
    source
        What the electrodes see: a Patient, a Recording, a file's path, or an array in mV with a row for each
        channel. It is resampled to the board's rate, and NaN is a loose lead. When it ends, the board closes its
        recording and its clock stops.
    fs
        The rate of an array, or of a file that does not state one.
    settings
        The board's settings file. Unless it gives a gain, an AD8232 gets one at which the source does not clip.
    model
        "pico", "pico_w", "pico2", "esp32" or "esp32s3".
    repeat
        Play the source for ever.
    flash_kib
        The room on the internal flash; by default, what the model has left beside the firmware.
    erase_ms
        How long each erase of the flash stops all interrupts: 45 to 400 on real chips.
    app
        A MicroPython file of your own, which runs inside the recorder as after ``patchecg flash --app``.
    """

    def __init__(
        self,
        source: Source | None = None,
        fs: float | None = None,
        *,
        settings: Mapping[str, Any] | None = None,
        model: str = "pico",
        repeat: bool = False,
        flash_kib: int | None = None,
        erase_ms: float = 45,
        app: str | os.PathLike[str] | None = None,
    ) -> None:
        if model not in MODELS:
            raise InputError(f"There is no board model {model!r}; choose one of {', '.join(MODELS)}.")
        try:
            chosen = firmware_settings.validate(dict(settings or {}), drivers.chip(MODELS[model]))
        except ValueError as error:
            raise InputError(str(error)) from None
        if app is not None:
            app = Path(app).absolute()
            if not app.is_file():
                raise InputError(f"There is no file {app} to run as an app.")
            chosen["app"] = app.name
        flash_kib = room_kib(model) if flash_kib is None else flash_kib
        check_number("flash_kib", flash_kib, _LEAST_FLASH_KIB, _MOST_FLASH_KIB)
        check_number("erase_ms", erase_ms, 0, 10_000)
        recording = as_recording(source, fs)
        mv, loose = at_electrodes(recording, chosen["fs"], len(chosen["roles"]))
        if chosen["frontend"] == "ad8232":
            chosen["gain"] = chosen["gain"] or wide_gain(mv[:, ~loose])
        card = bytearray(_CARD_MODEL_BYTES) if chosen["storage"] == "sd" else None
        wiring = {"model": model, "frontend": chosen["frontend"], "gain": chosen["gain"], "card": card}
        hardware = Hardware(mv, chosen["fs"], loose=loose, repeat=repeat, **wiring)
        self._runner = Runner(hardware, 1e6 / chosen["fs"], int(flash_kib) * 1024, erase_ms * 1000, bool(card), app)
        file = self._runner.flash.open(firmware_settings.PATH, writing=True)
        file.write(json.dumps(chosen).encode())
        file.close()
        self._repeat = repeat
        self._switched_on = datetime.now().replace(microsecond=0)
        hardware.rtc.set(self._switched_on)
        self._has_button = chosen["button"]
        self._lock = threading.RLock()
        self._server: Server | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Switch the board off for good."""
        server, self._server = self._server, None
        try:
            if server:
                server.close()
        finally:
            self._runner.close()

    @property
    def seconds(self) -> float:
        """The virtual time since the board was first switched on."""
        return self._runner.clock.now_us / 1e6

    @property
    def led(self) -> list[tuple[float, int]]:
        """The changes of the status LED, as ``pin`` gives them."""
        return self.pin(self._runner.hardware.pins["led"])

    def pin(self, number: int | str) -> list[tuple[float, int]]:
        """Return the time in seconds and the new level for each change of an output pin, up to the last 100,000."""
        with self._lock:
            return [(time_us / 1e6, level) for time_us, level in self._runner.hardware.changes[number]]

    def advance(self, seconds: float | None = None) -> None:
        """Let the board run by itself for so long; by default, to the end of its source."""
        with self._lock:
            self._runner.run(self._limit(seconds) * 1e6)

    def record(self, seconds: float | None = None) -> Recording:
        """Stream as ``patchecg record`` does, for so long or to the end of the source, and return what came."""
        limit_s = self._limit(seconds)
        with patchecg.connect(self) as board:
            return board.record(limit_s)

    def pull(self) -> list[Recording]:
        """Return the stored recordings, oldest first. As with ``patchecg pull``, the board goes on in a new one."""
        with patchecg.connect(self) as board, tempfile.TemporaryDirectory(prefix="patchecg-") as folder:
            return [patchecg.read(path) for path in board.pull(folder, convert=False)]

    def open_port(self) -> VirtualPort:
        """Plug the board in. ``patchecg.connect(board)`` calls this; waiting on the port moves the board's clock."""
        if self._server:
            raise BoardError(f"The virtual board is being served. Reach it through {self._server.url}.")
        return VirtualPort(self._runner, self._switched_on)

    def lead_off(self, seconds: float, *, after: float = 0.0) -> None:
        """Take an electrode off for ``seconds``. Like each fault, it begins ``after`` seconds from now."""
        check_number("seconds", seconds)
        self._schedule(after, lambda: self._runner.hardware.electrodes.loosen(seconds))

    def press(self, seconds: float = 0.2, *, after: float = 0.0) -> None:
        """Press the button: briefly to mark an event, or for 3 s or more to close the recording."""
        check_number("seconds", seconds)
        if not self._has_button:
            raise InputError("The board is not set to have a button. Give settings={'button': True}.")
        self._schedule(after, lambda: self._runner.hardware.press(seconds))

    def stall(self, seconds: float, *, after: float = 0.0) -> None:
        """Stop the processor and its interrupts, as a flash erase does."""
        check_number("seconds", seconds)
        self._schedule(after, lambda: self._runner.stall(seconds * 1e6))

    def damage_link(self, rate: float = 0.001, *, after: float = 0.0) -> None:
        """Flip, drop or repeat each byte on the link, either way, with this chance. A rate of 0 mends the link."""
        check_number("rate", rate, 0, 1)
        self._schedule(after, lambda: setattr(self._runner.line, "damage_rate", rate))

    def power_cut(self, seconds: float = 1.0, *, after: float = 0.0, mid_write: bool = False) -> None:
        """Cut the power for ``seconds``. With ``mid_write``, wait for the next write to storage and tear it."""
        check_number("seconds", seconds)

        def cut_now() -> NoReturn:
            raise PowerCut(seconds * 1e6)

        self._schedule(after, (lambda: setattr(self._runner, "on_write", cut_now)) if mid_write else cut_now)

    def serve(self, speed: float | None = 1.0, *, port: int = 0) -> str:
        """Run in the background, and return a URL for pyserial and for ``--port``.

        The clock runs at ``speed`` times real time; with None, as fast as it can while a client takes the stream.
        """
        if self._server:
            raise BoardError(f"The virtual board is served already, at {self._server.url}.")
        if speed is not None:
            check_number("speed", speed, 0.001, 1e6)
        self._server = Server(self._runner, self._lock, speed, port)
        return self._server.url

    def unplug(self) -> None:
        """Drop the connection of a served board's client. The board runs on, and the URL can be opened again."""
        if not self._server:
            raise BoardError("Only a served board can be unplugged. Call serve() first.")
        self._server.unplug()

    def _limit(self, seconds: float | None) -> float:
        if seconds is None and self._repeat:
            raise InputError("A source that repeats has no end. Give a number of seconds.")
        return math.inf if seconds is None else check_number("seconds", seconds)

    def _schedule(self, after: float, action: Callable[[], object]) -> None:
        with self._lock:
            clock = self._runner.clock
            clock.call_at(clock.now_us + round(check_number("after", after) * 1e6), action)
            self._runner.run(0)


def room_kib(model: str) -> int:
    """Return what a model's flash has left beside the firmware."""
    return _FLASH_KIB[model] - _FIRMWARE_KIB


def check_number(name: str, value: float, least: float = 0, most: float = 1e9) -> float:
    try:
        if least <= value <= most:
            return value
    except TypeError:
        pass
    raise InputError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}.")
