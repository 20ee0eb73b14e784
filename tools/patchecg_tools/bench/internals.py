"""The private names of other packages that the benchmarks use. No other module here imports any."""

# ruff: noqa: F401

from typing import Any

from patchecg._blocks.decode import read_blocks
from patchecg._checks import Indices, Mask, Signal
from patchecg._dsp.ar.published import LEAST_CORRELATION, PAGE_S, mean_correlation, qrs_segments
from patchecg._dsp.beats.matching import match_beats
from patchecg._dsp.emd import denoise as emd_module
from patchecg._dsp.emd import published as published_emd
from patchecg._dsp.emd.masked import Mode, masked_modes
from patchecg._dsp.filters import bridge, zero_phase
from patchecg._dsp.ica.separate import Method, ascent_steps
from patchecg._files.output import atomic_path
from patchecg._flash.archive import pack as pack_firmware
from patchecg._link.link import Link
from patchecg._link.stored import list_stored
from patchecg._parts import mask_of
from patchecg._runs import covers, nearest, runs
from patchecg_sim._board.source import at_electrodes
from patchecg_sim._emulator import image
from patchecg_sim._loader import Firmware
from patchecg_sim._run_device import run_without
from patchecg_sim._runtimes import rp2040, unavailable, unix


def analog_input(*arguments: Any) -> object:
    """The emulator is an extra, so it is imported only here."""
    from patchecg_sim._emulator.analog import AnalogInput

    return AnalogInput(*arguments)


def flash_erases(board: Any) -> int:
    return int(board._runner.erases)
