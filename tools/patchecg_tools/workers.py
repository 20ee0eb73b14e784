"""A pool of processes that ends with its parent, quietly, and only after each has removed its unfinished output."""

import argparse
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any

_STOPS = signal.SIGINT, signal.SIGTERM  # when one worker ends, the pool sends the second to the others
_MOST_ON_WINDOWS = 61  # it can wait on no more


def job_count(text: str) -> int:
    """Parse the value of --jobs."""
    if text.lower() == "all":
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor 'all'") from None


@contextmanager
def workers(count: int) -> Iterator[Executor | None]:
    """Yield a pool, or None for one job. After Ctrl-C, the jobs that wait are not started."""
    if count == 1:
        yield None
        return
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    class Pool(ProcessPoolExecutor):
        def submit(self, function: Callable[..., Any], /, *args: Any, **_: Any) -> Future[Any]:
            return super().submit(_interruptible, function, *args)

    count = min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count
    pool = Pool(count, multiprocessing.get_context("spawn"), _start_worker)
    try:
        yield pool
    except KeyboardInterrupt:
        # Ctrl-C reaches the workers too, but a signal to this process alone does not. Windows cannot ask politely.
        for worker in () if sys.platform == "win32" else multiprocessing.active_children():
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    import multiprocessing

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            signal.raise_signal(signal.SIGTERM)

    _handle_stops(signal.SIG_DFL)
    threading.Thread(target=follow_parent, daemon=True).start()


def _handle_stops(handler: Any) -> None:
    for number in _STOPS:
        signal.signal(number, handler)


def _interruptible(function: Callable[..., Any], *args: Any) -> Any:
    def unwind(*_: object) -> None:
        _handle_stops(signal.SIG_IGN)
        raise KeyboardInterrupt

    try:
        _handle_stops(unwind)
        return function(*args)
    except KeyboardInterrupt:
        os._exit(130)  # the main process says why
    finally:
        _handle_stops(signal.SIG_DFL)
