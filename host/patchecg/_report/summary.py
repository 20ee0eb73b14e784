"""The report's figures in words and tables."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from xml.etree.ElementTree import Element

import numpy as np

from patchecg._analysis.timing import PAUSE_S
from patchecg._chain.sentences import corrections_sentence
from patchecg._parts import SpanKind
from patchecg._report.clock import duration
from patchecg._report.highlights import MOST_SPANS
from patchecg._report.markup import figure_box, percent, table, tag
from patchecg._report.study import RATE_INTERVALS, RUN_BEATS, Stretch, Study
from patchecg._report.style import SPAN_LOOKS
from patchecg._report.waves import interval_boxes
from patchecg._runs import covers
from patchecg._wording import listed, plural

_MOST_NAMES, _MOST_WARNINGS = 8, 5
_CLIPPED_NEAR_S = 1.0  # an amplifier takes a while to recover
_MEANINGS: dict[SpanKind, str] = {
    "smoothed": "noise was removed with the help of neighbouring beats. The beats are usable, but the waves are "
    "partly estimated, so a small change in one beat may be lost. Skipping the smoothing step turns this off.",
    "no beats": "the signal is alive, and no beat comes. It counts as usable, and as a pause.",
    "irregular": "the intervals follow no regular rhythm. They count for the heart rate, but not for its variability.",
    "noisy": "no beats can be told apart. It is left out of the rates, the longest pause and the variability.",
    "flat": "the input does not move, as when it is dead. It is left out of every figure, the longest pause included.",
    "not stored": "the board kept the time of each beat, but no samples. These beats could not be checked.",
}


def heading(study: Study, name: str, warnings: Sequence[str], person: str, note: str) -> Element:
    cleaned = study.cleaned
    others = [channel.name for channel in cleaned.channels if channel is not cleaned.main and channel.role != "raw"]
    more = f" and {len(others) - _MOST_NAMES} more" if len(others) > _MOST_NAMES else ""
    usable = int(np.diff(study.usable).sum())
    facts = {
        "Name": person,
        "Start": f"{cleaned.start:%Y-%m-%d %H:%M:%S}" if cleaned.start else "Unknown",
        "End": f"{cleaned.start + timedelta(seconds=round(cleaned.seconds)):%Y-%m-%d %H:%M:%S}"
        if cleaned.start
        else "",
        "Length": duration(cleaned.seconds)
        + (f", from {duration(study.offset_s)} into the input" if study.offset_s else ""),
        "Usable": f"{percent(usable / len(cleaned.ecg))}, {duration(usable / cleaned.fs)}",
        "Channel": f"{cleaned.main.name}, {cleaned.fs:g} Hz, {cleaned.main.unit}",
        "Other channels": ", ".join(others[:_MOST_NAMES]) + more,
        "Note": note,
    }
    alerts = list(warnings[:_MOST_WARNINGS])
    if not study.calibrated:
        alerts.append("The ECG's gain is unknown, so no height on this page can be read as millivolts. Times are true.")
    return tag(
        "header",
        tag("h1", "ECG report ", tag("small", name)),
        tag("dl.facts", *(tag("div", tag("dt", term), tag("dd", fact)) for term, fact in facts.items() if fact)),
        *(tag("p.alert", alert) for alert in alerts),
    )


def rhythm_section(study: Study, activity: list[Stretch]) -> Iterator[Element]:
    clock = study.clock
    yield tag("h2", "Rhythm")
    none: tuple[float | None, str] = (None, "")
    extremes = [(rate_bpm, f"at {clock.moment(place.start_s)}") for rate_bpm, place in study.extremes]
    slowest, fastest = extremes or (none, none)
    pause = (study.pause.seconds, f"at {clock.moment(study.pause.start_s)}") if study.pause else none
    pauses, found = sum(each.kind == "pause" for each in study.episodes), study.rhythm
    irregular = percent(found.irregular_seconds / (found.usable_seconds or 1))
    yield tag(
        "dl.figures",
        figure_box("Mean heart rate", study.cleaned.mean_hr_bpm(), plural(len(study.cleaned.beats), "beat"), "bpm"),
        figure_box("Slowest", *slowest, "bpm"),
        figure_box("Fastest", *fastest, "bpm"),
        figure_box("Longest pause", *pause, "s", digits=2),
        figure_box(f"Pauses over {PAUSE_S:g} s", pauses, "", ""),
        figure_box("Irregular rhythm", found.irregular_seconds / 60, f"{irregular} of usable time", "min", digits=1),
        *interval_boxes(study),
    )
    yield from (tag("p.alert", caution) for caution in _cautions(study, activity))
    if len(study.cleaned.beats):
        head = ("Beats", "Count", "Share", "Pairs", f"Runs of {RUN_BEATS} or more", "Longest run")
        rows = [_kind_row(study, *each) for each in ({"usual": ("usual",)} | study.run_kinds).items()]
        if found.unsure_beats:
            rows.insert(
                3,
                ("Too noisy to judge", str(found.unsure_beats), percent(found.unsure_beats / found.beats), "", "", ""),
            )
        yield (kinds := table(head, rows))
        if len(study.run_kinds) > 2:
            kinds[-1][-1].set("class", "subtotal")
        if unstored := int(covers(study.marked["not stored"], study.cleaned.beats).sum()):
            yield tag(
                "p.alert",
                f"The shape was stored for only {plural(len(study.cleaned.beats) - unstored, 'beat')}. For the others "
                "there is only their timing and, with firmware from 0.3.0 on, the board's own verdict on their shape.",
            )
    yield tag(
        "p.note",
        f"Slowest and fastest are over {RATE_INTERVALS} intervals. Usual means like most beats of this recording, not "
        "healthy. Irregular means that the intervals follow no pattern; no beat counts as early there. PR, QRS and QTc "
        "are medians in one lead, which reads QRS and QT shorter than twelve do. ",
        tag(
            "b",
            corrections_sentence(study.cleaned)
            or "A program made these choices, and nobody has checked them: read the strips.",
        ),
    )


def span_section(study: Study) -> Iterator[Element]:
    """Yield the time in each kind of span, and what those that occur mean."""
    found = {"Usable": study.usable} | {name: study.marked[kind] for kind, (name, _) in SPAN_LOOKS.items()}
    rows, fs = [], study.cleaned.fs
    for name, spans in found.items():
        if len(lengths := np.diff(spans)):
            total, longest = duration(lengths.sum() / fs), duration(lengths.max() / fs)
            rows.append((name, total, percent(lengths.sum() / len(study.cleaned.ecg)), str(len(lengths)), longest))
    yield tag("h2", "Signal quality")
    yield table(("Signal", "Time", "Share", "Spans", "Longest"), rows)
    for kind, meaning in _MEANINGS.items():
        if len(study.marked[kind]):
            yield tag("p.note", tag("b", f"{SPAN_LOOKS[kind][0]}: "), meaning)


def _kind_row(study: Study, name: str, kinds: tuple[str, ...]) -> tuple[str, ...]:
    rows = study.beat_runs(*kinds)
    count = int(np.diff(rows).sum()) - (study.rhythm.unsure_beats if name == "usual" else 0)
    unknown = ", or with none stored" if kinds == ("early",) and len(study.marked["not stored"]) else ""
    row = (
        "Early and different together" if len(kinds) > 1 else name.capitalize() + unknown,
        str(count),
        percent(count / len(study.cleaned.beats)),
    )
    if name == "usual" or not count:
        return (*row, "", "", "")
    lengths = np.diff(rows)[:, 0]
    at_s = study.intervals.beats_s[rows[lengths.argmax(), 0]]
    longest = f"{lengths.max()} beats at {study.clock.moment(at_s)}" if lengths.max() >= RUN_BEATS else ""
    return (*row, str(np.count_nonzero(lengths == 2)), str(np.count_nonzero(lengths >= RUN_BEATS)), longest)


def _cautions(study: Study, activity: list[Stretch]) -> Iterator[str]:
    pause, quiet, moment = study.pause, len(study.marked["no beats"]), study.clock.moment
    if pause and (quiet or pause.seconds >= PAUSE_S):
        more = f" The timeline shows all {quiet} spans with a live signal and no beats." if quiet > 1 else ""
        first_s, last_s = study.marked["clipped"].T / study.cleaned.fs
        clipped = np.any((first_s < pause.stop_s + _CLIPPED_NEAR_S) & (last_s > pause.start_s - _CLIPPED_NEAR_S))
        more += " The input is clipped there, so the cause may be an electrode." if clipped else ""
        yield f"There is no beat for {duration(pause.seconds)} from {moment(pause.start_s)}. See its strip.{more}"
    if not len(study.cleaned.beats):
        yield "No beats were found."
    for flat in study.longest("flat") if len(study.cleaned.beats) else ():
        yield (
            f"The trace is flat for {duration(flat.seconds)} from {moment(flat.start_s)}. That is taken for a dead "
            "input, so the longest pause leaves it out. A pause could look the same: see its strip."
        )
    if activity:
        largest = listed([moment(at_s) for at_s, _ in sorted(activity[:MOST_SPANS])])
        spans = f"in {len(activity)} spans, the largest " if len(activity) > MOST_SPANS else ""
        yield (
            f"There are large waves without clear beats {spans}at {largest}. "
            "They are left out as noisy, but they may not be noise: read their strips."
        )
