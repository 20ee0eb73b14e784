import numpy as np
import pytest

from patchecg import Channel, InputError, Recording, Span
from patchecg_sim import Patient

ECG = Channel("ECG", np.zeros(1000), 100)


def test_no_interval_spans_a_gap_or_an_unusable_stretch():
    samples = np.zeros(1000)
    samples[250] = np.nan
    spans = (Span(5.2, 5.4, "noisy"), Span(0, 10, "repaired"), Span(0, 10, "flat", "EEG"))
    recording = Recording((Channel("ECG", samples, 100),), [100, 200, 300, 350, 600, 690], spans)
    np.testing.assert_array_equal(recording.rr_intervals(), [1, np.nan, 0.5, np.nan, 0.9])
    assert recording.summary()["mean_hr_bpm"] == 75
    assert recording.summary()["unusable_seconds"] == 0.21


def test_with_no_beats_there_is_no_heart_rate():
    assert Recording((ECG,)).summary()["mean_hr_bpm"] is None


def test_the_main_channel_is_the_first_ecg():
    recording = Recording((Channel("EEG", np.zeros(50), 5, "uV", "eeg"), ECG))
    assert (recording.main.name, recording.fs, recording.seconds) == ("ECG", 100, 10)


def test_infinite_and_masked_samples_are_missing_and_the_input_is_left_alone():
    given = np.ma.array([1.0, np.inf, 3.0], mask=[False, False, True])
    np.testing.assert_array_equal(Channel("ECG", given, 1).samples, [1, np.nan, np.nan])
    assert given.data.tolist() == [1, np.inf, 3]


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: Recording(()), "one or more"),
        (lambda: Recording((ECG, ECG)), "own name"),
        (lambda: Recording((ECG,), [5, 5]), "rising"),
        (lambda: Recording((ECG,), [1000]), "999"),
        (lambda: Recording((ECG,), [1.5]), "sample indices"),
        (lambda: Recording((ECG,)).channel("II"), "'ECG'"),
        (lambda: Channel("ECG", ["a"], 100), "real numbers"),
        (lambda: Channel("ECG", [1], 0), "above 0"),
        (lambda: Channel("ECG", [1], 1, role="ekg"), "reference"),
        (lambda: Span(2, 1, "gap"), "cannot run"),
        (lambda: Patient(heart_rate_bpm=0), "heart_rate_bpm"),
        (lambda: Patient(lead_off=(1, 2)), "pairs"),
    ],
)
def test_bad_values_are_named(make, named):
    with pytest.raises(InputError, match=named):
        make()


def test_the_patients_beats_are_at_its_peaks():
    patient = Patient(seconds=60, heart_rate_bpm=80, ectopic_share=0.2, muscle_mv=0, pauses=[(10, 15)])
    windows = np.abs(patient.clean[patient.beats[:, None] + np.arange(-10, 11)])
    assert np.abs(windows.argmax(axis=1) - 10).max() <= 1
    assert 70 <= len(patient.beats) <= 76
    assert np.all(patient.clean[patient.ectopic_beats] < -1)
    assert np.diff(patient.beats).max() > 5 * 250
