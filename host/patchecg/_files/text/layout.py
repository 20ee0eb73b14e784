"""Working out a table's separator, the style of each column and its first row, from the start of the file."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass, replace

from patchecg._errors import InputError
from patchecg._files import limits
from patchecg._files.names import OURS, role_named, words
from patchecg._files.text.cells import Kind, Style, bare, kind_of, number_parts, zone_s
from patchecg._files.text.fields import Splitter
from patchecg._files.text.headings import Heading, parse_heading
from patchecg._files.text.preamble import Preamble, read_preamble
from patchecg._files.text.source import ARROW, decode

_SPLITTERS = (
    *map(Splitter, (b"\t", b";", b"|", b",", b"", b" ", b":")),
    *(Splitter(mark, quoted=False) for mark in (b"\t", b";", b",")),  # whole rows in quotes
)
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x1a]")
_ONLY_NUMBERS = re.compile(rb"[^A-Za-z\d]*\d[^A-Za-z]*")
_CODE = re.compile(rb"[A-Za-z][\w-]*")  # such as a subject's, S01_T2
_RUNS, _RUN_LINES = 5, 120
_MAX_PREAMBLE_LINES = 5000
_SPARE_COLUMNS = 16  # for times, counters and flags
_VALUES = (Kind.NUMBER, Kind.CLOCK)
_Rows = list[list[bytes]]


@dataclass(frozen=True)
class Layout:
    """``styles`` has the columns to read. A whole row has from ``fewest`` to ``most`` cells."""

    splitter: Splitter
    styles: dict[int, Style]
    filled: frozenset[int]  # the columns that usually have a value
    first_line: int
    fewest: int
    most: int
    preamble: Preamble
    warnings: tuple[str, ...]

    def heading(self, index: int) -> Heading:
        """Return a column's heading, from above the table or from the labels and units in its cells."""
        style, above = self.styles[index], self.preamble.headings
        label = parse_heading(_label(style.prefix))
        heading = above[index] if index < len(above) and not label.text else label
        return heading if heading.unit else replace(heading, unit=_unit_after(style.suffix))


def _label(prefix: bytes) -> str:
    return decode(prefix).removeprefix("b'").lstrip("([{").strip(" >#$\"':=")


def _unit_after(suffix: bytes) -> str:
    return parse_heading(decode(suffix).strip()).unit


def find_layout(head: bytes, channel: str | None) -> Layout | None:
    """Return None if there is no table of numbers."""
    lines = head.split(b"\n")
    sample = _sample(lines)
    binary = sum(map(bool, map(_CONTROL.search, sample))) > len(sample) / 2
    splitter = None if binary else _choose_splitter(sample)
    if splitter is None:
        return None
    rows = [row for row in splitter.split(b"\n".join(sample)).rows() if Kind.NUMBER in map(kind_of, row)]
    if not rows or (len(sample) == 1 and Kind.WORDS in map(kind_of, rows[0])):
        return None
    counts = Counter(map(len, rows))
    usual = [count for count, times in counts.items() if times >= min(0.1 * len(rows), counts.most_common(1)[0][1])]
    _check_width(max(usual), limits.MAX_COLUMNS)
    rows = [row for row in rows if len(row) in usual]
    warnings: list[str] = []
    top = splitter.split(b"\n".join(lines[:_MAX_PREAMBLE_LINES])).rows()
    styles, filled = _styles(rows, _named_as_notes(top, max(usual)), splitter, channel, warnings)
    first = _first_row(top, {index: styles[index] for index in filled}) if filled else None
    if first is None:
        return None
    preamble = read_preamble(lines[:first], splitter, max(filled) + 1, ARROW in lines[first])
    ours = any(heading.text.lower().startswith(f"{OURS} ") for heading in preamble.headings[-1:])
    if not ours:
        _check_width(len(filled), limits.MAX_CHANNELS + _SPARE_COLUMNS)
    if splitter.separator == b"," and _commas_are_decimal(rows, preamble):
        raise InputError(
            "Its commas seem to be both decimal marks and separators. Export it with semicolons or decimal points."
        )
    if sum(map(bool, map(_ONLY_NUMBERS.fullmatch, lines[:first]))) > 10:
        warnings.append(f"Its first {first} lines hold numbers, but not like those of the table, and are left out.")
    named = min(len(preamble.headings), limits.MAX_COLUMNS)
    styles |= {index: Style(decimal=styles[min(filled)].decimal) for index in range(max(usual), named)}
    if ours and [heading.text.lower() for heading in preamble.headings[-2:-1]] == ["event"]:
        styles.pop(named - 2, None)  # free text, which may look like anything
        filled -= {named - 2}
    most = limits.MAX_COLUMNS if named > max(usual) else max(usual)
    return Layout(splitter, styles, filled, first, min(*usual, max(filled) + 1), most, preamble, tuple(warnings))


def _named_as_notes(top: _Rows, width: int) -> set[int]:
    """Return the columns whose headings announce notes. There, "N2" is a text, and not a number with a label."""
    above = itertools.takewhile(lambda row: len(row) != width or Kind.NUMBER not in map(kind_of, row[:1]), top[:200])
    named = (enumerate(row) for row in above if len(row) == width > 1)
    return {index for row in named for index, cell in row if parse_heading(decode(bare(cell[:200]))).is_note}


def _kind_or_code(cell: bytes) -> Kind:
    kind = kind_of(cell)
    return Kind.WORDS if kind == Kind.BROKEN and _CODE.fullmatch(bare(cell)) else kind


def _check_width(columns: int, most: int) -> None:
    if columns > most:
        raise InputError(
            f"Its rows have {columns} values, and the limit is {limits.MAX_CHANNELS} channels. "
            "Export it with one column for each channel."
        )


def _sample(lines: list[bytes]) -> list[bytes]:
    """Return a few runs of the lines that have digits, from all over ``lines``."""
    lines = list(filter(re.compile(rb"\d").search, lines))
    if len(lines) <= _RUNS * _RUN_LINES:
        return lines
    starts = (run * (len(lines) - _RUN_LINES) // (_RUNS - 1) for run in range(_RUNS))
    return [line for start in starts for line in lines[start : start + _RUN_LINES]]


def _choose_splitter(sample: list[bytes]) -> Splitter | None:
    """Return the first splitter that makes sense of about as many lines as any does."""
    lines = [line.rpartition(ARROW)[2][:20_000] for line in sample[:: len(sample) // 200 + 1]]
    scores = dict.fromkeys(_SPLITTERS, 0)
    for splitter in _SPLITTERS:
        for row in splitter.split(b"\n".join(line for line in lines if splitter.separator in line)).rows():
            kinds = set(map(_kind_or_code, row[:50]))
            whole = len(row) > 1 or not splitter.separator
            scores[splitter] += whole and Kind.NUMBER in kinds and Kind.BROKEN not in kinds
    best = max(scores.values())
    chosen = next(splitter for splitter, score in scores.items() if score >= 0.7 * best)
    if chosen == Splitter(b",") and _one_decimal_each(sample):
        return Splitter(b"")
    return chosen if best > 0.2 * len(lines) else None


def _one_decimal_each(sample: list[bytes]) -> bool:
    """Tell "-37,025" (one value with a decimal comma) from "5000,499" (two whole numbers)."""
    pattern = re.compile(rb"(?:[^\d,]*?|.*\x1f\D*?)(-?\d+),(\d+)(?:[eE][-+]?\d+)?[^\d,]*")
    pairs = [found.groups() for line in sample if (found := pattern.fullmatch(line[:200]))]
    if len(pairs) < 0.8 * sum(b"," in line for line in sample[len(sample) // 2 :]) * 2 - 2 or not pairs:
        return False
    wholes = [int(whole[:30]) for whole, _ in pairs]
    if sum(a < b for a, b in itertools.pairwise(wholes)) > 0.9 * len(pairs):
        return False
    if any(re.match(rb"-?0\d", whole) for whole, _ in pairs):
        return False
    fractions = {fraction for _, fraction in pairs}
    tenths = len(fractions) >= 8 and all(len(fraction) == 1 for fraction in fractions)
    padded = any(len(fraction) > 1 and fraction.startswith(b"0") for fraction in fractions)
    # Seconds from beat to beat, whose trailing zeros are dropped.
    intervals = set(wholes) <= {0, 1, 2} and 0 in wholes and len(fractions) >= 8 and max(map(len, fractions)) == 3
    return tenths or padded or intervals or any(whole == b"-0" for whole, _ in pairs)


def _commas_are_decimal(rows: _Rows, preamble: Preamble) -> bool:
    cells = {cell for row in rows for cell in row}
    if not all(re.fullmatch(rb"-?\d*", cell) for cell in cells) or max(map(len, rows)) < 3:
        return False
    uneven = any(re.match(rb"0\d", cell) for cell in cells) and len(preamble.headings) < max(map(len, rows))
    return uneven and (b"-0" in cells or len(preamble.headings) > 1)


def _styles(
    rows: _Rows, noted: set[int], splitter: Splitter, channel: str | None, warnings: list[str]
) -> tuple[dict[int, Style], frozenset[int]]:
    """Return the style of each column that is not words, and which columns usually have a value."""
    styles, filled, digits = {}, set(), {}
    columns = list(itertools.zip_longest(*rows, fillvalue=b""))
    for index, cells in enumerate(columns):
        kinds = Counter(map(_kind_or_code, cells))
        kind = max((*_VALUES, Kind.WORDS), key=kinds.__getitem__)
        parts = [number_parts(cell) for cell in cells if kind_of(cell) == Kind.NUMBER]
        affixes = Counter((prefix, suffix) for prefix, _, suffix in parts)
        if kind == Kind.WORDS and kinds[kind] > 0.1 * len(cells):
            _check_not_stacked([bare(cell) for cell in cells])
            continue
        if index in noted and any(prefix for prefix, _ in affixes):
            continue
        kind = Kind.NUMBER if kind == Kind.WORDS else kind
        labelled = kind == Kind.NUMBER and len(parts) > 0.1 * len(cells)
        prefix, suffix = _choose_affixes(affixes, channel) if labelled else (b"", b"")
        if labelled and affixes[prefix, suffix] < 0.1 * len(parts):
            continue
        styles[index] = Style(kind, prefix=prefix, suffix=suffix, zone_s=zone_s(cells[0]))
        digits[index] = {number for label, number, _ in parts if label == prefix}
        if kinds[Kind.EMPTY] + kinds[Kind.WORDS] <= len(cells) / 2:
            filled.add(index)
    known = set(map(_decimal_mark, digits.values())) - {b""}
    for index, numbers in digits.items():
        styles[index] = _with_marks(styles[index], numbers, known, splitter.separator, warnings)
    return styles, frozenset(filled)


def _with_marks(style: Style, numbers: set[bytes], known: set[bytes], separator: bytes, warnings: list[str]) -> Style:
    """Settle a column's decimal mark by its own numbers, or else by the ``known`` marks of the other columns."""
    mark, text = _decimal_mark(numbers), b"".join(numbers)
    if not mark and len(known) == 1:
        mark = min(known)
    elif not mark and b"," in text and separator != b";":
        example = decode(min(number for number in numbers if b"," in number))
        warnings.append(f"The comma in {example} is read as a decimal mark, not as one between thousands.")
    elif not mark and text.isdigit() and len(numbers) > 20:  # among whole numbers, a later 1,234 is no fraction
        mark = b"," if separator == b";" else b"."
    return replace(style, decimal=mark or b".,", grouped=bool(mark) and (b"," if mark == b"." else b".") in text)


def _decimal_mark(numbers: set[bytes]) -> bytes:
    """Return the decimal mark that a column's numbers prove, or nothing: 1,234 alone proves neither."""
    votes: Counter[bytes] = Counter()
    hundreds = sum(number.isdigit() and len(number) == 3 for number in numbers) >= 5
    for number in numbers:
        if marks := re.findall(rb"[.,]", number):
            other = b"." if marks[-1] == b"," else b","
            if other in marks or not re.fullmatch(rb"[1-9]\d{0,2}([.,]\d{3})+", number):
                votes[marks[-1]] += len(numbers)
            elif len(marks) > 1 or hundreds:
                votes[other] += 1
    return votes.most_common(1)[0][0] if votes else b""


def _choose_affixes(affixes: Counter[tuple[bytes, bytes]], channel: str | None) -> tuple[bytes, bytes]:
    """Where lines take turns with different labels, as in "ECG: 512" and "BPM: 70", pick the ECG's."""
    usual = [pair for pair, times in affixes.most_common() if times >= 0.1 * affixes.total()]
    labels = {_label(prefix): (prefix, suffix) for prefix, suffix in reversed(usual)}
    if len(labels) < 2:
        return affixes.most_common(1)[0][0]
    for fits in (
        lambda label: channel is not None and words(label) == words(channel),
        lambda label: channel is None and role_named(label) == "ecg",
        lambda label: channel is None and role_named(label) is None,
    ):
        if len(chosen := list(filter(fits, labels))) == 1:
            return labels[chosen[0]]
    raise InputError(f"Its lines take turns between the labels {sorted(labels)}. Name the ECG's with `channel`.")


def _check_not_stacked(cells: list[bytes]) -> None:
    names = [name for name, times in Counter(cells).items() if times > 5]
    turns = sum(a != b for a, b in itertools.pairwise(cells))
    if 2 <= len(names) <= 20 and turns > 0.9 * len(cells):
        raise InputError(
            f"Its rows take turns between {', '.join(repr(decode(name)[:20]) for name in names[:3])}. "
            "Export it with one column for each channel."
        )


def _first_row(top: _Rows, styles: dict[int, Style]) -> int | None:
    """Return the first line that is a row of values, unless the headings come just after it."""
    found: list[int] = []
    under_headings = False  # there, even a damaged row is a row
    for number, row in enumerate(top):
        kinds = [kind_of(row[index]) if index < len(row) else Kind.BROKEN for index in styles]
        fitting = [
            kind == style.kind and (kind == Kind.CLOCK or number_parts(row[index])[0] == style.prefix)
            for kind, (index, style) in zip(kinds, styles.items(), strict=True)
        ]
        blanks = [kind in (Kind.EMPTY, Kind.MISSING, Kind.LEAD_OFF) for kind in kinds]
        sound = any(fitting) and (under_headings or all(map(max, fitting, blanks)))
        lone = len(styles) == 1 and kinds[0] == Kind.MISSING and row[0].strip(b"-")[:1] not in (b"", b"#")
        if not found and len(styles) > 1 and kinds[0] == Kind.EMPTY and b"".join(row).strip().isdigit():
            continue  # under an unnamed first column, pandas numbers the others and BIOPAC counts their samples
        if sound or lone or kind_of(row[-1]) == Kind.LEAD_OFF:
            found.append(number)
        elif len(found) < 3 and len(row) > max(styles) and not any(fitting):
            named = [parse_heading(decode(bare(cell[:200]))) for cell in row[:20] if kind_of(cell) == Kind.WORDS]
            if len(named) > 1 and any(heading.is_time for heading in named):
                found, under_headings = [], len(named) >= min(len(styles), 20)
        if len(found) > 3:
            break
    return found[0] if found else None
