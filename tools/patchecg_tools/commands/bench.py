"""``patchecg bench``: hands over to the module of that name in ``patchecg_tools.bench``."""

import argparse
import importlib

BENCHMARKS = {
    "download": "get the PhysioNet recordings that the benchmarks and tests use",
    "papers": "reproduce the five papers' results beside their comparators",
    "quality": "score beats and cleaning on PhysioNet records, beside the peers that are installed",
    "ablation": "measure what each stage of the two chains removes, by leaving it out",
    "kinds": "score kinds of beat, irregular rhythm and heart-rate variability against labelled records",
    "events": "score events mode and the provisional beats against labelled records",
    "waves": "score PR, QRS, QT and the ST level against labelled records",
    "review": "time the review page on a long recording, and measure its memory",
    "cycles": "count the firmware's cycles and heap on an emulated RP2040",
    "speed": "time the cleaning of a day-long recording, EMD and the simulated firmware",
    "endurance": "record for a day on a virtual board, and count the bits that a stored sample takes",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    benchmarks = parser.add_subparsers(metavar="NAME", dest="benchmark", required=True)
    for name, job in BENCHMARKS.items():
        # The benchmark's own parser takes the rest, so that only the chosen module is imported.
        benchmark = benchmarks.add_parser(name, help=job, add_help=False, prefix_chars="\0")
        benchmark.add_argument("words", nargs=argparse.REMAINDER)


def run(args: argparse.Namespace) -> int:
    module = importlib.import_module(f"patchecg_tools.bench.{args.benchmark}")
    job = BENCHMARKS[args.benchmark]
    parser = argparse.ArgumentParser(
        prog=f"patchecg bench {args.benchmark}", description=f"{job[0].upper()}{job[1:]}.", allow_abbrev=False
    )
    module.add_arguments(parser)
    return int(module.run(parser.parse_args(args.words)))
