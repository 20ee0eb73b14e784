"""The block encoder gives the same bytes on every runtime, allocates nothing, and loses nothing."""

import json

import numpy as np
import pytest

from patchecg._blocks.samples import blank, parse_samples, unpack
from patchecg._blocks.scan import find_blocks
from patchecg_device.blocks.format import CLEAN, RAW
from patchecg_device.flags import BEAT, CLIPPED, LEAD_OFF, NOISY
from patchecg_sim._runtimes import run_script

SCRIPT = """
import json, micropython
from array import array
from patchecg_device.blocks.encoder import Encoder

source = open("input.bin", "rb")
jobs = json.loads(source.readline())
output = open("output.bin", "wb")
kept, used = bytearray(24000), array("i", [0])

@micropython.viper
def keep(block: ptr8, size: int):
    target, count = ptr8(kept), ptr32(used)
    at = count[0]
    for index in range(size):
        target[at + index] = block[index]
    count[0] = at + size

for channels, streams, frames, first, cuts in jobs:
    pieces = [
        (array("i", source.read(4 * channels * n)), array("i", source.read(4 * channels * n)), source.read(n), n)
        for n in cuts
    ]
    encoder = Encoder(keep, b"test", channels, streams, frames, first)
    micropython.heap_lock()
    for raw, clean, flags, count in pieces:
        encoder.add(raw, clean, flags, count)
    encoder.flush()
    micropython.heap_unlock()
    assert encoder.position() == first + sum(cuts)
output.write(kept[: used[0]])
"""
RAIL = 2**23 - 1


def encode(runtime, *jobs):
    """Each job is raw and clean counts with a column for each channel, flags, and the encoder's arguments."""
    head, body = [], b""
    for raw, clean, flags, streams, frames, first, cuts in jobs:
        head.append([raw.shape[1], streams, frames, first, cuts])
        for piece in np.split(np.arange(len(flags)), np.cumsum(cuts)[:-1]):
            body += raw[piece].astype("<i4").tobytes() + clean[piece].astype("<i4").tobytes() + flags[piece].tobytes()
    return run_script(runtime, SCRIPT, json.dumps(head).encode() + b"\n" + body)


def decode(data, columns):
    blocks = [parse_samples(block, columns) for block in find_blocks(data)]
    assert sum(len(block.data) for block in blocks) == len(data)
    first = blocks[0].first
    values, flags = blank(columns, blocks[-1].stop - first)
    unpack(blocks, [block.first - first for block in blocks], [1.0] * columns, values, flags)
    return first, values.T, flags


def harsh(frames, channels, seed):
    """Silence, every size of noise, swings from rail to rail, and flags that change at each frame."""
    rng = np.random.default_rng(seed)
    counts = (
        rng.integers(-RAIL, RAIL + 1, (frames, channels)) >> np.repeat(rng.integers(0, 24, frames), 12)[:frames, None]
    )
    counts[:20] = 0
    counts[20:50] = RAIL * (-1) ** np.arange(30)[:, None]
    counts[50:120] = -RAIL
    counts[120] = RAIL
    flags = np.where(rng.random(frames) < 0.02, BEAT, 0).astype(np.uint8)
    flags[60:130] = rng.choice([0, BEAT, NOISY | BEAT, CLIPPED, LEAD_OFF | CLIPPED], 70)
    flags[130:160] |= LEAD_OFF
    return counts, flags


def job(channels, streams, first=0, cuts=(64, 64, 64, 48), frames=100, seed=0):
    raw, flags = harsh(sum(cuts), channels, seed)
    return raw, harsh(sum(cuts), channels, seed + 1)[0], flags, streams, frames, first, list(cuts)


JOBS = [job(1, RAW, 2**30 - 130), job(1, RAW | CLEAN, 2**32 - 130), job(2, CLEAN, 2**40 - 1), job(3, RAW | CLEAN)]


def test_every_runtime_gives_the_same_bytes_with_the_heap_locked(runtime):
    assert encode(runtime, *JOBS) == encode("cpython", *JOBS)


@pytest.mark.parametrize("given", [*JOBS, job(3, RAW | CLEAN, cuts=[64] * 10, frames=1000, seed=7)])
def test_nothing_is_lost_from_rail_to_rail_or_as_the_index_grows(given):
    raw, clean, flags, streams, _, first, _ = given
    expected = np.hstack([counts for stream, counts in ((RAW, raw), (CLEAN, clean)) if streams & stream])
    found_first, found, found_flags = decode(encode("checked", given), expected.shape[1])
    assert found_first == first
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(found_flags, flags)


@pytest.mark.parametrize("cuts", [[1] * 240, [7] * 34 + [2], [0, 64, 0, 1, 63, 50, 62]])
@pytest.mark.parametrize("channels", [1, 3])
def test_the_bytes_do_not_depend_on_how_the_input_is_cut(cuts, channels):
    assert encode("cpython", job(channels, RAW | CLEAN, cuts=cuts)) == encode("cpython", job(channels, RAW | CLEAN))


def test_the_layout_of_version_3():
    counts, flags = np.array([[0], [3], [2], [1000]]), np.array([0, BEAT, 0, CLIPPED], np.uint8)
    assert encode("cpython", (counts, counts, flags, RAW, 500, 258, [4])).hex(" ") == " ".join(
        [
            "ec 9b 03 53",  # the magic, version 3, SAMPLES
            "20 00",  # 32 bytes of payload
            "74 65 73 74",  # the tag
            "02 01 00 00 00 00",  # the first frame is number 258
            "04 00 02",  # 4 frames, 2 marks
            "00 00",  # one stream, so no period and no shift
            "00 00 00 00 10",  # the value before is 0, and the Rice level 16
            # From the lowest bit: 1 0000 is 0; 1 011 is +3; 1 101 is -3; 16 zeros, a 1 and 28 bits are +998.
            "a1 17 00 20 f3 01 00 00",
            "01 40 03 10",  # a beat at frame 1; clipping from frame 3
            "51 ae e6 bc",  # the CRC-32
        ]
    )
