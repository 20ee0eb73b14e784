"""The selftest's checks of an AD8232 and of an ADS1292R."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from patchecg._board.checks import Check, failed, judged, passed, skipped
from patchecg._errors import BoardError
from patchecg._link.link import Link
from patchecg._recording import Recording
from patchecg_device import drivers
from patchecg_device.drivers.wiring import pins_for
from patchecg_device.front_ends import ad8232

_MIDDLE_V, _LEVEL_TOLERANCE_V = 1.65, 0.35  # an AD8232 rests at half its supply
_MOST_NOISE_UV = 60
_DEVIATIONS_PER_MEDIAN = 1.4826  # of normal noise, to its median absolute value
_TEST_SIGNAL_MV, _TEST_SIGNAL_TOLERANCE = 2420 / 2400, 0.25  # either way from its middle
_CHIPS = {0x53: "ADS1292", 0x73: "ADS1292R"}
_JOIN = "join the three electrode leads to each other"


def ad8232_checks(link: Link, info: dict[str, Any], recording: Recording) -> Iterator[Check]:
    """With open leads an AD8232's output may be anywhere, so its level and noise are judged only with closed ones."""
    pins = pins_for(info["settings"], drivers.chip(info["board"]))
    levels = {pin: link.ask("selftest", "pin", pin)["levels"] for pin in pins["lead_off"]}
    yield _lead_off_pins(levels)
    leads_open = any(pulled_down for _, pulled_down in levels.values())
    gain = info["settings"]["gain"] or ad8232.GAIN
    raw_channels = [channel for channel in recording.channels if channel.role == "raw"]
    for number, (channel, pin) in enumerate(zip(raw_channels, pins["adc"], strict=False), 1):
        suffix = f" {number}" if number > 1 else ""
        mv = channel.samples[~np.isnan(channel.samples)] / (1000 if channel.unit == "uV" else 1)
        level_v = round(_MIDDLE_V + float(np.median(mv)) * gain / 1000, 2)
        found = f"{level_v:.2f} V on GPIO {pin}"
        if leads_open:
            yield skipped(f"resting level{suffix}", f"{found} with the leads open; {_JOIN} and run this again")
            yield skipped(f"noise{suffix}", "the leads are open")
            continue
        advice = f"It should be near {_MIDDLE_V} V. Check the 3.3V, GND and OUTPUT wires, and {_JOIN}."
        good = abs(level_v - _MIDDLE_V) <= _LEVEL_TOLERANCE_V
        yield judged(f"resting level{suffix}", good, found, advice, level_v=level_v)
        # The median step from sample to sample is blind to wander and to a simulated heartbeat.
        noise_uv = round(1000 * _DEVIATIONS_PER_MEDIAN * float(np.median(np.abs(np.diff(mv)))) / 2**0.5, 1)
        advice = f"Up to {_MOST_NOISE_UV} is usable. Check the GND and OUTPUT wires, and move away from mains cables."
        yield judged(f"noise{suffix}", noise_uv <= _MOST_NOISE_UV, f"{noise_uv:.0f} uV", advice, noise_uv=noise_uv)


def _lead_off_pins(levels: dict[int, list[int]]) -> Check:
    """``levels`` are each pin's when pulled up and when pulled down. One that follows the pull has no wire."""
    if not levels:
        return skipped("lead-off pins", "none are set")
    if floating := [str(pin) for pin, (up, down) in levels.items() if up and not down]:
        detail = (
            f"Nothing drives GPIO {' or '.join(floating)}. Check the LO+ and LO- wires and the AD8232's power, "
            'or do without them: patchecg flash --set "pins.lead_off=[]"'
        )
        return failed("lead-off pins", detail, levels=list(levels.values()))
    states = ", ".join(f"GPIO {pin} {'high (open)' if down else 'low (closed)'}" for pin, (_, down) in levels.items())
    return passed("lead-off pins", states, levels=list(levels.values()))


def ads1292r_checks(link: Link, _info: dict[str, Any], _recording: Recording) -> Iterator[Check]:
    try:
        reply = link.ask("selftest", "test_signal", slow=True)
    except BoardError as error:
        yield failed("test signal", str(error))
        return
    link.set_clock()
    identity = reply["identity"]  # the driver has refused any other
    yield passed("chip", f"{_CHIPS[identity]}, ID 0x{identity:02X}", identity=identity)
    mv = np.array(reply["counts"] or [0]) * reply["step_nv"] / 1e6
    low_mv, high_mv = np.quantile(mv, [0.2, 0.8])
    amplitude_mv = round(float(high_mv - low_mv) / 2, 3)
    edges = int(np.count_nonzero(np.diff(mv > (low_mv + high_mv) / 2)))  # 2.4 s of a 1 Hz wave have 4 or 5
    found, advice = f"a square wave of +-{amplitude_mv:.2f} mV", ""
    if not 3 <= edges <= 7:
        found = f"no 1 Hz square wave ({edges} edges in 2.4 s)"
        advice = "Check the SCK and MISO wires, keep them short, and check the analogue supply."
    elif abs(amplitude_mv / _TEST_SIGNAL_MV - 1) > _TEST_SIGNAL_TOLERANCE:
        advice = f"It should be +-{_TEST_SIGNAL_MV:.2f} mV. Check the analogue supply, and the SCK and MISO wires."
    yield judged("test signal", not advice, found, advice, amplitude_mv=amplitude_mv, edges=edges)
