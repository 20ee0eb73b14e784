"""``patchecg.flash``: look at the board, change what differs, restart it and ask how it is."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

from patchecg._board.info import describe_board
from patchecg._errors import BoardError, InputError
from patchecg._firmware import compile_firmware, compile_module, read_app
from patchecg._flash import choices, install
from patchecg._flash.archive import pack
from patchecg._flash.remote import Remote
from patchecg._flash.survey import APP, Unfit, battery_advice, check_release, survey
from patchecg._link.link import Link
from patchecg._link.ports import close_serial, find_port, open_serial, played_file
from patchecg._warnings import warn
from patchecg_device import __version__

_RESTART_S = 1.5  # for the port to vanish
_COME_BACK_S = 20.0
_EMULATOR_COME_BACK_S = 180.0


def flash(
    port: str | os.PathLike[str] | None = None,
    *,
    app: str | os.PathLike[str] | Literal[False] | None = None,
    defaults: bool = False,
    progress: Callable[[float, float | None], object] | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Install the firmware and its settings on a board that runs MicroPython 1.23 or later.

    Stored recordings, other files and the settings that are not given stay as they are. A ``main.py`` that is not
    patchecg's is kept as ``main_backup.py``. If the work is cut short, call this again.

    Parameters
    ----------
    port
        A serial device or a pyserial URL. By default, the one board that is attached.
    app
        A MicroPython file of your own, to run inside the recorder; False removes the one that the board has.
    defaults
        Forget the board's settings first.
    progress
        Called with the bytes copied and their total.
    **settings
        Such as ``frontend="ads1292r"``, ``fs=500``, ``mains=50``, ``roles=["ecg", "eeg"]``, ``store="events"`` or
        ``storage="sd"``. ``pins={"led": 25}`` replaces all pins that were moved; ``**{"pins.led": 25}`` moves one.

    Returns
    -------
    dict
        What ``patchecg flash --json`` prints, with all the ``settings`` and the ``seconds_left`` to record.

    Raises
    ------
    InputError
        If a setting does not suit the board, which is then left as it was.
    BoardError
        If the board cannot be reached or cannot run the firmware; or if the firmware is installed but reports a
        fault, in which case the dict is the error's ``result``.

    Examples
    --------
    >>> try:
    ...     patchecg.flash("/dev/no-board-here", frontend="ads1292r", fs=500)
    ... except patchecg.BoardError as error:
    ...     print(error)
    There is no port /dev/no-board-here. Plug the board in, or leave out `port` to search for it.
    """
    if not isinstance(port, str | os.PathLike | None) or played_file(os.fspath(port or "")) is not None:
        raise InputError("A virtual board has the firmware. To try flashing, run 'patchecg simulate --emulator'.")
    source = read_app(app) if app else None
    if app is not None:
        settings["app"] = Path(app).name if app else None
    name = os.fspath(port or find_port())
    close_serial(open_serial(name))  # mpremote would not tell a busy port from a forbidden one
    result = _install(name, settings, source, defaults, progress or (lambda *_: None))
    info = _ask_after_restart(name)
    result |= {"running": bool(info), **{key: info.get(key) for key in ("fault", "seconds_left")}}
    if info.get("app_fault"):
        warn(info["app_fault"])
    if result["fault"]:
        error = BoardError(f"The firmware is installed, but reports a fault. {result['fault']}")
        error.result = result
        raise error
    if not info:
        warn(f"The board has not answered on {name} since its restart. Plug it in again, and run 'patchecg info'.")
    return result


def _install(
    port: str, changes: dict[str, Any], app: str | None, from_defaults: bool, progress: Callable[[float, float], object]
) -> dict[str, Any]:
    remote = Remote(port)
    try:
        board = survey(remote)
        settings_file, settings = choices.merge(None if from_defaults else board.settings_file, changes, board.chip)
        advice = check_release(board.chip, board.version, settings) or battery_advice(board.chip, board.version)
        files = pack(compile_firmware(board.architecture), board.architecture)
        if app is not None:
            files[APP] = compile_module(app, settings["app"], board.architecture)
        steps = install.plan(board, files, settings_file, keep=[APP] if settings["app"] and app is None else [])
    except (InputError, Unfit):
        remote.restart()  # looking at the board stopped its program, perhaps a recording
        raise
    install.carry_out(remote, steps, progress)
    remote.restart()
    if advice:
        warn(advice)
    return {
        "port": port,
        "board": board.machine,
        "micropython": board.version,
        "architecture": board.architecture,
        "firmware": __version__,
        "files_written": len(steps.write),
        "backup": steps.backup,
        "settings": settings,
    }


def _ask_after_restart(port: str) -> dict[str, Any]:
    """Return what the firmware says of itself; nothing if it does not answer. Asking sets its clock, too."""
    deadline = time.monotonic() + (_EMULATOR_COME_BACK_S if "://" in port else _COME_BACK_S)
    while time.monotonic() < deadline:
        time.sleep(_RESTART_S)
        try:
            with Link.open(port) as link:
                return describe_board(link, with_recordings=False)
        except BoardError:
            continue
    return {}
