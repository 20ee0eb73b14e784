"""Refuses settings that a front end or a chip cannot carry out. The host runs this too, before it flashes."""

from patchecg_device.drivers.wiring import CARD_PINS, PINS, RTC_PINS, pins_for, rp2_spi_bus
from patchecg_device.front_ends import describe

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# The number of GPIOs, and those with an ADC that works beside the radio.
_CHIPS = {"esp32": (40, range(32, 40)), "esp32s3": (49, range(1, 11))}
_PICO = (30, range(26, 29))
# Taking one of these from the flash or the console would lock the user out at every boot.
RESERVED = {"esp32": (1, 3, 6, 7, 8, 9, 10, 11), "esp32s3": (19, 20, 26, 27, 28, 29, 30, 31, 32, 43, 44)}


def check(settings: dict, chip: str) -> None:
    """Raise ValueError, saying what is wrong and what to do, unless ``chip`` can sample with these settings."""
    front_end, title = describe(settings["frontend"]), "The " + settings["frontend"].upper()
    _need(settings["fs"] in front_end.RATES, "%s's rate must be %s Hz." % (title, _choices(front_end.RATES)))
    _need(len(settings["roles"]) <= front_end.CHANNELS, "%s takes at most %d roles." % (title, front_end.CHANNELS))
    for name, values in (("gain", front_end.GAINS), ("step_nv", front_end.STEPS_NV)):
        if (value := settings.get(name)) is not None:
            _need(bool(values), "%s has no choice of %s; leave %s out." % (title, name, name))
            _need(type(value) is int and value in values, "%s's %s must be %s." % (title, name, _choices(values)))
    low_mv = settings.get("low_battery_mv")
    _need(low_mv is None or _within(low_mv, range(1800, 5001)), "low_battery_mv must be null, or from 1800 to 5000.")
    _check_pins(settings, chip)


def _need(value: bool, message: str) -> None:
    if not value:
        raise ValueError(message)


def _choices(values: "Any") -> str:
    if len(values) > 10:
        return "a whole number from %d to %d" % (values[0], values[-1])
    return " or ".join(", ".join(map(str, sorted(values))).rsplit(", ", 1))


def _within(value: object, values: range) -> bool:
    return type(value) is int and values[0] <= value <= values[-1]


def _check_pins(settings: dict, chip: str) -> None:
    given = settings.get("pins") or {}
    known = isinstance(given, dict) and all(name in PINS for name in given)
    _need(known, "pins can set " + ", ".join(sorted(PINS)) + ".")
    pins = pins_for(settings, chip)
    jobs = _jobs(settings, pins, chip)
    absent = {"esp32": (24, 28, 29, 30, 31), "esp32s3": (22, 23, 24, 25)}.get(chip, ())
    inputs = ("adc", "lead_off", "miso", "drdy", "sd_miso", "battery")
    for name, pin in jobs:
        exists = _within(pin, range(_CHIPS.get(chip, _PICO)[0])) and pin not in absent
        _need(exists, "%r is not a GPIO number of the %s." % (pin, chip))
        move = " Give pins.%s another." % name
        _need(pin not in RESERVED.get(chip, ()), "GPIO %d is the %s's flash or console.%s" % (pin, chip, move))
        input_only = chip == "esp32" and pin >= 34
        _need(not input_only or name in inputs, "GPIO %d has no output and no pull-up.%s" % (pin, move))
        _need([other for _, other in jobs].count(pin) == 1, "GPIO %d has two jobs; move one of them." % pin)
    if settings.get("storage") == "sd" and chip not in _CHIPS:
        bus = [pins["sd_miso"], pins["sd_sck"], pins["sd_mosi"]]
        _need(
            [pin & 3 for pin in bus] == [0, 2, 3] and len({rp2_spi_bus(pin) for pin in bus}) == 1,
            "sd_miso, sd_sck and sd_mosi must be RX, SCK and TX of one SPI controller, such as 12, 10 and 11.",
        )


def _jobs(settings: dict, pins: dict, chip: str) -> list:
    """Return the name and the GPIO of each wire that is in use, once the analogue ones are checked."""
    analogue = _CHIPS.get(chip, _PICO)[1]
    names: tuple = () if pins["led"] in (None, "LED") else ("led",)
    names += CARD_PINS if settings.get("storage") == "sd" else ()
    names += ("button",) if settings.get("button") else ()
    names += RTC_PINS if settings.get("rtc", "off") != "off" else ()
    inputs: list = []
    jobs: list = []
    wires = describe(settings["frontend"]).PINS
    names += tuple(name for name in wires if name not in ("adc", "lead_off"))
    if "adc" in wires:
        _need(
            all(isinstance(pins[name], (list, tuple)) for name in ("adc", "lead_off")),
            "adc and lead_off must be lists.",
        )
        inputs = list(pins["adc"][: len(settings["roles"])])
        _need(
            len(inputs) == len(settings["roles"]) and all(_within(pin, analogue) for pin in inputs),
            "adc must list one pin from %d to %d for each channel." % (analogue[0], analogue[-1]),
        )
        jobs = [("adc", pin) for pin in inputs] + [("lead_off", pin) for pin in pins["lead_off"]]
    if settings.get("low_battery_mv"):
        analogue = analogue if chip in _CHIPS else range(26, 30)
        _need(_within(pins["battery"], analogue), "battery must be a pin from %d to %d." % (analogue[0], analogue[-1]))
        names += ("battery",)
        inputs.append(pins["battery"])
    # The round robin only counts upwards.
    _need(chip in _CHIPS or inputs == sorted(inputs), "A Pico's adc pins must be in rising order, and battery last.")
    return jobs + [(name, pins[name]) for name in names]
