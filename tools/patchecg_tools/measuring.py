"""What ``hrv``, ``waves`` and ``rhythm`` share: measuring one input after another, and printing a table."""

import argparse
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import patchecg
from patchecg import InputError, OutputError
from patchecg_tools.cleaning import add_cleaning_options, cleaning_options
from patchecg_tools.console import progress, say, show_json
from patchecg_tools.inputs import add_input_options, add_output_options, read_options

Columns = Mapping[str, tuple[str, str, int]]  # for each figure: its name, its unit and its decimals


def add_measuring_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object for each input")
    add_output_options(parser)
    add_input_options(parser)
    add_cleaning_options(parser)


class Measuring:
    """Yields the result of ``measure`` for each input. One that fails is reported, and does not stop the others.

    ``own_outputs`` has the path and the extension for each flag that writes a file of one input.
    """

    def __init__(
        self,
        args: argparse.Namespace,
        measure: Callable[..., Any],
        given: Mapping[str, Any],
        own_outputs: Mapping[str, tuple[str | None, str]],
    ) -> None:
        self._args, self._measure, self._failed = args, measure, 0
        self._options = read_options(args) | cleaning_options(args)
        self._options |= {name: value for name, value in given.items() if value is not None}
        for flag, (path, _) in (*own_outputs.items(), ("--use-beats", (args.use_beats, ""))):
            if path and len(args.inputs) > 1:
                raise OutputError(f"{flag} names one file, so it takes one input. Measure the inputs one at a time.")
        outputs = [
            each for each in ((getattr(args, "output", None), ".csv"), *own_outputs.values()) if each[0] is not None
        ]
        for path, suffix in outputs:
            inputs = filter(None, [*args.inputs, args.use_beats])
            patchecg.check_output(str(path), force=args.force, inputs=inputs, suffixes=(suffix,))
        if len({os.path.realpath(str(path)) for path, _ in outputs}) < len(outputs):
            raise OutputError("Two tables would be written to one file. Give each its own name.")

    def __iter__(self) -> Iterator[Any]:
        for source in self._args.inputs:
            try:
                with progress("Cleaning", "%") as update:
                    result = self._measure(source, progress=update, **self._options)
            except InputError as error:
                self._failed += 1
                say(f"patchecg: {error}" if Path(source).name in str(error) else f"patchecg: {source}: {error}")
                if self._args.json:
                    show_json({"input": source, "error": str(error)})
            else:
                yield result

    def finish(self, rows: Iterable[Any] = (), write: Callable[..., None] | None = None) -> int:
        """Go through the rows, write them if -o was given, and return the exit status."""
        if write and self._args.output:
            write(rows, self._args.output, force=self._args.force)
            say(f"Wrote {self._args.output}.")
        else:
            deque(rows, maxlen=0)
        if self._failed and len(self._args.inputs) > 1:
            say(f"patchecg: {self._failed} of {len(self._args.inputs)} inputs could not be measured.")
        return int(self._failed > 0)


def figure_cells(summary: Mapping[str, Any], columns: Columns) -> list[str]:
    return ["-" if summary[key] is None else f"{summary[key]:z.{digits}f}" for key, (_, _, digits) in columns.items()]


def missing_lines(missing: Mapping[str, str], columns: Columns) -> Iterator[str]:
    for reason in dict.fromkeys(missing.values()):
        if names := [name for key, (name, _, _) in columns.items() if missing.get(key) == reason]:
            yield f"No {'figures' if len(names) == len(columns) else ', '.join(names)}: {reason}"


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return a line for each row. The last cell of each is a remark, and is not aligned."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(["", *map(str.rjust, row[:-1], widths), row[-1]]).rstrip() for row in rows]
