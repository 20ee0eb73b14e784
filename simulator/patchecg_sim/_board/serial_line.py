"""A board's serial console, with the ways in which real ones block, drop and damage bytes."""

import random
from collections import deque
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from patchecg_device.link.protocol import CTRL_C
from patchecg_sim._hardware.clock import Clock

_FIFO_BYTES = 256
_DRIVER_BYTES = 4096  # what the computer's driver takes in for a program that is not reading
_TIMEOUT_US = 500_000
_UART_FIFO_BYTES = 128
_UART_BYTE_US = 87
_POLLIN, _POLLOUT = 1, 4

Wait = Callable[[float, Callable[[], object]], None]  # for so many microseconds, or until a condition holds


class SerialLine:
    """USB CDC, or a UART behind a USB bridge on the classic ESP32.

    The host's end is ``connect``, ``send`` and ``take``; while ``reading``, it takes bytes as fast as they come.
    ``blocked_us`` counts how long the firmware's writes have waited for the host.
    """

    def __init__(self, chip: str, clock: Clock, wait: Wait) -> None:
        self.connected = self.reading = False
        self.blocked_us = 0
        self.damage_rate = 0.0
        self.to_board: deque[int] = deque()
        self._to_host = bytearray()
        self._chip, self._clock, self._wait = chip, clock, wait
        self._uart_idle_us = 0
        self._random = random.Random(0)

    def connect(self, connected: bool) -> None:
        """Open or close the port. The next to open it finds the stale end of what was written meanwhile."""
        self.connected, self.reading = connected, False
        del self._to_host[:-_FIFO_BYTES]

    def send(self, data: bytes) -> None:
        # Noise that happened to be Ctrl-C would rightly stop any board.
        self.to_board += self._damage(data, spared=CTRL_C)

    def take(self) -> bytes:
        data = self._damage(self._to_host)
        self._to_host.clear()
        return data

    def has_output(self) -> bool:
        return bool(self._to_host)

    def write(self, data: Any, offset: int = 0, size: int | None = None) -> int:
        """Stands in for ``sys.stdout.buffer.write``."""
        if size == 1 and self.reading:
            self._to_host.append(data[offset])
            return 1
        data = data[offset:] if size is None else data[offset : offset + size]
        if self._chip == "esp32":
            return self._write_uart(data)
        done = 0
        while done < len(data):
            if not self._room():
                began_us = self._clock.now_us
                self._wait(_TIMEOUT_US, self._room)
                self.blocked_us += self._clock.now_us - began_us
                if not self._room():
                    break
            done += self._put(data[done:])
        return done

    def modules(self) -> dict[str, Any]:
        """Return ``select``, and the console's part of ``sys``."""
        return {
            "select": SimpleNamespace(poll=lambda: _Poller(self), POLLIN=_POLLIN, POLLOUT=_POLLOUT),
            "stdin": SimpleNamespace(buffer=SimpleNamespace(readinto=self._read_into)),
            "stdout": SimpleNamespace(buffer=SimpleNamespace(write=self.write)),
        }

    def poll(self, events: int, ms: int) -> bool:
        if ms:
            self._wait(ms * 1000, lambda: self.poll(events, 0))
        if events & _POLLOUT and (self._room() or not self._chip.startswith("rp2")):
            return True
        return bool(events & _POLLIN and self.to_board)

    def _read_into(self, buffer: bytearray) -> int:
        for index in range(len(buffer)):
            self._wait(float("inf"), self.to_board.__len__)
            buffer[index] = self.to_board.popleft()
        return len(buffer)

    def _room(self) -> int:
        if self.reading or not self.connected:
            return _FIFO_BYTES
        return max(_FIFO_BYTES + _DRIVER_BYTES - len(self._to_host), 0)

    def _put(self, data: bytes) -> int:
        taken = data[: self._room()]
        self._to_host += taken
        if not self.connected:
            del self._to_host[:-_FIFO_BYTES]
        return len(taken)

    def _write_uart(self, data: bytes) -> int:
        """It has no flow control: it waits for its own FIFO, during which no callback runs, and never for the host."""
        now_us = self._clock.now_us
        self._uart_idle_us = max(self._uart_idle_us, now_us) + len(data) * _UART_BYTE_US
        self._clock.stall(self._uart_idle_us - _UART_FIFO_BYTES * _UART_BYTE_US - now_us)
        for at in range(0, len(data), _FIFO_BYTES):
            self._put(data[at : at + _FIFO_BYTES])
        return len(data)

    def _damage(self, data: bytes | bytearray, spared: int | None = None) -> bytes:
        """Flip a bit of, drop or repeat each byte with the chance ``damage_rate``."""
        if not self.damage_rate:
            return bytes(data)
        out = bytearray()
        for byte in data:
            if self._random.random() >= self.damage_rate:
                out.append(byte)
            else:
                flipped = byte ^ 1 << self._random.randrange(8)
                out += bytes(self._random.choice([[] if flipped == spared else [flipped], [], [byte, byte]]))
        return bytes(out)


class _Poller:
    def __init__(self, line: SerialLine) -> None:
        self._poll = line.poll
        self._events = 0

    def register(self, _stream: object, events: int) -> None:
        self._events |= events

    def ipoll(self, ms: int) -> tuple[int, ...]:
        return (self._events,) if self._poll(self._events, ms) else ()
