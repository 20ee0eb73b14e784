"""The steps that change samples. Each takes what it needs and returns what it made, or None if it has no channel."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from patchecg._chain.marks import MAIN, Channels, beats_on, marked, with_role
from patchecg._chain.options import Options
from patchecg._chain.trace import Place
from patchecg._checks import Indices, MainsChoice, Mask, Signal
from patchecg._dsp.ar import repair as ar
from patchecg._dsp.ar.heartbeat import subtract_heartbeat
from patchecg._dsp.ar.published import interpolate_qrs
from patchecg._dsp.baseline.wander import SWING_STEP_S, fast_swings_s, find_baseline
from patchecg._dsp.beat_model import Smoothing
from patchecg._dsp.emd.denoise import denoise, smooth_waves
from patchecg._dsp.emd.published import drop_first_imf
from patchecg._dsp.ica.clean import remove_artefacts
from patchecg._dsp.ica.motion import remove_shared_motion
from patchecg._dsp.mains import subtract_hum
from patchecg._parts import Span, spans_of

Figures = dict[str, list[Any]]  # what a step has to tell; the lists of all pieces are joined, without repeats


@dataclass
class Made:
    samples: dict[str, Signal] = field(default_factory=dict)  # of the channels that the step changed
    changed: dict[str, Mask] = field(default_factory=dict)  # where it worked on them, if not everywhere
    spans: list[Span] = field(default_factory=list)
    figures: Figures = field(default_factory=dict)
    hidden: dict[str, Smoothing] = field(default_factory=dict)  # where noise hides the waves


def repair(channels: Channels, spans: Sequence[Span]) -> Made | None:
    made = Made()
    for name, channel in with_role(channels, "ecg", "reference", "eeg", "eog").items():
        if not np.isnan(channel.samples).any():
            continue
        samples, filled = ar.repair_gaps(np.asarray(channel.samples), channel.fs)
        filled &= ~marked(spans, name, channel, "lead off", "not stored")  # there is no signal there to restore
        if filled.any():
            made.samples[name] = np.where(filled, samples, channel.samples)
            made.spans += spans_of(filled, channel.fs, "repaired", name)
    return made if made.samples else None


def mains(channels: Channels, mains_hz: MainsChoice) -> Made:
    made = Made(figures={"hz": []})
    for name, channel in with_role(channels, "ecg", "reference", "eeg", "eog").items():
        samples, nominal_hz = subtract_hum(np.asarray(channel.samples), channel.fs, mains_hz)
        if nominal_hz:
            made.samples[name] = samples
            made.figures["hz"] += nominal_hz
    return made


def ica(channels: Channels) -> Made | None:
    used = _in_step(channels, "ecg", "reference")
    if len(used) < 2:
        return None
    rows, is_ecg = np.array([each.samples for each in used.values()]), [each.role == "ecg" for each in used.values()]
    rows, changed, components = remove_artefacts(rows, channels[MAIN].fs, is_ecg)
    figures: Figures = {"channels": [each.name for each in used.values()], "components": [components]}
    samples = dict(zip(used, rows, strict=True)) if changed.any() else {}
    return Made(samples, dict.fromkeys(samples, changed), figures=figures)


def smooth_across_leads(channels: Channels) -> Made | None:
    """Where motion hides the waves of several leads, remove what they share of it."""
    leads, fs = _in_step(channels, "ecg"), channels[MAIN].fs
    if len(leads) < 2:
        return None
    rows = np.array([each.samples for each in leads.values()])
    smoothed, changed, _ = remove_shared_motion(rows, fs, all(each.unit == "mV" for each in leads.values()))
    made = Made()
    for name, before, after in zip(leads, rows, smoothed, strict=True):
        if not np.array_equal(before, after, equal_nan=True):
            made.samples[name], made.changed[name] = after, changed
            made.spans += spans_of(changed, fs, "smoothed", name)
    return made


def baseline(channels: Channels, usable_beats: Indices, place: Place) -> Made | None:
    made = Made(figures={"swings": []})
    for name, channel in with_role(channels, "ecg").items():
        beats = beats_on(channel, usable_beats, channels[MAIN].fs)
        wander = find_baseline(np.asarray(channel.samples), channel.fs, beats)
        made.samples[name] = channel.samples - wander
        at_s = place.offset_s + fast_swings_s(made.samples[name], wander, channel.fs, beats)
        own_s = SWING_STEP_S * np.count_nonzero((at_s >= place.start_s) & (at_s < place.stop_s))
        made.figures["swings"].append((channel.name, place.start_s, own_s))  # the start keeps pieces' figures apart
    return made if made.samples else None


def emd(channels: Channels, beats: Indices, usable_beats: Indices, options: Options) -> Made | None:
    made, leads, levelled = Made(), with_role(channels, "ecg"), "baseline" not in options.skip
    smoothable = usable_beats[:0] if "smoothing" in options.skip else usable_beats
    for name, channel in leads.items():
        if "emd" in options.published:
            made.samples[name] = drop_first_imf(np.asarray(channel.samples))
            continue
        own, allowed = (beats_on(channel, each, channels[MAIN].fs) for each in (beats, smoothable))
        samples, changed, made.hidden[name] = denoise(
            np.asarray(channel.samples), channel.fs, own, allowed, levelled, channel.unit == "mV"
        )
        if changed.any():
            made.samples[name], made.changed[name] = samples, changed
    return made if leads else None


def smooth_across_beats(channels: Channels, hidden: dict[str, Smoothing], beats: Indices, levelled: bool) -> Made:
    """Where noise hides the waves, estimate them partly from neighbouring beats."""
    made = Made()
    for name, where in hidden.items():
        if where.marked.any():
            channel, own = channels[name], beats_on(channels[name], beats, channels[MAIN].fs)
            made.samples[name] = smooth_waves(
                np.asarray(channel.samples), channel.fs, own, where, levelled, channel.unit == "mV"
            )
            made.changed[name] = where.marked
            made.spans += spans_of(where.marked, channel.fs, "smoothed", name)
    return made


def heartbeat(channels: Channels, beats: Indices, published: bool) -> Made | None:
    used, main = with_role(channels, "eeg", "eog"), channels[MAIN]
    made = Made(figures={"channels": [channel.name for channel in used.values()]})
    for name, channel in used.items():
        remove = interpolate_qrs if published else subtract_heartbeat
        samples, changed = remove(np.asarray(channel.samples), channel.fs, np.asarray(main.samples), main.fs, beats)
        if changed.any():
            made.samples[name] = samples
    return made if used else None


def _in_step(channels: Channels, *roles: str) -> Channels:
    """Return the channels with one of ``roles`` that are sampled as the main ECG is."""
    grid = channels[MAIN].fs, len(channels[MAIN].samples)
    return {name: each for name, each in with_role(channels, *roles).items() if (each.fs, len(each.samples)) == grid}
