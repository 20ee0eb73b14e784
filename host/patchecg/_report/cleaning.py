"""The report's section on the cleaning: where each step ran, and a sample of what it removed."""

from collections.abc import Iterator
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np

from patchecg._chain.trace import EXCERPT_S, Change, Excerpt, Step, Trace
from patchecg._checks import Signal
from patchecg._dsp.emd.sift import emd_decompose
from patchecg._dsp.ica.separate import ica_separate
from patchecg._errors import InputError
from patchecg._report.markup import chart, tag
from patchecg._report.removed import Row, draw_repairs, draw_stack, draw_where, step_rows
from patchecg._report.study import Study
from patchecg._report.style import MUTED, ORANGE
from patchecg._runs import cover

# For each step: its heading, its label in a figure, and the seconds of signal that show its work best.
_STEPS = {
    "repair": ("Short gaps: AR repair", "AR repair", 0),
    "mains": ("Mains hum", "Mains", 2),
    "ica": ("Shared artefacts: independent components (ICA)", "ICA", 10),
    "baseline": ("Baseline wander", "Baseline", 10),
    "emd": ("Muscle and other noise: intrinsic mode functions (EMD)", "EMD", 4),
    "smoothing": ("Smoothing where noise hides the waves", "Smoothing", 4),
    "corrections": ("Corrections", "", 0),
    "unstored": ("Between the stored strips", "", 0),
    "quality": ("Beats and signal quality", "", 0),
    "rhythm": ("Kinds of beat", "", 0),
    "heartbeat": ("The heartbeat in EEG and EOG", "Heartbeat", 4),
}
_MOST_IMFS, _MOST_COMPONENTS, _MOST_REPAIRS = 5, 8, 3


def cleaning_section(study: Study, trace: Trace) -> Iterator[Element]:
    yield tag("h2", "What cleaning removed")
    if lanes := [_lane(study, trace, step) for step in trace.steps if step.changes]:
        note = (
            "The height is the size (RMS) of what the step took from its first channel, and the largest is "
            "written on the right. Where a row is blank, the step changed nothing."
        )
        figure = chart(partial(draw_where, lanes, trace.bin_s, study.clock), "Where each step ran")
        yield tag("div.step", tag("h3", "Where each step ran"), tag("p.note", note), figure)
    for step in trace.steps:
        heading = tag("h3", _look(step)[0]) if step.name else None
        sample = _repairs(study) if step.name == "repair" else _sample(study, step)
        yield tag("div.step", heading, tag("p", step.sentence), *sample)
    if study.cleaned.processed_by:
        yield tag("p.note", f"Cleaned by {study.cleaned.processed_by}.")


def _look(step: Step) -> tuple[str, str, int]:
    return _STEPS.get(step.name, (step.name.capitalize(), step.name.capitalize(), 10))


def _lane(study: Study, trace: Trace, step: Step) -> Row:
    label, change = _look(step)[1], step.changes[0]
    if step.name != "repair":
        return Row(label, change.removed_rms.astype(float), ORANGE, change.unit)
    repaired = np.zeros(len(change.removed_rms))
    bins = [int(span.start_s / trace.bin_s) for span in study.cleaned.spans if span.kind == "repaired"]
    repaired[[min(at, len(repaired) - 1) for at in bins]] = 1
    return Row(label, repaired, ORANGE)


def _repairs(study: Study) -> Iterator[Element]:
    spans = [span for span in study.cleaned.spans if span.kind == "repaired"]
    longest = sorted(sorted(spans, key=lambda span: span.start_s - span.stop_s)[:_MOST_REPAIRS])
    repairs = [(study.cleaned.channel(span.channel or study.cleaned.main.name), span) for span in longest]
    if repairs:
        names = ", ".join(dict.fromkeys(channel.name for channel, _ in repairs))
        yield tag("p.note", f"The longest repairs, in {names}. The blue samples are estimated, not measured.")
        yield chart(partial(draw_repairs, repairs, study.clock), "Repaired gaps")


def _sample(study: Study, step: Step) -> Iterator[Element]:
    """Yield a caption and a figure of the step at work, if it changed one of its excerpts."""
    changed = [
        (change, index)
        for change in step.changes
        for index, excerpt in enumerate(change.excerpts)
        if np.nansum(np.abs(excerpt.before - excerpt.after)) > 0
    ]
    if not changed:
        return
    change = changed[0][0]
    index = max((at for each, at in changed if each is change), key=lambda at: _merit(study, change.excerpts[at]))
    excerpt = change.excerpts[index]
    rows = step_rows(excerpt.before, excerpt.after, change.unit)
    note = f"From {change.channel}. Each trace is scaled to fill its row; its range is on the right."
    if step.name == "emd":
        rows[1:1] = _imf_rows(excerpt.before, change.unit)
        note += " The grey rows are the IMFs of the input, fastest first, and add up to it."
    if step.name == "ica":
        rows[1:1] = _component_rows(step.changes, index, excerpt.before - excerpt.after)
        note += " The numbered rows are the components of this stretch; an orange one matches what was removed."
    part = _busiest(excerpt, round(_look(step)[2] * change.fs))
    rows = [row._replace(values=row.values[part]) for row in rows]
    yield tag("p.note", note)
    draw = partial(draw_stack, rows, excerpt.start_s + part.start / change.fs, change.fs, study.clock)
    yield chart(draw, f"What was removed: {_look(step)[0]}")


def _merit(study: Study, excerpt: Excerpt) -> tuple[bool, float]:
    """Prefer an excerpt that is wholly usable, and then the one from which most was removed."""
    first, last = (np.array([round((excerpt.start_s + at_s) * study.cleaned.fs)]) for at_s in (0, EXCERPT_S))
    usable = cover(study.readable, first, last)[0] == 1
    return bool(usable), float(np.nanstd(excerpt.before - excerpt.after))


def _busiest(excerpt: Excerpt, size: int) -> slice:
    """Return the ``size`` samples from which most was removed."""
    energy = np.nancumsum((excerpt.before - excerpt.after) ** 2)
    first = int(np.argmax(energy[size:] - energy[:-size])) if len(energy) > size else 0
    return slice(first, first + size)


def _imf_rows(before: Signal, unit: str) -> list[Row]:
    modes = emd_decompose(before)
    count = min(len(modes) - 1, _MOST_IMFS)
    rows = [Row(f"IMF {number}", mode, MUTED, unit) for number, mode in enumerate(modes[:count], 1)]
    return [*rows, Row("The rest", modes[count:].sum(axis=0), MUTED, unit)]


def _component_rows(changes: tuple[Change, ...], index: int, removed: Signal) -> list[Row]:
    try:
        sources = ica_separate([change.excerpts[index].before for change in changes]).sources
    except InputError:  # too little of this excerpt is present in every channel
        return []
    sources, removed = sources[:_MOST_COMPONENTS], np.nan_to_num(removed - np.nanmean(removed))
    similarities = [
        abs(np.nansum(row * removed)) / (np.sqrt(np.nansum(row**2) * (removed @ removed)) or 1) for row in sources
    ]
    return [
        Row(f"Component {number}", source, ORANGE if similarity > 0.5 else MUTED)
        for number, (source, similarity) in enumerate(zip(sources, similarities, strict=True), 1)
    ]
