"""What a channel's name says about it, and names that a header can hold."""

import re
import unicodedata
from collections.abc import Iterable

from patchecg._parts import RAW_SUFFIX, Role

OURS = "patchecg"  # marks the headers that we write
_ELECTRODE = r"(fp|af|fc|ft|cp|tp|po|[fcpto])(z|10|[1-9])"
# The first pattern found among a name's words gives its role.
_ROLES: tuple[tuple[Role, str], ...] = (
    ("other", r"hr|bpm|rate|rr|rri|ibi|hrv|quality|sqi|status|flags?|marks?|markers?|events?|labels?|annotations?"),
    ("other", r"r ?peaks?|peaks?|beats?|leads? ?off|loff|lo|battery|batt|trigger|puls|pulse|herzfrequenz"),
    ("reference", r"acc|acc[xyz]|accel\w*|gyro?\w*|imu|motion|movement|reference"),
    ("ecg", r"\w*(ecg|ekg)\w*|ele[ck]tro[ck]ardio\w*|экг|\w*(心电|心電|심전도)\w*"),
    ("eog", r"\w?eog\w?|loc|roc|e[12] [ma][12]"),
    ("eeg", rf"eeg\w*|^{_ELECTRODE}( ?({_ELECTRODE}|[am][12]|ref|le|avg))?$"),
    ("reference", r"ref|^a[xyz]$"),
    ("ecg", r"lead|ableitung|^(ml|d)?(i|ii|iii)$|^(av[rlf]|m?v[1-9]r?|m?cl[1-6]|c[mcs][1-6]|v[xyz])$"),
    ("other", r"emg|chin|resp\w*|rsp\w*|breath\w*|\w*flow|thor\w*|abdo\w*|snore|s[pa]o2|ppg|pleth\w*|bvp|eda|gsr"),
    ("other", r"temp\w*|a?bp|art|cvp|pap|pressure|position|light|sound"),
)
RATE_NAME = re.compile(r"(ecg ?)?(s?fs|f ?s|s ?rate|s ?freq|sr|(sampl\w*?) ?(rate|freq\w*))( ?(hz|ecg))?")  # in words


def words(name: str) -> str:
    """Return ``name`` in lower case, with one space between its words."""
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold()))


def role_named(name: str) -> Role | None:
    """Return the role that ``name`` gives away, if any."""
    if name.casefold().endswith(RAW_SUFFIX):
        return "raw"
    text = words(name)
    return next((role for role, pattern in _ROLES if re.search(rf"\b({pattern})\d*\b", text)), None)


def one_line(text: str) -> str:
    """Replace line ends and other control characters with spaces."""
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()


def plain_ascii(text: str) -> str:
    """Return the nearest printable ASCII."""
    letters = unicodedata.normalize("NFKD", one_line(text)).replace("μ", "u").replace("°", "deg")
    return "".join(letter if letter.isascii() else "_" for letter in letters if not unicodedata.combining(letter))


def shortened(text: str, most_bytes: int) -> str:
    """Return the whole letters of ``text`` that fit in so many bytes of UTF-8."""
    return text.encode(errors="replace")[:most_bytes].decode(errors="ignore")


def distinct(names: Iterable[str], width: int | None = None) -> list[str]:
    """Number the repeats among ``names``, as in "ECG", "ECG 2", keeping each within ``width`` characters."""
    wanted = [name[:width].strip() for name in names]
    chosen: list[str] = []
    for name in wanted:
        candidate, number = name, 1
        while candidate in chosen or (number > 1 and candidate in wanted):
            number += 1
            suffix = f" {number}"
            candidate = name[: width - len(suffix) if width else None].rstrip() + suffix
        chosen.append(candidate)
    return chosen
