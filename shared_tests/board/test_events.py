"""Events mode: every beat and flag, and samples only in strips."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from board.rig import assert_true_samples, link_to
from patchecg import clean, clean_file, read, rhythm
from patchecg._blocks.decode import read_blocks
from patchecg_device.flags import BEAT, DIFFERENT, LEAD_OFF, NOISY
from patchecg_sim import Patient
from patchecg_sim._loader import Firmware
from patchecg_sim._runtimes import unix
from patchecg_tools.bench.endurance import wear_for_events
from patchecg_tools.bench.replay import replay

needs_unix = pytest.mark.skipif(bool(unix.unavailable()), reason="needs MicroPython's Unix port")
FIRMWARE = Firmware()
STEADY = [800] * 30


def stretches(recording, kind):
    return [(span.start_s, span.stop_s) for span in recording.spans if span.kind == kind]


@pytest.mark.parametrize("storage", ["flash", "sd"])
def test_beats_and_flags_are_those_of_the_live_stream_and_strips_surround_their_causes(virtual_board, storage):
    patient = Patient(seconds=150, fs=125, pauses=((70, 72.6),), lead_off=((45, 47),))
    board = virtual_board(patient, settings={"store": "events", "button": True, "storage": storage, "fs": 125})
    board.press(after=120)
    live = board.record()
    (stored,) = board.pull()
    np.testing.assert_array_equal(stored.beats, live.beats)
    assert tuple(span for span in stored.spans if span.kind not in ("not stored", "clipped")) == tuple(
        span for span in live.spans if span.kind != "clipped"
    )
    assert [event.text for event in stored.events] == ["Strip: routine", "Strip: pause", "Button press"]
    assert [event.start_s for event in stored.events] == pytest.approx([20, 70, 120], abs=1)
    for event in stored.events:
        assert not np.isnan(stored.between(event.start_s - 15, event.start_s + 15).ecg).any()
    assert 45 < np.isnan(stored.ecg).sum() / 125 == pytest.approx(np.diff(stretches(stored, "not stored")).sum())
    assert_true_samples(np.where(stored.unusable(), np.nan, stored.ecg), patient.ecg)
    np.testing.assert_array_equal(stored.rr_intervals(), live.rr_intervals())


@pytest.mark.parametrize(("model", "least_h"), [("pico", 48), ("pico_w", 48)])
def test_a_fresh_board_promises_two_days(virtual_board, model, least_h):
    with link_to(virtual_board(model=model, settings={"store": "events"})) as link:
        assert least_h <= link.status()["recorder"]["seconds_left"] / 3600 < 60


def causes(intervals_ms, flags_during=None):
    """Return the causes that beats at these intervals give. ``flags_during`` maps an interval's number to a flag."""
    found = []
    triggers = FIRMWARE.load("patchecg_device.storage.triggers").Triggers(1000, lambda cause, *_: found.append(cause))
    frame = 0
    for number, interval_ms in enumerate(intervals_ms):
        triggers.change(frame, BEAT)
        triggers.change(frame + 1, (flags_during or {}).get(number, 0))
        frame += interval_ms
        triggers.wait(frame - 1)
    return [cause.removeprefix("Strip: ") for cause in found if "routine" not in cause]


@pytest.mark.parametrize(
    ("middle", "expected"),
    [
        ([500, 1100, *STEADY, 1600], []),  # an early beat, and a missed one
        (range(800, 450, -2), []),  # exercise
        ([2600], ["pause"]),
        ([5000], ["long pause"]),
        ([9000], ["long pause"]),
        ([40_000], ["long pause"] * 2),  # its start and its end
        ([450] * 4, ["fast run"]),
        ([350] * 200, ["fast run"]),
        ([1400] * 6, ["slow run"]),
        ([620, 900, 700, 1010, 560, 830, 1100] * 20, ["irregular run"]),
        ([450] * 5 + STEADY + [450] * 5, ["fast run"] * 2),
    ],
)
def test_what_earns_a_strip(middle, expected):
    assert causes([*STEADY, *middle, *(STEADY if len(middle) < 100 else [])]) == expected


@pytest.mark.parametrize(
    ("interval_ms", "flag", "expected"), [(9000, LEAD_OFF, []), (3000, NOISY, []), (9000, NOISY, ["no clear beats"])]
)
def test_a_loose_lead_or_noise_is_no_pause(interval_ms, flag, expected):
    assert causes([*STEADY, interval_ms, *STEADY], {len(STEADY): flag}) == expected


def test_a_new_shape_and_a_run_of_different_beats_each_earn_a_strip_and_extra_beats_are_not_irregular():
    found = []
    triggers = FIRMWARE.load("patchecg_device.storage.triggers").Triggers(1000, lambda *cause: found.append(cause))
    frame = 0
    for beat in "N" * 20 + "NNV" * 20 + "NNVVVVNN":
        frame += 650 if beat == "V" else 1000
        triggers.change(frame, BEAT | (DIFFERENT if beat == "V" else 0))
    assert [(cause, severity) for cause, *_, severity in found] == [
        ("Strip: new shape", 0),
        ("Strip: run of different beats", 4),
    ]


def test_when_a_causes_room_is_spent_a_worse_case_still_gets_a_strip_and_a_short_wear_gets_more():
    def kept(hours, severities):
        module = FIRMWARE.load("patchecg_device.storage.budget")
        budget, found = module.Budget(SimpleNamespace(seconds=0), lambda: 1 << 20, hours), []
        for severity in severities:
            if budget.allows("Strip: pause", severity):
                budget.charge("Strip: pause", 5000)
                found.append(severity)
        return found

    assert kept(48, [2600] * 100 + [2700, 3500])[-2:] == [2600, 3500]
    assert len(kept(8, [2600] * 100)) > len(kept(48, [2600] * 100))


@pytest.mark.parametrize("room_kib", [650, 1200])
def test_no_flood_of_causes_can_take_the_room_of_two_days_of_beats_or_of_a_later_press(room_kib):
    module, clock, used = FIRMWARE.load("patchecg_device.storage.budget"), SimpleNamespace(seconds=0), Counter()
    budget = module.Budget(clock, lambda: 1024 * room_kib - used.total(), 48)
    for clock.seconds in range(0, 48 * 3600, 60):
        used["beats"] += 120
        for cause in [*module._SHARES, *(["Button press"] if clock.seconds % 36_000 == 0 else [])]:
            if budget.allows(cause):
                budget.charge(cause, 5000)
                used[cause] += 5000
        if clock.seconds == 3600:
            assert used.total() < 0.2 * 1024 * room_kib
    assert used.total() < 1024 * room_kib
    assert used["Button press"] == 5 * 5000
    assert all(used[cause] >= 10_000 for cause in module._SHARES)


@needs_unix
def test_an_hour_of_noise_takes_little_room_and_the_strips_left_out_are_told():
    patient = Patient(
        seconds=300, heart_rate_bpm=80, pauses=tuple((at, at + 3) for at in range(20, 290, 40)), muscle_mv=0.1
    )
    done = replay(patient.ecg, 3600, "events")
    assert len(done.files[0]) < 150 * 1024
    stored = read_blocks(done.files[0])
    assert "the board left out" in stored.notices[0]
    assert stored.notices[0] in clean(stored).steps
    assert any(event.text == "No strip: pause" for event in stored.events)


@needs_unix
def test_hours_on_real_littlefs_lose_no_beat_and_no_press():
    figures = wear_for_events(Patient(seconds=293, ectopic_share=0.05, wander_mv=0.1).ecg, 2)
    assert figures["beats"] > 8000
    assert figures["Button press"] == 2
    assert figures["kib_used"] < 60
    assert not any(value for name, value in figures.items() if name.startswith(("lost", "wrong")))


@needs_unix
def test_events_mode_tells_the_story_of_the_whole_signal(tmp_path):
    pauses = tuple((at, at + 3.5) for at in range(100, 880, 25))
    patient = Patient(seconds=900, ectopic_share=0.1, pauses=pauses, wander_mv=0.1)
    (tmp_path / "in.pecg").write_bytes(replay(patient.ecg, 900, "events", flash_kib=200).files[0])
    result = clean_file(tmp_path / "in.pecg", tmp_path / "out.edf")
    assert result["quality"] > 0.8
    assert np.isnan(read(tmp_path / "out.edf").ecg).mean() > 0.5
    found, whole = rhythm(tmp_path / "out.edf"), rhythm(patient.recording())
    assert found.hours[0].pauses == whole.hours[0].pauses == len(pauses)
    assert found.different_beats == pytest.approx(len(patient.ectopic_beats), rel=0.05)
    assert found.irregular_seconds == 0


@needs_unix
def test_a_full_flash_that_ended_the_recording_is_told():
    stored = read_blocks(replay(Patient(seconds=60).ecg, 600, "both", flash_kib=64).files[0])
    assert stored.notices == ("The recording ended early, because the board's storage was full.",)
    assert stored.notices[0] in clean(stored).steps
