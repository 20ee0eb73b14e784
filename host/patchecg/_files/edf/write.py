"""Writing EDF+ and BDF+, a few data records at a time."""

import itertools
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import numpy as np

from patchecg._files.details import Detail
from patchecg._files.edf import header
from patchecg._files.edf.layout import Records, number, physical_range, plan_records, plan_scale
from patchecg._files.edf.notes import ON_CHANNEL, NoteWriter
from patchecg._files.names import OURS, distinct, plain_ascii
from patchecg._files.output import atomic_path
from patchecg._files.quantise import Extent, Scale, frames, little_endian, rounding_note
from patchecg._parts import RAW_SUFFIX, Channel
from patchecg._recording import HEADER_KEYS, Recording
from patchecg._samples import CHUNK
from patchecg._warnings import collect_warnings, warn


def write_edf(recording: Recording, path: Path, force: bool) -> None:
    """Write ``path``. If it is EDF+ and 16 bits are too few, write a BDF+ beside it too, and say so."""
    if recording.start and recording.start.year not in header.YEARS:
        warn(f"EDF cannot hold a start in {recording.start.year}, so {path} has none.")
        recording = replace(recording, start=None)
    width = 3 if path.suffix.lower() == ".bdf" else 2
    extents = [Extent.of(channel) for channel in recording.channels]
    scales = [plan_scale(extent, width) for extent in extents]
    coarse = rounding_note(recording.channels, extents, scales)
    with atomic_path(path, force=force) as temporary:
        with temporary.open("wb") as file:
            file.writelines(_encode(recording, scales, width))
        if coarse and width == 2:
            twin = _free_twin(path)
            with collect_warnings() as messages:
                write_edf(recording, twin, force=False)
            for message in messages:
                if str(twin) in message:  # the others were given for the first file
                    warn(message)
    if coarse and width == 2:
        warn(f"The 16 bits of {path} round {coarse}, so the recording is also in {twin}, with 24 bits.")
    elif coarse:
        warn(f"The 24 bits of {path} round {coarse}. A .csv or .hea output keeps more.")


def _free_twin(path: Path) -> Path:
    twin, attempt = path.with_suffix(".bdf"), 1
    while twin.exists() or twin.is_symlink():
        attempt += 1
        twin = path.with_name(f"{path.stem}-{attempt}.bdf")
    return twin


def _encode(recording: Recording, scales: Sequence[Scale], width: int) -> Iterator[bytes]:
    records = plan_records(recording.channels)
    labels = _labels(recording.channels)
    signals = [_signal_fields(channel, label) for channel, label in zip(recording.channels, labels, strict=True)]
    notes = NoteWriter(recording, records, labels, list(_beyond_fields(recording.channels, signals)))
    note_samples, texts = -(-notes.most_bytes // width), iter(notes)
    yield _header(_identity(recording), signals, scales, records, note_samples, width)
    step = max(1, CHUNK // (sum(records.samples) + note_samples))
    for first in range(0, records.count, step):
        count = min(step, records.count - first)
        columns = [
            little_endian(frames(channel, scale, samples, first, count), width)
            for channel, scale, samples in zip(recording.channels, scales, records.samples, strict=True)
        ]
        text = np.array(list(itertools.islice(texts, count)), f"S{note_samples * width}")
        yield np.hstack([*columns, text.view(np.uint8).reshape(count, -1)]).tobytes()


def _labels(channels: Sequence[Channel]) -> list[str]:
    """Return 16 ASCII characters for each channel that no reader takes for anything else."""
    room = header.SIGNAL_FIELDS["label"]
    labels = []
    for channel in channels:
        name = plain_ascii(channel.name).replace(ON_CHANNEL, "@").replace("DF Annotations", "DF notes")
        suffix = RAW_SUFFIX if name.endswith(RAW_SUFFIX) else ""
        labels.append(name.removesuffix(suffix)[: room - len(suffix)] + suffix or "channel")
    return distinct(labels, room)


def _signal_fields(channel: Channel, label: str) -> dict[str, str]:
    """A channel that has no transducer uses that field for "patchecg ROLE RATE", and a name that is not its label."""
    about = f"{OURS} {channel.role} {channel.fs!r}"
    if label != channel.name:
        about += f" {quote(channel.name, safe=' ()[]/,:=+*@', errors='replace')}"
    if len(about) > header.SIGNAL_FIELDS["transducer"]:
        about = ""
    fields = {"transducer": channel.transducer or about, "prefiltering": channel.prefilter, "unit": channel.unit}
    return {"label": label} | {key: plain_ascii(text)[: header.SIGNAL_FIELDS[key]] for key, text in fields.items()}


def _identity(recording: Recording) -> dict[str, str]:
    """What these fields cannot hold goes in no annotation, where a program that anonymises the file would miss it."""
    identity = header.encode_identity(recording.start, recording.header)
    for key in HEADER_KEYS:
        if " ".join(recording.header.get(key, "").replace("\n", "; ").split()) not in " ".join(identity[key].split()):
            warn(f"EDF's {key} field holds 80 ASCII characters, so its text was changed. A .hea or .csv keeps it.")
    return identity


def _beyond_fields(channels: Sequence[Channel], signals: list[dict[str, str]]) -> Iterator[Detail]:
    """Yield what the channels' fields, which are short and ASCII, cannot hold exactly."""
    places = {"name": "label", "unit": "unit", "transducer": "transducer", "prefilter": "prefiltering"}
    for channel, fields in zip(channels, signals, strict=True):
        texts = {key: getattr(channel, key) for key in places}
        inexact = {key: text for key, text in texts.items() if text and text != fields[places[key]].strip()}
        if channel.transducer or not fields["transducer"] or inexact.keys() - {"name"}:
            yield "signal", json.dumps({"label": fields["label"], "role": channel.role, "fs": channel.fs} | inexact)


def _header(
    identity: dict[str, str],
    texts: list[dict[str, str]],
    scales: Sequence[Scale],
    records: Records,
    note_samples: int,
    width: int,
) -> bytes:
    signals: list[dict[str, object]] = []
    for fields, scale, samples in zip(texts, scales, records.samples, strict=True):
        low, high = physical_range(scale)
        signals.append(
            {**fields, "physical_min": low, "physical_max": high, "samples": samples}
            | {"digital_min": scale.low_code, "digital_max": scale.high_code}
        )
    top = 1 << 8 * width - 1
    signals.append(
        {"label": f"{header.FAMILY[width]} Annotations", "samples": note_samples}
        | {"physical_min": -1, "physical_max": 1, "digital_min": -top, "digital_max": top - 1}
    )
    main = {
        "version": header.MAGIC[width].decode("latin-1"),
        **identity,
        "header_bytes": header.BLOCK_BYTES * (len(signals) + 1),
        "variant": f"{header.FAMILY[width]}+C",
        "records": records.count,
        "record_s": number(records.seconds),
        "signals": len(signals),
    }
    return header.encode_fields(header.MAIN_FIELDS, [main]) + header.encode_fields(header.SIGNAL_FIELDS, signals)
