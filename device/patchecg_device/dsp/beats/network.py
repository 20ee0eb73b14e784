"""A network with one hidden layer of rectified units, in bytes."""

import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from viper import ptr8, ptr32


@micropython.viper
def score(weights: ptr8, inputs: ptr32, count: int) -> int:
    """Return log odds, Q3, within 8 bits.

    Inputs are Q5 and are clipped in place to 8 bits; the last is set to a constant, which gives the units their bias.
    ``weights`` holds the number of groups of 8 units and the output's bias (Q3). Then, for each group, come its 8
    weights on each input and its 8 output weights (Q6). Signed bytes are stored with 128 added.
    Range: a unit sums up to 64 products of 2^7 x 2^8; the output sums up to 64 of (2^20 >> 6) x 2^7.
    """
    inputs[count - 1] = 64
    offset = 0
    i = 0
    while i < count:
        x = inputs[i]
        if (x + 128) >> 8:
            x = (x >> 31) ^ 127  # saturate
            inputs[i] = x
        offset -= x
        i += 1
    odds = (weights[1] - 128) << 8
    at = 2
    for _ in range(weights[0]):
        a = b = c = d = e = f = g = h = offset << 7
        i = 0
        while i < count:
            x = inputs[i]
            a = weights[at] * x + a
            b = weights[at + 1] * x + b
            c = weights[at + 2] * x + c
            d = weights[at + 3] * x + d
            e = weights[at + 4] * x + e
            f = weights[at + 5] * x + f
            g = weights[at + 6] * x + g
            h = weights[at + 7] * x + h
            at += 8
            i += 1
        for i in range(8):
            if a > 0:
                odds = (weights[at + i] - 128) * (a >> 6) + odds
            a = b
            b = c
            c = d
            d = e
            e = f
            f = g
            g = h
        at += 8
    odds = (odds + 128) >> 8
    return (odds >> 31) ^ 127 if (odds + 128) >> 8 else odds  # saturate
