"""Outputs that a command may replace when it runs again, because it can tell that they are still its own."""

import hashlib
import itertools
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from patchecg._files.output import atomic_path, check_output, make_folder
from patchecg._files.paths import local_path


@contextmanager
def own_files(folder: str, stem: str, suffixes: Sequence[str]) -> Iterator[list[Path]]:
    """Yield a path for each suffix, in a folder that is made if need be, and afterwards note their checksums.

    Each path is free, or holds just what an earlier run left there. Where one is neither, the stem gets a number.
    """
    home = local_path(folder)
    make_folder(home)
    for name in itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2))):
        paths, ledger = [home / f"{name}{suffix}" for suffix in suffixes], home / f".patchecg-{name}.sha256"
        if all(_replaceable(path, ledger) for path in paths):
            break
    for path in paths:
        check_output(path, force=True, suffixes=suffixes)
    yield paths
    with atomic_path(ledger, force=True) as temporary:
        temporary.write_bytes(b"".join(map(_entry, paths)))


def _replaceable(path: Path, ledger: Path) -> bool:
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            return _entry(path) in ledger.read_bytes()
    return not os.path.lexists(path)


def _entry(path: Path) -> bytes:
    with path.open("rb") as file:
        return f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {path.name}\n".encode()
