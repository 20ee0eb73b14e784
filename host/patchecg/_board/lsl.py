"""The live signal as two Lab Streaming Layer outlets: the samples, and markers for beats, spans and events.

A sample is stamped with the time at which it was taken, about 3 s before it arrives. Each header from the board pairs
a sample's index with the board's clock, and setting that clock ties it to LSL's. Both are renewed every few seconds,
so neither the front end's oscillator nor the board's crystal can drift away.
"""

import math
from datetime import timedelta
from typing import Any, Self

import numpy as np

from patchecg._errors import OutputError
from patchecg._link.link import Link
from patchecg._link.stream import Stream, StreamPiece
from patchecg._recording import Recording

_SYNC_S = 5.0
_SYNC_ATTEMPTS = 3
_PROMPT_REPLY_S = 0.02
_UNITS = {"mV": "millivolts", "uV": "microvolts"}


class Outlets:
    def __init__(self, link: Link) -> None:
        try:
            import pylsl
        except (ImportError, RuntimeError) as error:  # RuntimeError: it finds no liblsl
            raise OutputError(
                f"LSL needs pylsl, which does not load ({error}). Run 'pip install \".[lsl]\"' in patchecg's folder."
            ) from None
        self._lsl, self._link = pylsl, link
        self._source_id = f"patchecg-{link.status()['id']}"
        self._samples: Any = None
        self._markers = pylsl.StreamOutlet(
            pylsl.StreamInfo("patchecg-markers", "Markers", 1, 0, pylsl.cf_string, f"{self._source_id}-markers")
        )
        self._open_spans: set[str] = set()
        self._latest_stamp = -math.inf
        self._tag = b""
        self._set_clock()
        self._moved_s = 0.0  # by which the board's clock has been corrected since the stream's start was dated

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._samples = self._markers = None  # pylsl closes an outlet when it is collected

    def publish(self, stream: Stream, pieces: list[StreamPiece]) -> None:
        for piece in pieces:
            recording = piece.recording()
            stamps = self._stamps(piece, len(recording.ecg))
            self._samples = self._samples or self._open(recording, piece.header.fields["settings"]["fs"])
            frames = np.column_stack([channel.samples for channel in recording.channels]).astype(np.float32)
            for frame, stamp in zip(frames.tolist(), stamps.tolist(), strict=True):
                self._samples.push_sample(frame, stamp)
            for index, text in self._marks(recording):
                self._markers.push_sample([text], stamps[min(index, len(stamps) - 1)])
        if pieces and not stream.ended and self._link.port.seconds() - self._set_s >= _SYNC_S:
            self._moved_s += self._set_clock()
            stream.ask_for_header()

    def _set_clock(self) -> float:
        """A command that waits for a flash erase sets the clock late by as much, so a slow one is sent again."""
        port, moved_s = self._link.port, 0.0
        for _ in range(_SYNC_ATTEMPTS):
            self._set_s, self._date, self._lsl_s = port.seconds(), port.date(), self._lsl.local_clock()
            moved_s += self._link.set_clock()
            if port.seconds() - self._set_s <= _PROMPT_REPLY_S:
                break
        return moved_s

    def _stamps(self, piece: StreamPiece, count: int) -> Any:
        header = piece.header
        if header.tag != self._tag:
            self._tag, self._moved_s = header.tag, 0.0
        sampled, elapsed_ms = header.fields["timing"]
        # A board that has just restarted has no date yet; its header is only moments old.
        then = header.start + timedelta(milliseconds=elapsed_ms) if header.start else self._link.port.date()
        then_s = self._lsl_s + (then - self._date).total_seconds() + self._moved_s
        stamps = then_s + (piece.follows + np.arange(count) - sampled) / header.fs
        # A correction never makes time run backwards.
        stamps = np.maximum(stamps, self._latest_stamp + np.arange(1, count + 1) * 0.5 / header.fs)
        self._latest_stamp = stamps[-1]
        return stamps

    def _marks(self, recording: Recording) -> list[tuple[int, str]]:
        """Return "R" at each beat, each event, and "KIND" and "KIND end" where a span begins and ends."""
        fs, count = recording.fs, len(recording.ecg)
        marks = [(beat, "R") for beat in recording.beats.tolist()]
        marks += [(round(event.start_s * fs), event.text) for event in recording.events]
        spans = [(round(span.start_s * fs), round(span.stop_s * fs), span.kind) for span in recording.spans]
        marks += [(0, f"{kind} end") for kind in self._open_spans - {kind for start, _, kind in spans if not start}]
        marks += [(start, kind) for start, _, kind in spans if start or kind not in self._open_spans]
        marks += [(stop, f"{kind} end") for _, stop, kind in spans if stop < count]
        self._open_spans = {kind for _, stop, kind in spans if stop == count}
        return sorted(marks)

    def _open(self, recording: Recording, nominal_fs: int) -> Any:
        lsl = self._lsl
        info = lsl.StreamInfo("patchecg", "ECG", len(recording.channels), nominal_fs, lsl.cf_float32, self._source_id)
        channels = info.desc().append_child("channels")
        for channel in recording.channels:
            entry = channels.append_child("channel")
            entry.append_child_value("label", channel.name)
            entry.append_child_value("unit", _UNITS[channel.unit])
            entry.append_child_value("type", channel.role.upper() if channel.role in ("ecg", "eeg", "eog") else "MISC")
        return lsl.StreamOutlet(info)
