"""Choosing the samples that cleaning starts from: nothing is cleaned twice, and what holds no signal is hidden."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from patchecg._chain.marks import MAIN, Channels, marked, with_role
from patchecg._checks import LEAST_ECG_HZ, Mask
from patchecg._dsp.quality import clipped_samples, flat_samples
from patchecg._errors import InputError
from patchecg._parts import RAW_SUFFIX, Channel, Span, spans_of
from patchecg._recording import Recording
from patchecg._samples import chunks, keep_decoded

LEAST_S = 1.0

_FROM_ELECTRODES = ("gap", "lead off", "clipped", "not stored")  # cleaning makes the other marks anew


def as_recording(given: object) -> Recording:
    if not isinstance(given, Recording):
        raise InputError(
            f"clean takes a Recording, not {type(given).__name__}. Get one from patchecg.read(path), "
            "or wrap an array as Recording([Channel('ECG', samples, fs)])."
        )
    return given


def uncleaned(recording: Recording, folder: Path | None) -> tuple[Recording, tuple[Channel, ...]]:
    """Return the recording as it was before any cleaning, main ECG first, and the raw copies that the output keeps.

    It has beats only if some samples were not stored.
    ``folder`` takes the temporary file of a long block file's samples.
    """
    channels, restored = _restore(as_recording(recording).channels)
    keep_decoded([channel.samples for channel in channels], folder)
    main = _main(channels)
    channels = [main, *(channel for channel in channels if channel is not main)]
    unnamed = recording.main.name if recording.main.role != "raw" else main.name
    spans = [replace(span, channel=span.channel or unnamed) for span in recording.spans]
    in_strips = any(span.kind == "not stored" for span in spans)
    lasting = (*_FROM_ELECTRODES, "noisy") if in_strips else _FROM_ELECTRODES
    spans = [span for span in spans if span.channel not in restored or span.kind in lasting]
    spans = [span for span in spans if span.kind not in ("no beats", "irregular")]  # the beats are found anew
    spans = [replace(span, channel=MAIN) if span.channel == main.name else span for span in spans]
    kept = (recording.beats < len(main.samples)) & (in_strips and main.fs == recording.fs)
    kinds = recording.beat_kinds[kept] if len(recording.beat_kinds) else recording.beat_kinds
    taken = {channel.name for channel in channels}
    if main.name + RAW_SUFFIX in taken:
        raise InputError(f"The name {main.name + RAW_SUFFIX!r} is needed for the uncleaned ECG. Rename that channel.")
    copies = [channel for channel in channels if channel is main or channel.name in restored]
    raw = tuple(replace(channel, name=channel.name + RAW_SUFFIX, role="raw") for channel in copies)
    return Recording(tuple(channels), recording.beats[kept], tuple(spans), beat_kinds=kinds), raw


def without_gaps(channels: Channels, spans: Sequence[Span]) -> Channels:
    """Make each marked gap missing."""
    return {name: _hidden(channel, marked(spans, name, channel, "gap")) for name, channel in channels.items()}


def without_dead_signal(channels: Channels, spans: Sequence[Span]) -> tuple[Channels, list[Span]]:
    """Make what holds no signal missing, so that its edges disturb no step. Also return what is flat or clipped."""
    left, found = dict(channels), []
    for name, channel in with_role(channels, "ecg").items():
        off = marked(spans, name, channel, "lead off")
        flat = flat_samples(np.asarray(channel.samples), channel.fs) & ~off
        clipped = clipped_samples(np.asarray(channel.samples), channel.fs) & ~off & ~flat
        found += spans_of(flat, channel.fs, "flat", name) + spans_of(clipped, channel.fs, "clipped", name)
        left[name] = _hidden(channel, flat | off)
    return left, found


def _hidden(channel: Channel, where: Mask) -> Channel:
    return replace(channel, samples=np.where(where, np.nan, channel.samples)) if where.any() else channel


def _restore(channels: tuple[Channel, ...]) -> tuple[list[Channel], set[str]]:
    """Put each raw copy in the place of its channel, and return the names of those."""
    copies = {each.name.removesuffix(RAW_SUFFIX): each for each in channels if each.role == "raw"}
    kept = {each.name: each for each in channels if each.role != "raw"}
    for name, copy in copies.items():
        if name in kept:
            kept[name] = replace(copy, name=name, role=kept[name].role)
        else:
            has_ecg = any(each.role == "ecg" for each in kept.values())
            kept[name] = replace(copy, name=name, role="other" if has_ecg else "ecg")
    return list(kept.values()), set(copies)


def _main(channels: list[Channel]) -> Channel:
    """Return the first ECG channel that holds any samples."""
    leads = [channel for channel in channels if channel.role == "ecg"]
    if not leads:
        names = [channel.name for channel in channels]
        raise InputError(f"None of the channels {names} is an ECG. If one is, name it with `channel`.")
    held = (lead for lead in leads if not all(np.isnan(chunk).all() for _, chunk in chunks(lead.samples)))
    main = next(held, leads[0])
    if main.fs < LEAST_ECG_HZ:
        raise InputError(f"A rate of {main.fs:g} Hz is too low for an ECG; at least {LEAST_ECG_HZ:g} Hz is needed.")
    check_length(main)
    return main


def check_length(main: Channel) -> None:
    if len(main.samples) < LEAST_S * main.fs:
        raise InputError(
            f"The ECG holds {len(main.samples)} samples ({len(main.samples) / main.fs:.2g} s), "
            f"and cleaning needs at least {LEAST_S:g} s. Use a longer recording."
        )
