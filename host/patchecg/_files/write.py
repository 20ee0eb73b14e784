"""``patchecg.write``: the extension picks the format."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from patchecg._errors import InputError
from patchecg._files.edf.write import write_edf
from patchecg._files.output import RECORDING_SUFFIXES, atomic_path, check_output
from patchecg._files.paths import PathLike
from patchecg._files.text.write import write_beat_table, write_csv
from patchecg._recording import Recording
from patchecg._samples import keep_decoded


def write(recording: Recording, path: PathLike, *, force: bool = False, keep_header: bool = False) -> None:
    """Write a recording, with its main ECG first, its beats, spans and events, and what was done to it.

    Parameters
    ----------
    recording
        If it is lazy, it is written a part at a time.
    path
        Ends in ".edf" (EDF+), ".bdf" (BDF+), ".hea" (WFDB) or ".csv". The file appears whole or not at all.
    force
        Replace a file that exists.
    keep_header
        Write ``recording.header`` too, which may identify the patient.

    Raises
    ------
    OutputError
        If the file exists or cannot be written. What the format cannot hold gets a ``PatchecgWarning``.

    Examples
    --------
    >>> patchecg.write(patchecg_sim.Patient(seconds=10).recording(), "patient.bdf")
    >>> patchecg.read("patient.bdf").seconds
    10.0
    """
    target = _checked(recording, path, force, RECORDING_SUFFIXES)
    if not len(recording.ecg):
        raise InputError(f"The recording holds no samples, so {target} is not written.")
    keep_decoded([channel.samples for channel in recording.channels], target.parent)  # a writer makes several passes
    main = recording.main
    channels = (main, *(other for other in recording.channels if other is not main))
    recording = replace(recording, channels=channels, header=recording.header if keep_header else {})
    if target.suffix.lower() == ".csv":
        _write_text(write_csv, recording, target, force)
    elif target.suffix.lower() == ".hea":
        from patchecg._files.wfdb.write import write_wfdb

        write_wfdb(recording, target, force)
    else:
        write_edf(recording, target, force)


def write_beats(recording: Recording, path: PathLike, *, force: bool = False) -> None:
    """Write a CSV table with a row for each beat: ``sample``, ``time_s``, ``rr_ms`` and ``hr_bpm``.

    The interval is from the beat before. It is blank for the first beat and across any unusable span.
    The columns ``kind``, ``spans``, ``group`` and ``unsure`` follow, where they are known or a beat lies in a marked
    span.

    Parameters
    ----------
    path
        Ends in ".csv".
    force
        Replace a file that exists.

    Raises
    ------
    OutputError
        If the file exists or cannot be written.

    Examples
    --------
    >>> patchecg.write_beats(patchecg.Recording([patchecg.Channel("ECG", np.zeros(500), 250)], [100, 300]), "rr.csv")
    >>> np.genfromtxt("rr.csv", delimiter=",", names=True)["rr_ms"]
    array([ nan, 800.])
    """
    _write_text(write_beat_table, recording, _checked(recording, path, force, (".csv",)), force)


def _checked(recording: Recording, path: PathLike, force: bool, suffixes: tuple[str, ...]) -> Path:
    if not isinstance(recording, Recording):
        raise InputError(f"Give a Recording and then a path, not a {type(recording).__name__} first.")
    return check_output(path, force=force, suffixes=suffixes)


def _write_text(writer: Callable[[Recording, TextIO], None], recording: Recording, path: Path, force: bool) -> None:
    with atomic_path(path, force=force) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer(recording, file)
