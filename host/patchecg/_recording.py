"""The one type that flows from files and boards, through cleaning, to outputs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, time, timedelta
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from patchecg import _convert
from patchecg._checks import Indices, Mask, Signal, as_signal
from patchecg._errors import InputError
from patchecg._parts import BEAT_KINDS, UNUSABLE, Channel, Correction, Event, Span, SpanKind, runs_of
from patchecg._runs import covers, merged, without
from patchecg._samples import LazySamples, Samples, loaded, missing_runs, window
from patchecg._warnings import warn
from patchecg._wording import plural

if TYPE_CHECKING:
    import mne
    import pandas

Moment = float | datetime | time  # seconds from the start, a date and time, or a time of day
# The fields of a Recording that have a value for each beat, or none, with their types.
BEAT_FIELDS = {"beat_kinds": np.str_, "beat_offsets": np.float64, "beat_groups": np.int32, "beat_unsure": np.bool_}
_DAY_S = 86_400
HEADER_KEYS = ("patient", "recording")


@dataclass(frozen=True, eq=False, repr=False)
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
    events
        Notes from the wearer or the input file.
    beat_kinds
        For each beat, "usual", "early" (with the usual shape) or "different" (in shape); empty if unknown.
    beat_offsets
        For each beat, how far its peak lies after that sample, from -0.5 to 0.5 samples; empty if unknown.
    processed_by
        The version of patchecg that cleaned it, and the options.
    header
        What the input file says of the "patient" and the "recording". It may identify a person, so ``write`` leaves
        it out unless it is given ``keep_header``.
    beat_groups
        For each beat, its group of like shapes: 0 is the largest, and -1 is for a beat that has no samples or that a
        person added. Empty if unknown.
    beat_unsure
        For each beat, whether it was too noisy to judge. Such a beat's kind is "usual". Empty if unknown.
    corrections
        A person's edits, in order. ``clean`` applies them to what it finds.
    notices
        What a board says it could not record, a sentence each. They stay true after cleaning.

    Examples
    --------
    >>> Recording([Channel("ECG", np.zeros(2500), fs=250)], beats=[100, 300, 500]).between(1, 5)
    <Recording: 4 s at 250 Hz; channels 'ECG'; 2 beats at 75 bpm>
    """

    channels: tuple[Channel, ...]
    beats: Indices = field(default_factory=lambda: np.empty(0, np.int64), repr=False)
    spans: tuple[Span, ...] = ()
    start: datetime | None = None
    steps: tuple[str, ...] = ()
    events: tuple[Event, ...] = ()
    beat_kinds: NDArray[np.str_] = field(default_factory=lambda: np.empty(0, np.str_))
    beat_offsets: Signal = field(default_factory=lambda: np.empty(0))
    processed_by: str = ""
    header: Mapping[str, str] = field(default_factory=dict)
    beat_groups: NDArray[np.int32] = field(default_factory=lambda: np.empty(0, np.int32))
    beat_unsure: Mask = field(default_factory=lambda: np.empty(0, np.bool_))
    corrections: tuple[Correction, ...] = ()
    notices: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "channels", tuple(self.channels))
        object.__setattr__(self, "spans", tuple(sorted(self.spans)))
        object.__setattr__(self, "steps", tuple(self.steps))
        object.__setattr__(self, "notices", tuple(self.notices))
        object.__setattr__(self, "corrections", tuple(self.corrections))
        if not all(isinstance(each, Correction) for each in self.corrections):
            raise InputError("A recording's corrections must be Correction objects.")
        events = tuple(self.events)
        if not self.channels or not all(isinstance(channel, Channel) for channel in self.channels):
            raise InputError("A recording needs one or more Channel objects.")
        if not all(isinstance(event, Event) for event in events):
            raise InputError("A recording's events must be Event objects.")
        object.__setattr__(self, "events", tuple(sorted(events)))
        if not all(key in HEADER_KEYS and isinstance(text, str) for key, text in self.header.items()):
            raise InputError(f"A recording's header holds only strings, under {' and '.join(map(repr, HEADER_KEYS))}.")
        names = [channel.name for channel in self.channels]
        if len(set(names)) < len(names):
            raise InputError(f"Each channel needs its own name, but they are {names}.")
        given = np.asarray(self.beats)
        beats = given.astype(np.int64)
        if beats.ndim != 1 or np.any(beats != given) or np.any(np.diff(beats, prepend=-1, append=len(self.ecg)) <= 0):
            raise InputError(f"Beats must be rising sample indices from 0 to {len(self.ecg) - 1}.")
        object.__setattr__(self, "beats", beats)
        object.__setattr__(self, "beat_offsets", as_signal(self.beat_offsets, "beat_offsets"))
        known: dict[str, np.ndarray] = {
            name: np.asarray(getattr(self, name), dtype) for name, dtype in BEAT_FIELDS.items()
        }
        # After dataclasses.replace(recording, beats=...), what was known of the old beats no longer holds.
        stale = any(values.shape not in ((0,), beats.shape) for values in known.values())
        for name, values in known.items():
            object.__setattr__(self, name, np.empty(0, values.dtype) if stale else values)
        if sum(np.count_nonzero(self.beat_kinds == kind) for kind in BEAT_KINDS) < len(self.beat_kinds):
            raise InputError(f"Each of beat_kinds must be one of {', '.join(BEAT_KINDS)}.")

    def __repr__(self) -> str:
        rate_bpm = self.mean_hr_bpm()
        parts = [
            f"{round(self.seconds, 2):g} s at {self.fs:g} Hz" + (f" from {self.start:%F %T}" if self.start else ""),
            f"channels {', '.join(repr(channel.name) for channel in self.channels)}",
            plural(len(self.beats), "beat") + (f" at {rate_bpm:.0f} bpm" if rate_bpm else ""),
            *(plural(len(items), noun) for items, noun in ((self.spans, "span"), (self.events, "event")) if items),
        ]
        return f"<Recording: {'; '.join(parts)}>"

    @property
    def main(self) -> Channel:
        """The first ECG channel, or the first channel if none is an ECG."""
        return next((channel for channel in self.channels if channel.role == "ecg"), self.channels[0])

    @property
    def ecg(self) -> Samples:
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

    @property
    def beat_times_s(self) -> Signal:
        """The time of each R peak: between samples, where ``beat_offsets`` is known."""
        return (self.beats + (self.beat_offsets if len(self.beat_offsets) else 0)) / self.fs

    def channel(self, name: str) -> Channel:
        """Return the channel called ``name``."""
        for channel in self.channels:
            if channel.name == name:
                return channel
        raise InputError(f"There is no channel {name!r}; choose from {[channel.name for channel in self.channels]}.")

    def unusable(self) -> Mask:
        """Return which samples of the main channel were lost or lie in a span that cannot be trusted.

        Samples that a board chose not to store are not among them: the beats there are known.
        """
        lengths = np.diff(unusable_runs(self).ravel(), prepend=0, append=len(self.ecg))
        return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)

    def _spans(self, *kinds: SpanKind) -> list[Span]:
        return [span for span in self.spans if span.kind in kinds and span.channel in ("", self.main.name)]

    def rr_intervals(self) -> Signal:
        """Return the seconds from each beat to the next; NaN where an unusable sample lies on or between them."""
        starts, stops = unusable_runs(self).T
        rr_s = np.diff(self.beats) / self.fs
        for first, stop in zip(np.searchsorted(self.beats, starts), np.searchsorted(self.beats, stops), strict=True):
            rr_s[max(first - 1, 0) : stop] = np.nan
        return rr_s

    def mean_hr_bpm(self) -> float | None:
        """Return the mean heart rate over the usable intervals, or None if there are none."""
        rr_s = self.rr_intervals()
        rr_s = rr_s[~np.isnan(rr_s)]
        return float(60 / rr_s.mean()) if len(rr_s) else None

    def summary(self) -> dict[str, Any]:
        """Return the figures that ``--json`` prints."""
        rate_bpm = self.mean_hr_bpm()
        rr_s = self.rr_intervals()
        silent_s = [span.stop_s - span.start_s for span in self._spans("no beats")]
        pause_s = float(np.fmax.reduce(rr_s, initial=max(silent_s, default=np.nan)))
        return {
            "fs": self.fs,
            "seconds": self.seconds,
            "beats": len(self.beats),
            "mean_hr_bpm": None if rate_bpm is None else round(rate_bpm, 2),
            "unusable_seconds": round(int(np.diff(unusable_runs(self)).sum()) / self.fs, 3),
            "longest_pause_s": None if np.isnan(pause_s) else round(pause_s, 3),
            "smoothed_seconds": round(int(np.diff(marked_runs(self, "smoothed")).sum()) / self.fs, 3),
            "channel": self.main.name,
            "unit": self.main.unit,
            "start": self.start.isoformat() if self.start else None,
        }

    def between(self, start_s: Moment = 0.0, stop_s: Moment | None = None) -> "Recording":
        """Return the stretch from ``start_s`` to ``stop_s`` (or the end), with its times counted from its own start.

        Each is in seconds, or a ``datetime``, or a ``time``, which means the first such time of day.

        Raises
        ------
        InputError
            If no sample lies between the two.
        """
        return in_memory(stretch(self, start_s, stop_s))

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return a table with a row for each sample of the main channel, indexed by ``time_s``. Needs pandas.

        It has a column for each channel, ``beat``, ``beat_kind`` if the kinds are known, and a column of booleans
        for each kind of span that occurs. Channels at another rate are left out, with a warning.

        Examples
        --------
        >>> list(Recording([Channel("ECG", np.zeros(500), 250)], beats=[100]).to_dataframe().columns)
        ['ECG', 'beat']
        """
        return _convert.to_dataframe(self._on_one_clock(), self.beats, self.beat_kinds, self.spans)

    def to_mne(self) -> "mne.io.RawArray":
        """Return the channels as an MNE ``Raw``, in volts, with beats, spans and events as annotations. Needs MNE.

        Unusable spans start with "BAD_", so that MNE skips them. MNE has one rate for all channels, so those at
        another rate than the main ECG are left out, with a warning.

        Examples
        --------
        >>> Recording.from_mne(Recording([Channel("ECG", np.zeros(500), 250)], beats=[100]).to_mne()).beats
        array([100])
        """
        return _convert.to_mne(self._on_one_clock(), self.beats, self.beat_kinds, self.spans, self.events, self.start)

    @classmethod
    def from_mne(cls, raw: "mne.io.BaseRaw") -> "Recording":
        """Return a recording of an MNE ``Raw``. Roles come from the channels' types, and annotations become events.

        Raises
        ------
        InputError
            If ``raw`` is not an MNE ``Raw``.
        """
        return cls(**_convert.fields_from_mne(raw))

    def _on_one_clock(self) -> list[Channel]:
        every = in_memory(self).channels
        channels = [channel for channel in every if (channel.fs, len(channel.samples)) == (self.fs, len(self.ecg))]
        if others := [channel.name for channel in every if channel not in channels]:
            warn(f"The channels {others} differ from {self.main.name!r} in rate or length, and were left out.")
        return channels


def marked_runs(recording: Recording, *kinds: SpanKind) -> Indices:
    """Return the runs of the main channel's samples that lie in a span of one of ``kinds``."""
    return runs_of(recording._spans(*kinds), recording.fs, len(recording.ecg))


def irregular_beats(recording: Recording) -> Mask:
    """Return which beats lie in an irregular span, which ends on its last beat."""
    return covers(marked_runs(recording, "irregular") + np.array([0, 1]), recording.beats)


def unusable_runs(recording: Recording) -> Indices:
    """Return the runs of ``Recording.unusable``, without making the mask."""
    lost = without(missing_runs(recording.ecg), marked_runs(recording, "not stored"))
    return merged(lost, marked_runs(recording, *UNUSABLE))


def in_memory(recording: Recording) -> Recording:
    """Return the recording with every sample that was left in a file read."""
    if not any(isinstance(channel.samples, LazySamples) for channel in recording.channels):
        return recording
    pairs = zip(recording.channels, loaded([channel.samples for channel in recording.channels]), strict=True)
    return replace(recording, channels=tuple(replace(channel, samples=array) for channel, array in pairs))


def seconds_of(whole: Recording, start: Moment, stop: Moment | None) -> tuple[float, float | None]:
    """Return the ends of a stretch in seconds from the start of a recording."""
    start_s = _seconds_of(whole, start, 0)
    return start_s, None if stop is None else _seconds_of(whole, stop, start_s + 1e-6)


def _seconds_of(whole: Recording, moment: Moment, earliest_s: float) -> float:
    if not isinstance(moment, datetime | time):
        if isinstance(moment, bool) or not isinstance(moment, Real) or moment != moment:
            raise InputError(
                f"start_s and stop_s must be seconds from the start, or times by the clock, not {moment!r}."
            )
        return moment
    if whole.start is None:
        raise InputError(f"The recording does not say when it started, so {moment} cannot be found. Give seconds.")
    start, naive = whole.start.replace(tzinfo=None), moment.replace(tzinfo=None)
    at_s = ((naive if isinstance(naive, datetime) else datetime.combine(start, naive)) - start).total_seconds()
    if isinstance(moment, time):
        at_s = earliest_s + (at_s - earliest_s) % _DAY_S
        if not earliest_s and at_s + _DAY_S < whole.seconds:
            warn(f"The recording holds {moment} on more than one day, and the first is used. Give a date for another.")
    if (at_s >= whole.seconds and not earliest_s) or (at_s <= 0 < earliest_s):
        end = start + timedelta(seconds=whole.seconds)
        raise InputError(f"{moment} is not in the recording, which runs from {start:%F %T} to {end:%F %T}.")
    return max(at_s, 0)


def stretch(whole: Recording, start: Moment, stop: Moment | None) -> Recording:
    """Do what ``Recording.between`` does, but leave samples that are in a file there."""
    start_s, stop_s = seconds_of(whole, start, stop)
    end_s = whole.seconds if stop_s is None else min(stop_s, whole.seconds)
    if not 0 <= start_s < end_s or round(start_s * whole.fs) == round(end_s * whole.fs):
        end = "on" if stop_s is None else f"to {stop_s:g} s"
        raise InputError(f"There are no samples from {start_s:g} s {end}; the recording lasts {whole.seconds:g} s.")
    first, last = round(start_s * whole.fs), round(end_s * whole.fs)
    start_s, end_s = first / whole.fs, last / whole.fs if last < len(whole.ecg) else np.inf
    kept = slice(*np.searchsorted(whole.beats, (first, last)))
    return replace(
        whole,
        channels=tuple(
            replace(one, samples=window(one.samples, round(start_s * one.fs), round(min(end_s * one.fs, 2**62))))
            for one in whole.channels
        ),
        beats=whole.beats[kept] - first,
        **{name: getattr(whole, name)[kept] for name in BEAT_FIELDS},
        spans=tuple(
            replace(span, start_s=max(span.start_s - start_s, 0), stop_s=min(span.stop_s, end_s) - start_s)
            for span in whole.spans
            if span.start_s < end_s and (span.stop_s > start_s or span.start_s >= start_s)
        ),
        events=tuple(
            Event(max(at - start_s, 0), min(length + min(at - start_s, 0), end_s - max(at, start_s)), text)
            for at, length, text in ((event.start_s, event.duration_s, event.text) for event in whole.events)
            if at < end_s and (at + length > start_s or at >= start_s)
        ),
        start=whole.start and whole.start + timedelta(seconds=start_s),
        corrections=tuple(filter(None, (_cut(each, start_s, end_s) for each in whole.corrections))),
    )


def _cut(correction: Correction, start_s: float, stop_s: float) -> Correction | None:
    """Return the part of a correction that lies in a stretch, with its times counted from the start of that."""
    times_s = np.array(correction.times_s)
    if correction.stretch is None:
        times_s = times_s[(times_s >= start_s) & (times_s < stop_s)]
    elif times_s[0] >= stop_s or times_s[1] < start_s:
        return None
    return replace(correction, times_s=tuple(times_s.clip(start_s, stop_s) - start_s)) if len(times_s) else None
