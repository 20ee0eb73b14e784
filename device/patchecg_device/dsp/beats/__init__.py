"""R-peak detection: peaks of the derivative are candidates, and shape and rhythm decide which are beats.

Two small networks score each candidate. The first sees its shape, a third of a second later. The second, 1.9 s
later, also sees the beats before it and the candidates after it. Nothing that they see depends on polarity.
"""

import micropython
from micropython import const

from patchecg_device.dsp.beats import weights
from patchecg_device.dsp.beats.bands import Bands
from patchecg_device.dsp.beats.network import score
from patchecg_device.dsp.beats.peak import Marker
from patchecg_device.dsp.beats.rhythm import Rhythm
from patchecg_device.dsp.beats.templates import Templates
from patchecg_device.dsp.tables import words

_SHAPE_INPUTS = const(44)
_RHYTHM_INPUTS = const(32)
_HOPELESS = const(-32)  # a shape score (Q3 log odds) under which a candidate is dropped at once


class Detector:
    """Sets BEAT in the ring ``flags`` at each R peak of the ring ``signal``, at most 2.1 s after it."""

    def __init__(self, signal: object, flags: bytearray, fs: int, count: int, step_nv: int) -> None:
        self.bands = Bands(signal, flags, fs, count, step_nv)
        self.rhythm = Rhythm()
        self.inputs = words(_SHAPE_INPUTS)
        self._shape = bytearray(21)
        self._templates = Templates()
        self._marker = Marker(signal, flags, fs)

    @micropython.viper
    def run(self, newest: object, oldest: object, trusted: object):
        bands = self.bands
        bands.push(newest)
        while bands.next_peak():
            self.consider(bands.scanned)
        while self.rhythm.due(bands.scanned):
            self.decide()

    @micropython.viper
    def consider(self, tick: object):
        """Score the shape of the candidate at ``tick``, and queue it."""
        inputs = self.inputs
        shape = self._shape
        size = self.bands.describe(inputs, tick)
        place = self.bands.cut(shape, tick)
        self._templates.compare(inputs, 37, shape, 0, size)
        odds = score(weights.SHAPE, inputs, _SHAPE_INPUTS)
        if int(odds) > _HOPELESS:
            self.rhythm.add(inputs, shape, tick, place, size, odds)

    def decide(self) -> None:
        """Settle the oldest candidate."""
        inputs = self.inputs
        rhythm = self.rhythm
        size = rhythm.describe(inputs, self.bands.background())
        rhythm.describe_future(inputs)
        self._templates.compare(inputs, 25, rhythm.shapes, rhythm.oldest, size)
        odds = score(weights.RHYTHM, inputs, _RHYTHM_INPUTS)
        if odds > 0 and self._marker.mark(rhythm.places[rhythm.oldest]):
            self._templates.learn(rhythm.shapes, rhythm.oldest, size, odds)
            rhythm.accept(odds)
        rhythm.drop()
