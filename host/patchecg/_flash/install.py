"""Puts the firmware on a board in an order that is safe to cut short anywhere.

main.py goes first and comes back last, so a half-copied firmware never starts. Each file is written under another
name, read back, and only then renamed. Recordings are never touched.
"""

import base64
import hashlib
import itertools
import zlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from patchecg._errors import BoardError
from patchecg._flash.remote import Remote
from patchecg._flash.survey import HELPERS, MAIN, Survey, Unfit
from patchecg_device import settings

MAIN_TEXT = b"""# Written by 'patchecg flash'.
import sys

path = sys.path[:]
try:
    import patchecg_device

    sys.path[:] = [".frozen"]  # or each import of a built-in module would search the flash first
    from patchecg_device.app import main

    main()
finally:
    sys.path[:] = path
"""
_EARLIER_MAINS = ("46a457e67cddd7eadd27e0da93c5e8ef4dcd9b2247dedc9ee547f6f076e446d2",)  # the SHA-256 of that of 0.1.0
_SCRATCH = "/patchecg.tmp"
_PIECE_BYTES = 4096
_WINDOW_BITS = 12
_SPARE_BLOCKS = 4

_WRITER = f"""
import binascii, deflate, io
def begin():
    global file
    file = open({_SCRATCH!r}, "wb")
def add(text, size):
    answer(file.write(deflate.DeflateIO(io.BytesIO(binascii.a2b_base64(text))).read(size)))
def end(path, expected):
    file.close()
    if fingerprint({_SCRATCH!r}) != expected:
        raise OSError(path + " did not arrive whole")
    os.rename({_SCRATCH!r}, path)
    answer(path)
"""


@dataclass(frozen=True)
class Plan:
    backup: str | None  # where a main.py that is not ours goes
    remove: list[str]
    write: dict[str, bytes]  # in order


def plan(board: Survey, firmware: Mapping[str, bytes], settings_file: bytes, keep: Collection[str] = ()) -> Plan:
    """Work out the least that must change. Raise Unfit if there is no room for it."""
    present = {path: digest for path, (_, digest) in board.files.items() if path not in keep}
    write = {path: data for path, data in firmware.items() if present.get(path) != _fingerprint(data)}
    # What is replaced goes first, so that a board whose recordings fill its flash can still be updated.
    remove = [path for path in present if path != MAIN and (path not in firmware or path in write)]
    main_is_ours = present.get(MAIN) in (_fingerprint(MAIN_TEXT), *_EARLIER_MAINS)
    if main_is_ours and (write or remove or present[MAIN] in _EARLIER_MAINS):
        remove.insert(0, MAIN)
    if settings_file != board.settings_file:
        write[settings.PATH] = settings_file
    if MAIN in remove or not main_is_ours:
        write[MAIN] = MAIN_TEXT
    _check_room(board, remove, write)
    return Plan(_backup_name(board) if MAIN in present and not main_is_ours else None, remove, write)


def carry_out(remote: Remote, steps: Plan, on_progress: Callable[[float, float], object]) -> None:
    """Change the board. ``on_progress`` gets the bytes that are done, and their total."""
    if not steps.write:
        return
    scripts = [HELPERS + _WRITER]
    if steps.backup:
        scripts.append(f"os.rename({MAIN!r}, {steps.backup!r})")
    scripts += [f"os.rmdir({path[:-1]!r})" if path.endswith("/") else f"os.remove({path!r})" for path in steps.remove]
    for path, data in steps.write.items():
        pieces = (data[start : start + _PIECE_BYTES] for start in range(0, len(data), _PIECE_BYTES))
        calls = [f"add({base64.b64encode(zlib.compress(piece, 9, _WINDOW_BITS))!r}, {len(piece)})" for piece in pieces]
        calls[0] = f"begin()\n{calls[0]}"
        calls[-1] += f"\nend({path!r}, {_fingerprint(data)!r})"
        scripts += calls
    verified, done = [], 0
    for answer in remote.run(scripts):
        if isinstance(answer, str):
            verified.append(answer)
        else:
            done += answer
            on_progress(done, sum(map(len, steps.write.values())))
    if verified != list(steps.write):
        raise BoardError("The board did not confirm every file. Run 'patchecg flash' again.")


def _fingerprint(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _backup_name(board: Survey) -> str:
    taken = {name.lower() for name in board.root_names}
    names = (f"main_backup{number if number > 1 else ''}.py" for number in itertools.count(1))
    return "/" + next(name for name in names if name not in taken)


def _check_room(board: Survey, remove: list[str], write: Mapping[str, bytes]) -> None:
    def blocks(size: int) -> int:
        return -(-size // board.block_bytes)

    sizes = {path: blocks(size) for path, (size, _) in board.files.items() if path != MAIN}
    used = -sum(sizes.pop(path, 0) for path in remove)
    most = 0
    for path, data in write.items():
        most = max(most, used + blocks(len(data)) + _SPARE_BLOCKS)
        used += blocks(len(data)) - sizes.get(path, 0)
    if most > board.free_blocks:
        short_kib = (most - board.free_blocks) * board.block_bytes // 1024
        raise Unfit(
            f"The board's flash is {short_kib} KiB short of room for the firmware. "
            "Free some with 'patchecg pull --erase', or remove other files with 'mpremote rm'."
        )
