"""What a cell can hold, and reading a whole column of cells at once.

A cell's shape is its text with every digit turned into 9. A column has few shapes, so each shape is parsed once
with care, and the digits of all the cells that share it are then weighed in one step.
"""

import re
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from patchecg._checks import Signal
from patchecg._files.text.fields import MAX_CELL_BYTES, Grid

DAY_S = 86400
_SHAPE = bytes.maketrans(b"012345678", b"9" * 9)
_PAD = rb"(?:[ \t\"']|\xc2?\xa0)*+"
_LABEL = rb"[^\d:=]*(?:(?<=[A-Za-z_ ])\d{1,2}[^\d:=]*)?[:=]"
_NUMBER = re.compile(
    _PAD + rb"(?P<prefix>" + _LABEL + rb"|(?:[^\d]*?[^\d\s.,+-])??)" + _PAD + rb"(?P<sign>[-+]?)"
    rb"(?P<digits>[.,]?\d(?:[\d.,]|(?:'|\xc2?\xa0|\xe2\x80\xaf)(?=\d{3}))*+)(?:[eE](?P<exponent>[-+]?\d{1,3}))?"
    rb"" + _PAD + rb"(?P<suffix>[^\d\s.,:+-][^\d]*?)?" + _PAD
)
_DATE = (
    rb"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)|(?P<d2>\d\d?)\.(?P<m2>\d\d?)\.(?P<y2>\d{4})"
    rb"|\d\d?[-/. ](?:\d\d?|[A-Za-z]{3,9})[-/. ]\d{2,4}|[A-Za-z]{3,9} \d\d?,? \d{4}"
)
_CLOCK = re.compile(
    _PAD + rb"\[?(?:(?:" + _DATE + rb")(?:T|_|,? +))?(?:(?P<h>\d{1,3}):)?(?P<min>\d\d?):(?P<s>\d\d)"
    rb"(?:[.,:](?P<fraction>\d{1,9}))?(?: ?(?P<half>[AaPp])\.?[Mm]\.?)?"
    rb"(?: ?(?:Z|UTC|(?P<zone>[-+])(?P<zone_h>\d\d):?(?P<zone_min>\d\d)?))?"
    rb"(?: \d\d/\d\d/\d{4})?\]?" + _PAD
)
_MISSING = re.compile(
    rb"(?i)(?:.*[:=]\s*)?(?:[-+]?(?:nan|inf|infinity|ovf)|n/?a|<na>|null|none|missing|-+|\?|\.|#[^\s]{2,12})"
)
_LEAD_OFF = re.compile(rb"(?i)(?:.*[:=]\s*)?(?:!+|\W*(?:leads?|electrodes?)[ _-]?(?:off|disconnected)\D*)")
_WORD = re.compile(rb"[A-Za-z]{3}|(?:[\xc3-\xef][\x80-\xbf]{1,2}){2}|^[A-Za-z]+\d?[:=]|^[ -/:-~]*$")


class Kind(IntEnum):
    EMPTY = 0
    NUMBER = 1
    CLOCK = 2
    MISSING = 3
    LEAD_OFF = 4
    WORDS = 5
    BROKEN = 6


@dataclass(frozen=True)
class Style:
    """How a column writes its values. ``decimal`` holds the marks that may be the decimal one."""

    kind: Kind = Kind.NUMBER
    decimal: bytes = b"."
    grouped: bool = False  # whether a lone mark that is not the decimal one separates thousands
    prefix: bytes = b""
    suffix: bytes = b""
    zone_s: float = 0.0  # the UTC offset of a clock's first row, to which the others are brought


def shape_of(text: bytes) -> bytes:
    return text.translate(_SHAPE)


def bare(cell: bytes) -> bytes:
    return cell.strip(b" \t\"'")


def number_parts(cell: bytes) -> tuple[bytes, bytes, bytes]:
    """Return the label, the digits with their marks and any "e", and the unit of a cell whose kind is NUMBER."""
    found = _NUMBER.fullmatch(cell)
    assert found
    return found["prefix"], found["digits"] + (b"e" if found["exponent"] else b""), found["suffix"] or b""


def kind_of(cell: bytes) -> Kind:
    return _kind_of_shape(shape_of(cell)) if len(cell) <= MAX_CELL_BYTES else Kind.WORDS


@lru_cache(4096)
def _kind_of_shape(shape: bytes) -> Kind:
    text = bare(shape)
    if not text:
        return Kind.EMPTY
    if _CLOCK.fullmatch(shape):
        return Kind.CLOCK
    if re.fullmatch(_DATE, text):
        return Kind.WORDS
    if _MISSING.fullmatch(text):
        return Kind.MISSING
    if _LEAD_OFF.fullmatch(text):
        return Kind.LEAD_OFF
    found = _NUMBER.fullmatch(shape)
    readings = (Style(decimal=mark, grouped=True) for mark in (b".", b","))
    if found and any(_decimals(found["digits"], style) is not None for style in readings):
        # Round brackets may be an accountant's minus sign.
        return Kind.BROKEN if text.startswith(b"(") and text.endswith(b")") else Kind.NUMBER
    return Kind.WORDS if _WORD.search(text) else Kind.BROKEN


def read_column(grid: Grid, index: int, style: Style) -> tuple[Signal, NDArray[np.uint8]]:
    """Return each line's value in a column, NaN where there is none, and each cell's Kind."""
    starts, lengths = grid.column(index)
    width = -(-min(max(int(lengths.max()), 1), MAX_CELL_BYTES + 1) // 8) * 8
    cells = sliding_window_view(grid.data, width)[starts]
    cells *= np.tri(width + 1, width, -1, np.uint8)[np.minimum(lengths, width)]
    shapes = np.frombuffer(shape_of(cells.tobytes()), np.uint64).reshape(len(cells), -1)
    keys = np.zeros(len(cells), np.uint64)
    for word in shapes.T:
        keys = (keys ^ word) * np.uint64(0x9E3779B97F4A7C15)
        keys ^= keys >> np.uint64(29)
    order = np.argsort(keys) if np.any(keys != keys[0]) else np.arange(len(keys))
    values, kinds = np.full(len(cells), np.nan), np.empty(len(cells), np.uint8)
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        shape = shapes[rows[0]].tobytes().rstrip(b"\0")
        kind, found = _parse(shape, style)
        kinds[rows] = kind
        if found:
            alike = cells.take(rows, axis=0)
            if kind == Kind.NUMBER and b"9" in found["prefix"]:  # the label has digits: ch1, ch2
                ours = np.all(alike[:, slice(*found.span("prefix"))] == np.frombuffer(style.prefix, np.uint8), axis=1)
                kinds[rows[~ours]] = Kind.WORDS
                rows, alike = rows[ours], alike[ours]
            values[rows] = _numbers(alike, found, style) if kind == Kind.NUMBER else _seconds(alike, found, style)
    return values, kinds


@lru_cache(4096)
def _parse(shape: bytes, style: Style) -> tuple[Kind, re.Match[bytes] | None]:
    """Return what a cell of this shape is in a column of this style, and its parts if it has a value."""
    kind = kind_of(shape)
    label = shape_of(style.prefix)
    if kind == Kind.WORDS and label and (bare(shape).startswith(label) or label.startswith(bare(shape))):
        return Kind.BROKEN, None  # a torn line with the column's label
    if kind not in (Kind.NUMBER, Kind.CLOCK):
        return kind, None
    found = (_NUMBER if kind == Kind.NUMBER else _CLOCK).fullmatch(shape)
    if found and kind == style.kind == Kind.CLOCK:
        return kind, found
    if found and kind == style.kind:
        affixes = (found["prefix"], found["suffix"] or b"")
        if affixes == (label, style.suffix) and _decimals(found["digits"], style) is not None:
            return kind, found
        if affixes[0][:1].isalpha() and not label.endswith(affixes[0]):
            return Kind.WORDS, None
    return Kind.WORDS if re.search(rb"[A-Za-z]{3}", shape) and not style.prefix else Kind.BROKEN, None


def _decimals(digits: bytes, style: Style) -> int | None:
    """Return how many digits follow the decimal mark, or None if the marks make no sense."""
    point = max(digits.rfind(mark) for mark in style.decimal)
    whole, fraction = (digits, b"") if point < 0 else (digits[:point], digits[point + 1 :])
    marks = set(re.findall(rb"\D+", whole))
    if fraction.strip(b"9") or len(marks) > 1 or (point >= 0 and digits[point : point + 1] in marks):
        return None
    if marks and not re.fullmatch(rb"9{1,3}(\D+999)+", whole):
        return None
    if marks & {b".", b","} and point < 0 and not style.grouped and len(whole) < len(b"9,999,999"):
        return None
    return len(fraction)


def _integers(cells: NDArray[np.uint8], found: re.Match[bytes], *groups: str) -> Signal:
    """Return the digits of the first of ``groups`` that is there as one number for each cell, or 0."""
    start, stop = next((found.span(group) for group in groups if found[group]), (0, 0))
    total = np.zeros(len(cells))
    for place in range(start, stop):
        if found.string[place] == ord("9"):
            total *= 10
            total += cells[:, place] & 15
    return total


def _numbers(cells: NDArray[np.uint8], found: re.Match[bytes], style: Style) -> Signal:
    values = _integers(cells, found, "digits") * (-1 if found["sign"] == b"-" else 1)
    decimals = _decimals(found["digits"], style) or 0
    if not found["exponent"]:
        return values / 10.0**decimals
    powers = _integers(cells, found, "exponent") * (-1 if found["exponent"].startswith(b"-") else 1) - decimals
    with np.errstate(all="ignore"):
        values = np.where(powers < 0, values / 10.0**-powers, values * 10.0**powers)
    return np.where(np.abs(values) < 1e100, values, np.nan)


def zone_s(cell: bytes) -> float:
    """Return the UTC offset that a cell of a clock states, or 0."""
    found = _CLOCK.fullmatch(shape_of(cell))
    return float(_zones_s(np.frombuffer(cell, np.uint8)[None], found)[0]) if found else 0.0


def _zones_s(cells: NDArray[np.uint8], found: re.Match[bytes]) -> Signal:
    size_s = 3600 * _integers(cells, found, "zone_h") + 60 * _integers(cells, found, "zone_min")
    return -size_s if found["zone"] == b"-" else size_s


def _seconds(cells: NDArray[np.uint8], found: re.Match[bytes], style: Style) -> Signal:
    """Return seconds since 1970 if the date can be read in only one way, and otherwise since midnight."""
    hours, minutes, seconds, fraction = (_integers(cells, found, part) for part in ("h", "min", "s", "fraction"))
    dated = found.start("min") > len(b"'[9.9.99")
    if not found["h"] and not found["fraction"] and dated:  # a date, then hours and minutes alone
        hours, minutes, seconds = minutes, seconds, hours
    if found["half"]:
        hours = hours % 12 + (12 if found["half"] in b"Pp" else 0)
    total = hours * 3600 + minutes * 60 + seconds + fraction / 10.0 ** len(found["fraction"] or b"")
    total += style.zone_s - _zones_s(cells, found)
    if not found["y"] and not found["y2"]:
        return total
    years, months, days = (_integers(cells, found, part, f"{part}2").astype(np.int64) for part in "ymd")
    first_days = ((years - 1970) * 12 + months - 1).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    return total + (first_days + days - 1) * DAY_S
