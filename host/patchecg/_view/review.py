"""``patchecg.review``: the page on which a person looks through a recording and corrects it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from patchecg._chain.request import Request
from patchecg._errors import InputError
from patchecg._files.paths import PathLike, local_path
from patchecg._view.reviewer import Reviewer
from patchecg._view.server import serve


@contextmanager
def review(path: PathLike, *, http_port: int = 0, **options: Any) -> Iterator[str]:
    """Serve a page that shows any moment of a recording, on this computer only, until the ``with`` block ends.

    Each edit is saved at once in "<path>.corrections", which ``clean_file``, ``hrv``, ``waves``, ``rhythm`` and
    ``report`` then use. The input is never changed.

    Parameters
    ----------
    path
        Any file that ``read`` takes. It is cleaned first, unless ``clean`` wrote it.
    http_port
        The page's port; by default, a free one.
    **options
        As for ``hrv``, but the whole recording is shown: it opens at ``start_s``. ``use_beats`` is saved as an edit.

    Yields
    ------
    str
        The page's address, with the key without which it shows nothing.

    Raises
    ------
    InputError
        If the input cannot be read or cleaned, or its corrections belong to other samples.

    Examples
    --------
    >>> patchecg.write(patchecg_sim.Patient(seconds=20).recording(), "worn.edf")
    >>> with patchecg.review("worn.edf") as address:
    ...     address.startswith("http://127.0.0.1:")
    True
    """
    if options.get("stop_s") is not None:
        raise InputError("The page shows the whole recording, so it takes no `stop_s`. `start_s` sets where it opens.")
    reviewer = Reviewer(local_path(path), Request(options))
    with serve(reviewer, http_port) as address:
        yield address + (f"&at={reviewer.opens_at_s:.3f}" if reviewer.opens_at_s else "")
