"""The Pico's drivers as Thumb code, on the emulated ADC, DMA, PIO and SPI."""

import itertools

import numpy as np
import pytest

from drivers.rig import noise
from patchecg import BoardError
from patchecg._blocks.decode import read_blocks
from patchecg_device.drivers.wiring import pins_for
from patchecg_device.flags import GAP, LEAD_OFF
from patchecg_sim._hardware.ads1292r import Ads1292r
from patchecg_sim._hardware.electrodes import Electrodes
from patchecg_sim._hardware.sdcard import SdCard
from patchecg_sim._runtimes import rp2040

PINS = pins_for({}, "rp2040")

SAMPLE = """
import machine, micropython, time
from array import array
from patchecg_device import drivers

settings, pauses_ms = %r, %r
channels = len(settings["roles"])
frames, flags = array("i", bytes(4 * 800 * channels)), bytearray(800)
drivers.open_front_end(settings).close() if settings["frontend"] == "ad8232" else None
front_end = drivers.open_front_end(settings)
with open("output.bin", "wb") as output:
    for pause_ms in pauses_ms:
        time.sleep_ms(pause_ms)
        micropython.heap_lock()
        count = front_end.read(frames, flags, 800)
        micropython.heap_unlock()
        for index in range(count):
            output.write(array("i", [flags[index]]) + frames[index * channels : (index + 1) * channels])
front_end.close()
assert not any(machine.mem32[0x5000000C + 0x40 * channel] & 1 << 24 for channel in range(12)), "DMA is busy"
"""


def sample(wire, frontend, fs, channels, pauses_ms):
    settings = {"frontend": frontend, "fs": fs, "roles": ["ecg", "reference", "eeg"][:channels]}
    rows = np.frombuffer(rp2040.run(SAMPLE % (settings, pauses_ms), b"", wire), "<i4").reshape(-1, 1 + channels)
    return rows[:, 0], rows[:, 1:].T


def test_three_ad8232s_with_a_loose_lead_and_an_overrun():
    from patchecg_sim._emulator.analog import AnalogInput

    signals, loose = noise(8, 125, 3), np.zeros(1000, bool)
    loose[30:40] = True
    flags, counts = sample(lambda pico: AnalogInput(pico, signals, 125, loose), "ad8232", 125, 3, [200] * 5 + [3000])
    good = np.flatnonzero(flags == 0)
    assert len(good) > 330
    assert (counts[:, good] == np.rint(signals[:, good] * 200)).all()
    assert (flags[30:100] & LEAD_OFF).all()
    assert 60 <= np.count_nonzero(flags & GAP) <= 66


WORN = """
import json
from patchecg_device.app import App

with open("/patchecg.json", "w") as file:
    json.dump({"fs": 125, "store": "events", "button": True, "low_battery_mv": 2000}, file)
app = App()
for _ in range(8):
    app.turn()
assert not app.faults and 4900 < app.battery.mv < 5000, (app.faults, app.battery.mv)  # an idle input is at 1.65 V
name = app.recorder.name
app.close()
open("output.bin", "wb").write(open(app.files.path(name), "rb").read())
"""


def test_events_mode_with_a_press_and_with_the_battery_in_the_round_robin():
    from patchecg_sim._emulator.analog import AnalogInput

    signals = noise(4, 125)

    def wire(pico):
        AnalogInput(pico, signals, 125)
        button, convert = pico.mcu.gpio[PINS["button"]], pico.mcu.adc.on_adc_read
        conversions = itertools.count()  # 2000 a second
        button.set_input_value(True)

        def convert_and_press(channel):
            if (number := next(conversions)) in (2000, 2200):
                button.set_input_value(number != 2000)
            convert(channel)

        pico.mcu.adc.on_adc_read = convert_and_press

    recording = read_blocks(rp2040.run(WORN, b"", wire))
    assert [(event.text, event.start_s) for event in recording.events] == [("Button press", pytest.approx(1, abs=0.05))]
    assert len(recording.ecg) > 240
    np.testing.assert_allclose(recording.ecg, signals[0, : len(recording.ecg)], atol=0.0026)


class WiredAds1292r:
    """Joins the model to the emulator's pins, bit by bit."""

    def __init__(self, signals_mv, fs):
        self._signals = signals_mv, fs

    def __call__(self, pico):
        pico.enable_pio()
        self._pico, self._pins = pico, {name: pico.mcu.gpio[PINS[name]] for name in PINS if isinstance(PINS[name], int)}
        self.chip = Ads1292r(Electrodes(*self._signals, None, False, pico.now_us), pico.now_us)
        self._alarm = pico.mcu.clock.create_alarm(self._ready)
        self._steps = [pico.mcu.clock.create_alarm(lambda: None) for _ in range(600)]
        self.chip.on_start = self._arm
        self._bits = self._in = self._out = self._rose_us = 0
        self._pins["drdy"].set_input_value(True)
        self._pins["cs"].add_listener(lambda *_: self._select())
        self._pins["reset"].add_listener(lambda *_: self.chip.drive_reset(self._high("reset")))
        self._pins["sck"].add_listener(lambda *_: self._clock())
        self._sck = False

    def _high(self, name):
        return self._pins[name].output_value or not self._pins[name].output_enable

    def _arm(self):
        if (time_us := self.chip.next_ready_us()) is not None:
            self._alarm.schedule(1000 * (time_us - self._pico.now_us()) + 10)

    def _ready(self):
        self._arm()
        self._pins["drdy"].set_input_value(True)
        self._pins["drdy"].set_input_value(False)
        # While the processor sleeps, the emulator gives PIO one step for each alarm.
        for step, alarm in enumerate(self._steps):
            alarm.schedule(500 * step)

    def _select(self):
        self._bits = 0
        self.chip.drive_select(self._high("cs"))

    def _clock(self):
        was, self._sck = self._sck, self._pins["sck"].output_value
        if self._sck and not was:  # mode 1: data changes on the rising edge and is read on the falling one
            if not self._bits:
                self._out, self._rose_us = self.chip.next_output(), self._pico.now_us()
            self._pins["miso"].set_input_value(bool(self._out << self._bits & 0x80))
        elif was and not self._sck:
            self._pins["drdy"].set_input_value(True)
            self._in = self._in << 1 & 0xFF | self._pins["mosi"].output_value
            self._bits = (self._bits + 1) % 8
            if not self._bits:
                self.chip.receive(self._in, 7.5e6 / (self._pico.now_us() - self._rose_us), 1)


def test_ads1292r_through_pio():
    signals = noise(2, 125, 2, mv=300)
    wired = WiredAds1292r(signals, 125)
    flags, counts = sample(wired, "ads1292r", 125, 2, [150, 150])
    assert wired.chip.rejected == []
    assert len(flags) >= 37
    assert not flags.any()
    assert (counts == np.rint(signals[:, : len(flags)] * 6 * 2**23 / 2420)).all()


def test_files_on_an_sd_card_survive_a_remount():
    contents = bytearray(512 * 1024)

    def wire(pico):
        card, spi, select = SdCard(contents, pico.now_us), pico.mcu.spi[1], pico.mcu.gpio[PINS["sd_cs"]]
        card.spoil_blocks = 2
        select.add_listener(lambda *_: card.drive_select(select.output_value))
        spi.on_transmit = lambda byte: spi.complete_transmit(card.exchange(byte, spi.clock_frequency, spi.spi_mode))

    script = """
import vfs
from patchecg_device.drivers.card import mount_card
from patchecg_device.drivers.sdcard import SdCard
from patchecg_device.drivers.wiring import pins_for

pins = pins_for({}, "rp2040")
vfs.VfsFat.mkfs(SdCard(pins))
mount_card(pins, "rp2040", "/sd")
with open("/sd/a.bin", "wb") as file:
    file.write(open("input.bin", "rb").read())
vfs.umount("/sd")
mount_card(pins, "rp2040", "/sd")
open("output.bin", "wb").write(open("/sd/a.bin", "rb").read())
"""
    data = np.random.default_rng(0).bytes(1500)
    assert rp2040.run(script, data, wire) == data
    assert data in contents


@pytest.mark.parametrize(
    ("script", "complaint"),
    [
        ("x = 1\nraise KeyError(7)", r"(?s)line 2.*KeyError: 7"),
        ("import micropython\nmicropython.heap_lock()\n[1] * 99", "MemoryError"),
        ("import machine\nmachine.mem32[0x30000000]", "crashed"),
        ("def (", "cannot compile"),
    ],
)
def test_a_failing_script_says_why(script, complaint):
    with pytest.raises(BoardError, match=complaint):
        rp2040.run(script, b"")
