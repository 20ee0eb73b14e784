"""Paths that users give, and the files that belong to them."""

import os
import re
import zlib
from pathlib import Path

from patchecg._errors import InputError
from patchecg._files.wfdb.header import files_named

PathLike = str | os.PathLike[str]

ANNOTATION_SUFFIX = ".atr"
_WFDB_PARTS = (".dat", ".mat", ANNOTATION_SUFFIX)


def local_path(path: PathLike) -> Path:
    """Return ``path`` as a Path, if it can name a file on this computer."""
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError(f"{path!r} is not a path. Give the name of a file.")
    if re.match(r"[A-Za-z][\w+.-]+://", text):
        raise InputError(f"{text} is a URL, and patchecg only uses files on this computer. Give a local path.")
    return Path(os.path.expanduser(text))


def wfdb_header(path: Path) -> Path | None:
    """Return the header of the WFDB record that ``path`` names by its bare name or by one of its files."""
    if path.suffix.lower() == ".hea":
        return path
    stems = [path.with_suffix("")] if path.suffix.lower() in _WFDB_PARTS else []
    stems += [] if os.path.isfile(path) else [path]
    headers = (Path(f"{stem}{suffix}") for stem in stems for suffix in (".hea", ".HEA"))
    header = next((header for header in headers if os.path.isfile(header)), None)
    if header and path.suffix.lower() == ".mat" and os.path.isfile(path):  # it may be a recording of its own
        return header if path.name.lower() in (file.name.lower() for file in files_named(header)) else None
    return header


def wfdb_name(header: Path) -> str:
    """Return a valid record name for ``header``. A checksum keeps "a b" and "a.b" from sharing their samples."""
    name = re.sub(r"[^A-Za-z0-9_-]", "_", header.stem)
    return name if name == header.stem else f"{name[:40]}_{zlib.crc32(os.fsencode(header.stem)) & 0xFFFF:04x}"


def files_written(path: Path) -> list[Path]:
    """Return the files that make up the output ``path``, with ``path`` itself last."""
    if path.suffix.lower() != ".hea":
        return [path]
    return [path.with_name(f"{wfdb_name(path)}.dat"), path.with_suffix(ANNOTATION_SUFFIX), path]


def files_read(path: Path) -> list[Path]:
    """Return the files that make up the input ``path``."""
    header = wfdb_header(path)
    if header is None or not os.path.isfile(header):
        return [path]
    return [path, header, header.with_suffix(ANNOTATION_SUFFIX), *files_named(header)]


def identities(path: Path) -> set[object]:
    """Return what two names of one file have one of in common, or nothing if there is no such file.

    A network drive on Windows may give every file the number 0, or one file several, so the true path counts too.
    """
    try:
        status = os.stat(path)
    except OSError:
        return set()
    return {os.path.normcase(os.path.realpath(path)), *([(status.st_dev, status.st_ino)] if status.st_ino else [])}
