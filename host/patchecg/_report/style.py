"""The look that all figures share, and their way into bytes.

No text from an input is drawn in a figure. Names and units go into the page's captions, where the browser's
fonts cover every script.
"""

import io
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from patchecg._checks import Signal
from patchecg._parts import SpanKind

MM_PER_INCH = 25.4
PAGE_MM = 185  # fits A4 and US Letter inside 12 mm margins
PHONE_MM = 90

INK, MUTED, RULE = "#15191e", "#5b6470", "#d9dde2"
BLUE, ORANGE, GREEN = "#1560a8", "#c2570c", "#3d9467"
SPAN_LOOKS: dict[SpanKind, tuple[str, str]] = {
    "repaired": ("Repaired", BLUE),
    "clipped": ("Clipped", "#8a56ac"),
    "noisy": ("Noisy", "#b57d05"),
    "flat": ("Flat", "#8c6d4f"),
    "lead off": ("Lead off", "#c43d3d"),
    "smoothed": ("Smoothed", "#2a8f9c"),
    "no beats": ("No beats", "#c2188b"),
    "irregular": ("Irregular", "#6b7f1a"),
    "not stored": ("Not stored", "#7d8794"),
    "gap": ("Missing", "#4a515b"),
}


class BeatLook(NamedTuple):
    words: str
    sign: str  # in text
    marker: str  # in a figure
    colour: str


KIND_LOOKS = {
    "usual": BeatLook("usual", "●", "o", BLUE),
    "early": BeatLook("early with the usual shape", "◀", "<", GREEN),
    "different": BeatLook("different in shape", "◆", "D", ORANGE),
}

BOUNDARY_LOOKS = {
    "p_onset_s": ("P starts", GREEN),
    "qrs_onset_s": ("QRS starts", BLUE),
    "qrs_offset_s": ("QRS ends", BLUE),
    "t_offset_s": ("T ends", ORANGE),
}

_MOST_POINTS = 4000
_SETTINGS: dict[str, Any] = {
    "font.size": 8,
    "font.sans-serif": ["Arial", "Liberation Sans", "Helvetica", "DejaVu Sans"],
    "text.color": INK,
    "text.parse_math": False,
    "axes.edgecolor": MUTED,
    "axes.labelcolor": MUTED,
    "axes.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": RULE,
    "grid.linewidth": 0.5,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "lines.linewidth": 0.8,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "patchecg",
}


def new_figure(width_mm: float, height_mm: float, layout: Any = "constrained") -> Figure:
    return Figure(figsize=(width_mm / MM_PER_INCH, height_mm / MM_PER_INCH), layout=layout)


def styled() -> AbstractContextManager[None]:
    """Draw in the report's style, whatever the user's matplotlibrc says."""
    return matplotlib.style.context(["default", _SETTINGS])


def render(draw: Callable[[], Figure], kind: str = "svg") -> bytes:
    """Draw a figure, and return it as an "svg" or a "png"."""
    out = io.BytesIO()
    unsigned = {"svg": {"Date": None, "Creator": None, "Format": None, "Type": None}, "png": {"Software": None}}
    with styled():
        draw().savefig(out, format=kind, dpi=130, metadata=unsigned[kind])
    return out.getvalue()


def thinned(time_s: Signal, values: Signal) -> tuple[Signal, Signal]:
    """Return few enough points to draw, keeping every peak and trough."""
    if len(values) <= _MOST_POINTS:
        return time_s, values
    starts = np.linspace(0, len(values), _MOST_POINTS // 2, endpoint=False).astype(np.int64)
    extremes = np.column_stack([np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)])
    return np.repeat(time_s[starts], 2), extremes.ravel()
