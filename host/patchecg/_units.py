"""Units of voltage, as people spell them."""

import re
import unicodedata

COUNTS = "counts"
MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}

_SPELLINGS = {
    "V": r"v|volts?|в",
    "mV": r"m ?v|mill?i ?volts?|мв|毫伏",
    # A micro sign that went through the wrong code page arrives as one of the marks in this class.
    "uV": r"(u|[âã]?[μæ\ufffd?]{1,2}|î1⁄4) ?v|mi[ck]ro ?(v|volts?)|мкв|微伏",
    "nV": r"nv|nano ?volts?",
    COUNTS: r"counts?|adc|adu|lsb|bits?|a\.?u\.?|n\.?u\.?|no[ _]?units?",
}


def known_unit(text: str) -> str | None:
    """Return "V", "mV", "uV", "nV" or "counts" if ``text`` spells one of them."""
    folded = unicodedata.normalize("NFKC", text).casefold().strip()
    return next((unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, folded)), None)
