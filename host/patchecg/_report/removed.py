"""Figures of what the cleaning steps removed, and where."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from patchecg._checks import Signal
from patchecg._parts import Channel, Span
from patchecg._report.charts import bin_starts
from patchecg._report.clock import TimeLabels
from patchecg._report.style import BLUE, INK, MUTED, ORANGE, RULE, new_figure, thinned

_ROW_MM = 9
_REPAIR_MARGIN_S = 0.5
_DRAWN_UNITS = {"mV": " mV", "uV": " µV"}


class Row(NamedTuple):
    """One trace of a stack."""

    label: str
    values: Signal
    colour: str = INK
    unit: str | None = None  # None for a trace that has no scale


def draw_stack(rows: Sequence[Row], start_s: float, fs: float, clock: TimeLabels, width_mm: float) -> Figure:
    """Draw traces over one time axis. Each fills its row, and its range is written beside it."""
    figure, panels = _rows(len(rows), width_mm)
    for axes, row in zip(panels, rows, strict=True):
        axes.plot(*thinned(start_s + np.arange(len(row.values)) / fs, row.values), color=row.colour, linewidth=0.6)
        extent = np.fmax.reduce(row.values) - np.fmin.reduce(row.values)
        _label(axes, row.label, "" if row.unit is None else _amount(extent, row.unit))
    clock.mark_axis(panels[-1], start_s, start_s + len(rows[0].values) / fs, round(width_mm / 22))
    return figure


def draw_where(rows: Sequence[Row], bin_s: float, clock: TimeLabels, width_mm: float) -> Figure:
    """Draw how much each step removed along the whole recording, from a value for each ``bin_s``."""
    figure, panels = _rows(len(rows), width_mm)
    for axes, row in zip(panels, rows, strict=True):
        starts = bin_starts(len(row.values))
        edges_s = np.append(starts, len(row.values)) * bin_s
        axes.stairs(np.maximum.reduceat(row.values, starts), edges_s, fill=True, color=row.colour, alpha=0.55)
        axes.axhline(0, color=RULE, linewidth=0.5, zorder=0)
        _label(axes, row.label, "" if row.unit is None else _amount(row.values.max(), row.unit))
    clock.mark_axis(panels[-1], 0, clock.seconds, round(width_mm / 22))
    return figure


def draw_repairs(repairs: Sequence[tuple[Channel, Span]], clock: TimeLabels, width_mm: float) -> Figure:
    """Draw each repair in its surroundings."""
    figure = new_figure(width_mm, 32)
    for axes, (channel, span) in zip(figure.subplots(1, len(repairs), squeeze=False)[0], repairs, strict=True):
        first, last, margin = (round(at_s * channel.fs) for at_s in (span.start_s, span.stop_s, _REPAIR_MARGIN_S))
        for reach, colour, weight in ((margin, INK, 0.6), (1, BLUE, 1.4)):
            at = np.arange(max(first - reach, 0), min(last + reach, len(channel.samples)))
            axes.plot(at / channel.fs, channel.samples[at], color=colour, linewidth=weight)
        axes.axvspan(span.start_s, span.stop_s, color=BLUE, alpha=0.14, linewidth=0)
        axes.set_title(f"{1000 * (span.stop_s - span.start_s):.0f} ms at {clock.label(span.start_s)}", size=8)
        axes.set_axis_off()
    return figure


def step_rows(before: Signal, after: Signal, unit: str) -> list[Row]:
    return [Row("In", before, INK, unit), Row("Removed", before - after, ORANGE, unit), Row("Out", after, BLUE, unit)]


def _rows(count: int, width_mm: float) -> tuple[Figure, list[Axes]]:
    """Return rows of axes that share their x axis. Fixed margins line up all such figures, and are quick."""
    height_mm = count * _ROW_MM + 14
    figure = new_figure(width_mm, height_mm, layout=None)
    margins = {"left": 20 / width_mm, "right": 1 - 15 / width_mm, "bottom": 13 / height_mm, "top": 1 - 1 / height_mm}
    panels = list(figure.subplots(count, sharex=True, squeeze=False, gridspec_kw=margins | {"hspace": 0.12})[:, 0])
    for axes in panels:
        axes.set_yticks([])
        axes.spines["left"].set_visible(False)
    for axes in panels[:-1]:
        axes.set_axis_off()
    return figure, panels


def _label(axes: Axes, left: str, right: str) -> None:
    for text, x, shift, side, colour in ((left, 0, -4, "right", INK), (right, 1, 4, "left", MUTED)):
        axes.annotate(text, (x, 0.5), (shift, 0), "axes fraction", "offset points", ha=side, va="center", color=colour)


def _amount(value: float, unit: str) -> str:
    if unit == "mV" and value < 0.9995:
        value, unit = value * 1000, "uV"
    return (f"{value:.3g}" if value < 999 else f"{value:.0f}") + _DRAWN_UNITS.get(unit, "")
