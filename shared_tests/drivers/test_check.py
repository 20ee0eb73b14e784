import pytest

from patchecg_device import drivers
from patchecg_device.drivers.check import check

BASE = {"frontend": "ad8232", "fs": 250, "roles": ["ecg", "reference"], "storage": "sd"}
WORN = {"button": True, "rtc": "ds3231", "low_battery_mv": 2000}


@pytest.mark.parametrize("chip", ["rp2040", "rp2350", "esp32", "esp32s3"])
@pytest.mark.parametrize("change", [{"roles": ["ecg", "eeg", "eog"]}, {"frontend": "ads1292r"}])
def test_the_default_pins_do_not_clash(chip, change):
    assert check(BASE | WORN | change, chip) is None


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"frontend": "ads1292r", "fs": 360}, "125, 250 or 500"),
        ({"frontend": "ads1292r", "roles": ["ecg", "eeg", "eog"]}, "at most 2 roles"),
        ({"frontend": "ads1292r", "gain": 1100}, "gain must be"),
        ({"frontend": "ads1292r", "gain": 6.0}, "gain must be"),
        ({"frontend": "ads1292r", "step_nv": 5000}, "leave step_nv out"),
        ({"gain": 0}, "gain must be"),
        ({"gain": True}, "gain must be"),
        ({"step_nv": "5000"}, "step_nv must be"),
        ({"pins": [1]}, "pins can set"),
        ({"pins": {"clock": 1}}, "pins can set"),
        ({"pins": {"adc": 26}}, "must be lists"),
        ({"pins": {"adc": [26]}}, "for each channel"),
        ({"pins": {"adc": [26, 29]}}, "from 26 to 28"),
        ({"pins": {"adc": [27, 26]}}, "rising order"),
        ({"pins": {"lead_off": [30]}}, "30 is not a GPIO"),
        ({"pins": {"led": [2]}}, "not a GPIO"),
        ({"pins": {"led": 13}}, "GPIO 13 has two jobs"),
        ({"low_battery_mv": 2}, "1800 to 5000"),
        (WORN | {"pins": {"battery": 22}}, "battery must be a pin from 26 to 29"),
        (WORN | {"pins": {"adc": [27, 28], "battery": 26}}, "battery last"),
        (WORN | {"pins": {"button": 4}}, "GPIO 4 has two jobs"),
        ({"pins": {"sd_sck": 2}}, "one SPI controller"),
    ],
)
def test_impossible_settings_are_named(change, complaint):
    with pytest.raises(ValueError, match=complaint):
        check(BASE | change, "rp2040")


def test_the_pin_of_a_part_that_is_not_set_is_free():
    assert check(BASE | {"pins": {"lead_off": [4, 22]}}, "rp2040") is None


@pytest.mark.parametrize(
    ("chip", "pins", "complaint"),
    [
        ("esp32", (1, 3, *range(6, 12)), "flash or console"),
        ("esp32s3", (19, 20, *range(26, 33), 43, 44), "flash or console"),
        ("esp32", (24, 28, 31, 40), "not a GPIO"),
        ("esp32s3", (22, 25, 49), "not a GPIO"),
        ("esp32", (37, 38), "no output"),
    ],
)
@pytest.mark.parametrize("name", ["led", "sd_cs", "button"])
def test_pins_that_an_esp32_cannot_give_are_refused(chip, pins, complaint, name):
    for pin in pins:
        with pytest.raises(ValueError, match=complaint):
            check(BASE | WORN | {"pins": {name: pin}}, chip)


@pytest.mark.parametrize(
    ("name", "chip"),
    [
        ("Raspberry Pi Pico 2 W with RP2350", "rp2350"),
        ("Raspberry Pi Pico2 with RP2350-RISCV", "rp2350"),
        ("Generic ESP32 module with SPIRAM with ESP32", "esp32"),
        ("Generic ESP32S3 module with Octal-SPIRAM with ESP32S3", "esp32s3"),
        ("TinyS3 with ESP32-S3-FN8", "esp32s3"),
        ("TinyPICO with ESP32-PICO-D4", "esp32"),
    ],
)
def test_chips_are_known_by_the_names_that_micropython_gives(name, chip):
    assert drivers.chip(name) == chip


@pytest.mark.parametrize(
    "name", ["ESP32C3 module with ESP32C3", "LOLIN_S2 with ESP32-S2FN4R2", "PYBv1.1 with STM32F405RG"]
)
def test_other_chips_are_refused(name):
    with pytest.raises(ValueError, match="not supported"):
        drivers.chip(name)
