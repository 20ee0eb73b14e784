"""The interpreters that can run the firmware, behind one call.

A script imports the firmware, reads the file "input.bin" and writes the file "output.bin".
"checked" is CPython, raising wherever a kernel would overflow on a board.
"""

import importlib

from patchecg import BoardError, InputError
from patchecg_sim._runtimes import cpython

RUNTIMES = ("cpython", "checked", "micropython", "rp2040")
_MODULES = {"micropython": f"{__name__}.unix", "rp2040": f"{__name__}.rp2040"}


def unavailable(runtime: str) -> str | None:
    """Return why ``runtime`` cannot run on this computer, or None if it can."""
    if runtime not in RUNTIMES:
        raise InputError(f"There is no runtime {runtime!r}; choose 'cpython', 'micropython' or 'rp2040'.")
    return importlib.import_module(_MODULES[runtime]).unavailable() if runtime in _MODULES else None


def run_script(runtime: str, source: str, data: bytes = b"") -> bytes:
    """Run a script on ``data`` and return what it wrote. Its failure is a BoardError that holds the traceback."""
    if reason := unavailable(runtime):
        raise BoardError(reason)
    if runtime in _MODULES:
        return importlib.import_module(_MODULES[runtime]).run(source, data)
    return cpython.run(source, data, check_overflow=runtime == "checked")
