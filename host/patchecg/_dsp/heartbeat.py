"""Removing the heartbeat from EEG and EOG.

Park et al. replace each QRS segment with what an AR model of the EEG predicts there. Here the mean artefact of like
beats is subtracted first, P and T waves included, and the model then corrects each segment only as far as it is
surer than that mean.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, signal

from patchecg._checks import Indices, Mask, Signal, as_rate, as_signal
from patchecg._dsp.ar import can_fit, fit_whitener
from patchecg._dsp.beats import detect_beats
from patchecg._dsp.blockwise import crossfade
from patchecg._dsp.heartbeat_published import interpolate_qrs, squared_slope_beats
from patchecg._dsp.like_beats import BeatFrames, around, at_rate, compare_beats, qrs_offsets, smooth, zero_phase
from patchecg._dsp.smoothing import LEAST_ECG_HZ, bridge
from patchecg._dsp.treated import Treated
from patchecg._errors import InputError

_BLOCK_S, _MARGIN_S = 180.0, 6.0
_LEAST_BEATS = 8
_BASELINE_HZ = 0.3
_BAND_EDGES_HZ = (12.0, 4.0)
_TOLERANCE = 0.05  # the share of their energy by which like beats may differ
_LEAST_LOCKING = 8.0  # in standard deviations of chance, which passes it about once in a million blocks
_SEGMENT_REACH_S = 0.12
_WAVE_WIDTHS_S = (0.004, 0.012, 0.04)  # of the ways in which one beat's artefact departs from the mean
_SPREADS = np.append(0.0, np.geomspace(1e-3, 1e3, 25))  # its possible variances, against the EEG's
_FLOOR = 1e-12
X = dict(gain=1, env=0.05, shrink=1.0, comp=0, pca=24, coh=3, wide=0, wb=20, ls=.2, lmin=1, corr=1, breath=2.5, ps=1, wt=1, seg=1, k=4, floor=0.05, fl2=1, thr=1, n0=3)


def remove_heartbeat(
    eeg: ArrayLike, ecg: ArrayLike, fs: float, *, ecg_fs: float | None = None, published: bool = False
) -> Signal:
    """Remove the heart's signal from an EEG or EOG channel. One that holds none comes back exactly as it was.

    Parameters
    ----------
    eeg
        The EEG or EOG, in any unit. Missing (NaN) samples stay missing.
    ecg
        Any ECG lead that was recorded over the same time.
    fs, ecg_fs
        The sampling rate in Hz, and the ECG's if it differs.
    published
        Replace the QRS segments by AR interpolation of order 10, in each 30 s page whose segments correlate with
        the ECG by at least 0.5, as Park et al. do.
    """
    x, heart = as_signal(eeg, "eeg"), as_signal(ecg, "ecg")
    fs = as_rate(fs, LEAST_ECG_HZ)
    ecg_fs = fs if ecg_fs is None else as_rate(ecg_fs, LEAST_ECG_HZ)
    if abs(len(x) / fs - len(heart) / ecg_fs) > (0 if fs == ecg_fs else 1 / fs + 1 / ecg_fs):
        raise InputError(
            f"eeg has {len(x)} samples at {fs:g} Hz and ecg has {len(heart)} at {ecg_fs:g} Hz, so they do not last "
            "equally long. Cut them to the same time, or give ecg_fs if their rates differ."
        )
    if published:
        return interpolate_qrs(x, fs, heart, ecg_fs, squared_slope_beats(heart, ecg_fs)).samples
    return subtract_heartbeat(x, fs, heart, ecg_fs, detect_beats(heart, ecg_fs)).samples


def subtract_heartbeat(eeg: Signal, fs: float, ecg: Signal, ecg_fs: float, beats: Indices) -> Treated:
    """Remove the heartbeat, given the ``beats`` of ``ecg``, from each few minutes that clearly hold it."""
    if fs < LEAST_ECG_HZ or len(beats) < _LEAST_BEATS or not len(eeg):
        return Treated(eeg.copy(), np.zeros(len(eeg), bool))

    def artefact_in(seen: slice) -> Signal:
        return find_artefact(eeg[seen], fs, *at_rate(ecg, ecg_fs, beats, seen, fs))

    artefact = crossfade(artefact_in, len(eeg), _BLOCK_S * fs, _MARGIN_S * fs)
    changed = artefact != 0
    return Treated(np.subtract(eeg, artefact, out=artefact), changed)


def find_artefact(eeg: Signal, fs: float, ecg: Signal, beats: Indices) -> Signal:
    """Return the heart's part of one block of EEG. All three inputs are at the rate ``fs``."""
    # A sample that equals its neighbours comes from a loose or railed electrode, and shows nothing.
    known = ~np.isnan(eeg) & (smooth(1.0 * (np.diff(eeg, prepend=np.nan) == 0), 0.1 * fs) < 0.99)
    beats = beats[around(known & ~np.isnan(ecg), beats, qrs_offsets(fs)).all(axis=1)]
    unfit = ~known
    unfit[np.clip(beats[:, None] + qrs_offsets(fs), 0, len(eeg) - 1)] = True
    if len(beats) < _LEAST_BEATS or not can_fit(unfit, 1):
        return np.zeros(len(eeg))
    x = zero_phase(bridge(np.where(known, eeg, np.nan)) - np.median(eeg[known]), fs, _BASELINE_HZ)
    size = x[known].std()
    x /= size
    heart = bridge(ecg)
    beats, alike, company = compare_beats(heart / (heart.std() or 1.0), fs, beats, _TOLERANCE)
    if _locking(signal.lfilter(fit_whitener(x, unfit, None), 1, x), fs, beats, alike) < _LEAST_LOCKING:
        return np.zeros(len(eeg))
    frames = BeatFrames(beats, fs, known)
    wide = alike
    for _ in range(X['wide']):
        wide = wide @ (wide / wide.sum(1, keepdims=True))
    rows = _mean_artefacts(x, frames, alike, wide) * (company[:, None] if X['comp'] else 1)
    follow = np.zeros(len(x))
    if X['coh']:
        h = zero_phase(heart, fs, _BASELINE_HZ)
        h = (h - frames.lay(frames.mean(h, alike))) * known
        near = frames.lay(np.clip((0.1 - np.abs(frames.seconds)) / 0.04, 0, 1) * np.ones((len(beats), 1)))
        rest = (x - frames.lay(rows)) * known
        if X['coh'] == 1:
            follow = _coherent(rest, h, fs)
        else:
            follow = _coherent(rest * (1 - near), h * (1 - near), fs, h)
            if X['coh'] == 3:
                follow += _coherent((rest - follow) * near, h * near, fs)
            if X['coh'] == 4:
                follow = follow * (1-near) + _coherent(rest * near, h * near, fs)
    x = x - follow
    rest = x - frames.lay(rows)
    whitener = fit_whitener(rest + X['floor'] * np.random.default_rng(0).standard_normal(len(x)), unfit, None)
    whitener /= np.sqrt(np.mean(np.square(_whiten(rest, whitener)[~unfit])) + X['floor']**2 * X['fl2'] * whitener @ whitener + _FLOOR)
    wt = ~unfit * 1.0
    loc = smooth(_whiten(rest, whitener) ** 2 * wt, X['ls'] * fs) / (smooth(wt, X['ls'] * fs) + 1e-6)
    loud = np.maximum(loc[np.clip(beats, 0, len(x) - 1)], X['lmin'])
    if X['gain']:
        rows *= _gains(x, frames, rows, wide, whitener, loud)[:, None]
    mean = frames.lay(rows)
    return size * known * (follow + mean + X['corr'] * _corrections(x - mean, frames, wide, whitener, loud))


def _whiten(x, whitener):
    out = signal.lfilter(whitener, 1, x)
    out[: len(whitener)] = 0
    return out


def _coherent(y, h, fs, apply=None):
    size = round(X['seg'] * fs)
    hz, cross = signal.csd(h, y, fs, nperseg=size, detrend=False)
    ph, py = (signal.welch(z, fs, nperseg=size, detrend=False)[1] + 1e-30 for z in (h, y))
    coherence = np.abs(cross) ** 2 / (ph * py)
    response = cross / ph * np.maximum(1 - X['k'] * size / (2 * len(y)) / (coherence + 1e-30), 0)
    taps = np.roll(np.fft.irfft(response, size), size // 2)
    return signal.oaconvolve(h if apply is None else apply, taps)[size // 2 : size // 2 + len(h)]


def _locking(white: Signal, fs: float, beats: Indices, alike: Signal) -> float:
    """How far the QRS segments of like beats resemble each other, in standard deviations of what chance gives."""
    rows = around(zero_phase(white, fs, 2.0, 40.0), beats, qrs_offsets(fs))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + _FLOOR
    pairs = np.triu(alike * (rows @ rows.T), 1)
    return float(pairs.sum() / (np.linalg.norm(pairs) + _FLOOR))


def _mean_artefacts(x: Signal, frames: BeatFrames, alike: Signal, wide) -> Signal:
    """Return a row for each beat: the mean of like beats, band by band, less what is only EEG that did not cancel."""
    rows, fs = np.zeros(frames.share.shape), frames.fs
    for edge_hz in (*_BAND_EDGES_HZ, None):
        band = zero_phase(x, fs, edge_hz) if edge_hz else x
        x = x - band
        if (edge_hz or 0) < X['wb']: alike = wide
        # Blinks and movements count for little.
        power = smooth(np.square(band), 0.5 * fs)[np.clip(frames.beats, 0, len(x) - 1), None]
        precision = 1 / np.maximum(power, np.median(power) + _FLOOR)
        mean = frames.mean(band, alike, precision)
        weights = frames.share * precision
        scatter = np.square(weights * (frames.cut(band) - mean))
        doubt = np.square(alike) @ scatter / np.maximum(np.square(alike @ weights), 1e-300)
        cycle = fs / (edge_hz or 2.0)
        rows += mean * np.maximum(1 - X['shrink'] * doubt / (smooth(np.square(mean), 0.25 * cycle) + _FLOOR), 0)
    return rows


def _gains(x: Signal, frames: BeatFrames, rows: Signal, alike: Signal, whitener: Signal, loud) -> Signal:
    """Each beat's size against the mean, which breathing and posture change, as far as the EEG lets it be seen."""
    mean = frames.lay(rows)
    shape, rest = (frames.cut(_whiten(part, whitener)) for part in (mean, x - mean))
    if X['gain'] > 1:
        shape, rest = (zero_phase(part, frames.fs, 1.0, X['gain']) for part in (shape, rest))
    energy = np.sum(shape * shape * frames.share, axis=1) + _FLOOR
    excess, doubt = np.sum(shape * rest * frames.share, axis=1) / energy, loud / energy
    spread = np.maximum(alike @ (excess**2 / doubt - 1) / (alike @ (1 / doubt)), 0)
    if not X['breath']:
        return 1 + excess * spread / (spread + doubt)
    t = frames.beats / frames.fs
    hz = np.arange(0, 0.6, 0.5 / np.ptp(t))
    waves = np.exp(2j * np.pi * t[:, None] * hz)
    w = 1 / (doubt + spread)
    power = np.abs((w * excess) @ waves) ** 2 / w.sum() ** 2
    power = smooth(power, X['ps'])
    power = np.maximum(power - X['breath'] * np.median(power), 0)
    K = ((waves * power) @ waves.conj().T).real
    own = excess - K @ np.linalg.solve(K + np.diag(doubt + .3*spread), excess)
    white = np.maximum(alike @ (own**2 / doubt - X['wt']) / (alike @ (1 / doubt)), 0)
    K += np.diag(white)
    return 1 + K @ np.linalg.solve(K + np.diag(doubt), excess)


def _corrections(rest: Signal, frames: BeatFrames, alike: Signal, whitener: Signal, loud) -> Signal:
    """Return what AR interpolation would take out of each QRS segment, shrunk to the part that is likely the heart's.

    In the basis used here the EEG's own part of that is white with unit variance, and the heart's is independent
    from one term to the next, so Wiener's rule applies term by term.
    """
    inside = np.abs(frames.seconds) <= _SEGMENT_REACH_S
    seconds = frames.seconds[inside]
    coupling = np.pad(np.correlate(whitener, whitener, "full")[len(whitener) - 1 :], (0, len(seconds)))
    precision = linalg.toeplitz(coupling[: len(seconds)])
    taper = np.exp(-0.5 * (seconds / X['env']) ** 2)
    apart = seconds[:, None] - seconds
    prior = taper[:, None] * taper * sum(w * np.exp(-0.5 * (apart / width) ** 2) for w, width in zip(X.get('w', (1, 1, 1)), _WAVE_WIDTHS_S))
    factor = np.linalg.cholesky(precision + _FLOOR * coupling[0] * np.eye(len(seconds)))
    strengths, basis = np.linalg.eigh(factor.T @ prior @ factor)
    waves = linalg.solve_triangular(factor, basis, lower=True, trans="T")
    pull = signal.lfilter(whitener, 1, _whiten(rest, whitener)[::-1])[::-1]
    pull[: 2 * len(whitener)] = pull[-2 * len(whitener) :] = 0
    terms = frames.cut(pull)[:, inside] @ waves / np.sqrt(loud)[:, None]
    variances = _SPREADS[:, None] * np.maximum(strengths, 0)
    misfit = np.square(terms) @ (1 / (1 + variances)).T + np.log1p(variances).sum(axis=1)
    chosen = variances[np.argmin(alike @ misfit, axis=1)]
    n = alike.sum(1, keepdims=True)
    if X['pca']:
        k = X['pca']
        lead = terms[:, -k:]
        norm = np.maximum(np.square(lead).mean(1, keepdims=True) / np.median(np.square(lead).mean(1)) / 2, 1)
        turn = np.linalg.eigh(lead.T @ (lead / norm))[1]
        terms[:, -k:] = lead @ turn
        waves[:, -k:] = waves[:, -k:] @ turn
        chosen[:, -k:] = chosen[:, -k:] @ turn**2
    emp = np.maximum(alike @ (terms**2 - X['thr']) / n, 0)
    chosen = (n * emp + X['n0'] * chosen) / (n + X['n0'])
    rows = np.zeros(frames.share.shape)
    rows[:, inside] = (terms * np.sqrt(loud)[:, None] * chosen / (1 + chosen)) @ waves.T
    return frames.lay(rows)
