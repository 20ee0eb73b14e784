"""Checks for the arguments of public functions."""

import math
import numbers
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from patchecg._errors import InputError
from patchecg._wording import plural

Signal = NDArray[np.float64]
Floats = NDArray[Any]  # of 32 or 64 bits: what works on it keeps the type
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Progress = Callable[[float, float], None]
MainsChoice = float | Literal["auto"]

LEAST_MAINS_HZ = 15.0  # slower hum, or a harmonic that folds to below this, cannot be told from the ECG
LEAST_ECG_HZ = 50.0  # below this rate a QRS complex falls between the samples


def as_signal(values: ArrayLike, name: str, ndim: int = 1) -> Signal:
    """Return ``values`` as a read-only float64 array in which NaN stands for each missing sample.

    Infinite and masked values count as missing. No copy is made unless one is needed.
    """
    try:
        given = np.asanyarray(values)
        if given.dtype.kind not in "iufO":
            raise TypeError(f"its type is {given.dtype}")
        signal = np.asarray(np.ma.filled(given.astype(np.float64, copy=False), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}.") from None
    if signal.ndim != ndim:
        raise InputError(f"{name} must have {plural(ndim, 'dimension')}, but its shape is {signal.shape}.")
    infinite = np.isinf(signal)
    signal = np.where(infinite, np.nan, signal) if infinite.any() else signal.view()
    signal.flags.writeable = False
    return signal


def as_rate(fs: object, least_hz: float = 0.0) -> float:
    """Return the sampling rate ``fs`` as a float, if it is positive and at least ``least_hz``."""
    if isinstance(fs, bool) or not isinstance(fs, numbers.Real) or not 0 < float(fs) < math.inf:
        raise InputError(f"fs must be a sampling rate above 0 Hz, not {fs!r}.")
    if float(fs) < least_hz:
        raise InputError(f"A rate of {float(fs):g} Hz is too low for an ECG; at least {least_hz:g} Hz is needed.")
    return float(fs)


def check_progress(progress: Progress | None) -> Progress | None:
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of the work done and the work in all, not {progress!r}.")
    return progress


def check_executor(executor: Executor | None) -> Executor | None:
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must have a submit method, as a ProcessPoolExecutor has; {executor!r} has none.")
    return executor


def as_mains_choice(mains_hz: object) -> MainsChoice:
    if isinstance(mains_hz, str) and mains_hz == "auto":
        return "auto"
    if isinstance(mains_hz, numbers.Real) and LEAST_MAINS_HZ <= float(mains_hz) <= 1000:
        return float(mains_hz)
    raise InputError(f"mains_hz must be 'auto' or a frequency such as 50 or 60, not {mains_hz!r}.")
