"""``patchecg bench download``: the PhysioNet recordings that the tests and benchmarks use, and no others."""

import argparse
import http.client
import re
import tempfile
import urllib.request
from collections.abc import Callable, Iterator
from functools import partial
from importlib import resources
from pathlib import Path

import numpy as np

import patchecg
from patchecg import PatchecgError
from patchecg_tools.console import progress, show

PHYSIONET = "https://physionet.org/files"

_ARRHYTHMIA = "101 102 104 106 108 109 112 114 115 116 118 119 122 124 201 203 205 207 208 209 215 220 223 230"
_NOISE = "bw em ma"
_EXERCISE = (
    "s2_high_resistance_bike s2_low_resistance_bike s2_walk s3_high_resistance_bike s3_low_resistance_bike s3_run "
    "s3_walk s6_low_resistance_bike s6_run s6_walk"
)
_ALARMS = {  # by the verdict of the challenge's experts
    "true": "a142s a167l a185l a345l a385l a442s a446s a604s a653l a670s a776s",
    "false": "a103l a105l a123l a145l a163l a170s a178s a219l",
}
_DATABASES = {
    "svdb": ("svdb/1.0.0", ("dat", "atr", "hea")),
    "ltafdb": ("ltafdb/1.0.0", ("atr", "hea")),
    "nsrdb": ("nsrdb/1.0.0", ("atr", "hea")),
    "ludb": ("ludb/1.0.1/data", ("dat", "i", "ii", "iii", "avr", "avl", "avf", *(f"v{n}" for n in range(1, 7)), "hea")),
    "qtdb": ("qtdb/1.0.0", ("dat", "atr", "q1c", "hea")),
}
_STRIPS = {"training": range(1, 2201), "test": range(2201, 3001)}
_RESTING, _RESTING_CHANNELS = ("11", "25"), ("EEG Fz", "EEG O1", "EEG A2-A1", "ECG ECG")
_SLEEP_S, _SLEEP_BYTES = 60, 1 << 20  # of a night's recording
_FS = 250
_TIMEOUT_S = 60

Fetch = Callable[..., bytes]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Files that are there already are kept, so run it again to resume."
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="gets mitdb/, nstdb/, exercise/, alarms/ and eeg/")
    parser.add_argument(
        "--part",
        choices=("training", "test"),
        help="also get the records on which the analysis was trained, or only those on which it is scored",
    )
    parser.add_argument("--mirror", default=PHYSIONET, metavar="URL", help=f"a copy of {PHYSIONET}")


def run(args: argparse.Namespace) -> int:
    from patchecg_tools.bench.internals import atomic_path

    fetch = partial(_fetch, args.mirror.rstrip("/"))
    wanted = {name: get for name, get in _files(fetch) if args.part != "test" or name.startswith(("nstdb/", "eeg/"))}
    wanted |= {name: partial(fetch, source) for name, source in (_part(args.part) if args.part else ())}
    missing = [name for name in wanted if not (args.folder / name).exists()]
    with progress("download", "file") as update:
        for index, name in enumerate(missing):
            update(index, len(missing))
            content = wanted[name]()
            (args.folder / name).parent.mkdir(parents=True, exist_ok=True)
            with atomic_path(args.folder / name, force=False) as temporary:
                temporary.write_bytes(content)
    show(
        f"{args.folder} holds all {len(wanted)} files; {len(missing)} are new. For the tests, name it in PATCHECG_DATA."
    )
    return 0


def _files(fetch: Fetch) -> Iterator[tuple[str, Callable[[], bytes]]]:
    """Yield the name of each file, and what gives its content. A header follows its samples."""
    for folder, database, records, suffixes in (
        ("mitdb", "mitdb", _ARRHYTHMIA, ("dat", "atr", "hea")),
        ("nstdb", "nstdb", _NOISE, ("dat", "hea")),
        ("exercise", "wrist", _EXERCISE, ("dat", "atr", "hea")),
    ):
        for name in (f"{record}.{suffix}" for record in records.split() for suffix in suffixes):
            yield f"{folder}/{name}", partial(fetch, f"{database}/1.0.0/{name}")
    for verdict, records in _ALARMS.items():
        for record in records.split():
            source = f"challenge-2015/1.0.0/training/{record}"
            yield f"alarms/{record}.mat", partial(fetch, f"{source}.mat")
            yield f"alarms/{verdict}_{record}.hea", partial(_renamed, fetch, f"{source}.hea", verdict)
    for subject in _RESTING:
        yield f"eeg/rest_{subject}.edf", partial(_resting, fetch, subject)
    yield "eeg/sleep_slp41.edf", partial(_sleeping, fetch)


def _part(part: str) -> Iterator[tuple[str, str]]:
    """Yield the name of each file of a part, and its path at PhysioNet."""
    lines = resources.files(__package__).joinpath("records.txt").read_text(encoding="utf-8").splitlines()
    for database, _, *records in (words for line in lines if (words := line.split())[1] == part):
        source, suffixes = _DATABASES[database]
        for record in records:
            # The QT Database's records of sudden deaths have no labels of beats.
            for suffix in (each for each in suffixes if each != "atr" or not re.fullmatch(r"sel\d\d", record)):
                yield f"{database}/{record}.{suffix}", f"{source}/{record}.{suffix}"
    yield "cinc2017/REFERENCE-v3.csv", "challenge-2017/1.0.0/REFERENCE-v3.csv"
    for name in (f"A{number:05}.{suffix}" for number in _STRIPS[part] for suffix in ("mat", "hea")):
        yield f"cinc2017/{name}", f"challenge-2017/1.0.0/training/{name[:3]}/{name}"


def _fetch(mirror: str, path: str, most_bytes: int | None = None) -> bytes:
    try:
        with urllib.request.urlopen(f"{mirror}/{path}", timeout=_TIMEOUT_S) as response:
            return response.read(most_bytes)
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise PatchecgError(
            f"Cannot download {mirror}/{path}: {error}. Check the network, and run this again."
        ) from None


def _renamed(fetch: Fetch, path: str, prefix: str) -> bytes:
    return f"{prefix}_".encode() + fetch(path)  # a header starts with its record's name


def _resting(fetch: Fetch, subject: str) -> bytes:
    from patchecg_tools.physionet import resample

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "whole.edf")).write_bytes(fetch(f"eegmat/1.0.0/Subject{subject}_1.edf"))
        channels = map(patchecg.read(path).channel, _RESTING_CHANNELS)
        return _edf(
            [
                patchecg.Channel(each.name, resample(np.asarray(each.samples), each.fs, _FS), _FS, each.unit, each.role)
                for each in channels
            ]
        )


def _sleeping(fetch: Fetch) -> bytes:
    import wfdb

    with tempfile.TemporaryDirectory() as folder:
        for name in ("slp41.hea", "slp41.dat"):
            Path(folder, name).write_bytes(fetch(f"slpdb/1.0.0/{name}", _SLEEP_BYTES))
        record = wfdb.rdrecord(str(Path(folder, "slp41")), sampto=_SLEEP_S * _FS)
    channels = []
    for label, samples_mv in zip(record.sig_name, record.p_signal.T, strict=True):
        if label == "ECG":
            channels.append(patchecg.Channel(label, samples_mv, record.fs))
        elif role := {"EEG": "eeg", "EOG": "eog", "EMG": "other"}.get(label[:3]):
            name = label.replace("(", "").replace(")", "")
            channels.append(patchecg.Channel(name, 1000 * samples_mv, record.fs, "uV", role))  # type: ignore[arg-type]
    return _edf(channels)


def _edf(channels: "list[patchecg.Channel]") -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        patchecg.write(patchecg.Recording(tuple(channels)), path := Path(folder, "part.edf"))
        return path.read_bytes()
