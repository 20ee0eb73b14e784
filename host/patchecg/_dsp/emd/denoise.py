"""Removing muscle, amplifier and motion noise from an ECG by shrinking its IMFs.

Each beat's template is set aside, and the rest is split into IMFs. Each IMF is shrunk by the share of its local power
that is noise, and whatever stands out of the noise is kept whole.

``denoise`` shrinks only the fast IMFs, and only outside the QRS complexes: P, T and U waves are slower. It also finds
where the noise is so large that it hides such waves anyway. There ``smooth_waves`` shrinks all IMFs, which moves each
beat towards its template.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from patchecg._checks import LEAST_ECG_HZ, Floats, Indices, Mask, Signal, as_rate, as_signal
from patchecg._dsp.baseline.wander import find_baseline
from patchecg._dsp.beat_model import BeatModel, Smoothing
from patchecg._dsp.beats.detect import find_beats
from patchecg._dsp.blockwise import beats_in, crossfade
from patchecg._dsp.emd.masked import Mode, masked_modes
from patchecg._dsp.emd.published import drop_first_imf
from patchecg._dsp.filters import ramp, running_mean, smooth, zero_phase
from patchecg._dsp.quality import usable_beats
from patchecg._dsp.threads import one_thread
from patchecg._warnings import warn

_BLOCK_S, _MARGIN_S, _LEAST_S = 120.0, 4.0, 1.0
_WANDER_HZ = 0.5  # what is slower is no business of this step
_FAST_HZ = 12.0  # P and T waves hold next to nothing faster
_FASTEST_HZ = 30.0  # faster modes hold mostly noise, so their power is smoothed as if they were this slow
_SLOW_MARGIN = 1.5  # a running median underrates slow noise
_MOTION_IN_IMF, _MOTION_IN_RESIDUE = 0.5, 8.0  # the most power of each, in multiples of that between the beats
_P_FLANK_S = 0.028
_VARIATION = 0.012  # RMS in QRS heights by which a heart's slow modes vary from beat to beat

# Each pair gives where an effect begins and where it is complete.
_WORTH_REMOVING = (0.012, 0.017)  # fast noise, RMS in QRS heights
_WORTH_REMOVING_MV = 0.01  # where the unit is known, it begins here at the latest
_WAVE_STANDS_OUT = (20.0, 50.0)  # the squared bend of the slower modes, over the power of the noise
_FAST_STANDS_OUT, _SLOW_STANDS_OUT = (3.0, 6.0), (6.0, 12.0)  # a mode's local power over that of its noise


class Denoised(NamedTuple):
    samples: Signal
    changed: Mask  # elsewhere the samples are exactly the input's
    hidden: Smoothing  # where it has left the noise to ``smooth_waves``


@one_thread()
def emd_denoise(ecg: ArrayLike, fs: float, *, published: bool = False, smoothing: bool = True) -> Signal:
    """Remove muscle, amplifier and motion noise from an ECG, and leave quiet stretches as they are.

    Parameters
    ----------
    ecg
        One lead in any unit. Missing (NaN) samples stay missing, and the baseline stays where it is.
    fs
        The sampling rate in Hz.
    published
        Drop the first IMF, as Lee and Cho do. That lowers the QRS complexes, most of all in a quiet ECG.
    smoothing
        Where noise hides the P and T waves, estimate them partly from neighbouring beats. A ``PatchecgWarning`` then
        says for how long; ``clean`` marks each such stretch.

    Returns
    -------
    numpy.ndarray
        The ECG with less noise.

    Raises
    ------
    InputError
        If ``ecg`` is not a row of numbers, or ``fs`` is below 50 Hz.

    References
    ----------
    Lee and Cho, "ECG Filtering using Empirical Mode Decomposition Method", 2009. Deering and Kaiser, "The use of a
    masking signal to improve empirical mode decomposition", 2005.

    Examples
    --------
    >>> patient = patchecg_sim.Patient(muscle_mv=0.03)
    >>> denoised = patchecg.emd_denoise(patient.ecg, patient.fs, smoothing=False)
    >>> bool(np.std(denoised - patient.clean) < 0.02)
    True
    """
    x, fs = as_signal(ecg, "ecg"), as_rate(fs, LEAST_ECG_HZ)
    if published:
        return drop_first_imf(x)
    detection = find_beats(x, fs)
    usable = usable_beats(detection, len(x), fs)
    samples, _, hidden = denoise(x, fs, detection.beats, usable if smoothing else usable[:0])
    if hidden.marked.any():
        warn(
            f"Noise hides the waves in {hidden.marked.sum() / fs:.3g} s of the ECG, so they were partly estimated "
            "from neighbouring beats. patchecg.clean marks where; smoothing=False turns it off."
        )
    return smooth_waves(samples, fs, detection.beats, hidden)


def denoise(
    ecg: Signal,
    fs: float,
    beats: Indices,
    smoothable: Indices,
    levelled: bool = False,
    in_mv: bool = False,
) -> Denoised:
    """Denoise an ECG whose beats are known. A beat that is not among them is still kept, as an odd one is.

    Parameters
    ----------
    smoothable
        Those of the beats that may be smoothed.
    levelled
        Whether the baseline has been taken out of ``ecg``.
    in_mv
        Whether the unit is known to be mV. If not, noise is judged against the QRS height alone.
    """
    model_of = _models(ecg, fs, beats, levelled, in_mv)

    def noise_in(seen: slice) -> Signal:
        if not (model := model_of(seen)):
            return np.zeros((3, seen.stop - seen.start))
        fast = model.noise_power(model.rest - running_mean(model.rest, round(0.6 * fs / _FAST_HZ)))
        scale = max(_WORTH_REMOVING[0] * model.height / _WORTH_REMOVING_MV, 1) if in_mv else 1
        extent = model.per_sample(ramp(scale * np.sqrt(fast), _WORTH_REMOVING)) * model.outside
        depth, marked = model.smoothing(
            fast, model.motion_power, np.isin(beats_in(beats, seen), beats_in(smoothable, seen))
        )
        return np.array([model.height * _fast_noise(model, extent * (1 - depth)), depth, marked])

    noise, depth, marked = crossfade(noise_in, len(ecg), _BLOCK_S * fs, _MARGIN_S * fs, (3,))
    return Denoised(ecg - noise, noise != 0, Smoothing(depth, marked > 0))


def smooth_waves(
    ecg: Signal, fs: float, beats: Indices, hidden: Smoothing, levelled: bool = False, in_mv: bool = False
) -> Signal:
    """Move the beats towards their templates where ``denoise`` found that noise hides their waves."""
    if not hidden.depth.any():
        return ecg
    model_of = _models(ecg, fs, beats, levelled, in_mv)

    def noise_in(seen: slice) -> Signal:
        depth = hidden.depth[seen].astype(np.float32)
        model = model_of(seen) if depth.any() else None
        return model.height * _all_noise(model, depth) if model else np.zeros(len(depth))

    return ecg - crossfade(noise_in, len(ecg), _BLOCK_S * fs, _MARGIN_S * fs)


def _models(ecg: Signal, fs: float, beats: Indices, levelled: bool, in_mv: bool) -> Callable[[slice], BeatModel | None]:
    """Return what models a block, unless it holds too little signal."""
    baseline = None if levelled else find_baseline(ecg, fs, beats)

    def model_of(seen: slice) -> BeatModel | None:
        x = ecg[seen]
        if np.count_nonzero(~np.isnan(x)) < _LEAST_S * fs or np.nanmin(x) == np.nanmax(x):
            return None
        if baseline is not None:
            x = x - baseline[seen] + zero_phase(baseline[seen], fs, _WANDER_HZ)
        return BeatModel(x, fs, beats_in(beats, seen), in_mv)

    return model_of


def _fast_noise(model: BeatModel, extent: Floats) -> Floats:
    noise = np.zeros_like(model.rest)
    if not extent.any():
        return noise
    *modes, residue = masked_modes(model.rest, model.fs, _FAST_HZ)
    for mode in modes:
        power = model.per_sample(model.noise_power(mode.samples))
        part = mode.samples * _hidden(mode, power, model.fs, _FAST_STANDS_OUT)
        noise += part * _between_waves(residue.samples, power, model.fs) if mode is modes[-1] else part
    return noise * extent


def _between_waves(slower: Floats, noise: Floats, fs: float) -> Floats:
    """Return 0 where the ``slower`` modes hold a wave as sharp as a P wave, whose edges reach into the next IMF."""
    lag = round(_P_FLANK_S * fs)
    bend = np.pad(slower[: -2 * lag] + slower[2 * lag :] - 2 * slower[lag:-lag], lag)
    return 1 - ramp(running_mean(np.square(bend), 3 * lag) / noise, _WAVE_STANDS_OUT)


def _all_noise(model: BeatModel, depth: Floats) -> Floats:
    """Return the noise of all modes, to the given ``depth`` of smoothing."""
    rest = model.rest - depth * model.adjustment(model.frames.cut(depth).max(axis=1) > 0)
    rest -= depth * model.passing_change(rest)
    noise, density = np.zeros_like(rest), np.zeros(1)
    for mode in masked_modes(rest, model.fs):
        if mode.low_hz > _FAST_HZ:
            cells = model.noise_power(mode.samples)
            density, power = cells / (mode.high_hz - mode.low_hz), model.per_sample(cells)
            # Wiener's rule, with the power that similar beats show at this point as the heart's.
            heart = np.maximum(model.in_similar_beats(np.square(mode.samples) - power), 0)
            share = depth * power / (power + running_mean(heart, round(0.02 * model.fs)))
            noise += mode.samples * share * _hidden(mode, power, model.fs, _FAST_STANDS_OUT)
            continue
        # What exceeds both the fast noise and the motion is the heart's, such as fibrillation or an ST episode.
        cells = _SLOW_MARGIN * model.noise_power(mode.samples, slow=True)
        motion = (_MOTION_IN_IMF if mode.low_hz else _MOTION_IN_RESIDUE) * model.motion_power
        power = np.minimum(cells, _SLOW_MARGIN * density * (mode.high_hz - mode.low_hz) + motion)
        share = depth * model.per_sample(power / (cells + _VARIATION**2))
        noise += mode.samples * share * _hidden(mode, model.per_sample(power), model.fs, _SLOW_STANDS_OUT)
    return noise - depth * model.passing_change(noise)


def _hidden(mode: Mode, noise: Floats, fs: float, stands_out: tuple[float, float]) -> Floats:
    """Return 1 where a mode is no larger than its noise, falling to 0 where it stands out."""
    cycle_s = 1 / min(mode.high_hz, _FASTEST_HZ)
    return 1 - ramp(smooth(np.square(mode.samples), min(0.7 * cycle_s, 0.2) * fs) / noise, stands_out)
