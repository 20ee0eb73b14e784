"""The channels of a piece, and the masks and spans that mark their samples."""

from collections.abc import Iterable

import numpy as np

from patchecg._checks import LEAST_ECG_HZ, Indices, Mask
from patchecg._parts import Channel, Span, SpanKind, mask_of
from patchecg._recording import Recording

MAIN = ""  # in the chain, as in a span, this names the main ECG
Channels = dict[str, Channel]  # by the name that a span has for each


def channels_of(recording: Recording) -> Channels:
    main, *others = recording.channels
    return {MAIN: main} | {channel.name: channel for channel in others}


def with_role(channels: Channels, *roles: str) -> Channels:
    """Return the channels with one of ``roles`` that hold samples at a rate the steps can work at."""
    return {
        name: channel
        for name, channel in channels.items()
        if channel.role in roles and channel.fs >= LEAST_ECG_HZ and not np.isnan(channel.samples).all()
    }


def marked(spans: Iterable[Span], name: str, channel: Channel, *kinds: SpanKind) -> Mask:
    """Return which samples of a channel lie in a span of one of ``kinds``."""
    own = (span for span in spans if span.channel == name and span.kind in kinds)
    return mask_of(own, channel.fs, len(channel.samples))


def beats_on(channel: Channel, beats: Indices, fs: float) -> Indices:
    """Return beats at ``fs`` as indices into a channel, which may have another rate."""
    beats = np.unique(np.round(beats * (channel.fs / fs)).astype(np.int64))
    return beats[beats < len(channel.samples)]
