"""Watches the beats for moments that are worth a strip of ECG. These are reasons to look, not diagnoses."""

from micropython import const

from patchecg_device.flags import BEAT, DIFFERENT, NO_SIGNAL, NOISY

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

PAUSE = "Strip: pause"
LONG_PAUSE = "Strip: long pause"
FAST = "Strip: fast run"
SLOW = "Strip: slow run"
IRREGULAR = "Strip: irregular run"
NEW_SHAPE = "Strip: new shape"
DIFFERENT_RUN = "Strip: run of different beats"
UNCLEAR = "Strip: no clear beats"
ROUTINE = "Strip: routine"

LATEST_S = const(8)  # a cause is reported no later than this after its first frame
_PAUSE_MS = const(2500)
_LONG_PAUSE_MS = const(4000)
_COVERED_S = const(15)  # of a pause that has not ended when it is reported
_RUN = const(4)  # intervals in a fast or a slow run
_WINDOW = const(12)  # changes of interval that are searched for uneven ones
_UNEVEN_MOST = const(8)
_LEAST_DIFFERENT = const(3)  # beats in a run
_SHAPE_AGAIN_S = const(3600)  # after so long without a different beat, the next is new again
_FIRST_ROUTINE_S = const(20)
_ROUTINE_S = const(3600)


class Triggers:
    """Calls ``report(cause, first, last, severity)`` with the frames that a cause spans.

    The severity ranks the moments of one cause. A run of fast, slow or uneven beats is reported once, as it begins.
    """

    def __init__(self, fs: int, report: "Callable") -> None:
        self._fs = fs
        self._report = report
        self._routine = _FIRST_ROUTINE_S * fs
        self._usual_ms = 0  # a running mean of the intervals before the last _RUN
        self._uneven = 0  # a bit for each of the last changes of interval
        self._active: set = set()
        self._different_at = -_SHAPE_AGAIN_S * fs
        self._run_first = self._run_beats = 0  # of the different beats in a row
        self.restart()

    def restart(self) -> None:
        """Forget the last beats, since time has passed unseen."""
        self._beat = -1
        self._flags = self._seen = 0  # now, and since that beat
        self._overdue = False
        self._intervals_ms: list = []
        self._steps = 0  # a bit for each of the last three beats that was different

    def change(self, frame: int, flags: int) -> None:
        """Take a frame that has a beat, or other flags than the one before."""
        self._flags = flags & (NO_SIGNAL | NOISY)
        self._seen |= self._flags
        if flags & BEAT and not self._flags:
            if self._beat >= 0 and not self._seen:
                self._end_interval(frame, bool(flags & DIFFERENT))
            else:
                self._intervals_ms.clear()
            self._follow_shapes(frame, bool(flags & DIFFERENT))
            self._beat, self._seen, self._overdue = frame, 0, False

    def wait(self, frame: int) -> None:
        """Take the passing of time, up to that frame."""
        beat, fs = self._beat, self._fs
        if beat >= 0 and frame - beat >= LATEST_S * fs and not self._overdue:
            self._overdue = True
            if not self._seen & NO_SIGNAL:
                self._report(UNCLEAR if self._seen else LONG_PAUSE, beat, beat + _COVERED_S * fs, LATEST_S * 1000)
        if self._run_beats and frame - self._run_first >= (LATEST_S - 1) * fs:
            self._end_run()
        if frame >= self._routine and not self._flags:
            self._routine = frame + _ROUTINE_S * fs
            self._report(ROUTINE, frame, frame, 0)

    def _follow_shapes(self, frame: int, different: bool) -> None:
        if not different:
            self._end_run()
            return
        if frame - self._different_at >= _SHAPE_AGAIN_S * self._fs:
            self._report(NEW_SHAPE, frame, frame, 0)
        if not self._run_beats:
            self._run_first = frame
        self._run_beats += 1
        self._different_at = frame

    def _end_run(self) -> None:
        """A run is reported when it ends, or before its first samples are gone from the heap."""
        beats, self._run_beats = self._run_beats, 0
        if beats >= _LEAST_DIFFERENT:
            self._report(DIFFERENT_RUN, self._run_first, self._different_at, beats)

    def _end_interval(self, frame: int, different: bool) -> None:
        interval_ms, recent = (frame - self._beat) * 1000 // self._fs, self._intervals_ms
        if interval_ms >= _PAUSE_MS:
            if not self._overdue:
                self._report(LONG_PAUSE if interval_ms >= _LONG_PAUSE_MS else PAUSE, self._beat, frame, interval_ms)
            elif interval_ms > _COVERED_S * 1000:
                self._report(LONG_PAUSE, frame, frame, interval_ms)  # its end
            recent.clear()
            return
        # A different beat makes three uneven steps, though the rhythm under it is even.
        self._steps = (self._steps << 1 | different) & 7
        if recent and not self._steps:
            self._check_evenness(frame, 8 * abs(interval_ms - recent[-1]) > interval_ms)
        recent.append(interval_ms)
        if len(recent) > _RUN:
            oldest_ms = recent.pop(0)
            self._usual_ms += (oldest_ms - self._usual_ms + 4) >> 3 if self._usual_ms else oldest_ms
            self._check_rate(frame, min(recent), max(recent))

    def _check_rate(self, frame: int, shortest_ms: int, longest_ms: int) -> None:
        """Fast is over 150 bpm, or over 100 and a third faster than before. Slow is under 40, or 50 and as sudden."""
        usual_ms, run_ms = self._usual_ms, sum(self._intervals_ms)
        fast = longest_ms < 400 or (longest_ms < 600 and 4 * longest_ms < 3 * usual_ms)
        slow = shortest_ms > 1500 or (shortest_ms > 1200 and 3 * shortest_ms > 4 * usual_ms)
        self._follow(FAST, fast, not fast and shortest_ms > 430, frame, run_ms, 60_000 * _RUN // run_ms)
        self._follow(SLOW, slow, not slow and longest_ms < 1400, frame, run_ms, run_ms)

    def _check_evenness(self, frame: int, uneven: bool) -> None:
        self._uneven = (self._uneven << 1 | uneven) & (1 << _WINDOW) - 1
        count = bin(self._uneven).count("1")
        self._follow(IRREGULAR, count >= _UNEVEN_MOST, count <= 1, frame, _UNEVEN_MOST * self._usual_ms, 0)

    def _follow(self, cause: str, begins: bool, ends: bool, frame: int, run_ms: int, severity: int) -> None:
        if ends:
            self._active.discard(cause)
        elif begins and cause not in self._active:
            self._active.add(cause)
            first = frame - min(run_ms, LATEST_S * 1000) * self._fs // 1000
            self._report(cause, first, first, severity)
