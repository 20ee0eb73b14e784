"""``patchecg.clean``: a recording is cut into pieces, which are cleaned and joined, and then it is analysed."""

import itertools
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np

from patchecg._analysis.analyse import BLOCK_S, analyse, corrected, with_listed_beats
from patchecg._analysis.corrections import BeatList
from patchecg._chain import high_rates, sentences
from patchecg._chain.join import Joiner
from patchecg._chain.options import Options, check_options
from patchecg._chain.piece import CleanedPiece, Piece, clean_piece
from patchecg._chain.pieces import cut, places
from patchecg._chain.prepare import as_recording, check_length, uncleaned
from patchecg._chain.trace import Trace
from patchecg._checks import MainsChoice, Progress, check_executor, check_progress
from patchecg._dsp.quality import WINDOW_S
from patchecg._files.beat_list import read_beat_list
from patchecg._files.paths import PathLike, local_path
from patchecg._parts import Channel
from patchecg._recording import Recording, stretch, unusable_runs
from patchecg._runs import nearest
from patchecg._samples import LazySamples, Scratch
from patchecg._warnings import warn
from patchecg_device import __version__

_LEAST_AHEAD = 4  # pieces handed to an executor before the first result is awaited


def clean(
    recording: Recording,
    *,
    mains_hz: MainsChoice | None = "auto",
    skip: Iterable[str] = (),
    published: Iterable[str] = (),
    progress: Progress | None = None,
    executor: Executor | None = None,
    use_beats: PathLike | None = None,
) -> Recording:
    """Clean each channel as its role asks, find the beats, and mark what cannot be trusted.

    A channel that has a raw copy is cleaned from that copy, so cleaning twice is the same as cleaning once.
    The recording's ``corrections`` are applied to what is found.
    A long recording is cleaned in overlapping pieces of about half an hour.

    Parameters
    ----------
    recording
        If it was read with ``lazy=True``, the result is lazy too: its samples are in a temporary file.
    mains_hz
        The mains frequency, "auto" to look for 50 and 60 Hz, or None to leave hum alone.
    skip
        Steps to leave out: "repair", "mains", "ica", "baseline", "emd", "smoothing", "heartbeat". Smoothing
        estimates waves from neighbouring beats where noise hides them, and builds on ICA and EMD.
    published
        Steps to run as their papers give them: "emd", "heartbeat".
    progress
        Called now and then with the seconds' worth of work done, and the seconds in all.
    executor
        Takes the pieces: anything with the ``submit`` of ``concurrent.futures.Executor``, such as a process pool or
        a Dask client. The result is the same with it as without.
    use_beats
        A file of the beats to use in place of those found: a table of ``write_beats`` that may have been edited, or
        a WFDB annotation file. Where it differs from what was found, that is kept in the result's ``corrections``.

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
    listed = None if use_beats is None else read_beat_list(local_path(use_beats), as_recording(recording).fs)
    return clean_traced(recording, options, check_progress(progress), check_executor(executor), listed=listed)[0]


def clean_traced(
    recording: Recording,
    options: Options,
    progress: Progress | None = None,
    executor: Executor | None = None,
    folder: Path | None = None,
    stretch_s: tuple[float, float | None] = (0, None),
    listed: BeatList | None = None,
) -> tuple[Recording, Trace]:
    """Clean, and also return what each step removed. ``folder`` takes the temporary file of a lazy result.

    Given ``stretch_s``, only that is returned. It is cleaned with enough round it to be as it is in the whole.
    """
    original, raw = uncleaned(recording, folder)
    source, (start_s, stop_s) = high_rates.slowed(original), stretch_s
    check_length(_part(original, *stretch_s).main)
    first_s = max(math.floor(start_s / BLOCK_S) - 1, 0) * BLOCK_S
    last_s = math.inf if stop_s is None else (math.ceil(min(stop_s, source.seconds) / BLOCK_S) + 1) * BLOCK_S
    wanted, trace = places(source, first_s, last_s), Trace.begin(_part(source, *stretch_s), start_s)
    joiner = Joiner(source, Scratch(folder) if isinstance(original.ecg, LazySamples) and len(wanted) > 1 else None)
    seconds = min(wanted[-1].stop_s, source.seconds) - wanted[0].start_s

    def report(index: int, part: float) -> None:
        if progress:
            progress((index + part) / len(wanted) * seconds, seconds)

    pieces = cut(source, wanted, options, trace)
    for piece in _clean_elsewhere(pieces, executor, report) if executor and wanted[1:] else _clean_here(pieces, report):
        joiner.add(piece)
    found = analyse(_part(_with_board_kinds(joiner.recording(), source), first_s, last_s), align=True)
    given = _part(replace(recording, channels=(*original.channels, *raw), beats=found.beats[:0]), first_s, last_s)
    found = replace(high_rates.restored(found, _part(original, first_s, last_s)), events=given.events)
    found = replace(found, channels=(*found.channels, *given.channels[len(found.channels) :]), start=given.start)
    listed = listed and listed._replace(times_s=listed.times_s - first_s)
    found = with_listed_beats(corrected(found, given.corrections), listed)
    cleaned = _part(found, start_s - first_s, stop_s and stop_s - first_s)
    trace.quality = joiner.quality[round(start_s / WINDOW_S - 0.49) :][: math.ceil(cleaned.seconds / WINDOW_S)]
    trace.steps += sentences.describe(joiner.steps, cleaned, options)
    for message in (*joiner.warnings, *_concerns(cleaned)):
        warn(message)
    return replace(
        cleaned,
        channels=tuple(_with_prefilter(channel, trace) for channel in cleaned.channels),
        steps=(*recording.notices, *(step.sentence for step in trace.steps)),
        processed_by=_processed_by(options, start_s, stop_s),
        header=recording.header,
        notices=recording.notices,
    ), trace


def _part(recording: Recording, start_s: float, stop_s: float | None) -> Recording:
    """The whole keeps even the events that lie outside it."""
    return recording if start_s == 0 and stop_s in (None, math.inf) else stretch(recording, start_s, stop_s)


def _with_board_kinds(joined: Recording, source: Recording) -> Recording:
    """Give the beats that came from a board the kinds that it gave them."""
    if not len(source.beat_kinds):
        return joined
    return replace(joined, beat_kinds=np.append(source.beat_kinds, "usual")[nearest(joined.beats, source.beats, 0)])


def _clean_here(pieces: Iterator[Piece], report: Callable[[int, float], None]) -> Iterator[CleanedPiece]:
    for index, piece in enumerate(pieces):
        yield clean_piece(piece, partial(report, index))


def _clean_elsewhere(
    pieces: Iterator[Piece], executor: Executor, report: Callable[[int, float], None]
) -> Iterator[CleanedPiece]:
    """Keep the workers busy, but hand out only so many pieces ahead, since each takes memory until it is joined."""
    ahead = max(2 * getattr(executor, "_max_workers", os.cpu_count() or 1), _LEAST_AHEAD)
    waiting: deque[Future[CleanedPiece]] = deque()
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


def _processed_by(options: Options, start_s: float, stop_s: float | None) -> str:
    values = {name: sorted(each) if isinstance(each, frozenset) else each for name, each in asdict(options).items()}
    if start_s or stop_s is not None:
        values |= {"start_s": start_s, "stop_s": stop_s}
    return f"patchecg {__version__} with {', '.join(f'{name}={value!r}' for name, value in values.items())}"
