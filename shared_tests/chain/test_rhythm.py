"""Episodes, the table by hour, and what other programs read of our kinds."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
import wfdb

import patchecg
from patchecg import Channel, Recording, Span
from patchecg_sim import Patient

KINDS = {"N": "usual", "S": "early", "V": "different"}


def labelled(letters, **more):
    """A beat each second, of the kinds that the letters give."""
    kinds = [KINDS[letter] for letter in letters]
    samples = np.zeros(100 * (len(kinds) + 1))
    return Recording([Channel("ECG", samples, 100)], 100 * np.arange(1, len(kinds) + 1), beat_kinds=kinds, **more)


@pytest.mark.parametrize(
    ("letters", "expected"),
    [
        ("NNVNNNVNN", []),
        ("NVVNNSSN", [("different couplet", 2, 2), ("early couplet", 6, 2)]),
        ("NNVVVVN", [("different run", 3, 4)]),
        ("NNVNVNVNN", [("different bigeminy", 3, 5)]),
        ("NSNNSNNSNNSN", [("early trigeminy", 2, 10)]),
    ],
)
def test_runs_and_patterns_are_episodes(letters, expected):
    episodes = patchecg.rhythm(labelled(letters)).episodes
    assert [(each.kind, each.start_s, each.beats) for each in episodes] == expected


def test_hours_follow_the_clock_and_add_up():
    spans = (Span(100.5, 200.5, "lead off"), Span(2000, 2900, "irregular"))
    found = patchecg.rhythm(labelled("NNNV" * 900, start=datetime(2026, 3, 4, 9, 30), spans=spans))
    first, second = found.summary()["hours"]
    assert (first["start"], second["start"]) == ("2026-03-04 09:30:00", "2026-03-04 10:00:00")
    assert (first["usable_s"], first["mean_hr_bpm"], first["irregular_share"]) == (1700, 60, 0)
    assert second["irregular_share"] == pytest.approx(0.5, abs=0.001)
    assert first["different_beats"] + second["different_beats"] == found.different_beats == 900


def test_a_beat_in_noise_is_unsure_and_no_finding():
    patient = Patient(seconds=60, ectopic_share=0.15)
    marked = replace(patient.recording(), beats=patient.beats, spans=(Span(20, 40, "noisy"),))
    found, inside = patchecg.rhythm(marked), np.abs(patient.beats / 250 - 30) < 10
    assert found.unsure_beats == inside.sum()
    assert found.different_beats == np.isin(patient.beats[~inside], patient.ectopic_beats).sum()


def test_beats_of_one_shape_share_a_group():
    patient = Patient(seconds=60, ectopic_share=0.15)
    groups = patchecg.clean(patient.recording()).beat_groups
    np.testing.assert_array_equal(groups, np.isin(patient.beats, patient.ectopic_beats))


def test_wfdb_sees_our_kinds_and_rhythms_under_standard_symbols(tmp_path):
    recording = labelled("NSVNNNNN", spans=(Span(5, 7, "irregular"),), beat_unsure=np.arange(8) == 3)
    patchecg.write(recording, tmp_path / "out.hea")
    notes = wfdb.rdann(str(tmp_path / "out"), "atr")
    assert "".join(symbol for symbol in notes.symbol if symbol.isalpha()) == "NSVQNNNN"
    assert [note for symbol, note in zip(notes.symbol, notes.aux_note, strict=True) if symbol == "+"][-2:] == [
        "(AFIB",
        "(N",
    ]


def test_the_mark_of_a_real_paced_beat_holds_still(data):
    result = patchecg.hrv(data / "mitdb" / "102.hea", start_s=300, stop_s=600)
    labels = wfdb.rdann(str(data / "mitdb" / "102"), "atr", 300 * 360, 600 * 360)
    assert result.rmssd_ms < np.sqrt(np.mean(np.diff(labels.sample / 0.36, 2) ** 2))
