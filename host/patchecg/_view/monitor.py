"""Follows a board through unplugging and restarts, and keeps what the page shows."""

import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from patchecg._errors import BoardError, PatchecgError
from patchecg._link.link import Link
from patchecg._link.stream import Stream, StreamPiece
from patchecg._view.recorder import Recorder
from patchecg._view.server import Query
from patchecg._view.window import Window

_RETRY_S = 1.0
_SILENT_S = 3.0  # after this long without frames, what the page shows is stale


class Monitor:
    """``watch`` runs in one thread; any other may call ``answer``."""

    page, command = "index.html", "patchecg view"

    def __init__(self, connect: Callable[[], AbstractContextManager[Link]], recorder: Recorder) -> None:
        self.recorder = recorder
        self._connect = connect
        self._window = Window()
        self._heard_s = 0.0
        self._trouble: str | None = None  # why no frames come

    def watch(self, stopping: threading.Event, on_first_contact: Callable[[], None]) -> None:
        """Stream until ``stopping`` is set. If the first try to reach the board fails, raise its error."""
        reached = False
        while not stopping.is_set():
            try:
                with self._connect() as link, Stream(link) as stream:
                    if not reached:
                        reached = True
                        on_first_contact()
                    self._trouble = link.status()["fault"] or self._trouble
                    self._follow(stream, stopping)
            except PatchecgError as error:
                if not reached:
                    raise
                self._trouble = f"{error} This page carries on when the board is back."
            finally:
                self.recorder.finish()
            stopping.wait(_RETRY_S)

    def answer(self, method: str, path: str, query: Query, body: Any) -> object:
        if (method, path) == ("GET", "/state"):
            return self._state(int(query.get("run", 0)), int(query.get("next", 0)))
        if method == "POST" and path in ("/record", "/stop"):
            self.recorder.wanted = path == "/record"
            return {}
        return None

    def _state(self, run: int, first: int) -> dict[str, Any]:
        """Return the state, with the frames that a page lacks if it has those of ``run`` before ``first``."""
        window, trouble = self._window, self._trouble
        if not trouble and window.run and time.monotonic() - self._heard_s > _SILENT_S:
            trouble = "No samples are coming from the board."
        return {
            "state": "waiting" if trouble else window.state(),
            "detail": trouble,
            "source": f"{window.fs:.0f} samples a second" if window.run else None,
            "rate_bpm": None if trouble else window.rate_bpm(),
            "recorder": self.recorder.state(),
            "frames": window.frames(first if run == window.run else 0),
        }

    def _follow(self, stream: Stream, stopping: threading.Event) -> None:
        tag = None
        while not stopping.is_set():
            for piece in self._read(stream):
                if piece.header.tag != tag:
                    self._window = Window(self._window.run + 1, piece.header.fs, piece.first)
                self._window = self._window.extended(piece)
                tag, self._heard_s, self._trouble = piece.header.tag, time.monotonic(), None
            if stream.ended:
                raise BoardError("The board has stopped streaming.")

    def _read(self, stream: Stream) -> list[StreamPiece]:
        try:
            self.recorder.follow(stream)
            return stream.read()
        except OSError as error:  # the recording's file; a port's faults are BoardErrors
            self.recorder.give_up(error)
            return []
