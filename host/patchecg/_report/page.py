"""The report as one page, which holds no script and loads nothing."""

from collections.abc import Iterator
from functools import partial
from importlib import resources
from string import ascii_uppercase
from xml.etree.ElementTree import Element, tostring

from patchecg._chain.trace import Trace
from patchecg._report.charts import draw_spectra, draw_trend, measure_spectra
from patchecg._report.cleaning import cleaning_section
from patchecg._report.highlights import Highlight, find_highlights
from patchecg._report.markup import chart, tag, true_to_scale
from patchecg._report.strips import draw_strip
from patchecg._report.study import Study
from patchecg._report.summary import heading, rhythm_section, span_table
from patchecg_device import __version__

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report_page(study: Study, trace: Trace, name: str, doubts: tuple[str, ...] = ()) -> bytes:
    """Return the page for the recording called ``name``. ``doubts`` are the warnings that reading it gave."""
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
    highlights = dict(zip(ascii_uppercase, find_highlights(study), strict=False))
    body = tag(
        "body",
        heading(study, name, doubts),
        tag("section", *rhythm_section(study), id="rhythm"),
        tag("section", *_trend_section(study, highlights), id="trend"),
        tag("section", *_strips_section(study, highlights), id="strips"),
        tag("section", *_spectra_section(study), id="spectra"),
        tag("section", *cleaning_section(study, trace), id="cleaning"),
        tag("footer", f"Made by patchecg {__version__}, which is not a medical device. This page is no diagnosis."),
    )
    return b"<!doctype html>\n" + tostring(tag("html", head, body, lang="en"), "unicode", method="html").encode()


def _trend_section(study: Study, highlights: dict[str, Highlight]) -> Iterator[Element]:
    marks = {letter: highlight.at_s for letter, highlight in highlights.items()}
    yield tag("h2", "Heart rate and signal over time")
    yield chart(partial(draw_trend, study, marks), "The heart rate, and a timeline of usable and other spans")
    yield tag("p.note", "The letters mark the strips below. A span too brief to see is drawn wider than it is.")
    yield span_table(study)


def _strips_section(study: Study, highlights: dict[str, Highlight]) -> Iterator[Element]:
    yield tag("h2", "Before and after cleaning")
    yield tag(
        "p.note.lead",
        tag("span.beat", "●"),
        " a beat like its neighbours; ",
        tag("span.odd-beat", "◇"),
        " one that is early or of another shape. The numbers are RR intervals in ms. A large square is 0.2 s. "
        "Printed at 100 %, a small square is 1 mm.",
        tag("span.swipe", " Scroll a strip sideways to see all of it."),
    )
    for letter, highlight in highlights.items():
        caption = tag(
            "figcaption",
            tag("b", f"{letter}. {highlight.title}"),
            " ",
            tag("span.note", study.clock.moment(highlight.at_s)),
        )
        for row, start_s in enumerate(highlight.rows_s):
            strip = true_to_scale(partial(draw_strip, study, start_s), f"Strip {letter} on ECG paper")
            yield tag("figure", tag("figcaption.note", f"{letter}, continued") if row else caption, strip)


def _spectra_section(study: Study) -> Iterator[Element]:
    yield tag("h2", "Spectra before and after")
    spectra = measure_spectra(study)
    if spectra is None:
        yield tag("p", "There is too little usable signal for a spectrum.")
        return
    yield chart(partial(draw_spectra, spectra, study.calibrated), "The power spectrum before and after cleaning")
    yield tag("p.note", "Over the usable spans. Wander lies below 0.5 Hz, and mains hum is a spike at 50 or 60 Hz.")
