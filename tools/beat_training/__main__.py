"""Run as ``python -m tools.beat_training DATA -o device/patchecg_device/dsp/beats/weights.py``.

The networks' inputs depend on the detector's own earlier decisions, so running and fitting alternate.
"""

import argparse
from pathlib import Path

from .episodes import episodes, load
from .examples import collect
from .network import Network

_ROUNDS = 5
_HEADER = '''"""The networks, as ``network.score`` reads them. Written by tools/beat_training: do not edit.

Fitted to the MIT-BIH Arrhythmia Database (Moody and Mark) with its cardiologists' labels, the MIT-BIH Noise Stress
Test Database (Moody, Muldrow and Mark) and synthetic hearts.
"""
'''


def _literal(name: str, data: bytes) -> str:
    lines = ("".join(f"\\x{byte:02x}" for byte in data[at : at + 28]) for at in range(0, len(data), 28))
    return f"\n{name} = (\n" + "".join(f'    b"{line}"\n' for line in lines) + ")\n"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.beat_training", description="Fit the beat detector.")
    parser.add_argument("data", type=Path, help="a folder that holds mitdb/ and nstdb/")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the Python file to write")
    parser.add_argument("--fold", type=int, choices=(0, 1), help="fit to every other record only, to test on the rest")
    parser.add_argument("--episodes", type=int, default=4000, help="how many varied stretches to add")
    args = parser.parse_args()
    headers = sorted((args.data / "mitdb").glob("*.hea"))
    if not headers:
        parser.error(f"there are no records in {args.data / 'mitdb'}")
    records = [load(header) for header in (headers if args.fold is None else headers[args.fold :: 2])]
    noises = {kind: load(args.data / "nstdb" / f"{kind}.hea") for kind in ("bw", "em", "ma")}
    every = list(episodes(records, noises, args.episodes))
    shape, rhythm = Network(44, 16, follows=32, slope=-3), Network(32, 16, follows=0, slope=3)
    for number in range(_ROUNDS):
        some = every if number >= _ROUNDS - 2 else every[number::3]
        shapes, rhythms = collect(some, (shape.to_bytes(), rhythm.to_bytes()))
        # The rhythm network is fitted last, to the scores of the final shape network.
        if number < _ROUNDS - 1:
            print(f"round {number}: {shape.fit(shapes, 16):.2%} of {len(shapes.inputs)} shapes wrong", flush=True)
        if number > 0:
            print(f"round {number}: {rhythm.fit(rhythms, 24):.2%} of {len(rhythms.inputs)} decisions wrong", flush=True)
    args.output.write_text(_HEADER + _literal("SHAPE", shape.to_bytes()) + _literal("RHYTHM", rhythm.to_bytes()))


if __name__ == "__main__":
    main()
