"""Fit the beat detector's weights, or cross-validate the fitting by record."""

import argparse
import functools
from pathlib import Path

import numpy as np

from patchecg import PatchecgError
from patchecg._dsp.beats import find_beats
from patchecg._files.output import atomic_path, check_output
from patchecg_tools.bench.quality_corpus import FS, Corpus, Scores, Tally
from patchecg_tools.bench.quality_tasks import motion_cases, whole_cases
from patchecg_tools.console import progress, say, show
from patchecg_tools.fitting.descent import fit
from patchecg_tools.fitting.examples import Material
from patchecg_tools.physionet import NOISES


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m patchecg_tools.fitting", description=__doc__)
    parser.add_argument("folder", type=Path, help="holds mitdb/ and nstdb/ from PhysioNet")
    job = parser.add_mutually_exclusive_group(required=True)
    job.add_argument("-o", "--output", metavar="FILE.npz", help="fit on all the records, and write the weights here")
    job.add_argument(
        "--folds", type=int, choices=range(2, 11), metavar="N", help="score each record with weights fitted without it"
    )
    parser.add_argument("--steps", type=int, default=8000, help="of gradient descent (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    try:
        corpus = Corpus(args.folder, args.seed)
        material = Material(list(corpus.records()), {kind: corpus.noises(kind) for kind in NOISES})
        if args.folds:
            for task, scores in _cross_validate(corpus, material, args).items():
                show(f"{task}: " + ", ".join(f"{name} {value:.5g}" for name, value in scores.items()))
        else:
            _write(material, args)
    except PatchecgError as error:
        say(str(error))
        return 1
    return 0


def _write(material: Material, args: argparse.Namespace) -> None:
    check_output(args.output, force=True, suffixes=(".npz",))
    with progress("Fitting", "step") as update:
        weights = fit(material, args.steps, args.seed, update)
    with atomic_path(args.output, force=True) as path:
        np.savez(path, allow_pickle=False, **{name: values.astype(np.float16) for name, values in weights.items()})


def _cross_validate(corpus: Corpus, material: Material, args: argparse.Namespace) -> dict[str, Scores]:
    tallies = {"beats": Tally(), "motion": Tally()}
    for fold in range(args.folds):
        held_out = {record.name for record in material.records[fold :: args.folds]}
        others = material._replace(records=[record for record in material.records if record.name not in held_out])
        with progress(f"Fold {fold + 1} of {args.folds}", "step") as update:
            detect = functools.partial(find_beats, fs=FS, weights=fit(others, args.steps, args.seed, update))
        for task, cases in (("beats", whole_cases), ("motion", motion_cases)):
            for record, ecg in cases(corpus):
                if record.name in held_out:
                    tallies[task].add(record, detect(ecg).beats)
    return {task: tally.scores() for task, tally in tallies.items()}


if __name__ == "__main__":
    raise SystemExit(main())
