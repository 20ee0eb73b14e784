import csv
import json
import runpy
import sys
import warnings
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import wfdb

import patchecg
from patchecg import Channel, InputError, OutputError, Recording, Span, hrv
from patchecg_sim import Patient
from patchecg_tools.cli import main

FIGURES = ("sdnn_ms", "rmssd_ms", "pnn50_percent", "mean_hr_bpm", "lf_ms2", "hf_ms2", "lf_hf", "sd1_ms", "sd2_ms")


@pytest.fixture(scope="module")
def neurokit():
    with warnings.catch_warnings(action="ignore"):
        import neurokit2
    return neurokit2


def neurokit_figures(neurokit, beats_s, keep):
    """SDNN, RMSSD and pNN50 by NeuroKit2, which sees from the times where an interval is left out."""
    with warnings.catch_warnings(action="ignore"):
        result = neurokit.hrv_time({"RRI": 1000 * np.diff(beats_s)[keep], "RRI_Time": beats_s[1:][keep]}).iloc[0]
    differences = np.sum(keep[1:] & keep[:-1])  # NeuroKit2 divides NN50 by one more than this
    pnn50 = result.HRV_pNN50 * (differences + 1) / differences * (keep.sum() - 1) / keep.sum()
    return result.HRV_SDNN, result.HRV_RMSSD, pnn50


def beats_at(times_s, seconds, fs=250):
    """A recording of identical narrow beats."""
    beats = np.round(np.asarray(times_s) * fs).astype(int)
    spikes = np.zeros(seconds * fs)
    spikes[beats] = 1
    return Recording((Channel("ECG", np.convolve(spikes, np.hanning(11), "same"), fs),), beats)


def two_sines(seconds, mean_ms=800):
    """Intervals with 800 ms² at 0.1 Hz and 200 ms² at 0.25 Hz."""
    rr_ms, at_s = [], 0
    while at_s < seconds:
        rr_ms.append(mean_ms + 40 * np.sin(0.2 * np.pi * at_s) + 20 * np.sin(0.5 * np.pi * at_s))
        at_s += rr_ms[-1] / 1000
    return np.array(rr_ms)


@pytest.mark.parametrize(
    "trouble", [{}, {"ectopic_share": 0.1}, {"lead_off": ((40.3, 47), (200.3, 260))}, {"fs": 125, "ectopic_share": 0.2}]
)
def test_figures_agree_with_neurokit_given_the_true_normal_intervals(neurokit, trouble):
    patient = Patient(seconds=300, **trouble)
    recording = patient.recording()
    sinus = ~np.isin(patient.beats, patient.ectopic_beats)
    keep = sinus[1:] & sinus[:-1] & ~np.isnan(recording.rr_intervals())

    result = hrv(recording)

    assert (result.nn_intervals, result.used_share) == (keep.sum(), keep.mean())
    expected = neurokit_figures(neurokit, patient.beats / patient.fs, keep)
    assert (result.sdnn_ms, result.rmssd_ms, result.pnn50_percent) == pytest.approx(expected, rel=1e-9)
    assert result.mean_hr_bpm == pytest.approx(70, abs=1)


def test_the_poincare_and_band_figures_agree_with_neurokit(neurokit):
    rr_ms = two_sines(600) + 10 * np.random.default_rng(0).standard_normal(len(two_sines(600)))
    given = {"RRI": rr_ms, "RRI_Time": np.cumsum(rr_ms) / 1000}
    with warnings.catch_warnings(action="ignore"):
        bands = neurokit.hrv_frequency(given, normalize=False, interpolation_rate=4).iloc[0]
        poincare = sys.modules["neurokit2.hrv.hrv_nonlinear"]._hrv_nonlinear_poincare(rr_ms, out={})
    result = hrv(rr_ms)
    assert (result.sd1_ms, result.sd2_ms) == pytest.approx((poincare["SD1"], poincare["SD2"]), rel=1e-9)
    assert (result.lf_ms2, result.hf_ms2, result.lf_hf) == pytest.approx(
        bands[["HRV_LF", "HRV_HF", "HRV_LFHF"]], rel=0.05
    )


@pytest.mark.parametrize(("seconds", "mean_ms"), [(125, 800), (300, 500), (300, 1000), (10_000, 800)])
def test_a_known_spectrum_is_recovered(seconds, mean_ms):
    result = hrv(two_sines(seconds, mean_ms))
    assert (result.lf_ms2, result.hf_ms2, result.lf_hf) == pytest.approx((800, 200, 4), rel=0.04)


def test_early_beats_and_a_hole_barely_change_the_spectrum():
    times_s = np.cumsum(two_sines(300)) / 1000
    times_s[50::60] -= 0.25
    result = hrv(replace(beats_at(times_s, 302, 1000), spans=(Span(150, 162, "noisy"),)))
    assert result.early_beats == 6
    assert (result.lf_ms2, result.hf_ms2) == pytest.approx((800, 200), rel=0.1)


@pytest.mark.parametrize("name", ["106", "119"])
def test_real_ectopy_gives_the_figures_of_the_cardiologists_normal_beats(neurokit, data, name):
    record, labels = wfdb.rdrecord(data / "mitdb" / name), wfdb.rdann(str(data / "mitdb" / name), "atr")
    is_beat = np.isin(labels.symbol, list("NVFSQ"))
    beats, sinus = labels.sample[is_beat], np.array(labels.symbol)[is_beat] == "N"

    result = hrv(Recording((Channel("ECG", record.p_signal[:, 0], record.fs),), beats))

    sdnn_ms, rmssd_ms, _ = neurokit_figures(neurokit, beats / record.fs, sinus[1:] & sinus[:-1])
    assert (result.sdnn_ms, result.rmssd_ms) == pytest.approx((sdnn_ms, rmssd_ms), rel=0.05)


def test_pnn50_is_the_task_forces_where_nothing_is_left_out():
    assert hrv([800] * 20 + [860] * 20).pnn50_percent == pytest.approx(100 / 40)


def test_the_nonlinear_figures_agree_with_neurokit(neurokit):
    rr_ms = two_sines(900) + 15 * np.random.default_rng(0).standard_normal(len(two_sines(900)))
    result = hrv(rr_ms)
    assert result.used_share == 1
    with warnings.catch_warnings(action="ignore"):
        entropy = neurokit.entropy_sample(rr_ms, dimension=2, tolerance=0.2 * rr_ms.std(ddof=1))[0]
        alphas = [neurokit.fractal_dfa(rr_ms, scale=boxes, overlap=False)[0] for boxes in (range(4, 17), range(16, 65))]
    assert (result.sample_entropy, result.dfa_alpha1, result.dfa_alpha2) == pytest.approx((entropy, *alphas), abs=0.005)


def test_the_triangular_index_and_vlf_have_their_known_values():
    assert hrv([790, 800, 800, 810] * 50).triangular_index == 2
    slow_ms = 1000 + 30 * np.sin(2 * np.pi * 0.02 * np.arange(1200))
    assert hrv(slow_ms).vlf_ms2 == pytest.approx(30**2 / 2, rel=0.05)


def test_an_infants_breathing_needs_a_wider_band():
    rr_ms = 400 + 10 * np.sin(2 * np.pi * 0.7 * 0.4 * np.arange(800))
    assert hrv(rr_ms).hf_ms2 < 1
    assert hrv(rr_ms, hf_hz=(0.24, 1.04)).hf_ms2 == pytest.approx(10**2 / 2, rel=0.1)


def test_windows_can_overlap_or_lie_between_events():
    assert [each.start_s for each in hrv(two_sines(240), window_s=120, step_s=60).windows][:3] == [0, 60, 120]
    recording = replace(beats_at(np.arange(1, 99), 100), events=(patchecg.Event(30.5, 0, "stand up"),))
    rows = [(each.start_s, each.stop_s, each.event) for each in hrv(recording).between_events]
    assert rows == [(0, 30.5, ""), (30.5, 100, "stand up")]


def test_a_rhythm_that_looks_paced_says_so():
    assert any("paced" in note for note in hrv([857, 858, 856] * 60).notes)


def test_no_difference_is_taken_across_an_unusable_span():
    recording = beats_at([*np.arange(1.0, 30), *np.arange(33, 59, 0.92)], 60)
    result = hrv(replace(recording, spans=(Span(29.5, 32.5, "noisy"),)))
    assert result.sdnn_ms > 30
    assert (result.rmssd_ms, result.pnn50_percent) == pytest.approx((0, 0), abs=1e-9)


def test_a_difference_of_exactly_50_ms_does_not_count():
    assert hrv([800, 850] * 30).pnn50_percent == 0


@pytest.mark.parametrize(
    "odd_ms",
    [
        *([4000], [2000], [2000] * 3, [2000] * 20, [9000, 12_000, 30_000, 8000, 20_000, 7000]),
        *([600, 1400], [400, 600], [700, 700, 1100], [400] * 12, [0], [np.nan]),
    ],
)
def test_pauses_and_missed_extra_or_early_beats_are_left_out_of_a_list(tmp_path, odd_ms):
    np.savetxt(tmp_path / "rr.txt", [1000] * 160 + odd_ms + [1000] * 160, "%.0f")
    assert hrv(tmp_path / "rr.txt").sdnn_ms == pytest.approx(0, abs=1e-6)


def test_a_gradual_slowing_to_half_the_rate_is_kept():
    slowing_ms = np.geomspace(600, 1200, 15)
    assert hrv(np.concatenate([[600] * 200, slowing_ms, [1200] * 10, slowing_ms[::-1], [600] * 200])).used_share == 1


def test_beats_before_frequent_pauses_are_not_early():
    result = hrv([850, 820, 1530] * 50)
    assert (result.early_beats, result.nn_intervals) == (0, 100)


def test_bigeminy_from_the_first_beat_is_found():
    assert hrv([620, 980] * 100).early_beats >= 99


@pytest.mark.parametrize(
    ("rr_ms", "note"),
    [
        ([800] * 30 + [4200, 800, 800, 1600] + [800] * 30, "a pause or a missed beat: 2 intervals of up to 4.20 s"),
        (two_sines(100, 1500), "HF may be low"),
        ([750, 850] * 50, "early beats may be counted as NN"),
    ],
)
def test_what_limits_the_figures_is_noted(rr_ms, note):
    assert any(note in each for each in hrv(rr_ms).notes)


def test_a_short_last_window_says_so_and_a_whole_one_has_no_notes():
    assert [each.notes for each in hrv(two_sines(320)).windows] == [(), ("this window lasts only 20 s",)]


def test_beats_in_an_unusable_stretch_are_not_exported(tmp_path):
    recording = replace(beats_at([1, 2, 3, 3.4, 4.1, 4.5, 6, 7], 8), spans=(Span(3.2, 5, "noisy"),))
    hrv(recording).write_rr(tmp_path / "rr.txt")
    assert np.loadtxt(tmp_path / "rr.txt").tolist() == [1000, 1000, 3000, 1000]


def test_another_channel_of_a_cleaned_file_gets_its_own_beats(tmp_path):
    channels = [
        Channel(name, Patient(seconds=20, heart_rate_bpm=bpm).ecg, 250) for name, bpm in (("I", 60), ("II", 90))
    ]
    patchecg.write(patchecg.clean(Recording(channels), skip=["ica", "baseline", "emd"]), tmp_path / "a.edf")
    assert hrv(tmp_path / "a.edf").mean_hr_bpm == pytest.approx(60, abs=2)
    assert hrv(tmp_path / "a.edf", channel="II").mean_hr_bpm == pytest.approx(90, abs=2)


@pytest.mark.parametrize(
    ("source", "figure", "reason"),
    [
        *((beats_at(range(1, 1 + count), 7), "sdnn_ms", "needs 10") for count in (1, 2, 5)),
        (two_sines(40), "hf_ms2", "needs 60 s"),
        (two_sines(100), "lf_hf", "needs 120 s"),
        ([1000] * 200, "lf_hf", "no HF power"),
        (Patient(seconds=60, ectopic_share=1).recording(), "rmssd_ms", "too many beats"),
        (Patient(seconds=300, ectopic_share=0.3).recording(), "lf_ms2", "too many beats"),
        (np.random.default_rng(0).uniform(450, 1100, 300), "rmssd_ms", "irregular"),
        (Recording((Channel("ECG", np.zeros(2500), 250),)), "mean_hr_bpm", "has 0"),
    ],
)
def test_a_figure_that_the_data_cannot_support_is_missing_with_the_reason(source, figure, reason):
    result = hrv(source)
    assert reason in result.missing[figure]
    assert {name for name in FIGURES if getattr(result, name) is None} == result.missing.keys() & set(FIGURES)


@pytest.mark.parametrize(
    "parts", [[(570, 400), (1000, 100)], [(800, 200), (680, 100), (580, 30), (500, 100), (1000, 100)]]
)
def test_a_sudden_slowing_does_not_make_all_that_came_before_it_early(parts):
    assert hrv([rr_ms for rr_ms, count in parts for _ in range(count)]).early_beats < 10


def test_windows_are_measured_apart_and_make_a_table():
    result = hrv([*np.resize([990, 1010], 120), *np.resize([960, 1040], 120), *[1000] * 5], window_s=120)
    table = result.to_dataframe()
    assert table.start_s.tolist() == [0, 120, 240]
    assert table.rmssd_ms.tolist() == pytest.approx([20, 80, np.nan], abs=0.5, nan_ok=True)
    assert table.beats.sum() == result.beats == 246
    assert "needs 10" in table.missing[2]


def test_beats_between_stored_strips_count():
    patient = Patient(seconds=200)
    samples = np.where(np.arange(50_000) < 7500, patient.ecg, np.nan)
    recording = Recording((Channel("ECG", samples, 250),), patient.beats, (Span(30, 200, "not stored"),))
    for result in (hrv(recording), hrv(patchecg.clean(recording))):
        assert result.used_share == 1
        assert result.sdnn_ms == pytest.approx(4 * np.diff(patient.beats).std(ddof=1), rel=0.01)


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        ([800] * 20, {"window_s": 0}, "10 s or more"),
        ([800] * 20, {"window_s": "5"}, "10 s or more"),
        ([800] * 20, {"windows": 5}, "no option 'windows'"),
        ([800] * 20, {"start_s": 99}, "lasts 16 s"),
        ([800] * 20 + [-800], {}, "negative"),
        (Patient(seconds=2).ecg, {}, "not RR intervals"),
        (1.65 + Patient(seconds=1).ecg / 2, {"fs": 250}, "not RR intervals"),
        (Patient(seconds=2).recording(), {"fs": 250}, "for reading a file"),
        (None, {}, "list of RR intervals"),
    ],
)
def test_bad_arguments_are_refused(source, options, words):
    with pytest.raises(InputError, match=words):
        hrv(source, **options)


RR_MS = np.round(two_sines(100))
ENDS_S = np.cumsum(RR_MS) / 1000


def stamped(ends_s):
    return [(datetime(2026, 1, 1) + timedelta(seconds=at_s)).isoformat(timespec="milliseconds") for at_s in ends_s]


@pytest.mark.parametrize(
    ("heading", "row", "encoding"),
    [
        ("", "{ms:.0f}", "ascii"),
        ("", "{s:.3f}", "utf-16"),
        ("# a comment\n\n", "{comma}", "utf-8-sig"),
        ("RR (ms)\n", "{ms}", "ascii"),
        ("", "{at:.3f}\t{s:.3f}", "ascii"),
        ("Phone timestamp;RR-interval [ms]\n", "{stamp};{ms:.0f}", "ascii"),
        ("date, rr, since start\n", "{stamp}, {ms:.0f}, {at:.0f}", "ascii"),
        ("duration,offline\n", "{ms:.0f},false", "ascii"),
        ("sample,time_s,rr_ms,hr_bpm\n0,0,,\n", "{n},{at:.3f},{ms},75", "ascii"),
    ],
)
def test_lists_as_straps_export_them(tmp_path, heading, row, encoding):
    rows = (
        row.format(ms=ms, s=ms / 1000, comma=f"{ms / 1000}".replace(".", ","), at=at, stamp=stamp, n=round(250 * at))
        for ms, at, stamp in zip(RR_MS, ENDS_S, stamped(ENDS_S), strict=True)
    )
    (tmp_path / "rr.txt").write_text(heading + "\r\n".join(rows), encoding)
    result = hrv(tmp_path / "rr.txt")
    assert (result.nn_intervals, result.sdnn_ms) == (len(RR_MS), pytest.approx(RR_MS.std(ddof=1)))


def test_a_straps_dropout_keeps_its_length(tmp_path):
    rows = zip(stamped(ENDS_S + 60 * (ENDS_S > 50)), RR_MS, strict=True)
    (tmp_path / "rr.csv").write_text("time,rr\n" + "".join(f"{stamp},{ms}\n" for stamp, ms in rows))
    result = hrv(tmp_path / "rr.csv")
    assert (result.stop_s - result.nn_seconds, result.nn_intervals) == (pytest.approx(60, abs=0.01), len(RR_MS))


def test_a_damaged_line_is_named(tmp_path):
    (tmp_path / "rr.txt").write_text("800\n" * 30 + "8o0\n" + "810\n" * 30)
    with pytest.warns(patchecg.PatchecgWarning, match="line 31"):
        assert hrv(tmp_path / "rr.txt").nn_intervals == 60


@pytest.mark.parametrize(
    "options", [{}, {"hum_mv": 0.1}, {"fs": 125}, {"fs": 500, "muscle_mv": 0.02}, {"fs": 1000, "hum_mv": 0.15}]
)
def test_an_ecg_in_counts_is_not_taken_for_intervals(tmp_path, options):
    np.savetxt(tmp_path / "ecg.txt", 512 + 200 * Patient(seconds=20, **options).ecg, "%.0f")
    with pytest.raises(InputError, match="states no sampling rate"):
        hrv(tmp_path / "ecg.txt")


def test_an_array_of_an_ecg_in_counts_gets_a_warning():
    with pytest.warns(patchecg.PatchecgWarning, match="look like samples of an ECG"):
        hrv(512 + 200 * Patient(seconds=10).ecg)


@pytest.mark.filterwarnings("ignore:.*taken for RR intervals")
def test_real_intervals_are_not_taken_for_an_ecg(data, tmp_path):
    for name in ("106", "115", "203", "209"):
        labels = wfdb.rdann(str(data / "mitdb" / name), "atr")
        np.savetxt(tmp_path / "rr.txt", np.diff(labels.sample[np.isin(labels.symbol, list("NAV"))]) / 0.36, "%.0f")
        assert "a list of RR intervals" in hrv(tmp_path / "rr.txt").notes[-1]


@pytest.fixture
def holter(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    patient = Patient(seconds=130, ectopic_share=0.03)
    patchecg.write(Recording((Channel("ECG", patient.ecg, 250),)), "=a.edf")
    return patient


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_command_writes_a_table_and_a_list_that_gives_the_same_figures(holter, capsys):
    assert main(["hrv", "=a.edf", "-o", "hrv.csv", "--window", "65", "--rr", "rr.txt", "--json"]) == 0
    result, rows = json.loads(capsys.readouterr().out), rows_of("hrv.csv")
    assert result["different_beats"] == len(holter.ectopic_beats)
    assert [float(row["rmssd_ms"]) for row in rows] == [window["rmssd_ms"] for window in result["windows"]]
    assert (rows[1]["input"], rows[1]["start_s"], rows[1]["lf_ms2"]) == ("'=a.edf", "65.0", "")
    assert "lf_ms2, lf_hf: needs 120 s" in rows[1]["missing"]
    assert np.loadtxt("rr.txt") == pytest.approx(4 * np.diff(holter.beats), abs=3)
    assert hrv("rr.txt").rmssd_ms == pytest.approx(result["rmssd_ms"], rel=0.01)


def test_the_command_goes_on_after_a_bad_input_and_replaces_nothing(holter, capsys):
    Path("rr.csv").write_text("800\n850\n" * 20)
    assert main(["hrv", "absent.edf", "rr.csv", "-o", "hrv.csv"]) == 1
    out, err = capsys.readouterr()
    assert "1 of 2 inputs" in err
    assert "50.0" in out
    assert "No LF, LF/HF: needs 120 s" in out
    assert [row["input"] for row in rows_of("hrv.csv")] == ["rr.csv"]
    assert main(["hrv", "rr.csv", "-o", "hrv.csv"]) == main(["hrv", "rr.csv", "-o", "rr.csv", "--force"]) == 1
    with pytest.raises(OutputError, match="is an input"):
        patchecg.write_hrv([hrv("rr.csv")], "rr.csv", force=True)


def test_the_command_gives_each_windows_reasons_and_notes(tmp_path, capsys):
    np.savetxt(tmp_path / "rr.txt", [800] * 20 + [50_000] + [800] * 200)
    assert main(["hrv", str(tmp_path / "rr.txt"), "--window", "100"]) == 0
    (row,) = [line for line in capsys.readouterr().out.splitlines() if line.startswith("  0:00:00")]
    assert "No LF, LF/HF: needs 120 s" in row
    assert "cover only 50% of the time" in row


def test_a_stretch_of_a_file_keeps_the_files_times(holter):
    result = hrv("=a.edf", 30, start_s=60, stop_s=120)
    assert [(window.start_s, window.stop_s) for window in result.windows] == [(60, 90), (90, 120)]
    assert result.beats == pytest.approx(70, abs=2)


def test_the_example_makes_a_table_of_a_folder(holter, monkeypatch, capsys):
    Path("broken.edf").write_text("not an ECG")
    monkeypatch.setattr(sys, "argv", ["", ".", "hrv.csv"])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "holter_folder_to_hrv.py"))
    (row,) = rows_of("hrv.csv")
    assert int(row["beats"]) == len(holter.beats)
    assert "broken.edf" in capsys.readouterr().err
