"""A board with all its parts on their default pins, as the firmware's imports see it."""

import functools
import math
import pkgutil
from collections import defaultdict, deque
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from patchecg import InputError
from patchecg_device import drivers
from patchecg_device.drivers.wiring import pins_for
from patchecg_device.front_ends import describe
from patchecg_sim._hardware import gpio, timers
from patchecg_sim._hardware.ad8232 import VSYS_INPUT, Ad8232, wide_gain
from patchecg_sim._hardware.clock import Clock, Event, time_module
from patchecg_sim._hardware.ds3231 import Ds3231
from patchecg_sim._hardware.electrodes import Electrodes
from patchecg_sim._hardware.rp2 import Rp2
from patchecg_sim._hardware.sdcard import NativeCard, SdCard
from patchecg_sim._hardware.timers import BoardReset

__all__ = ["MODELS", "BoardReset", "Hardware", "wide_gain"]

MODELS = {
    "pico": "Raspberry Pi Pico with RP2040",
    "pico_w": "Raspberry Pi Pico W with RP2040",
    "pico2": "Raspberry Pi Pico2 with RP2350",
    "esp32": "Generic ESP32 module with ESP32",
    "esp32s3": "Generic ESP32S3 module with ESP32S3",
}
_POWER_ON_RESET, _WATCHDOG_RESET = 1, 3
_ESP32_DIVIDER = 2 / 3
_CPU_HZ = {"rp2040": 125_000_000, "rp2350": 150_000_000, "esp32": 160_000_000, "esp32s3": 160_000_000}
_FIRST_ADC_PIN = 26
_BOUNCE_US = 3000
_MOST_CHANGES = 100_000  # that are kept of each pin


class Hardware:
    """Plays ``signals_mv`` (a row for each channel; NaN is a loose lead) to the firmware through ``modules``.

    ``gain`` is the AD8232's, ``card`` the contents of an SD card, and ``start_us`` what the ticks show at power-up.
    These outlast a reset: ``battery_v``; ``ticks_speed``, which is not 1 with a wrong crystal; and ``cut_wires``, the
    names of pins whose wire is missing from the next reset on.
    """

    def __init__(
        self,
        signals_mv: ArrayLike,
        fs: float,
        *,
        loose: ArrayLike | None = None,
        model: str = "pico",
        frontend: str = "ad8232",
        gain: int | None = None,
        card: bytearray | None = None,
        repeat: bool = False,
        start_us: int = 0,
    ) -> None:
        if model not in MODELS:
            raise InputError(f"There is no board model {model!r}; choose one of {', '.join(MODELS)}.")
        self.machine_name = MODELS[model]
        self.chip = drivers.chip(self.machine_name)
        self.clock = Clock()
        self.electrodes = Electrodes(signals_mv, fs, loose, repeat, self.now_us)
        self.changes: gpio.Changes = defaultdict(lambda: deque(maxlen=_MOST_CHANGES))
        self.rtc = Ds3231(self.now_us)
        self.cut_wires: set[str] = set()
        self.battery_v, self.ticks_speed, self.free_heap_bytes = 4.7, 1.0, 120_000
        self.modules: dict[str, Any] = {"time": time_module(self.clock, self._uptime_us)}
        self._pressed_until_us = 0.0
        self._frontend, self.gain, self._card, self._start_us = frontend, gain, card, start_us
        self._timers: list[timers.Timer] = []
        self._watchdog = timers.Watchdog(self.clock, 8388 if self.chip.startswith("rp2") else math.inf)
        self.next_edge = Event()
        self.reset()

    def reset(self) -> None:
        """Cycle the power. The clock, the electrodes and the card's contents go on."""
        cause = _WATCHDOG_RESET if self._watchdog.bit else _POWER_ON_RESET
        self._watchdog.bit = False
        self._watchdog.stop()
        self.next_edge.cancel()
        while self._timers:
            self._timers.pop().deinit()
        self._ticks_us = self._start_us - round(self.clock.now_us * self.ticks_speed)
        self.cpu_hz = _CPU_HZ[self.chip]
        # A wire that is cut ends at a pin that does not exist.
        pins: dict[str, Any] = {
            name: ([name] * len(pin) if isinstance(pin, tuple) else name) if name in self.cut_wires else pin
            for name, pin in pins_for({}, self.chip).items()
        }
        self.pins = pins
        self.wires = gpio.Wires(self.clock, self.changes, leaky=self.chip == "rp2350")
        self.wires.sources[pins["button"]] = lambda: self.clock.now_us >= self._pressed_until_us
        self.wires.i2c_chips[pins["scl"], pins["sda"], Ds3231.ADDRESS] = self.rtc
        self.front_end = pkgutil.resolve_name(describe(self._frontend).MODEL)(self)
        self.card = None if self._card is None else self._wire_card(self._card)
        modules = {"machine": self._machine(cause)}
        if self.chip.startswith("rp2"):
            rp2 = Rp2(self.chip, self.clock, self._watchdog, self.front_end)
            rp2.hears_ready = "drdy" not in self.cut_wires
            modules["machine"].update(mem32=rp2, ADC=self._rp2_adc)
            modules.update(rp2.modules())
        else:
            modules["machine"].update(self._esp32_machine())
        for name, contents in modules.items():
            vars(self.modules.setdefault(name, SimpleNamespace())).update(contents)

    def press(self, seconds: float) -> None:
        """Hold the button down from now. Its contacts bounce as they close and as they open."""
        now_us = self.clock.now_us
        self._pressed_until_us = now_us + seconds * 1e6
        for edge_us, kind in ((now_us, gpio.Pin.IRQ_FALLING), (math.ceil(self._pressed_until_us), gpio.Pin.IRQ_RISING)):
            for time_us in (edge_us, edge_us + _BOUNCE_US):
                self.clock.call_at(time_us, functools.partial(self.wires.edge, self.pins["button"], kind))

    def _uptime_us(self) -> int:
        return round(self.clock.now_us * self.ticks_speed) + self._ticks_us

    def battery_pin_v(self) -> float:
        return 0.0 if "battery" in self.cut_wires else self.battery_v / 3

    def _set_frequency(self, hz: int | None = None) -> int:
        self.cpu_hz = hz or self.cpu_hz
        return self.cpu_hz

    def now_us(self) -> int:
        return self.clock.now_us

    def _machine(self, cause: int) -> dict[str, Any]:
        def reset() -> NoReturn:
            raise BoardReset("machine.reset")

        return {
            "Pin": type("Pin", (gpio.Pin,), {"wires": self.wires}),
            "Timer": type("Timer", (timers.Timer,), {"clock": self.clock, "made": self._timers}),
            "SPI": gpio.SPI,
            "SoftSPI": gpio.SoftSPI,
            "SoftI2C": gpio.SoftI2C,
            "freq": self._set_frequency,
            "WDT": self._watchdog.start,
            "PWRON_RESET": _POWER_ON_RESET,
            "WDT_RESET": _WATCHDOG_RESET,
            "reset": reset,
            "reset_cause": lambda: cause,
            "unique_id": lambda: b"patchecg",
        }

    def _rp2_adc(self, pin: gpio.Pin | int) -> SimpleNamespace:
        """As ``machine.ADC`` does, it takes a pin, a GPIO's number or an input's."""
        channel = int(pin.name if isinstance(pin, gpio.Pin) else pin) % _FIRST_ADC_PIN

        def read_u16() -> int:
            return round((self.battery_pin_v() if channel == VSYS_INPUT else self._volts(channel)) / 3.3 * 65535)

        return SimpleNamespace(read_u16=read_u16)

    def _esp32_machine(self) -> dict[str, Any]:
        def adc(pin: gpio.Pin, *, atten: int) -> SimpleNamespace:
            defaults = pins_for({}, self.chip)
            if pin.name == defaults["battery"]:
                return SimpleNamespace(read_uv=lambda: round(self.battery_pin_v() * 1e6))
            channel = defaults["adc"].index(pin.name)
            return SimpleNamespace(read_uv=lambda: self._read_uv(channel))

        vars(adc).update(ATTN_11DB=3)
        return {
            "ADC": adc,
            "SDCard": lambda **_: NativeCard(self._card),
        }

    def _read_uv(self, channel: int) -> int:
        return 1000 * max(round(self._volts(channel) * _ESP32_DIVIDER * 1000), 142)  # steps of 1 mV, and a floor

    def _volts(self, channel: int) -> float:
        if not isinstance(self.front_end, Ad8232):
            return 0.0
        self.electrodes.start(early_samples=0.25)
        return float(self.front_end.volts(np.array([channel]), np.array([float(self.clock.now_us)]))[0])

    def _wire_card(self, contents: bytearray) -> SdCard:
        card, pins = SdCard(contents, self.now_us), self.pins
        self.wires.sinks[pins["sd_cs"]] = card.drive_select
        self.wires.spi_chips[pins["sd_sck"], pins["sd_mosi"], pins["sd_miso"]] = card
        return card
