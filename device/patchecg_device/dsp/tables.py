"""Buffers and look-up tables. Tables are built with integers, so that every runtime gets the same entries."""

from array import array


def words(count: int) -> array:
    """Return ``count`` signed 32-bit zeros."""
    return array("i", bytes(4 * count))


def _sine() -> array:
    table = words(641)
    x, y = 1 << 30, 0
    for i in range(129):
        table[i] = table[256 - i] = table[512 + i] = (y + (1 << 17)) >> 18
        table[256 + i] = table[512 - i] = 0 - table[i]
        # Turn by 2 pi / 512: the factors are its cosine and sine, in Q30.
        x, y = (x * 1073660973 - y * 13176464) >> 30, (y * 1073660973 + x * 13176464) >> 30
    return table


SINE = _sine()  # Q12, 512 entries a turn, and a quarter more so that the cosine is SINE[i + 128]


def gaussian() -> array:
    """Return exp(-z^2) in Q12 for z from -9 to 9, at 32 entries a unit; z = 0 is entry 288."""
    table = array("H", bytes(2 * 577))
    step = 1072693760  # exp(-1 / 32^2), in Q30
    value, ratio = 1 << 30, step
    for i in range(100):  # further out, all round to 0
        table[288 + i] = table[288 - i] = (value + (1 << 17)) >> 18
        value, ratio = value * ratio >> 30, ratio * step * step >> 60
    return table
