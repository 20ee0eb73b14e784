"""What a column's heading says: its name, its unit, and whether it holds times or a count of samples."""

import re
from dataclasses import dataclass, replace

from patchecg._files.names import role_named, words
from patchecg._units import COUNTS, known_unit

_LONGEST = 200
_TIME_UNITS = {
    3600.0: r"h|hours?",
    60.0: r"min|minutes?",
    1.0: r"s|se[ck]s?|se[ck][ou]nd\w*|segundos?|с|сек|秒|초",
    1e-3: r"ms|mse[ck]s?|millis|milli ?se[ck]\w*|мс|毫秒|ミリ秒",
    1e-6: r"[uμ]s|[uμ]secs?|micros|mi[ck]ro ?se[ck]\w*|мкс",
    1e-9: r"ns|nsecs?|nanos|nano ?se[ck]\w*",
}
_TIME = re.compile(
    r"\b(t|ts|\w*time(stamp|r)?s?|\w*zeit\w*|temps|tiempo|tempo|tijd|tid|aika|czas|čas|idő|zaman|время|hora|heure"
    r"|elapsed|epoch|clock|ticks?|stamp|date|datum)\b|時[間刻]|时间|시간"
)
_COUNTER = re.compile(
    r"(sample|packet|row|frame|package)? ?(index|idx|n|no|nr|num|number|id|seq|nseq|sequence|count|counter|i|0)?"
    r"|samples|unnamed 0"
)
_NOTE = re.compile(r"(\w+ )?(note|comment|remark|annotation|event|marker|label|stage|activity)s?")


@dataclass(frozen=True)
class Heading:
    text: str = ""
    name: str = ""
    unit: str = ""

    @property
    def unit_s(self) -> float | None:
        """The seconds in its unit, if that is one of time."""
        return seconds_in(self.unit)

    @property
    def is_time(self) -> bool:
        named = _TIME.search(words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.name))) or seconds_in(self.name)
        return bool(named) and known_unit(self.unit) is None

    @property
    def is_note(self) -> bool:
        return _NOTE.fullmatch(words(self.name)) is not None

    @property
    def is_counter(self) -> bool:
        """Whether the name allows it to be a count of samples; the values decide."""
        return not self.unit and _COUNTER.fullmatch(words(self.name)) is not None


def seconds_in(unit: str) -> float | None:
    return next((size for size, pattern in _TIME_UNITS.items() if re.fullmatch(pattern, words(unit))), None)


def is_unit(text: str) -> bool:
    text = text.strip("()[] ")
    return bool(
        known_unit(text) or seconds_in(text) or re.fullmatch(r"(?i)-|g|bpm|%|[hms:.]{5,}|sample interval", text)
    )


def parse_heading(text: str, unit_below: str = "") -> Heading:
    """Split "ECG (mV)", "ecg_uV", "Time/s", "timeMs" or "mV" into a name and a unit."""
    text = text.strip()
    if len(text) > _LONGEST or text == "v":  # as in "t,v", where it is short for "value"
        return Heading(text, text[:_LONGEST])
    if unit := unit_below.strip("()[]- "):
        return Heading(text, parse_heading(text).name, unit)
    if (joined := re.sub(r"(?i)\b([mu]) v\b", r"\1V", text)) != text:
        return replace(parse_heading(joined), text=text)
    if (found := re.fullmatch(r"(.*?)\s*[(\[（](?:in )?([^()\[\]]{1,20})[)\]）]", text)) and (
        is_unit(found[2]) or re.fullmatch(r"(?i)m?g|m/s.{1,2}|°.*|deg\w*|mmhg|[km]?ohm|[uµμ]s", found[2])
    ):
        return Heading(text, found[1], found[2])
    if known_unit(text) or seconds_in(text):
        return Heading(text, text, text)
    found = re.fullmatch(r"(.+?)(?:(?: in)?[ _/,.-]+|(?<=[a-z])(?=[A-Z])|(?<=ECG)(?=[mu]V))([^ _/,.-]+)", text)
    if found and not re.search(r"(?i)lead|ableitung|\bav?$", found[1] if len(found[2]) == 1 else ""):
        timely = seconds_in(found[2]) and role_named(found[1]) in (None, "other")
        if known_unit(found[2]) not in (None, COUNTS) or timely:
            return Heading(text, found[1], found[2])
    return Heading(text, text)
