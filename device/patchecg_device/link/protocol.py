"""Commands, as the host writes them and the firmware reads them.

A command is a line of printable ASCII, so it never holds Ctrl-C, and to a REPL it is only a comment:
"#", its number, a verb, arguments and a CRC-32 in hexadecimal, parted by spaces and ended by a carriage return.
"""

from binascii import crc32

START = 0x23
STOP = 0x0D
CTRL_C = 0x03
LONGEST_LINE = 96
NUMBER_BYTES = 4  # in a reply


def compose(number: int, verb: str, *arguments: object) -> bytes:
    text = " ".join(str(word) for word in (number, verb) + arguments).encode()
    return b"#" + text + (" %08x\r" % crc32(text)).encode()


def parse(line: bytes) -> "list | None":
    """Return the words between START and the CRC, or None if the line is damaged."""
    text = line[:-9]
    if line[-9:] != (" %08x" % crc32(text)).encode():
        return None
    return text.decode().split()
