"""What a board is and holds, and whether the firmware can run on it."""

import re
from dataclasses import dataclass
from typing import Any

from patchecg._errors import BoardError
from patchecg._firmware import ARCHITECTURES, MPY_VERSION
from patchecg._flash.archive import ARCHIVE, PACKAGE
from patchecg._flash.remote import ANSWER_MARK, Remote
from patchecg_device import drivers, settings

MAIN = "/main.py"
APP = "/patchecg_app.mpy"
_LOOSE_FOLDER = "/lib/patchecg_device"  # where 0.1.0 put a file for each module
_OLDEST = (1, 23)

# These run on the board, on any version of MicroPython.
HELPERS = f"""
import os, sys
def answer(value):
    print({ANSWER_MARK!r} + repr(value))
def fingerprint(path):
    import binascii, hashlib
    digest, buffer = hashlib.sha256(), bytearray(512)
    with open(path, "rb") as file:
        while True:
            count = file.readinto(buffer)
            if not count:
                return binascii.hexlify(digest.digest()).decode()
            digest.update(buffer[:count])
"""
_SURVEY = f"""
def entries(folder):
    try:
        return list(os.ilistdir(folder))
    except OSError:
        return []
def walk(folder):
    for entry in entries(folder):
        path = folder + "/" + entry[0]
        if entry[1] & 0x4000:
            walk(path)
        else:
            answer((path, entry[3], ""))
    answer((folder + "/", 0, ""))
system = sys.implementation
answer((system.name, system.version[:3], getattr(system, "_machine", ""), getattr(system, "_mpy", 0)))
if system.version >= {_OLDEST}:
    names, room, stored = os.listdir("/"), os.statvfs("/"), None
    if {settings.PATH[1:]!r} in names:
        with open({settings.PATH!r}, "rb") as file:
            stored = file.read(4096)
    answer((names, room[0], room[3], stored))
    for path in {(MAIN, PACKAGE, ARCHIVE, APP)!r}:
        if path[1:] in names:
            answer((path, os.stat(path)[6], fingerprint(path)))
    if entries({_LOOSE_FOLDER!r}):
        walk({_LOOSE_FOLDER!r})
        if len(entries("/lib")) == 1:
            answer(("/lib/", 0, ""))
"""


class Unfit(BoardError):
    """The board answers, but the firmware cannot go on it as it is."""


@dataclass(frozen=True)
class Survey:
    machine: str
    version: str
    chip: str
    architecture: str
    # The size and SHA-256 of main.py and the firmware's files; then 0.1.0's files, with each folder/ after its own.
    files: dict[str, tuple[int, str]]
    root_names: list[str]
    block_bytes: int
    free_blocks: int
    settings_file: bytes | None


def survey(remote: Remote) -> Survey:
    """Look at the board, changing nothing. Raise Unfit if the firmware cannot run on it."""
    answers = list(remote.run([HELPERS + _SURVEY]))
    if not answers:
        raise BoardError(f"The board on {remote.port} did not say what it is. Unplug it, and try again.")
    name, numbers, machine, mpy = answers[0]
    version = ".".join(map(str, numbers))
    if name != "micropython" or numbers < _OLDEST:
        found = f"MicroPython {version}, which is too old" if name == "micropython" else f"{name} {version}"
        raise Unfit(f"The board runs {found}. Install MicroPython 1.23 or later from micropython.org/download.")
    try:
        chip = drivers.chip(machine or "This board")
    except ValueError as error:
        raise Unfit(str(error)) from error
    if (mpy & 0xFF, mpy >> 8 & 3) != MPY_VERSION:
        raise Unfit(
            f"MicroPython {version} needs .mpy version {mpy & 0xFF}.{mpy >> 8 & 3}, but patchecg makes 6.3. "
            "Update patchecg, or install a MicroPython from 1.23 to 1.29."
        )
    if (architecture := ARCHITECTURES.get(mpy >> 10 & 0xF)) is None:
        raise Unfit("This build of MicroPython cannot load machine code. Install the one from micropython.org.")
    files = {path: (size, digest) for path, size, digest in answers[2:]}
    return Survey(machine, version, chip, architecture, files, *answers[1])


def check_release(chip: str, version: str, chosen: dict[str, Any]) -> str | None:
    """Raise Unfit if this release of MicroPython cannot work with these settings; return a warning if it may fail."""
    release = _numbers(version)
    if chip.startswith("esp32") and chosen["storage"] == "sd" and chosen["store"] != "off":
        if release == (1, 24, 0):
            raise Unfit("MicroPython 1.24.0 cannot mount an SD card on an ESP32. Install 1.25.0 or 1.26.1.")
        if release < (1, 24, 0):
            return (
                f"MicroPython {version} ignores a failed write to an ESP32's SD card, so a recording can be lost "
                "with no fault shown. Install 1.25.0 or 1.26.1."
            )
    if chip == "esp32s3" and release == (1, 26, 0):
        return (
            "MicroPython 1.26.0 can hang an ESP32-S3 that writes to USB with no computer attached, which cuts the "
            "recording. Install 1.26.1."
        )
    return None


def battery_advice(chip: str, version: str) -> str | None:
    if chip == "rp2350" and _numbers(version) < (1, 26):
        return (
            f"A Pico 2 does not sleep on MicroPython {version}, so its battery runs down sooner. Install 1.26 or later."
        )
    return None


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d+", version)[:3])
