"""Recordings to and from the types of pandas and MNE, which are imported only when needed."""

import importlib
from datetime import UTC, datetime, timedelta
from types import ModuleType
from typing import Any, get_args

import numpy as np

from patchecg._checks import Indices
from patchecg._errors import InputError, PatchecgError
from patchecg._parts import RAW_SUFFIX, UNUSABLE, BeatKind, Channel, Event, Role, Span, SpanKind, mask_of
from patchecg._units import MICROVOLTS

_UNITS: dict[Role, str] = {"ecg": "mV", "eeg": "uV", "eog": "uV"}  # these roles are MNE's channel types too
_BEAT = "patchecg/beat"
_SPAN_NAMES = {kind: f"{'BAD_' if kind in UNUSABLE else ''}patchecg/{kind}" for kind in get_args(SpanKind)}


def to_dataframe(channels: list[Channel], beats: Indices, beat_kinds: np.ndarray, spans: tuple[Span, ...]) -> Any:
    pandas, size, fs = library("pandas"), len(channels[0].samples), channels[0].fs
    marks: dict[str, Any] = {"beat": np.isin(np.arange(size), beats)}
    if len(beat_kinds):
        marks["beat_kind"] = pandas.Categorical.from_codes(np.full(size, -1), get_args(BeatKind))
        marks["beat_kind"][beats] = beat_kinds
    for kind, name in sorted({(span.kind, span.channel) for span in spans}):
        chosen = (span for span in spans if (span.kind, span.channel) == (kind, name))
        marks[f"{kind}: {name}" if name else kind] = mask_of(chosen, fs, size)
    signals = {channel.name: channel.samples for channel in channels}
    if taken := sorted(signals.keys() & marks.keys()):
        raise InputError(f"The name {taken[0]!r} is needed for a column of marks. Rename that channel.")
    return pandas.DataFrame(signals | marks, pandas.Index(np.arange(size) / fs, name="time_s"))


def to_mne(
    channels: list[Channel],
    beats: Indices,
    beat_kinds: np.ndarray,
    spans: tuple[Span, ...],
    events: tuple[Event, ...],
    start: datetime | None,
) -> Any:
    mne, fs = library("mne"), channels[0].fs
    types = [_mne_type(channel) for channel in channels]
    rows = [
        np.asarray(channel.samples) * (1 if kind == "misc" else 1e-6 * MICROVOLTS[channel.unit])
        for channel, kind in zip(channels, types, strict=True)
    ]
    names = [channel.name for channel in channels]
    raw = mne.io.RawArray(np.array(rows), mne.create_info(names, fs, types), verbose="error")
    if start:
        raw.set_meas_date(start.replace(tzinfo=UTC))  # as MNE does with the local time in an EDF file
    kinds = [f"/{kind}" for kind in beat_kinds] or [""] * len(beats)
    notes: list[tuple[float, float, str, tuple[str, ...]]] = []
    notes += [(at, 0.0, _BEAT + kind, ()) for at, kind in zip(beats / fs, kinds, strict=True)]
    notes += [(event.start_s, event.duration_s, event.text, ()) for event in events]
    notes += [
        (span.start_s, span.stop_s - span.start_s, _SPAN_NAMES[span.kind], (span.channel,) if span.channel else ())
        for span in spans
        if span.channel in ("", *names)
    ]
    if notes:
        onsets, durations, texts, owners = zip(*notes, strict=True)
        raw.set_annotations(mne.Annotations(onsets, durations, texts, ch_names=owners), verbose="error")
    return raw


def fields_from_mne(raw: Any) -> dict[str, Any]:
    if not isinstance(raw, library("mne").io.BaseRaw):
        raise InputError(f"from_mne takes an MNE Raw, not {type(raw).__name__}.")
    fs, date = raw.info["sfreq"], raw.info["meas_date"]
    rows = zip(raw.ch_names, raw.get_channel_types(), raw.get_data(), strict=True)
    channels = tuple(_channel(name, kind, row, fs, raw.ch_names) for name, kind, row in rows)
    span_kinds = {name: kind for kind, name in _SPAN_NAMES.items()}
    beats, spans, events = {}, [], []
    for note in raw.annotations:
        at, length, text = float(note["onset"] - raw.first_time), float(note["duration"]), str(note["description"])
        if text.startswith(_BEAT) and round(at * fs) < raw.n_times:
            beats[round(at * fs)] = text.removeprefix(_BEAT).lstrip("/")
        elif text in span_kinds:
            spans += [Span(max(at, 0), at + length, span_kinds[text], name) for name in note.get("ch_names") or ("",)]
        else:
            events.append(Event(at, length, text))
    start = date and date.replace(tzinfo=None) + timedelta(seconds=raw.first_time)
    kinds = np.array(list(beats.values()) if all(beats.values()) else [], np.str_)
    return {
        "channels": channels,
        "beats": np.array(list(beats)),
        "spans": spans,
        "start": start,
        "events": events,
        "beat_kinds": kinds,
    }


def _mne_type(channel: Channel) -> str:
    if channel.unit not in MICROVOLTS:
        return "misc"
    return channel.role if channel.role in _UNITS else "bio"


def _channel(name: str, kind: Any, values: Any, fs: float, names: list[str]) -> Channel:
    is_copy = name.endswith(RAW_SUFFIX) and name.removesuffix(RAW_SUFFIX) in names
    role: Role = kind if kind in _UNITS else "raw" if is_copy else "other"
    if kind not in (*_UNITS, "bio", "emg"):
        return Channel(name, values, fs, "counts", role)
    unit = _UNITS.get(role, "mV")
    return Channel(name, values * (1e6 / MICROVOLTS[unit]), fs, unit, role)


def library(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise PatchecgError(f"This needs {name}. Install it with 'pip install {name}'.") from None
