"""AD8232 amplifiers, one for each channel. Their filters are left out, so amplitudes are kept."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from patchecg_device.front_ends.ad8232 import GAIN
from patchecg_sim._hardware.electrodes import Electrodes
from patchecg_sim._hardware.gpio import Pin
from patchecg_sim._types import Indices, Signal

if TYPE_CHECKING:
    from patchecg_sim._hardware.hardware import Hardware

VSYS_INPUT = 3  # of a Pico's ADC
_SUPPLY_V = 3.3
_SWING_V = 1.55  # either way from mid-supply
# Stands in for the ADC's noise: 4 conversions, in a row or every other one, average to the voltage between two codes.
_PAIR_DITHER = np.array([0.25, 0.75] * 4)  # where a sample lasts for only two
_DITHER = (np.array([0, 2, 1, 3, 2, 0, 3, 1]) + 0.5) / 4


def wide_gain(signals_mv: ArrayLike) -> int:
    """Return a gain at which these signals do not clip: 100 up to 14 mV, and less for larger ones."""
    values = np.asarray(signals_mv, float)
    peak_mv = np.abs(values[np.isfinite(values)]).max(initial=1.0)
    return int(np.clip(1400 / peak_mv, 1, 100))


class Ad8232:
    def __init__(self, electrodes: Electrodes, gain: int | None) -> None:
        self.electrodes = electrodes
        self.battery_input, self.battery_volts = -1, lambda: 0.0  # an input of the ADC that is no amplifier's
        self._gain = gain or GAIN

    def volts(self, channels: Indices, times_us: Signal) -> Signal:
        """Return the output of each given amplifier at its time. A loose lead drives it to the upper rail."""
        mv, loose = self.electrodes.at(times_us)
        wired = channels < len(mv)
        swing_v = mv[channels * wired, np.arange(len(times_us))] * wired * (self._gain / 1000)
        swing_v[loose] = _SWING_V
        return _SUPPLY_V / 2 + np.minimum(np.maximum(swing_v, -_SWING_V), _SWING_V)

    def codes(self, inputs: Indices, conversions: Indices, start_us: float, period_us: float) -> NDArray[np.uint16]:
        """Return a Pico's 12-bit results for numbered conversions of a round robin over ``inputs``.

        A round sees the signal as it is just before the next one, so that a frame's rounds all see one sample.
        """
        rounds, places = np.divmod(conversions, len(inputs))
        round_us = period_us * len(inputs)
        volts = self.volts(inputs[places], start_us + (rounds + 0.999) * round_us)
        volts[inputs[places] == self.battery_input] = self.battery_volts()
        dither = _PAIR_DITHER if self.electrodes.sample_us < 3 * round_us else _DITHER
        return (volts * (4096 / _SUPPLY_V) + dither[rounds & 7]).astype(np.uint16)


def wire(board: "Hardware") -> Ad8232:
    pins, electrodes = board.pins["lead_off"], board.electrodes

    def watch() -> None:
        board.next_edge.cancel()
        if (time_us := electrodes.next_loose_us()) is not None:
            board.next_edge = board.clock.call_at(time_us, watch)
        if electrodes.loose_now():
            board.wires.edge(pins[0], Pin.IRQ_RISING)

    board.wires.sources.update(dict.fromkeys(pins, electrodes.loose_now))
    electrodes.on_change = watch
    watch()
    amplifiers = Ad8232(electrodes, board.gain)
    amplifiers.battery_input, amplifiers.battery_volts = VSYS_INPUT, board.battery_pin_v
    return amplifiers
