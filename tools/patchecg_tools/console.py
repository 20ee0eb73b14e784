"""What commands print: results on standard output, and everything else on standard error."""

import json
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta
from typing import Any


def printable(text: str) -> str:
    """Escape control characters, so that text from a file cannot drive the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else repr(letter)[1:-1] for letter in text)


def show(text: str) -> None:
    """Print a result."""
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def show_json(result: Mapping[str, Any]) -> None:
    """Print a result as one line of JSON."""
    print(json.dumps(result, allow_nan=False), flush=True)


def say(text: str) -> None:
    """Print a remark or an error."""
    print(printable(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    say(f"patchecg: warning: {text}")


@contextmanager
def progress(label: str, unit: str = "s") -> Iterator[Callable[[float, float | None], None]]:
    """Show a bar on a terminal. Call the yielded function with the amount done and the total, if that is known."""
    from tqdm import tqdm

    with tqdm(desc=printable(label), unit=unit, unit_scale=True, leave=False, disable=None, delay=0.5) as bar:

        def update(done: float, total: float | None) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield update


def describe(summary: Mapping[str, Any]) -> str:
    """Put the result of ``Recording.summary`` in a line."""
    rate = "no heart rate" if summary["mean_hr_bpm"] is None else f"mean {summary['mean_hr_bpm']:.0f} bpm"
    return (
        f"{timedelta(seconds=round(summary['seconds']))} at {summary['fs']:g} Hz, {summary['beats']} beats, "
        f"{rate}, {summary['unusable_seconds']:.1f} s unusable"
    )
