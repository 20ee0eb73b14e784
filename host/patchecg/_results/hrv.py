"""``patchecg.hrv``: heart-rate variability of a recording or a list of RR intervals, whole and window by window."""

import csv
import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from patchecg._analysis import variability
from patchecg._analysis.analyse import with_kinds
from patchecg._analysis.kinds import Kinds, decide, measure_beats
from patchecg._analysis.timing import PAUSE_S, ends_of_pairs
from patchecg._analysis.variability import HF_HZ, LEAST_COVER, LF_HZ, Spectrum
from patchecg._chain.request import Request
from patchecg._checks import Mask, Signal, as_signal
from patchecg._errors import InputError
from patchecg._files import rr_list
from patchecg._files.output import atomic_path, check_output
from patchecg._files.paths import PathLike, local_path
from patchecg._recording import Recording, marked_runs
from patchecg._runs import covers
from patchecg._warnings import warn
from patchecg._wording import plural

if TYPE_CHECKING:
    import pandas

WINDOW_S = 300.0
_LEAST_WINDOW_S = 10.0
_LEAST_INTERVALS, _LEAST_SHARE = 10, 0.25
_LEAST_ECG_SAMPLES = 1000  # in fewer, one swing of the heart rate can pass for a QRS complex
_LEAST_HF_S, _LEAST_LF_S = 60.0, 120.0
_ALTERNATING_RATIO, _ALTERNATING_SHARE = 1.5, 0.05  # SD1 over SD2, and RMSSD over the mean interval
_PAIRS = ("rmssd_ms", "pnn50_percent", "sd1_ms", "sd2_ms")
_ALL = ("mean_hr_bpm", "mean_nn_ms", "sdnn_ms", *_PAIRS, "lf_ms2", "hf_ms2", "lf_hf")


class Intervals(NamedTuple):
    """For each beat, what is known of it and of the interval that ends on it."""

    beats_s: Signal
    rr_s: Signal  # NaN if it is not usable
    nn_s: Signal  # NaN if it is not normal-to-normal
    kinds: Kinds
    irregular: Mask

    @classmethod
    def judged(cls, beats_s: Signal, rr_s: Signal, kinds: Kinds, irregular: Mask) -> "Intervals":
        rr_s = np.append(np.nan, rr_s)[: len(beats_s)]
        return cls(beats_s, rr_s, variability.normal_intervals(rr_s, (kinds == "usual") & ~irregular), kinds, irregular)

    @classmethod
    def of(cls, recording: Recording) -> "Intervals":
        """``recording`` must have the kinds of its beats."""
        beats_s = recording.beat_times_s
        rr_s = np.where(np.isnan(recording.rr_intervals()), np.nan, np.diff(beats_s))
        irregular = covers(marked_runs(recording, "irregular") + np.array([0, 1]), recording.beats)
        return cls.judged(beats_s, rr_s, recording.beat_kinds, irregular)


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
        The RMS of the differences between successive NN intervals, and the share of them over 50 ms.
    sd1_ms, sd2_ms
        The standard deviations of the Poincaré plot, across and along its diagonal.
    lf_ms2, hf_ms2, lf_hf
        The power from 0.04 to 0.15 Hz and from 0.15 to 0.4 Hz, and their ratio.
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
    _intervals: Intervals = field(repr=False)
    spectrum: Spectrum | None = field(repr=False)
    _window_s: float = field(repr=False)

    @cached_property
    def windows(self) -> tuple["Hrv", ...]:
        """The same for each window of ``window_s``, one after the other. The last may be shorter."""
        count = max(math.ceil((self.stop_s - self.start_s - 1) / self._window_s), 1)
        edges_s = [*(self.start_s + self._window_s * np.arange(count)).tolist(), self.stop_s]
        cuts = [0, *np.searchsorted(self._intervals.beats_s, edges_s[1:-1]).tolist(), self.beats]
        parts = (Intervals._make(column[cuts[at] : cuts[at + 1]] for column in self._intervals) for at in range(count))
        found = (
            measure(part, edges_s[at], edges_s[at + 1], self._window_s, self.input) for at, part in enumerate(parts)
        )
        *windows, last = (replace(window, spectrum=None) for window in found)
        if windows and last.sdnn_ms is not None and (seconds := last.stop_s - last.start_s) < 0.95 * self._window_s:
            last = replace(last, notes=(f"this window lasts only {seconds:.0f} s", *last.notes))
        return (*windows, last)

    def summary(self) -> dict[str, Any]:
        """Return the attributes but ``spectrum``, rounded, as ``--json`` prints them."""
        values = {each.name: getattr(self, each.name) for each in fields(self) if each.repr}
        return {name: round(value, 3) if isinstance(value, float) else value for name, value in values.items()}

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return a table with a row for each window, in which a missing figure is NaN. Needs pandas."""
        from patchecg._convert import library

        table = library("pandas").DataFrame([_row(window) for window in self.windows])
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


def hrv(recording: Recording | PathLike | ArrayLike, window_s: float = WINDOW_S, **options: Any) -> Hrv:
    """Measure heart-rate variability, by the definitions of the Task Force (Circulation 93(5):1043, 1996).

    Only normal-to-normal intervals count: not those next to an early or differently shaped beat, across an unusable
    span, in an irregular stretch, or so long that they are a pause or hide a missed beat.

    Parameters
    ----------
    recording
        A ``Recording``, RR intervals in ms or s, or the path of a file with either. The beats of a ``Recording``
        are used as they are, and one without beats is cleaned first. So is a file that ``clean`` did not write.
    window_s
        The length of each of the result's ``windows``.
    **options
        For ``read``: ``fs``, ``channel``, ``unit``, ``start_s``, ``stop_s``. For ``clean``, which then always runs:
        ``mains_hz``, ``skip``, ``published``. Also its ``progress``. With ``channel``, ``clean`` runs too.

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
    if (
        isinstance(window_s, bool)
        or not isinstance(window_s, int | float | np.number)
        or not window_s >= _LEAST_WINDOW_S
    ):
        raise InputError(f"A window must last {_LEAST_WINDOW_S:g} s or more, not {window_s!r}.")
    request, window_s = Request(options), min(float(window_s), 1e9)
    if isinstance(recording, str | os.PathLike):
        path = local_path(recording)
        if "fs" not in request.reading and rr_list.looks_like_rr_list(path):
            return _of_list(rr_list.read_rr_list(path), request, window_s, str(path))
        opened, name = request.open(path), str(path)
        ready = len(opened.beat_kinds) > 0 and "channel" not in request.reading  # its beats may be another lead's
    elif isinstance(recording, Recording):
        opened, name = request.open(recording), ""
        ready = len(opened.beats) > 0 or bool(opened.processed_by)
    else:
        values = as_signal(recording, "A list of RR intervals")
        if (unit_s := rr_list.unit_of(values)) is None or "fs" in request.reading:
            raise InputError("These are not RR intervals in ms or s. To measure an ECG, give a Recording of it.")
        if len(values) >= _LEAST_ECG_SAMPLES and rr_list.has_complexes(values):
            warn("These look like samples of an ECG, but are taken for RR intervals. For an ECG, give a Recording.")
        return _of_list(rr_list.from_intervals(unit_s * values), request, window_s, "")
    opened = with_kinds(opened) if ready and not request.chooses_steps else request.clean(opened)[0]
    intervals, start_s = Intervals.of(opened), float(request.start_s)
    intervals = intervals._replace(beats_s=intervals.beats_s + start_s)
    return measure(intervals, start_s, start_s + opened.seconds, window_s, name)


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
    rows, inputs = [], set()
    for result in results if isinstance(results, Iterable) else [results]:
        if not isinstance(result, Hrv):
            raise InputError("Give results of patchecg.hrv, and then a path.")
        rows.append(_row(result) | {"input": _as_text(result.input)})
        inputs.add(result.input)
    target = check_output(path, force=force, inputs=inputs - {""}, suffixes=(".csv",))
    if not rows:
        raise InputError(f"Nothing was measured, so {target} is not written.")
    with (
        atomic_path(target, force=force) as temporary,
        temporary.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        writer = csv.DictWriter(file, [each.name for each in fields(Hrv) if each.repr])
        writer.writeheader()
        writer.writerows(rows)


def measure(intervals: Intervals, start_s: float, stop_s: float, window_s: float = WINDOW_S, name: str = "") -> Hrv:
    """Measure the intervals that have both their beats among these."""
    nn_s = intervals.nn_s[1:]
    used, nn_seconds = int(np.isfinite(nn_s).sum()), float(np.nansum(nn_s))
    share, cover = used / max(len(nn_s), 1), nn_seconds / (stop_s - start_s)
    irregular_s = float(np.nansum(intervals.rr_s[1:][intervals.irregular[1:]]))
    figures, missing, spectrum = _figures(intervals)
    notes = [f"{irregular_s:.0f} s of usable intervals are left out as irregular"] * (irregular_s > 0)
    if share < LEAST_COVER:
        notes.append(f"only {share:.0%} of the intervals are NN")
    elif cover < LEAST_COVER:
        notes.append(f"NN intervals cover only {cover:.0%} of the time")
    return Hrv(
        input=name,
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
        notes=(*notes, *_cautions(intervals, figures)) if figures else (),
        spectrum=spectrum,
        _intervals=intervals,
        _window_s=window_s,
    )


def _figures(intervals: Intervals) -> tuple[dict[str, float], dict[str, str], Spectrum | None]:
    """Return the figures that these intervals support, the reason for each of the others, and their spectrum."""
    beats_s, nn_ms = intervals.beats_s[1:], 1000 * intervals.nn_s[1:]
    used, seconds = int(np.isfinite(nn_ms).sum()), np.nansum(nn_ms) / 1000
    if len(nn_ms) >= _LEAST_INTERVALS and used < _LEAST_SHARE * len(nn_ms):
        reason = "the rhythm is irregular" if intervals.irregular.mean() > 0.4 else "too many beats are left out"
        return {}, dict.fromkeys(_ALL, reason), None
    if used < _LEAST_INTERVALS:
        return {}, dict.fromkeys(_ALL, f"needs {_LEAST_INTERVALS} NN intervals, and has {used}"), None
    figures, pairs = variability.spread_figures(nn_ms), variability.successive_pairs(nn_ms)
    if pairs.shape[1] >= _LEAST_INTERVALS:
        figures |= variability.pair_figures(pairs)
    # A window of just the least length loses an interval or two at its ends.
    spectrum = variability.spectrum(beats_s, nn_ms) if seconds >= 0.95 * _LEAST_HF_S else None
    reasons = dict.fromkeys(_PAIRS, f"needs {_LEAST_INTERVALS} pairs of successive NN intervals")
    for name, band_hz, least_s in (("hf_ms2", HF_HZ, _LEAST_HF_S), ("lf_ms2", LF_HZ, _LEAST_LF_S)):
        if seconds < 0.95 * least_s:
            reasons[name] = f"needs {least_s:g} s of NN intervals"
        elif spectrum is None:
            reasons[name] = "too many beats are left out for a spectrum"
        else:
            figures[name] = spectrum.power(band_hz)
    reasons["lf_hf"] = reasons.get("lf_ms2", "there is no HF power")
    if "lf_ms2" in figures and figures["hf_ms2"] > 1e-6:
        figures["lf_hf"] = figures["lf_ms2"] / figures["hf_ms2"]
    return figures, {name: reasons[name] for name in _ALL if name not in figures}, spectrum


def _cautions(intervals: Intervals, figures: dict[str, float]) -> Iterator[str]:
    usual = ends_of_pairs((intervals.kinds == "usual") & ~intervals.irregular)[1:]
    rr_s, nn_s, mean_ms = intervals.rr_s[1:], intervals.nn_s[1:], figures["mean_nn_ms"]
    if len(long_s := rr_s[(usual & np.isfinite(rr_s) & np.isnan(nn_s)) | (rr_s > PAUSE_S)]):
        amount = plural(len(long_s), "interval") + " of" + " up to" * (len(long_s) > 1)
        yield f"left out as a pause or a missed beat: {amount} {long_s.max():.2f} s"
    if "hf_ms2" in figures and mean_ms > 500 / HF_HZ[1]:
        yield f"under {120 * HF_HZ[1]:g} bpm the beats are too far apart to show all of the HF band, so HF may be low"
    if figures.get("rmssd_ms", 0) > _ALTERNATING_SHARE * mean_ms and (
        figures["sd1_ms"] > _ALTERNATING_RATIO * figures["sd2_ms"]
    ):
        yield "long and short intervals alternate, so early beats may be counted as NN"


def _of_list(given: rr_list.RrList, request: Request, window_s: float, name: str) -> Hrv:
    end_s = float(given.beats_s[-1])
    start_s, stop_s = request.start_s, end_s if request.stop_s is None else request.stop_s
    if not all(isinstance(each, int | float | np.number) for each in (start_s, stop_s)) or not 0 <= start_s < min(
        stop_s, end_s
    ):
        raise InputError(f"There are no intervals from {start_s!r} s to {stop_s!r} s; the list lasts {end_s:g} s.")
    measures = measure_beats(None, 1000, np.round(1000 * given.beats_s).astype(np.int64), given.rr_s)
    whole = Intervals.judged(*given, decide(measures), measures.irregular)
    kept = (given.beats_s >= start_s) & (given.beats_s <= stop_s)
    part = Intervals._make(column[kept] for column in whole)
    result = measure(part, float(start_s), float(min(stop_s, end_s)), window_s, name)
    return replace(result, notes=(*result.notes, "this is a list of RR intervals, so beats are judged by timing alone"))


def _row(result: Hrv) -> dict[str, Any]:
    reasons = dict.fromkeys(result.missing.values())
    names = (", ".join(name for name, each in result.missing.items() if each == reason) for reason in reasons)
    missing = "; ".join(f"{name}: {reason}" for name, reason in zip(names, reasons, strict=True))
    return result.summary() | {"missing": missing, "notes": "; ".join(result.notes)}


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from taking a file's name for a formula."""
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
