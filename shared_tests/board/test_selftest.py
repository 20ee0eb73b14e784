"""``patchecg selftest``: each fault, put into the hardware's models, fails its own check and says what to look at."""

import json
import re
from array import array
from types import SimpleNamespace

import numpy as np
import pytest

import patchecg
from board.rig import SlowPort
from patchecg._blocks.scan import Scanner
from patchecg._board.selftest import expected_answer
from patchecg._link.link import Link
from patchecg_device.blocks.format import SAMPLES
from patchecg_device.settings import validate
from patchecg_sim import _loader
from patchecg_tools.cli import main

QUIET = np.random.default_rng(0).normal(0, 0.008, (2, 500))  # leads that are joined to each other
SLOW_US = 30_000
BLOCK = _loader.Firmware().load("patchecg_device.dsp.pipeline").BLOCK
ADS, CARD = {"frontend": "ads1292r"}, {"storage": "sd"}


@pytest.fixture
def bench(virtual_board):
    def make(settings=None, source=QUIET, **options):
        settings = {"gain": 1100} | (settings or {}) if settings != ADS else ADS
        return virtual_board(source, 250, settings=settings, repeat=True, **options)

    return make


def run(virtual, on_check=None):
    with patchecg.connect(virtual) as board:
        result = board.selftest(on_check)
    checks = {check["name"]: check for check in result["checks"]}
    failures = {name: check["detail"] for name, check in checks.items() if check["result"] == "failed"}
    assert result["passed"] == (not failures)
    return checks, failures


@pytest.mark.parametrize(
    ("settings", "options", "names"),
    [
        ({"roles": ["ecg", "reference"]}, {"erase_ms": 400}, {"lead-off pins", "resting level", "noise 2"}),
        (ADS, {"model": "pico2"}, {"chip", "test signal"}),
        (CARD | {"methods": "published"}, {"model": "esp32"}, {"card"}),
    ],
)
def test_a_sound_board_passes_and_goes_on_recording(bench, settings, options, names):
    virtual = bench(settings, **options)
    checks, failures = run(virtual)
    assert failures == {}
    passed = {name for name, check in checks.items() if check["result"] == "passed"}
    assert passed >= names | {"firmware", "heap", "kernels", "sampling", "load", "storage"}
    assert checks["sampling"]["measured"]["rate_hz"] == pytest.approx(250, abs=0.6)
    virtual.advance(3)
    with patchecg.connect(virtual) as board:
        info = board.info()
    assert (info["recording"], info["fault"], virtual._runner.restarts) == (True, None, [])
    assert "selftest.tmp" not in virtual._runner.flash.names("")


@pytest.mark.parametrize("times", [40, 300])
def test_a_board_that_runs_slower_than_real_time_passes(bench, times):
    virtual = bench()
    virtual.advance(3)
    with patchecg.Board(Link(SlowPort(virtual, times))) as board:
        assert [check for check in board.selftest()["checks"] if check["result"] == "failed"] == []


def test_a_slow_board_is_not_held_up_by_commands_while_it_streams(bench):
    virtual = bench()
    virtual.advance(3)
    port = SlowPort(virtual, 40)
    with patchecg.Board(Link(port)) as board:
        assert board.record(8).seconds == 8
    assert sum(b" stream " in command for command in port.commands) == 1


def test_samples_that_stop_coming_fail_the_sampling(bench):
    virtual = bench()
    port = SlowPort(virtual, 1)
    port.name, read = "COM3", port.read
    port.read = lambda wait_s: b"".join(block.data for block in scanner.feed(read(wait_s)) if block.kind != SAMPLES)
    scanner = Scanner()
    with patchecg.Board(Link(port)) as board:
        failures = [check for check in board.selftest()["checks"] if check["result"] == "failed"]
    assert [(check["name"], "stopped coming" in check["detail"]) for check in failures] == [("sampling", True)]
    assert virtual.seconds < 60


def put(path, value):
    def inject(virtual):
        *owners, name = path.split(".")
        owner = virtual._runner.hardware
        for part in owners:
            owner = getattr(owner, part)
        setattr(owner, name, value)

    return inject


def cut(wire):
    return put("cut_wires", {wire})


def goes_silent(virtual):
    virtual.advance(3)
    virtual._runner.hardware.front_end.connected = False
    virtual.advance(5)


def corrupts_writes(virtual):
    card, real_open = virtual._runner.card, virtual._runner.card.open

    def open_file(path, writing):
        file = real_open(path, writing)
        if not writing:
            file.read(1)
        return file

    card.open = open_file


@pytest.mark.parametrize(
    ("settings", "inject", "name", "words"),
    [
        (None, put("free_heap_bytes", 9000), "heap", "8 KiB free.*fewer channels"),
        (None, put("ticks_speed", 1.02), "sampling", r"clock is off by \+2.0%"),
        (None, cut("lead_off"), "lead-off pins", r"GPIO 14 or 15.*LO\+"),
        (None, lambda virtual: virtual.damage_link(0.001, after=1), "sampling", "samples lost.*USB cable"),
        (CARD, cut("sd_cs"), "card", "SD card"),
        (CARD, corrupts_writes, "storage", "read back differently.*another card"),
        ({"rtc": "ds3231"}, put("rtc.connected", False), "firmware", "DS3231"),
        (ADS, cut("miso"), "sampling", "ID reads 0x00.*SPI wires"),
        (ADS, cut("drdy"), "sampling", "DRDY"),
        (ADS, goes_silent, "sampling", "stopped.*DRDY"),
        (ADS, put("front_end.speed", 1.04), "sampling", r"2(59|60)\.\d Hz.*clock jumper"),
        (ADS, put("front_end.test_gain", 0.5), "test signal", r"0\.50 mV.*analogue supply"),
        (ADS, put("front_end.test_gain", 0), "test signal", "no 1 Hz square wave"),
    ],
)
def test_a_fault_fails_its_own_check_and_no_other(bench, settings, inject, name, words):
    virtual = bench(settings)
    inject(virtual)
    _, failures = run(virtual)
    assert list(failures) == [name]
    assert re.search(words, failures[name])


@pytest.mark.parametrize(
    ("options", "name", "words"),
    [
        ({"source": QUIET - 1.4}, "resting level", r"0\.1\d V on GPIO 26.*OUTPUT"),
        ({"source": QUIET * 15}, "noise", r"1[12]\d uV.*GND"),
        ({"flash_kib": 48}, "storage", "full.*--erase"),
    ],
)
def test_a_poor_part_is_measured(bench, options, name, words):
    assert re.search(words, run(bench(**options))[1][name])


def test_on_a_pico_2_a_pin_with_no_wire_is_found_and_is_not_left_high(bench):
    virtual = bench(model="pico2")
    cut("lead_off")(virtual)
    assert "Nothing drives GPIO 14 or 15" in run(virtual)[1]["lead-off pins"]
    assert [virtual._runner.hardware.wires.levels[pin] for pin in (14, 15)] == [0, 0]


def test_a_write_that_outlasts_the_ring_fails_the_storage(bench):
    virtual = bench()

    def slow_down(check):
        virtual._runner._erase_us = 2_100_000 if check["name"] == "kernels" else 45_000

    virtual.lead_off(1e6)
    virtual.advance(16)  # so that the recording has stopped, and only the test writes
    _, failures = run(virtual, slow_down)
    assert list(failures) == ["storage"]
    assert re.search(r"took \d{4} ms, and the ring holds 25\d\d ms. Samples will be lost", failures["storage"])


def test_a_processor_that_is_too_slow_fails_the_load(bench, monkeypatch):
    virtual = bench({"store": "off"})
    monkeypatch.setitem(_loader._CASTS, "ptr32", lambda buffer: virtual._runner.clock.advance(SLOW_US) or buffer)
    _, failures = run(virtual)
    assert list(failures) == ["load"]
    assert re.search(r"busy [4-9]\d\.\d%.*sampling rate", failures["load"])


def test_memory_with_a_stuck_bit_fails_the_kernels(bench):
    class Faulty(array):
        def __setitem__(self, index, value):
            super().__setitem__(index, value & ~1 if len(self) == BLOCK else value)

    virtual = bench()
    virtual._runner.hardware.modules["array"] = SimpleNamespace(array=Faulty)
    assert list(run(virtual)[1]) == ["kernels"]


def test_the_known_answer_depends_on_the_cleaning():
    assert len({expected_answer(validate(each)) for each in ({}, {"mains": "off"}, {"methods": "published"})}) == 3


def test_with_open_leads_the_command_skips_what_it_cannot_judge(bench, capsys):
    virtual = bench()
    virtual.lead_off(1e6)
    url = virtual.serve(None)
    assert main(["selftest", "--port", url]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[-1] == "No fault was found."
    assert re.match(r"passed +lead-off pins +GPIO 14 high", lines[-4])
    assert re.match(r"skipped +resting level +3\.\d\d V.*join the three", lines[-3])
    virtual._runner.hardware.free_heap_bytes = 0
    assert main(["selftest", "--port", url, "--json"]) == 1
    result = json.loads(capsys.readouterr().out)
    assert (result["passed"], result["micropython"]) == (False, "1.25.0")
