"""What a HEADER block says about a recording."""

import json
from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

from patchecg._blocks.scan import Block, make_block
from patchecg_device.blocks.format import CLEAN, HEADER, INDEX_BYTES, RAW
from patchecg_device.settings import LEAST_FS, MOST_FS, valid_roles

EPOCH = datetime(1970, 1, 1)
_LAST_DATE_MS = 2**43  # in the year 2248
_MOST_INDEX = 256**INDEX_BYTES
_NAMES = {"ecg": "ECG", "reference": "Reference", "eeg": "EEG", "eog": "EOG"}
_LEAST_TIMING_MS = 20_000
_TIMING_SLACK_FRAMES = 3


@dataclass(frozen=True)
class Header:
    """``position`` is the index that the recording had reached, and ``end`` why it ended there, if it did."""

    tag: bytes
    fs: float
    roles: tuple[str, ...]
    streams: int
    raw_step_nv: int
    clean_step_nv: int
    start: datetime | None
    position: int
    end: str | None
    fields: dict[str, Any] = field(repr=False)

    @property
    def power_up(self) -> str | None:
        """What all recordings of one power-up share. Version 1 does not give it."""
        value = self.fields.get("power_up")
        return value if isinstance(value, str) else None

    @property
    def uptime_ms(self) -> int | None:
        """The time from that power-up to frame 0."""
        value = self.fields.get("uptime_ms")
        return value if type(value) is int and abs(value) < _LAST_DATE_MS else None

    @property
    def names(self) -> tuple[str, ...]:
        """A name for each channel: "ECG", "ECG 2", "EEG" and so on."""
        seen: Counter[str] = Counter()
        names = []
        for role in self.roles:
            seen[role] += 1
            names.append(_NAMES[role] + (f" {seen[role]}" if seen[role] > 1 else ""))
        return tuple(names)

    @property
    def units(self) -> tuple[str, ...]:
        return tuple("uV" if role in ("eeg", "eog") else "mV" for role in self.roles)

    @property
    def steps(self) -> tuple[float, ...]:
        """One count of each column, in its channel's unit."""
        streams = [(RAW, self.raw_step_nv), (CLEAN, self.clean_step_nv)]
        return tuple(
            step_nv / (1e3 if unit == "uV" else 1e6)
            for stream, step_nv in streams
            if self.streams & stream
            for unit in self.units
        )

    def matches(self, other: "Header") -> bool:
        """Return whether the two recordings can be joined."""
        mine, theirs = ((it.fields["settings"]["fs"], it.roles, it.streams) for it in (self, other))
        return mine == theirs

    def block(self, position: int) -> bytes:
        """Return the header as it would have been sent at ``position``, to open a file that starts there."""
        return make_block(HEADER, self.tag, json.dumps({**self.fields, "position": position}).encode()).data


def parse_header(block: Block) -> Header | None:
    """Return the header, or None if the block does not hold a possible one."""
    try:
        fields = json.loads(block.body)
        settings, start_ms = fields["settings"], fields["start_ms"]
        if not valid_roles(settings["roles"]):
            return None
        return Header(
            tag=block.label,
            fs=_rate(settings, fields["timing"], fields.get("own_clock", settings["frontend"] == "ads1292r")),
            roles=tuple(settings["roles"]),
            streams=_whole(fields["streams"], RAW, RAW | CLEAN),
            raw_step_nv=_whole(fields["raw_step_nv"], 1, 10**6),
            clean_step_nv=_whole(fields["clean_step_nv"], 1, 10**6),
            start=date_of(start_ms),
            position=_whole(fields["position"], 0, _MOST_INDEX),
            end=None if fields["end"] is None else str(fields["end"]),
            fields=fields,
        )
    except (ValueError, TypeError, KeyError, RecursionError):
        return None


def latest(headers: list[Header]) -> Header:
    """Return the one of a recording's headers that knows most."""
    return max(reversed(headers), key=lambda header: (header.start is not None, header.position))


def date_of(date_ms: int | None) -> datetime | None:
    """Return a date that the board gives in milliseconds."""
    return None if date_ms is None else EPOCH + timedelta(milliseconds=_whole(date_ms, 0, _LAST_DATE_MS))


def _whole(value: Any, least: int, most: int) -> int:
    if type(value) is not int or not least <= value <= most:
        raise ValueError(value)
    return value


def _rate(settings: dict[str, Any], timing: list[int], own_clock: object) -> float:
    """An ADS1292R samples by its own oscillator, so its rate is measured against the board's crystal."""
    nominal = _whole(settings["fs"], LEAST_FS, MOST_FS)
    frames, elapsed_ms = (_whole(value, 0, _MOST_INDEX) for value in timing)
    expected = nominal * elapsed_ms / 1000
    measured = own_clock and elapsed_ms >= _LEAST_TIMING_MS
    if measured and _TIMING_SLACK_FRAMES < abs(frames - expected) < 0.05 * expected:
        return round(1000 * frames / elapsed_ms, 3)
    return float(nominal)
