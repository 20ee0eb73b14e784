"""A virtual board round the real firmware, and a patient to wear it. ``__all__`` is the whole public API."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from patchecg_sim._board.board import VirtualBoard
    from patchecg_sim._emulator.server import serve_emulator
    from patchecg_sim._import_firmware import import_firmware
    from patchecg_sim._patient import Patient
    from patchecg_sim._run_device import run_device
else:
    # Every pytest run imports this package for its fixture, so the names load on first use.
    _MODULES = {
        "Patient": "_patient",
        "VirtualBoard": "_board.board",
        "import_firmware": "_import_firmware",
        "run_device": "_run_device",
        "serve_emulator": "_emulator.server",
    }

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


__all__ = ["Patient", "VirtualBoard", "import_firmware", "run_device", "serve_emulator"]


def __dir__() -> list[str]:
    return __all__
