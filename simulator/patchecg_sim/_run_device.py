"""The firmware's signal path on an array, through an ideal front end."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from patchecg import Channel, InputError
from patchecg_device.flags import BEAT, CLIPPED, GAP, LEAD_OFF, NO_SIGNAL, NOISY
from patchecg_sim._runtimes import run_script
from patchecg_sim._types import Indices, Mask, Signal

_STEP_NV = 1250
_RAIL = 2**23 - 1

# What ``run_without`` can turn off: the module of ``dsp``, and the function there that is made to do nothing.
STAGES = {
    "mains": ("mains", "Mains.run"),
    "RBF": ("rbf", "Canceller.run"),
    "muscle": ("muscle", "MuscleFilter.run"),
    "LMS stage 1": ("baseline", "_smooth"),
    "LMS stage 2": ("baseline", "_take_out"),
}
_TURN_OFF = """
from patchecg_device.dsp import {0}
{0}.{1} = lambda *_: None
"""

# Blocks in: 64 frames, then their flags. Blocks out: a count, then 64 clean frames and their flags.
_SCRIPT = """
from array import array
from patchecg_device.dsp.pipeline import BLOCK, Pipeline

pipeline = Pipeline{arguments!r}
frames, flags = array("i", bytes(4 * len(pipeline.raw))), bytearray(BLOCK)
left = {length}
with open("input.bin", "rb") as source, open("output.bin", "wb") as out:
    count = 1
    while left or count:
        if left:
            source.readinto(frames)
            source.readinto(flags)
            count = pipeline.process(frames, flags, min(left, BLOCK))
            left = max(left - BLOCK, 0)
            if not count:
                count = 1
                continue
        else:
            count = pipeline.drain()
        out.write(array("i", [count, pipeline.mains_found_hz]))
        out.write(pipeline.clean)
        out.write(pipeline.flags)
"""


@dataclass(frozen=True, eq=False)
class DeviceOutput:
    """What the firmware made of an ECG, aligned with it.

    Attributes
    ----------
    clean
        The cleaned ECG in mV; NaN where the input was missing or a lead was off.
    beats
        The R peaks, as sample indices.
    clipped
        The samples that were out of the firmware's range.
    mains_hz
        The frequency that was being cancelled at the end, or None.
    noisy
        The samples in which noise hides whether there are beats. Those of ``beats`` that lie there may be false.
    """

    clean: Signal
    beats: Indices
    clipped: Mask
    mains_hz: int | None
    noisy: Mask


def run_device(
    ecg: ArrayLike,
    fs: float,
    *,
    reference: ArrayLike | None = None,
    mains_hz: Literal["auto", 50, 60] | None = "auto",
    runtime: str = "cpython",
    lead_off: ArrayLike | None = None,
    published: bool = False,
) -> DeviceOutput:
    """Run the firmware's real signal path on an ECG, through an ideal 24-bit front end with steps of 1.25 µV.

    Parameters
    ----------
    ecg
        Samples in mV. NaN stands for a sample that was lost.
    fs
        A whole rate from 125 to 500 Hz.
    reference
        A second channel, as long as ``ecg``, that sees the noise but not the heart.
    mains_hz
        The hum's frequency, "auto" to let the firmware find it, or None to turn the canceller off.
    runtime
        "cpython", "micropython" (the Unix port) or "rp2040" (an emulator: keep to seconds). All give the same result.
    lead_off
        A mask, as long as ``ecg``, of the samples at which the front end reports a loose lead.
    published
        Run the methods as their papers give them, in place of the defaults.

    Returns
    -------
    DeviceOutput
        The cleaned ECG, its beats, and where it was clipped or noisy.

    Raises
    ------
    InputError
        If the firmware does not take this rate or mains frequency, or the arrays' lengths differ.
    BoardError
        If the runtime is not installed.

    Examples
    --------
    >>> patient = patchecg_sim.Patient(seconds=10, wander_mv=0.3, hum_mv=0.2)
    >>> out = patchecg_sim.run_device(patient.ecg, patient.fs)
    >>> len(out.beats) == len(patient.beats), out.mains_hz, bool(out.noisy.any())
    (True, 50, False)
    """
    return _run("", ecg, fs, reference, mains_hz, runtime, lead_off, published)


def run_without(stage: str | None, ecg: ArrayLike, fs: float, **options: Any) -> DeviceOutput:
    """Do as ``run_device``, with one of ``STAGES`` turned off, to measure what it adds. None turns nothing off."""
    return _run(_TURN_OFF.format(*STAGES[stage]) if stage else "", ecg, fs, **options)


def _run(
    prelude: str,
    ecg: ArrayLike,
    fs: float,
    reference: ArrayLike | None = None,
    mains_hz: Literal["auto", 50, 60] | None = "auto",
    runtime: str = "cpython",
    lead_off: ArrayLike | None = None,
    published: bool = False,
) -> DeviceOutput:
    channel = _checked("ecg", ecg, fs)
    rate = channel.fs
    if rate != round(rate) or not 125 <= rate <= 500:
        raise InputError(f"The firmware runs at whole rates from 125 to 500 Hz, not {rate:g}. Resample the ECG first.")
    if mains_hz not in ("auto", 50, 60, None):
        raise InputError(f"mains_hz must be 'auto', 50, 60 or None, not {mains_hz!r}.")
    counts, flags = _digitise(channel, reference, lead_off)
    length, width = counts.shape
    block = [("frames", "<i4", (64, width)), ("flags", "u1", 64)]
    blocks = np.zeros(-(-length // 64), block)
    blocks["frames"] = np.resize(counts, blocks["frames"].shape)
    blocks["flags"] = np.resize(flags, blocks["flags"].shape)
    mains = "auto" if mains_hz == "auto" else int(mains_hz or 0)
    arguments = (round(rate), ("ecg", "reference")[:width], _STEP_NV, mains, bool(published))
    written = run_script(runtime, prelude + _SCRIPT.format(arguments=arguments, length=length), blocks.tobytes())
    out = np.frombuffer(written, [("count", "<i4"), ("mains_hz", "<i4"), *block])
    used = np.arange(64) < out["count"][:, None]
    flags = out["flags"][used]
    clean = np.where(flags & NO_SIGNAL, np.nan, out["frames"][used, 0] * (_STEP_NV / 1e6))
    found_hz = int(out["mains_hz"][-1]) or None
    return DeviceOutput(clean, np.flatnonzero(flags & BEAT), flags & CLIPPED > 0, found_hz, flags & NOISY > 0)


def _checked(name: str, samples: Any, fs: float) -> Channel:
    """A Channel converts and checks whatever it is given."""
    return Channel(name, samples, fs)


def _digitise(channel: Channel, reference: ArrayLike | None, lead_off: ArrayLike | None) -> tuple[Indices, Indices]:
    """Return the front end's counts, a frame a row, and each frame's flags."""
    ecg = channel.samples
    channels = [ecg] if reference is None else [ecg, _checked("reference", reference, channel.fs).samples]
    loose = np.zeros(len(ecg), bool) if lead_off is None else np.asarray(lead_off)
    if len(channels[-1]) != len(ecg):
        raise InputError(f"reference has {len(channels[-1])} samples, but ecg has {len(ecg)}; they must match.")
    if loose.dtype != bool or loose.shape != (len(ecg),):
        raise InputError(f"lead_off must be a mask of {len(ecg)} true or false values, one for each sample.")
    rail_mv = _RAIL * _STEP_NV / 1e6
    counts = np.round(np.column_stack(channels).clip(-rail_mv, rail_mv) * (1e6 / _STEP_NV))
    flags = GAP * np.isnan(counts).any(axis=1) + CLIPPED * (abs(counts[:, 0]) >= _RAIL) + LEAD_OFF * loose
    return np.nan_to_num(counts).astype(np.int64), flags
