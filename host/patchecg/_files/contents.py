"""What a reader finds in a file, before the ECG is chosen and units are converted."""

from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from patchecg._checks import Indices, Mask, Signal
from patchecg._parts import Correction, Event, Role, Span
from patchecg._recording import Recording
from patchecg._samples import LazySamples, Samples


@dataclass(eq=False)
class FileTrack:
    """A channel as its file has it. ``role`` is None, and ``unit`` empty, where the file does not say."""

    name: str
    samples: Samples
    fs: float
    unit: str = ""
    role: Role | None = None
    aliases: tuple[str, ...] = ()  # other names by which a user may choose it
    transducer: str = ""
    prefilter: str = ""


@dataclass(eq=False)
class Contents:
    """``beats``, and spans that name no channel, belong to the first ECG track."""

    tracks: list[FileTrack]
    beats: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    spans: list[Span] = field(default_factory=list)
    start: datetime | None = None
    steps: tuple[str, ...] = ()
    warnings: list[str] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    beat_kinds: np.ndarray = field(default_factory=lambda: np.empty(0, np.str_))
    beat_offsets: Signal = field(default_factory=lambda: np.empty(0))
    processed_by: str = ""
    header: dict[str, str] = field(default_factory=dict)
    beat_groups: np.ndarray = field(default_factory=lambda: np.empty(0, np.int32))
    beat_unsure: Mask = field(default_factory=lambda: np.empty(0, np.bool_))
    corrections: tuple[Correction, ...] = ()
    notices: tuple[str, ...] = ()

    @classmethod
    def of(cls, stored: Recording) -> "Contents":
        """Return the contents of a board's recording."""
        tracks = [
            FileTrack(each.name, _costly(each.samples), each.fs, each.unit, each.role, transducer=each.transducer)
            for each in stored.channels
        ]
        contents = cls(tracks, stored.beats, list(stored.spans), stored.start, stored.steps, events=list(stored.events))
        contents.beat_kinds, contents.notices = stored.beat_kinds, stored.notices
        return contents


def _costly(samples: Samples) -> Samples:
    return LazySamples(len(samples), lambda first, stop: samples[first:stop], costly=True)
