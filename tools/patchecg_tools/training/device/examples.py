"""Runs the real detector over episodes, and labels what each of its networks saw."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from patchecg_device.flags import GAP
from patchecg_tools.bench.quality.corpus import FS
from patchecg_tools.training.device.episodes import Episode
from patchecg_tools.training.internals import Indices, Mask, Signal, run_script

Weights = tuple[bytes, bytes]  # of the shape network and the rhythm network

_STEP_NV = 1250
_ROW = 47  # words: the network (0, 1 or 3; or 2 for a beat), the episode, the sample, and 44 inputs

_SCRIPT = """
import struct
from array import array
from patchecg_device.dsp import beats
from patchecg_device.dsp.pipeline import Pipeline
from patchecg_device.flags import BEAT

if {weights!r}:
    beats.weights.SHAPE, beats.weights.RHYTHM = {weights!r}
Plain = beats.Detector

class Watched(Plain):
    seen = 0

    def run(self, *places):
        self.seen += fs // 8
        Plain.run(self, *places)

    def log(self, network, place):
        sample = self.seen - (self.seen - place) % len(self._flags)
        out.write(struct.pack("<3i", network, number, sample))
        out.write(self.inputs)

    def consider(self, tick):
        self.log(0, Plain.consider(self, tick))

    def decide(self, slot):
        self.log(1, Plain.decide(self, slot))

    def judge(self, peak):
        Plain.judge(self, peak)
        self.log(3, peak)

def log_beats(count):
    global given
    for i in range(count):
        if pipeline.flags[i] & BEAT:
            out.write(struct.pack("<3i", 2, number, given + i) + bytes(4 * 44))
    given += count
    return count

beats.Detector = Watched
frames, flags = array("i", bytes(256)), bytearray(64)
with open("input.bin", "rb") as source, open("output.bin", "wb") as out:
    for number in range({count}):
        fs, blocks = struct.unpack("<2i", source.read(8))
        pipeline = Pipeline(fs, ("ecg",), {step_nv}, "auto" if number % 2 else 0)
        given = 0
        for _ in range(blocks):
            source.readinto(frames)
            source.readinto(flags)
            log_beats(pipeline.process(frames, flags, 64))
        while log_beats(pipeline.drain()):
            pass
"""


class Examples(NamedTuple):
    inputs: NDArray[np.int8]
    is_beat: Mask


def _label(times_s: Signal, episode: Episode, network: int) -> tuple[Mask, Mask]:
    """Return which candidates are the nearest to a beat, and which are fit to learn from."""
    is_beat, near = np.zeros(len(times_s), bool), np.zeros(len(times_s), bool)
    for beat_s in episode.beats_s:
        first, last = np.searchsorted(times_s, [beat_s - 0.13, beat_s + 0.13])
        if last > first:
            is_beat[first + np.argmin(abs(times_s[first:last] - beat_s))] = True
            near[first:last] = True
    usable = (is_beat | ~near | bool(network)) & (times_s < len(episode.ecg) / episode.fs - 0.4)
    for start_s, stop_s in episode.unlabelled_s:
        usable &= (times_s < start_s) | (times_s > stop_s)
    return is_beat, usable


def watch(episodes: Sequence[Episode], weights: Weights | None) -> NDArray[np.int32]:
    """Return a row for each time that a network ran, with the given weights or else the firmware's own."""
    data = bytearray()
    for episode in episodes:
        ecg = episode.ecg[: len(episode.ecg) // 64 * 64].reshape(-1, 64)
        counts = np.round(np.nan_to_num(ecg) * 1e6 / _STEP_NV).astype("<i4")
        data += struct.pack("<2i", episode.fs, len(ecg))
        data += np.hstack([counts.view(np.uint8), np.isnan(ecg) * np.uint8(GAP)]).tobytes()
    script = _SCRIPT.format(weights=weights, count=len(episodes), step_nv=_STEP_NV)
    return np.frombuffer(run_script("micropython", script, bytes(data)), "<i4").reshape(-1, _ROW)


def detect(weights: Weights, ecg: Signal) -> Indices:
    """Return the beats that the detector finds with ``weights`` in an ECG at the corpus's rate."""
    rows = watch([Episode(np.pad(ecg, (0, 63), "edge"), FS, np.empty(0), np.empty((0, 2)))], weights)
    return rows[rows[:, 0] == 2, 2].astype(np.int64)


def collect(episodes: Sequence[Episode], weights: Weights) -> tuple[Examples, Examples]:
    """Return the examples for the shape network and the rhythm network, when the detector runs on ``weights``."""
    rows = watch(episodes, weights)
    found: list[Examples] = []
    for network in (0, 1):
        own = rows[rows[:, 0] == network]
        parts = np.split(own[:, 2], np.searchsorted(own[:, 1], range(1, len(episodes))))
        labels = [_label(part / episode.fs, episode, network) for part, episode in zip(parts, episodes, strict=True)]
        is_beat, usable = (np.concatenate(masks) for masks in zip(*labels, strict=True))
        width = (len(weights[network]) - 2) // (8 * weights[network][0]) - 1
        found.append(Examples(own[usable, 3 : 3 + width].astype(np.int8), is_beat[usable]))
    return found[0], found[1]


def literal(name: str, data: bytes) -> str:
    lines = ("".join(f"\\x{byte:02x}" for byte in data[at : at + 28]) for at in range(0, len(data), 28))
    return f"\n{name} = (\n" + "".join(f'    b"{line}"\n' for line in lines) + ")\n"
