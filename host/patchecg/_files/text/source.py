"""A text file as blocks of whole lines, whatever its encoding and its line ends."""

import codecs
import itertools
import re
from collections.abc import Iterator
from typing import BinaryIO

from patchecg._errors import InputError
from patchecg._files import limits

ARROW = b"\x1f"  # stands for the " -> " after a serial monitor's clock, which separates fields in any table
_BLOCK_BYTES = 1 << 19
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = {
    **{chr(zero + digit): str(digit) for zero in (0x660, 0x6F0, 0x966, 0xFF10) for digit in range(10)},
    **{"\u2212": "-", "\u2013": "-", "\uff0d": "-", "\uff0e": ".", "\u066b": ".", "\u2028": "\n"},
    **dict.fromkeys("\ufeff\u200e\u200f\u061c", ""),
}
_PLAIN_BYTES = {fancy.encode(): plain.encode() for fancy, plain in _PLAIN.items()}
_FANCY = re.compile(b"|".join(_PLAIN_BYTES).replace("\u2013".encode(), "\u2013(?=\\d)".encode()))  # else it is a dash
_COLOUR = re.compile(rb"\x1b\[[\d;]*m")
_ESP_IDF_STAMP = re.compile(rb"(?m)^I \((\d+)\) ")  # "I (5120) ecg: 499"
_FOOTER_NUMBERS = 20
_CODE_PAGES = ("cp1252", "cp1251", "cp932", "gbk", "cp949", "cp950")
_TELLING = re.compile("[µμ]V|мк?В|ЭКГ|Время|Гц|герц|心[電电]|時[間刻]|时间|심전도|시간|ヘルツ|赫[兹茲]|헤르츠")


def decode(text: bytes) -> str:
    """Decode a header. Of the code pages, the first in which the most words of the field appear is taken."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        readings = (text.decode(page, "replace") for page in _CODE_PAGES)
        return max(readings, key=lambda reading: len(_TELLING.findall(reading)))


def line_blocks(file: BinaryIO) -> Iterator[bytes]:
    """Yield blocks that end with a line feed, except the last if the file does not. One long row becomes a column."""
    pieces = _with_line_feeds(_ascii_compatible(file))
    first = next(pieces, b"")
    rest = b""
    for piece in _unrolled(first, pieces):
        lines, newline, rest = (rest + piece).rpartition(b"\n")
        if len(rest) > limits.MAX_LINE_BYTES:
            raise InputError(
                f"It has a line of more than {limits.MAX_LINE_BYTES:,} bytes, which is the limit. "
                "Export it with one sample on each line."
            )
        if newline:
            yield _plain(lines + newline)
    if rest:
        yield _plain(rest)


def _ascii_compatible(file: BinaryIO) -> Iterator[bytes]:
    """Yield the file's bytes, recoded as UTF-8 if they are UTF-16 or UTF-32."""
    head = file.read(_BLOCK_BYTES)
    pieces = itertools.chain([head], iter(lambda: file.read(_BLOCK_BYTES), b""))
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    even, odd = head[0:2000:2].count(0), head[1:2000:2].count(0)
    if not encoding and max(even, odd) > len(head[:2000]) / 3 and min(even, odd) < max(even, odd) / 10:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    if encoding:
        return (text.encode() for text in codecs.iterdecode(pieces, encoding, "replace"))
    return pieces


def _with_line_feeds(pieces: Iterator[bytes]) -> Iterator[bytes]:
    after_return = False
    for piece in pieces:
        text = piece.removeprefix(b"\n") if after_return else piece
        after_return = piece.endswith(b"\r")
        if b"\0" in text:  # what a card leaves where a write was lost
            text = re.sub(b"\0+", b"\x01", text)
        yield text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def _plain(block: bytes) -> bytes:
    if not block.isascii():
        block = _FANCY.sub(lambda found: _PLAIN_BYTES[found[0]], block)
    if b"\x1b" in block:
        block = _COLOUR.sub(b"", block)
    if b"I (" in block:
        block = _ESP_IDF_STAMP.sub(rb"\1" + ARROW, block)
    return block.replace(b" -> ", ARROW) if b">" in block else block


def _unrolled(first: bytes, pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Pass the text on; but if its samples stand in one row, give each a line of its own."""
    lines = first.split(b"\n", 200)
    counts = [len(re.findall(rb"\d[\d.]*(?:[eE][-+]?\d+)?", line[:20_000])) for line in lines[:200]]
    row = max(range(len(counts)), key=counts.__getitem__)
    numeric = [index for index, line in enumerate(lines[:200]) if re.fullmatch(rb"[-+\d.,;\s\"]*\d\W*", line[:99])]
    alone = len(lines) <= 200 and set(numeric) <= {row} and sum(counts[row + 1 :]) < _FOOTER_NUMBERS
    wordy = len(re.findall(rb"[A-DF-Za-df-z]{2,}", re.sub(rb"(?i)nan", b"", lines[row][:20_000]))) > counts[row] / 4
    if not alone or wordy or counts[row] < _FOOTER_NUMBERS:
        yield from itertools.chain([first], pieces)
        return
    marks = [mark for mark in (b"\t", b";", b", ") if mark in lines[row]]
    separator = marks[0][:1] if marks else b" " if lines[row].count(b" ") > counts[row] / 4 else b","
    if opening := re.match(rb"([^\[]{0,200})\[+", lines[row]):  # a list, perhaps after its name
        lines[row : row + 1] = opening[1], lines[row][opening.end() :]
        row += 1
    yield b"".join(line + b"\n" for line in lines[:row])
    yield from _as_column(itertools.chain([b"\n".join(lines[row:])], pieces), separator)


def _as_column(pieces: Iterator[bytes], separator: bytes) -> Iterator[bytes]:
    table = bytes.maketrans(separator + b"]}", b"\n  ")
    ended, quotes, later = False, 0, 0
    for piece in pieces:
        values, newline, after = (b"", b"\n", piece) if ended else piece.partition(b"\n")
        ended = bool(newline)
        later += len(re.findall(rb"\d+", after))
        if later > 2 * _FOOTER_NUMBERS or b"[" in values:
            raise InputError("It has several long rows. Export it with one column for each channel.")
        parts = values.split(b'"')
        parts[quotes % 2 :: 2] = [part.translate(table) for part in parts[quotes % 2 :: 2]]
        quotes += len(parts) - 1
        yield b'"'.join(parts) + newline
