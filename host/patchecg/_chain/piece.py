"""The chain itself: one piece of a recording is prepared, goes through the steps, and is finished."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple
from uuid import UUID, uuid4

import numpy as np

from patchecg._chain import finish, prepare, steps
from patchecg._chain.marks import MAIN, Channels, channels_of
from patchecg._chain.options import Options
from patchecg._chain.steps import Figures, Made
from patchecg._chain.trace import Change, Place, Tracer, add_changes
from patchecg._checks import Signal
from patchecg._dsp.quality import usable_beats
from patchecg._dsp.threads import one_thread
from patchecg._parts import Span
from patchecg._recording import Recording
from patchecg._warnings import collect_warnings

_DONE_AFTER = {"mains": 0.1, "baseline": 0.5, "emd": 0.8}  # the share of a piece's time, roughly


@dataclass(frozen=True, eq=False)
class Piece:
    """All that a worker needs to clean one piece. It pickles."""

    source: Recording  # with its margins, and with times from its own first sample
    place: Place
    options: Options
    tracer: Tracer
    token: UUID = field(default_factory=uuid4)  # Dask answers a call that it has seen before from its cache


class Done(NamedTuple):
    """What a step did."""

    figures: Figures
    changes: tuple[Change, ...]


class CleanedPiece(NamedTuple):
    recording: Recording  # still with its margins and its own times
    place: Place
    steps: dict[str, Done]
    quality: Signal  # of each quality.WINDOW_S of the main ECG
    warnings: list[str]


@one_thread()
def clean_piece(piece: Piece, report: Callable[[float], None] | None = None) -> CleanedPiece:
    """Run the chain, and report the share of it that is done now and then."""
    source, options, log = piece.source, piece.options, _Log(piece, report)
    with collect_warnings() as warnings:
        channels = prepare.without_gaps(channels_of(source), source.spans)
        channels = log.run("repair", steps.repair, channels, source.spans)
        channels, faults = prepare.without_dead_signal(channels, source.spans)

        channels = log.run("mains", steps.mains, channels, options.mains_hz)
        # These two treat all leads alike, so they come before the baseline step, which does not.
        channels = log.run("ica", steps.ica, channels)
        if "ica" not in options.skip:
            channels = log.run("smoothing", steps.smooth_across_leads, channels)
        detection, uncertain = finish.detect(channels[MAIN], np.asarray(source.ecg), log.spans)
        beats, usable = detection.beats, usable_beats(detection, len(source.ecg), source.fs)
        channels = log.run("baseline", steps.baseline, channels, usable, piece.tracer.place)
        channels = log.run("emd", steps.emd, channels, beats, usable, options)
        levelled = "baseline" not in options.skip
        channels = log.run("smoothing", steps.smooth_across_beats, channels, log.hidden, beats, levelled)

        judged = finish.judge(channels, source, detection, [*log.spans, *faults, *uncertain])
        channels = log.run(
            "heartbeat", steps.heartbeat, judged.channels, judged.beats, "heartbeat" in options.published
        )
        cleaned = finish.with_unstored(Recording(tuple(channels.values()), judged.beats, judged.spans), source)
    log.done["quality"] = Done({"limits": judged.limits}, ())
    if report:
        report(1)
    return CleanedPiece(cleaned, piece.place, log.done, judged.quality, warnings)


def add_done(earlier: dict[str, Done], later: dict[str, Done]) -> dict[str, Done]:
    """Join what the steps did so far with what they did next."""
    joined = dict(earlier)
    for name, new in later.items():
        old = earlier.get(name, Done({}, ()))
        figures = {
            key: list(dict.fromkeys([*old.figures.get(key, ()), *new.figures.get(key, ())]))
            for key in old.figures | new.figures
        }
        joined[name] = Done(figures, add_changes(old.changes, new.changes))
    return joined


class _Log:
    """Runs the steps that are not skipped, and keeps what they made besides samples."""

    def __init__(self, piece: Piece, report: Callable[[float], None] | None) -> None:
        self._piece, self._report = piece, report
        self.done: dict[str, Done] = {}
        self.spans: list[Span] = []
        self.hidden = Made().hidden

    def run(self, name: str, step: Callable[..., Made | None], channels: Channels, *arguments: object) -> Channels:
        """Return the channels after the step."""
        made = None if name in self._piece.options.skip else step(channels, *arguments)
        if self._report and name in _DONE_AFTER:
            self._report(_DONE_AFTER[name])
        if made is None:
            return channels
        changes: list[Change] = []
        for key, samples in made.samples.items():
            changes += self._piece.tracer.change(channels[key], samples, made.changed.get(key), changes[:1])
        self.done = add_done(self.done, {name: Done(made.figures, tuple(changes))})
        self.spans += made.spans
        self.hidden |= made.hidden
        return channels | {key: replace(channels[key], samples=samples) for key, samples in made.samples.items()}
