"""``patchecg waves``: PR, QRS, QT and the ST level of files, on the screen, as JSON or as a table."""

import argparse
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import patchecg
from patchecg_tools.console import clock, say, show, show_json
from patchecg_tools.measuring import Measuring, add_measuring_options, aligned, figure_cells, missing_lines

if TYPE_CHECKING:
    from patchecg import Waves

_COLUMNS = {
    "pr_ms": ("PR", "ms", 0),
    "qrs_ms": ("QRS", "ms", 0),
    "qt_ms": ("QT", "ms", 0),
    "qtc_fridericia_ms": ("QTcF", "ms", 0),
    "qtc_bazett_ms": ("QTcB", "ms", 0),
    "st_mv": ("ST", "mV", 3),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="any recording that 'patchecg clean' reads or wrote")
    parser.add_argument("-o", "--output", metavar="FILE.csv", help="write a table with a row for each input or window")
    parser.add_argument("--window", type=float, metavar="S", help="also measure each S seconds")
    parser.add_argument("--beats", metavar="FILE.csv", help="write one input's boundaries and intervals, beat by beat")
    add_measuring_options(parser)


def run(args: argparse.Namespace) -> int:
    measuring = Measuring(args, patchecg.waves, {"window_s": args.window}, {"--beats": (args.beats, ".csv")})
    return measuring.finish(_rows(args, measuring), patchecg.write_waves)


def _rows(args: argparse.Namespace, measuring: Measuring) -> Iterator["Waves"]:
    for result in measuring:
        windows = () if args.window is None else result.windows
        summaries = [window.summary() for window in windows]
        if args.json:
            show_json(result.summary() | ({"windows": summaries} if windows else {}))
        else:
            show(_described(result.summary(), [] if args.output else summaries))
        if args.beats:
            result.write_beats(args.beats, force=args.force)
            say(f"Wrote {args.beats}.")
        yield from windows or [result]


def _described(whole: dict[str, Any], windows: list[dict[str, Any]]) -> str:
    shares = (whole.get(f"{key[:-3]}_measured_share") for key in _COLUMNS)
    rows = [
        ["From", *(name for name, _, _ in _COLUMNS.values()), ""],
        ["", *(unit for _, unit, _ in _COLUMNS.values()), ""],
        *(
            [clock(each["start_s"]), *figure_cells(each, _COLUMNS), "; ".join(missing_lines(each["missing"], _COLUMNS))]
            for each in windows
        ),
        ["Whole", *figure_cells(whole, _COLUMNS), ""],
        ["Measured", *("" if share is None else f"{share:.0%}" for share in shares), ""],
    ]
    length = clock(round(whole["stop_s"] - whole["start_s"]))
    title = f"{whole['input']}: {length}, medians of {whole['usual_beats']} usual beats"
    lines = [*missing_lines(whole["missing"], _COLUMNS), *(f"Note: {note}" for note in whole["notes"])]
    lines.insert(0, "QTcF and QTcB are QT corrected for the rate by Fridericia's and Bazett's formulas")
    return "\n".join([title, *aligned(rows), *(f"  {line}." for line in lines)])
