"""The lines above a table: its headings, and any rate, unit and start time."""

import itertools
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from patchecg._files import limits
from patchecg._files.text.fields import Splitter
from patchecg._files.text.headings import Heading, is_unit, parse_heading
from patchecg._files.text.source import ARROW, decode
from patchecg._units import known_unit

_NUMBER = r"(?<![\d.a-z])(\d{1,6}(?:[.,]\d{1,40})?(?:e[-+]?\d\d?)?)"
_HERTZ = r"(?:hz|hert?z\w*|herc\w*|hercios?|sps|samples? ?(?:/|per) ?s\w*|гц|герц\w*|ヘルツ|赫[兹茲]?|헤르츠)"
_RATE_KEY = (
    r"sampl\w*[ _-]?(?:rate|freq\w*|at)|\bs?fs\b|\bs(?:rate|freq)\b|abtast(?:rate|frequenz)|messrate"
    r"|(?:fr[eé][cq]u\w+|tasa|taxa|taux) .{2,3}(?:échantillonnage|muestreo|campionamento|amostragem)"
    r"|частота дискретизации|[采採取][样樣][频頻速]?率"
    r"|サンプ(?:ル|リング)(?:レート|周波数)|샘플링? ?(?:속도|레이트|주파수)"
)
_KEYED_RATE = re.compile(rf"(?:{_RATE_KEY})[^\d]{{0,20}}?{_NUMBER}[\s\"]*(k(?=hz))?(?!\d|[.,]\d|\s*m?s\b)", re.I)
_PLAIN_RATE = re.compile(rf"^\D*[,;:=\t][\s\"]*{_NUMBER}[\s\",;]*(k?){_HERTZ}\W*$", re.I)
_NOT_A_RATE = re.compile(r"filt|notch|mains|line|power|pass|cut|band|cpu|clock|crystal|netz|heart|[lh]pf", re.I)
# An Apple Watch names itself, and samples at about 512 Hz, in every language.
_WATCH = re.compile(r"watch\d+\W\d", re.I)
_WATCH_RATE = re.compile(r"(?<![\d.])(5[01]\d(?:[.,]\d+)?)()\s*[^\W\d]")
_MOMENT = re.compile(r"(\d{4})[-/](\d\d)[-/](\d\d)[T ](\d\d):(\d\d):(\d\d)(?:\.(\d{1,6}))?( ?[-+]\d\d:?\d\d)?", re.I)
_START_KEY = re.compile(r"^\W*date\W*:=|start|record|begin|creat|aufzeichnung|aufnahme", re.I)
_PERSONAL = re.compile(
    r"\W*((first|last|full|given|family|sur|vor|nach|user)?[ _]?name|nom|nome|naam|patient|subject|participant|proband"
    r"|id\b|mrn\b|\w*\W*(of )?birth|dob|geburt)",
    re.I,
)
_COMMENT = "#%/ \t"
_KEYED = re.compile(r"[#%/\s]*([^\W\d][^:=,;\t]{0,40}?)\s*(:=|[:=])\s*(\S.*)")
_NAMES_KEY = re.compile(r"((channel|signal|lead|column)s?\W?(labels?|names?)?|labels?)", re.I)


@dataclass(frozen=True)
class Preamble:
    lines: tuple[str, ...]
    headings: tuple[Heading, ...]
    rates: tuple[float, ...]
    unit: str
    start: datetime | None
    is_watch: bool


def read_preamble(raw_lines: list[bytes], splitter: Splitter, width: int, stamped: bool) -> Preamble:
    """``width`` is the number of cells that the table's rows fill; if ``stamped``, a serial monitor added the first."""
    text = decode(b"\n".join(line.rpartition(ARROW)[2] for line in raw_lines))
    lines = [line for line in text.split("\n") if line.strip(" \t,;|\"'`-=:")]
    notes = [line[:300] for line in lines]
    headings = _listed_headings(notes, width - stamped) or _headings(lines, splitter, width - stamped)
    watch = any(map(_WATCH.search, notes))
    units = [unit for line in notes if (unit := _stated_unit(line))]
    if watch and not any(heading.is_time for heading in headings):
        headings = ()
        units = [unit for cell in re.findall(r'[^,;\t"]+', ",".join(notes[-3:])) if (unit := known_unit(cell) or "")]
    return Preamble(
        tuple(lines),
        (Heading(), *headings) if stamped and headings else headings,
        _rates(notes, watch),
        units[-1] if units else "",
        _start(notes, watch),
        watch,
    )


def personal_lines(lines: tuple[str, ...]) -> str:
    """Return the lines, such as "Name,Jane Doe", that say who was recorded."""
    found = (line[:300].strip(_COMMENT + ",;") for line in lines if _PERSONAL.match(line))
    return "\n".join(line for line in found if re.fullmatch(r"[^,;:=\t]+[,;:=\t]+\s*([^,;\t]+|\".*\")", line))


def _listed_headings(lines: list[str], width: int) -> tuple[Heading, ...]:
    """Return the headings of lines such as "# Labels:= ECG" and "# Units:= mV", unless a row of names follows."""
    names: list[str] = []
    units = [""] * width
    if not lines or not _KEYED.fullmatch(lines[-1]):
        return ()
    for found in filter(None, map(_KEYED.fullmatch, lines)):
        lists = (re.split(pattern, found[3].strip("[] ")) for pattern in (r"\s*[,;\t]\s*", r"\s+"))
        cells = [cell.strip("'\" ") for cell in next((each for each in lists if len(each) == width), [])]
        if cells and _NAMES_KEY.fullmatch(found[1]) and not any(map(_is_value, cells)):
            names = cells
        elif cells and re.fullmatch(r"(?i)units?", found[1]):
            units = cells
    return tuple(map(parse_heading, names, units))


def _texts(line: str, splitter: Splitter) -> list[str]:
    """Return a line's cells without their quotes, and without the empty ones at its end."""
    if splitter.separator == b" ":  # keep "Time (s)" and 'Elapsed time' together
        cells = re.findall(r"\"[^\"]*\"|'[^']*'|\S+(?: [(\[][^()\[\]]*[)\]])?", line) if "\t" not in line else None
        cells = cells or line.strip().split("\t")
    else:
        cells = [cell.decode() for cell in splitter.cells(line.encode())]
    cells = [cell.strip() for cell in cells[: limits.MAX_COLUMNS]]
    cells = [cell[1:-1].replace('""', '"') if re.fullmatch(r"\".*\"|'.*'", cell) else cell for cell in cells]
    while cells and not cells[-1].strip():
        cells.pop()
    return cells if splitter.quoted else [cell.strip('"') for cell in cells]


def _headings(lines: list[str], splitter: Splitter, width: int) -> tuple[Heading, ...]:
    """Look upwards from the table for a row of names, past a row of units and the last lines of a banner."""
    units: list[str] = []
    for line in reversed(lines[-4:]):
        cells = _texts(line.lstrip(_COMMENT.strip()) if line[1:2] not in ",;\t" else line, splitter)
        filled = [cell for cell in cells if cell]
        if len(cells) < width:
            others = (_texts(line.lstrip(_COMMENT), Splitter(mark)) for mark in (b",", b";", b"\t"))
            cells = next((other for other in others if len(other) == width), cells)
        headings = tuple(itertools.starmap(parse_heading, zip(cells, units + [""] * len(cells), strict=False)))
        if not units and sum(map(is_unit, filled)) > 0.7 * len(filled):
            units = cells
        elif _stated_unit(line) or (_PERSONAL.match(line) and len(cells) <= 2):
            break
        elif any(heading.is_time and heading.unit_s for heading in headings) or not any(map(_is_value, filled)):
            if len(cells) >= min(width, 2):
                return headings
            break
    return tuple(parse_heading(unit.strip("()[] ")) for unit in units)


def _is_value(cell: str) -> bool:
    """Whether a cell is a number, or a "key: value" from a banner."""
    return re.fullmatch(r"(?i)[-+]?[\d.,]*\d(e[-+]?\d+)?|\w+:\s*\d.*|.*\w: [^()\[\]]*|.*:=.*", cell[:300]) is not None


def _stated_unit(line: str) -> str:
    """Return the unit of a line such as "Einheit,µV" or "# units: mV"."""
    found = re.fullmatch(r"[\W_]*([^\W\d][^,;:=\t\"]{0,30})\"?\s*[,;:=\t]=?[\s\"]*([^,;\s\"]+)[\s,;\"]*", line[:300])
    if not found or is_unit(found[1]):
        return ""
    key = parse_heading(found[1])
    return "" if key.is_time or key.is_counter else known_unit(found[2]) or ""


def _rates(lines: list[str], watch: bool) -> tuple[float, ...]:
    """Return the rates that are called sampling rates, or else those given in hertz that can be nothing else."""
    others = [line for line in lines if not _NOT_A_RATE.search(line) and not _PERSONAL.match(line)]
    for pattern, candidates in ((_KEYED_RATE, lines), (_PLAIN_RATE, others), (_WATCH_RATE, others if watch else [])):
        rates = {_hertz(found) for line in candidates if (found := pattern.search(line))}
        if rates := rates - {0} - (set() if pattern is _KEYED_RATE else {50, 60}):
            return tuple(sorted(rates))
    return ()


def _hertz(found: re.Match[str]) -> float:
    thousands = found[2] or re.fullmatch(r"\d[.,]\d{3}", found[1])
    return float(f"{float(found[1].replace(',', '.')) * (1000 if thousands else 1):.15g}")


def _start(lines: list[str], watch: bool) -> datetime | None:
    for line in lines:
        found = _MOMENT.search(line)
        if found and not _PERSONAL.match(line) and ((watch and found[8]) or _START_KEY.search(line)):
            with suppress(ValueError):
                year, month, day, hour, minute, second = map(int, found.groups()[:6])
                return datetime(year, month, day, hour, minute, second, int((found[7] or "").ljust(6, "0")))
    return None
