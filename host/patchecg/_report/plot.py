"""``patchecg.plot``: a few seconds of a recording on ECG paper."""

from numbers import Real

from matplotlib.figure import Figure

from patchecg._errors import InputError
from patchecg._recording import Recording, stretch
from patchecg._report.strips import draw_strip
from patchecg._report.study import Study
from patchecg._report.style import styled
from patchecg._results.waves import Waves, waves_of

_LONGEST_S = 300.0  # 7.5 m of paper
_CONTEXT_S = 10.0


def plot(recording: Recording, start_s: float = 0, seconds: float = 10, *, boundaries: bool = False) -> Figure:
    """Draw a stretch of the main ECG on paper, at 25 mm/s and 10 mm/mV, with its beats, spans and events.

    If the recording holds a raw copy, as after ``clean``, that is drawn above the cleaned trace.

    Parameters
    ----------
    recording
        Raw or cleaned. It is drawn as it is.
    start_s, seconds
        Where the stretch starts, and how long it is: at most 300 s.
    boundaries
        Draw the boundaries that ``waves`` finds: P onset in green, the QRS complex in blue, and T offset in orange.
        The recording must be cleaned.

    Returns
    -------
    matplotlib.figure.Figure
        Save it with its ``savefig``. Its axes are in millimetres, and pyplot does not keep it open.

    Raises
    ------
    InputError
        If the stretch is too long, or holds no samples.

    Examples
    --------
    >>> patchecg.plot(patchecg_sim.Patient(seconds=20).recording(), start_s=5).savefig("strip.png", dpi=150)
    """
    if not isinstance(recording, Recording):
        raise InputError(f"plot takes a Recording, not {type(recording).__name__}. Get one from patchecg.read(path).")
    if not isinstance(seconds, Real) or not 0 < seconds <= _LONGEST_S:
        raise InputError(f"seconds must be above 0 and at most {_LONGEST_S:g}, not {seconds!r}.")
    shown = stretch(recording, start_s, start_s + seconds if isinstance(start_s, Real) else None)
    found = waves_near(recording, start_s, start_s + seconds) if boundaries else None
    with styled():
        return draw_strip(Study(recording), start_s, max(shown.seconds, 2.0), waves=found)


def waves_near(cleaned: Recording, start_s: float, stop_s: float) -> Waves:
    if not cleaned.processed_by:
        raise InputError("Boundaries are drawn on a cleaned recording. Give plot the result of patchecg.clean.")
    first_s = max(round((start_s - _CONTEXT_S) * cleaned.fs), 0) / cleaned.fs
    return waves_of(stretch(cleaned, first_s, stop_s + _CONTEXT_S), first_s)
