"""Every front end on every kind of chip, against the models of the hardware."""

import numpy as np
import pytest

from drivers.rig import Rig, noise
from patchecg_device.flags import CLIPPED, GAP, LEAD_OFF

GAPLESS = [("pico", "ad8232"), ("pico2", "ad8232"), ("pico", "ads1292r")]
TIMED = [("esp32", "ad8232"), ("esp32s3", "ads1292r")]
TOLERANCE_MV = 0.003  # half an AD8232 step; the ADS1292R's step of 48.08 nV is given as 48

every_kind = pytest.mark.parametrize(("model", "frontend"), GAPLESS + TIMED)


@every_kind
@pytest.mark.parametrize("fs", [125, 250, 500])
@pytest.mark.parametrize("channels", [1, 2])
def test_frames_are_the_samples_that_were_played(model, frontend, fs, channels):
    rig = Rig(noise(7, fs, channels), fs, model=model, frontend=frontend).run(6)
    assert len(rig.flags) >= 6 * fs - 2
    assert not rig.flags.any()
    assert rig.error_mv() < TOLERANCE_MV


@pytest.mark.parametrize("model", ["pico_w", "pico2", "esp32s3"])
@pytest.mark.parametrize("fs", [125, 199, 360, 500])
def test_three_ad8232s_at_any_rate(model, fs):
    rig = Rig(noise(6, fs, 3), fs, model=model).run(5, most=17)
    assert abs(len(rig.flags) - 5 * fs) <= 1
    assert not rig.flags.any()
    assert rig.error_mv() < TOLERANCE_MV


def test_a_rate_that_the_divider_cannot_make_is_exact_in_the_long_run():
    # At 488 Hz the divider runs fast: over this hour, by more than a round of conversions.
    rig = Rig(noise(10, 488), 488, repeat=True)
    rig.clock.stall(3600e6)
    rig.run(2, most=4096)
    assert 3602 * 488 - 1 <= len(rig.flags) <= 3602 * 488
    assert rig.error_mv() < TOLERANCE_MV


@pytest.mark.parametrize(
    ("gain", "step_nv", "mv"), [(100, None, 14), (100, 1000, 14), (1100, 500, 1.3), (4, 20000, 300)]
)
@pytest.mark.parametrize("channels", [1, 2])
def test_other_gains_and_steps_keep_millivolts(channels, gain, step_nv, mv):
    rig = Rig(noise(3, channels=channels, mv=mv), gain=gain, settings={"step_nv": step_nv}).run(2)
    assert rig.driver.step_nv == (step_nv or 5000)
    assert not rig.flags.any()
    assert rig.error_mv() < rig.driver.step_nv / 2e6 + 0.105 * channels / gain + mv * 1e-4


@pytest.mark.parametrize(("model", "frontend"), GAPLESS)
def test_a_pico_samples_through_flash_erases(model, frontend):
    rig = Rig(noise(30), model=model, frontend=frontend)
    for erases in (1, 3, 5):
        rig.run(2).clock.stall(erases * 400_000)
    rig.run(2)
    assert len(rig.flags) >= 11.6 * 250 - 1
    assert not rig.flags.any()
    assert rig.error_mv() < TOLERANCE_MV


@pytest.mark.parametrize(("model", "frontend"), TIMED)
@pytest.mark.parametrize("stall_us", [9_000, *range(400_000, 404_000, 333), 1_700_000])
def test_an_esp32_marks_the_hole_that_a_stall_leaves(model, frontend, stall_us):
    rig = Rig(noise(5), model=model, frontend=frontend)
    rig.run(0.4).clock.stall(stall_us)
    gaps = rig.run(0.6).marked(GAP)
    assert abs(len(gaps) - stall_us / 4000) <= 2
    assert (np.diff(gaps) == 1).all()
    assert not rig.mv[:, gaps].any()
    assert rig.error_mv() < TOLERANCE_MV


@every_kind
@pytest.mark.parametrize("stall_s", [2.4, 2.532, 5.064, 61.1])
def test_an_overrun_is_a_gap_and_later_frames_keep_their_time(model, frontend, stall_s):
    rig = Rig(noise(9, channels=2), model=model, frontend=frontend, repeat=True)
    rig.run(1).clock.stall(stall_s * 1e6)
    gaps = rig.run(1).marked(GAP)
    expected_s = stall_s + 0.2 - 2.5 if (model, frontend) in GAPLESS else stall_s
    assert abs(len(gaps) - expected_s * 250) <= 2
    assert abs(len(rig.flags) - rig.hardware.electrodes.position) <= 1
    assert rig.error_mv() < TOLERANCE_MV


@every_kind
@pytest.mark.parametrize("wrap_us", [1 << 30, 1000 << 30])
def test_ticks_may_wrap_round_in_a_stall(model, frontend, wrap_us):
    rig = Rig(noise(15), model=model, frontend=frontend, start_us=wrap_us - 4_000_000)
    rig.run(1).clock.stall(6e6)
    rig.run(1)
    assert abs(len(rig.flags) - rig.hardware.electrodes.position) <= 1
    assert rig.error_mv() < TOLERANCE_MV


@every_kind
@pytest.mark.parametrize(("first", "stop"), [(510, 760), (510, 515), (0, 100)])
def test_a_loose_lead_is_flagged_until_the_amplifier_has_recovered(model, frontend, first, stop):
    loose = np.zeros(6 * 250, bool)
    loose[first:stop] = True
    rig = Rig(noise(6), model=model, frontend=frontend, loose=loose).run(5)
    marked = rig.marked(LEAD_OFF)
    assert first - 50 <= marked[0] <= first
    assert stop + 20 <= marked[-1] <= stop + 180
    assert (np.diff(marked) == 1).all()
    assert rig.error_mv() < TOLERANCE_MV


def test_a_lead_that_comes_and_goes_within_a_stall_is_flagged():
    rig = Rig(noise(5))
    rig.clock.call_at(1_200_000, lambda: rig.hardware.electrodes.loosen(0.1))
    rig.run(1).clock.stall(800_000)
    assert set(range(300, 325)) <= set(rig.run(2).marked(LEAD_OFF))
    assert rig.error_mv() < TOLERANCE_MV


@every_kind
def test_either_rail_of_the_ecg_channel_is_flagged(model, frontend):
    signals = noise(3, channels=2)
    signals[0, [100, 200]] = 500, -500
    signals[1, 300] = 500
    assert list(Rig(signals, model=model, frontend=frontend).run(2).marked(CLIPPED)) == [100, 200]


@every_kind
def test_a_closed_front_end_stops_and_can_be_opened_again(model, frontend):
    rig = Rig(np.full(100, 0.5), model=model, frontend=frontend).run(1)
    rig.driver.close()
    ring = bytes(rig.driver._ring)
    rig.clock.advance(1e6)
    assert bytes(rig.driver._ring) == ring
    rig.reopen().run(1)
    assert len(rig.flags) >= 498
    assert rig.error_mv() < TOLERANCE_MV
