"""``patchecg.waves``: the boundaries of each beat's waves, and PR, QRS, QT and the ST level."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from patchecg._analysis.delineation import POINTS, TIMES_S, measure_waves, median_wave, readable_beats
from patchecg._chain.request import Request
from patchecg._chain.sentences import corrections_sentence
from patchecg._checks import Mask, Signal
from patchecg._errors import InputError
from patchecg._files.paths import PathLike
from patchecg._recording import Recording
from patchecg._results.tables import WINDOW_S, check_window, rounded, window_times_s, write_results, write_table

if TYPE_CHECKING:
    import pandas

FIGURES = ("pr_ms", "qrs_ms", "qt_ms", "qtc_fridericia_ms", "qtc_bazett_ms", "st_mv")

_COLUMNS = ("r_peak_s", *POINTS, "rr_ms", *FIGURES)
_LEAST_BEATS, _LEAST_SHARE = 3, 0.3  # of the readable usual beats, for a median to be given
_LONGEST_RR_MS = 2500  # neither formula for QTc holds after a pause
_WAVES = {"pr_ms": "P wave", "qrs_ms": "QRS boundaries", "st_mv": "QRS boundaries"}


class MedianBeat(NamedTuple):
    """The median of the usual beats. Times count from the R peak, and a point that was seldom found is NaN."""

    time_s: Signal
    samples: Signal  # in the ECG's unit
    beats: int  # how many it was made from
    points_s: dict[str, float]  # by the names of the arrays of Waves


@dataclass(frozen=True, eq=False, repr=False)
class Waves:
    """An array with a value for each beat. It is NaN where the wave is absent or cannot be seen.

    Attributes
    ----------
    r_peak_s, p_onset_s, p_peak_s, qrs_onset_s, qrs_offset_s, t_peak_s, t_offset_s
        Seconds from the start of the input.
    st_mv
        The level 60 ms after the QRS complex ends, against the PR segment.
    rr_ms, pr_ms, qrs_ms, qt_ms, qtc_fridericia_ms, qtc_bazett_ms
        The interval from the beat before, and the beat's own intervals.
    usual
        Which beats count for ``summary`` and ``median_beat``: those of the usual kind that were not too noisy to judge.
    input, start_s, stop_s
        The file that was read, or "", and the stretch.
    """

    input: str
    start_s: float
    stop_s: float
    r_peak_s: Signal
    p_onset_s: Signal
    p_peak_s: Signal
    qrs_onset_s: Signal
    qrs_offset_s: Signal
    t_peak_s: Signal
    t_offset_s: Signal
    st_mv: Signal
    rr_ms: Signal
    usual: Mask
    _readable: Mask
    _cleaned: Recording
    _origin_s: float  # where that starts in the input
    _window_s: float
    _notes: tuple[str, ...] = field(default=())

    def __repr__(self) -> str:
        figures = ", ".join(f"{name}={value:g}" for name in FIGURES if (value := self.summary()[name]) is not None)
        return f"<Waves: {len(self.r_peak_s)} beats; {figures or 'nothing measured'}>"

    @property
    def pr_ms(self) -> Signal:
        return 1000 * (self.qrs_onset_s - self.p_onset_s)

    @property
    def qrs_ms(self) -> Signal:
        return 1000 * (self.qrs_offset_s - self.qrs_onset_s)

    @property
    def qt_ms(self) -> Signal:
        return 1000 * (self.t_offset_s - self.qrs_onset_s)

    @property
    def qtc_fridericia_ms(self) -> Signal:
        return self._qtc_ms(1 / 3)

    @property
    def qtc_bazett_ms(self) -> Signal:
        return self._qtc_ms(1 / 2)

    @property
    def st_is_bent(self) -> bool:
        """Whether the front end is an AD8232, whose own filter bends the ST segment."""
        return _from_ad8232(self._cleaned)

    @cached_property
    def windows(self) -> tuple["Waves", ...]:
        """The same for each window of ``window_s``, one after the other. The last may be shorter."""
        times_s = window_times_s(self.start_s, self.stop_s, self._window_s, self._window_s)
        return tuple(self.between(*each) for each in times_s)

    def between(self, start_s: float, stop_s: float) -> "Waves":
        """Return the beats from ``start_s`` to ``stop_s``. Their times stay as they are."""
        own = slice(*np.searchsorted(self.r_peak_s, (start_s, stop_s)))
        arrays = {
            name: getattr(self, name)[own] for name in ("r_peak_s", *POINTS, "st_mv", "rr_ms", "usual", "_readable")
        }
        return replace(self, start_s=start_s, stop_s=stop_s, **arrays)

    def summary(self) -> dict[str, Any]:
        """Return what ``--json`` prints: the median of each figure over the usual beats, or None.

        Each has the share of those beats in which it was measured. ``missing`` gives the reason for each None, and
        ``notes`` what the figures cannot show.
        """
        values = {name: getattr(self, name)[self.usual] for name in FIGURES}
        counts = {name: int(np.isfinite(each).sum()) for name, each in values.items()}
        missing = {name: reason for name in FIGURES if (reason := self._why_missing(name, counts[name]))}
        figures = {name: None if name in missing else float(np.nanmedian(values[name])) for name in FIGURES}
        usual = int(self.usual.sum())
        shares = {f"{name[:-3]}_measured_share": counts[name] / max(usual, 1) for name in FIGURES if "qtc" not in name}
        head = {"input": self.input, "start_s": self.start_s, "stop_s": self.stop_s, "beats": len(self.usual)}
        return rounded(head | {"usual_beats": usual} | figures | shares | {"missing": missing, "notes": self._notes})

    def median_beat(self, start_s: float | None = None, stop_s: float | None = None) -> MedianBeat:
        """Return the median of up to 500 usual beats, spread over the whole or over a window.

        Raises
        ------
        InputError
            If no usual beat can be read there.
        """
        part = self.between(self.start_s if start_s is None else start_s, self.stop_s if stop_s is None else stop_s)
        chosen = part.usual & part._readable
        if not chosen.any():
            raise InputError(f"No usual beat can be read from {part.start_s:g} s to {part.stop_s:g} s.")
        points_s = {}
        for name in POINTS:
            after_s = (getattr(part, name) - part.r_peak_s)[chosen]
            points_s[name] = float(np.nanmedian(after_s)) if np.isfinite(after_s).mean() >= _LEAST_SHARE else np.nan
        samples, count = median_wave(self._cleaned, part.r_peak_s[chosen] - self._origin_s)
        return MedianBeat(TIMES_S.copy(), samples, count, points_s)

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return a table with a row for each beat. Needs pandas."""
        from patchecg._convert import library

        return library("pandas").DataFrame({name: getattr(self, name) for name in (*_COLUMNS, "usual")})

    def write_beats(self, path: PathLike, *, force: bool = False) -> None:
        """Write a CSV table with a row for each beat. ``force`` replaces a file that exists."""
        names, table = (*_COLUMNS, "usual"), np.column_stack([getattr(self, name) for name in _COLUMNS]).round(4)
        rows = (
            dict(zip(names, (*row.tolist(), int(usual)), strict=True))
            for row, usual in zip(table, self.usual, strict=True)
        )
        write_table(names, rows, path, force, [self.input])

    def _qtc_ms(self, power: float) -> Signal:
        return self.qt_ms / (np.where(self.rr_ms < _LONGEST_RR_MS, self.rr_ms, np.nan) / 1000) ** power

    def _why_missing(self, name: str, count: int) -> str | None:
        readable = int((self.usual & self._readable).sum())
        if name == "st_mv" and self._cleaned.main.unit != "mV":
            return f"the ECG is in {self._cleaned.main.unit}, so it has no level in mV"
        if self.usual.sum() < _LEAST_BEATS:
            return f"needs {_LEAST_BEATS} usual beats"
        if readable < _LEAST_BEATS:
            return "the beats lie in smoothed, clipped, unusable or unstored signal"
        if count < max(_LEAST_BEATS, _LEAST_SHARE * readable):
            return f"most beats show no clear {_WAVES.get(name, 'end of the T wave')}"
        return None


def waves(recording: Recording | PathLike, window_s: float = WINDOW_S, **options: Any) -> Waves:
    """Find where the waves of each beat of the main ECG begin and end, and measure PR, QRS, QT and the ST level.

    Nothing is measured in smoothed, clipped or unusable stretches.

    Parameters
    ----------
    recording
        A result of ``clean``, or the path of a file of any length. Anything else is cleaned first.
    window_s
        The length of each of the result's ``windows``.
    **options
        As for ``hrv``.

    Raises
    ------
    InputError
        If the input cannot be read or cleaned, or ``window_s`` is under 10 s.

    Examples
    --------
    >>> found = patchecg.waves(patchecg.clean(patchecg_sim.Patient(qt_ms=400).recording()))
    >>> abs(found.summary()["qt_ms"] - 400) < 15
    True
    """
    request, (window_s, _) = Request(options), check_window(window_s)
    whole = request.open(recording)
    cleaned, _, start_s = request.finish(recording, whole, ready=bool(whole.processed_by))
    return waves_of(cleaned, start_s, "" if isinstance(recording, Recording) else str(recording), window_s)


def waves_of(cleaned: Recording, start_s: float = 0, name: str = "", window_s: float = WINDOW_S) -> Waves:
    readable = readable_beats(cleaned)
    points_s, st_levels = measure_waves(cleaned, readable)
    usual = np.ones(len(readable), bool)
    usual[np.flatnonzero(cleaned.beat_kinds != "usual")] = usual[np.flatnonzero(cleaned.beat_unsure)] = False
    return Waves(
        name,
        start_s,
        start_s + cleaned.seconds,
        cleaned.beat_times_s + start_s,
        **dict(zip(POINTS, points_s.T + start_s, strict=True)),
        st_mv=st_levels if cleaned.main.unit == "mV" else np.full(len(readable), np.nan),
        rr_ms=1000 * np.append(np.nan, cleaned.rr_intervals())[: len(readable)],
        usual=usual,
        _readable=readable,
        _cleaned=cleaned,
        _origin_s=start_s,
        _window_s=window_s,
        _notes=tuple(_notes(cleaned)),
    )


def write_waves(results: Iterable[Waves], path: PathLike, *, force: bool = False) -> None:
    """Write a CSV table with the ``summary`` of each result of ``waves``, or of its ``windows``.

    Parameters
    ----------
    results, path, force
        As for ``write_hrv``.

    Raises
    ------
    InputError, OutputError
        As for ``write_hrv``.

    Examples
    --------
    >>> patchecg.write_waves(patchecg.waves(patchecg_sim.Patient().recording(), window_s=10).windows, "waves.csv")
    """
    write_results(results, Waves, path, force)


def _from_ad8232(cleaned: Recording) -> bool:
    return "AD8232" in cleaned.main.transducer.upper()


def _notes(cleaned: Recording) -> Iterator[str]:
    yield "one lead reads QT and QRS shorter than twelve leads do"
    if _from_ad8232(cleaned):
        yield "the AD8232's own filter bends the ST segment, so the ST level is not the heart's alone"
    if sentence := corrections_sentence(cleaned):
        yield sentence[0].lower() + sentence[1:-1]
