"""Reading WAV files, as front ends on a sound card write them. Their gain is unknown."""

from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from patchecg._checks import Signal
from patchecg._errors import InputError
from patchecg._files import limits
from patchecg._files.contents import Contents, FileTrack
from patchecg._files.source import Source, framed

_FULL_SCALE = {"PCM_U8": 2**7, "PCM_16": 2**15, "PCM_24": 2**23, "PCM_32": 2**31, "FLOAT": 1, "DOUBLE": 1}
_SPARE_BYTES = 8 + 128  # that the stated size leaves out: the file's start, and an ID3 tag that some programs append


def read_wav(path: Path) -> Contents:
    source = Source(path)
    try:
        with source.opened() as file, soundfile.SoundFile(file) as sound:
            frames, count, fs, form, log = (
                sound.frames,
                sound.channels,
                sound.samplerate,
                sound.subtype,
                sound.extra_info,
            )
    except soundfile.SoundFileError:
        raise InputError("Its WAV header is damaged. Export or copy the file again.") from None
    if form not in _FULL_SCALE:
        raise InputError(f"Its sound is compressed ({form}), which distorts an ECG. Record it as PCM.")
    limits.check_channels(count)
    limits.check_seconds(frames / fs)
    contents, stated = Contents([]), int.from_bytes(source.read(4, 4).tobytes(), "little")  # RF64 states 2**32 - 1
    if any(line.startswith("data") and "should be" in line for line in log.splitlines()):
        contents.warnings.append(f"The file is cut short (truncated); its first {frames / fs:g} s are read.")
    elif frames * count < stated < min(source.size - _SPARE_BYTES, 2**32 - 1):
        contents.warnings.append(f"It is longer than its header says; only the first {frames / fs:g} s are read.")
    for index in range(count):
        samples = framed(frames, 1, 8 * count, partial(_values, source, index, _FULL_SCALE[form]))
        sides = ("left", "right")[index : index + 1] if count == 2 else ()
        name = "ECG" if count == 1 else f"channel {index + 1}"
        contents.tracks.append(FileTrack(name, samples, float(fs), aliases=(str(index + 1), *sides)))
    return contents


def _values(source: Source, index: int, full_scale: int, first: int, stop: int) -> Signal:
    with source.opened() as file:
        values = soundfile.read(file, start=first, stop=stop, always_2d=True)[0][:, index] * full_scale
    return np.where(np.isinf(values), np.nan, values)
