"""Mounts an SD card, or says why MicroPython cannot."""

import vfs
from micropython import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_ESP32_HZ = const(8_000_000)  # the default of 20 MHz is too fast for jumper wires
_PARTITION_TYPE = const(450)  # of the first partition, in a master boot record
_GUID = const(0xEE)
_EXFAT = const(0x07)


def mount_card(pins: dict, chip: str, path: str) -> None:
    """Mount the card's FAT filesystem at ``path``, or raise OSError saying what is wrong and what to do."""
    if chip.startswith("rp2"):
        from patchecg_device.drivers.sdcard import SdCard

        card = SdCard(pins)
    else:
        from machine import SDCard

        wires = {name: pins["sd_" + name] for name in ("sck", "mosi", "miso", "cs")}
        card = SDCard(slot=2, freq=_ESP32_HZ, **wires)
    try:
        vfs.mount(vfs.VfsFat(card), path)
    except OSError:
        advice = _why_unreadable(card)
        card.deinit()
        raise OSError(advice)  # noqa: B904


def _why_unreadable(card: "Any") -> str:
    first = bytearray(512)
    try:
        card.readblocks(0, first)
    except OSError:
        first = bytearray(512)
    if first[3:8] == b"EXFAT" or first[_PARTITION_TYPE] == _EXFAT:
        return "The SD card is formatted as exFAT or NTFS. Format it as FAT32."
    if first[_PARTITION_TYPE] == _GUID:
        return "The SD card has a GUID partition map. Erase it as FAT32 with the scheme Master Boot Record (MBR)."
    return "The SD card cannot be read. Check its wiring, and format it as FAT32 with a Master Boot Record."
