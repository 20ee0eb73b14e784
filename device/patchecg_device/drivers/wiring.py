"""The parts round the chip and the GPIO of each wire, unless the settings say otherwise."""

CARD_PINS = ("sd_sck", "sd_mosi", "sd_miso", "sd_cs")
RTC_PINS = ("sda", "scl")

# The default GPIO of each wire: on a Pico, an ESP32 and an ESP32-S3.
PINS: dict = {
    "adc": ((26, 27, 28), (34, 35, 36), (4, 5, 6)),
    "lead_off": ((14, 15), (32, 33), (7, 8)),
    "sck": (18, 14, 12),
    "mosi": (19, 13, 11),
    "miso": (16, 27, 13),
    "cs": (17, 26, 10),
    "drdy": (20, 25, 9),
    "reset": (21, 4, 14),
    "sd_sck": (10, 18, 16),
    "sd_mosi": (11, 23, 15),
    "sd_miso": (12, 19, 17),
    "sd_cs": (13, 5, 18),
    "led": ("LED", 2, None),
    "button": (22, 15, 21),
    "sda": (4, 21, 1),
    "scl": (5, 22, 2),
    "battery": (29, 39, 3),  # behind a divider of one third, which a Pico has built in
}


def pins_for(settings: dict, chip: str) -> dict:
    """Return every pin by its name."""
    column = {"esp32": 1, "esp32s3": 2}.get(chip, 0)
    pins = {name: defaults[column] for name, defaults in PINS.items()}
    pins.update(settings.get("pins") or {})
    return pins


def rp2_spi_bus(pin: int) -> int:
    """Return which of a Pico's two SPI controllers can use a pin."""
    return pin >> 3 & 1
