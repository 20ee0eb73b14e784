"""Finds whole, undamaged blocks among other bytes."""

import struct
import zlib
from typing import NamedTuple

from patchecg._errors import InputError
from patchecg_device.blocks.format import CRC_BYTES, MAGIC, PIECE_BYTES, PREFIX_BYTES, TAG_BYTES, VERSION

_MOST_PAYLOAD = PIECE_BYTES + 8
_PREFIX = struct.Struct("<2sBBH")


class Block(NamedTuple):
    """A whole block, from its magic to its CRC, and how many bytes came before it."""

    data: bytes
    offset: int = 0

    @property
    def version(self) -> int:
        return self.data[2]

    @property
    def kind(self) -> int:
        return self.data[3]

    @property
    def label(self) -> bytes:
        """A recording's tag, or a command's number."""
        return self.data[PREFIX_BYTES : PREFIX_BYTES + TAG_BYTES]

    @property
    def body(self) -> bytes:
        return self.data[PREFIX_BYTES + TAG_BYTES : -CRC_BYTES]


def make_block(kind: int, label: bytes, body: bytes) -> Block:
    data = _PREFIX.pack(MAGIC, VERSION, kind, len(label) + len(body)) + label + body
    return Block(data + zlib.crc32(data).to_bytes(CRC_BYTES, "little"))


class Scanner:
    """Takes bytes as they come. ``pending`` holds those that may yet become a block."""

    def __init__(self) -> None:
        self.pending = b""
        self._fed = 0

    def feed(self, data: bytes, *, patient: bool = True) -> list[Block]:
        """Return the blocks that ``data`` completes.

        A damaged length can promise bytes that never come. Unless ``patient``, blocks behind it are found too.
        """
        origin, self._fed = self._fed - len(self.pending), self._fed + len(data)
        data = self.pending + data
        blocks = []
        unfinished = None
        at = 0
        while (at := data.find(MAGIC, at)) >= 0:
            length = int.from_bytes(data[at + 4 : at + PREFIX_BYTES], "little")
            stop = at + PREFIX_BYTES + length + CRC_BYTES
            if length > _MOST_PAYLOAD:
                at += 1
            elif stop > len(data):
                unfinished = at if unfinished is None else unfinished
                if patient:
                    break
                at += 1
            elif length >= TAG_BYTES and is_sound(data[at:stop]):
                blocks.append(Block(data[at:stop], origin + at))
                unfinished, at = None, stop
                if stop == len(data):
                    data = b""  # so that a CRC's last byte is not taken for the start of a block
            else:
                at += 1
        self.pending = data[unfinished:] if unfinished is not None else MAGIC[:1] * data.endswith(MAGIC[:1])
        return blocks


def is_sound(data: bytes) -> bool:
    if zlib.crc32(data[:-CRC_BYTES]) != int.from_bytes(data[-CRC_BYTES:], "little"):
        return False
    if not 1 <= data[2] <= VERSION:
        raise InputError(f"The blocks are of format {data[2]}; this patchecg reads 1 to {VERSION}. Upgrade patchecg.")
    return True


def find_blocks(data: bytes) -> list[Block]:
    """Return every sound block in ``data``."""
    return Scanner().feed(data, patient=False)
