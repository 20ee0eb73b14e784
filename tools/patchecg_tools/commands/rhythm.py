"""``patchecg rhythm``: the counts, the episodes and the hours of files, on the screen, as JSON or as tables."""

import argparse
from collections.abc import Iterator
from typing import Any

import patchecg
from patchecg_tools.console import clock, say, show, show_json
from patchecg_tools.measuring import Measuring, add_measuring_options, aligned, figure_cells

_COLUMNS = {
    "min_hr_bpm": ("Least", "bpm", 0),
    "mean_hr_bpm": ("Mean", "bpm", 0),
    "max_hr_bpm": ("Most", "bpm", 0),
    "beats": ("Beats", "", 0),
    "early_beats": ("Early", "", 0),
    "different_beats": ("Different", "", 0),
    "unsure_beats": ("Unsure", "", 0),
    "runs": ("Runs", "", 0),
    "pauses": ("Pauses", "", 0),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="any recording that 'patchecg clean' reads or wrote")
    parser.add_argument("--episodes", metavar="FILE.csv", help="write a table of all of one input's episodes")
    parser.add_argument("--hours", metavar="FILE.csv", help="write a table of one input's hours")
    add_measuring_options(parser)


def run(args: argparse.Namespace) -> int:
    tables = {"--episodes": (args.episodes, ".csv"), "--hours": (args.hours, ".csv")}
    measuring = Measuring(args, patchecg.rhythm, {}, tables)
    for result in measuring:
        if args.json:
            show_json(result.summary())
        else:
            show("\n".join(_described(result.summary())))
        for path, write in ((args.episodes, result.write_episodes), (args.hours, result.write_hours)):
            if path:
                write(path, force=args.force)
                say(f"Wrote {path}.")
    return measuring.finish()


def _described(found: dict[str, Any]) -> Iterator[str]:
    yield (
        f"{found['input']}: {clock(round(found['stop_s'] - found['start_s']))}, {found['beats']} beats "
        f"({found['early_beats']} early, {found['different_beats']} different in shape, "
        f"{found['unsure_beats']} too noisy to judge)"
    )
    yield from aligned(
        [
            ["Hour from", "Usable", *(name for name, _, _ in _COLUMNS.values()), "Irregular", ""],
            ["", "min", *(unit for _, unit, _ in _COLUMNS.values()), "%", ""],
            *map(_hour_row, found["hours"]),
        ]
    )
    for kind in sorted({episode["kind"] for episode in found["episodes"]}):
        episodes = [episode for episode in found["episodes"] if episode["kind"] == kind]
        longest = max(episodes, key=lambda episode: episode["duration_s"])
        rate = f", {longest['beats']} beats at {longest['hr_bpm']:.0f} bpm" if longest["hr_bpm"] else ""
        count = f"{len(episodes)} times; the longest " if len(episodes) > 1 else ""
        yield f"  {kind.capitalize()}: {count}at {_when(longest)} for {longest['duration_s']:.1f} s{rate}."
    yield from (f"  {note}" for note in found["notes"])


def _hour_row(hour: dict[str, Any]) -> list[str]:
    irregular = "-" if hour["irregular_share"] is None else f"{100 * hour['irregular_share']:.0f}"
    return [_when(hour), f"{hour['usable_s'] / 60:.0f}", *figure_cells(hour, _COLUMNS), irregular, ""]


def _when(row: dict[str, Any]) -> str:
    return row["start"] or clock(row["start_s"])
