"""Refuses settings that a front end or a chip cannot carry out. The host runs this too, before it flashes."""

from patchecg_device.drivers.wiring import (
    AD8232_PINS,
    ADS1292R_GAINS,
    ADS1292R_PINS,
    ADS1292R_RATES,
    CARD_PINS,
    NAMES,
    pins_for,
    rp2_spi_bus,
)

# The number of GPIOs, and those with an ADC that works beside the radio.
_CHIPS = {"esp32": (40, range(32, 40)), "esp32s3": (49, range(1, 11))}
_PICO = (30, range(26, 29))


def check(settings: dict, chip: str) -> None:
    """Raise ValueError, with the cause and the mend, unless ``chip`` can sample with these settings."""
    gain, step_nv = settings.get("gain"), settings.get("step_nv")
    if settings["frontend"] == "ads1292r":
        _need(settings["fs"] in ADS1292R_RATES, "The ADS1292R's rate must be 125, 250 or 500 Hz.")
        _need(len(settings["roles"]) <= 2, "The ADS1292R has two channels; give at most two roles.")
        known = gain is None or (type(gain) is int and gain in ADS1292R_GAINS)
        _need(known, "The ADS1292R's gain must be 1, 2, 3, 4, 6, 8 or 12.")
        _need(step_nv is None, "The ADS1292R keeps all its 24 bits; leave step_nv out.")
    else:
        _need(gain is None or _within(gain, range(1, 10001)), "gain must be a whole number from 1 to 10000.")
        _need(step_nv is None or _within(step_nv, range(500, 20001)), "step_nv must be from 500 to 20000.")
    _check_pins(settings, chip)


def _need(holds: bool, message: str) -> None:
    if not holds:
        raise ValueError(message)


def _within(value: object, allowed: range) -> bool:
    return type(value) is int and allowed[0] <= value <= allowed[-1]


def _check_pins(settings: dict, chip: str) -> None:
    given = settings.get("pins") or {}
    _need(isinstance(given, dict) and all(name in NAMES for name in given), "pins can set " + ", ".join(NAMES) + ".")
    pins = pins_for(settings, chip)
    gpios, analogue = _CHIPS.get(chip, _PICO)
    on_card = settings.get("storage") == "sd"
    in_use: list = [] if pins["led"] in (None, "LED") else [pins["led"]]
    if settings["frontend"] == "ads1292r":
        in_use += [pins[name] for name in ADS1292R_PINS]
    else:
        _need(all(isinstance(pins[name], (list, tuple)) for name in AD8232_PINS), "adc and lead_off must be lists.")
        inputs = list(pins["adc"][: len(settings["roles"])])
        _need(
            len(inputs) == len(settings["roles"]) and all(_within(pin, analogue) for pin in inputs),
            "adc must list one pin from %d to %d for each channel." % (analogue[0], analogue[-1]),
        )
        # The round robin only counts upwards.
        _need(chip in _CHIPS or inputs == sorted(inputs), "A Pico's adc pins must be in rising order.")
        in_use += inputs + list(pins["lead_off"])
    if on_card:
        in_use += [pins[name] for name in CARD_PINS]
    for pin in in_use:
        _need(_within(pin, range(gpios)), "%r is not a GPIO number of the %s." % (pin, chip))
        _need(in_use.count(pin) == 1, "GPIO %d has two jobs; move one of them." % pin)
    if on_card and chip not in _CHIPS:
        bus = [pins["sd_miso"], pins["sd_sck"], pins["sd_mosi"]]
        _need(
            [pin & 3 for pin in bus] == [0, 2, 3] and len({rp2_spi_bus(pin) for pin in bus}) == 1,
            "sd_miso, sd_sck and sd_mosi must be RX, SCK and TX of one SPI controller, such as 12, 10 and 11.",
        )
