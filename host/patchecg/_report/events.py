"""The report's section on events: the wearer's button, a board's reasons for storing a strip, and a file's notes."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from patchecg._analysis.episodes import is_press
from patchecg._files.wfdb.annotations import rhythm_in_words
from patchecg._parts import Event
from patchecg._report.clock import duration
from patchecg._report.highlights import Highlight, rows_over
from patchecg._report.markup import long_table, tag
from patchecg._report.strips import STRIP_S
from patchecg._report.study import Stretch, Study
from patchecg._wording import plural

_STORED_FOR = re.compile(r"Strip: (?!routine)")
_MOST_ROWS, _MOST_LETTERS = 5000, 500
_MOST_STRIPS, _MOST_LONG_STRIPS = 150, 20
_BEFORE_PRESS_S, _AFTER_PRESS_S = 30.0, 10.0


def event_tables(study: Study) -> Iterator[Element]:
    presses = [event for event in study.cleaned.events if is_press(event)]
    others = [event for event in study.cleaned.events if not is_press(event)]
    if presses:
        yield tag("h2", "Button presses")
        yield tag(
            "p.note.lead", f"The rhythm from {_BEFORE_PRESS_S:g} s before each press to {_AFTER_PRESS_S:g} s after it."
        )
        rows = (
            (study.clock.moment(each.start_s), _text(each), *_rhythm_at(study, each.start_s))
            for each in presses[:_MOST_ROWS]
        )
        yield long_table(("Time", "Text", "Mean rate", "Rhythm"), rows)
    if others:
        yield tag("h2", "Events and notes")
        listed = (
            (study.clock.moment(each.start_s), duration(each.duration_s) if each.duration_s else "", _text(each))
            for each in others[:_MOST_ROWS]
        )
        yield long_table(("Time", "Length", "Text"), listed)
    if max(len(presses), len(others)) > _MOST_ROWS:
        yield tag("p.alert", f"Only the first {_MOST_ROWS} of a kind are listed.")
    if (count := len(_worth_a_strip(study))) > _MOST_STRIPS:
        yield tag("p.alert", f"Only {_MOST_STRIPS} of {count} have a strip. 'patchecg review' shows the others.")


def _rhythm_at(study: Study, at_s: float) -> tuple[str, str]:
    first_s, last_s = at_s - _BEFORE_PRESS_S, at_s + _AFTER_PRESS_S
    own = slice(*np.searchsorted(study.beats_s, (first_s, last_s)))
    rr_s, kinds = study.intervals.rr_s[own], study.intervals.kinds[own]
    near = [each for each in study.episodes if each.start_s < last_s and each.start_s + each.duration_s > first_s]
    pauses_s = [each.duration_s for each in near if each.kind == "pause"]
    found = [f"a pause of {duration(max(pauses_s))}"] if pauses_s else []
    found += dict.fromkeys(each.kind for each in near if each.kind != "pause" and not each.kind.endswith("minute"))
    found += [plural(count, f"{kind} beat") for kind in ("early", "different") if (count := int((kinds == kind).sum()))]
    seen = np.nansum(rr_s) > (min(last_s, study.cleaned.seconds) - max(first_s, 0)) / 2
    words = ", ".join(found if seen or pauses_s else [*found, "mostly unusable signal"]) or "only usual beats"
    return f"{60 / np.nanmean(rr_s):.0f} bpm" if seen else "–", words.capitalize()


def event_highlights(study: Study) -> list[Highlight]:
    """Return a strip for each press of a button, and for the first of each of a board's other reasons."""
    events = _worth_a_strip(study)[:_MOST_STRIPS]
    # What made someone press the button came before the press.
    before_s = STRIP_S * (1.5 if len(events) <= _MOST_LONG_STRIPS else 0.7)
    after_s = STRIP_S * (0.5 if len(events) <= _MOST_LONG_STRIPS else 0.3)
    return [
        Highlight(_text(each), each.start_s, rows_over(stretch, study.cleaned.seconds))
        for each in events
        for stretch in [Stretch(each.start_s - before_s, each.start_s + after_s)]
    ]


def _worth_a_strip(study: Study) -> list[Event]:
    inside = [event for event in study.cleaned.events if 0 <= event.start_s <= study.cleaned.seconds]
    reasons = {event.text: event for event in reversed(inside) if _STORED_FOR.match(event.text)}
    return sorted({*reasons.values(), *(event for event in inside if is_press(event))})


def _text(event: Event) -> str:
    text = rhythm_in_words(event.text)
    return text if len(text) <= _MOST_LETTERS else f"{text[:_MOST_LETTERS]}…"
