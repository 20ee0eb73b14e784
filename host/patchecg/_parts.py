"""What a recording is made of: channels, marked spans, events and a person's corrections."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from patchecg._checks import Indices, Mask, as_rate, as_signal
from patchecg._errors import InputError
from patchecg._runs import merged, runs
from patchecg._samples import LazySamples, Samples

Role = Literal["ecg", "reference", "eeg", "eog", "raw", "other"]
SpanKind = Literal[
    "gap", "lead off", "clipped", "flat", "noisy", "repaired", "smoothed", "no beats", "irregular", "not stored"
]
BeatKind = Literal["usual", "early", "different"]
StretchAction = Literal["noise", "signal", "irregular", "regular", "note"]
Action = Literal["add", "delete", BeatKind, StretchAction]

BEAT_KINDS: tuple[BeatKind, ...] = get_args(BeatKind)
RAW_SUFFIX = " raw"  # "ECG raw", with the role "raw", is the channel "ECG" before any cleaning
UNUSABLE: tuple[SpanKind, ...] = ("gap", "lead off", "flat", "noisy")
ABSENT: tuple[SpanKind, ...] = ("gap", "lead off", "not stored")  # these explain missing samples


@dataclass(frozen=True, eq=False)
class Channel:
    """One signal at ``fs`` Hz. Missing samples are NaN, and ``samples`` is read-only.

    ECG is in "mV", EEG and EOG in "uV", and a signal of unknown gain in "counts". ``transducer`` and ``prefilter``
    are free text, as in EDF: what picked the signal up, and what has been done to it since.
    """

    name: str
    samples: Samples = field(repr=False)
    fs: float
    unit: str = "mV"
    role: Role = "ecg"
    transducer: str = ""
    prefilter: str = ""

    def __post_init__(self) -> None:
        if self.role not in get_args(Role):
            raise InputError(f"{self.role!r} is not a channel role; choose from {', '.join(get_args(Role))}.")
        if not isinstance(self.transducer, str) or not isinstance(self.prefilter, str):
            raise InputError(f"The transducer and the prefilter of channel {self.name!r} must be strings.")
        if not isinstance(self.samples, LazySamples):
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


@dataclass(frozen=True, order=True)
class Event:
    """A note on a moment or a stretch, such as a button press or a sleep stage. Times are seconds from the start."""

    start_s: float
    duration_s: float
    text: str

    def __post_init__(self) -> None:
        if not (np.isfinite(self.start_s) and 0 <= self.duration_s < np.inf):
            raise InputError(f"An event cannot start at {self.start_s} s and last {self.duration_s} s.")
        if not isinstance(self.text, str):
            raise InputError(f"An event's text must be a string, not {self.text!r}.")


@dataclass(frozen=True)
class Correction:
    """One edit by a person. It outranks the automatic result, in this and every later cleaning.

    Attributes
    ----------
    action
        For beats: "add", "delete", or the kind to give them ("usual", "early", "different"). For a stretch: "noise",
        "signal" (not noise), "irregular", "regular" or "note".
    times_s
        Seconds from the start: of each beat, or the start and the stop of the stretch.
    text
        The words of a note.
    """

    action: Action
    times_s: tuple[float, ...]
    text: str = ""

    def __post_init__(self) -> None:
        if self.action not in get_args(Action):
            raise InputError(f"{self.action!r} is not a correction; choose from {', '.join(get_args(Action))}.")
        times_s = as_signal(np.atleast_1d(self.times_s), "A correction's times").round(6)
        object.__setattr__(self, "times_s", tuple(times_s.tolist()))
        if not len(times_s) or not (times_s >= 0).all() or not isinstance(self.text, str):
            raise InputError("A correction needs one or more times from 0 s on, and its text must be a string.")
        if self.action in get_args(StretchAction) and (len(times_s) != 2 or times_s[0] > times_s[1]):
            raise InputError(f"The correction {self.action!r} needs a start and a stop, not {self.times_s}.")

    @property
    def stretch(self) -> tuple[float, float] | None:
        """The start and the stop, or None if this corrects beats."""
        return (self.times_s[0], self.times_s[1]) if self.action in get_args(StretchAction) else None


def spans_of(mask: Mask, fs: float, kind: SpanKind, channel: str = "") -> list[Span]:
    """Return a span for each run of true values in ``mask``."""
    return [Span(start / fs, stop / fs, kind, channel) for start, stop in runs(mask).tolist()]


def mask_of(spans: Iterable[Span], fs: float, size: int) -> Mask:
    """Return which of ``size`` samples lie in any of ``spans``."""
    mask = np.zeros(size, bool)
    for span in spans:
        mask[round(span.start_s * fs) : round(span.stop_s * fs)] = True
    return mask


def runs_of(spans: Iterable[Span], fs: float, size: int) -> Indices:
    """Return the runs of ``mask_of``, without making the mask."""
    times_s = np.array([(span.start_s, span.stop_s) for span in spans]).reshape(-1, 2)
    return merged(np.minimum(np.rint(times_s * fs), size).astype(np.int64))
