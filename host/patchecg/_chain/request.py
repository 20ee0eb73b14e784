"""From a path or a recording to a cleaned and corrected recording, for every function that takes either."""

import inspect
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from patchecg._chain.options import check_options
from patchecg._chain.trace import Trace
from patchecg._checks import Progress, check_progress
from patchecg._errors import InputError
from patchecg._files.beat_list import read_beat_list
from patchecg._files.corrections import CorrectionsFile
from patchecg._files.paths import PathLike, local_path
from patchecg._files.read import read
from patchecg._recording import Recording, seconds_of, stretch

_READING = [name for name in inspect.signature(read).parameters if name not in ("path", "lazy", "start_s", "stop_s")]
_CLEANING = list(inspect.signature(check_options).parameters)
_OTHERS = ("start_s", "stop_s", "use_beats", "progress")


class Cleaned(NamedTuple):
    recording: Recording
    trace: Trace
    start_s: float  # where it starts in its input


class Request:
    """The keyword arguments of ``read`` and of ``clean``, checked before any long work starts. It pickles."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        known = [*_READING, *_CLEANING, *_OTHERS]
        if unknown := sorted(set(options) - set(known)):
            raise InputError(f"There is no option {unknown[0]!r}; choose from {', '.join(known)}.")
        self.reading = {name: options[name] for name in _READING if options.get(name) is not None}
        self.start, self.stop = options.get("start_s") or 0, options.get("stop_s")
        self.cleaning = check_options(**{name: options[name] for name in _CLEANING if name in options})
        self.use_beats = None if options.get("use_beats") is None else local_path(options["use_beats"]).absolute()
        self.progress: Progress | None = check_progress(options.get("progress"))

    def inputs(self, source: object) -> list[Path]:
        """Return the files that are read, which no output may replace."""
        return [local_path(each) for each in (source, self.use_beats) if isinstance(each, str | Path)]

    def open(self, source: Recording | PathLike) -> Recording:
        """Return the whole input, without its corrections file. The samples of a long file stay in it."""
        if not isinstance(source, Recording):
            return read(source, **self.reading, lazy=True)
        if self.reading:
            raise InputError(
                f"{min(self.reading)} is for reading a file, and this is a Recording already. Leave it out."
            )
        return source

    def cleaned(self, source: Recording | PathLike) -> Cleaned:
        """Clean an input, unless it is a file of analysed beats or a Recording with beats, and no step is chosen."""
        from patchecg._analysis.analyse import is_analysed

        whole = self.open(source)
        ready = bool(len(whole.beats) or whole.processed_by) if isinstance(source, Recording) else is_analysed(whole)
        return self.finish(source, whole, ready)

    def finish(
        self,
        source: Recording | PathLike | None,
        whole: Recording,
        ready: bool,
        executor: Executor | None = None,
        folder: Path | None = None,
    ) -> Cleaned:
        """Take an opened input on to its cleaned stretch, with the corrections that lie beside ``source``."""
        from patchecg._analysis.analyse import corrected, with_kinds, with_listed_beats
        from patchecg._chain.clean import clean_traced
        from patchecg._chain.sentences import after_corrections

        start_s, stop_s = seconds_of(whole, self.start, self.stop)
        saved = () if source is None or isinstance(source, Recording) else CorrectionsFile(source, whole).corrections
        listed = read_beat_list(self.use_beats, whole.fs) if self.use_beats else None
        # With another channel, the beats in the file may be another lead's.
        if not ready or self.cleaning != check_options() or "channel" in self.reading:
            whole = replace(whole, corrections=(*whole.corrections, *saved))
            found = clean_traced(whole, self.cleaning, self.progress, executor, folder, (start_s, stop_s), listed)
            return Cleaned(*found, start_s)
        part = with_listed_beats(corrected(with_kinds(whole), saved), listed)
        part = stretch(part, start_s, stop_s) if start_s or stop_s is not None else part
        part = after_corrections(part) if saved or listed else part
        return Cleaned(part, Trace.of_sentences(part.steps), start_s)
