"""``patchecg.clean``: the steps in their order."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from patchecg._chain import marks, steps
from patchecg._chain.options import Options, check_options
from patchecg._chain.sources import uncleaned
from patchecg._chain.trace import Step, Trace
from patchecg._chain.work import Work
from patchecg._dsp.blockwise import watching
from patchecg._dsp.mains import MainsChoice
from patchecg._dsp.threads import one_thread
from patchecg._errors import InputError
from patchecg._recording import Recording

Progress = Callable[[float, float], None]

# Each step with its name and its rough percentage of the time. ICA comes before the baseline step, which follows
# the beats and so would not treat all channels alike.
_CHAIN: tuple[tuple[str, Callable[[Work], str | None], int], ...] = (
    ("gaps", marks.hide_gaps, 0),
    ("repair", steps.repair, 1),
    ("dead", marks.hide_dead, 1),
    ("mains", steps.mains, 8),
    ("ica", steps.ica, 2),
    ("beats", marks.beats, 20),
    ("baseline", steps.baseline, 8),
    ("emd", steps.emd, 57),
    ("quality", marks.judge, 2),
    ("heartbeat", steps.heartbeat, 1),
)


def clean(
    recording: Recording,
    *,
    mains_hz: MainsChoice | None = "auto",
    skip: Iterable[str] = (),
    published: Iterable[str] = (),
    progress: Progress | None = None,
) -> Recording:
    """Clean each channel as its role asks, find the beats, and mark what cannot be trusted.

    A channel that has a raw copy is cleaned from that copy, so cleaning twice is the same as cleaning once.

    Parameters
    ----------
    mains_hz
        The mains frequency, "auto" to look for 50 and 60 Hz, or None to leave hum alone.
    skip
        Steps to leave out: "repair", "mains", "ica", "baseline", "emd", "heartbeat".
    published
        Steps to run as their papers give them: "emd", "heartbeat".
    progress
        Called now and then with the seconds' worth of work done, and the seconds in all.

    Returns
    -------
    Recording
        The cleaned main ECG first, then the other channels, then the uncleaned main ECG as "<name> raw".
        Its ``steps`` say what was done.
    """
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of the work done and the work in all, not {progress!r}.")
    return clean_traced(recording, check_options(mains_hz, skip, published), progress)[0]


@one_thread()
def clean_traced(recording: Recording, options: Options, progress: Progress | None = None) -> tuple[Recording, Trace]:
    """Clean, and also return what each step removed."""
    source, raw = uncleaned(recording)
    channels = {channel.name: channel for channel in source.channels}
    work = Work(channels, source.ecg, list(source.spans), options, Trace.begin(source.seconds))
    meter = _Meter(work, source.seconds, progress)
    for name, run, share in _CHAIN:
        work.changes = []
        with meter.step(share):
            sentence = f"The {name} step was skipped." if name in options.skip else run(work)
        if sentence:
            work.trace.steps.append(Step(name, sentence, tuple(work.changes)))
    main = work.main.name
    spans = {replace(span, channel="") if span.channel == main else span for span in work.spans}
    sentences = tuple(step.sentence for step in work.trace.steps)
    cleaned = Recording((*work.channels.values(), *raw), work.detection.beats, tuple(spans), source.start, sentences)
    return cleaned, work.trace


class _Meter:
    """Turns the steps' passes over the channels into one rising figure."""

    def __init__(self, work: Work, seconds: float, progress: Progress | None) -> None:
        self._work, self._seconds, self._progress = work, seconds, progress
        self._leads = max(len(work.names("ecg")), 1)
        self._done = self._shown = 0.0

    @contextmanager
    def step(self, share: int) -> Iterator[None]:
        with watching(lambda part: self._show(share * min((len(self._work.changes) + part) / self._leads, 1))):
            yield
        self._done += share
        self._show(0)

    def _show(self, extra: float) -> None:
        self._shown = max(self._shown, self._done + extra)
        if self._progress:
            self._progress(self._shown / 100 * self._seconds, self._seconds)
