"""HTML built as a tree, so that a string can only ever become text."""

import base64
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from xml.etree.ElementTree import Element

from matplotlib.figure import Figure

from patchecg._report.style import PAGE_MM, PHONE_MM, render

Content = Element | str | None


def tag(name: str, /, *contents: Content, **attributes: str) -> Element:
    """Return an element. ``name`` may carry classes, as in "p.note"; contents that are None are left out."""
    name, *kinds = name.split(".")
    element = Element(name, {key: _legible(value) for key, value in attributes.items()})
    if kinds:
        element.set("class", " ".join(kinds))
    for content in contents:
        if isinstance(content, Element):
            element.append(content)
        elif content and len(element):
            element[-1].tail = (element[-1].tail or "") + _legible(content)
        elif content:
            element.text = (element.text or "") + _legible(content)
    return element


def table(head: Sequence[str], rows: Iterable[Sequence[Content]]) -> Element:
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("table", tag("thead", tag("tr", *(tag("th", name) for name in head))), tag("tbody", *body))


def long_table(head: Sequence[str], rows: Iterable[Sequence[Content]]) -> Element:
    """Return a table that scrolls on a screen, and is printed whole."""
    return tag("div.long", table(head, rows), tabindex="0")


def figure_box(name: str, value: float | None, remark: str, unit: str, digits: int = 0) -> Element:
    shown = tag("dd", tag("b", "–")) if value is None else tag("dd", tag("b", f"{value:z.{digits}f}"), f" {unit}")
    return tag("div", tag("dt", name), shown, tag("dd.note", remark) if remark else None)


def percent(share: float) -> str:
    """Round a share, but never to all or nothing."""
    if 0 < share < 0.001:
        return "< 0.1 %"
    return "> 99.9 %" if 0.999 < share < 1 else f"{round(100 * share, 1):g} %"


def true_to_scale(draw: Callable[[], Figure], description: str) -> Element:
    """Return a figure that keeps its size on a narrow screen, and scrolls."""
    return tag("div.paper", tag("img", src=_address(draw), alt=description), tabindex="0")


def chart(draw: Callable[[float], Figure], description: str) -> Element:
    """Return a figure that is drawn at two widths, so that its labels can be read on a phone too."""
    phone = tag("source", media="screen and (max-width: 560px)", srcset=_address(partial(draw, PHONE_MM)))
    return tag("picture", phone, tag("img", src=_address(partial(draw, PAGE_MM)), alt=description))


def _address(draw: Callable[[], Figure]) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(render(draw)).decode()


def _legible(text: str) -> str:
    """Replace control characters, such as those that reverse the text after them."""
    if text.isprintable():
        return text
    return "".join(letter if letter.isprintable() else " " if letter.isspace() else "\ufffd" for letter in text)
