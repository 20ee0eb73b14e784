"""Cutting a block of lines into cells."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from patchecg._checks import Indices
from patchecg._files.text.source import ARROW

MAX_CELL_BYTES = 64  # a longer cell is words
_LINE_FEED, _QUOTE = ord("\n"), ord('"')


@dataclass(frozen=True)
class Grid:
    """Cell ``i`` is ``data[starts[i]:stops[i]]``; line ``n`` has ``counts[n]`` cells, from cell ``firsts[n]``."""

    data: NDArray[np.uint8]
    starts: Indices
    stops: Indices
    firsts: Indices
    counts: Indices

    def column(self, index: int) -> tuple[Indices, Indices]:
        """Return where each line's cell starts and how long it is; a line that is too short has an empty one."""
        cells = self.firsts + np.minimum(index, self.counts - 1)
        starts = self.starts[cells]
        return starts, np.where(index < self.counts, self.stops[cells] - starts, 0)

    def line(self, number: int) -> bytes:
        first = self.firsts[number]
        return self.data[self.starts[first] : self.stops[first + self.counts[number] - 1]].tobytes()

    def rows(self) -> list[list[bytes]]:
        text = self.data.tobytes()
        cells = [text[start:stop] for start, stop in zip(self.starts.tolist(), self.stops.tolist(), strict=True)]
        return [cells[first : first + count] for first, count in zip(self.firsts, self.counts, strict=True)]


@dataclass(frozen=True)
class Splitter:
    """``separator`` is one byte, or none for one column; a space stands for any run of spaces and tabs."""

    separator: bytes
    quoted: bool = True  # whether a separator between double quotes is text

    def split(self, block: bytes) -> Grid:
        block = block if block.endswith(b"\n") else block + b"\n"
        block = _single_spaced(block) if self.separator == b" " else block
        data = np.frombuffer(block + bytes(MAX_CELL_BYTES + 8), np.uint8)
        cuts = (data == _LINE_FEED) | (data == ord(ARROW))
        if self.separator:
            cuts |= data == ord(self.separator)
        stops = np.flatnonzero(cuts)
        ends = data[stops] == _LINE_FEED
        if self.quoted and _QUOTE in block:
            quotes = np.searchsorted(np.flatnonzero(data == _QUOTE), stops)
            outside = ends | (data[stops] == ord(ARROW))
            outside |= (quotes - np.maximum.accumulate(np.where(ends, quotes, 0))) % 2 == 0
            stops, ends = stops[outside], ends[outside]
        lasts = np.flatnonzero(ends)
        counts = np.diff(lasts, prepend=-1)
        return Grid(data, np.append(0, stops[:-1] + 1), stops, lasts - counts + 1, counts)

    def cells(self, line: bytes) -> list[bytes]:
        return self.split(line).rows()[0]


def _single_spaced(block: bytes) -> bytes:
    """Leave one space between cells, and none between a label and its value."""
    block = block.replace(b"\t", b" ")
    while b"  " in block:
        block = block.replace(b"  ", b" ")
    for mark in (b"\n", b"=", b":", ARROW):
        if mark in block:
            block = block.replace(b" " + mark, mark).replace(mark + b" ", mark)
    return block.lstrip(b" ")
