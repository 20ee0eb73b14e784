"""The stock MicroPython image, and the filesystem that goes beside it in the flash."""

import importlib.util
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from patchecg import BoardError

_VERSION = "1.25.0"
_IMAGE = f"RPI_PICO-20250415-v{_VERSION}.uf2"
_BLOCK_BYTES, _BLOCKS = 4096, 352
FILESYSTEM = slice(0xA0000, 0xA0000 + _BLOCK_BYTES * _BLOCKS)


def image_path() -> Path:
    return Path.home() / ".cache" / "rp2040py" / _IMAGE


def _not_installed() -> str | None:
    if importlib.util.find_spec("rp2040py") and importlib.util.find_spec("littlefs"):
        return None
    return "The RP2040 emulator is not installed. Run 'pip install \".[emulators]\"' in patchecg's folder."


def unavailable() -> str | None:
    """Return why the emulator cannot run without a download, or None if it can."""
    if (reason := _not_installed()) or image_path().is_file():
        return reason
    return (
        f"MicroPython's Pico image is not at {image_path()}. "
        "Run 'patchecg simulate --emulator' once, which fetches it from micropython.org."
    )


def fetch_image() -> None:
    """Have rp2040py download the image into its cache, unless it is there."""
    if reason := _not_installed():
        raise BoardError(reason)
    if not image_path().is_file():
        from rp2040py.utils.firmware_retrieve import MICROPYTHON, retrieve

        retrieve(MICROPYTHON, _VERSION)
    if not image_path().is_file():
        raise BoardError(f"MicroPython could not be fetched. Get {_IMAGE} from micropython.org as {image_path()}.")


def _mount(contents: bytearray) -> Any:
    from littlefs import LittleFS, UserContext

    context = UserContext(buffer=contents)
    return LittleFS(context, block_size=_BLOCK_BYTES, block_count=_BLOCKS, read_size=32, prog_size=256, cache_size=1024)


def pack_files(files: Mapping[str, bytes]) -> bytearray:
    """Return a littlefs image that holds these files, by their absolute paths."""
    from littlefs import LittleFSError

    contents = bytearray(b"\xff" * (_BLOCK_BYTES * _BLOCKS))
    filesystem = _mount(contents)
    try:
        for path, data in files.items():
            if (folder := str(PurePosixPath(path).parent)) != "/":
                filesystem.makedirs(folder, exist_ok=True)
            with filesystem.open(path, "wb") as file:
                file.write(data)
    except LittleFSError as error:
        raise BoardError("The input does not fit in the emulated Pico's 1.4 MB of flash; use a shorter one.") from error
    filesystem.unmount()
    return contents


def unpack_files(contents: bytes) -> dict[str, bytes]:
    """Return the files of a littlefs image."""
    filesystem = _mount(bytearray(contents))
    files = {}
    for folder, _, names in filesystem.walk("/"):
        for path in (str(PurePosixPath(folder, name)) for name in names):
            with filesystem.open(path, "rb") as file:
                files[path] = file.read()
    return files
