"""Choosing the whole numbers that stand for a channel's samples in a binary file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from patchecg._checks import Signal
from patchecg._errors import OutputError
from patchecg._parts import Channel
from patchecg._samples import CHUNK, Samples, chunks
from patchecg._units import COUNTS, MICROVOLTS

_FINE_ENOUGH_UV = 1.0
_STEPS_ACROSS_SIGNAL = 500
_LARGEST = 1e30


@dataclass(frozen=True)
class Scale:
    """The value ``low`` is the code ``low_code``, which stands for a missing sample; each code above adds ``step``."""

    low: float
    step: float
    low_code: int
    high_code: int
    exact: bool

    def encode(self, samples: Signal) -> NDArray[np.int32]:
        codes = np.clip(np.rint((samples - self.low) / self.step) + self.low_code, self.low_code + 1, self.high_code)
        return np.nan_to_num(codes, copy=False, nan=self.low_code).astype("<i4")


@dataclass(frozen=True)
class Extent:
    """A channel's least and greatest samples, and the step of the grid that they all lie on, if there is one."""

    least: float
    most: float
    grid: float | None
    spread: float = 0.0  # of all but the outermost samples

    @classmethod
    def of(cls, channel: Channel) -> "Extent":
        least = most = np.nan
        picked, stride = [np.empty(0)], len(channel.samples) // CHUNK + 1
        for _, chunk in chunks(channel.samples):
            least, most = float(np.fmin.reduce(chunk, initial=least)), float(np.fmax.reduce(chunk, initial=most))
            picked.append(chunk[~np.isnan(chunk)][::stride].copy())
        if np.isnan(least):
            return cls(0.0, 0.0, 1.0)
        if max(-least, most) > _LARGEST:
            raise OutputError(f"Channel {channel.name!r} holds values beyond {_LARGEST:g}. Write it as .csv.")
        some = np.concatenate(picked)
        grid = _grid(channel.samples, some, least, most) if most > least else 1.0
        return cls(least, most, grid, float(np.ptp(np.percentile(some, [1, 99]))))


def rounding_note(channels: Sequence[Channel], extents: Sequence[Extent], scales: Sequence[Scale]) -> str:
    """Say which channels would lose resolution on their scales; empty if none would."""
    return ", ".join(
        f"{channel.name!r} to steps of {scale.step:.2g} {channel.unit}"
        for channel, extent, scale in zip(channels, extents, scales, strict=True)
        if _loses_resolution(channel, extent, scale)
    )


def _loses_resolution(channel: Channel, extent: Extent, scale: Scale) -> bool:
    """Whether rounding to ``scale`` would be coarser than 1 uV, 1 count or, in other units, the signal's detail."""
    if scale.exact:
        return False
    if channel.unit in MICROVOLTS and channel.role != "other":
        return scale.step * MICROVOLTS[channel.unit] > _FINE_ENOUGH_UV
    detail = extent.spread / _STEPS_ACROSS_SIGNAL or extent.grid or 1  # a channel of rare trigger codes has no spread
    return (channel.unit == COUNTS and scale.step > 1) or scale.step > detail


def frames(channel: Channel, scale: Scale, per_frame: int, first: int, count: int) -> NDArray[np.int32]:
    """Return ``count`` rows of ``per_frame`` codes. Past the channel's end, its last sample repeats."""
    codes = np.empty(count * per_frame, "<i4")
    part = channel.samples[first * per_frame : (first + count) * per_frame]
    codes[: len(part)] = scale.encode(part)
    if len(part) < len(codes):
        codes[len(part) :] = scale.encode(channel.samples[-1:]) if len(channel.samples) else scale.low_code
    return codes.reshape(count, per_frame)


def little_endian(codes: NDArray[np.int32], width: int) -> NDArray[np.uint8]:
    """Return each row of ``codes`` as bytes, ``width`` to a code."""
    if width == 2:
        return codes.astype("<i2").view(np.uint8)
    return codes.view(np.uint8).reshape(len(codes), -1, 4)[:, :, :width].reshape(len(codes), -1)


def _grid(samples: Samples, some: Signal, least: float, most: float) -> float | None:
    """Return the step of the converter that made ``samples``, if they still show it."""
    gaps = np.diff(np.unique(np.append(some, (least, most))))
    gaps = gaps[gaps > max(-least, most) * 1e-12]
    if not len(gaps) or (most - least) / gaps.min() > 2**32:
        return None
    step = (most - least) / round((most - least) / gaps.min())
    for _, chunk in chunks(samples):
        levels = (chunk - least) / step
        if np.any(np.abs(levels - np.rint(levels)) > 1e-4):
            return None
    return float(step)
