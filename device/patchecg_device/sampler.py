"""The sample path: from the front end's ring, through the pipeline, to every encoder. It allocates nothing."""

from array import array

import micropython

from patchecg_device.dsp.pipeline import BLOCK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr8

    from patchecg_device.drivers.front_end import FrontEnd
    from patchecg_device.dsp.pipeline import Pipeline


@micropython.viper
def _any(flags: ptr8, count: int) -> int:
    seen = 0
    for index in range(count):
        seen |= flags[index]
    return seen


class Sampler:
    """``latest`` holds the newest frame's flags, and ``seen`` gathers those of the frames that leave the pipeline."""

    def __init__(self, front_end: "FrontEnd", pipeline: "Pipeline", channels: int) -> None:
        self.front_end = front_end
        self.pipeline = pipeline
        self.encoders: list = []
        self.held = 0  # frames inside the pipeline
        self.latest = 0
        self.seen = 0
        self._frames = array("i", bytes(4 * BLOCK * channels))
        self._flags = bytearray(BLOCK)

    def step(self) -> int:
        """Move up to BLOCK frames along, and return how many were read."""
        count = self.front_end.read(self._frames, self._flags, BLOCK)
        if count:
            self.latest = self._flags[count - 1]
            self.held += count
            self._hand_on(self.pipeline.process(self._frames, self._flags, count))
        return count

    def drain(self) -> None:
        """Hand on the frames that the pipeline still holds."""
        while self._hand_on(self.pipeline.drain()):
            pass

    def _hand_on(self, count: int) -> int:
        pipeline = self.pipeline
        self.held -= count
        self.seen |= _any(pipeline.flags, count)
        for encoder in self.encoders:
            encoder.add(pipeline.raw, pipeline.clean, pipeline.flags, count)
        return count
