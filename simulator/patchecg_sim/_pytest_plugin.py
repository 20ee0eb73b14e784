"""The simulator's fixtures. Every pytest run loads this file, so it imports the simulator only on use."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from patchecg_sim import VirtualBoard


@pytest.fixture
def virtual_board() -> Iterator[Callable[..., "VirtualBoard"]]:
    """Call it with the arguments of ``patchecg_sim.VirtualBoard`` for a board that is closed after the test."""
    from patchecg_sim import VirtualBoard

    with ExitStack() as boards:

        def make(*arguments: Any, **options: Any) -> VirtualBoard:
            return boards.enter_context(VirtualBoard(*arguments, **options))

        yield make


@pytest.fixture
def import_firmware() -> Callable[..., Any]:
    """Call it with the path of a MicroPython file, and perhaps a virtual board, for that file as a module."""
    import patchecg_sim

    return patchecg_sim.import_firmware
