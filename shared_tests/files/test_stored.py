"""Files that an earlier release wrote must open in every later one. Never write these again; add new ones."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import patchecg
from files.samples import marks


@pytest.mark.parametrize("name", ["v1.edf", "v1.bdf", "v1.hea", "v1.csv"])
def test_the_first_version_of_each_output_still_opens(name):
    recording = patchecg.read(Path(__file__).parent / "stored" / name)
    assert [(each.name, each.fs, each.unit, each.role) for each in recording.channels] == [
        ("ECG", 512.5, "mV", "ecg"),
        ("a channel with a long näme", 512.5, "uV", "eeg"),
    ]
    np.testing.assert_allclose(recording.ecg, [0, 0.25, 1, np.nan, -0.5, 0, 0.125], atol=1e-9)
    assert (recording.beats.tolist(), recording.start) == ([2], datetime(2024, 2, 3, 4, 5, 6, 789000))
    assert marks(recording) == [("gap", 0.006, 0.008)]


@pytest.mark.parametrize("name", ["v2.edf", "v2.bdf", "v2.hea", "v2.csv"])
def test_the_second_version_of_each_output_still_opens(name):
    recording = patchecg.read(Path(__file__).parent / "stored" / name)
    assert [(each.name, each.fs, each.role, each.transducer, each.prefilter) for each in recording.channels] == [
        ("ECG", 512.5, "ecg", "AgAgCl", "HP:0.1Hz patchecg:mains"),
        ("a channel with a long näme", 512.5, "eeg", "", "≤ 40 Hz"),
    ]
    np.testing.assert_allclose(recording.ecg, [0, 0.25, 1, np.nan, -0.5, 0, 0.125], atol=1e-9)
    assert (recording.beats.tolist(), recording.beat_kinds.tolist()) == ([0, 2, 5], ["usual", "early", "different"])
    np.testing.assert_allclose(recording.beat_offsets, [0.2, -0.4, 0], atol=1e-3)
    assert marks(recording) == [("smoothed", 0, 0.004), ("not stored", 0.006, 0.008)]
    assert recording.events == (patchecg.Event(0.002, 0, "R"), patchecg.Event(0.005, 30, "Schwindel, übel"))
    assert recording.steps == ("One step.", "Another step, " + "and on " * 20 + "it goes.")
    assert (recording.processed_by, recording.header) == ("patchecg 0.2.0 with skip=[]", {"patient": "P07 F X X"})


@pytest.mark.parametrize("name", ["v3.edf", "v3.bdf", "v3.hea", "v3.csv"])
def test_the_third_version_of_each_output_still_opens(name):
    recording = patchecg.read(Path(__file__).parent / "stored" / name)
    np.testing.assert_allclose(recording.ecg, [0, 0.25, 1, np.nan, -0.5, 0, 0.125], atol=1e-9)
    assert (recording.beats.tolist(), recording.beat_kinds.tolist()) == ([0, 2, 5], ["usual", "early", "different"])
    assert (recording.beat_unsure.tolist(), recording.beat_groups.tolist()) == ([True, False, False], [0, 0, 1])
    assert sorted(marks(recording)) == [("irregular", 0, 0.004), ("not stored", 0.006, 0.008), ("smoothed", 0, 0.004)]
    assert recording.corrections == (
        patchecg.Correction("different", (0.01,)),
        patchecg.Correction("note", (0, 0.004), "übel"),
    )
    assert [event.text for event in recording.events] == ["R", "Schwindel, übel"]
    assert recording.notices == ("The recording ended early.",)
