"""What commands print: results on standard output, and everything else on standard error."""

import json
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import timedelta
from typing import Any, TypeVar

Item = TypeVar("Item")

_SHARE_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
_shown_bars: list[Any] = []

# The library's messages name an argument in backticks. These are the flags that set them.
_FLAGS = {
    "beats": "--beats",
    "channel": "--channel",
    "defaults": "--defaults",
    "force": "--force",
    "fs": "--fs",
    "http_port": "--http-port",
    "port": "--port",
    "start": "--start",
    "start_s": "--from",
    "stop_s": "--to",
    "unit": "--unit",
    "use_beats": "--use-beats",
}


def with_flags(message: str) -> str:
    """Word each argument that a message of the library names as the command's flag."""
    return re.sub(r"`(\w+)`", lambda name: _FLAGS.get(name[1], name[0]), message)


def printable(text: str) -> str:
    """Escape control characters, so that text from a file cannot drive the terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else repr(letter)[1:-1] for letter in text)


def show(text: str) -> None:
    """Print a result."""
    encoding = sys.stdout.encoding or "utf-8"
    with _above_bars():
        print(printable(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)


def show_json(result: Mapping[str, Any]) -> None:
    """Print a result as one line of JSON."""
    worded = dict(result)
    if isinstance(result.get("error"), str):
        worded["error"] = with_flags(result["error"])
    if "warnings" in result:
        worded["warnings"] = [with_flags(message) for message in result["warnings"]]
    with _above_bars():
        print(json.dumps(worded, allow_nan=False), flush=True)


def say(text: str) -> None:
    """Print a remark or an error."""
    with _above_bars():
        print(printable(with_flags(text)), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    say(f"patchecg: warning: {text}")


@contextmanager
def progress(label: str, unit: str = "s") -> Iterator[Callable[[float, float | None], None]]:
    """Show a bar on a terminal. Call the yielded function with the amount done and the total, if that is known.

    With the unit "%", the bar shows only the share that is done and the time left.
    """
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from tqdm import tqdm

    look = {"bar_format": _SHARE_BAR, "smoothing": 0} if unit == "%" else {"unit": unit, "unit_scale": True}
    with tqdm(desc=printable(label), leave=False, delay=0.5, miniters=0, **look) as bar:

        def update(done: float, total: float | None) -> None:
            bar.total = total
            if bar.update(done - bar.n) and not any(each is bar for each in _shown_bars):
                _shown_bars.append(bar)

        try:
            yield update
        finally:
            _shown_bars[:] = [each for each in _shown_bars if each is not bar]


def counted(label: str, items: Sequence[Item]) -> Iterator[Item]:
    """Yield the items, under a bar that shows how many are done."""
    with progress(label, "%") as update:
        for done, item in enumerate(items):
            update(done, len(items))
            yield item


def _above_bars() -> AbstractContextManager[Any]:
    """Take the progress bars away while a line is printed."""
    return _shown_bars[0].external_write_mode() if _shown_bars else nullcontext()


def clock(seconds: float) -> str:
    """Write a time from the start as --from takes it."""
    minutes, rest = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def describe(summary: Mapping[str, Any]) -> str:
    """Put the result of ``Recording.summary`` in a line."""
    rate = "no heart rate" if summary["mean_hr_bpm"] is None else f"mean {summary['mean_hr_bpm']:.0f} bpm"
    return (
        f"{timedelta(seconds=round(summary['seconds']))} at {summary['fs']:g} Hz, {summary['beats']} beats, "
        f"{rate}, {summary['unusable_seconds']:.1f} s unusable"
    )
