"""Each stage of the two chains, the noise that it is there for, and the chains with one stage left out."""

import functools
from contextlib import nullcontext
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy import signal

import patchecg
from patchecg_tools.bench.internals import Mode, Signal, bridge, emd_module, masked_modes, run_without
from patchecg_tools.bench.quality.corpus import FS, Corpus, levelled, scaled, snr_db
from patchecg_tools.bench.quality.findings import small_findings
from patchecg_tools.bench.quality.methods import RUNTIME
from patchecg_tools.bench.quality.tasks import st_level
from patchecg_tools.physionet import Labelled

_SECONDS = 120
_BANK = "sifting (a filter bank)"
_ST_SHIFT, _T_LOST = "ST level moved, uV", "changed T wave lost, %"


class Row(NamedTuple):
    chain: str
    stage: str
    measure: str  # a noise that is to go, in dB, or a kind of harm


ROWS = (
    Row("device", "mains", "hum"),
    Row("device", "RBF", "motion, with a reference"),
    Row("device", "muscle", "white"),
    Row("device", "muscle", "muscle"),
    Row("device", "LMS stage 1", "wander"),
    Row("device", "LMS stage 2", "wander"),
    Row("device", "LMS stage 2", _ST_SHIFT),
    Row("device", "LMS stage 2", _T_LOST),
    Row("host", "repair", "lost samples"),
    Row("host", "mains", "hum"),
    Row("host", "ica", "motion in two leads"),
    Row("host", "baseline", "wander"),
    Row("host", "emd", "white"),
    Row("host", "emd", "muscle"),
    Row("host", "smoothing", "motion"),
    Row("host", _BANK, "white"),
    Row("host", _BANK, "muscle"),
    Row("host", _BANK, "motion"),
    Row("host", "heartbeat", "the heart, in an EEG"),
)


@functools.cache
def score(corpus: Corpus, chain: str, stage: str | None, measure: str) -> float:
    """Return the mean over the records for a chain without ``stage``."""
    run = functools.partial(_device if chain == "device" else _host, stage=stage)
    scores = []
    for case, record in enumerate(corpus.records(_SECONDS, every=3)):
        plain, changed = _inputs(corpus, record, case, measure)
        added, out = bridge(np.asarray(changed[0].samples)) - plain[0].samples, run(plain)
        if measure == _ST_SHIFT:
            scores.append(1000 * abs(st_level(out - plain[0].samples, record.beats[30:-5])))
            continue
        left = run(changed) - out
        if measure != "wander":
            added, left = levelled(added), levelled(left)
        scores.append(100 - 100 * float(left @ added / (added @ added)) if measure == _T_LOST else snr_db(added, left))
    return float(np.mean(scores))


def _inputs(corpus: Corpus, record: Labelled, case: int, noise: str) -> tuple[list[patchecg.Channel], ...]:
    """Return the channels without and with a noise. The first is the one that is scored."""
    size, ecg = _SECONDS * FS, record.leads[0]
    time_s, motion = np.arange(size) / FS, scaled(levelled(corpus.noise("em", size, case)), 0.15)
    lead = functools.partial(patchecg.Channel, fs=FS)
    if noise == "the heart, in an EEG":
        eegs = corpus.eegs(_SECONDS)
        eeg, leak = eegs[case % len(eegs)], levelled(record.leads[-1])
        return tuple(
            [lead("EEG", x, unit="uV", role="eeg"), lead("ECG", ecg)] for x in (eeg, eeg + scaled(leak, eeg.std()))
        )
    if noise == "motion in two leads":
        return tuple(
            [lead("I", ecg + x), lead("II", record.leads[-1] + (-0.7, 0.7)[case % 2] * x)] for x in (0, motion)
        )
    if noise == "motion, with a reference":
        return [lead("ECG", ecg)], [lead("ECG", ecg + motion + np.abs(motion)), lead("ref", motion, role="reference")]
    added = {
        "hum": 0.3 * np.sin(2 * np.pi * 50.1 * time_s + 2 * np.sin(time_s / 6)),
        "white": 0.04 * corpus.rng(case).standard_normal(size),
        "muscle": scaled(levelled(corpus.noise("ma", size, case)), 0.06),
        "wander": 0.5 * corpus.noise("bw", size, case),
        "motion": motion,
        _ST_SHIFT: 0,
        _T_LOST: small_findings(record.beats, size)["changed_t"],
        "lost samples": np.where(np.arange(size) % 487 < 3, np.nan, 0),  # without repair, a straight line crosses each
    }[noise]
    return [lead("ECG", ecg)], [lead("ECG", ecg + added)]


def _device(channels: list[patchecg.Channel], stage: str | None) -> Signal:
    reference = channels[1].samples if len(channels) > 1 else None
    return run_without(stage, channels[0].samples, FS, reference=reference, runtime=RUNTIME).clean


def _host(channels: list[patchecg.Channel], stage: str | None) -> Signal:
    with mock.patch.object(emd_module, "masked_modes", _filter_bank) if stage == _BANK else nullcontext():
        cleaned = patchecg.clean(patchecg.Recording(tuple(channels)), skip={stage or _BANK} - {_BANK})
    return bridge(np.asarray(cleaned.channel(channels[0].name).samples))


def _filter_bank(x: Signal, fs: float, lowest_hz: float = 0.0) -> list[Mode]:
    """Split ``x`` at the edges of the IMFs' bands with second-order Butterworth filters, run both ways."""
    modes = []
    for _, low_hz, high_hz in masked_modes(x[:16], fs, lowest_hz):
        slower = (
            signal.sosfiltfilt(signal.butter(2, low_hz, fs=fs, output="sos"), x).astype(x.dtype) if low_hz else 0 * x
        )
        modes.append(Mode(x - slower, low_hz, high_hz))
        x = slower
    return modes
