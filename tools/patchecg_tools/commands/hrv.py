"""``patchecg hrv``: heart-rate variability of files, on the screen, as JSON or as a table."""

import argparse
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import patchecg
from patchecg_tools.console import clock, say, show, show_json
from patchecg_tools.measuring import Measuring, add_measuring_options, aligned, figure_cells, missing_lines

if TYPE_CHECKING:
    from patchecg import Hrv

# For each figure: its name, its unit and its decimals.
_COLUMNS = {
    "mean_hr_bpm": ("HR", "bpm", 1),
    "sdnn_ms": ("SDNN", "ms", 1),
    "rmssd_ms": ("RMSSD", "ms", 1),
    "pnn50_percent": ("pNN50", "%", 1),
    "lf_ms2": ("LF", "ms2", 0),
    "hf_ms2": ("HF", "ms2", 0),
    "lf_hf": ("LF/HF", "", 2),
    "sd1_ms": ("SD1", "ms", 1),
    "sd2_ms": ("SD2", "ms", 1),
}
_MORE_COLUMNS = {  # printed for the whole alone, so that a row fits a terminal
    "vlf_ms2": ("VLF", "ms2", 0),
    "triangular_index": ("Triangular index", "", 1),
    "dfa_alpha1": ("DFA alpha1", "", 2),
    "dfa_alpha2": ("DFA alpha2", "", 2),
    "sample_entropy": ("Sample entropy", "", 2),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="a recording, or a list of RR intervals in ms or s")
    parser.add_argument("-o", "--output", metavar="FILE.csv", help="write a table with a row for each input or window")
    parser.add_argument("--window", type=float, metavar="S", help="also measure each S seconds; 300 is usual")
    parser.add_argument("--step", type=float, metavar="S", help="start a window each S seconds, so that they overlap")
    parser.add_argument("--between-events", action="store_true", help="also measure each stretch between two events")
    for band, usual in (("vlf", "0.0033 0.04"), ("lf", "0.04 0.15"), ("hf", "0.15 0.4")):
        parser.add_argument(
            f"--{band}", type=float, nargs=2, metavar="HZ", help=f"that band's edges (default: {usual})"
        )
    parser.add_argument("--rr", metavar="FILE.txt", help="write one input's RR intervals, as Kubios HRV opens them")
    add_measuring_options(parser)


def run(args: argparse.Namespace) -> int:
    given = {"window_s": args.window, "step_s": args.step, "vlf_hz": args.vlf, "lf_hz": args.lf, "hf_hz": args.hf}
    measuring = Measuring(args, patchecg.hrv, given, {"--rr": (args.rr, ".txt")})
    return measuring.finish(_rows(args, measuring), patchecg.write_hrv)


def _rows(args: argparse.Namespace, measuring: Measuring) -> Iterator["Hrv"]:
    """Print one input at a time, and yield its rows for the table."""
    for result in measuring:
        parts = {
            "windows": () if args.window is None and args.step is None else result.windows,
            "between_events": result.between_events if args.between_events else (),
        }
        rows = [row for part in parts.values() for row in part]
        if args.json:
            show_json(result.summary() | {key: [row.summary() for row in part] for key, part in parts.items() if part})
        else:
            show(_described(result, () if args.output else rows))
        if args.rr:
            result.write_rr(args.rr, force=args.force)
            say(f"Wrote {args.rr}. It has every interval, NN or not, and an unusable stretch as one long interval.")
        yield from rows or [result]


def _described(whole: "Hrv", parts: Sequence["Hrv"]) -> str:
    def cells(result: "Hrv") -> list[str]:
        return [f"{100 * result.used_share:.0f}", *figure_cells(result.summary(), _COLUMNS)]

    def remarks(part: "Hrv") -> str:
        return "; ".join(filter(None, [part.event, *missing_lines(part.missing, _COLUMNS), *part.notes]))

    rows = [
        ["From", "NN", *(name for name, _, _ in _COLUMNS.values()), ""],
        ["", "%", *(unit for _, unit, _ in _COLUMNS.values()), ""],
        *([clock(part.start_s), *cells(part), remarks(part)] for part in parts),
        ["Whole", *cells(whole), ""],
    ]
    more = zip(_MORE_COLUMNS.values(), figure_cells(whole.summary(), _MORE_COLUMNS), strict=True)
    lines = [", ".join(f"{name} {cell} {unit}".strip() for (name, unit, _), cell in more if cell != "-")]
    lines += [*missing_lines(whole.missing, _COLUMNS | _MORE_COLUMNS), *(f"Note: {note}" for note in whole.notes)]
    title = (
        f"{whole.input}: {clock(round(whole.stop_s - whole.start_s))}, {whole.beats} beats ({whole.early_beats} early, "
        f"{whole.different_beats} different in shape), {whole.nn_intervals} NN intervals"
    )
    return "\n".join([title, *aligned(rows), *(f"  {line}." for line in lines if line)])
