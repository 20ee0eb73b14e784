"""The button, the clock chip and the battery."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from board.rig import PATIENT, assert_true_samples, link_to, raw_of, stored_files
from patchecg._blocks.decode import read_blocks
from patchecg._blocks.header import EPOCH
from patchecg_sim._hardware.hardware import Hardware
from patchecg_sim._loader import Firmware

BUTTON = {"button": True}


def status(board):
    with link_to(board) as link:
        return link.status()


@pytest.mark.parametrize("model", ["pico", "esp32"])
def test_each_press_is_one_event_at_its_own_time(virtual_board, model):
    board = virtual_board(PATIENT, settings=BUTTON | {"fs": 125}, model=model)
    board.press(after=4.1)
    board.press(1.5, after=8)
    board.press(0.05, after=12.1)
    board.stall(0.3, after=12)
    board.advance(17)
    events = board.pull()[0].events
    assert {event.text for event in events} == {"Button press"}
    assert [event.start_s for event in events] == pytest.approx([4.1, 8, 12.3], abs=0.06)


def test_a_press_just_before_the_power_goes_is_kept(virtual_board):
    board = virtual_board(PATIENT, settings=BUTTON)
    board.press(after=8)
    board.power_cut(after=9)
    board.advance(11)
    recording = board.pull()[0]
    assert 6 < recording.events[0].start_s <= recording.seconds


def test_quick_taps_are_not_a_long_press(virtual_board):
    board = virtual_board(PATIENT, settings=BUTTON)
    for tap in range(12):
        board.press(0.3, after=3 + 0.4 * tap)
    board.advance(10)
    assert status(board)["recorder"]["idle"] is None


def test_quick_presses_stay_apart_and_one_just_before_a_long_hold_is_kept(virtual_board):
    board = virtual_board(PATIENT, settings=BUTTON)
    times_s = [5, 5.2, 5.4, 9]
    for time_s in times_s:
        board.press(0.08, after=time_s)
    board.press(3, after=9.2)
    board.advance(14)
    (closed,) = stored_files(board).values()
    assert [event.start_s for event in read_blocks(closed).events] == pytest.approx(times_s, abs=0.1)


def test_a_long_press_closes_the_recording_and_another_begins_the_next(virtual_board):
    board = virtual_board(PATIENT, settings=BUTTON)
    board.press(3, after=6)
    board.advance(11)
    (closed,) = stored_files(board).values()
    assert b'"end":"button"' in closed
    assert read_blocks(closed).seconds > 6
    assert read_blocks(closed).events == ()
    board.advance(4)
    assert sorted(set(np.round(np.diff([at_s for at_s, _ in board.led if at_s > 11]) / 0.248))) == [
        1,
        5,
    ]  # double blinks
    assert status(board)["recorder"]["idle"] == "button"
    assert len(stored_files(board)) == 1
    board.press(3)
    board.advance(10)
    first, second = board.pull()
    assert 14 < (second.start - board._switched_on).total_seconds() < 16
    assert second.seconds > 6
    assert first.seconds == read_blocks(closed).seconds


def test_with_a_clock_chip_a_recording_that_no_computer_saw_has_its_start(virtual_board):
    board = virtual_board(PATIENT, settings={"rtc": "ds3231"})
    board._runner.hardware.rtc.set(leap_day := datetime(2028, 2, 29, 23, 59, 58, 700_000))
    board.power_cut(after=6)
    board.power_cut(after=14)
    board.advance(16)
    first, second, *_ = (read_blocks(data) for data in list(stored_files(board).values())[:2])
    assert abs(first.start - leap_day) <= timedelta(seconds=0.5)
    assert abs(second.start - leap_day - timedelta(seconds=7)) <= timedelta(seconds=0.5)


def test_a_clock_chip_that_has_lost_the_time_gives_none_until_a_computer_sets_it(virtual_board):
    board = virtual_board(PATIENT, settings={"rtc": "ds3231"})
    rtc = board._runner.hardware.rtc
    rtc.lose_time()
    board.advance(6)
    assert read_blocks(*stored_files(board).values()).start is None
    assert status(board)["fault"] is None
    assert abs(rtc.now() - board._switched_on - timedelta(seconds=board.seconds)) <= timedelta(seconds=0.5)


def test_a_missing_clock_chip_is_a_fault_and_the_board_records(virtual_board):
    board = virtual_board(PATIENT, settings={"rtc": "ds3231"})
    board._runner.hardware.cut_wires.add("sda")
    found = status(board)
    assert "No DS3231" in found["fault"]
    assert found["recorder"]["name"]


def test_the_clock_chips_calendar_agrees_with_pythons():
    hardware = Hardware([0.0], 250)
    rtc = Firmware(hardware.modules).load("patchecg_device.drivers.rtc")
    chip = rtc.Ds3231({"sda": 4, "scl": 5}, {})
    for hours in range(0, 100 * 8766, 2011):
        date = datetime(2000, 1, 1) + timedelta(hours=hours, seconds=hours % 3600)
        chip.set(date_ms := (date - EPOCH) // timedelta(milliseconds=1))
        assert (hardware.rtc.now(), chip.read()) == (date, date_ms + 500)
    assert rtc._to_seconds(bytes.fromhex("00 00 72 01 01 01 00")) % 86400 == 12 * 3600  # 12 PM, in 12-hour mode


@pytest.mark.parametrize(
    ("model", "settings"),
    [("pico", {}), ("pico2", {"roles": ["ecg", "eeg"]}), ("pico", {"frontend": "ads1292r"}), ("esp32", {"fs": 125})],
)
def test_the_recording_is_closed_when_the_battery_stays_low(virtual_board, model, settings):
    board = virtual_board([PATIENT.ecg] * 2, 250, model=model, settings=settings | {"low_battery_mv": 2000})
    for volts, seconds in ((2.6, 5), (1.9, 2), (2.4, 2)):
        board._runner.hardware.battery_v = volts
        board.advance(seconds)
    found = status(board)
    assert found["battery_mv"] == pytest.approx(2400, abs=10)
    assert found["recorder"]["name"]
    board._runner.hardware.battery_v = 1.9
    board.advance(8)
    (data,) = stored_files(board).values()
    assert b'"end":"battery"' in data
    assert status(board)["recorder"]["idle"] == "battery"
    if model != "esp32":
        assert_true_samples(raw_of(read_blocks(data)), PATIENT.ecg, within_mv=0.005)


@pytest.mark.parametrize(("model", "cut", "words"), [("pico", {"battery"}, "divider"), ("pico_w", set(), "radio")])
def test_a_battery_that_cannot_be_read_is_a_fault_and_stops_nothing(virtual_board, model, cut, words):
    board = virtual_board(PATIENT, model=model, settings={"low_battery_mv": 2000})
    board._runner.hardware.cut_wires |= cut
    board.advance(8)
    found = status(board)
    assert words in found["fault"]
    assert found["recorder"]["name"]
