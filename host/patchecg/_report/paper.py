"""ECG paper. Everything is placed in millimetres, so a figure printed at its own size is true to scale."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from patchecg._report.style import INK, new_figure

MM_PER_S = 25
MM_PER_MV = 10
SQUARE_MM = 5
LEAD_IN_MM = 10  # room for the calibration pulse, left of the trace

_RULINGS = ((1, "#f7dcda", 0.3), (SQUARE_MM, "#e9a9a4", 0.5))  # millimetres apart, colour, points wide


def ruled_paper(width_mm: int, height_mm: int, foot_mm: int = 0) -> tuple[Figure, Axes]:
    """Return a sheet whose axes are in millimetres, with a blank ``foot_mm`` below y = 0."""
    figure = new_figure(width_mm, height_mm + foot_mm, layout=None)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width_mm), ylim=(-foot_mm, height_mm))
    axes.set_axis_off()
    axes.axhspan(0, height_mm, color="#fffbfa", linewidth=0, zorder=0)
    for step_mm, colour, weight in _RULINGS:
        uprights = [((x, 0), (x, height_mm), (np.nan, np.nan)) for x in range(0, width_mm + 1, step_mm)]
        levels = [((0, y), (width_mm, y), (np.nan, np.nan)) for y in range(0, height_mm + 1, step_mm)]
        axes.plot(*np.reshape(uprights + levels, (-1, 2)).T, color=colour, linewidth=weight, zorder=0.5)
    return figure, axes


def draw_calibration(axes: Axes, baseline_mm: float, mm_per_mv: float) -> None:
    """Draw the usual pulse: 1 mV for 0.2 s."""
    heights_mm = baseline_mm + mm_per_mv * np.array([0, 0, 1, 1, 0, 0])
    axes.plot([1, 2.5, 2.5, 7.5, 7.5, 9], heights_mm, color=INK, solid_joinstyle="miter")
