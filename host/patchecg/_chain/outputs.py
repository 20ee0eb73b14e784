"""Naming the outputs of many inputs, and refusing a plan that would lose a file."""

import os
from pathlib import Path

from patchecg._errors import OutputError, PatchecgError
from patchecg._files.output import RECORDING_SUFFIXES, make_folder
from patchecg._files.paths import files_read, files_written, wfdb_header


def plan_outputs(sources: list[Path], folder: Path, suffix: str) -> list[Path]:
    """Return each input's output in ``folder``, which is made once the plan is known to be safe."""
    if suffix not in RECORDING_SUFFIXES:
        raise OutputError(f"{suffix!r} does not name a format; choose from {', '.join(RECORDING_SUFFIXES)}.")
    targets = [folder / f"{(wfdb_header(source) or source).stem}{suffix}" for source in sources]
    inputs = {identity for source in sources for identity in map(_identity, _parts(source)) if identity}
    owners: dict[str, int] = {}
    for index, target in enumerate(targets):
        owner = owners.setdefault(target.name.casefold(), index)  # many disks ignore letter case
        if owner != index:
            raise OutputError(
                f"{sources[owner]} and {sources[index]} would both be written to {target}. "
                "Rename one, or clean them into different folders."
            )
        for file in reversed(files_written(target)):
            if _identity(file) in inputs:
                raise OutputError(f"{file} is an input, and inputs are never replaced. Choose another folder.")
    make_folder(folder)
    return targets


def _parts(source: Path) -> list[Path]:
    try:
        return files_read(source)
    except (PatchecgError, OSError):  # its own job will say what is wrong with it
        return [source]


def _identity(path: Path) -> tuple[int, int] | None:
    """Return what two names of one file have in common, or None if there is no such file."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino
