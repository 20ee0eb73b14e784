"""From a file's contents to a Recording: choose the ECG, give each channel its role, and convert units."""

from dataclasses import replace
from typing import Any

import numpy as np

from patchecg._checks import LEAST_ECG_HZ, as_signal
from patchecg._errors import InputError
from patchecg._files import limits
from patchecg._files.contents import Contents, FileTrack
from patchecg._files.ecg_score import LEAST_SCORE, ecg_score, is_dead, usual_height
from patchecg._files.names import distinct, one_line, role_named, words
from patchecg._parts import ABSENT, RAW_SUFFIX, Channel
from patchecg._recording import BEAT_FIELDS, Recording
from patchecg._samples import LazySamples, Samples
from patchecg._units import COUNTS, MICROVOLTS, known_unit

_UNIT_OF_ROLE = {"ecg": "mV", "eeg": "uV", "eog": "uV"}
_AS_GOOD = 0.05  # among leads that look this much alike, the first is taken
_POSSIBLE_HEIGHT_MV = (0.01, 200.0)


def assemble(contents: Contents, channel: str | None, unit: str | None) -> Recording:
    """Return the recording, with the ECG called ``channel``, or else the one found, in first place."""
    tracks = contents.tracks
    if not any(len(track.samples) for track in tracks):
        raise InputError("It holds no samples. Check that the recording or the export was finished.")
    declared = next((track for track in tracks if track.role == "ecg"), None)
    if declared is None and all(track.role for track in tracks):
        declared = tracks[0]
    _name_tracks(contents)
    if channel is None and declared:
        main = declared
    else:
        main = _find(tracks, contents.warnings) if channel is None else _named(tracks, channel)
        _check_rate(main)
        main.role = "ecg"
    limits.check_seconds(len(main.samples) / main.fs)
    if declared and main is not declared:
        _hand_over(contents, declared, main)
    if unit:
        _supply_unit(contents, main, unit)
    channels = [_convert(track, tracks) for track in sorted(tracks, key=lambda track: track is not main)]
    if not declared and not unit:
        _check_height(channels[0], contents.warnings)
    end_s = max(len(each.samples) / each.fs for each in channels)  # a truncated file may mark what it has lost
    spans = [replace(span, stop_s=min(span.stop_s, end_s)) for span in contents.spans if span.start_s <= end_s]
    return Recording(
        tuple(channels),
        spans=tuple(spans),
        start=contents.start,
        steps=contents.steps,
        events=tuple(contents.events),
        processed_by=contents.processed_by,
        header=contents.header,
        corrections=contents.corrections,
        notices=contents.notices,
        **_sound_beats(contents, len(main.samples)),
    )


def _sound_beats(contents: Contents, length: int) -> dict[str, Any]:
    """Return the beats and what is known of each, in order, and without any that lie outside the samples."""
    beats, arrays = contents.beats, {name: getattr(contents, name) for name in ("beats", *BEAT_FIELDS)}
    if np.all(np.diff(beats, prepend=-1, append=length) > 0):
        return arrays
    inside = np.flatnonzero((beats >= 0) & (beats < length))
    kept = inside[np.unique(beats[inside], return_index=True)[1]]
    return {name: each[kept] if len(each) else each for name, each in arrays.items()}


def _name_tracks(contents: Contents) -> None:
    """Give each track a printable name of its own, and the role that its name gives away."""
    tracks = contents.tracks
    names = distinct(one_line(track.name) or f"channel {number}" for number, track in enumerate(tracks, 1))
    renamed = {track.name: name for track, name in zip(tracks[::-1], names[::-1], strict=True)} | {"": ""}
    contents.spans = [replace(span, channel=renamed.get(span.channel, span.channel)) for span in contents.spans]
    for track, name in zip(tracks, names, strict=True):
        track.role = track.role or role_named(track.name)
        track.name = name


def _listed(tracks: list[FileTrack]) -> str:
    return ", ".join(repr(track.name) for track in tracks)


def _named(tracks: list[FileTrack], wanted: str) -> FileTrack:
    exact = [track for track in tracks if track.name == wanted]
    close = [track for track in tracks if words(wanted) in map(words, (track.name, *track.aliases))]
    if len(exact or close) != 1:
        raise InputError(f"It has no channel {wanted!r}. Set `channel` to one of {_listed(tracks)}.")
    return (exact or close)[0]


def _find(tracks: list[FileTrack], warnings: list[str]) -> FileTrack:
    """Return the first live channel that is named as an ECG, or else the one that looks most like one."""
    named = [track for track in tracks if track.role == "ecg"]
    named = named or [track for track in tracks if role_named(track.name[: -len(RAW_SUFFIX)]) == "ecg"]
    if named:
        fast = [track for track in named if track.fs >= LEAST_ECG_HZ] or named
        main = next((track for track in fast if not is_dead(track.samples)), fast[0])
        if main is not fast[0]:
            warnings.append(f"Channel {fast[0].name!r} is flat or empty, so {main.name!r} is taken as the ECG.")
        return main
    _check_rate(max(tracks, key=lambda track: track.fs))
    unknown = [track for track in tracks if track.role in (None, "raw") and track.fs >= LEAST_ECG_HZ]
    live = [track for track in unknown if not is_dead(track.samples)] or unknown[:1]
    if len(live) == 1 and len(unknown) == len(tracks):
        return live[0]
    scores = {track: ecg_score(track.samples, track.fs) for track in live}
    leads = [track for track in live if scores[track] >= LEAST_SCORE]
    if not leads and len(live) == 1:
        warnings.append(f"{live[0].name!r} is taken as the ECG, but does not look like one; `channel` chooses another.")
        return live[0]
    if not leads:
        raise InputError(f"No channel is named as an ECG or looks like one. Set `channel` to one of {_listed(tracks)}.")
    for lead in leads:
        lead.role = lead.role or "ecg"
    main = next(lead for lead in leads if scores[lead] > max(scores.values()) - _AS_GOOD)
    if len(leads) > 1:
        warnings.append(f"{_listed(leads)} all look like ECG; {main.name!r} is taken, and `channel` chooses another.")
    return main


def _check_rate(track: FileTrack) -> None:
    if not LEAST_ECG_HZ <= track.fs <= limits.MAX_HZ:
        raise InputError(
            f"{track.name!r} is sampled at {track.fs:.4g} Hz, and an ECG needs {LEAST_ECG_HZ:g} to "
            f"{limits.MAX_HZ:g} Hz. Export the ECG waveform, not the heart rate, or give the true rate with `fs`."
        )


def _check_height(ecg: Channel, warnings: list[str]) -> None:
    height = usual_height(ecg.samples, ecg.fs) if ecg.unit == "mV" else 0
    if height and not _POSSIBLE_HEIGHT_MV[0] < height < _POSSIBLE_HEIGHT_MV[1]:
        warnings.append(
            f"{ecg.name!r} is {height:.3g} mV high, which no ECG is. If the file's unit is wrong, give `unit`; "
            "for an amplifier's output, set `unit` to counts."
        )


def _hand_over(contents: Contents, former: FileTrack, main: FileTrack) -> None:
    """Keep what was said of the file's own main ECG with that channel, now that another is chosen."""
    contents.beats = np.rint(contents.beats * (main.fs / former.fs)).astype(np.int64)
    contents.beat_offsets = contents.beat_offsets if main.fs == former.fs else np.empty(0)
    if main.name != former.name + RAW_SUFFIX:
        contents.spans = [
            span if span.channel or span.kind in ABSENT else replace(span, channel=former.name)
            for span in contents.spans
        ]


def _supply_unit(contents: Contents, main: FileTrack, unit: str) -> None:
    """Give ``unit`` to the ECG and its raw copy, and to the other biopotentials that have none."""
    stated = known_unit(main.unit)
    if stated in MICROVOLTS and stated != unit:
        contents.warnings.append(f"The file has {main.name!r} in {stated}, but it is read in {unit}, as `unit` says.")
    for track in contents.tracks:
        unknown = not track.unit or known_unit(track.unit) == COUNTS
        if track.name in (main.name, main.name + RAW_SUFFIX) or (unknown and track.role in (*_UNIT_OF_ROLE, "raw")):
            track.unit = unit


def _convert(track: FileTrack, tracks: list[FileTrack]) -> Channel:
    """Return the channel in its role's unit. A raw copy takes the unit of the channel it is a copy of."""
    role = track.role or "other"
    source = next((other for other in tracks if role == "raw" and other.name + RAW_SUFFIX == track.name), track)
    unit = known_unit(track.unit) or (source.role != "ecg" and one_line(track.unit)) or COUNTS
    wanted = _UNIT_OF_ROLE.get(source.role or "other", unit)
    samples = track.samples
    if unit in MICROVOLTS and wanted != unit:
        samples, unit = _divided(samples, MICROVOLTS[wanted] / MICROVOLTS[unit]), wanted
    return Channel(track.name, samples, track.fs, unit, role, track.transducer, track.prefilter)


def _divided(samples: Samples, ratio: float) -> Samples:
    if isinstance(samples, LazySamples):
        return LazySamples(len(samples), lambda first, stop: as_signal(_divided(samples[first:stop], ratio), ""))
    with np.errstate(over="ignore"):
        return np.divide(samples, ratio, out=samples if samples.flags.writeable else None)
