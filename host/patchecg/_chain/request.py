"""From a path or a recording to a cleaned recording, for the functions that take either."""

import inspect
from collections.abc import Mapping
from typing import Any

from patchecg._chain.clean import clean_traced
from patchecg._chain.options import Options, check_options
from patchecg._chain.trace import Trace
from patchecg._checks import check_progress
from patchecg._errors import InputError
from patchecg._files.paths import PathLike
from patchecg._files.read import read
from patchecg._recording import Recording, stretch

_READING = [name for name in inspect.signature(read).parameters if name not in ("path", "lazy")]
_CLEANING = {"mains_hz": "auto", "skip": (), "published": ()}


class Request:
    """The keyword arguments of ``read`` and of ``clean``, checked before any long work starts."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        known = [*_READING, *_CLEANING, "progress"]
        if unknown := sorted(set(options) - set(known)):
            raise InputError(f"There is no option {unknown[0]!r}; choose from {', '.join(known)}.")
        self.reading = {name: options[name] for name in _READING if options.get(name) is not None}
        self.start_s, self.stop_s = self.reading.get("start_s", 0), self.reading.get("stop_s")
        self._cleaning: Options = check_options(**{name: options.get(name, usual) for name, usual in _CLEANING.items()})
        self._progress = check_progress(options.get("progress"))

    @property
    def chooses_steps(self) -> bool:
        return self._cleaning != check_options(**_CLEANING)

    def open(self, source: Recording | PathLike) -> Recording:
        """Return the stretch that was asked for. The samples of a long file stay in it."""
        if not isinstance(source, Recording):
            return read(source, **self.reading, lazy=True)
        if unused := sorted(set(self.reading) - {"start_s", "stop_s"}):
            raise InputError(f"{unused[0]} is for reading a file, and this is a Recording already. Leave it out.")
        return stretch(source, self.start_s, self.stop_s) if self.reading else source

    def clean(self, recording: Recording) -> tuple[Recording, Trace]:
        return clean_traced(recording, self._cleaning, self._progress)
