"""``import_firmware``: a maker's own MicroPython file, imported under CPython."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from patchecg import InputError
from patchecg_sim._board.board import VirtualBoard
from patchecg_sim._hardware.hardware import Hardware
from patchecg_sim._loader import Firmware


def import_firmware(path: str | os.PathLike[str], board: VirtualBoard | None = None) -> Any:
    """Import a MicroPython file, with ``micropython``, viper, ``machine``, ``time`` and ``patchecg_device`` working.

    Each call gives a fresh module, as after a power-up, and leaves nothing in ``sys.modules``. The file can import
    those beside it. A viper kernel raises where it would overflow 32 bits on a board.

    Parameters
    ----------
    path
        The file.
    board
        Its pins, ADC, timers and clock become those of ``machine`` and ``time``. By default they are a bare Pico's.

    Raises
    ------
    InputError
        If there is no such file.

    Examples
    --------
    >>> _ = Path("blink.py").write_text("from machine import Pin\\ndef blink(): Pin(16, Pin.OUT).on()")
    >>> with patchecg_sim.VirtualBoard() as board:
    ...     patchecg_sim.import_firmware("blink.py", board).blink()
    ...     board.pin(16)
    [(0.0, 1)]
    """
    file = Path(path)
    if not file.is_file():
        raise InputError(f"There is no file {file} to import.")
    name = file.stem.replace(".", "_")
    hardware = board._runner.hardware if board else Hardware(np.zeros(1), 250, repeat=True)
    beside = {other.stem: other for other in file.parent.glob("*.py") if other.stem not in hardware.modules}
    return Firmware(hardware.modules, check_overflow=True, files=beside | {name: file}).load(name)
