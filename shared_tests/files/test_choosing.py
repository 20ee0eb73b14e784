"""Finding the ECG among the channels."""

import numpy as np
import pytest

import patchecg
from files.samples import ECG, NOISE, TIMES, read_warned, rows
from patchecg import Channel, InputError, Recording, Span
from patchecg._files.ecg_score import LEAST_SCORE, ecg_score
from patchecg._files.names import role_named
from patchecg_sim import Patient

ROLES = {
    "ecg": ["ECG", "ekg2", "ecg_filtered", "EEG EKG1-REF", "MLII", "V5", "aVF", "Lead II", "ЭКГ", "CM5"],
    "eeg": ["EEG Fpz-Cz", "C3-A2", "Fp1", "EEG C4-REF"],
    "eog": ["EOG right", "LOC", "E1-M2", "HEOG"],
    "reference": ["reference", "Accel Channel 0", "acc_x", "motion", "ref"],
    "raw": ["ECG raw", "EEG raw"],
    "other": ["HR", "ECG quality", "RR-interval", "SpO2", "Resp", "EMG chin", "LO+"],
    None: ["value", "A0", "ch1", "EXG Channel 1", "Voltage"],
}


@pytest.mark.parametrize("role", ROLES)
def test_names_give_roles(role):
    assert [role_named(name) for name in ROLES[role]] == [role] * len(ROLES[role])


@pytest.mark.parametrize("fs", [62.5, 250, 1000])
@pytest.mark.parametrize(
    "kind", [{}, {"qrs_mv": -1}, {"heart_rate_bpm": 35}, {"heart_rate_bpm": 170}, {"hum_mv": 1, "wander_mv": 1}]
)
def test_hearts_look_like_an_ecg(fs, kind):
    if fs < 100 and "hum_mv" in kind:
        kind = {"wander_mv": 1}  # at this rate, hum would alias into the QRS band
    assert ecg_score(Patient(fs=fs, ectopic_share=0.1, muscle_mv=0.02, **kind).ecg + 300, fs) >= LEAST_SCORE


@pytest.mark.parametrize(
    "signal",
    [
        NOISE,
        np.cumsum(NOISE),
        np.sin(2 * np.pi * 50 * TIMES) + 0.01 * NOISE,
        np.sin(2 * np.pi * 1.2 * TIMES) + 0.4 * np.sin(2 * np.pi * 2.4 * TIMES) + 0.01 * NOISE,
        np.arange(len(TIMES)) % 256.0,
        (TIMES % 0.8 < 0.01) * 100.0,
    ],
)
def test_noise_hum_pulses_counters_and_markers_do_not(signal):
    assert ecg_score(signal, 250) < LEAST_SCORE


def test_real_ecg_looks_like_one_and_real_eeg_does_not(data):
    for path in sorted((data / "eeg").glob("*.edf")):
        for channel in patchecg.read(path).channels:
            assert (ecg_score(channel.samples, channel.fs) >= LEAST_SCORE) == (channel.role == "ecg"), channel.name


def table(saved, heading, *columns):
    return saved([f"time_s,{heading}", *rows(",".join(["{:.3f}"] * (len(columns) + 1)), TIMES, *columns)])


def test_two_channels_with_one_name_are_told_apart(saved):
    path = table(saved, "ECG (mV),ECG (mV)", ECG, -ECG)
    assert [channel.name for channel in patchecg.read(path).channels] == ["ECG", "ECG 2"]
    np.testing.assert_array_equal(patchecg.read(path, channel="ecg 2").ecg, -ECG)


@pytest.mark.parametrize("name", ["right", "RIGHT", "right (uV)", "column 3", "3"])
def test_a_channel_can_be_chosen(saved, name):
    recording = patchecg.read(table(saved, "ECG (mV),right (uV)", ECG, 100 * NOISE), channel=name)
    assert [(each.name, each.unit) for each in recording.channels] == [("right", "mV"), ("ECG", "mV")]


def test_a_wrong_name_lists_the_right_ones(saved):
    with pytest.raises(InputError, match=r"no channel 'V9'.*'left', 'right'"):
        patchecg.read(table(saved, "left,right", ECG, NOISE), channel="V9")


def test_a_dead_lead_gives_way_to_a_live_one(saved):
    recording, warned = read_warned(table(saved, "ECG1,ECG2", 0 * ECG, ECG))
    assert recording.main.name == "ECG2" and "'ECG1' is flat" in warned


def test_of_two_unnamed_leads_the_choice_is_said(saved):
    recording, warned = read_warned(table(saved, "a,b,c", NOISE, ECG, -ECG))
    assert [(each.name, each.role) for each in recording.channels] == [("b", "ecg"), ("a", "other"), ("c", "ecg")]
    assert "'b' is taken" in warned


def test_eeg_alone_is_not_taken_for_an_ecg(saved):
    with pytest.raises(InputError, match="`channel`"):
        patchecg.read(table(saved, "EEG Fz (uV)", NOISE))


@pytest.mark.parametrize(("heading", "scale"), [("ECG (mV)", 1000), ("ECG (uV)", 1)])
def test_an_impossible_height_casts_doubt_on_the_unit(saved, heading, scale):
    assert "`unit`" in read_warned(table(saved, heading, ECG * scale))[1]


def test_choosing_another_lead_of_our_own_file_leaves_its_marks_behind(tmp_path):
    leads = (Channel("I", ECG, 250), Channel("II", -ECG, 250))
    patchecg.write(Recording(leads, [10], (Span(1, 2, "noisy"),)), tmp_path / "out.edf")
    recording = patchecg.read(tmp_path / "out.edf", channel="II")
    assert (recording.spans, recording.unusable().any()) == ((Span(1, 2, "noisy", "I"),), False)
