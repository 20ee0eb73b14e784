"""Starts the parts that the settings name. A part that fails leaves a fault, and the others go on."""

import gc
import sys
from time import ticks_ms  # type: ignore[attr-defined]

from machine import Pin
from micropython import const

from patchecg_device import drivers, settings
from patchecg_device.drivers.wiring import pins_for
from patchecg_device.dsp.pipeline import Pipeline
from patchecg_device.front_ends import describe
from patchecg_device.sampler import Sampler
from patchecg_device.storage.files import CARD
from patchecg_device.storage.recorder import Recorder
from patchecg_device.track import Sampling

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from patchecg_device.device import Device


def start(device: "Device") -> None:
    device.faults.clear()
    device.front_end = device.source = device.recorder = device.live = device.button = device.battery = None
    try:
        device.settings = settings.load(device.chip)
    except (OSError, ValueError, MemoryError) as error:
        device.faults["settings"] = str(error)
    chosen = device.settings
    pins = pins_for(chosen or {}, device.chip)
    try:
        if pins["led"] is not None:
            device.led.pin = Pin(pins["led"], Pin.OUT, value=0)
    except ValueError:  # not every board with an RP2040 has a pin named "LED"
        pass
    if not chosen:
        return
    # In this order: the battery may need an input of the front end's ADC, and the first header needs the date.
    for name, wanted, start_part in (
        ("card", chosen["storage"] == "sd", _start_card),
        ("rtc", chosen["rtc"] != "off", _start_rtc),
        ("battery", chosen["low_battery_mv"], _start_battery),
        ("button", chosen["button"], _start_button),
        ("front end", True, _start_sampling),
    ):
        try:
            if wanted:
                start_part(device, chosen, pins)
        except (OSError, ValueError, MemoryError) as error:
            device.faults[name] = str(error)
    if chosen["watchdog"] and device.source:
        device.power.start()


def forget(*names: str) -> None:
    """Let the collector have these modules. One that is needed again is simply imported again."""
    for name in names:
        package, _, module = ("patchecg_device." + name).rpartition(".")
        sys.modules.pop(package + "." + module, None)
        parent = __import__(package, None, None, ("__name__",))
        if hasattr(parent, module):
            delattr(parent, module)


def _start_card(device: "Device", settings: dict, pins: dict) -> None:
    from patchecg_device.drivers.card import mount_card

    files = device.files
    try:
        if CARD not in files.roots:
            mount_card(pins, device.chip, CARD)
            files.roots.append(CARD)
        files.free_bytes()  # the first count of a card's free space can take longer than the ring lasts
    except OSError as error:
        raise OSError("%s Until then the board records to its own flash." % error)  # noqa: B904


def _start_rtc(device: "Device", settings: dict, pins: dict) -> None:
    from patchecg_device.drivers.rtc import Ds3231

    device.rtc = Ds3231(pins, device.faults)
    date_ms = device.rtc.read()
    if date_ms is not None:
        device.clock.set(date_ms)


def _start_battery(device: "Device", settings: dict, pins: dict) -> None:
    from patchecg_device.drivers.battery import Battery

    device.battery = Battery(pins["battery"], device.chip, settings["low_battery_mv"], device.faults)


def _start_button(device: "Device", settings: dict, pins: dict) -> None:
    from patchecg_device.drivers.button import Button

    device.button = Button(pins["button"], device.press, device.stop_or_start)


def _start_sampling(device: "Device", settings: dict, pins: dict) -> None:
    gc.collect()
    inputs = settings if device.battery else dict(settings, low_battery_mv=None)
    front_end = device.front_end = drivers.open_front_end(inputs)
    device.clock.tick(ticks_ms())
    mains_hz = 0 if settings["mains"] == "off" else settings["mains"]
    roles = tuple(settings["roles"])
    pipeline = Pipeline(settings["fs"], roles, front_end.step_nv, mains_hz, settings["methods"] == "published")
    own_clock = describe(settings["frontend"]).OWN_CLOCK
    device.source = Sampling(settings, Sampler(front_end, pipeline, len(roles)), device.clock, own_clock)
    if settings["store"] != "off":
        device.recorder = Recorder(device.source, device.files, device.chip)
