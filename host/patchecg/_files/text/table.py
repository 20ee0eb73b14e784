"""Reading every row of a table into columns of numbers, past blank, torn and wordy lines."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from patchecg._checks import Mask, Signal
from patchecg._errors import InputError
from patchecg._files.text.cells import Kind, kind_of, read_column, shape_of
from patchecg._files.text.fields import Grid, Splitter
from patchecg._files.text.headings import Heading
from patchecg._files.text.layout import Layout, find_layout
from patchecg._files.text.notes import Note, NoteColumn, all_notes, note_columns
from patchecg._files.text.preamble import Preamble
from patchecg._files.text.source import ARROW, decode, line_blocks
from patchecg._runs import runs
from patchecg._wording import plural

_HEAD_BLOCKS = 16
_MOST_DAMAGED = 0.05
_SPACED_SHARE = 0.1  # where so many lines start a blank run, that is the file's spacing
_SUSPECT_BLANK_RUN = 10  # in such a file
_FOOTER_LINES, _LEAST_REPEATS = 8, 5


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
    warnings: list[str]
    blank_line: int | None  # the first that may stand for a missing sample
    splitter: Splitter | None = None  # of a text file
    notes: list[Note] = field(default_factory=list)
    first_line: int = 0


@dataclass
class _Tally:
    """How many lines of some kind there were, and the first of them."""

    count: int = 0
    first: str = ""

    def add(self, lines: Mask, grid: Grid, offset: int) -> None:
        if not self.count and lines.any():
            number = int(lines.argmax())
            text = decode(grid.line(number)[:80]).replace(ARROW.decode(), " -> ")
            self.first = f"line {offset + number + 1}, {text!r}"
        self.count += int(lines.sum())


@dataclass(frozen=True)
class _Lines:
    """What each line of a block is."""

    blank: Mask
    message: Mask  # words, which stand for no sample
    torn: Mask  # a row with the wrong number of cells
    damaged: Mask  # a torn row, or one with a cell that cannot be read
    lead_off: Mask

    @classmethod
    def of(cls, grid: Grid, layout: Layout, kinds: dict[int, NDArray[np.uint8]]) -> "_Lines":
        # A serial monitor stamps every line, so a clock says nothing of whether the line is a sample.
        numbers = np.array([kinds[index] for index, style in layout.styles.items() if style.kind == Kind.NUMBER])
        filled = np.array([kinds[index] for index in layout.filled])
        wordy = (filled == Kind.WORDS).any(axis=0)
        lead_off = (numbers == Kind.LEAD_OFF).any(axis=0) | (filled == Kind.LEAD_OFF).any(axis=0)
        message = ~(numbers == Kind.NUMBER).any(axis=0) & ~lead_off & (wordy | (numbers == Kind.WORDS).any(axis=0))
        message |= wordy & (grid.counts != layout.fewest) & (grid.counts != layout.most)
        blank = (numbers == Kind.EMPTY).all(axis=0) & ~message & ~lead_off
        if layout.most == 1:  # pandas writes a lone missing value as two quotes
            blank &= grid.data[grid.column(0)[0]] != ord('"')
        else:
            blank &= (filled == Kind.EMPTY).all(axis=0) | (grid.data[grid.stops[grid.firsts]] == ord(ARROW))
        torn = (grid.counts < layout.fewest) | (grid.column(layout.most)[1] > 0)
        torn &= ~message & ~blank & ~lead_off
        unreadable = (filled >= Kind.WORDS).any(axis=0) | (numbers == Kind.BROKEN).any(axis=0)
        return cls(blank, message, torn, torn | (unreadable & ~message), lead_off)


@dataclass
class _Scan:
    """The columns so far. A bytearray grows in place, so the samples are never held twice."""

    layout: Layout
    note_columns: list[NoteColumn]
    columns: dict[int, bytearray] = field(default_factory=dict)  # from its first value on, a column is here
    lead_off: bytearray = field(default_factory=bytearray)
    damaged: _Tally = field(default_factory=_Tally)
    messages: _Tally = field(default_factory=_Tally)
    blank_line: int | None = None
    repeated: set[bytes] = field(default_factory=set)  # the messages that stand for samples

    def add(self, grid: Grid, offset: int, last: bool) -> None:
        read = {index: read_column(grid, index, style) for index, style in self.layout.styles.items()}
        lines = _Lines.of(grid, self.layout, {index: kinds for index, (_, kinds) in read.items()})
        self._take_repeats(grid, lines)
        inside = np.ones(len(grid.counts), bool)
        if last:  # a few lines after the last sound row are a footer, such as a total
            after = ~np.logical_or.accumulate(~(lines.blank | lines.message | lines.damaged)[::-1])[::-1]
            inside = ~after | (~lines.blank & (np.sum(after & ~lines.blank) > _FOOTER_LINES))
        self.damaged.add(lines.damaged & inside, grid, offset)
        self.messages.add(lines.message & inside, grid, offset)
        blanks = runs(lines.blank & inside)
        if len(blanks) > _SPACED_SHARE * len(inside):
            blanks = blanks[blanks[:, 1] - blanks[:, 0] >= _SUSPECT_BLANK_RUN]
        if self.blank_line is None and len(blanks):
            self.blank_line = offset + int(blanks[0, 0]) + 1
        kept = inside & ~lines.message & ~lines.blank
        for index, (values, _) in read.items():
            values[lines.torn] = np.nan
            if index not in self.columns and not np.isnan(values[kept]).all():
                self.columns[index] = bytearray(np.full(len(self.lead_off), np.nan).data)
            if index in self.columns:
                self.columns[index] += values[kept].data
        for column in self.note_columns:
            column.add(grid, kept, len(self.lead_off))
        self.lead_off += lines.lead_off[kept].data

    def _take_repeats(self, grid: Grid, lines: _Lines) -> None:
        """Words that come line after line are what a sketch prints for each sample while a lead is off."""
        for start, stop in runs(lines.message).tolist():
            shapes = [shape_of(grid.line(number)) for number in range(start, stop)]
            self.repeated.update(shape for shape, count in Counter(shapes).items() if count >= _LEAST_REPEATS)
            lines.lead_off[start:stop] = [shape in self.repeated for shape in shapes]
        lines.message[lines.lead_off] = False

    def column(self, index: int) -> Column:
        held = self.columns.get(index)
        values = np.frombuffer(held) if held else np.broadcast_to(np.nan, len(self.lead_off))
        return Column(index + 1, self.layout.heading(index), values, self.layout.styles[index].kind == Kind.CLOCK)


def read_table(file: BinaryIO, channel: str | None) -> Table | None:
    """Return None if the file holds no table of numbers."""
    blocks = line_blocks(file)
    head = b""
    for block in itertools.islice(blocks, _HEAD_BLOCKS):
        head += block
        if len(re.sub(rb"\D+", b"", head[-50_000:])) > 1000:
            break
    layout = find_layout(head, channel)
    if layout is None or not any(style.kind == Kind.NUMBER for style in layout.styles.values()):
        return None
    warnings = list(layout.warnings)
    scan = _Scan(layout, note_columns(layout))
    offset = layout.first_line
    for block, last in _whole_lines(itertools.chain([head.split(b"\n", offset)[-1]], blocks), warnings):
        grid = layout.splitter.split(block)
        scan.add(grid, offset, last)
        offset += len(grid.counts)
    _judge(scan, warnings)
    columns = [scan.column(index) for index in sorted(layout.styles)]
    lead_off = np.frombuffer(scan.lead_off, bool)
    notes = all_notes(scan.note_columns, warnings)
    return Table(
        layout.preamble, columns, lead_off, warnings, scan.blank_line, layout.splitter, notes, layout.first_line
    )


def _whole_lines(blocks: Iterator[bytes], warnings: list[str]) -> Iterator[tuple[bytes, bool]]:
    """Yield each block and whether it is the last, without a last line that was cut short."""
    held = next(blocks)
    for block in blocks:
        if block.endswith(b"\n"):
            yield held, False
            held = b""
        held += block
    lines, _, end = held.rpartition(b"\n")
    if lines.count(b"\n") > 20 and kind_of(end) != Kind.EMPTY and _is_cut_short(end, lines[-50_000:]):
        warnings.append(f"The file is cut short (truncated) in its last line, {decode(end[:40])!r}, which is left out.")
        held = lines
    yield held, True


def _is_cut_short(line: bytes, earlier: bytes) -> bool:
    """Whether ``line`` starts like an earlier line, but ends like none."""
    shape, shapes = shape_of(line), set(shape_of(earlier).split(b"\n")[1:])
    if shape in shapes or not any(other.startswith(shape) for other in shapes):
        return False
    # Where trailing zeros are dropped, a number with few decimals may well be whole.
    decimals = {len(other.rpartition(b".")[2]) for other in shapes if re.search(rb"\.9{1,20}$", other)}
    return len(decimals) < 2 or re.sub(b"9+", b"9", shape) not in {re.sub(b"9+", b"9", other) for other in shapes}


def _judge(scan: _Scan, warnings: list[str]) -> None:
    damaged, messages = scan.damaged, scan.messages
    if damaged.count > max(3, _MOST_DAMAGED * len(scan.lead_off)):
        raise InputError(
            f"{damaged.count} of its {len(scan.lead_off)} rows cannot be read like the others, first {damaged.first}. "
            "Export it again with plain numbers and the same columns throughout."
        )
    if damaged.count:
        warnings.append(
            f"What cannot be read in {plural(damaged.count, 'row')} is marked missing, first {damaged.first}."
        )
    if messages.count:
        warnings.append(f"Skipped {plural(messages.count, 'line')} of text among the samples, first {messages.first}.")
