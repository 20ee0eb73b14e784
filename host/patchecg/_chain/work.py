"""The state of a recording, or of one piece of a long one, on its way through the chain."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from patchecg._chain.options import Options
from patchecg._chain.trace import Change, Tracer
from patchecg._checks import LEAST_ECG_HZ, Indices, Mask, Signal
from patchecg._dsp.beats.detect import Detection
from patchecg._recording import Channel, Recording, Span, SpanKind, mask_of, spans_of

Figures = dict[str, list[Any]]  # what a step has to tell; the lists of all pieces are joined, without repeats


@dataclass(eq=False)
class Work:
    """The channels as they stand, by name and with the main ECG first. Each span names its channel."""

    channels: dict[str, Channel]
    source: Recording  # as it was before any step
    spans: list[Span]
    options: Options
    tracer: Tracer
    detection: Detection = field(default_factory=Detection.empty)
    changes: list[Change] = field(default_factory=list)  # those of the step that is running
    dead: dict[str, Mask] = field(default_factory=dict)  # the flat samples of each ECG, missing until the end
    quality: Signal = field(default_factory=lambda: np.empty(0))  # of each quality.WINDOW_S of the main ECG

    @property
    def recorded(self) -> Signal:
        """The main ECG before any step."""
        return self.source.ecg

    @property
    def main(self) -> Channel:
        return next(iter(self.channels.values()))

    def names(self, *roles: str) -> list[str]:
        """Name the channels with one of ``roles`` that hold samples at a rate the steps can work at."""
        return [
            name
            for name, channel in self.channels.items()
            if channel.role in roles and channel.fs >= LEAST_ECG_HZ and not np.isnan(channel.samples).all()
        ]

    def beats_on(self, name: str, beats: Indices) -> Indices:
        """Return beats of the main ECG as indices into a channel, which may have another rate."""
        channel = self.channels[name]
        beats = np.unique(np.round(beats * (channel.fs / self.main.fs)).astype(np.int64))
        return beats[beats < len(channel.samples)]

    def marked(self, name: str, *kinds: str) -> Mask:
        """Return which samples of a channel lie in a span of one of ``kinds``."""
        channel = self.channels[name]
        spans = (span for span in self.spans if span.channel == name and span.kind in kinds)
        return mask_of(spans, channel.fs, len(channel.samples))

    def mark(self, name: str, kind: SpanKind, where: Mask) -> None:
        """Add to a channel's spans of one kind, joining those that touch."""
        if where.any():
            spans = spans_of(where | self.marked(name, kind), self.channels[name].fs, kind, name)
            self.spans = [span for span in self.spans if (span.channel, span.kind) != (name, kind)] + spans

    def fill(self, name: str, where: Mask, value: float) -> None:
        """Set some samples of a channel. This is no step's change: it hides or restores what holds no signal."""
        if where.any():
            channel = self.channels[name]
            self.channels[name] = replace(channel, samples=np.where(where, value, channel.samples))

    def update(self, name: str, samples: Signal, changed: Mask | None = None) -> None:
        """Take a step's result for a channel. ``changed`` says where the step worked, if not everywhere."""
        sibling = self.changes[0] if self.changes else None
        self.changes.append(self.tracer.change(self.channels[name], samples, changed, sibling))
        self.channels[name] = replace(self.channels[name], samples=samples)
