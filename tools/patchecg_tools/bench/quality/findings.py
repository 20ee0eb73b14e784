"""The tasks of ``bench quality`` that ask what cleaning leaves of the heart's own signal."""

from collections import defaultdict

import numpy as np
from scipy import signal

import patchecg
from patchecg import InputError
from patchecg_tools.bench import DOWNLOAD
from patchecg_tools.bench.internals import Indices, Signal
from patchecg_tools.bench.quality.corpus import FS, Corpus, Method, Scores, levelled, pooled, settled, snr_db

SECONDS = 120
_TIME_S = np.arange(SECONDS * FS) / FS
_ALARM_S, _LOOK_BACK_S, _PAUSE_S = 300, 14, 3


def waves(centres_s: Signal, length_s: float, height_mv: float, size: int) -> Signal:
    """Return ``size`` samples with a raised cosine at each of ``centres_s``."""
    out, half = np.zeros(size), int(length_s * FS / 2)
    offsets = np.arange(-half, half + 1)
    at = np.round(np.asarray(centres_s) * FS).astype(int)[:, None] + offsets
    np.add.at(out, at.clip(0, size - 1), height_mv * np.cos(np.pi * offsets / (length_s * FS))[None] ** 2)
    return out


def small_findings(beats: Indices, size: int) -> dict[str, Signal]:
    """Return things that a reader looks for, each small and unlike the neighbouring beats, to be added to an ECG."""
    beats_s = beats[2:-2] / FS
    rare, runs = beats_s[3:-1:11], beats_s[np.arange(len(beats_s)) % 30 // 5 == 4]
    shapes = {
        "alternans": [(beats_s[::2] + 0.23, 0.18, 0.025), (beats_s[1::2] + 0.23, 0.18, -0.025)],
        "changed_t": [(rare + 0.23, 0.18, -0.2)],
        "long_qt": [(rare + 0.38, 0.2, 0.2), (rare + 0.25, 0.2, -0.2)],
        "u_wave": [(rare + 0.46, 0.15, 0.08)],
        "blocked_p": [(rare + 0.62 * np.diff(beats_s)[3::11], 0.1, 0.12)],
        "absent_p": [(rare - 0.16, 0.1, -0.1)],
        "st_run": [(runs + 0.11, 0.14, 0.15), (runs + 0.18, 0.14, 0.15)],
        "notch": [(rare + 0.035, 0.024, 0.12)],
        "delta": [(rare - 0.04, 0.06, 0.2)],
        "pacing_spike": [(rare - 0.22, 0.006, 0.6)],
    }
    found = {name: np.sum([waves(*part, size) for part in parts], axis=0) for name, parts in shapes.items()}
    return found | {"flutter": 0.08 * np.sin(2 * np.pi * 4.5 * np.arange(size) / FS)}


def worn_noise(corpus: Corpus, case: int) -> Signal:
    return 0.3 * corpus.noise("bw", SECONDS * FS, case) + 0.04 * corpus.noise("ma", SECONDS * FS, case)


def findings(corpus: Corpus, clean: Method) -> Scores:
    """Percent left of small findings added to the records, outside the stretches that are marked."""
    return _left(corpus, clean, worn=False, motion_mv=0.0)


def findings_worn(corpus: Corpus, clean: Method) -> Scores:
    """The same under 0.3 mV RMS of recorded wander and 0.04 mV of muscle noise."""
    return _left(corpus, clean, worn=True, motion_mv=0.0)


def findings_moving(corpus: Corpus, clean: Method) -> Scores:
    """The same with 0.2 mV of electrode motion too, for a third of the time."""
    return _left(corpus, clean, worn=True, motion_mv=0.2)


def _left(corpus: Corpus, clean: Method, worn: bool, motion_mv: float) -> Scores:
    kept: dict[str, float] = defaultdict(float)
    whole: dict[str, float] = defaultdict(float)
    unmarked, moving = [], np.clip(7.5 - np.abs(_TIME_S % 45 - 37.5), 0, 1)
    for case, record in enumerate(corpus.records(SECONDS, every=3)):
        ecg = (
            record.leads[0]
            + worn * worn_noise(corpus, case)
            + motion_mv * moving * corpus.noise("em", len(moving), case)
        )
        plain = np.ma.asarray(clean(ecg))
        counted = settled(~np.ma.getmaskarray(plain))
        unmarked.append(counted.mean())
        for name, finding in small_findings(record.beats, len(ecg)).items():
            wanted = settled(levelled(finding))[counted]
            kept[name] += settled(levelled(np.ma.getdata(clean(ecg + finding)) - plain.data))[counted] @ wanted
            whole[name] += wanted @ wanted
    left = {name: float(100 * kept[name] / (whole[name] or np.nan)) for name in kept}
    return {"unmarked_percent": float(100 * np.mean(unmarked)), "least": min(left.values()), **left}


def large_findings(corpus: Corpus, clean: Method) -> Scores:
    """Percent left of full-size atrial waves that are not tied to the beats, and of time that they get marked."""
    added = {
        "heart_block": waves(np.arange(1, SECONDS - 1, 0.67), 0.11, 0.3, len(_TIME_S)),
        "flutter": 0.2 * signal.sawtooth(2 * np.pi * 4.7 * _TIME_S, 0.75),
    }
    rows = []
    for record in corpus.records(SECONDS, every=3):
        plain = np.ma.asarray(clean(record.leads[0]))
        for name, finding in added.items():
            out = np.ma.asarray(clean(record.leads[0] + finding))
            marked = np.ma.getmaskarray(out) & ~np.ma.getmaskarray(plain)
            rows.append({name: _percent_left(finding, out.data - plain.data), "marked_percent": 100 * marked.mean()})
    return pooled(rows, np.mean)


def _percent_left(finding: Signal, change: Signal) -> float:
    wanted = settled(levelled(finding))
    return float(100 * settled(levelled(change)) @ wanted / (wanted @ wanted))


def worn(corpus: Corpus, clean: Method) -> Scores:
    """Noise above 0.67 Hz removed, and percent left of the findings in the same stretches, marked or not."""
    rows = []
    for case, record in enumerate(corpus.records(SECONDS, every=3)):
        ecg, rest = record.leads[0], worn_noise(corpus, case)
        plain, findings = np.ma.getdata(clean(ecg)), small_findings(record.beats, len(ecg))
        for name, noise in {"at_rest": rest, "moving": rest + 0.2 * corpus.noise("em", len(ecg), case)}.items():
            out = np.ma.getdata(clean(ecg + noise))
            left = [_percent_left(x, np.ma.getdata(clean(ecg + noise + x)) - out) for x in findings.values()]
            rows.append(
                {f"{name}_db": snr_db(levelled(noise), levelled(out - plain)), f"{name}_left": sum(left) / len(left)}
            )
    return pooled(rows, np.mean)


def standstill(corpus: Corpus, clean: Method) -> Scores:
    """Intensive-care alarms for asystole that show a pause of 3 s: the true ones should, and the false should not."""
    rows = []
    for header in sorted((corpus.folder / "alarms").glob("*_*.hea")):
        cleaned = clean(patchecg.Recording((patchecg.read(header).main,)))
        longest_s = cleaned.between(_ALARM_S - _LOOK_BACK_S, _ALARM_S + _PAUSE_S).summary()["longest_pause_s"]
        rows.append({f"{header.stem.partition('_')[0]}_percent": 100.0 * ((longest_s or 0) >= _PAUSE_S)})
    if not rows:
        raise InputError(f"{corpus.folder / 'alarms'} holds no alarms. Download them with: {DOWNLOAD}")
    return pooled(rows, np.mean)
