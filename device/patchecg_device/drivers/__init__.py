"""The front ends and the other parts. A driver is imported only when it is used, to spare the heap."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from patchecg_device.drivers.front_end import FrontEnd


def chip(machine: str = "") -> str:
    """Return "rp2040", "rp2350", "esp32" or "esp32s3" for a name such as "Raspberry Pi Pico with RP2040"."""
    machine = machine or sys.implementation._machine
    name = machine.split(" with ")[-1].lower().replace("-", "")
    for known in ("rp2040", "rp2350", "esp32s3"):
        if name.startswith(known):
            return known
    if name in ("esp32", "esp32d2wd", "esp32unicore") or name.startswith("esp32pico"):
        return "esp32"
    raise ValueError(machine + " is not supported; use a Pico, Pico W, Pico 2, ESP32 or ESP32-S3.")


def open_front_end(settings: dict) -> "FrontEnd":
    """Start sampling with the front end that validated settings name. The caller must close it, whatever happens."""
    from patchecg_device.drivers.wiring import pins_for
    from patchecg_device.front_ends import describe

    return describe(settings["frontend"]).start(settings, pins_for(settings, chip()), chip())
