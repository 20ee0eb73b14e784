"""Tests of zone_buzzer.py, as a maker would write them. Run them with pytest."""

from pathlib import Path

import pytest

from patchecg_sim import Patient

APP = Path(__file__).with_name("zone_buzzer.py")


def test_one_odd_interval_does_not_leave_the_zone(import_firmware):
    app = import_firmware(APP)
    notes = [app.on_beat(0, interval_ms, False) for interval_ms in [800] * 5 + [300] + [800] * 5 + [400] * 3]
    assert notes == [None] * 13 + ["Left the zone at 150 bpm"]


def test_a_fast_heart_ticks_within_0_3_s_of_each_beat_and_is_noted(virtual_board):
    patient = Patient(seconds=20, heart_rate_bpm=140)
    board = virtual_board(patient, app=APP)
    board.advance()
    ticks_s = [at_s for at_s, level in board.pin(16) if level and at_s > 10]
    beats_s = patient.beats / patient.fs
    assert len(ticks_s) == pytest.approx(sum(beats_s > 10), abs=1)
    assert all(0 <= at_s - beats_s[beats_s <= at_s][-1] < 0.3 for at_s in ticks_s)
    assert [event.text[:13] for event in board.pull()[0].events] == ["Left the zone"]


def test_a_heart_in_the_zone_is_silent(virtual_board):
    board = virtual_board(Patient(seconds=20), app=APP)
    board.advance()
    assert not any(level for _, level in board.pin(16))
