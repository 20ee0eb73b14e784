"""A virtual board round the real firmware, and a patient to wear it. ``__all__`` is the whole public API."""

from typing import TYPE_CHECKING

from patchecg._lazy import lazy_exports

if TYPE_CHECKING:
    from patchecg_sim._board.board import VirtualBoard
    from patchecg_sim._patient import Patient
    from patchecg_sim._run_device import run_device
else:
    __getattr__ = lazy_exports(
        __name__, {"Patient": "_patient", "VirtualBoard": "_board.board", "run_device": "_run_device"}
    )

__all__ = ["Patient", "VirtualBoard", "run_device"]


def __dir__() -> list[str]:
    return __all__
