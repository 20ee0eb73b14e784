"""The report's section on heart-rate variability: the figures, their course, the Poincaré plot and the spectrum."""

from collections.abc import Iterator
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from patchecg._analysis.timing import ends_of_pairs
from patchecg._analysis.variability import HF_HZ, LF_HZ, Spectrum
from patchecg._checks import Signal
from patchecg._report.clock import duration
from patchecg._report.markup import chart, figure_box, percent, tag
from patchecg._report.study import Study
from patchecg._report.style import BLUE, GREEN, MUTED, ORANGE, RULE, new_figure
from patchecg._results.hrv import Hrv, Settings, measure
from patchecg._results.tables import WINDOW_S
from patchecg._wording import listed

# For each attribute of Hrv: its name, its unit and its decimals.
_FIGURES = {
    "mean_hr_bpm": ("NN heart rate", "bpm", 0),
    "sdnn_ms": ("SDNN", "ms", 1),
    "rmssd_ms": ("RMSSD", "ms", 1),
    "pnn50_percent": ("pNN50", "%", 1),
    "lf_ms2": ("LF", "ms²", 0),
    "hf_ms2": ("HF", "ms²", 0),
    "lf_hf": ("LF/HF", "", 2),
    "sd1_ms": ("SD1", "ms", 1),
    "sd2_ms": ("SD2", "ms", 1),
}
_SHORT_WINDOW_S = 120.0  # for a recording of fewer than three usual windows
_CELL_MS, _CELLS = 2, 10_000  # the Poincaré plot has one dot for all the pairs in such a square


def variability_section(study: Study) -> Iterator[Element]:
    seconds = study.cleaned.seconds
    window_s = WINDOW_S if seconds >= 3 * WINDOW_S - 1 else _SHORT_WINDOW_S
    result = measure(study.intervals, 0, seconds, Settings(window_s=window_s, step_s=window_s))
    yield tag("h2", "Heart-rate variability")
    yield tag(
        "dl.figures",
        figure_box("NN intervals", result.nn_intervals, f"{percent(result.used_share)} of all", ""),
        *(figure_box(name, getattr(result, key), "", unit, digits) for key, (name, unit, digits) in _FIGURES.items()),
    )
    for reason in dict.fromkeys(result.missing.values()):
        names = [_FIGURES[key][0] for key in _FIGURES if result.missing.get(key) == reason]
        yield tag("p.note", f"No {'figures' if len(names) == len(_FIGURES) else listed(names)}: {reason}.")
    yield from (tag("p.alert", f"{note[0].upper()}{note[1:]}.") for note in result.notes)
    yield tag(
        "p.note",
        "These count only normal-to-normal (NN) intervals: between two usual beats, in a regular rhythm, and no pause. "
        "SDNN is their spread. RMSSD is the typical change from one to the next, and pNN50 the share of changes over "
        "50 ms. LF and HF are the power of their slow swings and of those at the pace of breathing. SD1 and SD2 are "
        "the width and the length of the cloud in the plot of each interval against the next.",
        " Variability is usually compared over five minutes or more." if seconds < WINDOW_S - 1 else None,
    )
    windows = [window for window in result.windows if window.stop_s - window.start_s >= window_s / 2]
    if np.isfinite(_course(windows, "sdnn_ms")).sum() > 1:
        yield chart(partial(draw_course, study, windows), "Heart-rate variability over time")
        yield tag("p.note", f"In windows of {duration(window_s)}. One is blank if NN intervals fill under a quarter.")
    if np.isfinite(study.intervals.rr_s).sum() > 2:
        yield chart(partial(draw_scatter_and_spectrum, study, result.spectrum), "The Poincaré plot and the RR spectrum")


def _course(windows: list[Hrv], key: str) -> Signal:
    """Return a figure of each window. One from a few seconds is not comparable, and a chart has no room for a note."""
    filled = [window.nn_seconds >= (window.stop_s - window.start_s) / 4 for window in windows]
    return np.where(filled, np.array([getattr(window, key) for window in windows], float), np.nan)


def draw_course(study: Study, windows: list[Hrv], width_mm: float) -> Figure:
    figure = new_figure(width_mm, 72)
    panels = figure.subplots(2, sharex=True)
    middles_s = [(window.start_s + window.stop_s) / 2 for window in windows]
    for axes, keys in zip(panels, (("sdnn_ms", "rmssd_ms"), ("lf_ms2", "hf_ms2")), strict=True):
        for key, colour in zip(keys, (BLUE, GREEN), strict=True):
            values = _course(windows, key)
            many, name = len(values) > 300, _FIGURES[key][0]
            axes.plot(middles_s, values, ".-", color=colour, ms=1 if many else 3.5, label=name, rasterized=many)
        axes.set(ylabel=_FIGURES[keys[0]][1], ylim=(0, 1.3 * max(axes.dataLim.y1, 1)))
        axes.grid()
        axes.legend(loc="upper right", ncols=2, borderaxespad=0.1)
    study.clock.mark_axis(panels[1], 0, study.cleaned.seconds, round(width_mm / 20))
    return figure


def draw_scatter_and_spectrum(study: Study, spectrum: Spectrum | None, width_mm: float) -> Figure:
    wide = width_mm > 120
    figure = new_figure(width_mm, 68 if wide else 125)
    scatter, powers = figure.subplots(1, 2, width_ratios=[2, 3]) if wide else figure.subplots(2, height_ratios=[3, 2])
    _draw_poincare(scatter, study)
    powers.set(xlim=(0, 0.5), xlabel="Frequency (Hz)", ylabel="RR power (ms²/Hz)")
    if spectrum is None:
        powers.text(0.5, 0.5, "Too few NN intervals", transform=powers.transAxes, ha="center", color=MUTED)
        powers.set_yticks([])
        return figure
    hz, density = (values[spectrum.hz <= 0.5] for values in spectrum)
    powers.plot(hz, density, color=MUTED)
    for name, (low_hz, high_hz), colour in (("LF", LF_HZ, BLUE), ("HF", HF_HZ, GREEN)):
        band = (hz >= low_hz - hz[1]) & (hz <= high_hz)
        powers.fill_between(hz[band], density[band], color=colour, alpha=0.45, linewidth=0, label=name)
    powers.set_ylim(0, 1.3 * density[hz >= LF_HZ[0]].max() + 1)  # the slowest swings would dwarf both bands
    powers.legend(loc="upper right", ncols=2)
    return figure


def _draw_poincare(axes: Axes, study: Study) -> None:
    rr_s, nn_s = study.intervals.rr_s, study.intervals.nn_s
    low_ms, high_ms = 1000 * np.nanmin(rr_s), 1000 * min(np.nanmax(rr_s), 2.5 * np.nanmedian(rr_s))
    cells = np.nan_to_num(rr_s * (1000 / _CELL_MS)).round().clip(0, _CELLS - 1).astype(np.int32)
    normal = ends_of_pairs(~np.isnan(nn_s))
    for chosen, name, colour in ((ends_of_pairs(~np.isnan(rr_s)) & ~normal, "Other", ORANGE), (normal, "NN", BLUE)):
        if len(dots := np.unique((cells[:-1] * _CELLS + cells[1:])[chosen[1:]])):
            x_ms, y_ms = _CELL_MS * np.array(np.divmod(dots, _CELLS))
            size = 3.5 if len(rr_s) < 5000 else 2
            axes.plot(x_ms, y_ms, ".", color=colour, markersize=size, mew=0, label=name, rasterized=len(dots) > 1000)
    limits = (low_ms - 40, high_ms + 40 + 0.15 * (high_ms - low_ms))
    axes.plot(limits, limits, color=RULE, zorder=0)
    axes.set(xlim=limits, ylim=limits, aspect="equal", xlabel="RR interval (ms)", ylabel="The next (ms)")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper right", ncols=2, markerscale=3, borderaxespad=0, handletextpad=0, columnspacing=0.5)
