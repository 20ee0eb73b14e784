"""The ADS1292R: two 24-bit channels over SPI."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PINS = ("sck", "mosi", "miso", "cs", "drdy", "reset")
RATES = (125, 250, 500)  # in the order of their register codes
CHANNELS = 2
GAIN, GAINS = 6, (6, 1, 2, 3, 4, 8, 12)  # likewise
STEP_NV, STEPS_NV = 48, ()
OWN_CLOCK = True
STORED_BITS = {"both": 140, "raw": 115, "clean": 62}
SILENT = "The ADS1292R has stopped giving samples. Check its power and its DRDY and MISO wires."
CHECKS = "patchecg._board.front_end_checks:ads1292r_checks"
MODEL = "patchecg_sim._hardware.ads1292r:wire"


def start(settings: dict, pins: dict, chip: str) -> "Any":
    if chip.startswith("rp2"):
        from patchecg_device.drivers.ads1292r_pio import PioAds1292r

        return PioAds1292r(settings, pins)
    from patchecg_device.drivers.ads1292r_irq import IrqAds1292r

    return IrqAds1292r(settings, pins)
