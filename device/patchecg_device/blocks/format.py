"""The constants of the block format that the firmware uses; each name costs it heap. See docs/block-format.md."""

MAGIC = b"\xec\x9b"  # not text in UTF-8 when a version byte follows, so no banner holds it
VERSION = 3
SUFFIX = ".pecg"

# A block is MAGIC, the version, its kind, the payload's length in two bytes, the payload, and a CRC-32 of all that.
PREFIX_BYTES = 6
CRC_BYTES = 4
PIECE_BYTES = 2048  # of a stored file, in one DATA block

HEADER = 0x48  # a recording's tag, then JSON
SAMPLES = 0x53  # a recording's tag, then frames
BEATS = 0x42  # a recording's tag, then the beats and flags of frames whose samples may not be stored
NOTE = 0x4E  # a recording's tag, then JSON: a text, its first frame and its number of frames
REPLY = 0x52  # a command's number, then JSON
DATA = 0x44  # a command's number, then a piece of a file

TAG_BYTES = 4
MOST_BEAT_FRAMES = 1 << 20  # in one BEATS block
LEAD_OFF_NOTE = "lead off"
BUTTON_NOTE = "Button press"

# The streams that a recording holds, as bits. Each gives a column for each channel.
RAW = 1
CLEAN = 2

# Where the fields of a SAMPLES block are, from the start of the block.
INDEX_AT = 10
INDEX_BYTES = 6
COUNT_AT = 16
PERIOD_AT = 19
SHIFT_AT = 20
COLUMNS_AT = 21

# The Rice code. Values must lie within 2**24 of zero, so that a folded residual is under 2**28.
MOST_LEVEL = 95
ESCAPE = 16  # the quotient that announces a whole residual
