"""A person's corrections hold in every command, and a stretch is judged as it is in the whole."""

import json
import shutil
from dataclasses import replace
from datetime import datetime, time
from pathlib import Path

import numpy as np
import pytest
import wfdb

import patchecg
from patchecg import Correction, InputError
from patchecg._files.corrections import CorrectionsFile
from patchecg_sim import Patient
from patchecg_tools.cli import main

PATIENT = Patient(seconds=90, wander_mv=0.1)
BEATS_S = PATIENT.beats / 250
EDITS = [Correction("different", (BEATS_S[5],)), Correction("delete", (BEATS_S[20],)), Correction("noise", (50, 55))]
STORED = Path(__file__).parents[1] / "files" / "stored"


@pytest.fixture
def worn(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    patchecg.write(replace(PATIENT.recording(), start=datetime(2026, 3, 4, 23, 59, 30)), "worn.edf")
    return Path("worn.edf")


@pytest.fixture
def corrected(worn):
    CorrectionsFile(worn, patchecg.read(worn)).add(EDITS)
    return worn


def assert_corrected(recording):
    assert (recording.beat_kinds[5], len(recording.beats)) == ("different", len(BEATS_S) - 1)
    assert recording.summary()["unusable_seconds"] == pytest.approx(5, abs=0.01)


@pytest.mark.parametrize("command", ["clean -o out.edf", "hrv", "waves", "rhythm"])
def test_each_command_uses_them_and_says_so(corrected, capsys, command):
    assert main([command.split()[0], "worn.edf", *command.split()[1:]]) == 0
    assert "corrections were used" in capsys.readouterr().out


@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".hea", ".csv"])
def test_a_file_keeps_them_through_another_cleaning(corrected, suffix):
    patchecg.clean_file(corrected, f"once{suffix}")
    patchecg.clean_file(f"once{suffix}", "twice.edf")
    assert_corrected(patchecg.read("twice.edf"))
    assert patchecg.hrv(f"once{suffix}").different_beats == 1


def test_the_report_of_a_corrected_file_has_them(corrected):
    patchecg.clean_file(corrected, "once.edf")
    assert_corrected(patchecg.report("once.edf", "once.html"))
    assert "1 deleted" in Path("once.html").read_text(encoding="utf-8")


def test_those_of_other_samples_are_refused(corrected):
    patchecg.write(Patient(seconds=90, seed=5).recording(), corrected, force=True)
    with pytest.raises(InputError, match="other samples"):
        patchecg.hrv(corrected)


def test_an_edit_that_was_cut_short_costs_only_itself(corrected):
    with open("worn.edf.corrections", "ab") as file:
        file.write(b'{"edit": [["delete", [1')
    CorrectionsFile(corrected, patchecg.read(corrected)).add([Correction("early", (BEATS_S[30],))])
    found = patchecg.rhythm(corrected)
    assert (found.early_beats, found.different_beats, found.deleted_beats) == (1, 1, 1)


def test_a_stored_file_of_version_1_still_applies(tmp_path):
    for name in ("corrected.edf", "corrected.edf.corrections"):
        shutil.copy(STORED / name, tmp_path)
    found = patchecg.rhythm(tmp_path / "corrected.edf")
    assert (found.beats, found.early_beats, found.deleted_beats, found.usable_seconds) == (10, 1, 1, 9)


@pytest.mark.parametrize("separator", [",", ";"])
def test_a_table_edited_in_a_spreadsheet_is_used(worn, capsys, separator):
    patchecg.clean_file(worn, "out.edf", beats="beats.csv")
    rows = Path("beats.csv").read_text().splitlines()
    rows[6] = rows[6].replace("usual", "Different")
    del rows[21]
    Path("beats.csv").write_text("\r\n".join(rows).replace(",", separator))
    assert main(["hrv", "out.edf", "--use-beats", "beats.csv", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["beats"], result["different_beats"]) == (len(BEATS_S) - 1, 1)


def test_a_table_of_beats_may_have_a_title_and_marks_between_thousands(worn):
    rows = [f"{beat:,};{beat / 250};{'V' if at == 20 else ''}" for at, beat in enumerate(PATIENT.beats)]
    Path("beats.csv").write_text("\n".join(["My beats, checked", "", "Sample;Time_s;Kind", *rows]))
    cleaned = patchecg.clean(patchecg.read(worn), use_beats="beats.csv")
    assert np.flatnonzero(cleaned.beat_kinds == "different").tolist() == [20]


def test_wfdb_annotations_are_used(worn):
    symbols = ["V" if at == 7 else "A" if at == 9 else "N" for at in range(len(BEATS_S) - 2)]
    wfdb.wrann("mine", "atr", PATIENT.beats[:-2], symbols, fs=250)
    cleaned = patchecg.clean(patchecg.read(worn), use_beats="mine.atr")
    assert (len(cleaned.beats), *cleaned.beat_kinds[[7, 8, 9]]) == (len(symbols), "different", "usual", "early")


@pytest.mark.parametrize("given", ["@00:00", "@0:00:00", "2026-03-05T00:00", "0:00:30", "30"])
def test_a_stretch_starts_at_a_time_of_day_or_a_date(worn, given):
    assert main(["clean", "worn.edf", "-o", "out.edf", "--from", given, "--to", "@00:00:20"]) == 0
    part = patchecg.read("out.edf")
    assert (part.start, part.seconds) == (datetime(2026, 3, 5), 20)
    assert "start_s=30" in part.processed_by


def test_a_time_of_day_needs_a_start_and_must_lie_inside(worn):
    with pytest.raises(InputError, match="start"):
        PATIENT.recording().between(time(17, 30))
    with pytest.raises(InputError):
        patchecg.read(worn, start_s=time(17, 30))


def test_a_stretch_gets_the_verdict_that_it_has_in_the_whole(data):
    path = data / "mitdb" / "201.hea"
    whole, part = patchecg.waves(path).between(400, 460), patchecg.waves(path, start_s=400, stop_s=460)
    np.testing.assert_allclose(part.r_peak_s, whole.r_peak_s, atol=1e-6)
    np.testing.assert_array_equal(part.usual, whole.usual)
