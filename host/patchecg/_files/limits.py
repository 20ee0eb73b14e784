"""Bounds well above real use. Readers test a file against them before they allocate anything."""

from patchecg._errors import InputError

MAX_DAYS = 14
MAX_CHANNELS = 256
MAX_COLUMNS = 2100  # of a table: channels, with their times and marks
MAX_LINE_BYTES = 1_000_000
MAX_HZ = 100_000.0
SAME_RATE = 0.005  # two rates that differ by a larger share contradict each other
# A few bytes can claim a gap of weeks, so the memory that gaps may take is tied to what the file really holds.
_FREE_MISSING_SAMPLES = 50_000_000
_MISSING_PER_SAMPLE = 10
_FREE_UNPACKED_BYTES = 64_000_000
_UNPACKED_PER_BYTE = 100


def check_channels(count: int, ours: bool = False) -> None:
    """Our own files may have twice as many, for cleaning keeps a raw copy of each."""
    if count > MAX_CHANNELS * (2 if ours else 1):
        raise InputError(f"It has {count} channels, and the limit is {MAX_CHANNELS}. Export only those you need.")


def check_seconds(seconds: float) -> None:
    if not seconds <= MAX_DAYS * 86400:
        raise InputError(f"It lasts {seconds / 86400:.4g} days, and the limit is {MAX_DAYS} days. Split it into parts.")


def check_gaps(present: float, total: float) -> None:
    """Refuse to lay ``present`` samples out among ``total`` if that is nearly all gap."""
    if not total - present <= _FREE_MISSING_SAMPLES + _MISSING_PER_SAMPLE * present:
        raise InputError(
            f"Its gaps would take {total - present:.3g} samples beside the {present:.0f} that it holds. "
            "Split it at its long gaps."
        )


class Allowance:
    """How much may be unpacked from a file of ``packed`` bytes."""

    def __init__(self, packed: int) -> None:
        self._most = self._left = _FREE_UNPACKED_BYTES + _UNPACKED_PER_BYTE * packed

    def spend(self, count: int) -> None:
        self._left -= count
        if self._left < 0:
            raise InputError(
                f"It unpacks to more than {self._most / 1e6:.0f} MB, which is the limit for a file of its size. "
                "If it is a recording, unpack it or export it as CSV first."
            )
