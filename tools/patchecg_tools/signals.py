"""Requests to stop, for commands that must finish a file first."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def stop_signals() -> Iterator[threading.Event]:
    """Turn Ctrl-C, a closed terminal or a polite kill into an event, so that no block is torn. A second one acts."""
    stopping = threading.Event()
    names = ("SIGINT", "SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    ignored = [number for number in numbers[1:] if signal.getsignal(number) is signal.SIG_IGN]  # as under nohup
    before = {number: signal.getsignal(number) for number in numbers if number not in ignored}

    def restore() -> None:
        for number, handler in before.items():
            signal.signal(number, handler)

    def stop(*_: object) -> None:
        stopping.set()
        restore()

    for number in before:
        signal.signal(number, stop)
    try:
        yield stopping
    finally:
        restore()


def wait_for(stopping: threading.Event) -> None:
    while not stopping.wait(0.5):  # on Windows an endless wait would not see Ctrl-C
        pass


@contextmanager
def kill_as_interrupt() -> Iterator[None]:
    """Let a polite kill unwind as Ctrl-C does, so that no unfinished file or worker is left."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
