"""What each step did, in words. A sentence is made once, from the figures of all the pieces of a recording."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from patchecg._analysis.corrections import extent
from patchecg._chain.options import Options, check_options
from patchecg._chain.piece import Done
from patchecg._chain.steps import Figures
from patchecg._chain.trace import Change, Step
from patchecg._dsp.ar.repair import LONGEST_GAP_S
from patchecg._parts import SpanKind
from patchecg._recording import Recording, marked_runs
from patchecg._wording import listed, plural


class Outcome(NamedTuple):
    """What one step did to the whole recording, and the recording after the last step."""

    figures: Figures
    changes: tuple[Change, ...]
    recording: Recording
    options: Options

    def seconds(self, kind: SpanKind) -> float:
        """Return how much of the main ECG lies in spans of a kind."""
        return int(np.diff(marked_runs(self.recording, kind)).sum()) / self.recording.fs


def describe(done: dict[str, Done], cleaned: Recording, options: Options) -> Iterator[Step]:
    """Yield the steps that applied to the recording, and then what was found in it."""
    for words in (repair, mains, ica, baseline, emd, smoothing, quality, heartbeat):
        if (name := words.__name__) in options.skip:
            yield Step(name, f"The {name} step was skipped.")
        elif name in done and (sentence := words(Outcome(*done[name], cleaned, options))):
            yield Step(name, sentence, done[name].changes)
    for words in (unstored, corrections, rhythm):
        if sentence := words(Outcome({}, (), cleaned, options)):
            yield Step(words.__name__, sentence)


def size(change: Change) -> str:
    """Name a channel, with the size of what was removed from it."""
    rms = np.sqrt(np.mean(np.square(change.removed_rms, dtype=np.float64)))
    amount, unit = (1000 * rms, "uV") if change.unit == "mV" else (rms, change.unit)
    return f"{change.channel} ({float(f'{amount:.2g}'):g} {unit} RMS)"


def sizes(outcome: Outcome) -> str:
    return listed([size(change) for change in outcome.changes])


def share(change: Change) -> str:
    return f"over {change.share:.0%} of the time" if change.share >= 0.005 else "over less than 1% of the time"


def repair(outcome: Outcome) -> str | None:
    if not outcome.changes:
        return None
    main = outcome.recording.main.name
    repaired = [span.channel or main for span in outcome.recording.spans if span.kind == "repaired"]
    parts = [f"{plural(repaired.count(change.channel), 'gap')} in {change.channel}" for change in outcome.changes]
    return f"AR repair filled {listed(parts)}, each of at most {1000 * LONGEST_GAP_S:g} ms."


def mains(outcome: Outcome) -> str:
    if not outcome.changes:
        wanted_hz = outcome.options.mains_hz
        return "No mains hum was found" + ("." if wanted_hz == "auto" else f" at {wanted_hz:g} Hz.")
    found = listed([f"{hz:g}" for hz in sorted(outcome.figures["hz"])])
    return f"Mains hum at {found} Hz was removed from {sizes(outcome)}."


def ica(outcome: Outcome) -> str:
    names = listed(outcome.figures["channels"])
    changes = [change for change in outcome.changes if change.removed_rms.any()]
    if not changes:
        return f"ICA on {names} found no component that is clearly not cardiac, and changed nothing."
    most = plural(max(outcome.figures["components"]), "component")
    return f"ICA on {names} removed up to {most} from {listed(list(map(size, changes)))}, {share(changes[0])}."


def baseline(outcome: Outcome) -> str | None:
    if not outcome.changes:
        return None
    seconds: defaultdict[str, float] = defaultdict(float)
    for name, _, length_s in outcome.figures["swings"]:
        seconds[name] += length_s
    where = listed([f"{length:.0f} s of {name}" for name, length in seconds.items() if length > 0.5])
    limit = where and f" In {where} the baseline swung fast, and may have taken part of a T wave or another slow wave."
    return f"The offset and baseline wander were removed from {sizes(outcome)}.{limit}"


def emd(outcome: Outcome) -> str:
    if not outcome.changes:
        return "EMD found no noise worth removing."
    if "emd" in outcome.options.published:
        return f"EMD, as published, dropped the first IMF of {sizes(outcome)}."
    return f"EMD removed noise from {listed([f'{size(change)} {share(change)}' for change in outcome.changes])}."


def smoothing(outcome: Outcome) -> str | None:
    seconds: dict[str, float] = {}
    for span in outcome.recording.spans:
        if span.kind == "smoothed":
            name = span.channel or outcome.recording.main.name
            seconds[name] = seconds.get(name, 0) + span.stop_s - span.start_s
    where = listed([f"{length:.1f} s of {name}" for name, length in seconds.items()])
    return (
        f"Noise hid the waves in {where}; they are partly estimated there, and marked as smoothed." if seconds else None
    )


def quality(outcome: Outcome) -> str:
    kinds: tuple[SpanKind, ...] = ("no beats", "gap", "lead off", "flat", "noisy", "clipped")
    seconds = {kind: outcome.seconds(kind) for kind in kinds}
    parts = [f"{length:.{1 if length >= 1 else 3}f} s as {kind}" for kind, length in seconds.items() if length]
    marked = f"marked {listed(parts)}" if parts else "all of it is usable"
    found = f"Found {plural(len(outcome.recording.beats), 'beat')} in {outcome.recording.main.name}; {marked}."
    return " ".join([found, *outcome.figures["limits"]])


def unstored(outcome: Outcome) -> str | None:
    if not (part := outcome.seconds("not stored") / outcome.recording.seconds):
        return None
    return f"The board stored no samples for {part:.0%} of the time; the beats there are its own, and were not checked."


def heartbeat(outcome: Outcome) -> str:
    changed = [change.channel for change in outcome.changes]
    untouched = listed([name for name in outcome.figures["channels"] if name not in changed])
    if not changed:
        return f"No heartbeat was found in {untouched}."
    how = ", as published," if "heartbeat" in outcome.options.published else ""
    return f"The heartbeat was removed{how} from {sizes(outcome)}{untouched and f'; none was found in {untouched}'}."


def after_corrections(recording: Recording) -> Recording:
    """Add to the steps of a cleaned recording that it was corrected, and what is then found in it."""
    outcome = Outcome({}, (), recording, check_options())
    return replace(recording, steps=(*recording.steps, *filter(None, (corrections(outcome), rhythm(outcome)))))


def corrections(outcome: Outcome) -> str | None:
    return corrections_sentence(outcome.recording)


def corrections_sentence(recording: Recording) -> str | None:
    if not recording.corrections:
        return None
    counts = extent(recording)
    parts = (
        f"{plural(counts['edited_beats'], 'beat')} added, moved or labelled",
        f"{counts['deleted_beats']} deleted",
        f"{counts['marked_stretches']} marked {'stretch' if counts['marked_stretches'] == 1 else 'stretches'}",
    )
    return f"A person's corrections were used: {listed(parts)}."


def rhythm(outcome: Outcome) -> str | None:
    kinds, unsure = outcome.recording.beat_kinds, int(outcome.recording.beat_unsure.sum())
    if not len(kinds):
        return None
    early = (
        "early with the usual or an unknown shape" if outcome.seconds("not stored") else "early with the usual shape"
    )
    names = {"early": early, "different": "different in shape"}
    parts = [f"{count} {name}" for kind, name in names.items() if (count := np.count_nonzero(kinds == kind))]
    sentences = [f"Among {plural(len(kinds), 'beat')}: {listed(parts) or 'none early or different in shape'}."]
    if unsure:
        sentences.append(f"{plural(unsure, 'beat')} could not be judged for noise.")
    if irregular_s := outcome.seconds("irregular"):
        sentences.append(f"The rhythm is irregular for {irregular_s:.0f} s.")
    return " ".join(sentences)
