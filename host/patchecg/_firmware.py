"""Compiles the firmware with mpy-cross."""

import functools
import subprocess
import tempfile
from pathlib import Path

import patchecg_device
from patchecg._errors import BoardError

FOLDER = f"/lib/{patchecg_device.__name__}"
MPY_VERSION = (6, 3)  # that of MicroPython 1.23 and later
# mpy-cross's name for each architecture number that a supported board reports.
ARCHITECTURES = {4: "armv6m", 5: "armv7m", 6: "armv7em", 7: "armv7emsp", 10: "xtensawin", 11: "rv32imc"}


def sources() -> dict[str, str]:
    """Return the text of each module, by its path inside the package."""
    root = Path(patchecg_device.__file__).parent
    return {path.relative_to(root).as_posix(): path.read_text("utf-8") for path in sorted(root.rglob("*.py"))}


def board_path(name: str) -> str:
    """Return where the compiled form of one of ``sources`` goes."""
    return f"{FOLDER}/{name.removesuffix('.py')}.mpy"


def compile_firmware(architecture: str) -> dict[str, bytes]:
    """Return each module's .mpy file, by its path on the board."""
    return {board_path(name): compile_module(source, name, architecture) for name, source in sources().items()}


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
