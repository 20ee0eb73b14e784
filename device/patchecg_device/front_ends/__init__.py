"""A module for each front end, named as in the settings. It is all that the rest of the project knows of it.

docs/front-ends.md lists what such a module holds.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def describe(name: object) -> "Any":
    """Return a front end's module, or raise ValueError."""
    try:
        if isinstance(name, str) and name and all(letter.isdigit() or "a" <= letter <= "z" for letter in name):
            return __import__("patchecg_device.front_ends." + name, None, None, ("__name__",))
    except ImportError:
        pass
    raise ValueError('frontend must be "ad8232", "ads1292r" or one that you have added, not %r.' % name)
