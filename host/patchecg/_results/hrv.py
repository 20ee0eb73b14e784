"""``patchecg.hrv``: heart-rate variability of a recording or a list of RR intervals, whole and window by window."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from patchecg._analysis import variability
from patchecg._analysis.kinds import Kinds, judge_intervals
from patchecg._analysis.timing import PAUSE_S, ends_of_pairs
from patchecg._analysis.variability import HF_HZ, LEAST_COVER, LEAST_INTERVALS, LEAST_SHARE, LF_HZ, VLF_HZ, Spectrum
from patchecg._chain.request import Request
from patchecg._chain.sentences import corrections_sentence
from patchecg._checks import Mask, Signal, as_signal
from patchecg._errors import InputError
from patchecg._files import rr_list
from patchecg._files.output import atomic_path, check_output
from patchecg._files.paths import PathLike, local_path
from patchecg._parts import Event
from patchecg._recording import Recording, irregular_beats
from patchecg._results.tables import WINDOW_S, as_row, check_window, shown_fields, window_times_s, write_results
from patchecg._warnings import warn

if TYPE_CHECKING:
    import pandas

Band = tuple[float, float]

_LEAST_ECG_SAMPLES = 1000  # in fewer, one swing of the heart rate can pass for a QRS complex
_LEAST_SECONDS = {"hf_ms2": 60.0, "lf_ms2": 120.0, "vlf_ms2": 300.0}
_LEAST_BEATS = {"triangular_index": 100, "dfa_alpha1": 64, "dfa_alpha2": 256, "sample_entropy": 100}
_ALTERNATING_RATIO, _ALTERNATING_SHARE = 1.5, 0.05  # SD1 over SD2, and RMSSD over the mean interval
_IRREGULAR_MARGIN = 6  # beats; the ends of an irregular stretch are known no better
_PAIRS = ("rmssd_ms", "pnn50_percent", "sd1_ms", "sd2_ms")
_ALL = ("mean_hr_bpm", "mean_nn_ms", "sdnn_ms", *_PAIRS, "lf_ms2", "hf_ms2", "lf_hf", "vlf_ms2", *_LEAST_BEATS)
_BANDS_HZ = {"vlf_ms2": VLF_HZ, "lf_ms2": LF_HZ, "hf_ms2": HF_HZ}


class Settings(NamedTuple):
    """What a result passes on to its windows."""

    input: str = ""
    window_s: float = WINDOW_S
    step_s: float = WINDOW_S
    bands_hz: dict[str, Band] = _BANDS_HZ
    events: Sequence[Event] = ()


class Intervals(NamedTuple):
    """For each beat, what is known of it and of the interval that ends on it."""

    beats_s: Signal
    rr_s: Signal  # NaN if it is not usable
    nn_s: Signal  # NaN if it is not normal-to-normal
    kinds: Kinds
    irregular: Mask
    normal: Mask  # usual, judged for sure, and clear of irregular rhythm

    @classmethod
    def judged(
        cls, beats_s: Signal, rr_s: Signal, kinds: Kinds, irregular: Mask, unsure: Sequence[bool] | Mask = ()
    ) -> "Intervals":
        rr_s = np.append(np.nan, rr_s)[: len(beats_s)]
        normal = (kinds == "usual") & ~ndimage.maximum_filter1d(irregular, 2 * _IRREGULAR_MARGIN + 1)
        normal[np.flatnonzero(unsure)] = False
        return cls(beats_s, rr_s, variability.normal_intervals(rr_s, normal), kinds, irregular, normal)

    @classmethod
    def of(cls, recording: Recording) -> "Intervals":
        """``recording`` must have the kinds of its beats."""
        beats_s = recording.beat_times_s
        rr_s = np.where(np.isnan(recording.rr_intervals()), np.nan, np.diff(beats_s))
        return cls.judged(beats_s, rr_s, recording.beat_kinds, irregular_beats(recording), recording.beat_unsure)


@dataclass(frozen=True, eq=False)
class Hrv:
    """The heart-rate variability of a stretch. A figure that its data cannot support is None.

    Attributes
    ----------
    input
        The file that was read, or "".
    start_s, stop_s
        The stretch, in seconds from the start of the recording.
    beats, early_beats, different_beats
        How many beats it holds, and how many of them are early with the usual shape, or different in shape.
    nn_intervals, nn_seconds, used_share
        The normal-to-normal (NN) intervals, from which every figure comes: how many, how long in all, and their
        share of all the intervals, from 0 to 1.
    irregular_seconds
        The time with no regular rhythm. It is left out.
    mean_hr_bpm, mean_nn_ms, sdnn_ms
        The rate of the mean NN interval, that interval, and the standard deviation of the NN intervals.
    rmssd_ms, pnn50_percent
        The RMS of the differences between successive NN intervals, and how many are over 50 ms for each 100 intervals.
    sd1_ms, sd2_ms
        The standard deviations of the Poincaré plot, across and along its diagonal.
    vlf_ms2, lf_ms2, hf_ms2, lf_hf
        The power in each band, and the ratio of two.
    triangular_index
        The number of NN intervals over the height of their histogram, in bins of 1/128 s.
    dfa_alpha1, dfa_alpha2
        The slopes of detrended fluctuation analysis over 4 to 16 and 16 to 64 beats.
    sample_entropy
        With m = 2 and r = 0.2 SDNN.
    event
        For one of ``between_events``, the text of the event that it starts at; otherwise "".
    missing
        For each figure that is None, the reason.
    notes
        What to bear in mind when reading the others.
    spectrum
        The frequencies ``hz`` and the ``density`` in ms²/Hz behind LF and HF, or None. Windows do not keep theirs.
    """

    input: str
    start_s: float
    stop_s: float
    beats: int
    early_beats: int
    different_beats: int
    nn_intervals: int
    nn_seconds: float
    used_share: float
    irregular_seconds: float
    mean_hr_bpm: float | None
    mean_nn_ms: float | None
    sdnn_ms: float | None
    rmssd_ms: float | None
    pnn50_percent: float | None
    sd1_ms: float | None
    sd2_ms: float | None
    lf_ms2: float | None
    hf_ms2: float | None
    lf_hf: float | None
    missing: dict[str, str]
    notes: tuple[str, ...]
    vlf_ms2: float | None
    triangular_index: float | None
    dfa_alpha1: float | None
    dfa_alpha2: float | None
    sample_entropy: float | None
    event: str
    _intervals: Intervals = field(repr=False)
    spectrum: Spectrum | None = field(repr=False)
    _settings: Settings = field(repr=False)

    @cached_property
    def windows(self) -> tuple["Hrv", ...]:
        """The same for each window of ``window_s``, which start ``step_s`` apart. The last may be shorter."""
        window_s = self._settings.window_s
        times_s = window_times_s(self.start_s, self.stop_s, window_s, self._settings.step_s)
        *windows, last = (self._part(*each) for each in times_s)
        if windows and last.sdnn_ms is not None and (seconds := last.stop_s - last.start_s) < 0.95 * window_s:
            last = replace(last, notes=(f"this window lasts only {seconds:.0f} s", *last.notes))
        return (*windows, last)

    @cached_property
    def between_events(self) -> tuple["Hrv", ...]:
        """The same for each stretch from the start or the end of one of the recording's events to the next."""
        events = self._settings.events
        texts: dict[float, list[str]] = {round(each.start_s + each.duration_s, 3): [] for each in events}
        for each in events:
            texts.setdefault(round(each.start_s, 3), []).append(each.text)
        edges_s = [self.start_s, *sorted(at_s for at_s in texts if self.start_s < at_s < self.stop_s), self.stop_s]
        return tuple(
            replace(self._part(first_s, last_s), event="; ".join(texts.get(round(first_s, 3), ())))
            for first_s, last_s in pairwise(edges_s)
        )

    def _part(self, start_s: float, stop_s: float) -> "Hrv":
        first, stop = np.searchsorted(self._intervals.beats_s, (start_s, stop_s if stop_s < self.stop_s else np.inf))
        part = Intervals._make(column[first:stop] for column in self._intervals)
        return replace(measure(part, start_s, stop_s, self._settings), spectrum=None)

    def summary(self) -> dict[str, Any]:
        """Return the attributes but ``spectrum``, rounded, as ``--json`` prints them."""
        return shown_fields(self)

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return a table with a row for each window, in which a missing figure is NaN. Needs pandas."""
        from patchecg._convert import library

        table = library("pandas").DataFrame([as_row(window.summary()) for window in self.windows])
        return table.astype(dict.fromkeys(_ALL, float))

    def write_rr(self, path: PathLike, *, force: bool = False) -> None:
        """Write every RR interval in ms, one on a line, as Kubios HRV opens them.

        None is left out or corrected, so that the list keeps true time: an unusable stretch is one long interval.

        Raises
        ------
        InputError
            If there are fewer than two beats.
        OutputError
            If ``path`` does not end in ".txt", is the input, or exists and ``force`` is false.
        """
        target = check_output(path, force=force, inputs=filter(None, [self.input]), suffixes=(".txt",))
        if self.beats < 2:
            raise InputError(f"There is no RR interval, so {target} is not written.")
        usable = np.isfinite(self._intervals.rr_s[1:])
        beats_s = self._intervals.beats_s[np.concatenate([[True], usable[:-1] | usable[1:], [True]])]
        with atomic_path(target, force=force) as temporary:
            np.savetxt(temporary, np.diff(np.round(1000 * beats_s, 1)), "%.1f")


def hrv(
    recording: Recording | PathLike | ArrayLike,
    window_s: float = WINDOW_S,
    *,
    step_s: float | None = None,
    vlf_hz: Band = VLF_HZ,
    lf_hz: Band = LF_HZ,
    hf_hz: Band = HF_HZ,
    **options: Any,
) -> Hrv:
    """Measure heart-rate variability, by the definitions of the Task Force (Circulation 93(5):1043, 1996).

    Only normal-to-normal intervals count: not those next to an early or differently shaped beat, across an unusable
    span, in an irregular stretch, or so long that they are a pause or hide a missed beat.

    Parameters
    ----------
    recording
        A ``Recording``, RR intervals in ms or s, or the path of a file with either. The beats of a ``Recording``
        are used as they are, and one without beats is cleaned first. So is a file that ``clean`` did not write.
    window_s, step_s
        The length of each of the result's ``windows``, and the time from the start of one to the next: by default,
        the same.
    vlf_hz, lf_hz, hf_hz
        The lower and upper edge of each band, up to 2 Hz. An infant breathes above the usual HF band.
    **options
        For ``read``: ``fs``, ``channel``, ``unit``, ``start_s``, ``stop_s``. For ``clean``, which then always runs:
        ``mains_hz``, ``skip``, ``published``. Also its ``progress`` and ``use_beats``. With ``channel``, ``clean``
        runs too. A file's corrections are used.

    Returns
    -------
    Hrv
        The figures of the whole, with those of each window in ``windows`` and ``to_dataframe()``.

    Raises
    ------
    InputError
        If the input cannot be read or cleaned, or ``window_s`` is under 10 s.

    Examples
    --------
    >>> result = patchecg.hrv([800, 850] * 30)
    >>> round(result.rmssd_ms), result.lf_ms2, result.missing["lf_ms2"]
    (50, None, 'needs 120 s of NN intervals')
    """
    bands_hz = {name: _band(name, hz) for name, hz in zip(_BANDS_HZ, (vlf_hz, lf_hz, hf_hz), strict=True)}
    request, settings = Request(options), Settings("", *check_window(window_s, step_s), bands_hz)
    if isinstance(recording, str | os.PathLike):
        recording = local_path(recording)
        settings = settings._replace(input=str(recording))
    elif not isinstance(recording, Recording):
        values = as_signal(recording, "A list of RR intervals")
        if (unit_s := rr_list.unit_of(values)) is None or "fs" in request.reading:
            raise InputError("These are not RR intervals in ms or s. To measure an ECG, give a Recording of it.")
        if len(values) >= _LEAST_ECG_SAMPLES and rr_list.has_complexes(values):
            warn("These look like samples of an ECG, but are taken for RR intervals. For an ECG, give a Recording.")
        return _of_list(rr_list.from_intervals(unit_s * values), request, settings)
    try:
        cleaned, _, start_s = request.cleaned(recording)
    except rr_list.RrListError as found:
        for message in found.warnings:
            warn(f"{recording}: {message}")
        return _of_list(found.intervals, request, settings)
    return hrv_of(cleaned, float(start_s), settings)


def hrv_of(cleaned: Recording, start_s: float, settings: Settings) -> Hrv:
    intervals = Intervals.of(cleaned)
    settings = settings._replace(events=[replace(each, start_s=each.start_s + start_s) for each in cleaned.events])
    result = measure(
        intervals._replace(beats_s=intervals.beats_s + start_s), start_s, start_s + cleaned.seconds, settings
    )
    sentence = corrections_sentence(cleaned)
    return replace(result, notes=(*result.notes, sentence[0].lower() + sentence[1:-1])) if sentence else result


def _band(name: str, given: object) -> Band:
    edges = tuple(given) if isinstance(given, Iterable) else ()
    if (
        len(edges) != 2
        or not all(isinstance(hz, Real) for hz in edges)
        or not 0 <= edges[0] < edges[1] <= variability.HIGHEST_HZ
    ):
        raise InputError(f"The {name[:-4].upper()} band needs two rising frequencies from 0 to 2 Hz, not {given!r}.")
    return float(edges[0]), float(edges[1])


def write_hrv(results: Iterable[Hrv], path: PathLike, *, force: bool = False) -> None:
    """Write a CSV table with a row for each result. A missing figure is blank, and ``missing`` says why.

    Parameters
    ----------
    results
        Results of ``hrv``, or their ``windows``. From a generator, only their figures are kept in memory.
    path
        Ends in ".csv". The file appears whole or not at all.
    force
        Replace a file that exists.

    Raises
    ------
    InputError
        If there are no results.
    OutputError
        If the file exists already, is one of the inputs or cannot be written.

    Examples
    --------
    >>> patchecg.write_hrv(patchecg.hrv([800, 850] * 500).windows, "hrv.csv")
    """
    write_results(results, Hrv, path, force)


def measure(intervals: Intervals, start_s: float, stop_s: float, settings: Settings) -> Hrv:
    """Measure the intervals that have both their beats among these."""
    nn_s = intervals.nn_s[1:]
    used, nn_seconds = int(np.isfinite(nn_s).sum()), float(np.nansum(nn_s))
    share, cover = used / max(len(nn_s), 1), nn_seconds / (stop_s - start_s)
    irregular_s = float(np.nansum(intervals.rr_s[1:][intervals.irregular[1:]]))
    figures, missing, spectrum = _figures(intervals, settings.bands_hz)
    notes = [f"{irregular_s:.0f} s of usable intervals are left out as irregular"] if irregular_s else []
    if share < LEAST_COVER:
        notes.append(f"only {share:.0%} of the intervals are NN")
    elif cover < LEAST_COVER:
        notes.append(f"NN intervals cover only {cover:.0%} of the time")
    return Hrv(
        input=settings.input,
        start_s=start_s,
        stop_s=stop_s,
        beats=len(intervals.beats_s),
        early_beats=int(np.count_nonzero(intervals.kinds == "early")),
        different_beats=int(np.count_nonzero(intervals.kinds == "different")),
        nn_intervals=used,
        nn_seconds=nn_seconds,
        used_share=share,
        irregular_seconds=irregular_s,
        **{each: float(figures[each]) if each in figures else None for each in _ALL},
        missing=missing,
        notes=(*notes, *_cautions(intervals, figures, settings.bands_hz)) if figures else (),
        spectrum=spectrum,
        _intervals=intervals,
        event="",
        _settings=settings,
    )


def _figures(
    intervals: Intervals, bands_hz: dict[str, Band]
) -> tuple[dict[str, float], dict[str, str], Spectrum | None]:
    """Return the figures that these intervals support, the reason for each of the others, and their spectrum."""
    beats_s, nn_ms = intervals.beats_s[1:], 1000 * intervals.nn_s[1:]
    used, seconds = int(np.isfinite(nn_ms).sum()), np.nansum(nn_ms) / 1000
    if len(nn_ms) >= LEAST_INTERVALS and used < LEAST_SHARE * len(nn_ms):
        reason = "the rhythm is irregular" if intervals.irregular.mean() > 0.4 else "too many beats are left out"
        return {}, dict.fromkeys(_ALL, reason), None
    if used < LEAST_INTERVALS:
        return {}, dict.fromkeys(_ALL, f"needs {LEAST_INTERVALS} NN intervals, and has {used}"), None
    figures, pairs = variability.spread_figures(nn_ms), variability.successive_pairs(nn_ms)
    if pairs.shape[1] >= LEAST_INTERVALS:
        figures |= variability.pair_figures(pairs, used)
    reasons, spectra = dict.fromkeys(_PAIRS, f"needs {LEAST_INTERVALS} pairs of successive NN intervals"), {}
    for name, least_s in _LEAST_SECONDS.items():
        segment_s = variability.VLF_SEGMENT_S if name == "vlf_ms2" else variability.SEGMENT_S
        # A window of just the least length loses an interval or two at its ends.
        if seconds < 0.95 * least_s:
            reasons[name] = f"needs {least_s:g} s of NN intervals"
            continue
        if segment_s not in spectra:
            spectra[segment_s] = variability.spectrum(beats_s, nn_ms, segment_s)
        reasons[name] = "too many beats are left out for a spectrum"
        if found := spectra[segment_s]:
            figures[name] = found.power(bands_hz[name])
    for name, least in _LEAST_BEATS.items():
        reasons[name] = f"needs {least} NN intervals" if used < least else "the intervals vary too little or too much"
        if used >= least and (value := _nonlinear(name, nn_ms)) is not None:
            figures[name] = value
    reasons["lf_hf"] = "there is no HF power" if "lf_ms2" in figures else reasons["lf_ms2"]
    if "lf_ms2" in figures and figures["hf_ms2"] > 1e-6:
        figures["lf_hf"] = figures["lf_ms2"] / figures["hf_ms2"]
    return figures, {name: reasons[name] for name in _ALL if name not in figures}, spectra.get(variability.SEGMENT_S)


def _nonlinear(name: str, nn_ms: Signal) -> float | None:
    if name == "sample_entropy":
        return variability.sample_entropy(nn_ms)
    known_ms = nn_ms[~np.isnan(nn_ms)]
    if name == "triangular_index":
        return variability.triangular_index(known_ms)
    return variability.dfa_exponent(known_ms, variability.DFA_BOXES[name])


def _cautions(intervals: Intervals, figures: dict[str, float], bands_hz: dict[str, Band]) -> Iterator[str]:
    usual = ends_of_pairs(intervals.normal)[1:]
    rr_s, nn_s, mean_ms = intervals.rr_s[1:], intervals.nn_s[1:], figures["mean_nn_ms"]
    if len(long_s := rr_s[(usual & np.isfinite(rr_s) & np.isnan(nn_s)) | (rr_s > PAUSE_S)]):
        amount = f"{len(long_s)} intervals of up to" if len(long_s) > 1 else "1 interval of"
        yield f"left out as a pause or a missed beat: {amount} {long_s.max():.2f} s"
    if bands_hz != _BANDS_HZ:
        yield "the bands are " + ", ".join(
            f"{name[:-4].upper()} {low:g} to {high:g} Hz" for name, (low, high) in bands_hz.items()
        )
    if variability.looks_paced(1000 * nn_s[~np.isnan(nn_s)]):
        yield "most intervals have one length, so the rhythm looks paced, and its variability is not the heart's own"
    if "hf_ms2" in figures and mean_ms > 500 / (highest_hz := bands_hz["hf_ms2"][1]):
        yield f"under {120 * highest_hz:g} bpm the beats are too far apart to show all of the HF band, so HF may be low"
    if figures.get("rmssd_ms", 0) > _ALTERNATING_SHARE * mean_ms and (
        figures["sd1_ms"] > _ALTERNATING_RATIO * figures["sd2_ms"]
    ):
        yield "long and short intervals alternate, so early beats may be counted as NN"


def _of_list(given: rr_list.RrList, request: Request, settings: Settings) -> Hrv:
    end_s = float(given.beats_s[-1])
    start_s, stop_s = request.start, end_s if request.stop is None else request.stop
    if request.use_beats:
        raise InputError("A list of RR intervals has no ECG for `use_beats` to correct. Edit the list itself.")
    if not all(isinstance(each, int | float | np.number) for each in (start_s, stop_s)) or not 0 <= start_s < min(
        stop_s, end_s
    ):
        raise InputError(f"There are no intervals from {start_s!r} s to {stop_s!r} s; the list lasts {end_s:g} s.")
    whole = Intervals.judged(*given, *judge_intervals(np.append(np.nan, given.rr_s)))
    kept = (given.beats_s >= start_s) & (given.beats_s <= stop_s)
    part = Intervals._make(column[kept] for column in whole)
    result = measure(part, float(start_s), float(min(stop_s, end_s)), settings)
    return replace(result, notes=(*result.notes, "this is a list of RR intervals, so beats are judged by timing alone"))
