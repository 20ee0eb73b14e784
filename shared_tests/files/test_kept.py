"""Events, kinds of beat, channel texts, steps and the header, through every format and through other readers."""

import csv
from dataclasses import replace
from datetime import date, datetime, time
from typing import get_args

import edfio
import numpy as np
import pandas as pd
import pyedflib
import pytest
import wfdb

import patchecg
from files.samples import ECG, marks, read_warned
from patchecg import Channel, Event, PatchecgWarning, Recording, Span
from patchecg._parts import SpanKind

SUFFIXES = [".edf", ".bdf", ".hea", ".csv"]
TEXTS = [
    "R",
    "gap",
    "gap@@ECG",
    "early beat",
    "note: R",
    "note: x",
    "",
    "=1+1",
    "a;=B2",
    'say "nan", twice',
    "頭暈",
    "!",
]
TEXTS += ["patchecg 1 step: x", "noisy from 1 to 2 s", "patchecg event at 1 for 2 s", "## x", "12.3.4", " padded"]
EVENTS = (Event(-1.5, 0, "before"), Event(0, 30, "Sleep stage N2"), Event(7.2501, 0, "dizzy"), Event(99, 1, "after"))
RICH = Recording(
    (
        Channel("ECG", ECG, 250, transducer="AgAgCl electrode", prefilter="HP:0.05Hz LP:100Hz"),
        Channel("EEG", ECG[::2], 125, "uV", "eeg", "Gold, Ø 10 mm, " + "long " * 20 + "text", "50 % notch"),
    ),
    [0, 300, 500, 2999],
    tuple(Span(at, at + 0.5, kind) for at, kind in enumerate(get_args(SpanKind), 1)),
    steps=("Removed 3 % of EEG ü.", "A long step" + ", and more" * 70),
    events=EVENTS,
    beat_kinds=["usual", "early", "different", "usual"],
    beat_offsets=[0.1, -0.5, 0.5, 0.25],
    processed_by="patchecg 9 with skip=['emd']",
    header={"patient": "Name,Zoë Doe\nBorn,1990", "recording": "Study 7"},
)


def through(recording, path, **options):
    patchecg.write(recording, path, **options)
    return patchecg.read(path)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_all_that_a_recording_holds_comes_back(tmp_path, suffix):
    back = through(RICH, tmp_path / f"out{suffix}")
    assert (back.events, back.steps, back.processed_by, back.header) == (EVENTS, RICH.steps, RICH.processed_by, {})
    assert (back.beats.tolist(), back.beat_kinds.tolist()) == (RICH.beats.tolist(), RICH.beat_kinds.tolist())
    np.testing.assert_allclose(back.beat_offsets, RICH.beat_offsets, atol=0.005)
    assert marks(back) == marks(RICH)
    for ours, theirs in zip(RICH.channels, back.channels, strict=True):
        assert (theirs.role, theirs.transducer, theirs.prefilter) == (ours.role, ours.transducer, ours.prefilter)
    assert not any(b"Doe" in file.read_bytes() for file in tmp_path.iterdir())
    if suffix in (".hea", ".csv"):
        assert through(RICH, tmp_path / f"kept{suffix}", keep_header=True).header == RICH.header


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_any_unit_comes_back(tmp_path, suffix):
    units = ["breaths/min", "°C", "kΩ", "dB(A)"]
    others = [Channel(f"x{number}", ECG, 250, unit, "other") for number, unit in enumerate(units)]
    back = through(Recording([RICH.main, *others]), tmp_path / f"out{suffix}")
    assert [each.unit for each in back.channels[1:]] == units


def test_rare_trigger_codes_are_not_rounded_into_each_other(tmp_path):
    codes = np.zeros(len(ECG))
    codes[[100, 200, 300]] = 1, 2, 100_000
    recording = Recording([RICH.main, Channel("Status", codes, 250, "code", "other")])
    with pytest.warns(PatchecgWarning, match="round 'Status'"):
        patchecg.write(recording, tmp_path / "out.edf")
    for back in (patchecg.read(tmp_path / "out.bdf"), through(recording, tmp_path / "out.hea")):
        np.testing.assert_array_equal(back.channel("Status").samples, codes)


@pytest.mark.parametrize("header", [{"site": "Oslo"}, {"patient": 7}])
def test_a_header_that_no_file_would_keep_is_refused(header):
    with pytest.raises(patchecg.InputError, match="'patient' and 'recording'"):
        replace(RICH, header=header)


def test_a_given_unit_holds_for_the_raw_copy_that_cleaning_starts_from(tmp_path):
    patchecg.write(Recording([RICH.main, Channel("ECG raw", ECG, 250, role="raw")]), tmp_path / "out.edf")
    with pytest.warns(PatchecgWarning, match="as `unit` says"):
        recording = patchecg.read(tmp_path / "out.edf", unit="uV")
    np.testing.assert_allclose([each.samples for each in recording.channels], [ECG / 1000] * 2, atol=1e-9)


def test_an_edf_that_another_program_anonymised_names_nobody_and_keeps_its_marks(tmp_path):
    samples = np.where(np.arange(len(ECG)) == 7, np.nan, ECG)
    with pytest.warns(PatchecgWarning, match="patient field holds 80 ASCII"):
        patchecg.write(replace(RICH, channels=[Channel("ECG", samples, 250)]), tmp_path / "out.edf", keep_header=True)
    theirs = edfio.read_edf(tmp_path / "out.edf")
    theirs.anonymize()
    theirs.write(tmp_path / "anonymous.edf")
    assert b"Doe" not in (tmp_path / "anonymous.edf").read_bytes()
    back = patchecg.read(tmp_path / "anonymous.edf")
    assert (back.beats.tolist(), back.events, marks(back)) == (RICH.beats.tolist(), EVENTS, marks(RICH))
    np.testing.assert_allclose(back.ecg, samples, atol=1e-9)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_was_unknown_stays_unknown(tmp_path, suffix):
    back = through(Recording(RICH.channels, RICH.beats), tmp_path / f"out{suffix}")
    assert (len(back.beat_kinds), len(back.beat_offsets), back.events, back.steps) == (0, 0, (), ())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_no_text_of_an_event_passes_for_anything_else(tmp_path, suffix):
    texts = [text.strip() if suffix == ".csv" else text for text in TEXTS]
    recording = Recording(RICH.channels[:1], events=[Event(place // 2, 0, text) for place, text in enumerate(texts)])
    back = through(recording, tmp_path / f"out{suffix}")
    assert (back.events, back.spans, len(back.beats), back.steps) == (recording.events, (), 0, ())
    np.testing.assert_allclose(back.ecg, ECG, atol=1e-9)
    for separator in ",;" * (suffix == ".csv"):
        rows = csv.reader((tmp_path / "out.csv").read_text(encoding="utf-8").splitlines(), delimiter=separator)
        assert not any(cell.lstrip('" ').startswith("=") for row in rows for cell in row)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_text_that_a_format_cannot_hold_gets_a_warning(tmp_path, suffix):
    with pytest.warns(PatchecgWarning, match="1 event changed"):
        (event,) = through(replace(RICH, events=[Event(1, 0, "a\0b" + "ü" * 400)]), tmp_path / f"out{suffix}").events
    assert event.text.startswith("a büü") and event.text.endswith("ü")


def test_edf_readers_see_the_events_the_channel_texts_and_a_kept_header(tmp_path):
    patchecg.write(replace(RICH, header={"patient": "Zoe Doe\nBorn 1990"}), tmp_path / "out.edf", keep_header=True)
    with pyedflib.EdfReader(str(tmp_path / "out.edf")) as file:
        assert (file.getTransducer(0), file.getPrefilter(0)) == ("AgAgCl electrode", "HP:0.05Hz LP:100Hz")
        assert "Zoe Doe" in file.getPatientAdditional()
        notes = list(zip(*file.readAnnotations(), strict=True))
    assert (0, 30, "Sleep stage N2") in notes
    assert [text for _, _, text in notes].count("R") == 4
    assert any("Removed 3 %" in text for _, _, text in notes)


def test_keep_header_keeps_the_subfields_of_edf_plus(saved, tmp_path):
    patient = edfio.Patient(code="S042", sex="F", birthdate=date(1990, 1, 2), name="Jane_Doe")
    study = edfio.Recording(startdate=date(2024, 2, 3), hospital_administration_code="PSG-9", equipment_code="Embla")
    data = edfio.Edf([edfio.EdfSignal(ECG, 250, label="ECG")], patient=patient, recording=study).to_bytes()
    back = through(patchecg.read(saved(data, "in.edf")), tmp_path / "out.edf", keep_header=True)
    theirs = edfio.read_edf(tmp_path / "out.edf")
    assert (theirs.patient.code, theirs.patient.birthdate) == ("S042", date(1990, 1, 2))
    assert (theirs.recording.hospital_administration_code, theirs.recording.equipment_code) == ("PSG-9", "Embla")
    assert back.start == datetime(2024, 2, 3)


def test_the_wfdb_library_sees_the_beats_and_the_events(tmp_path):
    long = Channel("ECG", np.zeros(200_000), 250)
    patchecg.write(replace(RICH, channels=(long, RICH.channels[1]), beats=[0, 300, 500, 199_999]), tmp_path / "out.hea")
    notes = wfdb.rdann(str(tmp_path / "out"), "atr")
    beats = np.isin(notes.symbol, list("NSVQ"))
    assert (notes.fs, notes.sample[beats].tolist()) == (250, [0, 300, 500, 199_999])
    assert "".join(np.array(notes.symbol)[beats]) == "NSVN"
    assert notes.sample[notes.aux_note.index("dizzy")] == 1813


def test_wfdb_comments_and_rhythm_notes_are_events_and_labels_are_not(tmp_path):
    about = {"fmt": ["16"], "comments": ["69 M", "Digoxin"], "write_dir": str(tmp_path)}
    wfdb.wrsamp("rec", 250, ["mV"], ["MLII"], ECG[:, None], **about)
    texts = ["(N", "", "patient button", "(AFIB"]
    at = np.array([0, 300, 3000, 5000])
    wfdb.wrann("rec", "atr", at, ["+", "V", '"', "+"], aux_note=texts, fs=500, write_dir=str(tmp_path))
    recording = patchecg.read(tmp_path / "rec")
    assert recording.events == (Event(0, 10, "(N"), Event(6, 0, "patient button"), Event(10, 2, "(AFIB"))
    assert (len(recording.beats), recording.header) == (0, {"patient": "69 M\nDigoxin"})
    patchecg.write(recording, tmp_path / "out.hea", keep_header=True)
    assert wfdb.rdheader(str(tmp_path / "out")).comments[1:] == ["69 M", "Digoxin"]


def test_a_real_records_rhythm_notes_are_those_of_the_wfdb_library(data):
    notes = wfdb.rdann(str(data / "mitdb" / "207"), "atr")
    theirs = [(at / 360, text.strip("\0")) for at, text in zip(notes.sample, notes.aux_note, strict=True) if text]
    assert [(each.start_s, each.text) for each in patchecg.read(data / "mitdb" / "207").events] == theirs != []


def test_events_in_a_csv_are_columns_and_survive_a_spreadsheet(tmp_path):
    patchecg.write(replace(RICH, channels=RICH.channels[:1]), tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv")
    assert table.loc[1813, ["event start", "event duration", "event"]].tolist() == [7.2501, 0, "dizzy"]
    table.to_csv(tmp_path / "german.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    back, warned = read_warned(tmp_path / "german.csv")
    assert (back.events, back.steps, warned) == (EVENTS, RICH.steps, "")


def test_the_table_of_beats_has_kinds_spans_and_times_between_samples(tmp_path):
    spans = (Span(1, 3, "smoothed"), Span(1.9, 2.1, "irregular"))
    patchecg.write_beats(replace(RICH, spans=spans), tmp_path / "beats.csv")
    assert (tmp_path / "beats.csv").read_text().splitlines()[:4] == [
        "sample,time_s,rr_ms,hr_bpm,kind,spans",
        "0,0.000400,,,usual,",
        "300,1.198000,1197.600,50.10,early,smoothed",
        "500,2.002000,804.000,74.63,different,irregular+smoothed",
    ]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_columns_of_notes_in_a_table_are_events_at_their_true_times(tmp_path, suffix):
    rows = np.arange(15_000)
    table = pd.DataFrame({"time_s": rows / 250, "ECG (mV)": np.resize(ECG, len(rows)).round(4), "subject": "S01_T2"})
    table["Sleep stage"] = np.where(rows < 7500, "W", "N2")
    table["note"] = pd.Series({500: 'said "ow", twice', 12_000: "=1+1 頭暈", 14_000: "7"})
    table = table.drop(range(5000, 5500))
    path = tmp_path / f"noted{suffix}"
    table.to_csv(path, index=False) if suffix == ".csv" else table.replace("=1+1 頭暈", "頭暈").to_excel(
        path, index=False
    )
    with pytest.warns(PatchecgWarning, match="1 gap"):
        recording = patchecg.read(path)
    assert [channel.name for channel in recording.channels] == ["ECG"]
    assert recording.events == (
        Event(0, 30, "W"),
        Event(2, 0, 'said "ow", twice'),
        Event(30, 30, "N2"),
        Event(48, 0, "=1+1 頭暈" if suffix == ".csv" else "頭暈"),
        Event(56, 0, "7"),
    )


def test_a_time_of_day_without_a_date_is_not_dropped_without_a_word(tmp_path):
    signal = edfio.EdfSignal(ECG[:2500], 250, label="ECG", physical_dimension="mV")
    edfio.Edf([signal], starttime=time(22, 30)).write(tmp_path / "night.edf")
    with pytest.warns(PatchecgWarning, match=r"time of day \(22.30.00\)"):
        assert patchecg.read(tmp_path / "night.edf").start is None


@pytest.mark.parametrize("line", ["Last name: Doe", "Vorname: Jane", "Participant: P07", "ID: A12"])
def test_a_line_that_says_who_was_recorded_goes_to_the_header(tmp_path, line):
    (tmp_path / "who.txt").write_text("\n".join([line, "fs=250", "ECG (mV)", *map("{:.4f}".format, ECG)]))
    assert patchecg.read(tmp_path / "who.txt").header == {"patient": line}


def test_a_column_with_a_note_in_every_row_is_left_out_with_a_warning(tmp_path):
    rows = (f"{value:.4f},a{row}b{row}c,rest" for row, value in enumerate(np.resize(ECG, 101_000)))
    (tmp_path / "busy.csv").write_text("\n".join(["ECG (mV),comment,activity", *rows]))
    with pytest.warns(PatchecgWarning, match="Column 2 holds over 100000 notes"):
        assert patchecg.read(tmp_path / "busy.csv", fs=250).events == (Event(0, 404, "rest"),)
