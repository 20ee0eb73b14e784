"""A few seconds of ECG on paper: before cleaning, and under it after, with the beats and the marked spans."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from patchecg._checks import Mask, Signal
from patchecg._report.paper import LEAD_IN_MM, MM_PER_MV, MM_PER_S, SQUARE_MM, draw_calibration, ruled_paper
from patchecg._report.study import Study
from patchecg._report.style import BOUNDARY_LOOKS, INK, KIND_LOOKS, MUTED, PAGE_MM, SPAN_LOOKS, thinned
from patchecg._results.waves import Waves
from patchecg._runs import covers

STRIP_S = (PAGE_MM - LEAD_IN_MM) / MM_PER_S

_LEAST_MM, _MOST_MM = 20, 55  # the height of paper that one trace may have
_UNCALIBRATED_MM = 15  # the height given to a cleaned trace of unknown gain
_FOOT_MM = 5


@dataclass(frozen=True)
class _Lane:
    """One trace, and the band of paper that it runs in."""

    heights_mm: Signal  # above the band's lower edge
    height_mm: int

    @classmethod
    def fitted(cls, trace_mm: Signal, trusted_mm: Signal) -> "_Lane":
        """Make room for ``trusted_mm``, with its median on a heavy line."""
        middle = float(np.median(trusted_mm)) if len(trusted_mm) else 0.0
        below, above = (
            SQUARE_MM * math.ceil((reach + 0.5) / SQUARE_MM)
            for reach in (middle - trusted_mm.min(initial=middle), trusted_mm.max(initial=middle) - middle)
        )
        if below + above > _MOST_MM + SQUARE_MM:  # the rounding of both may add that much to a trace that fits
            below = int(np.clip(SQUARE_MM * round(_MOST_MM / SQUARE_MM * below / (below + above)), 10, _MOST_MM - 15))
            above = _MOST_MM - below
        return cls(trace_mm - middle + below, max(below + above, _LEAST_MM))

    def draw(self, axes: Axes, x_mm: Signal, floor_mm: float, name: str) -> None:
        outside = (self.heights_mm < 0) | (self.heights_mm > self.height_mm)
        (line,) = axes.plot(*thinned(x_mm, floor_mm + self.heights_mm), color=INK, linewidth=0.7, gid=name or "ecg")
        line.set_clip_path(Rectangle((0, floor_mm), axes.get_xlim()[1], self.height_mm, transform=axes.transData))
        top_mm = floor_mm + self.height_mm + SQUARE_MM / 2
        axes.text(1, top_mm, name.capitalize(), weight="bold", va="center", size=7.5)
        if outside.any():
            axes.text(1, floor_mm + self.height_mm - 0.5, "runs off\nthe paper", va="top", size=6, color=MUTED)


def draw_strip(
    study: Study,
    start_s: float,
    seconds: float = STRIP_S,
    raw: bool = True,
    pointed_s: Sequence[float] = (),
    waves: Waves | None = None,
) -> Figure:
    """Draw ``seconds`` from ``start_s`` at 25 mm/s and, unless the trace is too tall for it, 10 mm/mV.

    An arrow points at each of ``pointed_s``. With ``raw``, the trace before cleaning is drawn too, if it was kept.
    """
    fs, before = study.cleaned.fs, study.before if raw else None
    part = slice(math.ceil(start_s * fs), math.ceil((start_s + seconds) * fs))
    after = study.cleaned.ecg[part]
    traces = {"": after} if before is None else {"after": after, "before": before[part]}
    at = part.start + np.arange(len(after))
    loose = covers(study.marked["lead off"], at)
    gain = _gain(_trusted(after, loose), study.calibrated)
    lanes = {name: _Lane.fitted(gain * trace, gain * _trusted(trace, loose)) for name, trace in traces.items()}
    *floors_mm, height_mm = np.cumsum([0, *(lane.height_mm + SQUARE_MM for lane in lanes.values())]).tolist()
    height_mm += SQUARE_MM if before is None else 0  # the spans' names need a line above the beats
    width_mm = round(LEAD_IN_MM + seconds * MM_PER_S)
    figure, axes = ruled_paper(width_mm, height_mm, _FOOT_MM)

    for (name, lane), floor_mm in zip(lanes.items(), floors_mm, strict=True):
        lane.draw(axes, _x_mm(at / fs, start_s), floor_mm, name)
    if study.calibrated:
        draw_calibration(axes, SQUARE_MM, gain)
    cleaned_mm = next(iter(lanes.values())).height_mm
    _draw_beats(axes, study, part, start_s, cleaned_mm + SQUARE_MM / 2)
    pointed_mm = _x_mm(np.array([at_s for at_s in pointed_s if start_s <= at_s <= start_s + seconds]), start_s)
    axes.plot(pointed_mm, np.full(len(pointed_mm), cleaned_mm + 6), marker="v", ms=6, ls="", color=INK, gid="pointed")
    for name, (_, colour) in BOUNDARY_LOOKS.items() if waves else ():
        x_mm = _x_mm(getattr(waves, name), start_s)
        axes.vlines(x_mm[(x_mm >= LEAD_IN_MM) & (x_mm <= width_mm)], 0, cleaned_mm, color=colour, lw=0.6, gid=name)
    _draw_spans(axes, study, start_s, start_s + seconds, height_mm)
    _draw_events(axes, study, start_s, start_s + seconds, height_mm)
    for at_s in study.clock.ticks(start_s, start_s + seconds - 1.9, 1):
        tick_mm = float(_x_mm(at_s, start_s))
        axes.plot([tick_mm, tick_mm], [0, -1], color=MUTED, linewidth=0.5)
        axes.text(tick_mm, -1.6, study.clock.label(at_s), ha="center", va="top", size=7, color=MUTED)
    scale = f"{gain:g} mm/mV" if study.calibrated else "height not calibrated"
    weight = "normal" if study.calibrated and gain == MM_PER_MV else "bold"
    axes.text(width_mm - 0.5, -1.6, f"{MM_PER_S} mm/s, {scale}", ha="right", va="top", size=7, weight=weight)
    return figure


def _x_mm(at_s: Signal | float, start_s: float) -> Signal:
    return LEAD_IN_MM + MM_PER_S * (np.asarray(at_s) - start_s)


def _trusted(trace: Signal, loose: Mask) -> Signal:
    """Return the samples that set the scale: not those of a loose lead, which sit at the amplifier's rail."""
    return trace[~np.isnan(trace) & ~loose]


def _gain(after: Signal, calibrated: bool) -> float:
    """Return the millimetres for one unit: the standard, halved as on an ECG machine until the trace fits."""
    extent = float(np.ptp(after)) if len(after) else 0.0
    if not calibrated:
        return _UNCALIBRATED_MM / extent if extent else 1.0
    gain = float(MM_PER_MV)
    while gain * extent > _MOST_MM - SQUARE_MM:
        gain /= 2
    return gain


def _draw_beats(axes: Axes, study: Study, part: slice, start_s: float, y_mm: float) -> None:
    """Mark each beat, and write the milliseconds between them."""
    first, last = np.searchsorted(study.cleaned.beats, [part.start, part.stop])
    x_mm, kinds = _x_mm(study.beats_s[first:last], start_s), study.cleaned.beat_kinds[first:last]
    kinds = kinds.astype("U9") if len(kinds) else np.full(len(x_mm), "usual")
    for at in np.flatnonzero(study.cleaned.beat_unsure[first:last]):
        kinds[at] = ""
        axes.text(x_mm[at], y_mm, "?", ha="center", va="center_baseline", size=8, weight="bold", color=MUTED)
    for kind, look in KIND_LOOKS.items():
        chosen_mm = x_mm[kinds == kind]
        size = 3 if kind == "usual" else 4.5
        axes.plot(
            chosen_mm, np.full(len(chosen_mm), y_mm), look.marker, color=look.colour, ms=size, gid=f"{kind}-beats"
        )
    for left_mm, right_mm, rr_s in zip(x_mm, x_mm[1:], study.rr_s[first:last], strict=False):
        if rr_s >= 0.3:  # a shorter one leaves no room; false for NaN too
            axes.text((left_mm + right_mm) / 2, y_mm, f"{rr_s * 1000:.0f}", ha="center", va="center_baseline", size=7)


def _draw_spans(axes: Axes, study: Study, start_s: float, stop_s: float, height_mm: float) -> None:
    free_mm = float(LEAD_IN_MM + 1)  # where the next label may begin
    fs = study.cleaned.fs
    shown = [
        (*row, kind)
        for kind, rows in study.marked.items()
        for row in (rows[(rows[:, 0] < stop_s * fs) & (rows[:, 1] > start_s * fs)] / fs).clip(start_s, stop_s).tolist()
    ]
    for first_s, last_s, kind in sorted(shown):
        name, colour = SPAN_LOOKS[kind]
        left_mm, right_mm = _x_mm(np.array([first_s, last_s]), start_s)
        axes.fill_between([left_mm, right_mm], 0, height_mm, color=colour, alpha=0.14, linewidth=0.3, zorder=1)
        x_mm = max(min(left_mm + 1, float(_x_mm(stop_s, start_s)) - 15), free_mm)
        if x_mm < right_mm + 1:
            axes.text(x_mm, height_mm - SQUARE_MM / 2, name, va="center", size=7.5, weight="bold", color=colour)
            free_mm = x_mm + 16


def _draw_events(axes: Axes, study: Study, start_s: float, stop_s: float, height_mm: float) -> None:
    x_mm = _x_mm(
        np.array([each.start_s for each in study.cleaned.events if start_s <= each.start_s <= stop_s]), start_s
    )
    if len(x_mm):
        axes.vlines(x_mm, 0, height_mm, color=INK, linewidth=0.8, linestyle="dashed", gid="events")
        left = x_mm[0] > axes.get_xlim()[1] - 12
        axes.text(x_mm[0] + (-1 if left else 1), 1, "Event", ha="right" if left else "left", size=7.5, weight="bold")
