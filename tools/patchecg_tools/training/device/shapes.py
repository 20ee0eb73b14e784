"""Training the board's verdict on a beat's shape: ``python -m patchecg_tools.training.device.shapes``."""

import argparse
from pathlib import Path

import numpy as np

from patchecg_tools.console import counted, show
from patchecg_tools.physionet import NOISES, SAME_BEAT_S, read_labels, read_leads, read_noise, record_paths, resample
from patchecg_tools.training.device.episodes import Episode
from patchecg_tools.training.device.examples import Examples, literal, watch
from patchecg_tools.training.device.network import Network
from patchecg_tools.training.host.examples import Material, front_end, recorded_noise, transients
from patchecg_tools.training.host.hearts import FS, any_lead, reshape
from patchecg_tools.training.internals import atomic_path, nearest
from patchecg_tools.training.synthetic import sign, spread

INPUTS = 41
_HEADER = '''"""The network for beats of another shape. Written by patchecg_tools.training.device.shapes.

Fitted to the MIT-BIH Arrhythmia and Supraventricular Arrhythmia Databases, with their cardiologists' labels.
"""
'''


def examples_of(rng: np.random.Generator, path: Path, variants: int, noises: Material) -> Examples:
    """Run the real detector on a record: first as it is, and then from other directions, with noise and other rates."""
    leads, labels, parts = read_leads(path, FS)[0], read_labels(path), []
    leads = leads[:, : leads.shape[1] // FS * FS] - np.median(leads, axis=1, keepdims=True)
    kinds = np.where((labels.symbols == "/") & (np.mean(labels.symbols == "/") > 0.5), "usual", labels.kinds)
    for variant in range(variants):
        ecg, fs, speed = leads[0], FS, 1.0
        if variant:
            ecg = sign(rng) * spread(rng, 0.6, 1.6) * any_lead(rng, leads)
            ecg = reshape(rng, ecg) if rng.random() < 0.3 else ecg
            for kind, most in (("em", 0.12), ("ma", 0.08), ("bw", 0.3)):
                noise = np.resize(recorded_noise(rng, noises, kind, 600 * FS), len(ecg))
                ecg = ecg + noise * spread(rng, 0.02, most) * (rng.random() < 0.3)
            ecg = front_end(rng, ecg + np.resize(transients(rng, noises, 120 * FS), len(ecg)))
            fs, speed = int(rng.choice([125, 250, 250, 500])), spread(rng, 0.85, 1.18)
            ecg = resample(ecg, FS, round(fs / speed))
            speed = fs / round(fs / speed)
        rows = watch([Episode(ecg, fs, np.empty(0), np.empty((0, 2)))], None)
        rows = rows[rows[:, 0] == 3]
        index = nearest(rows[:, 2] / fs * speed, labels.times_s, SAME_BEAT_S)
        known = (index < 0) | (kinds[index] != "")
        parts.append(
            (rows[known, 3 : 3 + INPUTS].astype(np.int8), ((index >= 0) & (kinds[index] == "different"))[known])
        )
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))


def fit(parts: list[Examples]) -> Network:
    network = Network(INPUTS, 24, follows=32, slope=2)
    network.fit(Examples(*map(np.concatenate, zip(*parts, strict=True))), 20)
    return network


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m patchecg_tools.training.device.shapes", description=__doc__)
    parser.add_argument("folder", type=Path, help="from 'patchecg bench download --part training'")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE.py")
    parser.add_argument("--variants", type=int, default=8, help="of each record (default: %(default)s)")
    args = parser.parse_args()
    rng, noises = np.random.default_rng(0), Material([], {kind: read_noise(args.folder, kind, FS) for kind in NOISES})
    paths = [path for name in ("svdb", "mitdb") for path in record_paths(args.folder / name)]
    network = fit([examples_of(rng, path, args.variants, noises) for path in counted("Running the detector", paths)])
    with atomic_path(args.output, force=True) as path:
        path.write_text(_HEADER + literal("NETWORK", network.to_bytes()))
    show(f"Wrote {args.output}.")


if __name__ == "__main__":
    main()
