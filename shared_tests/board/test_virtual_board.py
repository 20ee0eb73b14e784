"""The simulator as users meet it."""

import subprocess
import sys

import numpy as np
import pytest

import patchecg
from board.rig import PATIENT, assert_true_samples, raw_of
from patchecg import BoardError, Channel, InputError, PatchecgWarning, Recording
from patchecg._link.link import Link
from patchecg._link.stream import Stream
from patchecg_device.flags import BEAT
from patchecg_sim import Patient, VirtualBoard
from patchecg_tools.cli import main

SHORT = Patient(seconds=6)
USERS_TESTS = """
import sys

def test_the_plugin_costs_nothing():
    assert "patchecg_sim._pytest_plugin" in sys.modules
    assert not {"numpy", "serial", "patchecg_sim._board"} & set(sys.modules)

def test_five_lines(virtual_board):
    board = virtual_board()
    board.lead_off(2, after=3)
    assert board.record(8).spans[0].kind == "lead off"
"""


def test_the_plugin_comes_with_the_package_and_is_idle_until_used(tmp_path):
    (tmp_path / "test_mine.py").write_text(USERS_TESTS)
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:hypothesispytest"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "2 passed" in done.stdout, done.stdout


@pytest.mark.parametrize("kind", ["patient", "recording", "array", "list", "file"])
def test_each_kind_of_source(virtual_board, tmp_path, kind):
    patchecg.write(SHORT.recording(), tmp_path / "in.bdf")
    arguments = {
        "patient": [SHORT],
        "recording": [SHORT.recording()],
        "array": [SHORT.ecg, 250],
        "list": [SHORT.ecg.tolist(), 250],
        "file": [tmp_path / "in.bdf"],
    }
    recording = virtual_board(*arguments[kind]).record()
    assert recording.seconds == 6
    assert_true_samples(raw_of(recording), SHORT.ecg)


@pytest.mark.parametrize("fs", [125, 200, 333, 360, 500])
@pytest.mark.parametrize("frames", [1, 777])
def test_the_last_sample_comes_and_no_more(virtual_board, fs, frames):
    board = virtual_board(PATIENT.ecg[:frames], fs, settings={"fs": fs, "store": "off"})
    recording = board.record()
    assert (len(recording.ecg), recording.fs) == (frames, fs)


def test_a_loose_lead_is_marked_however_it_is_given(virtual_board):
    with_nan = np.where((np.arange(1500) >= 500) & (np.arange(1500) < 750), np.nan, SHORT.ecg)
    injected = virtual_board(SHORT)
    injected.lead_off(1, after=2)
    for board in (injected, virtual_board(with_nan, 250), virtual_board(Patient(seconds=6, lead_off=[(2, 3)]))):
        (span,) = (span for span in board.record().spans if span.kind == "lead off")
        assert 1.7 <= span.start_s <= 2 < 3 <= span.stop_s < 4


def test_an_ad8232_with_its_real_gain_clips_and_says_so(virtual_board):
    recording = virtual_board(Patient(seconds=4, qrs_mv=3), settings={"gain": 1100}).record()
    assert raw_of(recording).max() == pytest.approx(1.41, abs=0.01)
    assert {span.kind for span in recording.spans} == {"clipped"}


def test_a_large_offset_and_an_unknown_gain(virtual_board):
    assert np.ptp(raw_of(virtual_board(SHORT.ecg + 300, 250).record())) == pytest.approx(np.ptp(SHORT.ecg), abs=0.01)
    with pytest.warns(PatchecgWarning, match="gain of 'A0' is unknown"):
        board = virtual_board(Recording([Channel("A0", 512 + 300 * SHORT.ecg, 250, "counts")]))
    assert raw_of(board.record()).max() == pytest.approx(1, abs=0.1)


def test_it_runs_without_littlefs(virtual_board, monkeypatch):
    monkeypatch.setitem(sys.modules, "patchecg_sim._board.littlefs_volume", None)
    board = virtual_board(PATIENT)
    board.power_cut(after=12, mid_write=True)
    board.advance()
    assert len(board.pull()) == 2
    assert type(board._runner.flash).__name__ == "MemoryVolume"


def test_a_served_board_streams_pieces_and_outlives_unplugging(virtual_board):
    board = virtual_board(PATIENT, repeat=True)
    url, pieces = board.serve(None), []
    with Link.open(url) as link, Stream(link) as stream:
        while stream.position < 2000:
            pieces += stream.read()
        with pytest.raises(BoardError, match="busy"):
            Link.open(url)
        board.unplug()
        with pytest.raises(BoardError, match="unplugged"):
            for _ in range(1000):
                stream.read()
    assert pieces[0].first == 0
    assert_true_samples(np.concatenate([piece.raw[0] for piece in pieces]), np.tile(PATIENT.ecg, 100))
    assert sum(np.count_nonzero(piece.flags & BEAT) for piece in pieces) >= 8
    with Link.open(url) as link:
        assert link.status()["recorder"]["frames"] >= 2000


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda make: make([0.0, 1.0]), "needs its sampling rate"),
        (lambda make: make([], 250), "no samples"),
        (lambda make: make(SHORT, 500), "own rate"),
        (lambda make: make(SHORT, model="uno"), "pico_w"),
        (lambda make: make(SHORT, settings={"fs": 1}), "125 to 500"),
        (lambda make: make(SHORT, settings={"roles": ["ecg", "eeg"]}), "2 roles"),
        (lambda make: make(SHORT, flash_kib=1), "flash_kib"),
        (lambda make: make(SHORT, repeat=True).advance(), "no end"),
        (lambda make: make(SHORT).advance(-1), "seconds must"),
        (lambda make: make(SHORT).stall(float("nan")), "seconds must"),
        (lambda make: make(SHORT).lead_off(1, after="now"), "after must"),
        (lambda make: make(SHORT).damage_link(2), "rate must"),
    ],
)
def test_bad_arguments_are_named(virtual_board, act, words):
    with pytest.raises(InputError, match=words):
        act(virtual_board)


def test_a_board_that_has_ended_or_is_closed_says_so():
    with VirtualBoard(SHORT) as board:
        board.advance(100)
        assert board.seconds == pytest.approx(6, abs=0.005)
        with pytest.raises(BoardError, match="has ended"):
            board.record()
    board.close()
    with pytest.raises(BoardError, match="closed"):
        board.advance(1)


def test_the_endurance_benchmark(capsys):
    assert main(["bench", "endurance", "--hours", "0.01", "--json"]) == 0
    assert '"lost_samples": 0, "wrong_samples": 0' in capsys.readouterr().out


def test_a_raw_copy_is_played_in_place_of_its_cleaned_channel(virtual_board):
    raw = np.round(PATIENT.ecg[:1000] * 200) / 200
    source = Recording((Channel("ECG", np.zeros(1000), 250), Channel("ECG raw", raw, 250, role="raw")))
    np.testing.assert_allclose(virtual_board(source).record().channel("ECG raw").samples, raw, atol=0.0026)
