"""The signal path as a library, for a program with its own ADC and its own main loop."""

import sys

from patchecg_device.dsp.pipeline import BLOCK, Pipeline
from patchecg_device.dsp.quick import QuickDetector
from patchecg_device.dsp.tables import words
from patchecg_device.flags import BEAT, DIFFERENT, GAP, NOISY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence


class Cleaner:
    """Removes hum, wander and muscle noise from one ECG channel, and finds its beats.

    Parameters
    ----------
    fs
        The sampling rate: a whole number from 125 to 500 Hz.
    step_nv
        One count of the ADC at the electrodes, in whole nanovolts from 1 to 100,000: the ADC's step over the
        amplifier's gain.
    mains_hz
        50, 60, "auto" to find the hum's frequency, or None to leave hum alone.

    Attributes
    ----------
    delay
        How many samples the output lags the input by: just under 2.5 s.
    flags
        A byte of ``patchecg_device.flags`` for each sample that the last call returned.
    different
        Those of the last call's beats whose shape is not the wearer's usual one.
    quick_beats
        Provisional beats among the samples that the last call was given, as indices. They do not wait for ``delay``.

    Raises
    ------
    ValueError
        If an argument is out of range.
    RuntimeError
        If this MicroPython is known to compile the kernels wrongly.
    """

    def __init__(self, fs: int, step_nv: int, mains_hz: object = "auto") -> None:
        _check_compiler(sys.implementation, globals().get("__file__", ""))
        if type(fs) is not int or not 125 <= fs <= 500:
            raise ValueError("fs must be a whole number from 125 to 500, not %r." % fs)
        if type(step_nv) is not int or not 1 <= step_nv <= 100_000:
            raise ValueError("step_nv must be a whole number from 1 to 100000, not %r." % step_nv)
        if mains_hz != "auto" and mains_hz is not None and not (type(mains_hz) is int and mains_hz in (50, 60)):
            raise ValueError("mains_hz must be 50, 60, 'auto' or None, not %r." % mains_hz)
        self._pipeline = Pipeline(fs, ("ecg",), step_nv, mains_hz or 0)
        self._frames, self._gaps = words(BLOCK), bytearray(BLOCK)
        self._quick = QuickDetector(fs, 1, step_nv)
        self._index = self._fed = 0  # of the next sample out, and in
        self.delay = self._pipeline.delay
        self._begin()

    def feed(self, counts: "Sequence[int | None]") -> tuple:
        """Take any number of samples, and return those that are ready.

        Parameters
        ----------
        counts
            Integers of up to 24 bits, signed or not. None stands for a sample that was lost, or a lead that is off.

        Returns
        -------
        microvolts : list
            The next cleaned samples, as integers; None where the input was None.
        beats : list
            The R peaks among them, as indices from the first sample ever fed. Those in noise are left out.

        Raises
        ------
        ValueError
            If a count is not such an integer. Nothing is taken then.
        """
        for count in counts:
            if count is not None and not (isinstance(count, int) and -0x800000 <= count <= 0xFFFFFF):
                raise ValueError("A count must be an integer of up to 24 bits, or None, not %r." % count)
        result, frames, gaps = self._begin(), self._frames, self._gaps
        for start in range(0, len(counts), BLOCK):
            size = 0
            for count in counts[start : start + BLOCK]:
                frames[size] = count or 0
                gaps[size] = GAP if count is None else 0
                size += 1
            self.quick_beats += [self._fed + at for at in self._quick.places[: self._quick.find(frames, gaps, size)]]
            self._fed += size
            self._collect(self._pipeline.process(frames, gaps, size), *result)
        return result

    def finish(self) -> tuple:
        """Return the last ``delay`` samples and their beats, as ``feed`` does, when the input has ended."""
        result = self._begin()
        while size := self._pipeline.drain():
            self._collect(size, *result)
        return result

    def _begin(self) -> tuple:
        self.flags = bytearray()
        self.different: list = []
        self.quick_beats: list = []
        return [], []

    def _collect(self, size: int, microvolts: list, beats: list) -> None:
        clean, flags, step_nv = self._pipeline.clean, self._pipeline.flags[:size], self._pipeline.clean_step_nv
        self.flags.extend(flags)
        microvolts += [None if flags[i] & GAP else (clean[i] * step_nv + 500) // 1000 for i in range(size)]
        beats += [self._index + i for i in range(size) if flags[i] & (BEAT | NOISY) == BEAT]
        self.different += [self._index + i for i in range(size) if flags[i] & (DIFFERENT | NOISY) == DIFFERENT]
        self._index += size


def _check_compiler(implementation: object, path: str) -> None:
    """MicroPython 1.26 and 1.27 corrupt viper's pointer indices. A .mpy file comes from another compiler."""
    name, version = implementation.name, implementation.version  # type: ignore[attr-defined]
    if name == "micropython" and version[:2] in ((1, 26), (1, 27)) and path.endswith(".py"):
        raise RuntimeError("MicroPython 1.26 and 1.27 compile these kernels wrongly. Install 1.28 or later.")
