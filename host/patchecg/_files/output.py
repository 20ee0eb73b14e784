"""Outputs that appear whole or not at all, and never in place of an input."""

import os
import secrets
import shutil
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from patchecg._errors import OutputError, PatchecgError
from patchecg._files.paths import PathLike, files_read, files_written, identities, local_path

RECORDING_SUFFIXES = (".edf", ".bdf", ".hea", ".csv")


def check_output(
    path: PathLike,
    *,
    force: bool = False,
    inputs: Iterable[PathLike] = (),
    suffixes: Collection[str] | None = None,
    parents: bool = False,
) -> Path:
    """Check that a file can be written, so that a program fails before its long work and not after.

    Parameters
    ----------
    force
        Allow a file that exists, unless it belongs to one of ``inputs``.
    suffixes
        The extensions allowed; by default, those of ``write``.
    parents
        Make the file's folder if it is missing.

    Returns
    -------
    Path
        ``path``, with "~" expanded.

    Raises
    ------
    OutputError
        With the reason why the file cannot be written.

    Examples
    --------
    >>> patchecg.check_output("results/night.edf", parents=True).name
    'night.edf'
    """
    target = local_path(path)
    allowed = RECORDING_SUFFIXES if suffixes is None else suffixes
    if target.suffix.lower() not in allowed and not os.path.isdir(target):
        raise OutputError(f"The extension of {target} does not name a format. End it in {' or '.join(allowed)}.")
    sources = {each for source in inputs for file in files_read(local_path(source)) for each in identities(file)}
    for file in reversed(files_written(target)):
        if identities(file) & sources:
            raise OutputError(f"{file} is an input, and inputs are never replaced. Choose another output.")
        _check_free(file, force)
    if parents:
        make_folder(target.parent)
    with _explained(target):
        _new_temporary(target).unlink()
        with suppress(FileNotFoundError):
            target.lstat()  # fails for a name that the disk cannot hold
    return target


def make_folder(folder: Path) -> None:
    """Make a folder for outputs, with its parents, unless it is there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another place.") from None


@contextmanager
def atomic_path(path: PathLike, *, force: bool) -> Iterator[Path]:
    """Yield an empty temporary file with the extension of ``path``; it becomes ``path`` if the block succeeds."""
    target = local_path(path)
    _check_free(target, force)
    with _explained(target):
        temporary = _new_temporary(target)
        try:
            yield temporary
            with temporary.open("rb+") as file:
                sync(file.fileno())
            _check_free(target, force)
            with suppress(OSError):
                shutil.copymode(target, temporary)
            os.replace(temporary, os.path.realpath(target))
            _sync_folder(temporary.parent)
        finally:
            temporary.unlink(missing_ok=True)


def sync(descriptor: int) -> None:
    """Wait until a file is on the disk itself. On macOS, ``fsync`` leaves it in the drive's cache."""
    os.fsync(descriptor)
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # some network and USB drives do not have it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def _check_free(path: Path, force: bool) -> None:
    if os.path.exists(path) and not os.path.isfile(path):
        raise OutputError(f"{path} is a folder or a device. Give the name of a file.")
    if os.path.lexists(path) and not force:
        raise OutputError(f"{path} exists already. Choose another name, or replace it with `force`.")


def _new_temporary(target: Path) -> Path:
    """Create a hidden file on the same disk as ``target``, with the permissions that a new file gets."""
    temporary = Path(os.path.realpath(target)).with_name(f".patchecg-{secrets.token_hex(6)}{target.suffix}")
    temporary.touch(exist_ok=False)
    return temporary


def _sync_folder(folder: Path) -> None:
    """Make the new name survive a power cut, on systems that can open a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    try:
        yield
    except PatchecgError:
        raise
    except OSError as error:
        if not os.path.exists(target.parent):
            raise OutputError(f"The folder {target.parent} does not exist. Create it, or choose another.") from None
        raise OutputError(f"Cannot write {target}: {error.strerror or error}. Choose another place.") from None
