"""A fixed signal through the kernels. The computer runs this source too, and a sound board gets the same answer."""

from array import array
from binascii import crc32

from micropython import const

from patchecg_device.blocks.encoder import Encoder
from patchecg_device.blocks.format import CLEAN, RAW
from patchecg_device.dsp.pipeline import BLOCK, Pipeline
from patchecg_device.front_ends import describe

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_SECONDS = const(6)


def known_answer(settings: dict, keep_alive: "Callable") -> int:
    """Return the CRC-32 of the blocks that a new signal path with these settings makes of the signal."""
    fs, roles, step_nv = settings["fs"], tuple(settings["roles"]), describe(settings["frontend"]).STEP_NV
    mains_hz = 0 if settings["mains"] == "off" else settings["mains"]
    pipeline = Pipeline(fs, roles, step_nv, mains_hz, settings["methods"] == "published")
    crc = 0

    def add_block(block: bytearray, size: int) -> None:
        nonlocal crc
        crc = crc32(block[: size - 4], crc)  # a block that ends in its own CRC would add the same whatever it held

    encoder = Encoder(add_block, b"test", len(roles), RAW | CLEAN, fs)
    frames, flags = array("i", bytes(4 * BLOCK * len(roles))), bytearray(BLOCK)
    for first in range(0, _SECONDS * fs, BLOCK):
        for item in range(len(frames)):
            frame, channel = divmod(item, len(roles))
            frames[item] = _microvolts(first + frame, channel, fs) * 1000 // step_nv
        count = pipeline.process(frames, flags, BLOCK)
        encoder.add(pipeline.raw, pipeline.clean, pipeline.flags, count)
        keep_alive()
    encoder.flush()
    return crc


def _microvolts(frame: int, channel: int, fs: int) -> int:
    """Triangles for wander and 50 Hz hum, and some noise; in the first channel also an R and a T wave at 75 bpm."""
    ms = frame * 1000 // fs
    value = abs(ms % 3000 - 1500) // 4 + abs(frame * 20_000 // fs % 400 - 200) + frame % 101 * (frame % 89) % 23 - 300
    if not channel:
        value += max(1200 - 30 * abs(ms % 800 - 200), 0) + max(300 - 3 * abs(ms % 800 - 470), 0)
    return value
