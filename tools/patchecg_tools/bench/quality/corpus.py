"""The records and noise that ``bench quality`` scores on, and the measures that its tasks share."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from patchecg import InputError, read
from patchecg_tools.bench import DOWNLOAD
from patchecg_tools.bench.internals import Indices, Signal, match_beats
from patchecg_tools.physionet import Labelled, labelled_paths, read_labelled, read_noise, resample

FS = 250
QRS = np.arange(-12, 13)  # 50 ms each way

Scores = dict[str, float]
Method = Callable[..., Any]

_LEVELLER = signal.butter(2, 0.67, "high", fs=FS, output="sos")


class Corpus:
    """A folder of PhysioNet downloads, read at ``FS``. The seed picks the noise channel and the stretches of it."""

    def __init__(self, folder: Path, seed: int = 0, most_records: int | None = None) -> None:
        if most_records is not None and most_records < 1:
            raise InputError(f"--records must be 1 or more, not {most_records}.")
        if seed < 0:
            raise InputError(f"--seed must be 0 or more, not {seed}.")
        self.folder, self.seed, self._most_records = folder, seed, most_records
        self.paths = labelled_paths(folder)[:most_records]
        self._noises: dict[str, Signal] = {}

    def records(self, seconds: int | None = None, every: int = 1) -> Iterator[Labelled]:
        """Yield the records whole, or the first ``seconds`` of those that are so long and have beats there."""
        count = 0
        for path in self.paths[::every]:
            record = read_labelled(path, FS, seconds)
            if seconds is None or (record.leads.shape[1] == seconds * FS and len(record.beats) > 10):
                count += 1
                yield record
        if not count:
            raise InputError(f"No record in {self.folder} has {seconds} s of labelled beats. Use longer ones.")

    def exercise(self) -> Iterator[Labelled]:
        """Yield the exercise records. Their leads are the ECG and the accelerometer's three axes."""
        for path in labelled_paths(self.folder / "exercise")[: self._most_records]:
            yield read_labelled(path, FS, also="acc")

    def noises(self, kind: str) -> Signal:
        if kind not in self._noises:
            self._noises[kind] = read_noise(self.folder, kind, FS)
        return self._noises[kind]

    def rng(self, case: int) -> np.random.Generator:
        return np.random.default_rng((self.seed, case))

    def noise(self, kind: str, samples: int, case: int) -> Signal:
        """Return a stretch of recorded noise, standardised."""
        channel = self.noises(kind)[self.seed % 2]
        stretch = channel[self.rng(case).integers(len(channel) - samples) :][:samples]
        return (stretch - np.mean(stretch)) / np.std(stretch)

    def eegs(self, seconds: int) -> list[Signal]:
        """Return the start of the Fz channel of each EDF file in eeg/ that has one so long."""
        recordings = map(read, sorted((self.folder / "eeg").glob("*.edf")))
        channels = [each for recording in recordings for each in recording.channels if each.name.endswith("Fz")]
        eegs = [resample(np.asarray(each.samples), each.fs, FS) for each in channels]
        if not (eegs := [eeg[: seconds * FS] for eeg in eegs if len(eeg) >= seconds * FS]):
            raise InputError(
                f"{self.folder / 'eeg'} holds no {seconds} s of an Fz channel. Download it with: {DOWNLOAD}"
            )
        return eegs


@dataclass
class Tally:
    """Beats found within 150 ms of a label, missed and false, over all records."""

    offsets: list[int] = field(default_factory=list)
    missed: int = 0
    false: int = 0

    def add(self, record: Labelled, found: Indices) -> None:
        found = np.sort(np.asarray(found, np.int64))
        match = match_beats(record.beats, found[record.scored.take(found, mode="clip")], FS)
        self.offsets += match.offsets.tolist()
        self.missed += len(match.missed)
        self.false += len(match.false)

    def scores(self) -> Scores:
        hits = len(self.offsets)
        return {
            "f1_percent": 100 * hits / max(hits + (self.missed + self.false) / 2, 1),
            "missed": self.missed,
            "false": self.false,
            "within_12ms_percent": 100 * sum(abs(offset) <= 0.012 * FS for offset in self.offsets) / max(hits, 1),
        }


def levelled(x: Signal) -> Signal:
    return signal.sosfiltfilt(_LEVELLER, x)


def scaled(x: Signal, size: float) -> Signal:
    return (x - x.mean()) * (size / x.std())


def settled(x: NDArray[Any]) -> NDArray[Any]:
    """Leave out the first 20 s, in which adaptive filters learn, and the last 5 s."""
    return x[20 * FS : -5 * FS]


def rms(x: Signal) -> float:
    return float(np.linalg.norm(x) / np.sqrt(x.size))


def snr_db(wanted: Signal, error: Signal) -> float:
    return float(20 * np.log10(settled(wanted).std() / (rms(settled(error)) + 1e-9)))


def pooled(rows: list[Scores], average: Callable[[Any], Any]) -> Scores:
    names: Iterable[str] = dict.fromkeys(name for row in rows for name in row)
    return {name: float(average([row[name] for row in rows if name in row])) for name in names}
