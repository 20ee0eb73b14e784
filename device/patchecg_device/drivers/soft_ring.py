"""A ring that a callback fills, for chips whose hardware cannot sample by itself."""

from array import array

from micropython import const

_COUNTER_MASK = const(0x1FFFFFFF)


class SoftRing:
    """Frames of ``stride`` words. A first word of zero marks a frame that was never sampled.

    Only the callback changes the head and the counter, so the reader needs no lock.
    """

    def __init__(self, ring: array, stride: int) -> None:
        self._ring = ring
        self._stride = stride
        self._head = 0
        self._counter = 0
        self._seen = 0

    def put(self, words: array, missed: int) -> None:
        """Add a frame, then ``missed`` empty ones."""
        ring, stride, head = self._ring, self._stride, self._head
        size = len(ring)
        for index in range(stride):
            ring[head + index] = words[index]
        for index in range(min(missed, size // stride)):
            ring[(head + (index + 1) * stride) % size] = 0
        items = (1 + missed) * stride
        self._head = (head + items) % size
        self._counter = (self._counter + items) & _COUNTER_MASK

    def written(self) -> int:
        """Return how many words came since the last call."""
        counter = self._counter
        items = (counter - self._seen) & _COUNTER_MASK
        self._seen = counter
        return items
