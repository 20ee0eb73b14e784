"""The firmware's signal path works as a library, installed by mip."""

import json
import re
import textwrap
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from mpremote import mip

import patchecg_device
from patchecg_sim import Patient, run_device
from patchecg_sim._emulator.analog import AnalogInput
from patchecg_sim._loader import Firmware
from patchecg_sim._runtimes import rp2040, unavailable

ROOT = Path(__file__).parents[2]
AROUND_THE_EXAMPLE = """
out, lines = open("output.bin", "wb"), []
def print(*words):
    lines.append(words[2])
    if len(lines) == 8:
        raise KeyboardInterrupt
try:
{}
except KeyboardInterrupt:
    timer.deinit()
    out.write(repr(lines).encode())
"""


@pytest.fixture
def library():
    return Firmware().load("patchecg_device.cleaner")


@pytest.mark.parametrize("size", [1, 100, 5000])
def test_the_class_gives_what_the_firmware_does_however_it_is_fed(library, size):
    ecg = Patient(seconds=10, hum_mv=0.2, wander_mv=0.2).ecg
    ecg[1000:1100] = np.nan
    counts = [None if np.isnan(mv) else round(800 * mv) for mv in ecg]
    cleaner = library.Cleaner(250, 1250)
    parts = [cleaner.feed(counts[at : at + size]) for at in range(0, len(counts), size)] + [cleaner.finish()]
    expected = run_device(ecg, 250)
    assert len(parts[-1][0]) == len(cleaner.flags) == cleaner.delay
    assert [beat for _, beats in parts for beat in beats] == expected.beats.tolist()
    microvolts = np.array([value for values, _ in parts for value in values], float)
    np.testing.assert_allclose(microvolts, 1000 * expected.clean, atol=0.51)


@pytest.mark.parametrize(
    ("arguments", "counts", "named"),
    [
        ((250.0, 46), [], "fs"),
        ((1000, 46), [], "fs"),
        ((250, 45.8), [], "step_nv"),
        ((250, 46, 55), [], "mains_hz"),
        ((250, 46), [0.5], "0.5"),
        ((250, 46), [2**24], "24 bits"),
    ],
)
def test_bad_arguments_are_named(library, arguments, counts, named):
    with pytest.raises(ValueError, match=named):
        library.Cleaner(*arguments).feed(counts)


def test_beats_in_noise_are_left_out(library):
    noise = np.convolve(np.random.default_rng(0).standard_normal(7500), np.hanning(15), "same") / 4
    expected, cleaner = run_device(noise, 250), library.Cleaner(250, 1250)
    beats = cleaner.feed(np.round(800 * noise).astype(int).tolist())[1] + cleaner.finish()[1]
    assert expected.noisy[expected.beats].any()
    assert beats == expected.beats[~expected.noisy[expected.beats]].tolist()


def test_source_is_refused_on_a_micropython_that_miscompiles_it(library):
    def micropython(minor):
        return SimpleNamespace(name="micropython", version=(1, minor, 0, ""))

    library._check_compiler(micropython(28), "cleaner.py")
    library._check_compiler(micropython(27), "cleaner.mpy")
    with pytest.raises(RuntimeError, match=r"1\.28"):
        library._check_compiler(micropython(27), "cleaner.py")


def test_mip_installs_exactly_what_the_class_loads():
    firmware = Firmware()
    firmware.load("patchecg_device.cleaner").Cleaner(250, 46).feed([0] * 1000)
    loaded = [name.replace(".", "/") for name in firmware._modules if name.startswith("patchecg_device")]
    files = [f"{name}/__init__.py" if (ROOT / "device" / name).is_dir() else f"{name}.py" for name in loaded]
    written = {}
    board = SimpleNamespace(fs_exists=lambda _: True, fs_writefile=lambda path, data, **_: written.update({path: data}))
    mip._install_package(board, (ROOT / "package.json").as_posix(), None, "/lib", None, True)
    assert written == {f"/lib/{file}": (ROOT / "device" / file).read_bytes() for file in files}
    assert json.loads((ROOT / "package.json").read_text())["version"] == patchecg_device.__version__


@pytest.mark.skipif(bool(unavailable("rp2040")), reason="needs the emulated Pico")
def test_the_manuals_example_prints_the_beats_on_an_emulated_pico():
    page = (ROOT / "docs" / "firmware-library.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```micropython\n(.*?)```", page, re.S)
    patient = Patient(seconds=5, heart_rate_bpm=120)

    def wire(pico):
        AnalogInput(pico, patient.ecg, 250)

    printed = json.loads(rp2040.run(AROUND_THE_EXAMPLE.format(textwrap.indent(example, "    ")), b"", wire))
    times_s = [time_s for line in printed for time_s in line]
    assert len(times_s) >= 3
    assert times_s == pytest.approx(patient.beats[: len(times_s)] / 250, abs=0.005)
