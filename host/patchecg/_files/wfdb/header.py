"""A first look at a header, so that the wfdb library is only ever sent to the record's own files."""

import os
import re
from pathlib import Path

from patchecg._errors import InputError
from patchecg._files import limits
from patchecg._files.names import OURS

_MAX_BYTES = 1 << 22
_SIGNAL_SUFFIXES = (".dat", ".mat")
NO_FILE = "~"
COMMENT_LETTERS = 230  # the format allows a line 255
_BREAK = f"\\\n# {OURS}+"  # ends one line of a long comment of ours, and starts the next


def wrapped(comment: str) -> str:
    return _BREAK.join(comment[first : first + COMMENT_LETTERS] for first in range(0, len(comment), COMMENT_LETTERS))


def header_lines(header: Path) -> tuple[list[list[str]], list[str]]:
    """Return the fields of each line of ``header``, and its comments."""
    with header.open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise InputError(f"{header.name} is too large to be a WFDB header. Check that it is the right file.")
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    lines = [line.strip() for line in "\n".join(text.splitlines()).replace(_BREAK, "").split("\n") if line.strip()]
    comments = [line[1:].strip() for line in lines if line.startswith("#")]
    return [line.split(maxsplit=8) for line in lines if not line.startswith("#")], comments


def files_named(header: Path) -> list[Path]:
    """Return the signal files, or the segments' headers and signal files, that ``header`` names."""
    try:
        lines = header_lines(header)[0]
        if not lines or "/" not in lines[0][0]:
            return [header.parent / fields[0] for fields in lines[1:]]
        segments = [header.parent / f"{fields[0]}.hea" for fields in lines[1:] if _is_plain(fields[0])]
        named = (fields[0] for part in segments if os.path.isfile(part) for fields in header_lines(part)[0][1:])
        return [*segments, *(header.parent / name for name in named)]
    except (InputError, OSError):
        return []  # reading the record will say what is wrong


def check_names(header: Path, lines: list[list[str]], ours: bool = False) -> None:
    """Refuse a header that names anything but a signal file or a segment in its own folder."""
    if len(lines) < 2 or len(lines[0]) < 2 or not re.fullmatch(r"[0-9]{1,9}", lines[0][1]):
        raise InputError(f"{header.name} is not a WFDB header with signals. Check that it is the right file.")
    limits.check_channels(int(lines[0][1]), ours)
    record, segmented, _ = lines[0][0].partition("/")
    if not segmented and len(lines) - 1 != int(lines[0][1]):
        raise InputError(f"{header.name} claims {lines[0][1]} signals and describes {len(lines) - 1}. Copy it again.")
    for name in {fields[0] for fields in lines[1:]} - {NO_FILE}:
        file = header.parent / (f"{name}.hea" if segmented else name)
        related = segmented or file.suffix.lower() in _SIGNAL_SUFFIXES or file.stem in (record, header.stem)
        if not _is_plain(name) or not related:
            raise InputError(
                f"{header.name} names {name!r}, which is not a signal file of this record. "
                "Signal files must lie beside the header, under a plain name that ends in .dat."
            )
        if not os.path.isfile(file):
            raise InputError(f"{file.name}, which {header.name} names, is missing. Put it in the same folder.")


def _is_plain(name: str) -> bool:
    return re.fullmatch(r"[-\w]+(\.\w+)?", name, re.ASCII) is not None
