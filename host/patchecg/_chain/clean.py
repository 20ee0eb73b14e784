"""``patchecg.clean``: the steps in their order, run on each piece of a recording."""

import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from patchecg._analysis.analyse import analyse
from patchecg._chain import event_mode, high_rates, marks, sentences, steps
from patchecg._chain.join import Cleaned, Done, Joined
from patchecg._chain.options import Options, check_options
from patchecg._chain.pieces import Piece, borders_s, cut
from patchecg._chain.sentences import Outcome
from patchecg._chain.sources import uncleaned
from patchecg._chain.trace import Step, Trace
from patchecg._chain.work import Figures, Work
from patchecg._checks import MainsChoice, Progress, check_executor, check_progress
from patchecg._dsp.threads import one_thread
from patchecg._recording import Channel, Recording, unusable_runs
from patchecg._samples import Scratch, is_lazy
from patchecg._warnings import collect_warnings, warn
from patchecg_device import __version__


class Stage(NamedTuple):
    """``run`` works on one piece. ``describe`` speaks of the whole, if ``run`` returned figures for any piece."""

    name: str
    run: Callable[[Work], Figures | None]
    describe: Callable[[Outcome], str | None] | None
    percent: int  # of the time, roughly


# ICA comes before the baseline step, which follows the beats and so would not treat all channels alike.
_CHAIN = (
    Stage("strips", event_mode.set_aside, None, 0),
    Stage("gaps", marks.hide_gaps, None, 0),
    Stage("repair", steps.repair, sentences.repair, 1),
    Stage("dead", marks.hide_dead, None, 1),
    Stage("mains", steps.mains, sentences.mains, 8),
    Stage("ica", steps.ica, sentences.ica, 2),
    Stage("beats", marks.beats, None, 20),
    Stage("baseline", steps.baseline, sentences.baseline, 12),
    Stage("emd", steps.emd, sentences.emd, 30),
    Stage("smoothing", lambda _: {}, sentences.smoothing, 0),  # it happens within ICA and EMD
    Stage("quality", marks.judge, sentences.quality, 2),
    Stage("heartbeat", steps.heartbeat, sentences.heartbeat, 1),
    Stage("unstored", event_mode.restore, sentences.unstored, 0),
)
_LEAST_AHEAD = 4  # pieces handed to an executor before the first result is awaited


def clean(
    recording: Recording,
    *,
    mains_hz: MainsChoice | None = "auto",
    skip: Iterable[str] = (),
    published: Iterable[str] = (),
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> Recording:
    """Clean each channel as its role asks, find the beats, and mark what cannot be trusted.

    A channel that has a raw copy is cleaned from that copy, so cleaning twice is the same as cleaning once.
    A long recording is cleaned in overlapping pieces of about half an hour.

    Parameters
    ----------
    recording
        If it was read with ``lazy=True``, the result is lazy too: its samples are in a temporary file.
    mains_hz
        The mains frequency, "auto" to look for 50 and 60 Hz, or None to leave hum alone.
    skip
        Steps to leave out: "repair", "mains", "ica", "baseline", "emd", "smoothing", "heartbeat". Smoothing is the
        part of ICA and EMD that estimates waves from neighbouring beats where noise hides them.
    published
        Steps to run as their papers give them: "emd", "heartbeat".
    progress
        Called now and then with the seconds' worth of work done, and the seconds in all.
    executor
        Takes the pieces: anything with the ``submit`` of ``concurrent.futures.Executor``, such as a process pool or
        a Dask client. The result is the same with it as without.

    Returns
    -------
    Recording
        The cleaned main ECG first, then the other channels, then the uncleaned main ECG as "<name> raw".
        Its ``steps`` say what was done. If it has no beats or is mostly unusable, a ``PatchecgWarning`` says so.

    Raises
    ------
    InputError
        If there is no ECG, or it is shorter than 1 s or slower than 50 Hz.

    Examples
    --------
    >>> cleaned = patchecg.clean(patchecg_sim.Patient(seconds=10, hum_mv=0.2).recording())
    >>> [channel.name for channel in cleaned.channels]
    ['ECG', 'ECG raw']
    """
    options = check_options(mains_hz, skip, published)
    return clean_traced(recording, options, check_progress(progress), check_executor(executor))[0]


def clean_traced(
    recording: Recording,
    options: Options,
    progress: Progress | None = None,
    executor: Executor | None = None,
    folder: Path | None = None,
) -> tuple[Recording, Trace]:
    """Clean, and also return what each step removed. ``folder`` takes the temporary file of a lazy result."""
    original, raw = uncleaned(recording, folder)
    source = high_rates.slowed(original)
    trace, count = Trace.begin(source.seconds), len(borders_s(source)) - 1
    joined = Joined(source, Scratch(folder) if is_lazy(original.ecg) and count > 1 else None)

    def report(index: int, part: float) -> None:
        if progress:
            progress((index + part) / count * source.seconds, source.seconds)

    pieces = cut(source, options, trace)
    for piece in _clean_elsewhere(pieces, executor, report) if executor and count > 1 else _clean_here(pieces, report):
        joined.add(piece)
    cleaned, trace.quality = high_rates.restored(analyse(joined.recording(), align=True), original), joined.quality
    trace.steps += _described(joined.steps, cleaned, options)
    if len(cleaned.beats):
        trace.steps.append(Step("rhythm", sentences.rhythm(Outcome({}, (), cleaned, options))))
    for message in (*joined.warnings, *_concerns(cleaned)):
        warn(message)
    return replace(
        cleaned,
        channels=(*(_with_prefilter(channel, trace) for channel in cleaned.channels), *raw),
        start=recording.start,
        steps=(*event_mode.strips_left_out(recording), *(step.sentence for step in trace.steps)),
        events=recording.events,
        processed_by=_processed_by(options),
        header=recording.header,
    ), trace


@one_thread()
def clean_piece(piece: Piece, report: Callable[[float], None] | None = None) -> Cleaned:
    """Run the chain, and report the share of it that is done after each step."""
    source, done, percent = piece.source, {}, 0
    channels = {channel.name: channel for channel in source.channels}
    work = Work(channels, source, list(source.spans), piece.options, piece.tracer)
    with collect_warnings() as warnings:
        for stage in _CHAIN:
            work.changes = []
            if stage.name not in piece.options.skip and (figures := stage.run(work)) is not None:
                done[stage.name] = Done(figures, tuple(work.changes))
            percent += stage.percent
            if report:
                report(percent / sum(each.percent for each in _CHAIN))
    cleaned = Recording(
        tuple(work.channels.values()),
        work.detection.beats,
        tuple(work.spans),
    )
    return Cleaned(cleaned, piece.tracer, done, work.quality, warnings)


def _clean_here(pieces: Iterator[Piece], report: Callable[[int, float], None]) -> Iterator[Cleaned]:
    for index, piece in enumerate(pieces):
        yield clean_piece(piece, partial(report, index))


def _clean_elsewhere(
    pieces: Iterator[Piece], executor: Executor, report: Callable[[int, float], None]
) -> Iterator[Cleaned]:
    """Keep the workers busy, but hand out only so many pieces ahead, since each takes memory until it is joined."""
    ahead = max(2 * getattr(executor, "_max_workers", os.cpu_count() or 1), _LEAST_AHEAD)
    waiting: deque[Future[Cleaned]] = deque()
    try:
        for index in itertools.count():
            waiting += (executor.submit(clean_piece, each) for each in itertools.islice(pieces, ahead - len(waiting)))
            if not waiting:
                return
            yield waiting.popleft().result()
            report(index, 1)
    finally:
        for future in waiting:
            future.cancel()


def _described(done: dict[str, Done], cleaned: Recording, options: Options) -> Iterator[Step]:
    for stage in _CHAIN:
        if stage.name in options.skip:
            yield Step(stage.name, f"The {stage.name} step was skipped.")
        elif stage.describe and stage.name in done:
            figures, changes = done[stage.name]
            if sentence := stage.describe(Outcome(figures, changes, cleaned, options)):
                yield Step(stage.name, sentence, changes)


def _concerns(cleaned: Recording) -> Iterator[str]:
    unusable = int(np.diff(unusable_runs(cleaned)).sum()) / len(cleaned.ecg)
    advice = "Look at the trace, and check the electrodes, the channel and the sampling rate."
    if not len(cleaned.beats):
        yield f"No beats were found in {cleaned.main.name!r}. {advice}"
    elif unusable > 0.5:
        percent = int(100 * unusable)
        yield f"Most of {cleaned.main.name!r} is unusable ({percent}%); its figures come from the rest. {advice}"


def _with_prefilter(channel: Channel, trace: Trace) -> Channel:
    """Add the steps that changed a channel to what its file said had been done to it."""
    names = [
        step.name
        for step in trace.steps
        if any(each.channel == channel.name and (each.power.any() or step.name == "repair") for each in step.changes)
    ]
    if not names:
        return channel
    return replace(channel, prefilter=f"{channel.prefilter} patchecg:{','.join(names)}".lstrip())


def _processed_by(options: Options) -> str:
    values = {name: sorted(each) if isinstance(each, frozenset) else each for name, each in asdict(options).items()}
    return f"patchecg {__version__} with {', '.join(f'{name}={value!r}' for name, value in values.items())}"
