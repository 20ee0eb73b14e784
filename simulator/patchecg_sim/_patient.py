"""A synthetic patient who knows where the true beats are."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from patchecg import Channel, InputError, Recording, Span
from patchecg_sim._types import Indices, Mask, Signal
from patchecg_sim._waves import Wave, add_beat

# Each is a ``Wave``: its time, width and height.
_NORMAL_QRS = ((-0.028, 0.008, -0.10), (0.0, 0.010, 1.0), (0.028, 0.009, -0.22))
_ECTOPIC_QRS = ((0.0, 0.026, -1.3), (0.065, 0.022, 0.30))
_P_WAVE = (-0.17, 0.022, 0.12)
_T_PEAK_S, _T_WIDTH_S = 0.27, 0.048  # at 60 bpm; both shrink with the square root of the RR interval
_EDGE = 2.3  # a wave begins and ends so many widths from its peak, where it is 7 % of its height
_ST_RISE_S = 0.03
_BREATH_HZ = 0.25
_PREMATURITY = 0.68  # an ectopic beat ends this share of the usual interval
_LOOSE_LEAD_MV = 4.0
_LEAST_HZ = 50

_RANGES = {
    "seconds": (0.1, 14 * 86400),
    "heart_rate_bpm": (15, 300),
    "variability": (0, 0.5),
    "ectopic_share": (0, 1),
    "wander_mv": (0, 1000),
    "hum_mv": (0, 1000),
    "hum_hz": (1, 1000),
    "muscle_mv": (0, 1000),
    "pr_ms": (80, 400),
    "qrs_ms": (40, 220),
    "qt_ms": (200, 700),
    "st_mv": (-2, 2),
    "atrial_rate_bpm": (15, 300),
}


@dataclass(frozen=True, kw_only=True)
class Patient:
    """A single-lead ECG with noise. The same arguments always give the same samples.

    Parameters
    ----------
    seconds, fs
        The length, and the sampling rate in Hz.
    heart_rate_bpm, variability
        The mean rate, and the standard deviation of the RR interval as a share of its mean.
    ectopic_share
        The chance that a beat is an early, wide ventricular one, followed by a compensating pause.
    qrs_mv, t_wave
        The R wave's height (negative to invert the lead), and the T wave's as a share of it.
    wander_mv, muscle_mv
        The RMS of the baseline wander and of the muscle noise.
    hum_mv, hum_hz
        The amplitude and the frequency of the mains hum, which drifts a little.
    pauses, lead_off
        ``(start, stop)`` pairs in seconds: the heart does not beat; an electrode is loose.
    pr_ms, qrs_ms, qt_ms
        The intervals of a normal beat. By default they suit the rate. ``waves`` has the true boundaries.
    st_mv
        A shift of the ST segment of the normal beats.
    atrial_rate_bpm
        If given, the P waves come at this rate, whatever the beats do, as in complete heart block.
    seed
        Picks another patient of the same kind.

    Raises
    ------
    InputError
        If an argument is out of range.

    Examples
    --------
    >>> patient = patchecg_sim.Patient(seconds=10, heart_rate_bpm=60, variability=0)
    >>> len(patient.ecg), patient.beats[:3].tolist()
    (2500, [125, 375, 625])
    """

    seconds: float = 30.0
    fs: float = 250.0
    heart_rate_bpm: float = 70.0
    variability: float = 0.04
    ectopic_share: float = 0.0
    qrs_mv: float = 1.0
    t_wave: float = 0.28
    wander_mv: float = 0.0
    hum_mv: float = 0.0
    hum_hz: float = 50.0
    muscle_mv: float = 0.005
    pauses: tuple[tuple[float, float], ...] = ()
    lead_off: tuple[tuple[float, float], ...] = ()
    seed: int = 0
    pr_ms: float | None = None
    qrs_ms: float | None = None
    qt_ms: float | None = None
    st_mv: float = 0.0
    atrial_rate_bpm: float | None = None

    def __post_init__(self) -> None:
        if Channel("ECG", np.zeros(1), self.fs).fs < _LEAST_HZ:
            raise InputError(f"A rate of {self.fs:g} Hz is too low for an ECG; at least {_LEAST_HZ} Hz is needed.")
        for name, (least, most) in _RANGES.items():
            if getattr(self, name) is not None and not least <= getattr(self, name) <= most:
                raise InputError(f"{name} must be from {least} to {most}, not {getattr(self, name)}.")
        for name in ("pauses", "lead_off"):
            if not all(np.shape(pair) == (2,) and 0 <= pair[0] < pair[1] for pair in getattr(self, name)):
                raise InputError(f"{name} must hold (start, stop) pairs in seconds, as in [(5, 8)].")

    @cached_property
    def clean(self) -> Signal:
        """The heart's own signal, in mV."""
        out = np.zeros(self._size)
        p_wave, *qrs, t_wave = self._normal_waves
        _, _, _, offset_s, t_peak_s, t_offset_s = self._normal_points_s
        st_times_s = offset_s - _ST_RISE_S, offset_s, max(t_peak_s, offset_s + 0.08), max(t_offset_s, offset_s + 0.1)
        before_s, after_s = max(0.3, 0.13 - p_wave[0]), max(0.6, t_offset_s + 0.1)
        for index, ectopic in zip(*self._rhythm, strict=True):
            first, last = max(index - round(before_s * self.fs), 0), min(index + round(after_s * self.fs), self._size)
            time_s = (np.arange(first, last) - index) / self.fs
            size_mv = self.qrs_mv * (1 + 0.05 * math.sin(2 * math.pi * _BREATH_HZ * index / self.fs))
            if ectopic:
                add_beat(out[first:last], time_s, [*_ECTOPIC_QRS, (*t_wave[:2], 0.45)], size_mv)
            else:
                add_beat(out[first:last], time_s, [*qrs, t_wave, *([] if self.atrial_rate_bpm else [p_wave])], size_mv)
                out[first:last] += np.interp(time_s, st_times_s, (0, self.st_mv, self.st_mv, 0))
        if self.atrial_rate_bpm:
            period_s = 60 / self.atrial_rate_bpm
            add_beat(out, np.arange(self._size) / self.fs % period_s, [(period_s / 2, *p_wave[1:])], self.qrs_mv)
        return out

    @property
    def waves(self) -> dict[str, Signal]:
        """The true times for each of ``beats``, under the names that ``patchecg.waves`` gives them.

        They are NaN for a ventricular beat, and for a P wave that does not belong to its beat.
        """
        peaks_s = np.where(np.isin(self.beats, self.ectopic_beats), np.nan, self.beats / self.fs)
        names = ("p_onset_s", "p_peak_s", "qrs_onset_s", "qrs_offset_s", "t_peak_s", "t_offset_s")
        found = {name: peaks_s + at_s for name, at_s in zip(names, self._normal_points_s, strict=True)}
        return found | (dict.fromkeys(names[:2], peaks_s * np.nan) if self.atrial_rate_bpm else {})

    @cached_property
    def ecg(self) -> Signal:
        """What the electrodes see, in mV: the heart and all the noise, or a steady level while a lead is off."""
        out = self.clean + self._noise(1, self.wander_mv, 0.05, 0.35) + self._noise(2, self.muscle_mv, 15, 120)
        if self.hum_mv:
            time_s = np.arange(self._size) / self.fs
            phase = 2 * np.pi * self.hum_hz * time_s + 1.5 * np.sin(2 * np.pi * time_s / 45)
            out += self.hum_mv * np.sin(phase)
        out[self.loose] = _LOOSE_LEAD_MV
        return out

    @cached_property
    def loose(self) -> Mask:
        """The samples during which a lead is off."""
        mask = np.zeros(self._size, bool)
        for start_s, stop_s in self.lead_off:
            mask[round(start_s * self.fs) : round(stop_s * self.fs)] = True
        return mask

    @property
    def beats(self) -> Indices:
        """The sample index of each R peak that reaches the electrodes."""
        indices = self._rhythm[0]
        return indices[~self.loose[indices]]

    @property
    def ectopic_beats(self) -> Indices:
        """Those of ``beats`` that are ventricular."""
        indices, ectopic = self._rhythm
        return indices[ectopic & ~self.loose[indices]]

    def recording(self) -> Recording:
        """Return ``ecg`` with the true beats and the lead-off spans."""
        spans = [
            Span(start, min(stop, self.seconds), "lead off") for start, stop in self.lead_off if start < self.seconds
        ]
        return Recording((Channel("ECG", self.ecg, self.fs),), self.beats, tuple(spans))

    @property
    def _size(self) -> int:
        return round(self.seconds * self.fs)

    @property
    def _normal_waves(self) -> list[Wave]:
        """The P wave, the three of the QRS complex, and the T wave."""
        shrink, (q_wave, _, s_wave) = math.sqrt(min(60 / self.heart_rate_bpm, 1.3)), _NORMAL_QRS
        onset_s, offset_s = q_wave[0] - _EDGE * q_wave[1], s_wave[0] + _EDGE * s_wave[1]
        widen = self.qrs_ms / 1000 / (offset_s - onset_s) if self.qrs_ms else 1
        p_s, t_s, t_width_s = _P_WAVE[0] * min(1.0, 1.15 * shrink), _T_PEAK_S * shrink, _T_WIDTH_S * shrink
        if self.pr_ms:
            p_s = widen * onset_s - self.pr_ms / 1000 + _EDGE * _P_WAVE[1]
        if self.qt_ms:
            t_s = widen * onset_s + self.qt_ms / 1000 - _EDGE * t_width_s
        qrs = [(widen * at_s, widen * width_s, height) for at_s, width_s, height in _NORMAL_QRS]
        return [(p_s, *_P_WAVE[1:]), *qrs, (t_s, t_width_s, self.t_wave)]

    @property
    def _normal_points_s(self) -> tuple[float, ...]:
        p, q, _, s, t = self._normal_waves
        return p[0] - _EDGE * p[1], p[0], q[0] - _EDGE * q[1], s[0] + _EDGE * s[1], t[0], t[0] + _EDGE * t[1]

    @cached_property
    def _rhythm(self) -> tuple[Indices, Mask]:
        """Each beat's sample index, and whether it is ectopic."""
        rng = np.random.default_rng([self.seed, 0])
        mean_s = 60 / self.heart_rate_bpm
        indices: list[int] = []
        kinds: list[bool] = []
        sinus_s, rr_s, ectopic = 0.5, mean_s, False
        while True:
            time_s = sinus_s - (1 - _PREMATURITY) * rr_s * ectopic
            if time_s > self.seconds - 0.2:
                return np.array(indices, np.int64), np.array(kinds, bool)
            if not any(start <= time_s < stop for start, stop in self.pauses):
                indices.append(round(time_s * self.fs))
                kinds.append(ectopic)
            swing = math.sin(2 * math.pi * _BREATH_HZ * sinus_s) + rng.standard_normal() / math.sqrt(2)
            rr_s = max(mean_s * (1 + self.variability * swing), 0.5 * mean_s, 0.2)
            ectopic = rng.random() < self.ectopic_share and not ectopic and _PREMATURITY * rr_s > 0.3
            sinus_s += rr_s

    def _noise(self, stream: int, rms_mv: float, low_hz: float, high_hz: float) -> Signal:
        """Gaussian noise in a band, scaled to ``rms_mv``."""
        if not rms_mv:
            return np.zeros(self._size)
        from scipy import fft

        size = fft.next_fast_len(max(self._size, round(60 * self.fs)), real=True)
        spectrum = fft.rfft(np.random.default_rng([self.seed, stream]).standard_normal(size))
        hz = fft.rfftfreq(size, 1 / self.fs)
        spectrum[(hz < low_hz) | (hz > high_hz)] = 0
        noise = fft.irfft(spectrum, size)
        return noise[: self._size] * (rms_mv / noise.std())
