"""Samples that stay in a file until they are sliced, and the passes that work on those and on arrays alike."""

import math
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from patchecg._checks import Indices, Signal
from patchecg._errors import OutputError
from patchecg._runs import merged, runs

CHUNK = 1 << 18  # samples handled at a time


class LazySamples:
    """Stands in for a read-only array. A slice is read when it is asked for; any other use reads everything."""

    def __init__(self, length: int, load: Callable[[int, int], Signal], *, costly: bool = False) -> None:
        """``load(first, stop)`` reads a part that is never empty."""
        self._length, self.load = length, load
        self.costly = costly  # whether decoding them takes far longer than reading them from a disk

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, int | np.integer):
            index = range(self._length)[key]
            return self.load(index, index + 1)[0]
        if not isinstance(key, slice) or key.step not in (None, 1):
            return np.asarray(self)[key]
        first, stop, _ = key.indices(self._length)
        return self.load(first, stop) if first < stop else np.empty(0)

    def __iter__(self) -> Iterator[float]:
        return (value for _, chunk in chunks(self) for value in chunk)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Signal:
        return np.asarray(loaded([self])[0], dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (np.asarray(self),)

    def __repr__(self) -> str:
        return f"<{self._length} samples in a file; slice them, or load them with numpy.asarray>"

    @cached_property
    def missing(self) -> Indices:
        return _find_missing(self)


Samples = Signal | LazySamples


def is_costly(samples: Samples) -> bool:
    return isinstance(samples, LazySamples) and samples.costly


def window(samples: Samples, first: int, stop: int) -> Samples:
    """Return ``samples[first:stop]`` without reading it."""
    if not isinstance(samples, LazySamples):
        return samples[first:stop]
    first, stop, _ = slice(first, stop).indices(len(samples))
    if (first, stop) == (0, len(samples)):
        return samples
    length = max(stop - first, 0)
    return LazySamples(length, lambda start, end: samples[first + start : first + end], costly=is_costly(samples))


def chunks(samples: Samples) -> Iterator[tuple[int, Signal]]:
    """Yield each chunk, after the index of its first sample."""
    return ((first, samples[first : first + CHUNK]) for first in range(0, len(samples), CHUNK))


def loaded(signals: Sequence[Samples]) -> list[Signal]:
    """Return arrays. The signals are read side by side, as a file interleaves them."""
    arrays = [np.empty(len(each)) if isinstance(each, LazySamples) else each for each in signals]
    pairs = [(array, each) for array, each in zip(arrays, signals, strict=True) if array is not each]
    count = math.ceil(sum(len(array) for array, _ in pairs) / (4 * CHUNK))
    for turn in range(count):
        for array, each in pairs:
            part = slice(len(array) * turn // count, len(array) * (turn + 1) // count)
            array[part] = each[part]
    return arrays


def missing_runs(samples: Samples) -> Indices:
    """Return a ``(start, stop)`` row for each run of NaN."""
    return samples.missing if isinstance(samples, LazySamples) else _find_missing(samples)


def _find_missing(samples: Samples) -> Indices:
    return merged(*(runs(np.isnan(chunk)) + first for first, chunk in chunks(samples)))


def keep_decoded(signals: Sequence[Samples], folder: Path | None) -> None:
    """From now on, have long and costly signals decoded once, all together, and then read from a temporary file."""
    costly = [each for each in signals if isinstance(each, LazySamples) and each.costly and len(each) > 2 * CHUNK]
    if not costly:
        return
    scratch, done = Scratch(folder), set[int]()
    rooms = [(LazySamples(len(each), each.load), *scratch.reserve(len(each))) for each in costly]

    def load(kept: Samples, first: int, stop: int) -> Signal:
        for start in range(first - first % CHUNK, stop, CHUNK):
            for coded, _, store in () if start in done else rooms:
                store(start, coded[start : start + CHUNK])
            done.add(start)
        return kept[first:stop]

    for each, (_, kept, _) in zip(costly, rooms, strict=True):
        each.load, each.costly = partial(load, kept), False


class Scratch:
    """A temporary file of samples. It has no name, so it is gone with its last reader, however the program ends."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder or Path(tempfile.gettempdir())
        self._lock, self._size = threading.Lock(), 0
        with self._explained():
            self._file = tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def reserve(self, length: int) -> tuple[Samples, Callable[[int, Signal], None]]:
        """Return room for ``length`` samples, and the function that stores some from an index on."""
        base, self._size = self._size, self._size + length
        samples = LazySamples(length, lambda first, stop: self._load(base + first, stop - first))
        return samples, lambda first, values: self._store(base + first, values)

    def _store(self, first: int, values: Signal) -> None:
        left = np.ascontiguousarray(values).view(np.uint8)
        with self._lock, self._explained():
            self._file.seek(8 * first)
            while len(left):
                left = left[self._file.write(left.data) :]

    def _load(self, first: int, count: int) -> Signal:
        with self._lock:
            self._file.seek(8 * first)
            return np.fromfile(self._file, np.float64, count)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OutputError(
                f"Cannot keep the samples in {self._folder}: {error.strerror or error}. "
                "They need 8 bytes each there, until the output is written."
            ) from None
