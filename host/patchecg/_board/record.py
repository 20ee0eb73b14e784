"""The live signal, as short recordings or as one long one."""

from collections.abc import Callable, Generator
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

from patchecg._errors import BoardError, OutputError
from patchecg._files.output import check_output
from patchecg._files.paths import PathLike
from patchecg._link.capture import Capture
from patchecg._link.link import Link
from patchecg._link.ports import played_file
from patchecg._link.stream import Stream
from patchecg._recording import Recording
from patchecg_device.blocks.format import SUFFIX


def short_recordings(link: Link) -> Generator[Recording, None, None]:
    with Stream(link) as stream:
        while not stream.ended:
            yield from (piece.recording() for piece in stream.read())


def record(
    link: Link,
    seconds: float | None,
    path: PathLike | None,
    beats: PathLike | None,
    force: bool,
    lsl: bool,
    go_on: Callable[[float], bool],
) -> Recording:
    """Do the work of ``Board.record``. Whatever cuts it short is raised only after all that came is saved."""
    output = _check_outputs(link, path, beats, force)
    spool = output and output.with_name(f"{output.stem}.{datetime.now():%H%M%S%f}{SUFFIX}")
    capture, trouble = _capture(link, seconds, spool, lsl, go_on)
    try:
        recording = capture.close()
    except BoardError as error:
        if spool:
            spool.unlink()
        raise trouble or error from None
    if seconds and seconds < recording.seconds:
        recording = recording.between(0, max(seconds, 1 / recording.fs))
    _save(recording, output, spool, beats, force)
    if isinstance(trouble, KeyboardInterrupt):
        if seconds:
            raise trouble
    elif trouble:
        failure = BoardError(f"{_in_words(trouble)} All that came before is in {output}." if output else str(trouble))
        failure.recording = recording
        raise failure from trouble
    return recording


def _in_words(trouble: BaseException) -> str:
    return (
        f"The recording stopped: {trouble.strerror}."
        if isinstance(trouble, OSError) and trouble.strerror
        else str(trouble)
    )


def _check_outputs(link: Link, path: PathLike | None, beats: PathLike | None, force: bool) -> Path | None:
    inputs = list(filter(None, [played_file(link.port.name)]))
    output = None if path is None else check_output(path, force=force, inputs=inputs)
    if beats is not None:
        table = check_output(beats, force=force, inputs=inputs, suffixes=(".csv",))
        if output and table.resolve() == output.resolve():
            raise OutputError("`beats` names the recording's own file. Give each its own.")
    return output


def _capture(
    link: Link, seconds: float | None, spool: Path | None, lsl: bool, go_on: Callable[[float], bool]
) -> tuple[Capture, BaseException | None]:
    """Return all that came, and the trouble that ended it, if any did."""
    with ExitStack() as stack:
        outlets = None
        if lsl:
            from patchecg._board.lsl import Outlets

            outlets = stack.enter_context(Outlets(link))
        stream = stack.enter_context(Stream(link))
        capture = Capture(stream, spool)
        try:
            while not stream.ended and (seconds is None or capture.seconds < seconds) and go_on(capture.seconds):
                pieces = stream.read()
                if outlets:
                    outlets.publish(stream, pieces)
        except (BoardError, OSError, KeyboardInterrupt) as error:
            return capture, error
    return capture, None


def _save(recording: Recording, output: Path | None, spool: Path | None, beats: PathLike | None, force: bool) -> None:
    from patchecg._files.write import write, write_beats

    if output and spool:
        try:
            write(recording, output, force=force)
        except OutputError as error:
            raise OutputError(f"{error} The recording is kept in {spool}, which 'patchecg clean' reads.") from None
        spool.unlink()
    if beats is not None:
        write_beats(recording, beats, force=force)
