"""Has a board measure itself, and judges the figures. A failed check says which wire or setting to look at."""

import pkgutil
import platform
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from patchecg._blocks.header import Header
from patchecg._board.checks import Check, failed, judged, passed, skipped
from patchecg._board.info import describe_board
from patchecg._board.reference import expected_answer
from patchecg._errors import BoardError
from patchecg._flash.survey import Unfit, check_release
from patchecg._link.capture import Capture
from patchecg._link.link import Link, Unplugged
from patchecg._link.stream import Stream
from patchecg._recording import Recording
from patchecg_device import __version__, drivers
from patchecg_device.front_ends import describe

_SAMPLED_S = 4
_TICKS_PERIOD_MS = 1 << 30
_CLOCK_READINGS = 3
_CRYSTAL_TOLERANCE, _OSCILLATOR_TOLERANCE = 0.005, 0.025  # of the board, and of a front end with a clock of its own
_MOST_LOST_ON_ESP32 = 0.1  # it cannot sample while it writes
_MOST_BUSY_HZ = 50e6  # a Pico that is worn slows to 54 MHz
_MOST_LOAD_ON_ESP32 = 0.4
_LEAST_HEAP_KIB = 16
_WRITES = 4
_RING_MARGIN_MS = 500  # the ring also holds what comes between two turns of the main loop


class _Times(NamedTuple):
    computer_s: float
    uncertainty_s: float
    ticks_ms: int
    idle_us: int


def selftest(link: Link, on_check: Callable[[Check], object]) -> dict[str, Any]:
    info, checks = describe_board(link, with_recordings=False), []
    parts = link.ask("selftest", "parts")
    try:
        for check in _checks(link, info, parts):
            checks.append(check)
            on_check(check)
    finally:
        with suppress(BoardError):
            link.ask("selftest", "finish")
    return {
        "passed": all(check["result"] != "failed" for check in checks),
        "host": f"patchecg {__version__} on {platform.system()}, Python {platform.python_version()}",
        **{key: info[key] for key in ("port", "board", "micropython", "firmware", "settings")},
        "checks": checks,
    }


def _checks(link: Link, info: dict[str, Any], parts: dict[str, Any]) -> Iterator[Check]:
    settings, faults = info["settings"], parts["faults"]
    yield _firmware(info, faults)
    if not settings:
        return
    yield _heap(parts["free_heap"] // 1024)
    recording = None
    try:
        if info["lead_off"] is None:
            raise BoardError(faults.get("front end") or info["fault"])
        recording, rate, load = _sample(link, info)
        yield from (rate, load)
    except Unplugged:
        raise
    except BoardError as error:
        yield failed("sampling", str(error))
    yield _guarded("kernels", _kernels, link, settings)  # after the sampling, which it would hold up
    ring_ms = parts["ring_frames"] and 1000 * parts["ring_frames"] // settings["fs"]
    yield _guarded("storage", _storage, link, info, ring_ms)
    yield _card(info, faults)
    if recording:
        yield from pkgutil.resolve_name(describe(settings["frontend"]).CHECKS)(link, info, recording)
    if settings.get("app"):
        fault = link.status()["app_fault"]
        yield judged("app", not fault, settings["app"], fault)


def _guarded(name: str, check: Callable[..., Check], *arguments: object) -> Check:
    """What the board refuses, as for want of memory, fails this one check."""
    try:
        return check(*arguments)
    except Unplugged:
        raise
    except BoardError as error:
        return failed(name, str(error))


def _firmware(info: dict[str, Any], faults: dict[str, str]) -> Check:
    problems = [text for part, text in faults.items() if part not in ("card", "front end")]
    if info["firmware"] != __version__:
        problems.append(f"This computer has patchecg {__version__}. Run 'patchecg flash'.")
    try:
        advice = info["settings"] and check_release(drivers.chip(info["board"]), info["micropython"], info["settings"])
    except Unfit as error:
        advice = str(error)
    found = f"patchecg {info['firmware']}, MicroPython {info['micropython']}, {info['board']}"
    problem = " ".join(filter(None, [*problems, advice]))
    return judged("firmware", not problem, found, problem)


def _heap(free_kib: int) -> Check:
    advice = f"It needs {_LEAST_HEAP_KIB}. Use fewer channels or a lower sampling rate, and check what boot.py loads."
    return judged("heap", free_kib >= _LEAST_HEAP_KIB, f"{free_kib} KiB free", advice, free_kib=free_kib)


def _kernels(link: Link, settings: dict[str, Any]) -> Check:
    crc, expected = link.ask("selftest", "kernels", slow=True)["crc"], expected_answer(settings)
    if crc == expected:
        return passed("kernels", "a known signal gives the same bytes as on this computer", crc=crc)
    detail = (
        f"A known signal gives the checksum {crc:08x}, and on this computer {expected:08x}. Run 'patchecg flash'. "
        "If that does not help, do not trust the cleaned signal or the beats, and report this result."
    )
    return failed("kernels", detail, crc=crc, expected_crc=expected)


def _read_times(link: Link) -> _Times:
    """Read the board's clock a few times, and keep the reading whose reply came soonest."""
    readings = []
    for _ in range(_CLOCK_READINGS):
        before_s, reply, after_s = link.port.seconds(), link.ask("selftest", "times"), link.port.seconds()
        readings.append(_Times((before_s + after_s) / 2, (after_s - before_s) / 2, reply["ticks_ms"], reply["idle_us"]))
    return min(readings, key=lambda times: times.uncertainty_s)


def _header_after(link: Link, stream: Stream, capture: Capture, seconds: float) -> Header:
    """Let so much more of the stream come, and then return a new header, which says how many frames took how long."""
    progress_s, wanted_s = link.port.seconds(), capture.seconds + seconds
    while not stream.ended and link.port.seconds() - progress_s < link.timeouts.answer_s:
        old, due = stream.header, capture.seconds >= wanted_s
        if due:
            stream.ask_for_header()
        if stream.read() and not due:
            progress_s = link.port.seconds()
        if due and stream.header and stream.header is not old:
            return stream.header
    raise BoardError("The board's samples stopped coming. Check its power and its USB cable.")


def _sample(link: Link, info: dict[str, Any]) -> tuple[Recording, Check, Check]:
    """Stream for a few seconds. Return what came, and the checks of the rate and of the load."""
    with Stream(link) as stream:
        capture = Capture(stream)
        first, before = _header_after(link, stream, capture, 0.1), _read_times(link)
        last, after = _header_after(link, stream, capture, _SAMPLED_S), _read_times(link)
    if first.tag != last.tag:
        raise BoardError("The board restarted during the test. Check its power and its storage.")
    recording = capture.close()
    if np.isnan(recording.ecg).all():
        raise BoardError("Every sample is lost. Check the front end's power and wires.")
    frames, elapsed_ms = np.subtract(last.fields["timing"], first.fields["timing"]).tolist()
    board_s = (after.ticks_ms - before.ticks_ms) % _TICKS_PERIOD_MS / 1000
    computer_s = after.computer_s - before.computer_s
    # Over a network, as from an emulator or a served virtual board, the computer's clock proves nothing.
    clock_ratio = None if "://" in link.port.name else board_s / computer_s
    uncertainty = 2 / frames + (before.uncertainty_s + after.uncertainty_s) / computer_s * bool(clock_ratio)
    rate = _rate(info, 1000 * frames / elapsed_ms, clock_ratio, uncertainty, float(np.isnan(recording.ecg).mean()))
    share = max(1 - (after.idle_us - before.idle_us) / 1e6 / board_s, 0)
    found, advice = f"the processor is busy {share:.1%} of the time", "Use fewer channels or a lower sampling rate."
    is_pico = drivers.chip(info["board"]).startswith("rp2")
    most = _MOST_BUSY_HZ / (info.get("cpu_hz") or 125e6) if is_pico else _MOST_LOAD_ON_ESP32
    return recording, rate, judged("load", share <= most, found, advice, busy_share=round(share, 4))


def _rate(info: dict[str, Any], own_hz: float, clock_ratio: float | None, uncertainty: float, lost: float) -> Check:
    """``own_hz`` is by the board's clock, of which ``clock_ratio`` seconds pass in one of the computer's."""
    settings, rate_hz = info["settings"], own_hz * (clock_ratio or 1)
    clock = "the computer's clock" if clock_ratio else "the board's own clock (its port is not local)"
    found = f"{rate_hz:.1f} Hz by {clock}, {f'{lost:.1%} of the' if lost else 'no'} samples lost"
    advice, own_clock = "", describe(settings["frontend"]).OWN_CLOCK
    if clock_ratio and abs(clock_ratio - 1) > _CRYSTAL_TOLERANCE + uncertainty:
        advice = f"The board's clock is off by {clock_ratio - 1:+.1%}. Install the MicroPython build made for it."
    elif abs(own_hz / settings["fs"] - 1) > (_OSCILLATOR_TOLERANCE if own_clock else _CRYSTAL_TOLERANCE) + uncertainty:
        part = f"the {settings['frontend'].upper()}'s clock jumper" if own_clock else "that boot.py starts no timer"
        advice = f"It should be {settings['fs']} Hz. Check {part}."
    elif lost > _MOST_LOST_ON_ESP32 * drivers.chip(info["board"]).startswith("esp32"):
        advice = "Check the USB cable and the SPI wires." if own_clock else "Check the USB cable."
    return judged("sampling", not advice, found, advice, rate_hz=round(rate_hz, 2), lost_share=round(lost, 4))


def _storage(link: Link, info: dict[str, Any], ring_ms: int | None) -> Check:
    if info["settings"]["store"] == "off":
        return skipped("storage", "the board is set to store nothing")
    writes = [link.ask("selftest", "write", slow=True) for _ in range(_WRITES)]
    stall_ms = max(write["stall_ms"] for write in writes)
    spare = "Use another card." if info["storage"] == "sd" else "Record to an SD card, or use another board."
    found = f"the longest write took {stall_ms} ms" + (f", and the ring holds {ring_ms} ms" if ring_ms else "")
    advice = ""
    if not all(write["intact"] for write in writes):
        advice = f"What was written read back differently. {spare}"
    elif ring_ms and stall_ms > ring_ms - _RING_MARGIN_MS:
        advice = f"Samples will be lost. {spare}"
    elif info["storage_full"]:
        advice = "It is full. Make room with 'patchecg pull -o DIR --erase'."
    return judged("storage", not advice, found, advice, stall_ms=stall_ms, ring_ms=ring_ms)


def _card(info: dict[str, Any], faults: dict[str, str]) -> Check:
    if info["settings"]["storage"] != "sd":
        return skipped("card", "the board is set to use its own flash")
    if "card" in faults:
        return failed("card", faults["card"])
    free_bytes = info["free_bytes"]
    return passed(
        "card", "mounted" + (f", {free_bytes / 1e9:.1f} GB free" if free_bytes else ""), free_bytes=free_bytes
    )
