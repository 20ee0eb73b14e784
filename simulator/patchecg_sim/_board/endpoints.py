"""The host's end of a virtual board's cable: a port in virtual time, and a socket for pyserial."""

import select
import threading
import time
from datetime import datetime, timedelta
from typing import Any

from patchecg import BoardError
from patchecg_sim._board.runner import Runner
from patchecg_sim._listener import Listener

_SLICE_S = 0.2
_FAST_SLICE_S = 2.0
_POLL_S = 0.02
_READ_BYTES = 4096


class VirtualPort:
    """A port on which waiting moves the board's clock, so that a test runs at once and always alike."""

    name = "the virtual port"

    def __init__(self, runner: Runner, switched_on: datetime) -> None:
        self._runner = runner
        self._switched_on = switched_on
        self._idle_s = 0.0  # waited while the board's clock was stopped
        runner.run(0)  # a board that is still starting would miss the first command
        runner.line.connect(True)

    def read(self, wait_s: float) -> bytes:
        runner, line = self._runner, self._runner.line
        line.reading = True
        try:
            runner.run(0)
            if not line.has_output():
                runner.run(min(wait_s, _SLICE_S) * 1e6)
        finally:
            line.reading = False
        if runner.ended and not line.has_output():
            self._idle_s += wait_s
        return line.take()

    def announce(self, verb: str) -> None:
        if self._runner.ended and verb == "stream":
            raise EOFError

    def write(self, data: bytes) -> None:
        self._runner.line.send(data)

    def close(self) -> None:
        self._runner.line.connect(False)

    def seconds(self) -> float:
        return self._runner.clock.now_us / 1e6 + self._idle_s

    def date(self) -> datetime:
        return self._switched_on + timedelta(microseconds=self._runner.clock.now_us)


class Server:
    """Serves the board to one client at a time on a loopback port, holding ``lock`` while the board runs.

    The board runs at ``speed`` times real time. With None, it runs as fast as it can while a client takes its
    stream, and otherwise stands still, so that the client misses nothing.
    """

    def __init__(self, runner: Runner, lock: threading.RLock, speed: float | None, port: int) -> None:
        self._listener = Listener(port)
        self.url = self._listener.url
        self._error: BoardError | None = None
        self._runner, self._lock, self._speed = runner, lock, speed
        self._unsent = bytearray()
        self._heard = b""
        self._streaming = False
        self._stop, self._unplug = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True, name="virtual board's port")
        self._thread.start()

    def unplug(self) -> None:
        self._unplug.set()

    def close(self) -> None:
        """Stop serving. If the firmware failed meanwhile, raise that."""
        self._stop.set()
        self._thread.join()
        if self._error:
            raise self._error

    def _serve(self) -> None:
        then_s = time.monotonic()
        try:
            while not self._stop.is_set():
                racing = self._speed is None and self._streaming and not self._unsent and not self._runner.ended
                self._exchange(0 if racing else _POLL_S)
                now_s = time.monotonic()
                paced_s = min((now_s - then_s) * (self._speed or 0), _FAST_SLICE_S)
                then_s = now_s
                with self._lock:
                    self._run(_FAST_SLICE_S if racing and self._streaming else paced_s)
        except BoardError as error:
            self._error = error
        finally:
            self._hang_up()
            self._listener.close()

    def _run(self, seconds: float) -> None:
        line = self._runner.line
        line.reading = line.connected and not self._unsent
        self._runner.run(seconds * 1e6)
        if line.reading:
            self._unsent += line.take()

    def _exchange(self, wait_s: float) -> None:
        client = self._listener.client
        watched: list[Any] = [self._listener, client] if client else [self._listener]
        readable, writable, _ = select.select(watched, [client] if client and self._unsent else [], [], wait_s)
        try:
            if client and writable:
                del self._unsent[: client.send(self._unsent)]
            if self._unplug.is_set():
                self._unplug.clear()
                self._hang_up()
            elif client and client in readable:
                self._receive(client.recv(_READ_BYTES))
            elif self._listener in readable and self._listener.accept():
                with self._lock:
                    self._runner.line.connect(True)
        except OSError:
            self._hang_up()

    def _receive(self, data: bytes) -> None:
        # A client that asks for a stream after the end has missed the last header, and would wait for ever.
        self._heard = self._heard[-len(b" stream") :] + data
        asked, stopped = self._heard.rfind(b" stream "), self._heard.rfind(b" stop ")
        if not data or (asked > stopped and self._runner.ended):
            raise ConnectionResetError
        self._streaming = self._streaming if asked == stopped else asked > stopped
        with self._lock:
            self._runner.line.send(data)

    def _hang_up(self) -> None:
        self._listener.hang_up()
        self._streaming = False
        self._unsent.clear()
        with self._lock:
            self._runner.line.connect(False)
