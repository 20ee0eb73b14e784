"""Downloads a board's recordings. One leaves the board only once a verified copy is safe on disk."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from patchecg._blocks.decode import holds_samples
from patchecg._blocks.header import Header
from patchecg._blocks.scan import find_blocks
from patchecg._errors import BoardError, InputError, OutputError
from patchecg._files.output import atomic_path, check_output, make_folder, sync
from patchecg._link.link import Link
from patchecg._link.stored import (
    Stored,
    close_and_list,
    download,
    headers_in,
    inspect_stored,
    is_copy,
    start_in_power_up,
)
from patchecg_device.blocks.format import SUFFIX

_HEAD_BYTES = 1 << 17  # enough for holds_samples

Start = datetime | Mapping[str, datetime] | None


class _Refused(Exception):
    """One recording cannot be copied; the others may be."""


@dataclass
class Pull:
    """The arguments of ``Board.pull``."""

    link: Link
    folder: Path
    erase: bool
    convert: bool
    force: bool
    progress: Callable[[float, float | None], object] | None
    _done: int = 0  # bytes
    _total: int = 0

    def run(self, start: Start, on_pulled: Callable[[dict[str, Any]], object] | None) -> list[Path]:
        make_folder(self.folder)
        check_output(self.folder / f"recording{SUFFIX}", force=True, suffixes=(SUFFIX,))
        recordings = close_and_list(self.link)
        starts = {} if start is None else _given_starts(self.link, recordings, start)
        self._total = sum(stored.size for stored in recordings)
        outputs, problems = [], []
        for stored in recordings:
            try:
                if result := self._pull(stored, starts.get(stored.name)):
                    outputs.append(Path(result["output"]))
                    if on_pulled:
                        on_pulled(result)
            except (InputError, _Refused) as error:
                problems.append(f"{stored.name}: {error}")
            self._done += stored.size
        if problems:
            raise BoardError("\n".join(problems))
        return outputs

    def _pull(self, stored: Stored, start: datetime | None) -> dict[str, Any] | None:
        """Return None for a recording that ended in its first seconds, which leaves no file."""
        blocks = self.folder / f"{stored.name}{SUFFIX}"
        result = {"name": stored.name, "bytes": stored.size, "downloaded": self._copy(stored, blocks)}
        result |= {"erased": self.erase, "output": str(blocks), "blocks": str(blocks)}
        with blocks.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        empty = not holds_samples(head)
        if self.convert and not empty:
            inferred = (start_in_power_up(header, self.link.status()) for header in headers_in(find_blocks(head)))
            result |= self._convert(blocks, start, next(inferred, None))
        if self.erase:
            self.link.ask("erase", stored.name)
        if empty:
            blocks.unlink()
        return None if empty else result

    def _copy(self, stored: Stored, blocks: Path) -> bool:
        """Make ``blocks`` a verified copy that would outlast a power cut. Return whether anything was fetched."""
        if blocks.exists():
            with blocks.open("rb+" if os.access(blocks, os.W_OK) else "rb") as file:
                if is_copy(self.link, stored, file):
                    if file.writable():  # Windows refuses to sync any other handle
                        sync(file.fileno())
                    return False
            if not self.force:
                raise _Refused(f"{blocks} differs from the board's copy. Move it away, or replace it with `force`.")
        partial = blocks.with_name(f"{blocks.name}.part")
        self._fetch(stored, partial)
        with atomic_path(blocks, force=self.force) as temporary:  # which syncs the file and its folder
            os.replace(partial, temporary)
        return True

    def _fetch(self, stored: Stored, partial: Path) -> None:
        """Go on from what an earlier run left in ``partial``; if the result does not verify, start once more."""
        try:
            with partial.open("ab+") as file:
                for _ in range(2):
                    download(self.link, stored, file, self._report)
                    file.flush()
                    sync(file.fileno())
                    if is_copy(self.link, stored, file):
                        return
                    file.truncate(0)
        except BoardError as error:
            raise BoardError(f"{error} The same command goes on where this one stopped.") from None
        except OSError as error:
            raise OutputError(f"Cannot write {partial}: {error.strerror}. Make room, and run this again.") from None
        partial.unlink()
        raise _Refused("The board reads it differently each time, so it is left there. Check the board's card.")

    def _report(self, done: int) -> None:
        if self.progress:
            self.progress(self._done + done, self._total)

    def _convert(self, blocks: Path, start: datetime | None, inferred: datetime | None) -> dict[str, Any]:
        from patchecg._files.read import read
        from patchecg._files.write import write

        recording = read(blocks, lazy=True)
        recording = replace(recording, start=start or recording.start or inferred)
        edf = blocks.with_suffix(".edf")
        if self.force or not edf.exists():
            write(recording, edf, force=self.force)
        elif start and abs((read(edf, lazy=True).start or datetime.min) - start) >= timedelta(seconds=1):
            raise _Refused(f"{edf} exists already, with another start time. Replace it with `force`.")
        return {"output": str(edf), **recording.summary(), "notices": list(recording.notices)}


def _given_starts(link: Link, recordings: list[Stored], start: Start) -> dict[str, datetime]:
    """Return start times by name. The time of a power-up's first recording gives those of its others."""
    times = list(start.values()) if isinstance(start, Mapping) else [start]
    if not all(isinstance(time, datetime) and time.tzinfo is None for time in times):
        raise InputError(f"start must be a local datetime with no time zone, or a dict of them by name, not {start!r}.")
    status = link.status()
    inspected = {stored.name: inspect_stored(link, stored) for stored in recordings}
    headers = {name: header for name, (seconds, header) in inspected.items() if seconds and header}
    if not isinstance(start, Mapping):
        undated = [name for name, header in headers.items() if not (header.start or start_in_power_up(header, status))]
        start = {_only_candidate(undated or list(headers), headers): start}  # type: ignore[dict-item]
    if unknown := set(start) - set(headers):
        raise InputError(f"The board has no recording {min(unknown)!r}; it has {', '.join(headers) or 'none'}.")
    starts = {}
    for given, time in start.items():
        anchor = headers[given]
        for name, header in headers.items():
            if anchor.power_up and header.power_up == anchor.power_up:
                starts[name] = time + timedelta(milliseconds=(header.uptime_ms or 0) - (anchor.uptime_ms or 0))
    return starts | dict(start)


def _only_candidate(names: list[str], headers: dict[str, Header]) -> str:
    firsts: dict[str, str] = {}
    for name in names:
        firsts.setdefault(headers[name].power_up or name, name)
    if not firsts:
        raise InputError("The board holds no recording to give a start time to.")
    if len(firsts) > 1:
        raise InputError(
            f"The start time could belong to any of {', '.join(firsts.values())}, so nothing was pulled. "
            "'patchecg info' shows their lengths. Give `start` the recording's name with its time."
        )
    return names[0]
