"""The last few seconds of a stream, and what they say about the electrodes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from patchecg._checks import Mask, Signal
from patchecg._link.stream import StreamPiece
from patchecg._parts import Channel
from patchecg._recording import Recording
from patchecg_device.flags import BEAT, CLIPPED, GAP, LEAD_OFF, NOISY

KEPT_S = 20

_RATE_S = 10  # the heart rate is the mean over this long
_LEAD_OFF_S, _CLIPPED_S, _NOISY_S = 1, 2, 1  # how long each warning stays up after its cause has gone
_BEATLESS_S = 4
_UNUSABLE = LEAD_OFF | GAP | NOISY
_BITS = {"beat": BEAT, "clipped": CLIPPED, "gap": GAP, "lead_off": LEAD_OFF, "noisy": NOISY}


@dataclass(frozen=True, eq=False)
class Window:
    """The frames of the first channel up to index ``stop``. It never changes, so threads can share it."""

    run: int = 0  # tells one stream of frames from the next
    fs: float = 1.0
    stop: int = 0
    traces_mv: Signal = field(default_factory=lambda: np.empty((2, 0)))  # raw, and cleaned
    flags: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, np.uint8))
    beating: bool = False  # whether beats have come since the electrodes were last off

    def extended(self, piece: StreamPiece) -> "Window":
        """Return the window that ends with ``piece``. A hole before it keeps its length."""
        kept = round(KEPT_S * self.fs)
        hole = min(piece.first - self.stop, kept)
        clean_mv = np.where(piece.flags & LEAD_OFF, np.nan, piece.clean[0])  # a flat line would look like no heartbeat
        traces_mv = np.hstack([self.traces_mv, np.full((2, hole), np.nan), [piece.raw[0], clean_mv]])
        flags = np.concatenate([self.flags, np.full(hole, GAP, np.uint8), piece.flags])
        news = piece.flags[piece.flags & (BEAT | LEAD_OFF) > 0]
        beating = not news[-1] & LEAD_OFF if len(news) else self.beating
        return Window(self.run, self.fs, piece.first + len(piece.flags), traces_mv[:, -kept:], flags[-kept:], beating)

    def frames(self, first: int) -> dict[str, Any]:
        """Return the frames from ``first`` on, or as many of them as are kept, ready for JSON."""
        skipped = min(max(first - self.stop + len(self.flags), 0), len(self.flags))
        traces_mv = self.traces_mv[:, skipped:].round(3)
        raw, clean = np.where(np.isnan(traces_mv), np.array(None), traces_mv).tolist()
        flags = self.flags[skipped:].tolist()
        place = {"run": self.run, "fs": self.fs, "first": self.stop - len(flags)}
        return place | {"raw": raw, "clean": clean, "flags": flags, "bits": _BITS}

    def state(self) -> str:
        """Return the one thing that the wearer most needs to know."""
        if self._latest(LEAD_OFF, _LEAD_OFF_S).any():
            return "lead-off"
        if self._latest(CLIPPED, _CLIPPED_S).any():
            return "clipped"
        if self._latest(NOISY, _NOISY_S).any():
            return "noisy"
        if self._latest(BEAT, _BEATLESS_S).any():
            return "good"
        early = len(self.flags) < _BEATLESS_S * self.fs or self._latest(_UNUSABLE, _BEATLESS_S).any()
        if early:
            return "settling"
        return "pause" if self.beating else "no-beats"

    def rate_bpm(self) -> int | None:
        """Return the heart rate, or None rather than a stale one."""
        if self.state() not in ("good", "clipped") or not self._latest(BEAT, _BEATLESS_S).any():
            return None
        ecg = Channel("ECG", np.where(self._latest(_UNUSABLE, _RATE_S), np.nan, 0), self.fs)
        rate_bpm = Recording((ecg,), np.flatnonzero(self._latest(BEAT, _RATE_S))).mean_hr_bpm()
        return None if rate_bpm is None else round(rate_bpm)

    def _latest(self, bits: int, seconds: int) -> Mask:
        return self.flags[-round(seconds * self.fs) :] & bits > 0
