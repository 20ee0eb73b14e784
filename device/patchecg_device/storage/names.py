"""A stored recording's name: a rising number and its tag, as in "000012-9f3a61c0"."""

from binascii import hexlify

NAME_LENGTH = 15
_DIGITS = 6


def next_name(last: str, tag: bytes) -> str:
    """Return the name that follows ``last``, which is empty for the first."""
    return "%06d-%s" % ((int(last[:_DIGITS] or "0") + 1) % 10**_DIGITS, hexlify(tag).decode())


def is_name(name: str) -> bool:
    return (
        len(name) == NAME_LENGTH
        and name[_DIGITS] == "-"
        and all(digit in "0123456789" for digit in name[:_DIGITS])
        and all(digit in "0123456789abcdef" for digit in name[_DIGITS + 1 :])
    )
