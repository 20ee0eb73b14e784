"""The record button. The board's blocks go to disk as they come, and become an EDF+ file at the end.

A file of blocks can be read however it was cut short, so even a crash leaves a recording.
"""

import itertools
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from patchecg._errors import BoardError, PatchecgError
from patchecg._files.write import write
from patchecg._link.capture import Capture
from patchecg._link.stream import Stream


class Recorder:
    """Makes recordings in ``folder``, and passes ``tell`` a sentence on each.

    Any thread may set ``wanted`` and call ``state``. The rest belongs to the thread that reads the stream.
    """

    def __init__(self, folder: Path, tell: Callable[[str], object]) -> None:
        self.wanted = False
        self._folder, self._tell = folder, tell
        self._open: tuple[Capture, Path] | None = None
        self._seconds = 0.0
        self._message = ""
        self._told: list[str] = []

    def state(self) -> dict[str, Any]:
        earlier = [each for each in self._told if each is not self._message]
        return {"recording": self.wanted, "seconds": self._seconds, "message": self._message, "earlier": earlier}

    def follow(self, stream: Stream) -> None:
        """Start or finish a recording of ``stream``, as is wanted."""
        if not self.wanted:
            self.finish()
        elif self._open:
            self._seconds = self._open[0].seconds
        elif stream.position:
            spool = self._free_name()
            self._open = Capture(stream, spool), spool
            self._message = f"Recording to {spool.with_suffix('.edf')}"

    def finish(self, cause: str = "") -> None:
        """Save the recording, if there is one. While ``wanted`` stays set, the next stream goes to a new file."""
        if self._open:
            (capture, spool), self._open = self._open, None
            self._message = "Saving…"
            self._report(cause + _save(capture, spool))
            self._seconds = 0.0

    def give_up(self, error: OSError) -> None:
        """Stop recording, because the disk takes no more."""
        self.wanted = False
        if self._open:
            self.finish(f"The recording stopped: {error.strerror}. ")
        else:
            self._report(str(error))

    def _free_name(self) -> Path:
        stem = f"ecg-{datetime.now():%Y%m%d-%H%M%S}"
        names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        return next(self._folder / f"{name}.pecg" for name in names if not any(self._folder.glob(f"{name}.*")))

    def _report(self, message: str) -> None:
        self._message = message
        self._told.append(message)
        self._tell(message)


def _save(capture: Capture, spool: Path) -> str:
    edf = spool.with_suffix(".edf")
    try:
        try:
            recording = capture.close()
        except BoardError:
            spool.unlink()
            return "No samples came, so no file was made."
        write(recording, edf)
        spool.unlink(missing_ok=True)
    except (PatchecgError, OSError) as error:
        return f"{error} What was recorded is in {spool}, which 'patchecg clean' reads."
    return f"Saved {recording.seconds:.1f} s as {edf}"
