"""PR, QRS, QT and the ST level, against a patient whose own are known."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import patchecg
from patchecg import Channel, Recording, Span
from patchecg_sim import Patient
from patchecg_tools.cli import main


def summary(recording):
    return patchecg.waves(patchecg.clean(recording)).summary()


@pytest.mark.parametrize("fs", [125, 250, 1000])
@pytest.mark.parametrize(("pr_ms", "qrs_ms", "qt_ms", "qrs_mv"), [(140, 80, 360, 1), (240, 130, 460, -0.7)])
def test_the_intervals_are_the_patients(fs, pr_ms, qrs_ms, qt_ms, qrs_mv):
    given = {"pr_ms": pr_ms, "qrs_ms": qrs_ms, "qt_ms": qt_ms}
    found = summary(Patient(fs=fs, heart_rate_bpm=60, qrs_mv=qrs_mv, wander_mv=0.1, **given).recording())
    assert {name: found[name] for name in given} == pytest.approx(given, abs=16)
    assert found["qt_measured_share"] > 0.9


def test_qtc_follows_its_two_formulas():
    found = summary(Patient(heart_rate_bpm=96, variability=0).recording())
    assert found["qtc_bazett_ms"] == pytest.approx(found["qt_ms"] / 0.625**0.5, abs=2)
    assert found["qtc_fridericia_ms"] == pytest.approx(found["qt_ms"] / 0.625 ** (1 / 3), abs=2)


@pytest.mark.parametrize("st_mv", [-0.15, 0.2])
def test_an_st_shift_comes_all_the_way_through_an_ads1292r_board(virtual_board, st_mv):
    def level_mv(shift_mv):
        board = virtual_board(Patient(st_mv=shift_mv, wander_mv=0.1), settings={"frontend": "ads1292r"})
        board.advance()
        found = summary(board.pull()[0])
        assert not any("AD8232" in note for note in found["notes"])
        return found["st_mv"]

    assert level_mv(st_mv) - level_mv(0) == pytest.approx(st_mv, abs=0.015)


def test_an_ad8232s_recording_says_that_its_st_is_bent_even_from_a_file(virtual_board, tmp_path):
    patchecg.write(virtual_board(Patient(seconds=12)).record(), tmp_path / "worn.edf")
    assert any("AD8232" in note for note in patchecg.waves(tmp_path / "worn.edf").summary()["notes"])


def test_counts_have_no_st_and_spoilt_beats_no_figures():
    cleaned = patchecg.clean(Recording([Channel("ECG", 200 * Patient().ecg, 250, "counts")]))
    found = patchecg.waves(replace(cleaned, spans=(Span(5, 10, "smoothed"), Span(15, 20, "clipped"))))
    assert "counts" in found.summary()["missing"]["st_mv"] and np.isnan(found.st_mv).all()
    assert np.isnan(found.between(5, 10).qrs_ms).all() and np.isnan(found.between(15, 20).qt_ms).all()
    assert np.isfinite(found.between(21, 28).qt_ms).all()


def test_real_fibrillation_has_no_p_waves(data):
    found = patchecg.waves(data / "mitdb" / "201.hea", stop_s=120)
    assert np.isfinite(found.p_onset_s).mean() < 0.1
    assert "P wave" in found.summary()["missing"]["pr_ms"]


def test_the_median_beat_the_table_and_the_plot_agree():
    cleaned = patchecg.clean(Patient(ectopic_share=0.1, muscle_mv=0.02).recording())
    found = patchecg.waves(cleaned)
    beat = found.median_beat()
    assert beat.beats == found.usual.sum() < len(cleaned.beats)
    assert np.interp(0, beat.time_s, beat.samples) == pytest.approx(1, abs=0.1)
    qt_ms = 1000 * (beat.points_s["t_offset_s"] - beat.points_s["qrs_onset_s"])
    assert qt_ms == pytest.approx(found.to_dataframe().qt_ms[found.usual].median(), abs=3)
    drawn = {each.get_gid() for each in patchecg.plot(cleaned, boundaries=True).axes[0].collections}
    assert {"p_onset_s", "qrs_onset_s", "qrs_offset_s", "t_offset_s"} <= drawn


def test_the_command_measures_windows_of_several_inputs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, pr_ms in (("a.edf", 140), ("b.edf", 220)):
        patchecg.write(Patient(seconds=40, pr_ms=pr_ms).recording(), name)
    assert main(["waves", "a.edf", "b.edf", "--json"]) == 0
    results = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [each["pr_ms"] for each in results] == pytest.approx([140, 220], abs=16)
    assert main(["waves", "a.edf", "--window", "20", "-o", "waves.csv"]) == 0
    assert "twelve leads" in capsys.readouterr().out
    rows = list(csv.DictReader((tmp_path / "waves.csv").read_text().splitlines()))
    assert [float(row["stop_s"]) for row in rows][-2:] == [20, 40]


def test_the_t_wave_before_a_ventricular_beat_is_not_its_p_wave(data):
    cleaned = patchecg.clean(patchecg.read(data / "mitdb" / "119", stop_s=120))
    has_p = np.isfinite(patchecg.waves(cleaned).p_onset_s)
    assert has_p[cleaned.beat_kinds == "different"].mean() < 0.2 < 0.9 < has_p[cleaned.beat_kinds == "usual"].mean()
