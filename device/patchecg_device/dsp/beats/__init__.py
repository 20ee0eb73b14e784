"""R-peak detection: peaks of the derivative are candidates, and shape and rhythm decide which are beats.

Two small networks score each candidate. The first sees its shape, a third of a second later. The second, 1.9 s
later, also sees the beats before it and the candidates after it. Nothing that they see depends on polarity.
"""

from patchecg_device.dsp.beats import weights
from patchecg_device.dsp.beats.bands import Bands
from patchecg_device.dsp.beats.network import score
from patchecg_device.dsp.beats.peak import Marker
from patchecg_device.dsp.beats.rhythm import Rhythm
from patchecg_device.dsp.beats.templates import Templates
from patchecg_device.dsp.tables import words

SHAPE_INPUTS = 44
RHYTHM_INPUTS = 32
HOPELESS = -40  # a shape score (Q3 log odds) under which a candidate is dropped at once


class Detector:
    """Sets BEAT in the ring ``flags`` at each R peak of the ring ``signal``, at most 2.1 s after it."""

    def __init__(self, signal: object, flags: bytearray, fs: int, count: int, step_nv: int) -> None:
        self.bands = Bands(signal, flags, fs, count, step_nv)
        self.rhythm = Rhythm()
        self.inputs = words(SHAPE_INPUTS)
        self._shape = bytearray(21)
        self._templates = Templates()
        self._marker = Marker(signal, flags, fs)

    def run(self, start: int) -> None:
        """Take in the chunk at ``start``."""
        self.bands.push(start)
        tick = self.bands.next_peak()
        while tick >= 0:
            self.consider(tick)
            tick = self.bands.next_peak()
        while self.rhythm.due(self.bands.scanned):
            self.decide()

    def consider(self, tick: int) -> None:
        """Score the shape of the candidate at ``tick``, and queue it."""
        inputs = self.inputs
        size = self.bands.describe(inputs, tick)
        place = self.bands.cut(self._shape, tick)
        self._templates.compare(inputs, 37, self._shape, 0, size)
        odds = score(inputs, weights.SHAPE, SHAPE_INPUTS)
        if odds > HOPELESS:
            self.rhythm.add(inputs, self._shape, tick, place, size, odds)

    def decide(self) -> None:
        """Settle the oldest candidate."""
        inputs = self.inputs
        rhythm = self.rhythm
        size = rhythm.describe(inputs, self.bands.background())
        rhythm.describe_future(inputs)
        self._templates.compare(inputs, 25, rhythm.shapes, rhythm.oldest, size)
        odds = score(inputs, weights.RHYTHM, RHYTHM_INPUTS)
        if odds > 0 and rhythm.rested() and self._marker.mark(rhythm.places[rhythm.oldest]):
            self._templates.learn(rhythm.shapes, rhythm.oldest, size, odds)
            rhythm.accept(odds)
        rhythm.drop()
