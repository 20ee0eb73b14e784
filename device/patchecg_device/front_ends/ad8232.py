"""The AD8232: an analogue amplifier for each channel, on the chip's own ADC."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

PINS = ("adc", "lead_off")
RATES = range(125, 501)
CHANNELS = 3
GAIN, GAINS = 1100, range(1, 10001)
# By default near the noise of the amplifier and the ADC, so finer steps would only fill the storage.
STEP_NV, STEPS_NV = 5000, range(500, 20001)
RECOVERY_MS = 500  # of its filters, after the leads are on again
OWN_CLOCK = False
STORED_BITS = {"both": 68, "raw": 48, "clean": 42}
SILENT = "The ADC has stopped giving samples. Restart the board."
CHECKS = "patchecg._board.front_end_checks:ad8232_checks"
MODEL = "patchecg_sim._hardware.ad8232:wire"


def start(settings: dict, pins: dict, chip: str) -> "Any":
    if chip.startswith("rp2"):
        from patchecg_device.drivers.ad8232_dma import DmaAd8232

        return DmaAd8232(settings, pins, chip)
    from patchecg_device.drivers.ad8232_timer import TimerAd8232

    return TimerAd8232(settings, pins)
