"""Compiles the firmware with mpy-cross."""

import functools
import os
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

import patchecg_device
from patchecg._errors import BoardError, InputError
from patchecg_device import front_ends

MPY_VERSION = (6, 3)  # that of MicroPython 1.23 and later
# mpy-cross's name for each architecture number that a supported board reports.
ARCHITECTURES = {4: "armv6m", 5: "armv7m", 6: "armv7em", 7: "armv7emsp", 10: "xtensawin", 11: "rv32imc"}


def sources() -> dict[str, str]:
    """Return the text of each module, by its path inside the package."""
    root = Path(patchecg_device.__file__).parent
    paths = {path.relative_to(root).as_posix(): path for path in root.rglob("*.py")}
    paths |= {f"front_ends/{path.name}": path for folder in front_ends.__path__ for path in Path(folder).glob("*.py")}
    return {name: paths[name].read_text("utf-8") for name in sorted(paths)}


def read_app(path: str | os.PathLike[str]) -> str:
    """Return the text of a maker's file, or raise InputError if it cannot be read or compiled."""
    try:
        source = Path(path).read_text("utf-8-sig")
        compile_module(source, Path(path).name, "armv6m")
    except (OSError, UnicodeError, BoardError) as error:
        raise InputError(f"Cannot use {path} as an app. {error}") from None
    return source


def compile_firmware(architecture: str = "armv6m", scripts: Mapping[str, str] | None = None) -> dict[str, bytes]:
    """Compile the firmware to MicroPython's .mpy files, for those who install it in their own way.

    Parameters
    ----------
    architecture
        As mpy-cross names it: "armv6m" for an RP2040, "armv7emsp" or "rv32imc" for an RP2350, "xtensawin" for an ESP32.
    scripts
        Further source texts to compile, by their file names.

    Returns
    -------
    dict
        The contents of each file, by its path inside the package ``patchecg_device``.

    Raises
    ------
    InputError
        If the architecture is not one of these.
    BoardError
        If a source does not compile.

    Examples
    --------
    >>> patchecg.compile_firmware("armv6m")["dsp/pipeline.mpy"][:1]
    b'M'
    """
    if architecture not in ARCHITECTURES.values():
        raise InputError(f"There is no architecture {architecture!r}; choose from {', '.join(ARCHITECTURES.values())}.")
    texts = {**sources(), **(scripts or {})}
    return {f"{name.removesuffix('.py')}.mpy": compile_module(text, name, architecture) for name, text in texts.items()}


@functools.lru_cache(maxsize=512)
def compile_module(source: str, name: str, architecture: str) -> bytes:
    """Return the .mpy file for a source text. ``name`` appears in tracebacks."""
    import mpy_cross

    with tempfile.TemporaryDirectory(prefix="patchecg-") as folder:
        Path(folder, "in.py").write_text(source, encoding="utf-8")
        arguments = [f"-march={architecture}", "-s", name, "-o", "out.mpy", "in.py"]
        process = mpy_cross.run(*arguments, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        complaint = process.communicate()[0]
        if process.returncode:
            raise BoardError(f"mpy-cross cannot compile {name} for {architecture}:\n{complaint}")
        compiled = Path(folder, "out.mpy").read_bytes()
    if compiled[1] != MPY_VERSION[0] or compiled[2] & 3 not in (0, MPY_VERSION[1]):
        raise BoardError("This mpy-cross writes another .mpy version than 6.3. Run 'pip install mpy-cross==1.29.*'.")
    return compiled
