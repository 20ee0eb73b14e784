"""R-peak detection: peaks of the derivative are candidates, and shape and rhythm decide which are beats.

Two small networks score each candidate. The first sees its shape, a third of a second later. The second, 1.9 s
later, also sees the beats before it and the candidates after it. A third then says whether a beat's shape
is different. Nothing that they see depends on polarity.
"""

from micropython import const

from patchecg_device.dsp.beats import bands, rhythm, shape, shape_weights, templates, weights
from patchecg_device.dsp.beats.network import score
from patchecg_device.dsp.beats.peak import make_marker, mark
from patchecg_device.dsp.tables import words
from patchecg_device.flags import DIFFERENT

_SHAPE_INPUTS = const(44)
_RHYTHM_INPUTS = const(32)
_VERDICT_INPUTS = const(41)
_SHAPE_TEMPLATES = const(37)  # where the inputs from ``templates.compare`` start, for each network
_RHYTHM_TEMPLATES = const(25)
_LEAST_ODDS = const(-32)  # a shape score (Q3 log odds) under which a candidate is dropped at once


class Detector:
    """Sets BEAT and DIFFERENT in the ring ``flags`` at each R peak of ``signal``, at most 2.1 s late, and NOISY."""

    def __init__(self, signal: object, flags: bytearray, fs: int, count: int, step_nv: int) -> None:
        self._signal = signal
        self._flags = flags
        self._bands = bands.make_bands(fs, count, len(flags), step_nv)
        self._queue, self._shapes = rhythm.make_queue()
        self._templates = templates.make_templates()
        self._marker = make_marker(len(flags), fs)
        self._usual = shape.make_state(len(flags), fs)
        kernels = bands.resample, bands.split, bands.next_peak, rhythm.due, rhythm.flag_noise
        self._parts = (self._bands, self._queue, signal, flags, count) + kernels  # one look-up for all that run needs
        self.inputs = words(_SHAPE_INPUTS)  # what a network was given last

    def run(self, newest: int, oldest: int, trusted: int) -> None:
        state, queue, signal, flags, count, resample, split, next_peak, due, flag_noise = self._parts
        resample(state, signal, flags, newest)
        split(state)
        while (tick := next_peak(state)) >= 0:
            self.consider(tick)
        while (slot := due(queue, tick)) >= 0:
            self.decide(slot)
        flag_noise(queue, flags, oldest, count)

    def consider(self, tick: int) -> int:
        """Score the shape of the candidate at ``tick``, and queue it. Return its place in the ring."""
        inputs = self.inputs
        slot = rhythm.free_slot(self._queue)
        size = bands.describe(self._bands, inputs, tick)
        place = bands.cut(self._bands, self._shapes, slot, tick)
        templates.compare(self._templates, inputs, _SHAPE_TEMPLATES, self._shapes, slot, size)
        odds = score(weights.SHAPE, inputs, _SHAPE_INPUTS)
        if odds > _LEAST_ODDS:
            rhythm.add(self._queue, inputs, slot, tick, place, size, odds)
        if odds > 0:
            bands.mark_upstroke(self._bands, self._flags, tick, place)
        return place

    def decide(self, slot: int) -> int:
        """Settle the oldest candidate. Return its place in the ring."""
        inputs = self.inputs
        queue = self._queue
        shapes = self._shapes
        size = rhythm.describe(queue, inputs, shapes, bands.background(self._bands, inputs))
        rhythm.describe_future(queue, inputs, shapes)
        templates.compare(self._templates, inputs, _RHYTHM_TEMPLATES, shapes, slot, size)
        odds = rhythm.judge(queue, inputs, score(weights.RHYTHM, inputs, _RHYTHM_INPUTS))
        place = rhythm.pop(queue)
        if odds > 0 and (peak := mark(self._marker, self._signal, self._flags, place)) >= 0:
            templates.learn(self._templates, shapes, slot, size, odds)
            rhythm.accept(queue, shapes, slot, odds)
            self.judge(peak)
        return place

    def judge(self, peak: int) -> None:
        """Flag a beat whose shape is different. The rhythm network's inputs must still be in ``inputs``."""
        shape.compare(self._usual, self._signal, self.inputs, peak)
        if score(shape_weights.NETWORK, self.inputs, _VERDICT_INPUTS) > 0:
            self._flags[peak] |= DIFFERENT
