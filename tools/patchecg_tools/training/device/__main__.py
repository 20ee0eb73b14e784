import argparse
from pathlib import Path

from patchecg_tools.console import progress
from patchecg_tools.training.command import Detector, make_parser, run
from patchecg_tools.training.device.episodes import episodes
from patchecg_tools.training.device.examples import Weights, collect, detect, literal
from patchecg_tools.training.device.network import Network

_ROUNDS = 5
_HEADER = '''"""The networks, as ``network.score`` reads them. Written by patchecg_tools.training.device: do not edit.

Fitted to the MIT-BIH Arrhythmia Database (Moody and Mark) with its cardiologists' labels, the MIT-BIH Noise Stress
Test Database (Moody, Muldrow and Mark) and synthetic hearts.
"""
'''


def _save(weights: Weights, path: Path) -> None:
    path.write_text(_HEADER + literal("SHAPE", weights[0]) + literal("RHYTHM", weights[1]))


def _fit(paths: list[Path], args: argparse.Namespace) -> Weights:
    """The networks' inputs depend on the detector's own earlier decisions, so running and training alternate."""
    every = list(episodes(paths, args.folder, args.episodes))
    shape, rhythm = Network(44, 16, follows=32, slope=-3), Network(32, 16, follows=0, slope=3)
    with progress("Training", "round") as update:
        for number in range(_ROUNDS):
            update(number, _ROUNDS)
            some = every if number >= _ROUNDS - 2 else every[number::3]
            shapes, rhythms = collect(some, (shape.to_bytes(), rhythm.to_bytes()))
            if number < _ROUNDS - 1:  # the rhythm network is fitted last, to the scores of the final shape network
                shape.fit(shapes, 16)
            if number > 0:
                rhythm.fit(rhythms, 24)
    return shape.to_bytes(), rhythm.to_bytes()


if __name__ == "__main__":
    parser = make_parser("device")
    parser.add_argument("--episodes", type=int, default=4000, help="varied stretches to add (default: %(default)s)")
    raise SystemExit(run(Detector(_fit, detect, _save, ".py"), parser.parse_args()))
