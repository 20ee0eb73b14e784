"""Commands and their replies, over a line that may lose or damage either."""

import json
import secrets
from collections.abc import Callable
from datetime import timedelta
from typing import Any, NamedTuple, Self

from patchecg._blocks.header import EPOCH
from patchecg._blocks.scan import Block, Scanner
from patchecg._errors import BoardError
from patchecg._link.ports import Port, SerialPort, Unplugged
from patchecg_device.blocks.format import DATA, HEADER, NOTE, REPLY, SAMPLES
from patchecg_device.link.protocol import NUMBER_BYTES, compose

__all__ = ["Link", "Unplugged"]

_FIRST_NUMBERS = range(100_000_000, 500_000_000)

_PROMPT = b"\n>>> "
_LEAVE_RAW_REPL = b"\x02"
_START_IF_INSTALLED = b"import patchecg_device, machine; machine.soft_reset()\r"
_REBOOTED = b"soft reboot"
_HEARD_BYTES = 4096


class Timeouts(NamedTuple):
    retry_s: float  # before a command is repeated
    longest_retry_s: float  # to which that grows while replies fail to come
    silence_s: float  # of a stream, before the board is taken to have restarted
    greeting_s: float
    answer_s: float  # without any progress, before the board is given up


_LOCAL = Timeouts(0.5, 4.0, 2.0, 8.0, 40.0)
# A URL may lead to an emulated board. That takes seconds over each command, so needless repeats would hold it up.
_REMOTE = Timeouts(10.0, 30.0, 20.0, 90.0, 180.0)


class Link:
    """Makes sure that the firmware runs, and sets the board's clock. That does not disturb a recording."""

    def __init__(self, port: Port) -> None:
        self.port = port
        self.timeouts = _REMOTE if "://" in port.name else _LOCAL
        self._scanner = Scanner()
        self._live: list[Block] = []
        self._heard = b""
        self._number = secrets.choice(_FIRST_NUMBERS)  # so that a reply meant for an earlier program fits no command
        self._retry_s = self.timeouts.retry_s
        try:
            self._greet()
            self.set_clock()
        except BaseException as error:
            port.close()
            if isinstance(error, Unplugged) and "://" in port.name:
                raise BoardError(f"{port.name} hung up; it may be busy. Close the program that has it open.") from None
            raise

    @classmethod
    def open(cls, port: str) -> Self:
        """Connect to a serial device or a pyserial URL."""
        return cls(SerialPort(port))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.port.close()

    def status(self) -> dict[str, Any]:
        return self.ask("status")

    def set_clock(self) -> float:
        """Return the seconds by which that moved the board's clock, if it had been set and its firmware tells."""
        reply = self._insist(lambda: ("clock", (self.port.date() - EPOCH) // timedelta(milliseconds=1)))
        return float(json.loads(reply.body).get("moved_ms") or 0) / 1000

    def ask(self, verb: str, *arguments: object, slow: bool = False) -> dict[str, Any]:
        """Return the board's answer to a command. A ``slow`` one is given seconds before it is repeated."""
        if announce := getattr(self.port, "announce", None):
            announce(verb)
        return dict(json.loads(self._insist(lambda: (verb, *arguments), self.timeouts.answer_s / 2 * slow).body))

    def read_file(self, name: str, offset: int) -> bytes:
        """Return a piece of a stored recording; nothing at its end."""
        return self._insist(lambda: ("read", name, offset)).body

    def listen(self, wait_s: float) -> list[Block]:
        """Return the live stream's blocks that have come, waiting up to ``wait_s`` for bytes if none has."""
        if not self._live:
            data = self.port.read(wait_s)
            self._sort(data, patient=bool(data))
        blocks, self._live = self._live, []
        return blocks

    def overheard(self) -> list[Block]:
        """Return the live stream's blocks that have come so far, without reading on."""
        self._sort(b"", patient=False)
        blocks, self._live = self._live, []
        return blocks

    def _greet(self) -> None:
        """mpremote leaves a board at its REPL. If the firmware is installed there, it is started again."""
        name, patience_s = self.port.name, self.timeouts.greeting_s
        deadline, wait_s, started = self.port.seconds() + patience_s, _LOCAL.retry_s, False
        while self.port.seconds() < deadline:
            if self._attempt(("ping",), wait_s):
                return
            wait_s = min(wait_s * 1.3, patience_s / 10)
            if started and b"ImportError" in self._heard:
                raise BoardError(f"The board on {name} has no patchecg firmware. Install it with 'patchecg flash'.")
            if _PROMPT in self._heard and not started:
                self._heard, deadline, started = b"", self.port.seconds() + 3 * patience_s, True
                self.port.write(_START_IF_INSTALLED)
            elif not started:
                self.port.write(_LEAVE_RAW_REPL)
            elif _PROMPT in self._heard.partition(_REBOOTED)[2]:
                break
        if _PROMPT in self._heard:
            raise BoardError(f"The patchecg firmware on {name} does not start. Install it with 'patchecg flash'.")
        raise BoardError(
            f"No patchecg firmware answers on {name}. Install it with 'patchecg flash'; "
            "if you have, unplug the board and plug it in again."
        )

    def _insist(self, command: Callable[[], tuple[Any, ...]], least_wait_s: float = 0.0) -> Block:
        self._number += 1
        deadline = self.port.seconds() + self.timeouts.answer_s
        self._retry_s = max(self._retry_s * 0.7, self.timeouts.retry_s)
        while not (reply := self._attempt(command(), max(self._retry_s, least_wait_s))):
            if self.port.seconds() >= deadline:
                raise BoardError(f"The board on {self.port.name} has stopped answering. Check its cable and retry.")
            self._retry_s = min(self._retry_s * 1.5, self.timeouts.longest_retry_s)
        if reply.kind == REPLY and (error := json.loads(reply.body).get("error")):
            raise BoardError(f"The board says: {error}")
        return reply

    def _attempt(self, command: tuple[Any, ...], wait_s: float) -> Block | None:
        self.port.write(compose(self._number, *command))
        deadline = self.port.seconds() + wait_s
        while (left_s := deadline - self.port.seconds()) > 0:
            if reply := self._sort(self.port.read(left_s), patient=True):
                return reply
        return self._sort(self.port.read(0), patient=False)

    def _sort(self, data: bytes, patient: bool) -> Block | None:
        """Keep the live stream's blocks, and return the reply to the latest command if it is there."""
        self._heard = (self._heard + data)[-_HEARD_BYTES:]
        label = self._number.to_bytes(NUMBER_BYTES, "little")
        reply = None
        for block in self._scanner.feed(data, patient=patient):
            if block.kind in (HEADER, NOTE, SAMPLES):
                self._live.append(block)
            elif block.kind in (REPLY, DATA) and block.label == label:
                reply = block
        return reply
