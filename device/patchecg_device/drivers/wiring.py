"""The parts round the chip and the GPIO of each wire, unless the settings say otherwise."""

AD8232_GAIN = 1100
AD8232_STEP_NV = 5000  # near the noise of the amplifier and the ADC, so finer steps would only fill the storage
AD8232_RECOVERY_MS = 500  # after a lead is back, for the amplifier's fast restore
ADS1292R_RATES = (125, 250, 500)  # in the order of their register codes
ADS1292R_GAINS = (6, 1, 2, 3, 4, 8, 12)  # likewise

AD8232_PINS = ("adc", "lead_off")
ADS1292R_PINS = ("sck", "mosi", "miso", "cs", "drdy", "reset")
CARD_PINS = ("sd_sck", "sd_mosi", "sd_miso", "sd_cs")
NAMES = AD8232_PINS + ADS1292R_PINS + CARD_PINS + ("led",)

_PICO = ((26, 27, 28), (14, 15), 18, 19, 16, 17, 20, 21, 10, 11, 12, 13, "LED")
_ESP32 = ((34, 35, 36), (32, 33), 14, 13, 27, 26, 25, 4, 18, 23, 19, 5, 2)
_ESP32S3 = ((4, 5, 6), (7, 8), 12, 11, 13, 10, 9, 14, 16, 15, 17, 18, None)


def pins_for(settings: dict, chip: str) -> dict:
    """Return every pin by its name."""
    pins = dict(zip(NAMES, {"esp32": _ESP32, "esp32s3": _ESP32S3}.get(chip, _PICO)))
    pins.update(settings.get("pins") or {})
    return pins


def rp2_spi_bus(pin: int) -> int:
    """Return which of a Pico's two SPI controllers can use a pin."""
    return pin >> 3 & 1
