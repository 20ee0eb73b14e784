"""Labelled records and noise from a folder of PhysioNet downloads, for benchmarks and for training."""

from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from patchecg import InputError
from patchecg_tools.bench import DOWNLOAD
from patchecg_tools.bench.internals import Indices, Mask, Signal, bridge

SAME_BEAT_S = 0.15  # a found beat matches a label that is so near, as in ANSI/AAMI EC57
NOISES = ("bw", "em", "ma")  # baseline wander, electrode motion, muscle

_BEAT_LABELS = list("NLRBAaJSVrFejnE/fQ?")  # PhysioNet's codes for beats; the others mark rhythm and noise
_LONGEST_PR_S, _LATEST_T_S = 0.45, 0.7
_KINDS = {"usual": "NLRBej", "early": "AaJSn", "different": "VEr"}


class Labelled(NamedTuple):
    name: str
    leads: Signal  # a row for each of the first two signals, in mV
    beats: Indices
    labels: np.ndarray
    scored: Mask  # false in ventricular flutter, which has no beat labels


class Labels(NamedTuple):
    """The labelled beats of a record."""

    times_s: Signal
    symbols: np.ndarray
    rhythms: np.ndarray  # the rhythm note in force, such as "(AFIB"

    @property
    def kinds(self) -> np.ndarray:
        """Our kind for each of the classes N, S and V of ANSI/AAMI EC57; "" for fusion, paced and unknown beats."""
        return np.select([np.isin(self.symbols, list(each)) for each in _KINDS.values()], list(_KINDS), "")


def read_labels(path: Path) -> Labels:
    import wfdb

    notes = wfdb.rdann(str(path.absolute()), "atr")
    texts = np.array(["(N", *(text.strip("\0") for text in notes.aux_note)])
    latest = np.maximum.accumulate(np.where(np.char.startswith(texts, "("), np.arange(len(texts)), 0))
    kept = np.isin(notes.symbol, _BEAT_LABELS)
    return Labels(notes.sample[kept] / notes.fs, np.array(notes.symbol)[kept], texts[latest[1:]][kept])


def read_waves(path: Path, extension: str) -> Signal:
    """Return a row for each beat with labelled waves: the times of its P onset, P peak, QRS onset and offset, T peak
    and T offset. One that was not labelled is NaN.
    """
    import wfdb

    notes = wfdb.rdann(str(path.absolute()), extension)
    times_s, symbols = notes.sample / notes.fs, np.array(notes.symbol)
    onsets_s = np.where(np.roll(symbols, 1) == "(", np.roll(times_s, 1), np.nan)
    offsets_s = np.where(np.roll(symbols, -1) == ")", np.roll(times_s, -1), np.nan)
    waves = np.flatnonzero(~np.isin(symbols, ["(", ")"]))
    before, after = np.roll(waves, 1), np.roll(waves, -1)
    has_p = (symbols[before] == "p") & (np.abs(onsets_s[waves] - times_s[before]) < _LONGEST_PR_S)
    has_t = (symbols[after] == "t") & (np.abs(times_s[after] - times_s[waves]) < _LATEST_T_S)
    p_waves = np.where(has_p, [onsets_s[before], times_s[before]], np.nan)
    t_waves = np.where(has_t, [times_s[after], offsets_s[after]], np.nan)
    rows = np.vstack([p_waves, onsets_s[waves], offsets_s[waves], t_waves]).T
    return rows[np.isin(symbols[waves], _BEAT_LABELS) & np.isfinite(onsets_s[waves])]


def record_paths(folder: Path) -> list[Path]:
    if paths := [header.with_suffix("") for header in sorted(folder.glob("*.hea"))]:
        return paths
    raise InputError(f"{folder} holds no WFDB records. Download them with: {DOWNLOAD}")


def strip_labels(folder: Path) -> dict[Path, str]:
    """Return the label of each strip of the CinC 2017 challenge: N, A (fibrillation), O (other) or ~ (noise)."""
    labels = dict(row.split(",") for row in (folder / "REFERENCE-v3.csv").read_text().split())
    return {path: labels[path.name] for path in record_paths(folder)}


def labelled_paths(folder: Path) -> list[Path]:
    """Return the records with beat labels in ``folder``/mitdb, or else in its svdb, or else in ``folder`` itself."""
    for place in (folder / "mitdb", folder / "svdb", folder):
        headers = sorted(header for header in place.glob("*.hea") if header.with_suffix(".atr").is_file())
        if headers:
            return [header.with_suffix("") for header in headers]
    raise InputError(f"{folder} holds no WFDB records with .atr labels. Download some with: {DOWNLOAD}")


def read_labelled(path: Path, fs: float, seconds: float | None = None, also: str = "") -> Labelled:
    """Read a record at the rate ``fs``: whole, or at most its first ``seconds``.

    With ``also``, the leads after the first are the first three whose names hold that text.
    """
    import wfdb

    leads, old_fs = read_leads(path, fs, also)
    leads = leads[:, : None if seconds is None else round(seconds * fs)]
    try:
        notes = wfdb.rdann(str(path.absolute()), "atr")
    except (ValueError, IndexError) as error:
        raise InputError(f"Cannot read the labels of {path}: {error}. Download it again.") from None
    size = leads.shape[1]
    at, labels = np.round(notes.sample * fs / old_fs).astype(np.int64), np.array(notes.symbol)
    scored = np.ones(size, bool)
    for index in np.flatnonzero(np.isin(labels, ["[", "]"])):
        scored[at[index] :] = labels[index] == "]"
    kept = np.isin(labels, _BEAT_LABELS) & (at < size)
    return Labelled(path.name, leads, at[kept], labels[kept], scored)


def read_noise(folder: Path, kind: str, fs: float) -> Signal:
    """Return the two channels of a noise record of the MIT-BIH Noise Stress Test Database."""
    path = folder / "nstdb" / kind
    if not path.with_suffix(".hea").is_file():
        raise InputError(f"{path}.hea is missing. Download the noise records with: {DOWNLOAD}")
    return read_leads(path, fs)[0]


def resample(x: Signal, fs: float, wanted_hz: float) -> Signal:
    """Change the sampling rate. The first samples coincide."""
    from scipy.signal import resample_poly

    up, down = Fraction(wanted_hz / fs).limit_denominator(10_000).as_integer_ratio()
    level = np.median(x)  # the filter's phases differ a little in gain, which would turn an offset into a ripple
    return x if up == down else resample_poly(x - level, up, down, window=("kaiser", 9.0), padtype="edge") + level


def read_leads(path: Path, fs: float, also: str = "") -> tuple[Signal, float]:
    import wfdb

    try:
        record = wfdb.rdrecord(str(path.absolute()))
    except (ValueError, IndexError) as error:
        raise InputError(f"Cannot read {path}: {error}. Download it again.") from None
    others = [index for index, name in enumerate(record.sig_name) if index and also in name][: 3 if also else 1]
    leads = record.p_signal.T[[0, *others]]
    return np.array([resample(bridge(lead), record.fs, fs) for lead in leads]), record.fs
