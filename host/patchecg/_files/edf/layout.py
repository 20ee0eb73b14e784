"""Fitting rates, lengths and ranges into numbers of eight characters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

import numpy as np

from patchecg._errors import OutputError
from patchecg._files.quantise import Extent, Scale
from patchecg._parts import Channel

_WIDTH = 8
_SHORTEST_S, _USUAL_LONGEST_S, _LONGEST_S = 0.2, 10.0, 60.0
_MAX_RECORD_SAMPLES = 3_000_000  # EDFlib refuses records beyond 10 MB
_MAX_CANDIDATES = 60_000
_MAX_DRIFT_SAMPLES = 0.05
_MAX_GRID_MARGIN = 20_000


@dataclass(frozen=True)
class Records:
    """``count`` data records of ``seconds`` each, with ``samples`` of each channel in one."""

    seconds: float
    samples: tuple[int, ...]
    count: int


def plan_records(channels: Sequence[Channel]) -> Records:
    """Choose the record length that keeps the rates true, then needs the least padding, then is nearest 1 s."""
    rates = np.array([channel.fs for channel in channels])
    lengths = np.array([len(channel.samples) for channel in channels])
    kinds, first = np.unique(np.column_stack([rates, lengths]), axis=0, return_index=True)
    slowest, total_s = rates.min(), (lengths / rates).max()
    least = max(1, math.floor(min(_SHORTEST_S, total_s) * slowest))
    most = max(least, math.floor(min(_LONGEST_S, _MAX_RECORD_SAMPLES / rates.sum()) * slowest))
    seconds = _in_field(np.arange(least, min(most, least + _MAX_CANDIDATES) + 1) / slowest)
    seconds = seconds[(seconds >= 1e-4) & (seconds * rates.sum() <= 2 * _MAX_RECORD_SAMPLES) & (seconds < 1e7)]
    if not len(seconds):
        raise OutputError(f"EDF cannot hold rates from {slowest:g} to {rates.max():g} Hz. Leave those channels out.")
    samples = np.maximum(1, np.rint(seconds[:, None] * kinds[:, 0]))
    counts = np.ceil(kinds[:, 1] / samples).max(axis=1).clip(min=1)
    error = np.abs(samples / seconds[:, None] / kinds[:, 0] - 1).max(axis=1)
    padding_s = (counts * samples[:, first.argmin()] - lengths[0]) / rates[0]
    exact = (error == 0) & (padding_s < padding_s.min() + 1)
    close = error <= min(1e-6, _MAX_DRIFT_SAMPLES / max(1, lengths.max()))
    rate_rank = np.where(exact, -1, np.where(close, 0, error))
    best = np.lexsort((np.abs(np.log(seconds)), padding_s, seconds > _USUAL_LONGEST_S, rate_rank))[0]
    per_record = tuple(max(1, round(seconds[best] * rate)) for rate in rates)
    return Records(float(seconds[best]), per_record, int(counts[best]))


def plan_scale(extent: Extent, width: int) -> Scale:
    """Return a scale of ``width`` bytes whose two ends fit their fields: the samples' own grid if possible."""
    low_code, levels = -(1 << 8 * width - 1), (1 << 8 * width) - 1
    if extent.grid:
        margins = np.arange(1, _MAX_GRID_MARGIN) * extent.grid
        ends = (extent.least - margins, extent.most + margins)
        fitting = [end[np.abs(_in_field(end) - end) < 1e-6 * extent.grid] for end in ends]
        if len(fitting[0]) and len(fitting[1]):
            low, high = _in_field(np.array([fitting[0][0], fitting[1][0]])).tolist()
            steps = round((high - low) / extent.grid)
            if 0 < steps <= levels and max(len(number(low)), len(number(high))) <= _WIDTH:
                first = max(low_code, -(steps // 2) - 1)
                return Scale(low, (high - low) / steps, first, first + steps, exact=True)
    high = _rounded(extent.most, ROUND_CEILING)
    margin = max((high - extent.least) * 2 / levels, abs(extent.least) * 1e-9, 1e-30)
    low = _rounded(extent.least - margin, ROUND_FLOOR)
    return Scale(low, (high - low) / levels, low_code, low_code + levels, exact=False)


def number(value: float) -> str:
    """Write ``value`` without the noise of binary fractions, and with an exponent only if it needs one."""
    digits = Decimal(f"{value:.8g}").normalize()
    plain = f"{digits:f}"
    return plain if len(plain) <= _WIDTH else f"{digits:e}".replace("+", "")


def physical_range(scale: Scale) -> tuple[str, str]:
    high = scale.low + scale.step * (scale.high_code - scale.low_code)
    return number(scale.low), number(0.0 if abs(high) < scale.step * 1e-6 else high)


def _in_field(values: np.ndarray) -> np.ndarray:
    """Round each value to the decimals that its field has room for."""
    whole_digits = np.floor(np.log10(np.maximum(np.abs(values), 1))) + 1
    factor = 10 ** np.maximum(0, _WIDTH - 1 - whole_digits - (values < 0))
    return np.asarray(np.rint(values * factor) / factor)


def _rounded(value: float, direction: str) -> float:
    options = (float(Context(digits, direction).create_decimal(repr(value))) for digits in range(_WIDTH, 0, -1))
    return next(option for option in options if len(number(option)) <= _WIDTH)
