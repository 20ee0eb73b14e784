"""The sample path: from the front end's ring, through the pipeline, to every encoder. It allocates nothing."""

from array import array

from micropython import const, heap_lock, heap_unlock

from patchecg_device.dsp.pipeline import BLOCK

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from patchecg_device.drivers.front_end import FrontEnd
    from patchecg_device.dsp.pipeline import Pipeline


class Sampler:
    """``frames`` and ``flags`` are the last read; ``passed`` frames then left the pipeline, and ``held`` are in it."""

    def __init__(self, front_end: "FrontEnd", pipeline: "Pipeline", channels: int) -> None:
        self.front_end = front_end
        self.pipeline = pipeline
        self.gapless = hasattr(front_end, "gapless")
        self.encoders: list = []
        self.frames, self.flags = array("i", bytes(4 * BLOCK * channels)), bytearray(BLOCK)
        self.passed = self.held = 0
        # Looking a name up costs as much as a few samples do, so one look-up fetches all that a step needs.
        self._parts = front_end.read, self.frames, self.flags, pipeline.process
        self._outputs = self.encoders, pipeline.raw, pipeline.clean, pipeline.flags

    def step(self) -> int:
        """Move up to BLOCK frames along, and return how many were read."""
        read, frames, flags, process = self._parts
        count = read(frames, flags, BLOCK)
        # MicroPython puts a large function's locals on the heap, after a search that grows with the garbage there.
        # With the heap locked they go on the stack. Callbacks that sample may need the heap, so then it stays open.
        if self.gapless:
            heap_lock()
        try:
            passed = self.passed = process(frames, flags, count)
        finally:
            if self.gapless:
                heap_unlock()
        if passed != count:
            self.held += count - passed
        encoders, raw, clean, flags = self._outputs
        for encoder in encoders:
            encoder.add(raw, clean, flags, passed)
        return count

    def drain(self) -> None:
        """Hand on the frames that the pipeline still holds."""
        encoders, raw, clean, flags = self._outputs
        while passed := self.pipeline.drain():
            self.held -= passed
            for encoder in encoders:
                encoder.add(raw, clean, flags, passed)
