"""Every failure that a user can fix. A message is a sentence or two: what went wrong, and what to do.

It names an argument in backticks, as in "Give the rate with `fs`", so that a command can word it as its flag.
"""

from typing import Any


class PatchecgError(Exception):
    """The base of all errors that patchecg raises on purpose."""


class InputError(PatchecgError, ValueError):
    """A file or an argument cannot be used as it is."""


class OutputError(PatchecgError, OSError):
    """An output cannot be written; whatever was there before is untouched."""


class BoardError(PatchecgError):
    """A board cannot be found, opened or understood.

    Where part of the work was done, ``Board.record`` leaves it in ``recording``, and ``flash`` in ``result``.
    """

    recording: Any = None  # a Recording
    result: dict[str, Any] | None = None


class PatchecgWarning(UserWarning):
    """The work went on, but part of the input was left out, was estimated, or may be wrong."""
