"""The one type that flows from files and boards, through cleaning, to outputs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, get_args

import numpy as np

from patchecg._checks import Indices, Mask, Signal, as_rate, as_signal
from patchecg._errors import InputError
from patchecg._runs import runs

Role = Literal["ecg", "reference", "eeg", "eog", "raw", "other"]
SpanKind = Literal["gap", "lead off", "clipped", "flat", "noisy", "repaired"]

RAW_SUFFIX = " raw"  # "ECG raw", with the role "raw", is the channel "ECG" before any cleaning
UNUSABLE: tuple[SpanKind, ...] = ("gap", "lead off", "flat", "noisy")


@dataclass(frozen=True, eq=False)
class Channel:
    """One signal at ``fs`` Hz. Missing samples are NaN, and ``samples`` is read-only.

    ECG is in "mV", EEG and EOG in "uV", and a signal of unknown gain in "counts".
    """

    name: str
    samples: Signal = field(repr=False)
    fs: float
    unit: str = "mV"
    role: Role = "ecg"

    def __post_init__(self) -> None:
        if self.role not in get_args(Role):
            raise InputError(f"{self.role!r} is not a channel role; choose from {', '.join(get_args(Role))}.")
        object.__setattr__(self, "samples", as_signal(self.samples, f"Channel {self.name!r}"))
        object.__setattr__(self, "fs", as_rate(self.fs))


@dataclass(frozen=True, order=True)
class Span:
    """A marked stretch, in seconds from the start. An empty ``channel`` means the main ECG."""

    start_s: float
    stop_s: float
    kind: SpanKind
    channel: str = ""

    def __post_init__(self) -> None:
        if self.kind not in get_args(SpanKind):
            raise InputError(f"{self.kind!r} is not a kind of span; choose from {', '.join(get_args(SpanKind))}.")
        if not 0 <= self.start_s <= self.stop_s < np.inf:
            raise InputError(f"A span cannot run from {self.start_s} s to {self.stop_s} s.")


def spans_of(mask: Mask, fs: float, kind: SpanKind, channel: str = "") -> list[Span]:
    """Return a span for each run of true values in ``mask``."""
    return [Span(start / fs, stop / fs, kind, channel) for start, stop in runs(mask).tolist()]


def mask_of(spans: Iterable[Span], fs: float, size: int) -> Mask:
    """Return which of ``size`` samples lie in any of ``spans``."""
    mask = np.zeros(size, bool)
    for span in spans:
        mask[round(span.start_s * fs) : round(span.stop_s * fs)] = True
    return mask


@dataclass(frozen=True, eq=False)
class Recording:
    """Channels that start together, and what is known about them.

    Attributes
    ----------
    channels
        The signals, each with its own name. The first with the role "ecg" is the main ECG.
    beats
        R peaks, as rising sample indices at ``fs``.
    spans
        What is missing, was repaired or cannot be trusted.
    start
        The local time of the first sample, or None if it is unknown.
    steps
        What cleaning did, a sentence for each step.
    """

    channels: tuple[Channel, ...]
    beats: Indices = field(default_factory=lambda: np.empty(0, np.int64), repr=False)
    spans: tuple[Span, ...] = ()
    start: datetime | None = None
    steps: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "channels", tuple(self.channels))
        object.__setattr__(self, "spans", tuple(sorted(self.spans)))
        object.__setattr__(self, "steps", tuple(self.steps))
        if not self.channels or not all(isinstance(channel, Channel) for channel in self.channels):
            raise InputError("A recording needs one or more Channel objects.")
        names = [channel.name for channel in self.channels]
        if len(set(names)) < len(names):
            raise InputError(f"Each channel needs its own name, but they are {names}.")
        given = np.asarray(self.beats)
        beats = given.astype(np.int64)
        if beats.ndim != 1 or np.any(beats != given) or np.any(np.diff(beats, prepend=-1, append=len(self.ecg)) <= 0):
            raise InputError(f"Beats must be rising sample indices from 0 to {len(self.ecg) - 1}.")
        object.__setattr__(self, "beats", beats)

    @property
    def main(self) -> Channel:
        """The first ECG channel, or the first channel if none is an ECG."""
        return next((channel for channel in self.channels if channel.role == "ecg"), self.channels[0])

    @property
    def ecg(self) -> Signal:
        """The samples of the main channel."""
        return self.main.samples

    @property
    def fs(self) -> float:
        """The rate of the main channel, in Hz."""
        return self.main.fs

    @property
    def seconds(self) -> float:
        """The length of the main channel."""
        return len(self.ecg) / self.fs

    def channel(self, name: str) -> Channel:
        """Return the channel called ``name``."""
        for channel in self.channels:
            if channel.name == name:
                return channel
        raise InputError(f"There is no channel {name!r}; choose from {[channel.name for channel in self.channels]}.")

    def unusable(self) -> Mask:
        """Return which samples of the main channel are missing or lie in a span that cannot be trusted."""
        names = ("", self.main.name)
        spans = (span for span in self.spans if span.kind in UNUSABLE and span.channel in names)
        return np.isnan(self.ecg) | mask_of(spans, self.fs, len(self.ecg))

    def rr_intervals(self) -> Signal:
        """Return the seconds from each beat to the next; NaN where an unusable sample lies on or between them."""
        starts, stops = runs(self.unusable()).T
        begun = np.searchsorted(starts, self.beats[1:], side="right")
        ended = np.searchsorted(stops, self.beats[:-1], side="right")
        return np.where(begun > ended, np.nan, np.diff(self.beats) / self.fs)

    def mean_hr_bpm(self) -> float | None:
        """Return the mean heart rate over the usable intervals, or None if there are none."""
        rr_s = self.rr_intervals()
        rr_s = rr_s[~np.isnan(rr_s)]
        return float(60 / rr_s.mean()) if len(rr_s) else None

    def summary(self) -> dict[str, Any]:
        """Return the figures that ``--json`` prints."""
        rate_bpm = self.mean_hr_bpm()
        return {
            "fs": self.fs,
            "seconds": self.seconds,
            "beats": len(self.beats),
            "mean_hr_bpm": None if rate_bpm is None else round(rate_bpm, 2),
            "unusable_seconds": round(int(self.unusable().sum()) / self.fs, 3),
            "channel": self.main.name,
            "unit": self.main.unit,
            "start": self.start.isoformat() if self.start else None,
        }
