"""``patchecg.clean``: the steps in their order."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from patchecg._chain import marks, steps
from patchecg._chain.options import Options, check_options
from patchecg._chain.sources import uncleaned
from patchecg._chain.trace import Step, Trace
from patchecg._chain.work import Work
from patchecg._dsp.mains import MainsChoice
from patchecg._recording import Recording

Progress = Callable[[float, float], None]

# Each step with its name and its rough share of the time. ICA comes before the baseline step, which follows
# the beats and so would not treat all channels alike.
_CHAIN: tuple[tuple[str, Callable[[Work], str | None], float], ...] = (
    ("gaps", marks.hide_gaps, 0),
    ("repair", steps.repair, 0.01),
    ("dead", marks.hide_dead, 0.01),
    ("mains", steps.mains, 0.08),
    ("ica", steps.ica, 0.02),
    ("beats", marks.beats, 0.2),
    ("baseline", steps.baseline, 0.08),
    ("emd", steps.emd, 0.57),
    ("quality", marks.judge, 0.02),
    ("heartbeat", steps.heartbeat, 0.01),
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
    return clean_traced(recording, check_options(mains_hz, skip, published), progress)[0]


def clean_traced(
    recording: Recording, options: Options, progress: Progress | None = None, excerpt_s: float | None = None
) -> tuple[Recording, Trace]:
    """Clean, and also return what each step removed; ``excerpt_s`` sets where the excerpts of that start."""
    source, raw = uncleaned(recording)
    channels = {channel.name: channel for channel in source.channels}
    work = Work(channels, list(source.spans), options, Trace.begin(source.seconds, excerpt_s))
    done = 0.0
    for name, run, share in _CHAIN:
        work.changes = []
        if sentence := f"The {name} step was skipped." if name in options.skip else run(work):
            work.trace.steps.append(Step(name, sentence, tuple(work.changes)))
        done += share
        if progress:
            progress(round(done, 6) * source.seconds, source.seconds)
    main = work.main.name
    spans = {replace(span, channel="") if span.channel == main else span for span in work.spans}
    sentences = tuple(step.sentence for step in work.trace.steps)
    cleaned = Recording((*work.channels.values(), *raw), work.detection.beats, tuple(spans), source.start, sentences)
    return cleaned, work.trace
