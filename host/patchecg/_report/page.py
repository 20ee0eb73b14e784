"""``patchecg.report``: one page about a recording, which holds no script and loads nothing."""

import os
from collections.abc import Iterator, Sequence
from functools import partial
from importlib import resources
from pathlib import Path
from string import ascii_uppercase
from typing import Any
from xml.etree.ElementTree import Element, tostring

from patchecg._chain.request import Request
from patchecg._chain.trace import Trace
from patchecg._errors import InputError
from patchecg._files.corrections import corrections_path
from patchecg._files.output import atomic_path, check_output
from patchecg._files.paths import PathLike, local_path
from patchecg._recording import Recording
from patchecg._report.charts import draw_spectra, draw_trend, measure_spectra
from patchecg._report.cleaning import cleaning_section
from patchecg._report.events import event_highlights, event_tables
from patchecg._report.highlights import Highlight, find_highlights, large_activity
from patchecg._report.markup import chart, tag, true_to_scale
from patchecg._report.strips import draw_strip
from patchecg._report.study import Study
from patchecg._report.style import KIND_LOOKS
from patchecg._report.summary import heading, rhythm_section, span_section
from patchecg._report.tables import episode_section, hour_section
from patchecg._report.variability import variability_section
from patchecg._report.waves import waves_section
from patchecg._warnings import collect_warnings, warn
from patchecg_device import __version__

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report(
    recording: Recording | PathLike,
    path: PathLike,
    *,
    force: bool = False,
    name: str = "",
    note: str = "",
    **options: Any,
) -> Recording:
    """Write one self-contained HTML page: a summary that prints as one sheet, and then the details and the strips.

    Parameters
    ----------
    recording
        A ``Recording``, or the path of a file of any length. A result of ``clean`` is shown as it is, and so is a
        cleaned file that has corrections. Anything else is cleaned first, and only then can the page draw what each
        step removed.
    path
        Ends in ".html". The file appears whole or not at all.
    force
        Replace a file that exists.
    name, note
        The wearer's name and any note, for the first sheet.
    **options
        For ``read``: ``fs``, ``channel``, ``unit``, ``start_s``, ``stop_s``. For ``clean``, which then always runs:
        ``mains_hz``, ``skip``, ``published``. Also its ``progress`` and ``use_beats``. A file's corrections are used.

    Returns
    -------
    Recording
        The cleaned recording that the page shows.

    Raises
    ------
    InputError
        If the recording cannot be read or cleaned.
    OutputError
        If the page exists already or cannot be written.

    Examples
    --------
    >>> cleaned = patchecg.report(patchecg_sim.Patient(seconds=5).recording(), "patient.html")
    >>> len(cleaned.beats)
    5
    """
    request, file = Request(options), None if isinstance(recording, Recording) else local_path(recording)
    target = check_output(path, force=force, inputs=request.inputs(file), suffixes=(".html", ".htm"))
    if not isinstance(name, str) or not isinstance(note, str):
        raise InputError("The name and the note must be strings.")
    with collect_warnings() as warnings:
        whole = request.open(recording)
        as_it_is = not file or bool(whole.corrections) or os.path.exists(corrections_path(file))
        cleaned, trace, start_s = request.finish(recording, whole, ready=as_it_is and bool(whole.processed_by))
    for message in warnings:
        warn(message)
    title = file.name if file else target.stem  # a Recording has no name of its own
    # The page gets passed on, so it names the file but not the folders above it.
    shared = [message.replace(os.fspath(file), title) if file else message for message in warnings]
    page = report_page(Study(cleaned, start_s), trace, title, shared, (name, note))
    with atomic_path(target, force=force) as temporary:
        temporary.write_bytes(page)
    return cleaned


def write_report(cleaned: Recording, path: Path, title: str, person: tuple[str, str]) -> None:
    path.write_bytes(report_page(Study(cleaned), Trace.of_sentences(cleaned.steps), title, (), person))


def report_page(
    study: Study, trace: Trace, name: str, warnings: Sequence[str] = (), person: tuple[str, str] = ("", "")
) -> bytes:
    """Return the page for the recording called ``name``, with the ``warnings`` that reading and cleaning it gave."""
    style = Element("style")
    style.text = (resources.files(__package__) / "report.css").read_text(encoding="utf-8")
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"ECG report: {name}"),
        tag("link", rel="icon", href="data:,"),
        style,
    )
    activity = large_activity(study)
    highlights = dict(zip(ascii_uppercase, find_highlights(study, activity), strict=False))
    made = f"Made by patchecg {__version__}, which is not a medical device. This page is no diagnosis."
    body = tag(
        "body",
        tag(
            "div",
            heading(study, name, [*study.cleaned.notices, *warnings], *person),
            tag("section", *rhythm_section(study, activity), id="rhythm"),
            tag("section", *_trend_section(study, highlights), id="trend"),
            tag("p.note", made),
            id="summary",
        ),
        tag("section", *hour_section(study), id="hours"),
        tag("section", *episode_section(study), id="episodes"),
        tag("section", *_events_section(study), id="events") if study.cleaned.events else None,
        tag("section", *_strips_section(study, highlights), id="strips"),
        tag("section", *waves_section(study), id="waves"),
        tag("section", *variability_section(study), id="variability"),
        tag("section", *span_section(study), id="signal"),
        tag(
            "details",
            tag("summary", "How the signal was cleaned: raw traces, spectra, and what each step removed"),
            tag("section", *_raw_section(study, highlights), id="raw") if study.before is not None else None,
            tag("section", *_spectra_section(study), id="spectra") if study.before is not None else None,
            tag("section", *cleaning_section(study, trace), id="cleaning"),
            id="technical",
        ),
    )
    return b"<!doctype html>\n" + tostring(tag("html", head, body, lang="en"), "unicode", method="html").encode()


def _trend_section(study: Study, highlights: dict[str, Highlight]) -> Iterator[Element]:
    marks = {letter: highlight.at_s for letter, highlight in highlights.items()}
    yield tag("h2", "Heart rate and signal over time")
    yield chart(partial(draw_trend, study, marks), "The heart rate, and a timeline of usable and other spans")
    yield tag("p.note", "The letters mark the strips. A stretch too brief to see is drawn wider than it is.")


def _strips_section(study: Study, highlights: dict[str, Highlight]) -> Iterator[Element]:
    yield tag("h2", "Strips")
    key = (part for kind, look in KIND_LOOKS.items() for part in (tag(f"span.{kind}", look.sign), f" {look.words}; "))
    yield tag(
        "p.note.lead",
        "Beats: ",
        *key,
        "? too noisy to judge. The numbers between them are intervals in ms. A large square is 0.2 s. "
        "Printed at 100 %, a small square is 1 mm.",
        tag("span.swipe", " Scroll a strip sideways to see all of it."),
    )
    for letter, highlight in highlights.items():
        yield from _strip(study, letter, highlight)


def _events_section(study: Study) -> Iterator[Element]:
    yield from event_tables(study)
    for number, highlight in enumerate(event_highlights(study), 1):
        yield from _strip(study, str(number), highlight)


def _raw_section(study: Study, highlights: dict[str, Highlight]) -> Iterator[Element]:
    yield tag("h2", "The strips before and after cleaning")
    for letter, highlight in highlights.items():
        yield from _strip(study, letter, highlight._replace(title="Raw and cleaned"), raw=True)


def _strip(study: Study, label: str, highlight: Highlight, raw: bool = False) -> Iterator[Element]:
    moment = tag("span.note", study.clock.moment(highlight.at_s))
    caption = tag("figcaption", tag("b", f"{label}. {highlight.title}"), " ", moment)
    for row, start_s in enumerate(highlight.rows_s):
        strip = true_to_scale(
            partial(draw_strip, study, start_s, raw=raw, pointed_s=highlight.pointed_s), f"Strip {label} on ECG paper"
        )
        yield tag("figure", tag("figcaption.note", f"{label}, continued") if row else caption, strip)


def _spectra_section(study: Study) -> Iterator[Element]:
    yield tag("h2", "Spectra before and after")
    spectra = measure_spectra(study)
    if spectra is None:
        yield tag("p", "There is too little usable signal for a spectrum.")
        return
    yield chart(partial(draw_spectra, spectra, study.calibrated), "The power spectrum before and after cleaning")
    yield tag("p.note", "Over the usable spans. Wander lies below 0.5 Hz, and mains hum is a spike at 50 or 60 Hz.")
