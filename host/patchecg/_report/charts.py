"""Charts of the whole recording: the heart rate over a timeline of its spans, and the spectra."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter

from patchecg._checks import Indices, Signal
from patchecg._dsp.filters import bridge
from patchecg._report.study import Study
from patchecg._report.style import BLUE, GREEN, INK, MUTED, ORANGE, RULE, SPAN_LOOKS, new_figure
from patchecg._runs import cover, runs

_BINS = 480  # across the time axis: three minutes each for a day
_MOST_DOTS = 1500  # intervals; a recording with more shows their mean and range in each bin
_SEGMENT_S = 16.0
_MOST_SEGMENTS = 600
_LEAST_SPECTRUM_S = 1.0


def draw_trend(study: Study, marks_s: Mapping[str, float], width_mm: float) -> Figure:
    """Draw the heart rate and, under it on the same time axis, where the signal was usable."""
    lanes = {"Usable": (study.usable, GREEN)} | {
        name: (study.marked[kind], colour)
        for kind, (name, colour) in SPAN_LOOKS.items()
        if kind in ("repaired", "gap") or len(study.marked[kind])
    }
    lanes_mm = 4.2 * len(lanes)
    figure = new_figure(width_mm, 56 + lanes_mm)
    rate, timeline = figure.subplots(2, sharex=True, height_ratios=[38, lanes_mm])
    _draw_rate(rate, study)
    _draw_marks(rate, marks_s, study.cleaned.seconds * 2.1 / (width_mm - 20))
    edges = np.append(bin_starts(len(study.cleaned.ecg)), len(study.cleaned.ecg))
    edges_s = edges / study.cleaned.fs
    for row, (spans, colour) in enumerate(lanes.values()):
        timeline.axhspan(row - 0.36, row + 0.36, color="#f0f2f4", linewidth=0, zorder=0)
        shares = cover(spans, edges[:-1], edges[1:])
        if row == 0:
            timeline.stairs(0.36 - 0.72 * shares, edges_s, baseline=0.36, fill=True, color=colour)
        else:  # whole bins, so that the briefest span still shows
            bars = [(start_s, stop_s - start_s) for start_s, stop_s in edges_s[runs(shares > 0)].tolist()]
            timeline.broken_barh(bars, (row - 0.36, 0.72), color=colour, linewidth=0.3)
    timeline.set_yticks(range(len(lanes)), list(lanes))
    timeline.set_ylim(len(lanes) - 0.5, -0.5)
    timeline.tick_params(axis="y", length=0)
    timeline.spines["left"].set_visible(False)
    study.clock.mark_axis(timeline, 0, study.cleaned.seconds, round(width_mm / 20))
    return figure


def bin_starts(size: int) -> Indices:
    """Return where each of the time axis's bins starts, among ``size`` values."""
    return np.unique(np.arange(_BINS) * size // _BINS)


def _draw_marks(axes: Axes, marks_s: Mapping[str, float], letter_s: float) -> None:
    """Write letters along the top, each of which is ``letter_s`` wide. Those that would overlap share a tick."""
    groups: list[list[str]] = []

    def middle_s(group: list[str]) -> float:
        return (marks_s[group[0]] + marks_s[group[-1]]) / 2

    for name in sorted(marks_s, key=marks_s.__getitem__):
        group = [name]
        while groups and middle_s(group) - middle_s(groups[-1]) < letter_s * (len(group) + len(groups[-1]) + 1) / 2:
            group = groups.pop() + group
        groups.append(group)
    ticks = {middle_s(group): "".join(group) for group in groups}
    top = axes.secondary_xaxis("top")
    top.set_xticks(list(ticks), list(ticks.values()), color=INK, weight="bold")
    top.spines["top"].set_color(RULE)


def _draw_rate(axes: Axes, study: Study) -> None:
    time_s, rr_s, nn_s, *_ = study.intervals
    known = ~np.isnan(rr_s)
    axes.set_ylabel("Heart rate (bpm)")
    axes.grid()
    if not known.any():
        axes.text(0.5, 0.5, "No usable interval between beats", transform=axes.transAxes, ha="center", color=MUTED)
        axes.set_ylim(40, 120)
        return
    if len(rr_s) <= _MOST_DOTS:
        other = known & np.isnan(nn_s)
        size = 2.5 if len(rr_s) < 300 else 1.2
        axes.plot(time_s, 60 / nn_s, "o-", color=BLUE, markersize=size, label="Normal-to-normal interval")
        if other.any():
            axes.plot(time_s[other], 60 / rr_s[other], "D", color=ORANGE, markersize=size + 0.5, mfc="w", label="Other")
    else:
        _draw_binned_rate(axes, time_s[known], rr_s[known], study.running_bpm[known], study.cleaned.seconds)
    low, high = axes.dataLim.intervaly
    axes.set_ylim(min(40, max(low - 5, 0)), max(100, high + 0.2 * (high - low) + 5))
    axes.yaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    axes.legend(loc="upper right", ncols=2, borderaxespad=0.1, columnspacing=1)


def _draw_binned_rate(axes: Axes, time_s: Signal, rr_s: Signal, running_bpm: Signal, seconds: float) -> None:
    count = int(np.clip(len(rr_s) // 10, 1, _BINS))
    bins = (time_s * (count / seconds)).astype(np.int64)
    filled, starts, sizes = np.unique(bins, return_index=True, return_counts=True)
    mean, slowest, fastest = np.full((3, count), np.nan)
    mean[filled] = 60 * sizes / np.add.reduceat(rr_s, starts)
    slowest[filled], fastest[filled] = np.fmin.reduceat(running_bpm, starts), np.fmax.reduceat(running_bpm, starts)
    edges_s = np.linspace(0, seconds, count + 1)
    axes.plot(edges_s[:-1] + seconds / count / 2, mean, ".-", color=BLUE, linewidth=1, markersize=1, label="Mean")
    axes.stairs(fastest, edges_s, baseline=slowest, fill=True, color="#c9dcf0", label="Slowest to fastest")


def measure_spectra(study: Study) -> tuple[Signal, Signal, Signal] | None:
    """Return frequencies, and the power density before and after, over the same usable segments; None if too few."""
    fs, stretches, before = study.cleaned.fs, study.readable, study.before
    lengths = np.diff(stretches)
    size = int(min(np.clip(lengths.sum() / 5, 2 * fs, _SEGMENT_S * fs), lengths.max(initial=0)))
    if before is None or size < _LEAST_SPECTRUM_S * fs:
        return None
    starts = np.concatenate([np.arange(start, stop - size + 1, size // 2) for start, stop in stretches.tolist()])
    starts, window = starts[:: 1 + len(starts) // _MOST_SEGMENTS], np.hanning(size)
    totals = np.zeros((2, size // 2 + 1))
    for start in starts.tolist():
        pair = np.array([bridge(samples[start : start + size]) for samples in (before, study.cleaned.ecg)])
        totals += np.abs(np.fft.rfft((pair - pair.mean(axis=1, keepdims=True)) * window)) ** 2
    densities = 2 * totals[:, 1:-1] / (len(starts) * fs * (window @ window))
    return np.arange(1.0, size // 2) * fs / size, densities[0], densities[1]


def draw_spectra(spectra: tuple[Signal, Signal, Signal], calibrated: bool, width_mm: float) -> Figure:
    hz, *powers = spectra
    figure = new_figure(width_mm, 58)
    axes = figure.subplots()
    levels_db = [10 * np.log10(np.maximum(power * (1e6 if calibrated else 1), 1e-30)) for power in powers]
    for level_db, name, colour in zip(levels_db, ("Before", "After"), ("#9aa2ad", BLUE), strict=True):
        axes.semilogx(hz, level_db, color=colour, label=name)
    ticks = [tick for tick in (0.1, 0.5, 1, 5, 10, 25, 50, 100, 250, 500, 1000, 5000) if hz[0] <= tick <= hz[-1]]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.xaxis.set_minor_formatter(NullFormatter())
    top_db = float(np.max(levels_db)) + 5
    axes.set(xlim=(hz[0], hz[-1]), ylim=(max(top_db - 90, np.min(levels_db) - 5), top_db), xlabel="Frequency (Hz)")
    axes.set_ylabel("Power (dB re 1 µV²/Hz)" if calibrated else "Power (dB, not calibrated)")
    axes.grid()
    axes.legend(loc="lower left", ncols=2)
    return figure
