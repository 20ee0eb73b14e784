"""Undoes the firmware's Rice code. Blocks decode alone, so thousands are decoded side by side."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from patchecg._blocks.scan import Block
from patchecg._checks import Mask, Signal
from patchecg_device.blocks import format
from patchecg_device.flags import BEAT, GAP

Flags = NDArray[np.uint8]

_MOST_FRAMES = 1 << format.MARK_SHIFT
_BATCH_VALUES = 1 << 21
_MARK_BYTES = 2
_STATE = np.dtype([("value", "<i4"), ("level", "u1")])


class Samples(NamedTuple):
    """A SAMPLES block, which holds frames ``first`` to ``stop``."""

    first: int
    stop: int
    data: bytes

    @property
    def frames(self) -> int:
        return self.stop - self.first

    @property
    def marks_at(self) -> int:
        return len(self.data) - format.CRC_BYTES - _MARK_BYTES * self.data[format.MARKS_AT]


def parse_samples(block: Block, columns: int = 1) -> Samples | None:
    """Return the block's place in time, or None if it is too short to hold what it claims."""
    data = block.data
    if len(data) <= format.COLUMNS_AT:
        return None
    first = int.from_bytes(data[format.INDEX_AT : format.COUNT_AT], "little")
    frames = int.from_bytes(data[format.COUNT_AT : format.MARKS_AT], "little")
    samples = Samples(first, first + frames, data)
    bits = 8 * (samples.marks_at - _bits_at(columns))
    return samples if 0 < frames <= _MOST_FRAMES and frames * columns <= bits else None


def unpack(
    blocks: Sequence[Samples], places: Sequence[int], steps: Sequence[float], values: Signal, flags: Flags
) -> None:
    """Put each block at its place in ``values`` (a row for each column, scaled by ``steps``) and in ``flags``.

    A block whose code does not end where it should is left out. Frames flagged as a gap become NaN.
    """
    scale = np.array(steps)[:, None]
    for batch in _batches(blocks, len(steps)):
        counts, sound = _decode([blocks[index] for index in batch], len(steps))
        for lane in np.flatnonzero(sound).tolist():
            block, start = blocks[batch[lane]], places[batch[lane]]
            span = slice(start, start + block.frames)
            np.multiply(counts[lane, :, : block.frames], scale, out=values[:, span])
            if _apply_marks(block, flags[span]) & GAP:
                values[:, span][:, flags[span] & GAP > 0] = np.nan


def blank(columns: int, frames: int) -> tuple[Signal, Flags]:
    """Return values and flags that are all one gap."""
    return np.full((columns, frames), np.nan), np.full(frames, GAP, np.uint8)


def _bits_at(columns: int) -> int:
    return format.COLUMNS_AT + format.COLUMN_BYTES * columns


def _batches(blocks: Sequence[Samples], columns: int) -> Iterator[list[int]]:
    """Yield the indices of blocks of like length, as many at a time as take a bounded amount of memory."""
    order = sorted(range(len(blocks)), key=lambda index: -blocks[index].frames)
    at = 0
    while at < len(order):
        size = min(_BATCH_VALUES // (blocks[order[at]].frames * columns), 8192)
        yield order[at : at + size]
        at += size


def _trailing_zeros() -> NDArray[np.int64]:
    table = np.full(1 << format.ESCAPE, format.ESCAPE)
    for zeros in range(format.ESCAPE):
        table[1 << zeros :: 2 << zeros] = zeros
    return table


_ZEROS = _trailing_zeros()


def _decode(blocks: list[Samples], columns: int) -> tuple[NDArray[np.int64], Mask]:
    """Return counts by block, column and frame, and which blocks were sound. The first block is the longest."""
    joined = b"".join(block.data for block in blocks) + bytes(8)
    words = np.ndarray(len(joined) - 7, "<i8", joined, strides=(1,)).copy()  # the 64 bits from each byte on
    starts = np.cumsum([0] + [len(block.data) for block in blocks[:-1]])
    states = b"".join(block.data[format.COLUMNS_AT : _bits_at(columns)] for block in blocks)
    state = np.frombuffer(states, _STATE).reshape(-1, columns).T
    levels = np.minimum(state["level"], format.MOST_LEVEL).astype(np.int64)
    bit = 8 * (starts + _bits_at(columns))
    steps = np.zeros((blocks[0].frames + 1, columns, len(blocks)), np.int64)
    reached = np.empty((blocks[0].frames, len(blocks)), np.int64)
    for frame in range(blocks[0].frames):
        for column, level in enumerate(levels):
            word = words.take(bit >> 3, mode="clip") >> (bit & 7)
            zeros = _ZEROS[word & (len(_ZEROS) - 1)]
            width = np.where(zeros == format.ESCAPE, format.ESCAPE_BITS, level >> format.LEVEL_SHIFT)
            folded = (zeros & format.ESCAPE - 1) << width | (word >> zeros + 1) & ((1 << width) - 1)
            steps[frame + 1, column] = (folded >> 1 ^ -(folded & 1)) + (steps[frame, column] >> 1)
            bit += zeros + width + 1
            np.minimum(np.maximum(level + zeros - 1, 0), format.MOST_LEVEL, out=level)
        reached[frame] = bit
    steps[0] = state["value"]
    ends = reached[[block.frames - 1 for block in blocks], np.arange(len(blocks))]
    sound = (ends + 7) // 8 == starts + [block.marks_at for block in blocks]
    return np.cumsum(steps, axis=0, out=steps)[1:].T, sound


def _apply_marks(block: Samples, flags: Flags) -> int:
    """Fill in the block's flags, and return all that occur."""
    flags[:] = seen = 0
    for at in range(block.marks_at, len(block.data) - format.CRC_BYTES, _MARK_BYTES):
        marked, place = divmod(int.from_bytes(block.data[at : at + _MARK_BYTES], "little"), _MOST_FRAMES)
        flags[place:] = marked & ~BEAT
        flags[place : place + 1] = marked
        seen |= marked
    return seen
