"""AD8232s on the emulated Pico's ADC and lead-off pins."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from rp2040py.peripherals.adc import CS, CS_AINSEL_MASK, CS_AINSEL_SHIFT, CS_RROBIN_SHIFT, CS_START_MANY, RPADC

from patchecg_device.drivers.wiring import pins_for
from patchecg_sim._emulator.pico import Pico
from patchecg_sim._hardware.ad8232 import Ad8232
from patchecg_sim._hardware.electrodes import Electrodes

_BATCH_ROUNDS = 1024
_ADC_MHZ = 48


class _Adc(RPADC):
    """The emulator's ADC, which counts its conversions here and has its round robin mended."""

    conversions = 0  # since it began to run freely

    @property
    def _active_channel(self) -> int:
        return self.cs >> CS_AINSEL_SHIFT & CS_AINSEL_MASK

    @_active_channel.setter
    def _active_channel(self, channel: int) -> None:
        self.cs = self.cs & ~(CS_AINSEL_MASK << CS_AINSEL_SHIFT) | channel << CS_AINSEL_SHIFT

    def write_uint32(self, offset: int, value: int) -> None:
        if offset == CS and not self.cs & CS_START_MANY:
            self.conversions = 0
        super().write_uint32(offset, value)


class AnalogInput:
    """Plays ``signals_mv`` round and round, from its first sample when the ADC is set running or first read."""

    def __init__(
        self, pico: Pico, signals_mv: ArrayLike, fs: float, loose: ArrayLike | None = None, gain: int | None = None
    ) -> None:
        self._electrodes = Electrodes(signals_mv, fs, loose, True, lambda: 0)
        self._electrodes.start()
        self._amplifiers = Ad8232(self._electrodes, gain)
        self._lead_pins = [pico.mcu.gpio[number] for number in pins_for({}, "rp2040")["lead_off"]]
        self._pico, self._loose = pico, False
        self._first_us = 0.0  # of the single readings
        self._batches: dict[int, tuple[list[int], list[bool]]] = {}  # by input
        self._adc: Any = pico.mcu.adc
        self._adc.__class__ = _Adc
        self._adc.on_adc_read = self._convert

    def _convert(self, channel: int) -> None:
        adc = self._adc
        if not adc.cs & CS_START_MANY:  # one reading, as ``ADC.read_u16`` takes
            self._first_us = self._first_us or self._pico.now_us()
            now_us = np.array([self._pico.now_us() - self._first_us + self._electrodes.sample_us / 2])
            adc.channel_values[channel] = int(self._amplifiers.volts(np.array([channel]), now_us)[0] / 3.3 * 4096)
            adc._default_on_adc_read(channel)
            return
        inputs = max((adc.cs >> CS_RROBIN_SHIFT).bit_count(), 1)
        if not adc.conversions % (inputs * _BATCH_ROUNDS):
            self._batches.clear()
        batch, index = divmod(adc.conversions // inputs, _BATCH_ROUNDS)
        adc.conversions += 1
        if channel not in self._batches:
            rounds, round_us = batch * _BATCH_ROUNDS + np.arange(_BATCH_ROUNDS), inputs * adc.divider / _ADC_MHZ
            codes = self._amplifiers.codes(np.array([channel]), rounds, 0, round_us)
            self._batches[channel] = codes.tolist(), self._electrodes.at((rounds + 0.999) * round_us)[1].tolist()
        values, loose = self._batches[channel]
        if loose[index] != self._loose or adc.conversions == 1:
            self._loose = loose[index]
            for pin in self._lead_pins:
                pin.set_input_value(self._loose)
        adc.channel_values[channel] = values[index]
        adc._default_on_adc_read(channel)
