"""The file in which ``review`` keeps a person's edits, beside the input: "night.edf.corrections" for "night.edf".

It holds lines of JSON. The first says which samples it belongs to. Each later one is an edit, which is a list of
corrections, or else "undo" or "redo". Lines are only ever added, so a program that is killed loses no earlier edit.
"""

import json
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from patchecg._errors import InputError, OutputError
from patchecg._files.details import as_row
from patchecg._files.output import sync
from patchecg._files.paths import PathLike, local_path, wfdb_header
from patchecg._parts import RAW_SUFFIX, Correction
from patchecg._recording import Recording

FORMAT = 1
SUFFIX = ".corrections"

_KEY = "patchecg corrections"
_CHECKED_PLACES, _CHECKED_SAMPLES = 5, 4096


def corrections_path(source: PathLike) -> Path:
    path = local_path(source)
    return Path(f"{wfdb_header(path) or path}{SUFFIX}")


class CorrectionsFile:
    """The edits to ``recording``, which was read from ``source``. The file is made by the first edit."""

    def __init__(self, source: PathLike, recording: Recording) -> None:
        self.path, self._recording = corrections_path(source), recording
        self.done: list[tuple[Correction, ...]] = []
        self.undone: list[tuple[Correction, ...]] = []
        self._data = b""
        self.refresh()

    @property
    def corrections(self) -> tuple[Correction, ...]:
        return tuple(correction for edit in self.done for correction in edit)

    def refresh(self) -> bool:
        """Read the file again if another program has changed it, and return whether one has."""
        try:
            data = self.path.read_bytes()
        except OSError as error:
            if os.path.exists(self.path):
                raise InputError(f"Cannot read the corrections in {self.path}: {error.strerror}.") from None
            data = b""
        if data != self._data:
            self.done, self.undone = self._replayed(data)
        changed, self._data = data != self._data, data
        return changed

    def add(self, edit: list[Correction] | str) -> None:
        """Save an edit, or "undo" or "redo". It is on the disk when this returns."""
        self.refresh()
        whole = self._data[: self._data.rfind(b"\n") + 1]
        lines = [] if whole else [{_KEY: FORMAT, **_fingerprint(self._recording)}]
        text = "".join(
            json.dumps(line) + "\n" for line in (*lines, edit if isinstance(edit, str) else list(map(as_row, edit)))
        )
        try:
            with self.path.open("ab") as file:
                if whole != self._data:
                    file.truncate(len(whole))
                file.write(text.encode())
                file.flush()
                sync(file.fileno())
        except OSError as error:
            raise OutputError(f"Cannot save the edit in {self.path}: {error.strerror}. It was not made.") from None
        self.refresh()

    def _replayed(self, data: bytes) -> tuple[list[tuple[Correction, ...]], list[tuple[Correction, ...]]]:
        done: list[tuple[Correction, ...]] = []
        undone: list[tuple[Correction, ...]] = []
        *lines, last = data.split(b"\n")
        for number, line in enumerate([*lines, last], 1):
            try:
                entry = json.loads(line) if line.strip() else []
                if number == 1 and line:
                    problem = self._mismatch(entry)
                elif entry in ("undo", "redo"):
                    source, target = (done, undone) if entry == "undo" else (undone, done)
                    target += source[-1:]
                    del source[-1:]
                elif entry:
                    done, undone = [*done, tuple(Correction(*row) for row in entry)], []
            except (ValueError, TypeError, LookupError, RecursionError):
                if number > len(lines):  # it was cut off while it was written, so it never counted
                    break
                raise InputError(
                    f"Line {number} of {self.path} is damaged. Repair it, or move the file away."
                ) from None
            if number == 1 and line and problem:
                raise InputError(f"{self.path} {problem}. Use it with its own input, or move it away.")
        return done, undone

    def _mismatch(self, head: Any) -> str | None:
        if head[_KEY] != FORMAT:
            return f"has the format {head[_KEY]!r}, which needs a later version of patchecg"
        ours = _fingerprint(self._recording)
        if (head["samples"], head["fs"]) != (ours["samples"], ours["fs"]):
            theirs, own = ("{samples} samples at {fs:g} Hz".format(**each) for each in (head, ours))
            return f"belongs to a recording of {theirs}, but this one has {own}"
        if head["crc32"] != ours["crc32"]:
            return f"belongs to other samples: those of the channel {head['channel']!r} in {head['unit']}, as they were"
        return None


def _fingerprint(recording: Recording) -> dict[str, Any]:
    """A few stretches tell one recording from another, and ten days need not be read for that."""
    main = recording.main
    raw = next((each for each in recording.channels if each.name == main.name + RAW_SUFFIX), main).samples
    crc = 0
    for first in np.linspace(0, max(len(raw) - _CHECKED_SAMPLES, 0), _CHECKED_PLACES).astype(np.int64).tolist():
        crc = zlib.crc32(np.nan_to_num(raw[first : first + _CHECKED_SAMPLES]).astype("<f4").tobytes(), crc)
    return {"channel": main.name, "unit": main.unit, "fs": round(main.fs, 6), "samples": len(raw), "crc32": crc}
