"""Files in which one signal comes in packets: several samples on each line, or in each object of a JSON file."""

import io
import json
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from patchecg._checks import Indices, Signal
from patchecg._errors import InputError
from patchecg._files.names import RATE_NAME, role_named, words
from patchecg._files.text.headings import Heading, parse_heading
from patchecg._files.text.plan import Plan
from patchecg._files.text.preamble import Preamble
from patchecg._files.text.source import decode, line_blocks
from patchecg._files.text.table import Column, Table, read_table
from patchecg._units import known_unit

_LEAST_ROWS, _ROWS_LOOKED_AT = 20, 5000
_MOST_LEADS = 16  # a longer list in each packet is one signal, whatever it looks like
_JSON_LISTS = re.compile(rb'\s*[\[{].*?"\s*:\s*\[\s*-?[\d.]+\s*,', re.S)


def runs_on(rows: Signal) -> bool:
    """Whether the rows are one signal that runs on from each to the next, and not channels side by side."""
    rows = rows[~np.isnan(rows).any(axis=1)]
    if rows.shape[1] < 2 or len(rows) <= _LEAST_ROWS:
        return False
    along, down = (np.abs(np.diff(rows, axis=axis)).mean() for axis in (1, 0))
    onward = np.abs(rows[1:, 0] - rows[:-1, -1]).mean()
    return bool(along > 0 and max(along, onward) < min(2 * min(along, onward), 0.85 * down))


def unrolled(table: Table, plan: Plan, file: BinaryIO) -> Table | None:
    """Return a table with a row for each sample, if this one has several samples of one signal in each row."""
    signals = [column for column in plan.signals if not np.isnan(column.values).all()]
    names = {re.sub(r"[\W\d_]", "", column.heading.text) for column in signals}
    if len(names) != 1 or not runs_on(np.column_stack([column.values[:_ROWS_LOOKED_AT] for column in signals])):
        return None
    size, heading = len(signals), Heading("ECG", "ECG", signals[0].heading.unit)
    if not plan.times and not plan.counter and not table.preamble.headings and table.splitter:
        file.seek(0)  # read it again as one column, so that a short last line is kept too
        lines = b"".join(line_blocks(file)).split(b"\n", table.first_line)
        cells = lines.pop().translate(None, b"[]").replace(table.splitter.separator, b"\n")
        return read_table(io.BytesIO(b"\n".join([*lines, re.sub(rb"\n\s*\n", b"\n", cells)])), None)
    sizes = np.full(len(table.lead_off), size)
    columns = [Column(each.number, each.heading, _spread(each.values, sizes), each.is_clock) for each in plan.times]
    if plan.counter:
        columns.append(
            Column(plan.counter.number, Heading(), (size * plan.counter.values[:, None] + range(size)).ravel())
        )
    columns.append(Column(signals[0].number, heading, np.column_stack([each.values for each in signals]).ravel()))
    return Table(table.preamble, columns, table.lead_off.repeat(size), table.warnings, None)


def read_json(path: Path, head: bytes, channel: str | None) -> Table | None:
    """Return None unless the file is JSON, or lines of it, with a list of samples in each of several objects."""
    if not _JSON_LISTS.match(head.removeprefix(b"\xef\xbb\xbf")):
        return None
    text = decode(path.read_bytes()).lstrip("\ufeff")
    try:
        objects = list(_objects(_documents(text), ""))
    except (ValueError, RecursionError):
        return None
    streams: defaultdict[str, list[tuple[dict[str, Any], list[Any]]]] = defaultdict(list)
    for place, fields in objects:
        for key, value in fields.items():
            if isinstance(value, list) and value and all(type(each) in (int, float, type(None)) for each in value):
                streams[f"{place} {key}".strip()].append((fields, value))
    if not (name := _chosen([name for name, packets in streams.items() if len(packets) > 1], channel)):
        return None
    sizes = np.array([len(samples) for _, samples in streams[name]])
    values = np.array([value for _, samples in streams[name] for value in samples], float)
    if sizes.min() == sizes.max() <= _MOST_LEADS and not runs_on(values.reshape(len(sizes), -1)[:_ROWS_LOOKED_AT]):
        return None
    scalars = [(words(key), value) for _, fields in objects[:50] for key, value in fields.items()]
    rates = {float(value) for key, value in scalars if RATE_NAME.fullmatch(key) and type(value) in (int, float)}
    units = [known_unit(value) for key, value in scalars if key in ("unit", "units") and isinstance(value, str)]
    unit = parse_heading(name.rpartition(" ")[2]).unit or next(filter(None, units), "")
    columns = [
        *_json_times([fields for fields, _ in streams[name]], sizes),
        Column(2, Heading(name, "ECG", unit), values),
    ]
    return Table(
        Preamble((), (), tuple(sorted(rates)), "", None, False), columns, np.zeros(len(values), bool), [], None
    )


def _documents(text: str) -> list[Any]:
    decoder, found, at = json.JSONDecoder(), [], 0
    while start := re.compile(r"[^\s,]").search(text, at):
        document, at = decoder.raw_decode(text, start.start())
        found.append(document)
    return found


def _objects(value: Any, place: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each object, after the keys that lead to it."""
    if isinstance(value, dict):
        yield place, value
        for key, inner in value.items():
            yield from _objects(inner, f"{place} {key}")
    elif isinstance(value, list) and value and isinstance(value[0], dict | list):
        for inner in value:
            yield from _objects(inner, place)


def _chosen(names: list[str], channel: str | None) -> str | None:
    wanted = [name for name in names if (words(channel) in words(name) if channel else role_named(name) == "ecg")]
    if len(wanted or names) > 1:
        raise InputError(
            f"It has lists of samples under {', '.join(map(repr, names[:8]))}. Name the ECG's with `channel`."
        )
    return next(iter(wanted or names), None)


def _json_times(packets: list[dict[str, Any]], sizes: Indices) -> Iterator[Column]:
    for key, first in packets[0].items():
        with suppress(ValueError, TypeError, LookupError, OverflowError):
            if (heading := parse_heading(key)).is_time and isinstance(first, str) and ":" in first:
                moments = [datetime.fromisoformat(each[key]) for each in packets]
                first_s = (moments[0].replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds()
                times_s = first_s + np.array([(each - moments[0]).total_seconds() for each in moments])
                yield Column(1, heading, _spread(times_s, sizes), is_clock=True)
            elif heading.is_time and not isinstance(first, list):
                yield Column(1, heading, _spread(np.array([each[key] for each in packets], float), sizes))


def _spread(times: Signal, sizes: Indices) -> Signal:
    """Give each sample a time, from its packet's and the usual pace."""
    within = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return np.repeat(times, sizes) + within * np.nanmedian(np.diff(times) / sizes[:-1])
