"""What a board is and holds, and whether the firmware can run on it."""

from dataclasses import dataclass

from patchecg import BoardError
from patchecg._firmware import ARCHITECTURES, FOLDER, MPY_VERSION
from patchecg_device import drivers, settings
from patchecg_tools.flashing.remote import ANSWER_MARK, Remote

MAIN = "/main.py"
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
            answer((path, entry[3], fingerprint(path)))
system = sys.implementation
answer((system.name, system.version[:3], getattr(system, "_machine", ""), getattr(system, "_mpy", 0)))
if system.version >= {_OLDEST}:
    names, room, stored = os.listdir("/"), os.statvfs("/"), None
    if {settings.PATH[1:]!r} in names:
        with open({settings.PATH!r}, "rb") as file:
            stored = file.read(4096)
    answer((names, room[0], room[3], stored))
    if {MAIN[1:]!r} in names:
        answer(({MAIN!r}, 0, fingerprint({MAIN!r})))
    walk({FOLDER!r})
"""


class Unfit(BoardError):
    """The board answers, but the firmware cannot go on it as it is."""


@dataclass(frozen=True)
class Survey:
    machine: str
    version: str
    chip: str
    architecture: str
    files: dict[str, tuple[int, str]]  # the size and SHA-256 of each file of the firmware; the SHA-256 of main.py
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
