"""The report's section on the waves: the median beat with its boundaries, and the course of QTc and the ST level."""

from collections.abc import Iterator
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np
from matplotlib.figure import Figure

from patchecg._report.clock import duration
from patchecg._report.markup import chart, figure_box, percent, tag
from patchecg._report.study import Study
from patchecg._report.style import BLUE, BOUNDARY_LOOKS, GREEN, INK, ORANGE, new_figure
from patchecg._results.tables import by_reason
from patchecg._results.waves import MedianBeat
from patchecg._wording import listed

# For each figure: its name, what it means, its unit and its decimals.
_FIGURES = {
    "pr_ms": ("PR", "atria to ventricles", "ms", 0),
    "qrs_ms": ("QRS", "width of a beat", "ms", 0),
    "qtc_fridericia_ms": ("QTc", "beat and recovery, at 60 bpm", "ms", 0),
    "st_mv": ("ST level", "just after a beat", "mV", 2),
}
_INTERVALS = {
    "PR": ("p_onset_s", "qrs_onset_s", "pr_ms", GREEN),
    "QRS": ("qrs_onset_s", "qrs_offset_s", "qrs_ms", BLUE),
    "QT": ("qrs_onset_s", "t_offset_s", "qt_ms", ORANGE),
}


def interval_boxes(study: Study) -> Iterator[Element]:
    summary = study.waves.summary()
    bent = "bent by the AD8232's filter" if study.waves.st_is_bent else ""
    for key, (name, meaning, unit, digits) in _FIGURES.items():
        remark = "not measured" if summary[key] is None else (key == "st_mv" and bent) or meaning
        yield figure_box(name, summary[key], remark, unit, digits)


def waves_section(study: Study) -> Iterator[Element]:
    summary = study.waves.summary()
    yield tag("h2", "Waves and intervals")
    for reason, keys in by_reason(summary["missing"]).items():
        if names := [_FIGURES[key][0] for key in keys if key in _FIGURES]:
            yield tag("p.note", f"No {listed(names)}: {reason}.")
    if summary["qrs_ms"] is None:
        return
    beat, windows = study.waves.median_beat(), study.waves.windows
    yield chart(partial(_draw_median_beat, beat, summary, study.calibrated), "The median beat and its boundaries")
    shares = listed([f"{name} in {percent(summary[f'{name.lower()}_measured_share'])}" for name in _INTERVALS])
    yield tag(
        "p.note",
        f"The median of {beat.beats} usual beats. Measured: {shares} of all usual beats. QTc is Fridericia's. "
        "The ST level is read 60 ms after the QRS complex ends, against the line just before it. ",
        *(f"{note[0].upper()}{note[1:]}. " for note in summary["notes"]),
    )
    if len(windows) > 2:
        yield chart(partial(_draw_course, study), "QTc and the ST level over time")
        yield tag("p.note", f"Medians in windows of {duration(windows[0].stop_s - windows[0].start_s)}.")


def _draw_median_beat(beat: MedianBeat, summary: dict[str, float | None], calibrated: bool, width_mm: float) -> Figure:
    figure = new_figure(width_mm, 70)
    trace, bars = figure.subplots(2, sharex=True, height_ratios=[4, 1])
    trace.plot(1000 * beat.time_s, beat.samples, color=INK, linewidth=1.2)
    trace.set_ylabel("mV" if calibrated else "Not calibrated")
    trace.grid()
    for name, (_, colour) in BOUNDARY_LOOKS.items():
        trace.axvline(1000 * beat.points_s[name], color=colour, linewidth=0.8)
    for row, (name, (first, last, key, colour)) in enumerate(_INTERVALS.items()):
        if (
            summary[key] is not None
            and np.isfinite(ends_ms := [1000 * beat.points_s[each] for each in (first, last)]).all()
        ):
            bars.plot(ends_ms, [-row, -row], "|-", color=colour, linewidth=1.5)
            bars.text(ends_ms[1] + 8, -row, f"{name} {summary[key]:.0f} ms", va="center", color=colour, weight="bold")
    bars.set(ylim=(-2.7, 0.7), yticks=[], xlabel="Time from the R peak (ms)")
    bars.spines["left"].set_visible(False)
    return figure


def _draw_course(study: Study, width_mm: float) -> Figure:
    figure, summaries = new_figure(width_mm, 62), [window.summary() for window in study.waves.windows]
    panels = figure.subplots(2, sharex=True)
    middles_s = [(each["start_s"] + each["stop_s"]) / 2 for each in summaries]
    for axes, key, least_range in zip(panels, ("qtc_fridericia_ms", "st_mv"), (60, 0.2), strict=True):
        values = np.array([each[key] for each in summaries], float)
        axes.plot(middles_s, values, ".-", color=BLUE, markersize=2)
        axes.set_ylabel(f"{_FIGURES[key][0]} ({_FIGURES[key][2]})")
        axes.grid()
        if np.isfinite(values).any():  # small changes must not fill the chart
            middle, reach = (
                (np.nanmax(values) + np.nanmin(values)) / 2,
                max(np.nanmax(values) - np.nanmin(values), least_range),
            )
            axes.set_ylim(middle - 0.6 * reach, middle + 0.6 * reach)
    study.clock.mark_axis(panels[1], 0, study.cleaned.seconds, round(width_mm / 20))
    return figure
