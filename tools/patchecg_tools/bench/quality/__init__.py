"""``patchecg bench quality``: the firmware, the host and their peers on the same labelled records."""

import argparse
import importlib.util
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from patchecg import InputError
from patchecg_tools.bench import DOWNLOAD
from patchecg_tools.console import progress, say, show, show_json

if TYPE_CHECKING:
    from patchecg_tools.bench.quality.corpus import Corpus, Method, Scores

TASKS = (
    "findings",
    "findings_worn",
    "findings_moving",
    "large_findings",
    "worn",
    "standstill",
    "beats",
    "motion",
    "exercise",
    "wander",
    "mains",
    "reference",
    "accelerometer",
    "denoise",
    "ica",
    "heartbeat",
)
_SIDES = ("device", "host", "peers")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = (
        f"Get the records from PhysioNet with: {DOWNLOAD}\n"
        "For more peers: pip install sleepecg neurokit2 PyWavelets scikit-learn"
    )
    parser.add_argument(
        "folder",
        type=Path,
        metavar="FOLDER",
        help="holds mitdb/ or svdb/, and nstdb/, and for some tasks the rest of the download",
    )
    parser.add_argument(
        "--tasks", nargs="+", choices=TASKS, metavar="TASK", help=f"from {', '.join(TASKS)} (default: all)"
    )
    parser.add_argument("--who", nargs="+", choices=_SIDES, default=_SIDES, help="whom to score (default: all)")
    parser.add_argument("--records", type=int, metavar="N", help="use the first N records alone")
    parser.add_argument("--seed", type=int, default=0, help="picks the stretches of noise (default: 0)")
    parser.add_argument("--json", action="store_true", help="print one JSON object: task, then entrant, then figure")


def run(args: argparse.Namespace) -> int:
    from patchecg_tools.bench.quality.corpus import FS, Corpus

    corpus, results = Corpus(args.folder, args.seed, args.records), {}
    say(f"{len(corpus.paths)} records at {FS} Hz.")
    if {"device", "host"} & set(args.who):
        say("patchecg's scores are optimistic on all but the test part (bench download --part test).")
    for task in args.tasks or TASKS:
        try:
            scores = _score(task, corpus, args.who)
        except InputError as error:
            if args.tasks:
                raise
            say(f"{task} is left out: {error}")
            continue
        if scores:
            results[task] = scores
            if not args.json:
                show(f"\n{task}: {_task(task).__doc__}\n{_table(scores)}")
    if not results:
        raise InputError("Nothing was scored. Choose other --tasks or --who.")
    if args.json:
        show_json(results)
    return 0


def _task(name: str) -> "Method":
    from patchecg_tools.bench.quality import findings, tasks

    return getattr(tasks, name, None) or getattr(findings, name)


def _score(task: str, corpus: "Corpus", who: list[str]) -> dict[str, "Scores"]:
    from patchecg_tools.bench.quality.methods import ENTRANTS

    entrants = [each for each in ENTRANTS[task] if (each.name if each.name in _SIDES else "peers") in who]
    scores = {}
    with progress(task, "method") as update, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the peers warn freely
        for index, (name, method, module) in enumerate(entrants):
            update(index, len(entrants))
            if importlib.util.find_spec(module):
                scores[name] = _task(task)(corpus, method)
            else:
                say(f"{task}: {name} is left out, because {module} is not installed.")
    return scores


def _table(scores: dict[str, "Scores"]) -> str:
    columns = list(next(iter(scores.values())))
    rows = [["", *columns]] + [[name, *(_figure(key, row[key]) for key in columns)] for name, row in scores.items()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(["", row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)


def _figure(name: str, value: float) -> str:
    if isinstance(value, int):
        return str(value)
    return f"{value:.5f}" if name.endswith(("_r", "_ratio", "_change")) else f"{value:.2f}"
