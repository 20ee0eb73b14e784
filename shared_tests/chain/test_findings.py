"""What the heart did survives cleaning, and where waves are estimated the result says so."""

import functools
import re

import numpy as np
import pytest

from patchecg import Channel, Recording, clean, emd_denoise, remove_baseline
from patchecg._dsp.filters import zero_phase
from patchecg._parts import mask_of
from patchecg_sim import Patient

FS, SECONDS = 250, 60
TIME_S = np.arange(SECONDS * FS) / FS
NOISES = {"quiet": {}, "worn": {"wander_mv": 0.2, "muscle_mv": 0.02}}
BREATHING = np.sin(2 * np.pi * 0.3 * TIME_S)


def waves(at_s, length_s, height_mv):
    apart = (TIME_S - np.asarray(at_s)[:, None]) / length_s
    return height_mv * np.sum(np.cos(np.pi * apart) ** 2 * (np.abs(apart) < 0.5), axis=0)


def findings(beats):
    beats_s = beats[2:-2] / FS
    rare = beats_s[3::11]
    return {
        "alternans": waves(beats_s[::2] + 0.25, 0.18, 0.03) - waves(beats_s[1::2] + 0.25, 0.18, 0.03),
        "changed T": waves(rare + 0.25, 0.2, -0.2),
        "long QT": waves(rare + 0.38, 0.2, 0.25) - waves(rare + 0.25, 0.2, 0.25),
        "U": waves(rare + 0.46, 0.14, 0.08),
        "blocked P": waves(rare + 0.52, 0.1, 0.12),
        "absent P": waves(rare - 0.17, 0.11, -0.12),
        "ST run": waves(beats_s[20:25] + 0.14, 0.2, 0.15),
        "notch": waves(rare + 0.03, 0.024, 0.1),
        "delta": waves(rare - 0.04, 0.06, 0.2),
        "pacing spike": waves(rare - 0.24, 0.006, 0.6),
        "flutter": 0.1 * np.sin(2 * np.pi * 4.5 * TIME_S),
    }


def chain(ecg, **options):
    return clean(Recording([Channel("ECG", ecg, FS)]), **options)


def smoothed(recording, channel=""):
    spans = [span for span in recording.spans if (span.kind, span.channel) == ("smoothed", channel)]
    return mask_of(spans, FS, len(recording.ecg))


def share_kept(change, finding):
    change, finding = zero_phase(np.array([change, finding]), FS, 0.67)
    return change @ finding / (finding @ finding)


def motion(rms_mv, start_s=20, stop_s=40):
    """As with real electrodes, the slower movements are the larger."""
    jolts = zero_phase(np.random.default_rng(1).standard_normal(len(TIME_S)).cumsum(), FS, 0.8, 4.0)
    return rms_mv * jolts / jolts.std() * np.clip(np.minimum(TIME_S - start_s, stop_s - TIME_S), 0, 1)


def error_db(before, after):
    before, after = zero_phase(np.array([before, after]), FS, 0.67)[:, 22 * FS : 38 * FS]
    return 20 * np.log10(before.std() / after.std())


@pytest.mark.parametrize(("noise", "most_lost"), [("quiet", 0.04), ("worn", 0.1)])
@pytest.mark.parametrize(
    "method",
    [lambda x: chain(x).ecg, functools.partial(remove_baseline, fs=FS), functools.partial(emd_denoise, fs=FS)],
    ids=["clean", "remove_baseline", "emd_denoise"],
)
def test_small_findings_survive(method, noise, most_lost):
    patient = Patient(seconds=SECONDS, **NOISES[noise])
    plain = method(patient.ecg)
    lost = {
        name: 1 - share_kept(method(patient.ecg + wave) - plain, wave) for name, wave in findings(patient.beats).items()
    }
    assert {name: share for name, share in lost.items() if abs(share) > most_lost} == {}


def test_deep_breathing_does_not_make_the_baseline_follow_small_findings():
    patient = Patient(seconds=SECONDS)
    plain = remove_baseline(patient.ecg + BREATHING, FS)
    assert np.std(plain - patient.clean) < 0.02
    for name, wave in findings(patient.beats).items():
        change = remove_baseline(patient.ecg + BREATHING + wave, FS) - plain
        assert share_kept(change, wave) == pytest.approx(1, abs=0.05), name


def test_the_steps_say_for_how_long_the_baseline_swung_fast():
    ecg = Patient(seconds=SECONDS).ecg + BREATHING
    swings = 0.3 * np.sin(2 * np.pi * 0.8 * TIME_S) * (np.abs(TIME_S - 30) < 10)
    assert "swung fast" not in " ".join(chain(ecg).steps)
    (seconds,) = re.findall(r"In (\d+) s of ECG the baseline swung fast", " ".join(chain(ecg + swings).steps))
    assert int(seconds) == pytest.approx(20, abs=2)


def test_a_quiet_ecg_comes_out_almost_as_it_went_in():
    patient = Patient(seconds=SECONDS, ectopic_share=0.1)
    cleaned = chain(patient.ecg)
    assert not smoothed(cleaned).any()
    assert np.std(cleaned.ecg - patient.ecg) < 0.01


@pytest.mark.parametrize("name", ["flutter", "ST run", "changed T", "blocked P"])
def test_a_large_finding_is_not_taken_for_noise(name):
    patient = Patient(seconds=SECONDS, **NOISES["worn"])
    assert not smoothed(chain(patient.ecg + 2.5 * findings(patient.beats)[name])).any()


@pytest.mark.parametrize("atrial_rate_bpm", [65, 83, 110])
def test_the_p_waves_of_complete_heart_block_are_kept(atrial_rate_bpm):
    block, other = (
        Patient(seconds=SECONDS, heart_rate_bpm=38, atrial_rate_bpm=rate_bpm, **NOISES["worn"])
        for rate_bpm in (atrial_rate_bpm, 15)
    )
    cleaned = chain(block.ecg)
    assert not smoothed(cleaned).any()
    assert share_kept(cleaned.ecg - chain(other.ecg).ecg, block.clean - other.clean) > 0.9


@pytest.mark.parametrize("noise", ["motion", "muscle"])
def test_where_noise_hides_the_waves_they_are_smoothed_and_marked(noise):
    patient = Patient(seconds=SECONDS)
    muscle = 0.1 * np.random.default_rng(0).standard_normal(len(TIME_S)) * (np.abs(TIME_S - 30) < 10)
    added = motion(0.25) if noise == "motion" else muscle
    cleaned, plain = chain(patient.ecg + added), chain(patient.ecg + added, skip=["smoothing"])
    marked = smoothed(cleaned)
    assert marked[22 * FS : 38 * FS].all()
    assert not marked[np.abs(TIME_S - 30) > 12].any()
    assert not cleaned.unusable().any()
    assert not smoothed(plain).any()
    assert error_db(plain.ecg - patient.clean, cleaned.ecg - patient.clean) > 3
    np.testing.assert_allclose(cleaned.ecg[~marked], plain.ecg[~marked], atol=0.02)
    assert any("marked as smoothed" in sentence for sentence in cleaned.steps)


def test_smoothing_keeps_a_lone_ventricular_beat_and_a_blocked_p_wave():
    patient = Patient(seconds=SECONDS, ectopic_share=0.02, seed=3, pauses=[(10.0, 11.0)])
    (odd,) = patient.ectopic_beats
    last = patient.beats[patient.beats < 10 * FS][-1] / FS
    noisy, p_wave = patient.ecg + motion(0.25, 0, SECONDS), waves([last + 0.7], 0.1, 0.12)
    cleaned = chain(noisy)
    assert smoothed(cleaned)[odd]
    assert np.ptp(cleaned.ecg[odd - 25 : odd + 25]) == pytest.approx(np.ptp(noisy[odd - 25 : odd + 25]), rel=0.1)
    assert share_kept(chain(noisy + p_wave).ecg - cleaned.ecg, p_wave) > 0.75


@pytest.mark.parametrize("count", [2, 3])
def test_ica_removes_the_motion_of_a_shared_electrode_from_few_leads_and_marks_it(count):
    traits = [{}, {"qrs_mv": -0.7, "t_wave": -0.5}, {"qrs_mv": 0.8, "t_wave": 0.7}][:count]
    hearts = np.array([np.roll(Patient(seconds=SECONDS, **each).ecg, 3 * lead) for lead, each in enumerate(traits)])
    added = np.outer([1, 0.7, -0.5][:count], motion(0.2))

    def cleaned(*skip):
        channels = [Channel(f"L{lead}", row, FS) for lead, row in enumerate(hearts + added)]
        return clean(Recording(channels), skip=["baseline", "emd", *skip])

    result = cleaned()
    for lead, name in enumerate(["", "L1", "L2"][:count]):
        samples, marked = result.channels[lead].samples, smoothed(result, name)
        assert error_db(added[lead], samples - hearts[lead]) > 10
        np.testing.assert_array_equal(samples[~marked], (hearts + added)[lead, ~marked])
        assert not marked[np.abs(TIME_S - 30) > 12].any()
    assert not cleaned("smoothing").spans


@pytest.mark.parametrize("count", [2, 3, 6])
def test_ica_keeps_a_t_wave_that_points_the_way_of_the_motion(count):
    sizes = np.array([1, 0.8, -0.6, 0.5, 0.9, -0.7][:count])
    qrs, whole = Patient(seconds=SECONDS, t_wave=0).clean, Patient(seconds=SECONDS).clean
    t_waves = np.outer(sizes, whole - qrs)
    leads = np.outer([1, -0.7, 0.4, 1.2, -0.3, 0.8][:count], qrs) + np.outer(sizes, motion(0.25, 0, SECONDS))
    leads += 0.005 * np.random.default_rng(0).standard_normal(leads.shape)
    before, after = (
        clean(Recording([Channel(f"L{n}", row, FS) for n, row in enumerate(rows)]), skip=["baseline", "emd"]).ecg
        for rows in (leads, leads + t_waves)
    )
    assert share_kept(after - before, t_waves[0]) == pytest.approx(1, abs=0.25)
