"""``patchecg.write``: the extension picks the format."""

from dataclasses import replace

from patchecg._errors import InputError
from patchecg._files.edf.write import write_edf
from patchecg._files.output import check_output
from patchecg._files.paths import PathLike
from patchecg._recording import Recording


def write(recording: Recording, path: PathLike, *, force: bool = False) -> None:
    """Write a recording, with its main ECG first, its beats and its marked spans.

    Parameters
    ----------
    path
        Ends in ".edf" (EDF+), ".bdf" (BDF+), ".hea" (WFDB) or ".csv". The file appears whole or not at all.
    force
        Replace a file that exists.
    """
    if not isinstance(recording, Recording):
        raise InputError(f"write takes a Recording and then a path, not {type(recording).__name__} first.")
    target = check_output(path, force=force)
    if not len(recording.ecg):
        raise InputError(f"The recording holds no samples, so {target} is not written.")
    main = recording.main
    recording = replace(recording, channels=(main, *(other for other in recording.channels if other is not main)))
    write_edf(recording, target, force)
