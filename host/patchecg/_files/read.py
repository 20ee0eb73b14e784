"""``patchecg.read``: tell a file's format from its content, and hand it to that format's reader."""

import os
import re
import tempfile
from pathlib import Path

from patchecg._checks import as_rate
from patchecg._errors import InputError, OutputError
from patchecg._files import ishne, limits, npy
from patchecg._files.assemble import assemble
from patchecg._files.contents import Contents
from patchecg._files.edf.read import looks_like_edf, read_edf
from patchecg._files.paths import PathLike, local_path, wfdb_header
from patchecg._recording import Moment, Recording, in_memory, stretch
from patchecg._samples import loaded
from patchecg._units import known_unit
from patchecg._warnings import warn

_HEAD_BYTES = 4096
_CONTROL_BYTES = bytes([*range(1, 9), *range(14, 32)])
_PACKED = re.compile(rb"PK\x03\x04|\x1f\x8b\x08|BZh\d1AY&SY|\xfd7zXZ\0")  # zip, gzip, bzip2 and xz
_UTF_16 = (b"\xff\xfe", b"\xfe\xff")
_OTHER_FORMATS = {
    rb"(?s).{256}\0ustar": "a tar archive. Unpack it first",
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook. Save it as .xlsx or CSV, without a password",
    b"%PDF": "a PDF, as Kardia and some watches export. It holds only a picture: export the samples as CSV or EDF",
    b"\x89HDF": "HDF5. Export it as EDF or CSV",
    rb"(?s).{128}DICM": "DICOM. Export its waveform as CSV or EDF",
    rb"(?s).{16}SCPECG": "SCP-ECG. Export it as EDF or CSV; EDFbrowser converts it",
    rb"(?s).{8}\.FIT": "a FIT file from a sports watch. Export its RR intervals as CSV, and use 'patchecg hrv'",
    b"ALIVE\0": "Kardia's own ATC file. Convert it to EDF, or ask Kardia for an export in that format",
    rb"(?s)\W*<.*<(\w+:)?AnnotatedECG": "HL7 aECG. Export its waveform as CSV or EDF",
    rb"(?s)\W*<.*<RestingECG": "GE's MUSE XML. Export its waveform as CSV or EDF",
    rb"\W*<\?xml": "XML. Export it as EDF or CSV; Apple Health keeps ECGs in the folder electrocardiograms",
}


def read(
    path: PathLike,
    fs: float | None = None,
    *,
    channel: str | None = None,
    unit: str | None = None,
    start_s: Moment = 0.0,
    stop_s: Moment | None = None,
    lazy: bool = False,
) -> Recording:
    """Read a recording from EDF, BDF, WFDB, ISHNE, XDF, a board's block file, text, JSON, Excel, MATLAB, NumPy or WAV.

    The file may be compressed, or lie alone in a zip archive.

    Parameters
    ----------
    path
        A local file. A WFDB record goes by its bare name, its .hea or its .dat.
    fs
        The sampling rate in Hz, for a file that does not give it.
    channel
        The name of the ECG channel. By default it is found by its name, or else by its signal.
    unit
        "V", "mV", "uV", "nV" or "counts": the unit of the ECG's numbers, for a file that does not give it.
    start_s, stop_s
        Read only this stretch, as ``Recording.between`` would give it. The rest of an EDF, BDF, WFDB, WAV or block
        file is not loaded.
    lazy
        Leave the samples of such a file there, until a slice of them or ``Recording.between`` asks for some.
        ``clean`` and ``write`` then work through it in little memory. The file must stay as it is meanwhile.

    Returns
    -------
    Recording
        With the ECG first. ECG is in mV, EEG and EOG in uV, and a signal of unknown gain in counts.

    Raises
    ------
    InputError
        If the file cannot be read, or could be read in more than one way.

    Examples
    --------
    >>> patchecg.write(patchecg_sim.Patient(seconds=60).recording(), "minute.edf")
    >>> patchecg.read("minute.edf", start_s=20, stop_s=30).seconds
    10.0
    """
    file = local_path(path)
    rate = None if fs is None else as_rate(fs)
    given_unit = known_unit(unit) if isinstance(unit, str) else None
    if unit is not None and given_unit is None:
        raise InputError(f"{unit!r} is not a unit that patchecg knows. Give V, mV, uV, nV or counts.")
    if channel is not None and not isinstance(channel, str):
        raise InputError(f"channel must be a channel's name, not {channel!r}.")
    try:
        contents = _read_contents(file, rate, channel)
        recording = assemble(contents, channel, given_unit)
        if rate and abs(recording.fs / rate - 1) > limits.SAME_RATE:
            raise InputError(f"It states a rate of {recording.fs:g} Hz, not {rate:g} Hz. Leave `fs` out.")
        if start_s != 0 or stop_s is not None:
            recording = stretch(recording, start_s, stop_s)
        recording = recording if lazy else in_memory(recording)
    except InputError as error:
        error.args = (f"{file}: {error}",)
        raise
    except OutputError:
        raise
    except OSError as error:
        raise InputError(
            f"Cannot read {file}: {error.strerror or error}. Check the path and its permissions."
        ) from None
    for message in contents.warnings:
        warn(f"{file}: {message}")
    return recording


def _read_contents(path: Path, fs: float | None, channel: str | None, unpacked: bool = False) -> Contents:
    """Each reader is imported only when it is needed, as that takes longer than reading a short file."""
    header = wfdb_header(path)
    file = header or path
    if not os.path.isfile(file):
        file.stat()
        raise InputError("It is a folder or a device. Give the name of a file.")
    if header:
        from patchecg._files.wfdb.read import read_wfdb

        return read_wfdb(header, fs)
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if not head:
        return Contents([])
    if looks_like_edf(head) or path.suffix.lower() in (".edf", ".bdf"):
        return read_edf(path)
    if head.startswith(npy.MAGIC):
        return npy.read_npy(path, fs)
    # Version 4 has no mark of its own, and starts with a small number for its type.
    if re.match(rb"MATLAB [\d.]+ MAT-file", head) or (path.suffix.lower() == ".mat" and b"\0\0" in head[:4]):
        from patchecg._files.matlab import read_mat
        from patchecg._files.text.read import table_contents

        return table_contents(read_mat(path, fs), fs, channel)
    if head.startswith((b"RIFF", b"RF64")) and head[8:12] == b"WAVE":
        from patchecg._files.wav import read_wav

        return read_wav(path)
    if head.startswith(ishne.MAGIC):
        return ishne.read_ishne(path)
    if head.startswith(b"XDF:"):
        from patchecg._files.xdf import read_xdf

        return read_xdf(path)
    if _PACKED.match(head):
        from patchecg._files.archive import is_full_disk

        try:
            return _read_packed(path, head, fs, channel, unpacked)
        except OSError as error:
            if not is_full_disk(error):
                raise
            raise OutputError(
                f"Cannot unpack {path} in the temporary folder {tempfile.gettempdir()}: {error.strerror}. "
                "Make room there, or name another in TMPDIR."
            ) from None
    from patchecg._blocks.decode import looks_like_blocks, open_blocks

    if looks_like_blocks(head) or path.suffix.lower() == ".pecg":
        return Contents.of(open_blocks(path))
    return _read_other(path, head, fs, channel)


def _read_packed(path: Path, head: bytes, fs: float | None, channel: str | None, nested: bool) -> Contents:
    """The samples are loaded, as the unpacked file does not last."""
    from patchecg._files import archive

    warnings: list[str] = []
    with tempfile.TemporaryDirectory(prefix="patchecg-") as folder:
        if head.startswith(archive.ZIP) and archive.is_workbook(path):
            from patchecg._files.workbook import save_sheet

            contents = _read_other(save_sheet(path, Path(folder), warnings), b"", fs, channel)
        elif nested:
            raise InputError("It holds another archive or compressed file. Unpack it first.")
        else:
            contents = _read_contents(archive.unpack(path, head, Path(folder), warnings), fs, channel, unpacked=True)
        for track, samples in zip(contents.tracks, loaded([each.samples for each in contents.tracks]), strict=True):
            track.samples = samples
    contents.warnings[:0] = warnings
    return contents


def _read_other(path: Path, head: bytes, fs: float | None, channel: str | None) -> Contents:
    from patchecg._files.text.read import read_text

    for magic, advice in _OTHER_FORMATS.items():
        if re.match(magic, head) or re.match(magic, head.replace(b"\0", b"") if head[:2] in _UTF_16 else b""):
            raise InputError(f"Its format is not one that patchecg reads: it is {advice}.")
    if contents := read_text(path, head, fs, channel):
        return contents
    if len(head.translate(None, _CONTROL_BYTES)) < 0.95 * len(head):
        raise InputError("Its format is not one that patchecg reads. Export it as EDF, WFDB, NumPy or CSV.")
    raise InputError(
        "It holds no samples: there is no table of numbers in it, nor is its format EDF, WFDB or NumPy. "
        "Check that it is the right file and that the export was finished."
    )
