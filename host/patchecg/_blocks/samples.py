"""Undoes the firmware's Rice code. Blocks decode alone, so thousands are decoded side by side."""

import itertools
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from patchecg._blocks.scan import Block
from patchecg._checks import Mask, Signal
from patchecg_device.blocks import format
from patchecg_device.flags import BEAT, GAP

Flags = NDArray[np.uint8]

# By the block's version: where its columns start, and the bits that a frame's place takes in a mark.
_COLUMNS_AT = {1: 19, 2: format.COLUMNS_AT, 3: format.COLUMNS_AT}
_MARK_SHIFT = {1: 12, 2: 11, 3: 11}
_MARKS_AT = 18
_LEVEL_SHIFT = 2  # the Rice parameter is the level less its two fractional bits
_ESCAPE_BITS = 28
_MOST_SHIFT = 24
_BATCH_VALUES = 1 << 21
_MARK_BYTES = 2
_STATE = np.dtype([("value", "<i4"), ("level", "u1")])


class _Code(NamedTuple):
    """How a block's columns are predicted. With a ``period``, its second half are raw less cleaned values."""

    version: int
    period: int
    shift: int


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
        return len(self.data) - format.CRC_BYTES - _MARK_BYTES * self.data[_MARKS_AT]

    @property
    def marks(self) -> list[tuple[int, int]]:
        """Each mark's place in the block, and its flags."""
        shift = _MARK_SHIFT[self.data[2]]
        words = struct.unpack_from(f"<{self.data[_MARKS_AT]}H", self.data, self.marks_at)
        return [(word & (1 << shift) - 1, word >> shift) for word in words]

    @property
    def code(self) -> _Code:
        version = self.data[2]
        return _Code(1, 0, 0) if version == 1 else _Code(version, *self.data[format.PERIOD_AT : format.COLUMNS_AT])


def parse_samples(block: Block, columns: int = 1) -> Samples | None:
    """Return the block's place in time, or None if it is too short to hold what it claims."""
    data = block.data
    if len(data) <= format.COLUMNS_AT:
        return None
    first = int.from_bytes(data[format.INDEX_AT : format.COUNT_AT], "little")
    frames = int.from_bytes(data[format.COUNT_AT : _MARKS_AT], "little")
    samples = Samples(first, first + frames, data)
    bits = 8 * (samples.marks_at - _bits_at(data[2], columns))
    possible = 0 < frames <= 1 << _MARK_SHIFT[data[2]] and frames * columns <= bits
    return samples if possible and samples.code.shift <= _MOST_SHIFT else None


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


def _bits_at(version: int, columns: int) -> int:
    return _COLUMNS_AT[version] + _STATE.itemsize * columns


def _batches(blocks: Sequence[Samples], columns: int) -> Iterator[list[int]]:
    """Yield the indices of blocks with one code and of like length, as many as take a bounded amount of memory."""
    for code in {block.code for block in blocks}:
        if code.period and columns % 2:
            continue
        order = [index for index, block in enumerate(blocks) if block.code == code]
        order.sort(key=lambda index: -blocks[index].frames)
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
    code = blocks[0].code
    states = b"".join(block.data[_COLUMNS_AT[code.version] : _bits_at(code.version, columns)] for block in blocks)
    state = np.frombuffer(states, _STATE).reshape(-1, columns).T
    steps, sound = _residuals(blocks, np.minimum(state["level"], format.MOST_LEVEL).astype(np.int64))
    _add_predictions(steps, code)
    steps[0] += state["value"]
    counts = np.cumsum(steps, axis=0, out=steps)
    if code.period:
        clean, removed = np.split(counts, 2, axis=1)
        counts = np.concatenate([removed + (clean << code.shift), clean], axis=1)
    return counts.T, sound


def _residuals(blocks: list[Samples], levels: NDArray[np.int64]) -> tuple[NDArray[np.int64], Mask]:
    """Return the Rice codes' numbers by frame, column and block, and which blocks' codes end where they should."""
    joined = b"".join(block.data for block in blocks) + bytes(8)
    words = np.ndarray(len(joined) - 7, "<i8", joined, strides=(1,)).copy()  # the 64 bits from each byte on
    starts = np.cumsum([0] + [len(block.data) for block in blocks[:-1]])
    bit = 8 * (starts + _bits_at(blocks[0].code.version, len(levels)))
    folded = np.empty((blocks[0].frames, *levels.shape), np.int64)
    reached = np.empty((blocks[0].frames, len(blocks)), np.int64)
    for frame in range(blocks[0].frames):
        for column, level in enumerate(levels):
            word = words.take(bit >> 3, mode="clip") >> (bit & 7)
            zeros = _ZEROS[word & (len(_ZEROS) - 1)]
            width = np.where(zeros == format.ESCAPE, _ESCAPE_BITS, level >> _LEVEL_SHIFT)
            folded[frame, column] = (zeros & format.ESCAPE - 1) << width | (word >> zeros + 1) & ((1 << width) - 1)
            bit += zeros + width + 1
            np.minimum(np.maximum(level + zeros - 1, 0), format.MOST_LEVEL, out=level)
        reached[frame] = bit
    ends = reached[[block.frames - 1 for block in blocks], np.arange(len(blocks))]
    return folded >> 1 ^ -(folded & 1), (ends + 7) // 8 == starts + [block.marks_at for block in blocks]


def _add_predictions(steps: NDArray[np.int64], code: _Code) -> None:
    """Turn residuals into steps, in place."""
    main, removed = np.split(steps, [steps.shape[1] // (2 if code.period else 1)], axis=1)
    weight, rounding = 3 if code.period else 2, 0 if code.version == 1 else 2
    for before, frame in itertools.pairwise(main):
        frame += before * weight + rounding >> 2
    if code.period:
        history = np.zeros_like(removed[: code.period])
        for first in range(0, len(removed), code.period):
            period = removed[first : first + code.period]
            usual = history[: len(period)]
            expected = usual + 2 >> 2
            usual += 2 * period
            period += expected


def _apply_marks(block: Samples, flags: Flags) -> int:
    """Fill in the block's flags, and return all that occur."""
    flags[:] = seen = 0
    for place, marked in block.marks:
        flags[place:] = marked & ~BEAT
        flags[place : place + 1] = marked
        seen |= marked
    return seen
