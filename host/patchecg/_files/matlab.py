"""Reading a MATLAB file as a table, whose columns are its longest arrays."""

import re
import zlib
from collections.abc import Iterator
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io

from patchecg._errors import InputError
from patchecg._files import limits
from patchecg._files.names import RATE_NAME, distinct, role_named, words
from patchecg._files.source import BYTES_AT_A_TIME
from patchecg._files.text.headings import Heading, parse_heading, seconds_in
from patchecg._files.text.preamble import Preamble
from patchecg._files.text.table import Column, Table
from patchecg._units import known_unit
from patchecg._warnings import ignoring

_HEADER_BYTES, _COMPRESSED = 128, 15
_LEAST_SAMPLES = 50
_DEEPEST = 4
_INVALID = -32768


def read_mat(path: Path, fs: float | None) -> Table:
    fields = _load(path)
    if "val" in fields and path.with_suffix(".info").is_file():
        fields = _with_info(fields["val"], path.with_suffix(".info"))
    arrays = _long_arrays(dict(_variables(fields, _DEEPEST)))
    if not arrays:
        raise InputError("It holds no samples: none of its variables is a long array of real numbers.")
    named = [len(each) for name, each in arrays.items() if role_named(name) == "ecg"]
    rows, warnings = max(named or map(len, arrays.values())), []
    if others := [name for name, each in arrays.items() if len(each) != rows]:
        warnings.append(f"The variables {', '.join(map(repr, others[:10]))} have other lengths, and are left out.")
    arrays = {name: each for name, each in arrays.items() if len(each) == rows}
    variables = dict(_variables(fields, _DEEPEST, rows))
    if fs is None and not any(parse_heading(name).is_time for name in arrays):
        _check_whose_rate(variables, rows)
    limits.check_channels(sum(each.shape[1] for each in arrays.values()))
    pairs = [
        pair for name, each in arrays.items() for pair in zip(_headings(name, each, variables), each.T, strict=True)
    ]
    with np.errstate(all="ignore"):
        columns = [Column(number, head, values.astype(float)) for number, (head, values) in enumerate(pairs, 1)]
    for column in columns:
        column.values[np.isinf(column.values)] = np.nan
    units = {known_unit(text) or "" for text in _texts(variables, "units?")}
    unit = units.pop() if len(units) == 1 else ""
    preamble = Preamble((), tuple(head for head, _ in pairs), _rates(variables), unit, None, False)
    return Table(preamble, columns, np.zeros(rows, bool), warnings, None)


def _with_info(codes: Any, info: Path) -> dict[str, Any]:
    """Return the variables of PhysioNet's export, whose rate, names, gains and bases are in a text file beside it."""
    text = info.read_text(encoding="utf-8", errors="replace")
    rate = re.search(r"(?i)Sampling frequency:\s*(\d+\.?\d*)", text)
    rows = re.findall(r"(?m)^\d+\t([^\t]*)\t(\d+\.?\d*(?:e[-+]?\d+)?)\t(-?\d+)\t?(\S*)", text)
    codes = np.atleast_2d(codes)
    if not rate or len(rows) != len(codes) or codes.dtype.kind not in "iuf":
        raise InputError(f"{info.name} does not describe its {len(codes)} signals. Export both files again.")
    signals = {}
    for label, (_, gain, base, unit), row in zip(distinct(each[0] for each in rows), rows, codes, strict=True):
        values = np.where(row == _INVALID, np.nan, row.astype(float) - float(base))
        signals[f"{label} ({unit})" if float(gain) and known_unit(unit) else label] = values / (float(gain) or 1)
    return signals | {"fs": float(rate[1])}


def _check_whose_rate(variables: dict[str, Any], rows: int) -> None:
    """One rate beside signals of different lengths may be any one's. Lists of beats or intervals are no signals."""
    numbers = [words(name) for name, each in variables.items() if isinstance(each, Real)]
    others = [
        name
        for name, each in _long_arrays(variables).items()
        if len(each) != rows
        and not (np.diff(each[:, 0].astype(float)) >= 0).all()
        and not re.match(r"(?i)rr|ibi|nn|hr\b", name)
        and not any(words(name) in number for number in numbers)
    ]
    if (
        others
        and (rates := _rates(variables))
        and not any(RATE_NAME.fullmatch(each) and "ecg" in each for each in numbers)
    ):
        raise InputError(
            f"Its rate of {rates[0]:g} Hz may be that of {others[0]!r}, which has another length than the ECG. "
            "Give the ECG's rate with `fs`."
        )


def _long_arrays(variables: dict[str, Any]) -> dict[str, np.ndarray]:
    """Return the arrays that can be signals, with a column for each channel."""
    arrays = {
        name: value if value.ndim == 2 else value[:, None]
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.ndim in (1, 2)
    }
    arrays = {name: each.T if len(each) < each.shape[1] else each for name, each in arrays.items() if each.size}
    return {name: each for name, each in arrays.items() if len(each) >= _LEAST_SAMPLES}


def _load(path: Path) -> dict[str, Any]:
    try:
        _check_unpacked_size(path)
        with ignoring(Warning), path.open("rb") as file:
            return dict(io.loadmat(file, simplify_cells=True))
    except NotImplementedError:
        raise InputError("It is a MATLAB 7.3 file, which is HDF5. Save it again with save(..., '-v7').") from None
    except InputError:
        raise
    except Exception as error:  # the library meets damage with any kind of exception
        raise InputError(f"It is not a valid MATLAB file ({str(error)[:120]}). Save or copy it again.") from None


def _check_unpacked_size(path: Path) -> None:
    allowance = limits.Allowance(path.stat().st_size)
    with path.open("rb") as file:
        order = "<u4" if file.read(_HEADER_BYTES).endswith(b"IM") else ">u4"
        while len(tag := file.read(8)) == 8:
            kind, size = np.frombuffer(tag, order).tolist()
            data, unpacker = file.read(min(size, path.stat().st_size)), zlib.decompressobj()
            while kind == _COMPRESSED and data and not unpacker.eof:
                allowance.spend(len(unpacker.decompress(data, BYTES_AT_A_TIME)))
                data = unpacker.unconsumed_tail


def _variables(fields: dict[str, Any], depth: int, rows: int | None = None) -> Iterator[tuple[str, Any]]:
    """Yield the variables, and the fields of structures, by their own names where those do not clash.

    Given ``rows``, leave out each structure that holds only signals of other lengths: its rate and unit are theirs.
    """
    inner = {}
    for name, value in fields.items():
        if isinstance(value, dict) and depth:
            lengths = set(map(len, _long_arrays(dict(_variables(value, depth - 1))).values())) if rows else set()
            inner[name] = {} if lengths and rows not in lengths else dict(_variables(value, depth - 1, rows))
    taken = [*fields, *(name for each in inner.values() for name in each)]
    for name, value in fields.items():
        if name in inner:
            yield from ((key if taken.count(key) == 1 else f"{name} {key}", each) for key, each in inner[name].items())
        elif not name.startswith("__"):
            yield name, value


def _texts(variables: dict[str, Any], pattern: str) -> list[str]:
    value = next((each for name, each in variables.items() if re.fullmatch(pattern, words(name))), ())
    values = value if isinstance(value, list | tuple) else np.ravel(value)
    return [text.strip() for text in values if isinstance(text, str)]


def _headings(name: str, array: np.ndarray, variables: dict[str, Any]) -> list[Heading]:
    """A matrix may have its columns' ``labels`` and ``units`` beside it, as Biopac's software saves them."""
    count = array.shape[1]
    labels, units = _texts(variables, r"labels?|(channel|signal|lead) ?(s|names?)"), _texts(variables, "units?")
    if len(labels) != count or (count == 1 and (role_named(name) or parse_heading(name).is_time)):
        labels = [name] if count == 1 else [f"{name} {number + 1}" for number in range(count)]
    return list(map(parse_heading, labels, units if len(units) == count > 1 else [""] * count))


def _rates(variables: dict[str, Any]) -> tuple[float, ...]:
    scalars = {words(name): float(each) for name, each in variables.items() if isinstance(each, Real)}
    rates = {value for name, value in scalars.items() if RATE_NAME.fullmatch(name)}
    unit_s = next(map(seconds_in, _texts(variables, "isi units")), None)
    if unit_s and scalars.get("isi", 0) > 0:  # Biopac's interval between samples
        rates.add(1 / (scalars["isi"] * unit_s))
    return tuple(sorted(rate for rate in rates if 0 < rate < np.inf))
