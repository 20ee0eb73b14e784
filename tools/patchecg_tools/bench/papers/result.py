"""What reproducing one paper gives: its table, and whether each of its claims held."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """One cell of the table. ``published`` is None where the paper gives no number."""

    case: str  # the input, as in "ECG with 60 Hz"
    method: str
    measure: str  # with its unit, as in "PRD, %"
    measured: float
    published: float | None = None


@dataclass(frozen=True)
class Claim:
    """A statement of the paper's. ``holds`` is worked out from the measured figures, which ``evidence`` quotes."""

    text: str
    holds: bool
    evidence: str


@dataclass(frozen=True)
class PaperResult:
    """``name`` is one word for JSON, and ``setup`` says in a sentence or two how the figures were measured."""

    name: str
    title: str
    setup: str
    figures: tuple[Figure, ...]
    claims: tuple[Claim, ...]
