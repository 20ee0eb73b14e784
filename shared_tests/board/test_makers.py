"""A maker's own code: imported under pytest, run inside the recorder, and added as a front end."""

import re
import sys
import textwrap

import numpy as np
import pytest

import patchecg
from board.rig import PATIENT, assert_true_samples, raw_of
from patchecg_device import front_ends
from patchecg_sim import Patient
from patchecg_tools.cli import main


@pytest.fixture
def saved(tmp_path):
    def save(source, name="mine.py"):
        (tmp_path / name).write_text(textwrap.dedent(source))
        return tmp_path / name

    return save


def test_a_makers_file_gets_viper_the_firmware_and_its_neighbours_and_leaves_nothing_behind(import_firmware, saved):
    saved("STEP_NV = 1000", "mine_too.py")
    source = """
        import micropython, mine_too
        from patchecg_device.cleaner import Cleaner
        cleaner = Cleaner(250, mine_too.STEP_NV)

        @micropython.viper
        def square(x: int) -> int:
            return x * x
    """
    before, mine = set(sys.modules), import_firmware(saved(source))
    patient = Patient(seconds=40, ectopic_share=0.1)
    _, beats = mine.cleaner.feed(np.round(1000 * patient.ecg).astype(int).tolist())
    assert beats == pytest.approx(patient.beats[: len(beats)], abs=2)
    late = patient.ectopic_beats[(patient.ectopic_beats > 2500) & (patient.ectopic_beats <= beats[-1] + 2)]
    assert len(late) and [at for at in mine.cleaner.different if at > 2500] == pytest.approx(late, abs=2)
    assert mine.cleaner.quick_beats[-40:] == pytest.approx(patient.beats[-40:], abs=15)
    assert mine.square(3) == 9
    with pytest.raises(OverflowError):
        mine.square(1 << 20)
    assert not {"mine", "mine_too", "micropython", "patchecg_device.cleaner"} & (set(sys.modules) - before)
    with pytest.raises(patchecg.InputError, match="no file"):
        import_firmware("absent.py")


def test_with_a_board_its_machine_is_that_boards(import_firmware, virtual_board, saved):
    source = """
        import machine, time
        def sample(count):
            adc, counts = machine.ADC(26), []
            timer = machine.Timer(freq=250, callback=lambda _: counts.append(adc.read_u16()))
            time.sleep_ms(4 * count)
            timer.deinit()
            machine.Pin(3, machine.Pin.OUT).on()
            return counts
    """
    board = virtual_board(PATIENT, settings={"gain": 1000})
    counts = import_firmware(saved(source), board).sample(500)
    assert np.array(counts) / 65535 * 3.3 - 1.65 == pytest.approx(PATIENT.ecg[:500], abs=0.001)
    assert board.pin(3) == [(2.0, 1)]


def test_an_app_gets_each_beat_sample_and_press_and_stores_its_own_events(virtual_board, saved):
    source = """
        count = 0
        def on_beat(time_ms, interval_ms, different):
            return "V %d" % interval_ms if different else None
        def on_samples(time_ms, microvolts):
            global count
            assert time_ms == 4 * count
            count += len(microvolts)
        def on_press(time_ms):
            return "samples %d" % count
    """
    patient = Patient(seconds=40, ectopic_share=0.08, seed=3)
    board = virtual_board(patient, settings={"button": True}, app=saved(source))
    board.press(after=30)
    board.advance(39)
    with patchecg.connect(board) as link:
        assert link.info()["app_fault"] is None
    events = board.pull()[0].events
    odd = patient.ectopic_beats[(patient.ectopic_beats > 2500) & (patient.ectopic_beats < 9000)]
    noted = [event for event in events if event.text.startswith("V") and event.start_s > 10]
    assert len(odd) and [event.start_s for event in noted] == pytest.approx(odd / 250, abs=0.02)
    assert all(450 < int(event.text[2:]) < 700 for event in noted)
    ((at_s, text),) = [(event.start_s, event.text) for event in events if event.text.startswith("samples")]
    assert (at_s, int(text[8:]) / 250) == pytest.approx((30, 28), abs=0.5)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("def on_beat(*_): 1 / 0", "raised ZeroDivisionError"),
        ("import absent", "raised"),
        ("def on_beat(*_): raise SystemExit", "raised SystemExit"),
        ("x = 1", "defines none of on_beat"),
        ("import time\ndef on_beat(*_): time.sleep_ms(300)", "took 300 ms"),
        ("import time\ndef on_samples(*_): time.sleep(5)", "held up|took|behind"),
        ("import time\ndef on_beat(*_):\n    while True: time.sleep_ms(10)", "held up"),
        ("def on_samples(*_): return 'x' * 500", "some are left out"),
    ],
)
def test_a_faulty_app_is_reported_and_costs_no_sample(virtual_board, saved, source, words):

    board = virtual_board(PATIENT, app=saved(source))
    board.advance(22)
    with patchecg.connect(board) as link:
        assert re.search(words, link.info()["app_fault"])
    board.advance()
    samples = np.concatenate([raw_of(recording) for recording in board.pull()])
    assert len(samples) == len(PATIENT.ecg) and not np.isnan(samples).any()
    assert_true_samples(samples, PATIENT.ecg)


def test_info_and_selftest_show_the_apps_fault(virtual_board, saved, capsys):
    board = virtual_board(PATIENT, repeat=True, app=saved("def on_beat(*_): 1 / 0"))
    board.advance(6)
    with patchecg.connect(board) as link:
        failed = [check for check in link.selftest()["checks"] if check["result"] == "failed"]
    assert [check["name"] for check in failed] == ["app"]
    assert main(["info", "--port", board.serve(None)]) == 0
    assert "mine.py. The app raised ZeroDivisionError" in capsys.readouterr().out


FRONT_END = """
    PINS, RATES, CHANNELS = ("sck", "mosi", "miso"), (200, 400), 1
    GAIN, GAINS, STEP_NV, STEPS_NV, OWN_CLOCK = 1, (), 2000, (), False
    STORED_BITS = {"both": 80, "raw": 60, "clean": 50}
    SILENT = "The MINE has stopped."
    CHECKS, MODEL = "mine_on_the_host:checks", "mine_on_the_host:wire"

    def start(settings, pins, chip):
        from array import array
        import machine
        from patchecg_device.drivers.front_end import FrontEnd, zeros
        from patchecg_device.drivers.soft_ring import SoftRing

        class Mine(FrontEnd):
            step_nv = STEP_NV

            def __init__(self):
                super().__init__(settings, 1)
                self.items = zeros("i", self._size)
                self.ring = SoftRing(self.items, 1)
                self.spi = machine.SoftSPI(10**6, **{name: machine.Pin(pins[name]) for name in PINS})
                self.timer = machine.Timer(freq=settings["fs"], callback=self.sample)

            def sample(self, _):
                self.ring.put(array("i", [int.from_bytes(self.spi.read(2), "big")]), 0)

            def _written(self):
                return self.ring.written()

            def _decode(self, tail, frames, flags, first, stop):
                for at in range(first, stop):
                    frames[at], flags[at] = self.items[(tail + at - first) % self._size] - 32768, 0

            def close(self):
                self.timer.deinit()

        return Mine()
"""
ON_THE_HOST = """
    import numpy as np

    class Chip:
        def __init__(self, board):
            self.board, self.waiting = board, []

        def exchange(self, byte, hz, mode):
            if not self.waiting:
                self.board.electrodes.start(early_samples=0.25)
                mv = self.board.electrodes.at(np.array([float(self.board.now_us())]))[0][0, 0]
                self.waiting = list(divmod(32768 + round(500 * mv), 256))
            return self.waiting.pop(0)

    def wire(board):
        chip = board.wires.spi_chips[board.pins["sck"], board.pins["mosi"], board.pins["miso"]] = Chip(board)
        return chip

    def checks(link, info, recording):
        yield {"name": "mine", "result": "passed", "detail": f"{recording.fs:g} Hz", "measured": {}}
"""


def test_a_front_end_can_be_added_from_outside(virtual_board, saved, tmp_path, monkeypatch):
    (tmp_path / "front_ends").mkdir()
    saved(FRONT_END, "front_ends/mine.py")
    saved(ON_THE_HOST, "mine_on_the_host.py")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(front_ends, "__path__", [*front_ends.__path__, str(tmp_path / "front_ends")])
    with pytest.raises(patchecg.InputError, match="MINE's rate must be 200 or 400 Hz"):
        virtual_board(settings={"frontend": "mine"})
    patient = Patient(seconds=20, fs=200)
    board = virtual_board(patient, settings={"frontend": "mine", "fs": 200, "store": "off"})
    recording = board.record(6)
    assert_true_samples(raw_of(recording), patient.ecg, within_mv=0.0011)
    assert recording.beats == pytest.approx(patient.beats[: len(recording.beats)], abs=1) and len(recording.beats) > 5
    with patchecg.connect(board) as link:
        result = link.selftest()
    assert result["passed"] and result["checks"][-1]["detail"] == "200 Hz"
    assert "front_ends/mine.mpy" in patchecg.compile_firmware()


def test_a_pico_w_keeps_its_radio_chip_alive_and_loses_nothing_on_the_slowest_flash(virtual_board):
    patient = Patient(seconds=200, wander_mv=0.05)
    board = virtual_board(patient, model="pico_w", erase_ms=400)
    board.advance(30)
    assert board._runner.hardware.cpu_hz == 96_000_000
    board.advance()
    samples = raw_of(board.pull()[0])
    assert len(samples) == len(patient.ecg) and not np.isnan(samples).any()
