"""``patchecg.clean_file`` and ``patchecg.clean_files``: from files to files, on any executor."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from uuid import UUID, uuid4

from patchecg._chain.outputs import plan_output, plan_outputs
from patchecg._chain.request import Request
from patchecg._chain.results import Result, result_of
from patchecg._checks import Progress, check_executor, check_progress
from patchecg._errors import InputError, PatchecgError
from patchecg._files.output import check_output
from patchecg._files.paths import PathLike, local_path
from patchecg._files.write import write, write_beats
from patchecg._warnings import collect_warnings, warn

_CLEANING_SHARE = 0.9  # of a file's time; most of the rest is writing


@dataclass(frozen=True)
class Job:
    """All that a worker needs to clean one file. It pickles."""

    source: Path
    target: Path
    request: Request
    force: bool
    keep_header: bool
    beats_table: Path | None = None
    token: UUID = field(default_factory=uuid4)  # Dask answers a call that it has seen before from its cache


def clean_file(
    source: PathLike,
    output: PathLike,
    *,
    suffix: str | None = None,
    beats: PathLike | None = None,
    executor: Executor | None = None,
    force: bool = False,
    keep_header: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Read, clean and write one recording. EDF, BDF, WFDB and block files take little memory, however long they are.

    Parameters
    ----------
    output, suffix
        The file to write. Given a ``suffix`` such as ".edf", ``output`` is a folder, as for ``clean_files``.
    beats
        A ".csv" file for the table of ``write_beats``.
    executor
        Takes the pieces of a long recording, as in ``clean``. Its workers need not see the files.
    force
        Replace outputs that exist, but never the input.
    progress
        Called now and then with the share of the work that is done, and 1.
    keep_header
        As for ``write``.
    **options
        For ``read``: ``fs``, ``channel``, ``unit``, ``start_s``, ``stop_s``. For ``clean``: ``mains_hz``, ``skip``,
        ``published``, ``use_beats``. An input's corrections file is used.

    Returns
    -------
    dict
        What ``patchecg clean --json`` prints.

    Raises
    ------
    InputError, OutputError
        If the input cannot be cleaned, or an output cannot be written.

    Examples
    --------
    >>> patchecg.write(patchecg_sim.Patient(seconds=10).recording(), "worn.edf")
    >>> patchecg.clean_file("worn.edf", "cleaned.edf")["seconds"]
    10.0
    """
    request, path = Request(options), local_path(source)
    target, table = plan_output(request.inputs(path), local_path(output), suffix, beats, force)
    job, messages = Job(path, target, request, force, keep_header, table), list[str]()
    try:
        with collect_warnings() as messages, _explained(job):
            return {**_clean_file(job, check_progress(progress), check_executor(executor)), "warnings": messages}
    finally:
        for message in messages:
            warn(message)


def clean_files(
    inputs: Iterable[PathLike],
    folder: PathLike,
    *,
    executor: Executor | None = None,
    suffix: str = ".edf",
    force: bool = False,
    keep_header: bool = False,
    progress: Progress | None = None,
    on_result: Callable[[Result], object] | None = None,
    **options: Any,
) -> list[Result]:
    """Read, clean and write each input. One that fails does not stop the others.

    Parameters
    ----------
    folder, suffix
        Each output goes into ``folder``, which is made if need be, under its input's name with ``suffix``.
    executor
        Anything with the ``submit`` of ``concurrent.futures.Executor``, such as a process pool or a Dask client
        whose workers see the same files. By default the files are cleaned here, one after another.
    force
        Replace outputs that exist, but never an input.
    progress
        Called now and then with the files done, and the files in all.
    on_result
        Called with each result in order, as soon as it is known.
    keep_header
        As for ``write``.
    **options
        For ``read``: ``fs``, ``channel``, ``unit``, ``start_s``, ``stop_s``. For ``clean``: ``mains_hz``, ``skip``,
        ``published``, ``use_beats``. An input's corrections file is used.

    Returns
    -------
    list of dict
        For each input in order, what ``patchecg clean --json`` prints. One that failed has the key "error".

    Raises
    ------
    OutputError
        Before any work, if two inputs would share an output or an output would replace an input.

    Examples
    --------
    >>> patchecg.write(patchecg_sim.Patient(seconds=10).recording(), "first.edf")
    >>> ["error" in result for result in patchecg.clean_files(["first.edf", "lost.edf"], "cleaned")]
    [False, True]
    """
    if isinstance(inputs, str | os.PathLike) or not isinstance(inputs, Iterable):
        raise InputError(f"inputs must be a list of paths, as in [{str(inputs)!r}].")
    if on_result is not None and not callable(on_result):
        raise InputError(f"on_result must be a function of a result, not {on_result!r}.")
    executor, progress = check_executor(executor), check_progress(progress)
    request = Request(options)
    sources = [local_path(path).absolute() for path in inputs]  # a worker may start in another folder
    pairs = zip(sources, plan_outputs(sources, local_path(folder).absolute(), suffix), strict=True)
    results = []
    for result in _run_jobs([Job(*pair, request, force, keep_header) for pair in pairs], executor, progress):
        results.append(result)
        if on_result:
            on_result(result)
    return results


def _run_jobs(jobs: list[Job], executor: Executor | None, progress: Progress | None) -> Iterator[Result]:
    def report(index: int, done: float, _: float) -> None:
        if progress:
            progress(index + done, len(jobs))

    futures = [executor.submit(run_job, job) for job in jobs] if executor else []
    for index, job in enumerate(jobs):
        result = _attempt(job, futures[index].result) if executor else run_job(job, partial(report, index))
        report(index, 1, 1)
        yield result


def run_job(job: Job, progress: Progress | None = None) -> Result:
    with collect_warnings() as messages:
        result = _attempt(job, lambda: _clean_file(job, progress, None))
    return {**result, "warnings": messages}


def _clean_file(job: Job, progress: Progress | None, executor: Executor | None) -> Result:
    def report(done: float, total: float) -> None:
        if progress:
            progress(_CLEANING_SHARE * done / total, 1)

    request = copy(job.request)
    request.progress = report
    check_output(job.target, force=job.force, inputs=request.inputs(job.source))
    recording = request.open(job.source)
    try:
        with collect_warnings() as messages:
            cleaned, trace, _ = request.finish(job.source, recording, False, executor, job.target.parent)
    except InputError as error:
        raise InputError(f"{job.source}: {error}") from None
    for message in messages:
        warn(f"{job.source}: {message}")
    del recording
    result = {"input": str(job.source), "output": str(job.target), **result_of(cleaned, trace, job.keep_header)}
    write(cleaned, job.target, force=job.force, keep_header=job.keep_header)
    if job.beats_table:
        write_beats(cleaned, job.beats_table, force=job.force)
    if progress:
        progress(1, 1)
    return result


@contextmanager
def _explained(job: Job) -> Iterator[None]:
    try:
        yield
    except PatchecgError:
        raise
    except MemoryError:
        message = "The computer ran out of memory. Use fewer jobs, or convert the recording to EDF in parts."
        raise PatchecgError(f"{job.source}: {message}") from None
    except Exception as error:  # a dead worker or a fault of ours must not cost a cohort its other files
        raise PatchecgError(f"{job.source}: Cleaning failed with {type(error).__name__}: {error}") from error


def _attempt(job: Job, action: Callable[[], Result]) -> Result:
    try:
        with _explained(job):
            return action()
    except PatchecgError as error:
        return {"input": str(job.source), "error": str(error), "warnings": []}
