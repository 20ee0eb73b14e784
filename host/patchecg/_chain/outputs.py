"""Naming the outputs of cleaning, and refusing a plan that would lose a file."""

import os
from pathlib import Path

from patchecg._errors import OutputError, PatchecgError
from patchecg._files.output import RECORDING_SUFFIXES, check_output, make_folder
from patchecg._files.paths import PathLike, files_read, files_written, identities, wfdb_header


def plan_output(
    inputs: list[Path], output: Path, suffix: str | None, beats: PathLike | None, force: bool
) -> tuple[Path, Path | None]:
    """Return one input's output, which is in the folder ``output`` if there is a ``suffix``, and its table of beats."""
    table = None if beats is None else check_output(beats, force=force, inputs=inputs, suffixes=(".csv",))
    target = output if suffix is None else plan_outputs(inputs[:1], output, suffix)[0]
    if table and os.path.realpath(table) == os.path.realpath(target):
        raise OutputError(f"`beats` and the output both name {table}. Give the table another name.")
    return target, table


def plan_outputs(sources: list[Path], folder: Path, suffix: str) -> list[Path]:
    """Return each input's output in ``folder``, which is made once the plan is known to be safe."""
    if suffix not in RECORDING_SUFFIXES:
        raise OutputError(f"{suffix!r} does not name a format; choose from {', '.join(RECORDING_SUFFIXES)}.")
    targets = [folder / f"{_stem(source)}{suffix}" for source in sources]
    inputs = {identity for source in sources for part in _parts(source) for identity in identities(part)}
    owners: dict[str, int] = {}
    for index, target in enumerate(targets):
        owner = owners.setdefault(target.name.casefold(), index)  # many disks ignore letter case
        if owner != index:
            raise OutputError(
                f"{sources[owner]} and {sources[index]} would both be written to {target}. "
                "Rename one, or clean them into different folders."
            )
        for file in reversed(files_written(target)):
            if identities(file) & inputs:
                raise OutputError(f"{file} is an input, and inputs are never replaced. Choose another folder.")
    make_folder(folder)
    return targets


def _stem(source: Path) -> str:
    """Return "night" for night.edf, for night.csv.gz, and for the WFDB record night."""
    file = wfdb_header(source) or source
    packed = file.suffix.lower() in (".gz", ".bz2", ".xz") or file.name.lower().endswith((".csv.zip", ".edf.zip"))
    return Path(file.stem).stem if packed else file.stem


def _parts(source: Path) -> list[Path]:
    try:
        return files_read(source)
    except (PatchecgError, OSError):  # its own job will say what is wrong with it
        return [source]
