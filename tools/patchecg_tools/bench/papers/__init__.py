"""``patchecg bench papers``: each paper's experiment, run again beside the paper's own comparators."""

import argparse
import dataclasses
import importlib
import textwrap
import warnings
from pathlib import Path

from patchecg_tools.bench.papers.result import Figure, PaperResult
from patchecg_tools.console import progress, show, show_json

# Modules whose ``reproduce`` turns ``Material`` into a ``PaperResult``. They are named, so --help imports no scipy.
PAPERS = ("cascade", "rbf", "ica", "emd", "ar")

_WIDTH = 110


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data",
        type=Path,
        metavar="FOLDER",
        help="PhysioNet records, laid out as for 'bench quality' (default: synthetic patients)",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object with a member for each paper")


def run(args: argparse.Namespace) -> int:
    from patchecg_tools.bench.papers.material import Material

    material, results = Material(args.data), {}
    for index, paper in enumerate(PAPERS):
        material.used.clear()
        with progress("papers", "paper") as update, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Noise hides the waves")  # as it is meant to, here
            update(index, len(PAPERS))
            result = importlib.import_module(f"{__name__}.{paper}").reproduce(material)
        results[result.name] = {"data": sorted(material.used), **dataclasses.asdict(result)}
        if not args.json:
            show(("\n" if index else "") + _describe(result, sorted(material.used)))
    if args.json:
        show_json(results)
    return 0


def _describe(result: PaperResult, data: list[str]) -> str:
    lines = [result.title, "=" * len(result.title), *textwrap.wrap(f"Data: {'; '.join(data)}. {result.setup}", _WIDTH)]
    lines += ["", *_table(result.figures), ""]
    for claim in result.claims:
        verdict = "We agree:    " if claim.holds else "We disagree: "
        lines += textwrap.wrap(
            f"{claim.text} {claim.evidence}", _WIDTH, initial_indent=verdict, subsequent_indent=" " * 13
        )
    return "\n".join(lines)


def _table(figures: tuple[Figure, ...]) -> list[str]:
    """A row for each case and method, and a column for each measure; the paper's figure follows ours in brackets."""
    measures = list(dict.fromkeys(figure.measure for figure in figures))
    cells: dict[tuple[str, str], dict[str, str]] = {}
    for figure in figures:
        paper = "" if figure.published is None else f" [{figure.published:g}]"
        form = ".5f" if 0.999 < figure.measured <= 1 else ".3g"  # correlations differ in the fifth place
        cells.setdefault((figure.case, figure.method), {})[figure.measure] = f"{figure.measured:{form}}{paper}"
    rows = [["", "ours [the paper's]", *measures]]
    last_case = ""
    for (case, method), values in cells.items():
        rows.append(["" if case == last_case else case, method, *(values.get(measure, "") for measure in measures)])
        last_case = case
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
