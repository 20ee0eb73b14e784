"""The LED, the watchdog, and a firmware that crashes."""

import itertools
import json

import numpy as np
import pytest

from board.rig import PATIENT, link_to
from patchecg import BoardError
from patchecg_device.drivers.wiring import pins_for


def flashes(board, seconds):
    """Return how long the LED was lit each time, in the next ``seconds``."""
    began_s = board.seconds
    board.advance(seconds)
    changes = [change for change in board.led if change[0] > began_s]
    return np.array([off_s - on_s for (on_s, lit), (off_s, _) in itertools.pairwise(changes) if lit])


def test_the_led_blinks_at_each_beat_and_flashes_slowly_for_a_loose_lead(virtual_board):
    board = virtual_board(PATIENT, erase_ms=0)
    board.advance(8)
    assert flashes(board, 6) == pytest.approx([0.04] * 7, abs=0.002)
    board.lead_off(12)
    board.advance(1)
    assert list(flashes(board, 8.5)[:3]) == pytest.approx([1] * 3, abs=0.02)
    with link_to(board) as link:
        assert link.status()["lead_off"]


def test_the_led_is_steady_when_storage_is_full(virtual_board):
    board = virtual_board(PATIENT, flash_kib=48)
    board.advance(6)
    assert [level for _, level in board.led][-2:] in ([1], [0, 1])
    assert board.led[-1][0] < 1


def test_the_led_flashes_fast_for_a_fault(virtual_board):
    board = virtual_board(PATIENT, settings={"storage": "sd"}, erase_ms=0)
    board._runner.card.removed = True
    board.advance(1)
    assert list(flashes(board, 4)[:6]) == pytest.approx([0.25] * 6, abs=0.01)


@pytest.mark.parametrize("model", ["pico", "pico2", "esp32"])
def test_the_watchdog_restarts_a_hung_board_but_not_one_at_its_repl(virtual_board, model):
    board = virtual_board(PATIENT, model=model, repeat=True)
    board.stall(9, after=1)
    board.advance(12)
    assert board._runner.restarts == ["watchdog"]
    board._runner.line.send(b"\x03")
    board.advance(600)
    assert board._runner.restarts == ["watchdog"]


def test_the_watchdog_can_be_switched_off(virtual_board):
    board = virtual_board(PATIENT, settings={"watchdog": False})
    board.stall(9, after=1)
    board.advance(12)
    assert board._runner.restarts == []


def test_an_unexpected_exception_closes_the_recording_and_restarts_the_board(virtual_board):
    board = virtual_board(PATIENT)
    board._schedule(7.5, lambda: 1 / 0)
    with pytest.raises(BoardError, match="ZeroDivisionError"):
        board.advance()
    assert board._runner.restarts[0] == "machine.reset"
    first, second = board.pull()
    assert first.seconds > 4
    assert second.seconds > 20


def test_the_board_restarts_even_if_closing_the_recording_fails_too(virtual_board, monkeypatch):
    board = virtual_board(PATIENT)
    board.advance(7)

    def no_memory(*_, **__):
        if not board._runner.restarts:
            raise MemoryError
        return dumps(*_, **__)

    dumps = json.dumps
    monkeypatch.setattr(json, "dumps", no_memory)  # so no header can be written
    board._schedule(0.5, no_memory)
    with pytest.raises(BoardError, match="MemoryError"):
        board.advance(10)
    assert board._runner.restarts == ["machine.reset"]
    assert [recording.seconds > 4 for recording in board.pull()] == [True, True]


def test_a_status_longer_than_the_usb_queue_arrives(virtual_board):
    settings = {"storage": "sd", "rtc": "ds3231", "low_battery_mv": 2000, "roles": ["ecg", "reference"]}
    settings["pins"] = pins_for({}, "rp2040")
    board = virtual_board([PATIENT.ecg] * 2, 250, model="pico_w", settings=settings, repeat=True)
    board._runner.hardware.cut_wires |= {"sda", "sd_cs"}
    board.advance(10)
    with link_to(board) as link:
        assert len(json.dumps(link.status())) > 1280 - 14


@pytest.mark.parametrize("model", ["pico", "esp32"])
def test_an_ads1292r_whose_drdy_is_not_wired_is_a_fault_from_the_start(virtual_board, model):
    board = virtual_board(PATIENT, settings={"frontend": "ads1292r"}, model=model)
    board._runner.hardware.cut_wires.add("drdy")
    with link_to(board) as link:
        status = link.status()
    assert "DRDY" in status["fault"]
    assert status["lead_off"] is status["recorder"] is None


def test_an_ads1292r_that_falls_silent_is_a_fault_until_it_comes_back(virtual_board):
    board = virtual_board(PATIENT, settings={"frontend": "ads1292r"})
    board.advance(4)
    for connected in (False, True):
        board._runner.hardware.front_end.connected = connected
        board.advance(5)
        with link_to(board) as link:
            status = link.status()
        assert ("stopped giving samples" in (status["fault"] or "")) != connected
        assert status["lead_off"] is (False if connected else None)


@pytest.mark.parametrize(
    ("model", "alone_mhz", "asked_mhz"), [("pico", 54, 125), ("pico2", 54, 150), ("esp32", 240, 240)]
)
def test_a_pico_slows_down_while_no_computer_asks_and_an_esp32_runs_flat_out(
    virtual_board, model, alone_mhz, asked_mhz
):
    board = virtual_board(PATIENT, model=model, settings={"fs": 125})
    board.advance(12)
    assert board._runner.hardware.cpu_hz == alone_mhz * 1e6
    with link_to(board) as link:
        assert link.status()["cpu_hz"] == asked_mhz * 1e6
