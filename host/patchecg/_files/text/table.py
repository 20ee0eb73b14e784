"""Reading every row of a table into columns of numbers, past blank, torn and wordy lines."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import BinaryIO

import numpy as np

from patchecg._checks import Mask, Signal
from patchecg._errors import InputError
from patchecg._files.contents import plural
from patchecg._files.text.cells import Kind, kind_of, read_column, shape_of
from patchecg._files.text.fields import Grid
from patchecg._files.text.headings import Heading
from patchecg._files.text.layout import Layout, find_layout
from patchecg._files.text.preamble import Preamble
from patchecg._files.text.source import ARROW, decode, line_blocks
from patchecg._runs import runs

_HEAD_BLOCKS = 16
_MOST_DAMAGED = 0.05
_SUSPECT_BLANK_RUN = 10


@dataclass(eq=False)
class Column:
    number: int  # counted from 1
    heading: Heading
    values: Signal
    is_clock: bool = False  # it was written with colons, and its values are seconds


@dataclass(eq=False)
class Table:
    preamble: Preamble
    columns: list[Column]
    lead_off: Mask  # for each row
    doubts: list[str]
    blank_line: int | None  # where a long run of blank lines parts two rows


@dataclass
class _Tally:
    """How many lines of some kind there were, and the first of them."""

    count: int = 0
    first: str = ""

    def add(self, lines: Mask, grid: Grid, offset: int) -> None:
        if not self.count and lines.any():
            number = int(lines.argmax())
            text = decode(grid.line(number)[:40]).replace(ARROW.decode(), " -> ")
            self.first = f"line {offset + number + 1}, {text!r}"
        self.count += int(lines.sum())


@dataclass
class _Scan:
    """The columns so far. A bytearray grows in place, so the samples are never held twice."""

    layout: Layout
    columns: dict[int, bytearray]
    lead_off: bytearray = field(default_factory=bytearray)
    damaged: _Tally = field(default_factory=_Tally)
    messages: _Tally = field(default_factory=_Tally)
    blank_line: int | None = None
    rows: int = 0  # up to the last one with a value

    def add(self, grid: Grid, offset: int, last: bool) -> None:
        layout = self.layout
        read = {index: read_column(grid, index, style) for index, style in layout.styles.items()}
        # A serial monitor stamps every line, so its clock says nothing of whether the line is a sample.
        kinds = np.array([kind for index, (_, kind) in read.items() if layout.styles[index].kind == Kind.NUMBER])
        main = np.array([read[index][1] for index in layout.filled])
        has = {kind: (kinds == kind).any(axis=0) for kind in (Kind.NUMBER, Kind.MISSING, Kind.LEAD_OFF, Kind.WORDS)}
        unreadable = (main >= Kind.WORDS).any(axis=0)
        lead_off = has[Kind.LEAD_OFF] | (main == Kind.LEAD_OFF).any(axis=0)
        message = ~has[Kind.NUMBER] & ~lead_off & (has[Kind.WORDS] | (main == Kind.WORDS).any(axis=0))
        message |= (main == Kind.WORDS).any(axis=0) & (grid.counts != layout.fewest) & (grid.counts != layout.most)
        blank = (kinds == Kind.EMPTY).all(axis=0) & (main == Kind.EMPTY).all(axis=0)
        if layout.most == 1:  # pandas writes a lone missing value as two quotes
            blank &= grid.data[grid.column(0)[0]] != ord('"')
        elif layout.styles[min(layout.filled)].kind == Kind.CLOCK and ARROW[0] in grid.data:
            blank |= (kinds == Kind.EMPTY).all(axis=0)
        kept = ~message & ~blank
        overfull = grid.counts > layout.most
        if overfull.any():
            overfull &= grid.column(layout.most)[1] > 0
        torn = kept & ~lead_off & ((grid.counts < layout.fewest) | overfull)
        valued = np.flatnonzero(kept & ~torn & (has[Kind.NUMBER] | has[Kind.MISSING] | lead_off | ~unreadable))
        inside = np.arange(len(kept)) < (np.inf if not last else valued[-1] if len(valued) else 0)
        self.damaged.add((torn | (kept & unreadable)) & inside, grid, offset)
        self.messages.add(message & inside, grid, offset)
        for start, stop in runs(blank & inside).tolist() if self.blank_line is None and blank.sum() > 1 else ():
            if stop - start >= _SUSPECT_BLANK_RUN:
                self.blank_line = offset + start + 1
                break
        if len(valued):
            self.rows = len(self.lead_off) + int(kept[: valued[-1] + 1].sum())
        self.lead_off += lead_off[kept].tobytes()
        for index, (values, _) in read.items():
            values[torn] = np.nan
            self.columns[index] += values[kept].tobytes()


def read_table(file: BinaryIO, channel: str | None) -> Table | None:
    """Return None if the file holds no table of numbers."""
    blocks = line_blocks(file)
    head = b""
    for block in itertools.islice(blocks, _HEAD_BLOCKS):
        head += block
        if len(head) > 200_000 and len(re.findall(rb"\d\n", block[-200_000:])) + block.count(b",") > 100:
            break
    layout = find_layout(head, channel)
    if layout is None or not any(style.kind == Kind.NUMBER for style in layout.styles.values()):
        return None
    doubts = list(layout.doubts)
    scan = _Scan(layout, {index: bytearray() for index in layout.styles})
    offset = layout.first_line
    for block, last in _whole_lines(itertools.chain([head.split(b"\n", offset)[-1]], blocks), doubts):
        grid = layout.splitter.split(block)
        scan.add(grid, offset, last)
        offset += len(grid.counts)
    _judge(scan, doubts)
    columns = [
        Column(index + 1, layout.heading(index), np.frombuffer(scan.columns[index])[: scan.rows], clock)
        for index, clock in sorted((index, style.kind == Kind.CLOCK) for index, style in layout.styles.items())
    ]
    return Table(layout.preamble, columns, np.frombuffer(scan.lead_off, bool)[: scan.rows], doubts, scan.blank_line)


def _whole_lines(blocks: Iterator[bytes], doubts: list[str]) -> Iterator[tuple[bytes, bool]]:
    """Yield each block and whether it is the last, without a last line that was cut short."""
    held = next(blocks)
    for block in blocks:
        if block.endswith(b"\n"):
            yield held, False
            held = b""
        held += block
    lines, _, end = held.rpartition(b"\n")
    earlier = set(shape_of(lines[-50_000:]).split(b"\n"))
    shape = shape_of(end)
    begun = any(other.startswith(shape) for other in earlier) and kind_of(end) != Kind.EMPTY
    if begun and shape not in earlier and lines.count(b"\n") > 20 and not _is_trimmed(earlier):
        doubts.append(f"The file is cut short (truncated) in its last line, {decode(end[:40])!r}, which is left out.")
        held = lines
    yield held, True


def _is_trimmed(shapes: set[bytes]) -> bool:
    """Whether the last column drops trailing zeros, so that a short last value may well be whole."""
    return len({len(found[1]) for shape in shapes if (found := re.search(rb"\.(9+)$", shape))}) > 1


def _judge(scan: _Scan, doubts: list[str]) -> None:
    damaged, messages = scan.damaged, scan.messages
    if damaged.count > max(3, _MOST_DAMAGED * scan.rows):
        raise InputError(
            f"{damaged.count} of its {len(scan.lead_off)} rows cannot be read like the others, first {damaged.first}. "
            "Export it again with plain numbers and the same columns throughout."
        )
    if damaged.count:
        doubts.append(
            f"What cannot be read in {plural(damaged.count, 'row')} is marked missing, first {damaged.first}."
        )
    if messages.count:
        doubts.append(f"Skipped {plural(messages.count, 'line')} of text among the samples, first {messages.first}.")
