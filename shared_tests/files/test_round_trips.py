"""What we write comes back whole, through our reader and through independent ones."""

import csv
from dataclasses import replace
from datetime import datetime

import edfio
import mne
import numpy as np
import pandas as pd
import pyedflib
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

import patchecg
from patchecg import Channel, PatchecgWarning, Recording, Span
from patchecg._files.write import write_beats
from patchecg_sim import Patient

SUFFIXES = [".edf", ".bdf", ".hea", ".csv"]
RATES = [250, 360, 512.5, 130.16, 976.5612345]
ADS_STEP_MV = 48e-6
START = datetime(2024, 2, 3, 4, 5, 6, 789000)


def worn(fs, seconds=20.37, start=START):
    """A cleaned ECG with a hole in it, and its 24-bit raw copy on a 300 mV offset."""
    patient = Patient(seconds=seconds, fs=fs)
    ecg = patient.ecg.copy()
    hole = slice(round(4 * fs), round(5 * fs))
    ecg[hole] = np.nan
    raw = np.rint((patient.ecg + 300) / ADS_STEP_MV) * ADS_STEP_MV
    spans = (Span(0, 1.5, "noisy"), Span(hole.start / fs, hole.stop / fs, "gap"), Span(7, 7.2, "clipped", "ECG raw"))
    channels = (Channel("ECG", ecg, fs), Channel("ECG raw", raw, fs, role="raw"))
    return Recording(channels, patient.beats[~np.isnan(ecg[patient.beats])], spans, start)


def through(recording, path):
    patchecg.write(recording, path)
    return patchecg.read(path)


def assert_same(back, recording, atol=5e-5):
    assert back.start == recording.start
    np.testing.assert_array_equal(back.beats, recording.beats)
    for ours, theirs in zip(recording.channels, back.channels, strict=True):
        assert (theirs.name, theirs.fs, theirs.unit, theirs.role) == (ours.name, ours.fs, ours.unit, ours.role)
        np.testing.assert_allclose(theirs.samples, ours.samples, atol=atol, rtol=0)
    for ours, theirs in zip(recording.spans, back.spans, strict=True):
        assert (theirs.kind, theirs.channel) == (ours.kind, ours.channel)
        assert (theirs.start_s, theirs.stop_s) == pytest.approx((ours.start_s, ours.stop_s), abs=0.51 / recording.fs)


@pytest.mark.parametrize("fs", RATES)
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_everything_survives_a_round_trip(tmp_path, suffix, fs):
    assert_same(through(worn(fs), tmp_path / f"out{suffix}"), worn(fs))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_odd_channels_survive_a_round_trip(tmp_path, suffix):
    plain = worn(250, start=None)
    others = (
        Channel("EEG Fpz–Cz, über dem Ohr", 20 * np.sin(np.arange(2001) / 5), 100, "uV", "eeg"),
        Channel("flat", np.full(len(plain.ecg), -1.5), 250, "g", "reference"),
        Channel("absent", np.full(300, np.nan), 250, "uV", "eog"),
        Channel("SpO2", np.arange(21.0) + 70, 1, "%", "other"),
    )
    spans = (*plain.spans, Span(2, 2.1, "repaired", others[0].name))
    recording = replace(plain, channels=plain.channels + others, spans=spans)
    assert_same(through(recording, tmp_path / f"out{suffix}"), recording, atol=5e-4)


@pytest.mark.parametrize("samples", [np.full(500, np.nan), np.zeros(500), np.array([0.5]), np.arange(3.0)])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_empty_flat_and_tiny_recordings_survive(tmp_path, suffix, samples):
    recording = Recording((Channel("ECG", samples, 250),))
    assert_same(through(recording, tmp_path / f"out{suffix}"), recording, atol=1e-12)


@pytest.mark.parametrize(
    ("step", "unit", "levels"), [(0.005, "mV", 2048), (ADS_STEP_MV, "mV", 9000), (1, "counts", 65000)]
)
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_converters_counts_come_back_exactly(tmp_path, suffix, step, unit, levels):
    counts = np.random.default_rng(0).integers(0, levels, 5000) + 6_000_000 * (step < 1e-3)
    recording = Recording((Channel("ECG", counts * step, 250, unit),))
    assert_same(through(recording, tmp_path / f"out{suffix}"), recording, atol=step * 1e-5)


@settings(max_examples=40)
@given(st.floats(40, 2000), st.integers(1, 4000), st.floats(-1e4, 1e4), st.floats(1e-9, 25), st.sampled_from(SUFFIXES))
def test_any_rate_length_and_range_survives(tmp_path_factory, fs, length, offset, height, suffix):
    samples = offset + height * np.sin(np.arange(length))
    recording = Recording((Channel("ECG", samples, fs),), np.arange(0, length, 97))
    path = tmp_path_factory.mktemp("any") / f"out{suffix}"
    assert_same(through(recording, path), recording, atol=5e-4)
    if suffix in (".edf", ".bdf"):
        with pyedflib.EdfReader(str(path)) as file:
            assert file.getSampleFrequency(0) == pytest.approx(fs, rel=2e-6)
            np.testing.assert_allclose(file.readSignal(0)[:length], samples, atol=5e-4, rtol=0)


@pytest.mark.parametrize("fs", RATES)
@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_pyedflib_and_mne_open_edf_plus(tmp_path, suffix, fs):
    recording, path = worn(fs), tmp_path / f"out{suffix}"
    patchecg.write(recording, path)
    length, known = len(recording.ecg), ~np.isnan(recording.ecg)
    with pyedflib.EdfReader(str(path)) as file:
        assert file.filetype == (pyedflib.FILETYPE_EDFPLUS if suffix == ".edf" else pyedflib.FILETYPE_BDFPLUS)
        assert (file.getSignalLabels(), file.getPhysicalDimension(0)) == (["ECG", "ECG raw"], "mV")
        assert file.getStartdatetime().replace(microsecond=0) == START.replace(microsecond=0)
        assert file.getSampleFrequency(0) == (fs if fs in (250, 360, 512.5) else pytest.approx(fs, rel=1e-6))
        assert length <= file.getNSamples()[0] < length + fs / 2
        np.testing.assert_allclose(file.readSignal(0)[:length][known], recording.ecg[known], atol=2e-5)
        np.testing.assert_allclose(file.readSignal(1)[:length], recording.channels[1].samples, atol=2e-5, rtol=0)
        np.testing.assert_array_equal(file.readSignal(0, digital=True)[:length] == file.getDigitalMinimum(0), ~known)
        onsets, durations, texts = file.readAnnotations()
    np.testing.assert_allclose(onsets[texts == "R"] * fs, recording.beats, atol=0.05)
    assert (onsets[texts == "noisy"], durations[texts == "noisy"]) == (0, 1.5)
    raw = mne.io.read_raw(path, verbose="warning")
    notes = raw.annotations
    np.testing.assert_allclose(notes.onset[notes.description == "R"] * fs, recording.beats, atol=0.05)
    np.testing.assert_allclose(raw.get_data()[0, :length][known] * 1000, recording.ecg[known], atol=2e-5)
    assert notes.ch_names[list(notes.description).index("clipped")] == ("ECG raw",)


def test_an_unknown_start_is_withheld_not_invented(tmp_path):
    patchecg.write(worn(250, start=None), tmp_path / "out.edf")
    with pytest.raises(edfio.AnonymizedDateError):
        _ = edfio.read_edf(tmp_path / "out.edf").startdate
    patchecg.write(worn(250), tmp_path / "dated.edf")
    assert edfio.read_edf(tmp_path / "dated.edf").startdatetime == START


def test_a_start_that_edf_cannot_hold_is_dropped_aloud(tmp_path):
    with pytest.warns(PatchecgWarning, match="1975"):
        assert through(worn(250, start=datetime(1975, 1, 1)), tmp_path / "out.edf").start is None


def test_missing_samples_without_a_span_are_annotated(tmp_path):
    patchecg.write(replace(worn(250), spans=()), tmp_path / "out.edf")
    assert (4, 1, "missing") in edfio.read_edf(tmp_path / "out.edf").annotations


def test_our_truncated_edf_keeps_the_beats_and_marks_of_its_whole_part(tmp_path):
    recording, path = replace(worn(250, seconds=20), spans=(Span(8, 15, "noisy"),)), tmp_path / "out.edf"
    patchecg.write(recording, path)
    path.write_bytes(path.read_bytes()[: 1024 + (path.stat().st_size - 1024) // 2 + 9])
    with pytest.warns(PatchecgWarning, match="cut short"):
        back = patchecg.read(path)
    assert back.spans == (Span(8, 10, "noisy"),)
    np.testing.assert_array_equal(back.beats, recording.beats[recording.beats < 2500])


def test_crowded_annotations_do_not_swell_every_record(tmp_path):
    spans = tuple(Span(19 + index / 1000, 19.5, "repaired") for index in range(400))
    recording = replace(worn(250, seconds=20), spans=spans)
    assert_same(through(recording, tmp_path / "out.edf"), recording)
    assert (tmp_path / "out.edf").stat().st_size < 50_000


def test_where_16_bits_are_too_few_a_bdf_is_written_too(tmp_path):
    recording = worn(250)
    raw = recording.channels[1].samples.copy()
    raw[100:200] = -8_000_000 * ADS_STEP_MV
    recording = replace(recording, channels=(recording.main, replace(recording.channels[1], samples=raw)))
    (tmp_path / "out.bdf").write_text("somebody's file")
    with pytest.warns(PatchecgWarning, match=r"'ECG raw' to steps of 0.01 mV.*out-2.bdf"):
        patchecg.write(recording, tmp_path / "out.edf", force=True)
    assert (tmp_path / "out.bdf").read_text() == "somebody's file"
    assert_same(patchecg.read(tmp_path / "out-2.bdf"), recording, atol=1e-7)
    assert_same(patchecg.read(tmp_path / "out.edf"), recording, atol=0.006)
    assert_same(through(recording, tmp_path / "out.hea"), recording, atol=1e-7)


@pytest.mark.parametrize("fs", [250, 130.16])
@pytest.mark.parametrize("name", ["out", "night 2.v1"])
def test_wfdb_opens_the_record_and_its_annotations(tmp_path, name, fs):
    recording = worn(fs)
    patchecg.write(recording, tmp_path / f"{name}.hea")
    record, notes = wfdb.rdrecord(str(tmp_path / name)), wfdb.rdann(str(tmp_path / name), "atr")
    assert record.record_name.replace("_", "").isalnum()
    assert (record.fs, record.sig_name, record.units) == (fs, ["ECG", "ECG raw"], ["mV", "mV"])
    assert record.base_datetime == START
    np.testing.assert_allclose(record.p_signal.T, [each.samples for each in recording.channels], atol=2e-5, rtol=0)
    np.testing.assert_array_equal(notes.sample[np.array(notes.symbol) == "N"], recording.beats)
    assert [note.split()[0] for note in notes.aux_note if note] == ["noisy", "gap", "clipped"]
    digital = wfdb.rdrecord(str(tmp_path / name), physical=False)
    assert [value % 2**16 for value in digital.checksum] == digital.calc_checksum()
    assert_same(patchecg.read(tmp_path / name), recording)


def test_labels_put_in_place_of_our_annotations_are_not_our_beats(tmp_path):
    patchecg.write(worn(250), tmp_path / "out.hea")
    wfdb.wrann("out", "atr", np.array([10, 300]), ["N", "N"], write_dir=str(tmp_path))
    with pytest.warns(PatchecgWarning, match="out.atr"):
        assert not len(patchecg.read(tmp_path / "out.hea").beats)


def test_pandas_opens_the_csv(tmp_path):
    recording = worn(512.5)
    patchecg.write(recording, tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv")
    assert list(table)[:-1] == ["time_s", "ECG (mV)", "ECG raw (mV)", "beat", "noisy", "gap", "clipped in ECG raw"]
    np.testing.assert_allclose(table["time_s"], np.arange(len(table)) / 512.5, atol=1e-6)
    np.testing.assert_allclose(table["ECG (mV)"], recording.ecg, atol=1e-9)
    np.testing.assert_array_equal(np.flatnonzero(table["beat"]), recording.beats)
    np.testing.assert_array_equal(table["gap"], np.isnan(recording.ecg))


def test_our_csv_survives_a_spreadsheet(tmp_path):
    patchecg.write(worn(250), tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv")
    table.to_csv(tmp_path / "german.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    assert_same(patchecg.read(tmp_path / "german.csv"), worn(250))
    table[500:].to_csv(tmp_path / "later.csv", index=False)
    later = patchecg.read(tmp_path / "later.csv")
    assert (later.start - START).total_seconds() == 2
    table.iloc[:, [0, 2, 1, 3, -1]].to_csv(tmp_path / "moved.csv", index=False)
    with pytest.warns(PatchecgWarning, match="beats and marks are not read"):
        moved = patchecg.read(tmp_path / "moved.csv")
    np.testing.assert_allclose(moved.ecg, worn(250).ecg, atol=1e-9)


def test_the_table_of_beats_has_no_interval_across_an_unusable_span(tmp_path):
    ecg = Channel("ECG", np.zeros(2000), 250)
    write_beats(Recording((ecg,), [100, 300, 1000, 1250], (Span(2, 3, "lead off"),)), tmp_path / "beats.csv")
    assert (tmp_path / "beats.csv").read_text().splitlines() == [
        "sample,time_s,rr_ms,hr_bpm",
        "100,0.400,,",
        "300,1.200,800.000,75.00",
        "1000,4.000,,",
        "1250,5.000,1000.000,60.00",
    ]
    write_beats(Recording((ecg,)), tmp_path / "none.csv")
    assert pd.read_csv(tmp_path / "none.csv").empty


HOSTILE = [
    "=1+1",
    "+A1",
    "-2",
    "@SUM(1)",
    "a;=B2",
    "'=x",
    'say "hi", twice',
    "two\nlines\x14",
    "EDF Annotations",
    "#",
    "x" * 300,
]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_no_name_breaks_a_header(tmp_path, suffix):
    ecg = Patient(seconds=3).ecg
    others = [Channel(name, ecg, 250, "m V\n", "other") for name in HOSTILE]
    path = tmp_path / f"out{suffix}"
    back = through(Recording((Channel("ECG", ecg, 250), *others), [5], (Span(1, 2, "flat", HOSTILE[7]),)), path)
    assert [channel.name for channel in back.channels[1:8]] == HOSTILE[:7]
    assert len(back.channels) == len(HOSTILE) + 1
    assert back.spans == (Span(1, 2, "flat", back.channels[8].name),)
    if suffix == ".csv":
        for separator in ",;":
            cells = next(csv.reader(path.read_text().splitlines(), delimiter=separator))
            assert not any(cell.lstrip('" ').startswith(tuple("=+-@")) for cell in cells)
    elif suffix == ".hea":
        assert wfdb.rdrecord(str(tmp_path / "out")).n_sig == len(back.channels)
    else:
        with pyedflib.EdfReader(str(path)) as file:
            assert file.signals_in_file == len(back.channels)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_main_ecg_is_written_first(tmp_path, suffix):
    recording = worn(250)
    assert_same(through(replace(recording, channels=recording.channels[::-1]), tmp_path / f"out{suffix}"), recording)
