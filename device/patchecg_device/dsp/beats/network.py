"""A network with one hidden layer of rectified units, in bytes."""

import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr8, ptr32


@micropython.viper
def score(inputs: ptr32, weights: ptr8, count: int) -> int:
    """Return the log odds of a beat, Q3, within 8 bits. ``count`` is a multiple of 4.

    Inputs are Q5 and are clipped in place to 8 bits; the last is set to a constant, which gives the units their bias.
    ``weights`` holds the number of units and the output's bias (Q3), then for each unit its input weights and its
    output weight (Q6). Signed bytes are stored with 128 added.
    Range: a unit sums up to 64 products of 2^7 x 2^8; the output sums up to 64 of (2^20 >> 6) x 2^7.
    """
    inputs[count - 1] = 64
    offset = 0
    for i in range(count):
        x = inputs[i]
        if (x + 128) >> 8:
            x = 127 ^ (x >> 31)
            inputs[i] = x
        offset -= x << 7
    odds = (weights[1] - 128) << 8
    at = 2
    for _ in range(weights[0]):
        total = offset
        i = 0
        while i < count:
            total += (
                inputs[i] * weights[at]
                + inputs[i + 1] * weights[at + 1]
                + inputs[i + 2] * weights[at + 2]
                + inputs[i + 3] * weights[at + 3]
            )
            i += 4
            at += 4
        if total > 0:
            odds += (total >> 6) * (weights[at] - 128)
        at += 1
    odds = (odds + 128) >> 8
    return 127 ^ (odds >> 31) if (odds + 128) >> 8 else odds
