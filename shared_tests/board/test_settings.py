"""The settings file: what it accepts, and what a board does with a bad one."""

import json
import re

import pytest

from board.rig import PATIENT, link_to
from patchecg import BoardError
from patchecg_device.settings import PATH, validate

VERSION_1 = """{"version": 1, "frontend": "ad8232", "fs": 360, "mains": 60, "roles": ["ecg", "reference"],
"methods": "published", "store": "raw", "storage": "sd", "watchdog": false, "gain": 100, "step_nv": 2500,
"pins": {"adc": [27, 28], "lead_off": [], "led": null}}"""


def rewrite_settings(board, text):
    file = board._runner.flash.open(PATH, writing=True)
    file.write(text.encode())
    file.close()


def test_a_file_of_version_1_still_means_the_same():
    assert validate(json.loads(VERSION_1)).items() >= json.loads(VERSION_1).items()


def test_the_defaults():
    assert validate({}) == {
        **{"version": 1, "frontend": "ad8232", "fs": 250, "mains": "auto", "roles": ["ecg"], "methods": "default"},
        **{"store": "both", "storage": "flash", "watchdog": True, "gain": None, "step_nv": None, "pins": {}},
        **{"button": False, "rtc": "off", "low_battery_mv": None, "wear_hours": 48, "app": None},
    }


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ([], "JSON object"),
        ({"rate": 250}, "no setting 'rate'.* fs,"),
        ({"version": 2}, "version must be 1"),
        ({"fs": 1000}, "125 to 500"),
        ({"fs": 250.0}, "whole number"),
        ({"mains": "50"}, '"auto" or 50 or 60 or "off"'),
        ({"watchdog": 1}, "true or false"),
        ({"roles": ["eeg", "ecg"]}, "ecg first"),
        ({"roles": ["ecg"] * 4}, "one to three"),
        ({"roles": "ecg"}, "must list"),
        ({"frontend": "ads1292r", "fs": 360}, "125, 250 or 500"),
    ],
)
def test_a_bad_setting_is_named_with_its_choices(given, words):
    with pytest.raises(ValueError, match=words):
        validate(given)


@pytest.mark.parametrize(("text", "words"), [('{"fs": 25', "not valid JSON"), ('{"fs": 25}', "125 to 500")])
def test_a_board_with_bad_settings_says_so_and_still_gives_up_its_recordings(virtual_board, text, words):
    board = virtual_board(PATIENT)
    board.advance(10)
    rewrite_settings(board, text)
    board.power_cut()
    with link_to(board) as link:
        assert words in link.status()["fault"]
    with pytest.raises(BoardError, match=words):
        board.record(1)
    assert len(board.pull()) == 1


def test_a_board_with_no_settings_file_uses_the_defaults(virtual_board):
    board = virtual_board(PATIENT, settings={"fs": 125})
    board._runner.flash.remove(PATH)
    assert board.record(1).fs == 250


@pytest.mark.parametrize(("pins", "fault"), [({"led": 1}, None), ({"lead_off": [6, 7]}, "GPIO 6.*pins.lead_off")])
def test_stored_settings_that_name_an_esp32s_own_pins_lock_nobody_out(virtual_board, pins, fault):
    board = virtual_board(PATIENT, model="esp32")
    rewrite_settings(board, json.dumps({"version": 1, "pins": pins}))
    with link_to(board) as link:
        status = link.status()
    assert re.search(fault, status["fault"]) if fault else status["recorder"]["name"]
    assert not {1, 6, 7} & set(board._runner.hardware.wires.levels)
