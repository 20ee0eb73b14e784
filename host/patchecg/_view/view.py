"""``patchecg.view``: the live page, served for as long as a ``with`` block lasts."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from patchecg._errors import OutputError
from patchecg._files.paths import PathLike, local_path
from patchecg._link.link import Link
from patchecg._link.ports import PortName, open_port
from patchecg._view.monitor import Monitor
from patchecg._view.recorder import Recorder
from patchecg._view.server import serve


@contextmanager
def view(
    port: PortName = None,
    folder: PathLike = ".",
    *,
    http_port: int = 0,
    on_message: Callable[[str], object] | None = None,
    **options: Any,
) -> Iterator[str]:
    """Serve a page with a board's live trace, on this computer only, until the ``with`` block ends.

    The page carries on if the board is unplugged and comes back.

    Parameters
    ----------
    port, **options
        As for ``connect``. A "sim:" port plays in real time, over and over.
    folder
        Where the page's record button saves its files.
    http_port
        The page's port; by default, a free one.
    on_message
        Called with a sentence about each of those files.

    Yields
    ------
    str
        The page's address, with the key without which it shows nothing.

    Raises
    ------
    BoardError
        If the board cannot be reached at first.
    OutputError
        If ``folder`` is not a folder.

    Examples
    --------
    >>> patchecg.write(patchecg_sim.Patient(seconds=8).recording(), "live.edf")
    >>> with patchecg.view("sim:live.edf") as address:
    ...     address.startswith("http://127.0.0.1:")
    True
    """
    home = local_path(folder).absolute()
    if not home.is_dir():
        raise OutputError(f"{home} is not a folder. Create it, or choose another.")
    recorder = Recorder(home, on_message or (lambda _: None))
    monitor = Monitor(lambda: Link(open_port(port, **{"speed": 1.0, **options})), recorder)
    stopping, settled = threading.Event(), threading.Event()
    with serve(monitor, http_port) as address, ThreadPoolExecutor(1) as pool:
        watching = pool.submit(monitor.watch, stopping, settled.set)
        watching.add_done_callback(lambda _: settled.set())
        try:
            while not settled.wait(0.5):  # on Windows an endless wait would not see Ctrl-C
                pass
            if watching.done():
                watching.result()
            yield address
        finally:
            stopping.set()
        watching.result()
