"""Who is scored in ``bench quality``: the firmware, the host, textbook filters, and other libraries."""

from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, signal

import patchecg
import patchecg_sim
from patchecg_tools.bench.internals import Indices, Signal, mask_of, unavailable
from patchecg_tools.bench.quality.corpus import FS, Method

RUNTIME = "cpython" if unavailable("micropython") else "micropython"  # the same bytes, far sooner


class Entrant(NamedTuple):
    name: str
    method: Method
    module: str = "patchecg"  # what must be installed


def _device(ecg: Signal, mains_hz: Any = None, reference: Signal | None = None) -> Any:
    return patchecg_sim.run_device(ecg, FS, reference=reference, mains_hz=mains_hz, runtime=RUNTIME)


def _host(ecg: Signal, skip: tuple[str, ...] = ()) -> Signal:
    """Return the cleaned ECG, masked where its waves are marked as not to be trusted."""
    cleaned = patchecg.clean(patchecg.Recording((patchecg.Channel("ECG", ecg, FS),)), skip=skip)
    smoothed = mask_of((span for span in cleaned.spans if span.kind == "smoothed"), FS, len(ecg))
    return np.ma.array(cleaned.ecg, mask=cleaned.unusable() | smoothed)


def _neurokit_clean(ecg: Signal) -> Signal:
    return import_module("neurokit2").ecg_clean(ecg, sampling_rate=FS)


def _neurokit_beats(ecg: Signal) -> Indices:
    return import_module("neurokit2").ecg_peaks(_neurokit_clean(ecg), sampling_rate=FS)[1]["ECG_R_Peaks"]


def _zero_phase(x: Signal, order: int, cutoff_hz: float | tuple[float, float], kind: str) -> Signal:
    return signal.sosfiltfilt(signal.butter(order, cutoff_hz, kind, output="sos", fs=FS), x)


def _notch(ecg: Signal, mains_hz: float | None) -> Signal:
    if mains_hz is None:
        return ecg
    sections = [np.concatenate(signal.iirnotch(hz, Q=30, fs=FS)) for hz in (mains_hz, 2 * mains_hz)]
    return signal.sosfiltfilt(np.array(sections), ecg)


def _lagged(x: Signal, ahead: int, behind: int) -> Signal:
    return np.lib.stride_tricks.sliding_window_view(np.pad(x, (behind, ahead)), ahead + behind + 1)


def _nlms(ecg: Signal, reference: Signal | None) -> Signal:
    if reference is None:
        return ecg
    taps, errors = np.zeros(8), []
    step = 0.002 / (len(taps) * reference.var())
    for sample, recent in zip(ecg, _lagged(reference, 0, len(taps) - 1), strict=True):
        errors.append(sample - recent @ taps)
        taps += step * errors[-1] * recent
    return np.array(errors)


def _wavelet(ecg: Signal) -> Signal:
    """Zero the details of a stationary wavelet transform that are within three deviations of the noise."""
    pywt = import_module("pywt")
    bands = np.array(pywt.swt(ecg, "sym4", level=4, trim_approx=True))
    deviation = 1.4826 * np.median(np.abs(bands[-1]))
    bands[1:] *= np.abs(bands[1:]) >= 3 * deviation
    return pywt.iswt(list(bands), "sym4")


def _fast_ica(channels: Signal) -> Signal:
    model = import_module("sklearn.decomposition").FastICA(max_iter=1000, tol=1e-8, random_state=0)
    return model.fit_transform(channels.T).T


def _regression(eeg: Signal, ecg: Signal) -> Signal:
    columns = _lagged(_zero_phase(ecg, 2, 0.67, "high"), 10, 10)
    return eeg - columns @ np.linalg.solve(columns.T @ columns, columns.T @ eeg)


_DETECTORS = (
    Entrant("device", lambda ecg: _device(ecg).beats),
    Entrant("host", lambda ecg: patchecg.detect_beats(ecg, FS)),
    Entrant("wfdb XQRS", lambda ecg: import_module("wfdb.processing").xqrs_detect(ecg, FS, verbose=False), "wfdb"),
    Entrant("sleepecg", lambda ecg: import_module("sleepecg").detect_heartbeats(ecg, FS), "sleepecg"),
    Entrant("NeuroKit2", _neurokit_beats, "neurokit2"),
)
_CHAINS = (
    Entrant("device", lambda ecg: _device(ecg).clean),
    Entrant("host", _host),
    Entrant("0.5-40 Hz filter", lambda ecg: _zero_phase(_zero_phase(ecg, 2, 0.5, "high"), 4, 40, "low")),
    Entrant("NeuroKit2", _neurokit_clean, "neurokit2"),
)
_CANCELLER = Entrant("device", lambda ecg, reference: _device(ecg, reference=reference).clean)
ENTRANTS = {
    **dict.fromkeys(("findings", "findings_worn", "findings_moving", "large_findings"), _CHAINS),
    "worn": (*_CHAINS, Entrant("host, no smoothing", lambda ecg: _host(ecg, ("smoothing",)))),
    "standstill": (Entrant("host", patchecg.clean),),
    "exercise": _DETECTORS,
    "accelerometer": (_CANCELLER,),
    "beats": _DETECTORS,
    "motion": _DETECTORS,
    "wander": (
        Entrant("device", lambda ecg: _device(ecg).clean),
        Entrant("host", lambda ecg: patchecg.remove_baseline(ecg, FS)),
        Entrant("zero-phase 0.5 Hz", lambda ecg: _zero_phase(ecg, 5, 0.5, "high")),
        Entrant("two medians", lambda ecg: ecg - ndimage.median_filter(ndimage.median_filter(ecg, 51), 151)),
    ),
    "mains": (
        Entrant("device", lambda ecg, hz: _device(ecg, hz).clean),
        Entrant("host", lambda ecg, hz: ecg if hz is None else patchecg.remove_mains(ecg, FS, hz)),
        Entrant("zero-phase notch", _notch),
    ),
    "reference": (
        _CANCELLER,
        Entrant("NLMS, 8 taps", _nlms),
    ),
    "denoise": (
        Entrant("host", lambda ecg: patchecg.emd_denoise(ecg, FS)),
        Entrant("60 Hz low-pass", lambda ecg: _zero_phase(ecg, 4, 60, "low")),
        Entrant("wavelet", _wavelet, "pywt"),
        Entrant("NeuroKit2", _neurokit_clean, "neurokit2"),
    ),
    "ica": (
        Entrant("host", lambda channels: patchecg.ica_separate(channels).sources),
        Entrant("scikit-learn", _fast_ica, "sklearn"),
    ),
    "heartbeat": (
        Entrant("host", lambda eeg, ecg: patchecg.remove_heartbeat(eeg, ecg, FS)),
        Entrant("regression", _regression),
    ),
}
