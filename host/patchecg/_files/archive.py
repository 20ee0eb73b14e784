"""Unpacking a compressed file or a zip archive that holds one recording."""

import bz2
import errno
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from patchecg._errors import InputError
from patchecg._files.limits import Allowance
from patchecg._files.source import BYTES_AT_A_TIME
from patchecg._wording import plural

ZIP = b"PK"
_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f": gzip.open, b"B": bz2.open, b"\xfd": lzma.open}  # by first byte
_NO_RECORDING = re.compile(
    r"\..*|(readme|licen[cs]e|sha256sums|thumbs|desktop)(\..*)?|.*\.(pdf|png|jpe?g|md|html?)", re.I
)
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError, RuntimeError)


def is_workbook(path: Path) -> bool:
    with _explained(), zipfile.ZipFile(path) as archive:
        return any(name.startswith("xl/") for name in archive.namelist())


def check_unpacked_size(path: Path) -> None:
    """Refuse a zip archive by its listed sizes, beyond which ``zipfile`` does not unpack."""
    with _explained(), zipfile.ZipFile(path) as archive:
        Allowance(path.stat().st_size).spend(sum(member.file_size for member in archive.infolist()))


def unpack(path: Path, head: bytes, folder: Path, warnings: list[str]) -> Path:
    """Unpack the recording into ``folder``, and return its file there."""
    allowance = Allowance(path.stat().st_size)
    if not head.startswith(ZIP):
        target = folder / f"recording{_plain_suffix(path.stem)}"
        with _explained(), _OPENERS[head[:1]](path) as packed:
            _copy(packed, target, allowance, warnings)
        return target
    with _explained(), zipfile.ZipFile(path) as archive:
        members = _recording_in(archive)
        # A WFDB header finds its files by name. No other name from the archive is used as a path.
        names = [_name(each) if len(members) > 1 else f"recording{_plain_suffix(_name(each))}" for each in members]
        for member, name in zip(members, names, strict=True):
            with archive.open(member) as packed:
                _copy(packed, folder / name, allowance, warnings)
    return folder / names[0]


def _name(member: zipfile.ZipInfo) -> str:
    return PurePosixPath(member.filename.replace("\\", "/")).name


def _plain_suffix(name: str) -> str:
    return found[0] if (found := re.search(r"\.\w{1,8}$", name, re.ASCII)) else ""


def _recording_in(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Return the one file, or the files of the one WFDB record with its header first."""
    members = [each for each in archive.infolist() if not each.is_dir() and not _NO_RECORDING.fullmatch(_name(each))]
    if any(member.flag_bits & 1 for member in members):
        raise InputError("It is locked with a password. Unpack it first.")
    headers = [member for member in members if _name(member).lower().endswith(".hea")]
    if len(headers) == 1 and len(members) > 1:
        members = [*headers, *(member for member in members if member is not headers[0])]
        names = [_name(member) for member in members]
        if len(set(names)) == len(names) and all(re.fullmatch(r"[-\w .]{1,100}", name) for name in names):
            return members
    if len(members) != 1:
        some = "".join(f", such as {_name(member)!r}" for member in members[:1])
        raise InputError(f"It holds {plural(len(members), 'data file')}{some}. Unpack it, and give one recording.")
    return members


def _copy(packed: IO[bytes], target: Path, allowance: Allowance, warnings: list[str]) -> None:
    with target.open("wb") as file:
        while True:
            with _explained():
                try:
                    data = packed.read1(BYTES_AT_A_TIME)  # type: ignore[attr-defined]
                except EOFError:
                    warnings.append("The file is cut short (truncated); what can be unpacked is read.")
                    return
            if not data:
                return
            allowance.spend(len(data))
            file.write(data)


def is_full_disk(error: Exception) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        if is_full_disk(error):
            raise
        advice = "Copy it again or unpack it first; if it is a workbook, save the sheet as CSV"
        raise InputError(f"It cannot be unpacked ({str(error)[:120]}). {advice}.") from None
