"""The private names of other packages that training uses. No other module here imports one."""

from patchecg._analysis import delineation, networks, shapes
from patchecg._analysis.layers import Layers, Tensor
from patchecg._checks import Indices, Mask, Signal
from patchecg._dsp.beats.bands import Array, Bands, split
from patchecg._dsp.beats.candidates import Peaks, find_peaks
from patchecg._dsp.beats.context import Candidates, describe, shortlist
from patchecg._dsp.beats.detect import find_beats
from patchecg._dsp.beats.network import Network, Weights, activations, log_odds
from patchecg._dsp.filters import bridge
from patchecg._files.output import atomic_path, check_output
from patchecg._runs import nearest, runs
from patchecg_sim._runtimes import run_script
from patchecg_sim._waves import Wave, add_beat

__all__ = [
    "Array",
    "Bands",
    "Candidates",
    "Indices",
    "Layers",
    "Mask",
    "Network",
    "Peaks",
    "Signal",
    "Tensor",
    "Wave",
    "Weights",
    "activations",
    "add_beat",
    "atomic_path",
    "bridge",
    "check_output",
    "delineation",
    "describe",
    "find_beats",
    "find_peaks",
    "log_odds",
    "nearest",
    "networks",
    "run_script",
    "runs",
    "shapes",
    "shortlist",
    "split",
]
