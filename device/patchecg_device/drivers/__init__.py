"""The front ends, the LED and the SD card. A driver is imported only when it is used, to spare the heap."""

import sys

from patchecg_device.drivers.wiring import pins_for

TYPE_CHECKING = False
if TYPE_CHECKING:
    from machine import Pin

    from patchecg_device.drivers.front_end import FrontEnd


def chip(machine_name: str = "") -> str:
    """Return "rp2040", "rp2350", "esp32" or "esp32s3" for a name such as "Raspberry Pi Pico with RP2040"."""
    machine_name = machine_name or sys.implementation._machine
    name = machine_name.split(" with ")[-1].lower().replace("-", "")
    for known in ("rp2040", "rp2350", "esp32s3"):
        if name.startswith(known):
            return known
    if name in ("esp32", "esp32d2wd", "esp32unicore") or name.startswith("esp32pico"):
        return "esp32"
    raise ValueError(machine_name + " is not supported; use a Pico, Pico W, Pico 2, ESP32 or ESP32-S3.")


def open_front_end(settings: dict) -> "FrontEnd":
    """Start sampling with the front end that validated settings name. The caller must close it, whatever happens."""
    name = chip()
    pins = pins_for(settings, name)
    if settings["frontend"] == "ads1292r":
        if name.startswith("rp2"):
            from patchecg_device.drivers.ads1292r_pio import PioAds1292r

            return PioAds1292r(settings, pins)
        from patchecg_device.drivers.ads1292r_irq import IrqAds1292r

        return IrqAds1292r(settings, pins)
    if name.startswith("rp2"):
        from patchecg_device.drivers.ad8232_dma import DmaAd8232

        return DmaAd8232(settings, pins, name)
    from patchecg_device.drivers.ad8232_timer import TimerAd8232

    return TimerAd8232(settings, pins)


def open_led(settings: dict) -> "Pin | None":
    """Return the status LED's pin, switched off, or None if there is none."""
    from machine import Pin

    pin = pins_for(settings, chip())["led"]
    try:
        return None if pin is None else Pin(pin, Pin.OUT, value=0)
    except ValueError:  # not every board with an RP2040 has a pin named "LED"
        return None


def mount_card(settings: dict, path: str) -> None:
    """Mount the FAT filesystem of the SD card at ``path``."""
    import vfs

    name = chip()
    pins = pins_for(settings, name)
    if name.startswith("rp2"):
        from patchecg_device.drivers.sdcard import SdCard

        card = SdCard(pins)
    else:
        from machine import SDCard

        card = SDCard(slot=2, sck=pins["sd_sck"], mosi=pins["sd_mosi"], miso=pins["sd_miso"], cs=pins["sd_cs"])
    try:
        vfs.mount(vfs.VfsFat(card), path)
    except OSError:
        card.deinit()
        raise OSError("The SD card cannot be read. Check its wiring, and format it as FAT32.")  # noqa: B904
