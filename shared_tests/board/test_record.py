"""``patchecg record``, ``info`` and ``simulate``, through pyserial."""

import json
import os
import re
import signal
import subprocess
import sys

import numpy as np
import pyedflib
import pytest

import patchecg
from board.rig import PATIENT, assert_true_samples, raw_of
from patchecg._dsp.beats.matching import match_beats
from patchecg._link.stream import Stream
from patchecg_sim import Patient
from patchecg_tools.cli import main

FILE_MV = 0.004  # the board's step and the file's


@pytest.fixture
def source(tmp_path):
    np.save(tmp_path / "ecg.npy", PATIENT.ecg[:2507])
    return ["--port", f"sim:{tmp_path / 'ecg.npy'}", "--fs", "250", "--unit", "mV"]


def when_streamed(monkeypatch, frames, action):
    """Do something once, as soon as the host has taken in that many frames."""
    read, pending = Stream.read, [action]

    def read_and_act(stream):
        pieces = read(stream)
        if stream.position >= frames and pending:
            pending.pop()()
        return pieces

    monkeypatch.setattr(Stream, "read", read_and_act)


def test_a_played_file_comes_back_whole_and_an_outside_reader_opens_it(tmp_path, capsys):
    patient = Patient(seconds=20, fs=360, qrs_mv=5)
    patchecg.write(patient.recording(), tmp_path / "in.edf")
    out = tmp_path / "out.edf"
    assert main(["record", "--port", f"sim:{tmp_path / 'in.edf'}", "-o", str(out), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["fs"], result["seconds"], result["unusable_seconds"]) == (250, 20, 0)
    assert result["mean_hr_bpm"] == pytest.approx(70, abs=1.5)
    with pyedflib.EdfReader(str(out)) as file:
        assert file.getSignalLabels() == ["ECG", "ECG raw"]
        assert file.readSignal(1).max() == pytest.approx(patient.ecg.max(), rel=0.02)
        onsets, _, texts = file.readAnnotations()
    match = match_beats(patient.beats, np.round(onsets[texts == "R"] * 360).astype(int), 360, within_s=0.02)
    assert (len(match.missed), len(match.false)) == (0, 0)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.edf", "out.edf"]


@pytest.mark.parametrize(("options", "frames"), [([], 2507), (["--seconds", "3.3"], 825), (["--seconds", "99"], 2507)])
def test_no_sample_is_lost_at_either_end(source, tmp_path, options, frames):
    out, beats = tmp_path / "out.hea", tmp_path / "beats.csv"
    assert main(["record", *source, "-o", str(out), "--beats", str(beats), *options]) == 0
    recording = patchecg.read(out)
    assert (len(recording.ecg), recording.spans) == (frames, ())
    assert_true_samples(raw_of(recording), PATIENT.ecg, within_mv=FILE_MV)
    assert len(beats.read_text().splitlines()) == len(recording.beats) + 1


@pytest.mark.parametrize("ending", ["unplugged", "ctrl-c"])
def test_whatever_ends_it_all_that_came_is_saved(virtual_board, monkeypatch, tmp_path, capsys, ending):
    board = virtual_board(PATIENT, repeat=True)
    action = board.unplug if ending == "unplugged" else lambda: signal.raise_signal(signal.SIGINT)
    when_streamed(monkeypatch, 1000, action)
    assert main(["record", "--port", board.serve(None), "-o", str(tmp_path / "out.edf")]) == 0
    assert ("unplugged" in capsys.readouterr().err) == (ending == "unplugged")
    recording = patchecg.read(tmp_path / "out.edf")
    assert recording.seconds >= 4
    assert recording.spans == ()
    assert_true_samples(raw_of(recording), np.tile(PATIENT.ecg, 100), within_mv=FILE_MV)
    assert os.listdir(tmp_path) == ["out.edf"]


def test_if_the_output_cannot_be_written_the_blocks_are_kept(source, monkeypatch, tmp_path, capsys):
    when_streamed(monkeypatch, 1, lambda: (tmp_path / "out.edf").write_text("mine"))
    assert main(["record", *source, "-o", str(tmp_path / "out.edf")]) == 1
    (kept,) = tmp_path.glob("*.pecg")
    assert f"kept in {kept}" in capsys.readouterr().err
    assert len(patchecg.read(kept).ecg) == 2507
    assert (tmp_path / "out.edf").read_text() == "mine"


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("--port sim:missing.edf -o out.edf", "missing.edf"),
        ("--port sim: -o out.edf", "needs a recording"),
        ("--port sim:in.edf -o in.edf --force", "never replaced"),
        ("--port sim:in.edf -o no/out.edf", "does not exist"),
        ("--port sim:in.edf -o out.mp3", "extension"),
        ("--port sim:in.edf -o out.csv --beats out.csv", "own file"),
        ("--port sim:in.edf -o out.edf --channel V9", "ECG"),
        ("--port tty9 -o out.edf --fs 500", "patchecg flash"),
        ("--port ./tty9 -o out.edf", "no port"),
    ],
)
def test_bad_input_gets_advice_and_leaves_nothing(tmp_path, monkeypatch, capsys, words, advice):
    monkeypatch.chdir(tmp_path)
    patchecg.write(Patient(seconds=3).recording(), "in.edf")
    assert main(["record", *words.split()]) == 1
    assert advice in capsys.readouterr().err
    assert os.listdir() == ["in.edf"]


def test_info_and_record_leave_the_stored_recording_going(virtual_board, tmp_path, capsys):
    board = virtual_board(PATIENT, repeat=True)
    board.power_cut(after=11)
    board.advance(74)
    url = board.serve(None)
    assert main(["record", "--port", url, "-o", str(tmp_path / "out.edf"), "--seconds", "1"]) == 0
    capsys.readouterr()
    board.lead_off(1e6)  # only now, since a served board runs on for an unknown time while it streams
    board.advance(3)
    assert main(["info", "--port", url, "--json"]) == 0
    info = json.loads(capsys.readouterr().out)
    old, new = info["recordings"]
    assert (old["start"], old["in_progress"], new["in_progress"]) == (None, False, True)
    assert 0 < old["seconds"] < 11 < 60 < new["seconds"]
    assert new["start"]
    assert info["lead_off"]
    assert info["seconds_left"] == pytest.approx(info["free_bytes"] * new["seconds"] / new["bytes"], rel=0.01)
    assert main(["info", "--port", url]) == 0
    text = capsys.readouterr().out
    assert all(words in text for words in ("Pico", "AD8232 at 250 Hz", "loose", "start unknown", "in progress", "left"))


def test_info_shows_a_front_end_that_has_gone_silent(virtual_board, capsys):
    board = virtual_board(PATIENT, settings={"frontend": "ads1292r"})
    board.advance(3)
    board._runner.hardware.front_end.connected = False
    board.advance(5)
    assert main(["info", "--port", board.serve(None)]) == 0
    assert re.search(r"Fault .*DRDY(.|\n)*Leads +unknown", capsys.readouterr().out)


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_simulate_prints_a_port_that_serves_until_ctrl_c(capsys):
    command = [sys.executable, "-m", "patchecg_tools", "simulate", "--speed", "5"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            assert main(["info", "--port", server.stdout.readline().strip(), "--json"]) == 0
        finally:
            server.send_signal(signal.SIGINT)
        assert "Traceback" not in server.communicate(timeout=60)[1]
    assert server.returncode == 0
    assert json.loads(capsys.readouterr().out)["recording"]
