"""The steps of the chain, and the choices that a user can make about them."""

from collections.abc import Iterable
from dataclasses import dataclass

from patchecg._checks import MainsChoice, as_mains_choice
from patchecg._errors import InputError

OPTIONAL_STEPS = ("repair", "mains", "ica", "baseline", "emd", "smoothing", "heartbeat")  # in the order they run
PUBLISHED_STEPS = ("emd", "heartbeat")


@dataclass(frozen=True)
class Options:
    mains_hz: MainsChoice
    skip: frozenset[str]
    published: frozenset[str]


def check_options(mains_hz: object = "auto", skip: Iterable[str] = (), published: Iterable[str] = ()) -> Options:
    """Check the arguments of ``clean``. A ``mains_hz`` of None skips that step."""
    skipped = _steps(skip, "skip", OPTIONAL_STEPS)
    chosen = _steps(published, "published", PUBLISHED_STEPS)
    if both := sorted(skipped & chosen):
        raise InputError(f"The step {both[0]!r} cannot be both skipped and run as published. Choose one.")
    if mains_hz is None:
        return Options("auto", skipped | {"mains"}, chosen)
    return Options(as_mains_choice(mains_hz), skipped, chosen)


def _steps(given: object, argument: str, known: tuple[str, ...]) -> frozenset[str]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise InputError(f"{argument} does not take {name!r}; choose from {', '.join(known)}.")
    return frozenset(map(str, names))
