"""Keeping BLAS to one thread.

Our matrices are small, so more threads gain nothing. When other work fills the cores, as a process pool does, they
wait for each other, and cleaning takes several times as long.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which must be loaded to be found)
from threadpoolctl import ThreadpoolController

_LIBRARIES = ThreadpoolController()
_LIMITED = threading.Lock()


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit is the whole process's, so one call at a time sets and restores it, and the others leave it alone."""
    with ExitStack() as stack:
        if _LIMITED.acquire(blocking=False):
            stack.callback(_LIMITED.release)
            stack.enter_context(_LIBRARIES.limit(limits=1, user_api="blas"))
        yield
