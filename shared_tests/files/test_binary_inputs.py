"""EDF, WFDB and NumPy files made by other programs, sound and damaged."""

from datetime import date, datetime, time

import edfio
import numpy as np
import pytest
import wfdb

import patchecg
from files.samples import COUNTS, ECG, NOISE, ecg_at, marks, read_warned
from patchecg import InputError

EEG = 20 * np.sin(np.arange(1200) / 3)


def edf(*signals, family="Edf", **options):
    """Each signal is its label, samples, rate and unit."""
    signal = getattr(edfio, f"{family}Signal")
    made = [
        signal(np.asarray(samples), fs, label=label, physical_dimension=unit) for label, samples, fs, unit in signals
    ]
    return getattr(edfio, family)(made, **options).to_bytes()


def patched(data, place, text):
    return data[:place] + text + data[place + len(text) :]


SLEEP = edf(("EEG C3-A2", EEG / 1000, 100, "mV"), ("EKG", ECG * 1000, 250, "uV"), ("Accel X", NOISE, 250, "g"))


@pytest.mark.parametrize("family", ["Edf", "Bdf"])
def test_channels_keep_their_rates_and_get_their_roles_and_units(saved, family):
    signals = [("EEG C3-A2", EEG / 1e6, 100, "V"), ("EOG L", EEG, 100, "uV"), ("EKG", ECG * 1000, 250, "uV")]
    recording = patchecg.read(saved(edf(*signals, ("SpO2", 90 + np.arange(12.0), 1, "%"), family=family), "night.rec"))
    assert [(each.name, each.fs, each.unit, each.role) for each in recording.channels] == [
        ("EKG", 250, "mV", "ecg"),
        ("EEG C3-A2", 100, "uV", "eeg"),
        ("EOG L", 100, "uV", "eog"),
        ("SpO2", 1, "%", "other"),
    ]
    np.testing.assert_allclose(recording.ecg, ECG, atol=1e-4)
    np.testing.assert_allclose(recording.channels[1].samples, EEG, atol=1e-3)
    assert recording.start is None


def test_other_peoples_annotations_are_events_and_names_are_not_carried_over(saved, tmp_path):
    data = edf(
        ("ECG", ECG, 250, "mV"),
        patient=edfio.Patient(name="Jane_Doe", birthdate=date(1990, 1, 2)),
        recording=edfio.Recording(startdate=date(2024, 2, 3), investigator_technician_code="Doe"),
        starttime=time(4, 5, 6, 250000),
        annotations=[edfio.EdfAnnotation(1, 30, "R"), edfio.EdfAnnotation(2, None, "Wakes")],
    )
    recording = patchecg.read(saved(data, "in.edf"))
    assert (recording.start, len(recording.beats)) == (datetime(2024, 2, 3, 4, 5, 6, 250000), 0)
    assert recording.events == (patchecg.Event(1, 30, "R"), patchecg.Event(2, 0, "Wakes"))
    for suffix in (".edf", ".csv", ".hea"):
        patchecg.write(recording, tmp_path / f"out{suffix}")
        assert not any(word in (tmp_path / f"out{suffix}").read_bytes() for word in (b"Doe", b"JAN-1990"))


def test_an_interrupted_recording_keeps_its_gaps(saved):
    data = edf(("ECG", ECG, 250, "mV"), ("EEG", EEG, 100, "uV"), annotations=[]).replace(b"EDF+C", b"EDF+D")
    for second in (11, 10):
        data = data.replace(b"+%d\x14\x14" % second, b"+%d\x14\x14" % (second + 5))
    recording = patchecg.read(saved(data, "in.edf"))
    assert (recording.seconds, marks(recording)) == (17, [("gap", 10, 15)])
    np.testing.assert_allclose(recording.ecg, np.insert(ECG, 2500, np.full(1250, np.nan)), atol=1e-4)
    assert np.isnan(recording.channel("EEG").samples).sum() == 500
    np.testing.assert_array_equal(patchecg.read(saved(data), start_s=9.5, stop_s=15.5).ecg, recording.ecg[2375:3875])
    with pytest.raises(InputError, match=r"record 12.*overlaps"):
        patchecg.read(saved(data.replace(b"+16\x14\x14", b"+03\x14\x14"), "in.edf"))


@pytest.mark.parametrize(("field", "text"), [(104, b"oops    "), (120, b"32767   "), (128, b"nan     ")])
def test_a_broken_channel_is_left_out_with_a_warning(saved, field, text):
    recording, warned = read_warned(saved(patched(SLEEP, 256 + 3 * field, text), "in.edf"))
    assert "'EEG C3-A2'" in warned
    assert [(each.name, each.role) for each in recording.channels] == [("EKG", "ecg"), ("Accel X", "reference")]


def test_one_channel_of_a_wide_record_is_read_past_the_others(saved):
    data = edf(("Sound", np.zeros(12 * 10_000), 10_000, "V"), ("ECG", ECG, 250, "mV"))
    np.testing.assert_allclose(patchecg.read(saved(data, "in.edf"), start_s=2.5).ecg, ECG[625:], atol=1e-4)


@pytest.mark.parametrize("micro", ["µV".encode(), "µV ".encode("latin-1")])
def test_a_micro_sign_in_an_edf_header_is_understood(saved, micro):
    np.testing.assert_allclose(patchecg.read(saved(SLEEP.replace(b"uV ", micro, 1), "in.edf")).ecg, ECG, atol=1e-4)


@pytest.mark.parametrize("claim", [b"12      ", b"99999999", b"-1      "])
def test_a_truncated_edf_yields_its_whole_records(saved, claim):
    recording, warned = read_warned(saved(patched(SLEEP, 236, claim)[:-1500], "in.edf"))
    assert "cut short" in warned
    np.testing.assert_allclose(recording.ecg, ECG[:2500], atol=1e-4)


@pytest.mark.parametrize(
    ("place", "text", "cause"),
    [
        (252, b"9999", "9999 channels"),
        (252, b"-1  ", "number of signals"),
        (244, b"9999999 ", "14 days"),
        (244, b"-1      ", "record lasts"),
        (256 + 3 * 216, b"99999999", "no samples"),
    ],
)
def test_an_edf_header_that_claims_too_much_is_refused(saved, place, text, cause):
    with pytest.raises(InputError, match=cause):
        patchecg.read(saved(patched(SLEEP, place, text), "in.edf"))


def record(folder, name="rec", fmt="212", signals=(ECG, ECG[::-1]), names=("MLII", "V5"), **options):
    count = len(signals)
    wfdb.wrsamp(
        name,
        250,
        ["mV"] * count,
        list(names),
        np.column_stack(signals),
        fmt=[fmt] * count,
        adc_gain=[1000 if fmt != "80" else 100] * count,
        baseline=[0] * count,
        write_dir=str(folder),
        **options,
    )
    return folder / f"{name}.hea"


@pytest.mark.parametrize("name", ["rec", "rec.hea", "rec.dat"])
@pytest.mark.parametrize("fmt", ["212", "16", "24", "32", "80", "516"])
def test_wfdb_goes_by_any_of_its_paths_and_its_labels_are_not_beats(tmp_path, name, fmt):
    record(tmp_path, fmt=fmt, base_datetime=datetime(2024, 2, 3, 4, 5, 6))
    wfdb.wrann("rec", "atr", np.array([10, 300]), ["N", "V"], write_dir=str(tmp_path))
    recording = patchecg.read(tmp_path / name)
    assert [(each.name, each.role) for each in recording.channels] == [("MLII", "ecg"), ("V5", "ecg")]
    assert (recording.fs, recording.start, len(recording.beats)) == (250, datetime(2024, 2, 3, 4, 5, 6), 0)
    theirs = wfdb.rdrecord(str(tmp_path / "rec")).p_signal
    np.testing.assert_allclose(recording.ecg, ECG, atol=0.0051 * (fmt == "80"))
    np.testing.assert_array_equal(patchecg.read(tmp_path / name, start_s=1.004).channels[1].samples, theirs[251:, 1])


def test_twelve_bits_are_entered_at_any_sample_and_keep_what_is_missing(tmp_path):
    ecg = np.where(np.arange(2999) == 7, np.nan, ECG[:2999])
    lazy = patchecg.read(record(tmp_path, signals=[ecg], names=["MLII"]), lazy=True).ecg
    for first, stop in ((0, 2999), (1, 8), (7, 9), (2998, 2999)):
        np.testing.assert_allclose(lazy[first:stop], ecg[first:stop])


def test_a_real_record_reads_as_the_wfdb_library_reads_it(data):
    recording = patchecg.read(data / "mitdb" / "101")
    np.testing.assert_array_equal(recording.ecg, wfdb.rdrecord(str(data / "mitdb" / "101")).p_signal[:, 0])


def edit(header, old, new):
    header.write_bytes(header.read_bytes().replace(old.encode(), new.encode()))
    return header


def test_a_micro_sign_in_a_wfdb_header_is_not_dropped(tmp_path):
    np.testing.assert_allclose(patchecg.read(edit(record(tmp_path), "1000(0)/mV", "1(0)/µV")).ecg, ECG)


def test_a_wfdb_header_without_a_rate_needs_one(tmp_path):
    header = edit(record(tmp_path), " 250 3000", "")
    with pytest.raises(InputError, match="`fs`"):
        patchecg.read(header)
    assert patchecg.read(header, 500).seconds == 6


@pytest.mark.parametrize("claim", ["3000", "99999999999999"])
def test_a_truncated_wfdb_record_yields_its_whole_frames(tmp_path, claim):
    header = edit(record(tmp_path), "3000", claim)
    (tmp_path / "rec.dat").write_bytes((tmp_path / "rec.dat").read_bytes()[:3001])
    recording, warned = read_warned(header)
    assert "cut short" in warned
    np.testing.assert_allclose(recording.ecg, ECG[:1000])


@pytest.mark.parametrize("name", ["../outer.dat", "OUTER/outer.dat", "notes.txt"])
def test_a_wfdb_header_cannot_name_an_unrelated_file(tmp_path, name):
    record(tmp_path, "outer")
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "notes.txt").write_bytes((tmp_path / "outer.dat").read_bytes())
    header = edit(record(tmp_path / "inner"), "rec.dat", name.replace("OUTER", str(tmp_path)))
    with pytest.raises(InputError, match="not a signal file"):
        patchecg.read(header)


def test_a_missing_signal_file_is_named(tmp_path):
    header = record(tmp_path)
    (tmp_path / "rec.dat").unlink()
    with pytest.raises(InputError, match=r"rec\.dat.*missing"):
        patchecg.read(header)


def test_segments_are_joined_round_their_gaps(tmp_path, saved):
    record(tmp_path, "one")
    record(tmp_path, "two", signals=[ECG], names=["MLII"])
    recording = patchecg.read(saved("all/3 2 250 6500\none 3000\n~ 500\ntwo 3000\n", "all.hea"))
    np.testing.assert_allclose(recording.ecg, np.r_[ECG, np.full(500, np.nan), ECG])
    assert recording.unusable().sum() == 500
    with pytest.raises(InputError, match="segments of its own"):
        patchecg.read(saved("loop/1 2 250 3000\nloop 3000\n", "loop.hea"))


@pytest.mark.parametrize("array", [COUNTS.astype(">i2"), COUNTS[None], np.c_[NOISE, COUNTS], np.c_[NOISE, COUNTS].T])
def test_numpy_arrays_lie_either_way(tmp_path, array):
    np.save(tmp_path / "in.npy", array)
    recording = patchecg.read(tmp_path / "in.npy", 250)
    assert recording.main.unit == "counts"
    np.testing.assert_array_equal(recording.ecg, COUNTS)
    np.testing.assert_allclose(patchecg.read(tmp_path / "in.npy", 250, unit="µV").ecg, COUNTS / 1000)


@pytest.mark.parametrize(
    ("array", "fs", "cause"),
    [
        (ECG, None, "`fs`"),
        (np.array([{"a": 1}]), 250, "object"),
        (np.zeros((3, 4, 5)), 250, "shape"),
        (np.zeros((300, 400), np.int8), 250, "256"),
        (np.zeros(0), 250, "no samples"),
    ],
)
def test_other_arrays_are_refused(tmp_path, array, fs, cause):
    np.save(tmp_path / "in.npy", array)
    with pytest.raises(InputError, match=cause):
        patchecg.read(tmp_path / "in.npy", fs)


def test_a_truncated_array_yields_its_whole_part(tmp_path, saved):
    np.save(tmp_path / "in.npy", ecg_at(250))
    data = (tmp_path / "in.npy").read_bytes().replace(b"(3000,), }         ", b"(3000000000000,), }")
    recording, warned = read_warned(saved(data[:-804], "cut.npy"), 250)
    assert "cut short" in warned
    np.testing.assert_array_equal(recording.ecg, ECG[:-101])


def test_a_rate_that_contradicts_a_header_is_refused(saved):
    with pytest.raises(InputError, match="250 Hz, not 500 Hz"):
        patchecg.read(saved(SLEEP, "in.edf"), 500)
