"""The port "sim:FILE", which ``patchecg.connect`` finds through an entry point."""

import time
from typing import Any

import patchecg
from patchecg import InputError
from patchecg_sim._board.board import VirtualBoard, check_number, room_kib
from patchecg_sim._board.endpoints import VirtualPort

_MOST_KIB_PER_S = 2  # that a board stores
_SPARE_KIB = 128


class PlayedPort(VirtualPort):
    """A virtual Pico of its own, with room for the whole file, which it plays once.

    It runs as fast as it can, or at ``speed`` times real time. Before it is pulled, it is worn to the file's end.
    """

    def __init__(self, path: str, *, speed: float | None = None, **file_options: Any) -> None:
        if not path:
            raise InputError("The port sim: needs a recording to play, as in sim:ecg.edf")
        self._speed = None if speed is None else check_number("speed", speed, 0.001, 1e6)
        recording = patchecg.read(path, **file_options)
        needed_kib = round(_MOST_KIB_PER_S * recording.seconds) + _SPARE_KIB
        self._board = VirtualBoard(recording, flash_kib=max(needed_kib, room_kib("pico")))
        super().__init__(self._board._runner, self._board._switched_on)
        self.name = f"sim:{path}"
        self._opened_s = time.monotonic()

    def read(self, wait_s: float) -> bytes:
        data = super().read(wait_s)
        if self._speed:
            time.sleep(max(self._board.seconds / self._speed - (time.monotonic() - self._opened_s), 0))
        return data

    def announce(self, verb: str) -> None:
        if verb == "split":
            self._speed = None
            self._board.advance()
        super().announce(verb)

    def close(self) -> None:
        self._board.close()
