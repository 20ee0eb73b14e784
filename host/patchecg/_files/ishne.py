"""Reading the ISHNE format for Holters (Badilini, Annals of Noninvasive Electrocardiology 3(3), 1998)."""

import struct
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path

from patchecg._checks import Signal
from patchecg._errors import InputError
from patchecg._files import limits
from patchecg._files.contents import Contents, FileTrack
from patchecg._files.source import Source, framed

MAGIC = b"ISHNE1.0"

_HEADER_BYTES, _MOST_LEADS = 522, 12
_LEADS = (
    "",
    "",
    "X",
    "Y",
    "Z",
    "I",
    "II",
    "III",
    "aVR",
    "aVL",
    "aVF",
    *(f"V{n}" for n in range(1, 7)),
    "ES",
    "AS",
    "AI",
)
_LEAD_FAULT = -32768


def read_ishne(path: Path) -> Contents:
    source = Source(path)
    head = source.read(0, _HEADER_BYTES).tobytes().ljust(_HEADER_BYTES, b"\0")
    stated, _, offset = struct.unpack_from("<3i", head, 14)
    day, month, year, _, _, _, hour, minute, second, count = struct.unpack_from("<10h", head, 138)
    leads, steps_nv = struct.unpack_from("<12h", head, 158), struct.unpack_from("<12h", head, 206)
    (fs,) = struct.unpack_from("<H", head, 272)
    if not (1 <= count <= _MOST_LEADS and fs and _HEADER_BYTES <= offset <= source.size):
        raise InputError("Its ISHNE header is damaged. Export or copy the file again.")
    frames, contents = (source.size - offset) // (2 * count), Contents([])
    limits.check_seconds(frames / fs)
    if stated > frames and stated != frames * count:  # writers count the samples of one lead, or of all
        contents.warnings.append(f"The file is cut short (truncated); its first {frames / fs:g} s are read.")
    with suppress(ValueError):
        contents.start = datetime(year, month, day, hour, minute, second)
    names = (
        head[first:stop].partition(b"\0")[0].decode("latin-1").strip()
        for first, stop in ((28, 68), (68, 108), (108, 128))
    )
    if patient := " ".join(filter(None, names)):
        contents.header["patient"] = patient
    for index, (lead, step_nv) in enumerate(zip(leads[:count], steps_nv, strict=False)):
        name = _LEADS[lead] if 0 <= lead < len(_LEADS) else ""
        load = partial(_values, source, offset, count, index, step_nv / 1e6 if step_nv > 0 else 1)
        samples = framed(frames, 1, 2 * count, load)
        contents.tracks.append(
            FileTrack(name or f"ECG {index + 1}", samples, float(fs), "mV" if step_nv > 0 else "", "ecg")
        )
    return contents


def _values(source: Source, offset: int, count: int, index: int, step: float, first: int, stop: int) -> Signal:
    codes = source.read(offset + 2 * count * first, 2 * count * (stop - first)).view("<i2")[index::count]
    values = codes * float(step)
    values[codes == _LEAD_FAULT] = float("nan")
    return values
