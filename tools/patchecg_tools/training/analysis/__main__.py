import argparse
from pathlib import Path

import numpy as np
import torch

from patchecg import PatchecgError
from patchecg_tools.console import say
from patchecg_tools.training.analysis import kinds, waves
from patchecg_tools.training.internals import Layers, atomic_path, check_output


def train(args: argparse.Namespace) -> dict[str, Layers]:
    rng = np.random.default_rng(args.seed)

    def used(path: Path) -> bool:
        return path.name not in args.without

    def scaled(count: int) -> int:
        return max(round(count * args.effort), 1)

    if args.networks == "waves":
        return {"waves": waves.train_waves(rng, waves.make_examples(rng, args.folder, scaled(6), used), scaled(20_000))}
    examples = kinds.make_examples(rng, args.folder, scaled(9000), used)
    timing = kinds.train_timing(rng, examples, scaled(12_000))
    return {"timing": timing, "shape": kinds.train_shapes(rng, examples, timing, scaled(12_000))}


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m patchecg_tools.training.analysis", description="Train the networks that analyse beats."
    )
    parser.add_argument("networks", choices=("kinds", "waves"))
    parser.add_argument("folder", type=Path, help="the training part, from 'patchecg bench download --part training'")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FOLDER", help="gets NAME_weights.npz")
    parser.add_argument("--without", nargs="+", default=(), metavar="RECORD", help="leave these out, to score on them")
    parser.add_argument("--effort", type=float, default=1.0, help="scales the examples and the steps (default: 1)")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    torch.set_num_threads(1)
    try:
        check_output(args.output / "waves_weights.npz", force=True, suffixes=(".npz",))
        for name, layers in train(args).items():
            with atomic_path(args.output / f"{name}_weights.npz", force=True) as path, path.open("wb") as file:
                halved = {key: matrix.astype(np.float16) for key, matrix in layers.weights.items()}
                np.savez_compressed(file, allow_pickle=False, **halved)
    except PatchecgError as error:
        say(str(error))
        return 1
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
