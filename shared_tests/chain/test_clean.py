from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import patchecg
from patchecg import Channel, InputError, Recording, Span, clean, signal_quality
from patchecg._chain.clean import clean_traced
from patchecg._chain.options import OPTIONAL_STEPS, check_options
from patchecg._dsp.beats.matching import match_beats
from patchecg_sim import Patient
from patchecg_tools.physionet import read_labelled

FS = 250
NOISE = {"wander_mv": 0.3, "hum_mv": 0.2, "muscle_mv": 0.04}


def one_lead(samples, fs=FS, unit="mV", spans=()):
    return Recording((Channel("ECG", samples, fs, unit),), spans=spans)


def seconds_of(recording, kind):
    return sum(span.stop_s - span.start_s for span in recording.spans if span.kind == kind)


def assert_beats(cleaned, true):
    match = match_beats(true, cleaned.beats, cleaned.fs, within_s=0.02)
    assert (match.missed.tolist(), match.false.tolist()) == ([], [])


def test_a_noisy_lead_is_cleaned_and_the_steps_are_told():
    patient = Patient(**NOISE)
    cleaned = clean(replace(patient.recording(), start=datetime(2024, 5, 6)))
    assert [(each.name, each.role) for each in cleaned.channels] == [("ECG", "ecg"), ("ECG raw", "raw")]
    np.testing.assert_array_equal(cleaned.channel("ECG raw").samples, patient.ecg)
    assert np.std(cleaned.ecg - patient.clean) < 0.02
    assert_beats(cleaned, patient.beats)
    assert (cleaned.spans, cleaned.start) == ((), datetime(2024, 5, 6))
    words = "50 Hz", "wander", "EMD", f"Found {len(patient.beats)} beats", "Among"
    for sentence, word in zip(cleaned.steps, words, strict=True):
        assert word in sentence


def test_cleaning_twice_is_cleaning_once():
    patient = Patient(seconds=40, pauses=[(5, 12)], lead_off=[(20, 23)], **NOISE)
    patient.ecg[7000:7003] = patient.ecg[8000:8500] = np.nan
    once = clean(patient.recording())
    twice = clean(once)
    np.testing.assert_array_equal(twice.ecg, once.ecg)
    assert (twice.spans, twice.steps, len(twice.channels)) == (once.spans, once.steps, 2)
    assert {span.kind for span in once.spans} == {"no beats", "lead off", "repaired", "gap"}


@pytest.mark.parametrize("streams", [slice(0, 2), slice(1, 2)], ids=["cleaned and raw", "raw alone"])
def test_a_board_recording_starts_from_its_raw_copy_and_keeps_its_spans(streams):
    patient = Patient(lead_off=[(10, 13)], **NOISE)
    spans = (Span(10, 13, "lead off"), Span(20, 20.2, "clipped"), Span(25, 26, "gap"))
    channels = (Channel("ECG", np.zeros(30 * FS), FS), Channel("ECG raw", patient.ecg, FS, role="raw"))
    cleaned = clean(Recording(channels[streams], spans=spans))
    assert (cleaned.spans, [each.name for each in cleaned.channels]) == (spans, ["ECG", "ECG raw"])
    assert np.isnan(cleaned.ecg[10 * FS : 13 * FS]).all()
    assert np.nanmax(np.abs(cleaned.ecg - patient.clean)) < 0.2


def test_skipping_every_step_leaves_the_samples_and_still_finds_beats():
    patient = Patient(**NOISE)
    cleaned = clean(patient.recording(), skip=OPTIONAL_STEPS)
    np.testing.assert_array_equal(cleaned.ecg, patient.ecg)
    assert_beats(cleaned, patient.beats)
    assert "The mains step was skipped." in clean(patient.recording(), mains_hz=None, skip="emd").steps


def test_the_published_emd_drops_the_first_imf():
    recording = Patient(**NOISE).recording()
    expected = patchecg.emd_denoise(clean(recording, skip=["emd"]).ecg, FS, published=True)
    np.testing.assert_array_equal(clean(recording, published=["emd"]).ecg, expected)


@pytest.mark.parametrize(
    ("recording", "options", "cause"),
    [
        (np.zeros(1000), {}, "takes a Recording"),
        (one_lead(np.zeros(100)), {}, "at least 1 s"),
        (one_lead(np.zeros(100), fs=10), {}, "at least 50 Hz"),
        (Recording((Channel("Fz", np.zeros(999), FS, "uV", "eeg"),)), {}, "`channel`"),
        (one_lead(np.zeros(999)), {"skip": ["wavelet"]}, "choose from repair"),
        (one_lead(np.zeros(999)), {"published": None}, "choose from emd"),
        (one_lead(np.zeros(999)), {"skip": "emd", "published": "emd"}, "both"),
        (one_lead(np.zeros(999)), {"mains_hz": "eu"}, "50 or 60"),
        (one_lead(np.zeros(999)), {"progress": True}, "function"),
    ],
)
def test_what_cannot_be_cleaned_is_refused_with_its_cause(recording, options, cause):
    with pytest.raises(InputError, match=cause):
        clean(recording, **options)


@pytest.mark.parametrize("seed", range(3))
def test_a_lone_ventricular_beat_keeps_its_shape(seed):
    patients = (Patient(seconds=60, ectopic_share=0.015, seed=100 * seed + k, **NOISE) for k in range(100))
    patient = next(each for each in patients if len(each.ectopic_beats) == 1 and 500 < each.ectopic_beats[0] < 14_000)
    beat = patient.ectopic_beats[0] + np.arange(-50, 110)
    out = clean(patient.recording()).ecg[beat]
    assert np.corrcoef(out, patient.clean[beat])[0, 1] >= 0.98
    assert np.ptp(out) == pytest.approx(np.ptp(patient.clean[beat]), rel=0.1)


@pytest.mark.parametrize("name", ["116", "201", "205"])
def test_real_lone_ventricular_beats_keep_their_shapes(data, name):
    record = read_labelled(data / "mitdb" / name, FS)
    odd = record.beats[record.labels == "V"]
    lone = [at for at in odd if at > 30 * FS and np.count_nonzero(abs(odd - at) < 10 * FS) == 1]
    for at in lone[:3]:
        ecg, beat = record.leads[0, at - 30 * FS : at + 30 * FS], 30 * FS + np.arange(-50, 110)
        assert np.corrcoef(clean(one_lead(ecg)).ecg[beat], ecg[beat])[0, 1] >= 0.98
    assert lone


@pytest.mark.parametrize("hz", [5, 7])
def test_atrial_fibrillation_waves_survive(hz):
    patient = Patient(seconds=60, variability=0.2, heart_rate_bpm=85, wander_mv=0.3, hum_mv=0.2, muscle_mv=0.02)
    time_s = np.arange(60 * FS) / FS
    waves = 0.06 * np.sin(2 * np.pi * hz * time_s + 2 * np.sin(1.3 * time_s))
    kept = clean(one_lead(patient.ecg + waves)).ecg - patient.clean
    assert kept @ waves / (waves @ waves) > 0.8


def test_ventricular_fibrillation_survives_and_gives_no_heart_rate():
    patient = Patient(seconds=50, pauses=[(20, 35)], **NOISE)
    inside, time_s = slice(20 * FS, 35 * FS), np.arange(15 * FS) / FS
    waves = (0.4 + 0.15 * np.sin(2 * time_s)) * np.sin(2 * np.pi * 5 * time_s + 2 * np.sin(1.7 * time_s))
    patient.ecg[inside] += waves
    cleaned = clean(patient.recording())
    assert np.corrcoef(cleaned.ecg[inside], waves)[0, 1] > 0.97
    assert seconds_of(cleaned, "noisy") > 13
    assert cleaned.mean_hr_bpm() == pytest.approx(70, abs=2)


def test_blocks_leave_no_seams():
    """What is removed from one stretch barely depends on where the blocks fall, and never jumps."""
    patient = Patient(seconds=420, **NOISE)
    cut, inner = 47 * FS, slice(5 * FS, -5 * FS)
    whole, shifted = clean(patient.recording()), clean(one_lead(patient.ecg[cut:]))
    assert_beats(whole, patient.beats)
    error = (whole.ecg - patient.clean)[inner].reshape(-1, 2 * FS).std(axis=1)
    assert error.max() < 2 * np.median(error)
    smooth = [clean(one_lead(patient.ecg[start:]), skip=["emd"]).ecg for start in (0, cut)]
    assert np.abs(np.diff((smooth[0][cut:] - smooth[1])[inner])).max() < 0.01
    assert np.std((whole.ecg[cut:] - shifted.ecg)[inner]) < 0.01


def test_short_gaps_are_filled_and_long_ones_stay():
    patient = Patient(**NOISE)
    short, long = patient.beats[5] + 100, patient.beats[20] - 70
    patient.ecg[short : short + 25] = patient.ecg[long : long + 500] = np.nan
    cleaned = clean(patient.recording())
    assert cleaned.spans == (Span(short / FS, (short + 25) / FS, "repaired"), Span(long / FS, (long + 500) / FS, "gap"))
    assert np.flatnonzero(np.isnan(cleaned.ecg)).tolist() == list(range(long, long + 500))
    assert np.isnan(cleaned.rr_intervals()).sum() == 1
    assert np.isnan(cleaned.channel("ECG raw").samples[short])


def test_a_repair_that_swallows_a_beat_invents_none_and_breaks_the_interval():
    patient = Patient()
    lost, nicked = patient.beats[10], patient.beats[20]
    patient.ecg[lost - 12 : lost + 13] = patient.ecg[nicked] = np.nan
    cleaned = clean(patient.recording())
    assert not np.isnan(cleaned.ecg).any()
    assert_beats(cleaned, np.delete(patient.beats, 10))
    assert np.nanmax(cleaned.rr_intervals()) < 1.1


def test_a_flat_start_is_marked():
    patient = Patient(**NOISE)
    end = patient.beats[8] + 120
    patient.ecg[:end] = 3.0
    cleaned = clean(patient.recording())
    assert_beats(cleaned, patient.beats[9:])
    assert cleaned.spans == (Span(0, end / FS, "flat"),)
    assert not cleaned.ecg[:end].any()


@pytest.mark.parametrize(
    ("samples", "kind"),
    [
        (np.zeros(20 * FS), "flat"),
        (np.full(FS, 7.0), "flat"),
        (0.5 * np.sin(2 * np.pi * 50 * np.arange(20 * FS) / FS), "flat"),
        (np.random.default_rng(0).standard_normal(600 * FS), "noisy"),
        (np.full(20 * FS, np.nan), "gap"),
    ],
    ids=["flat", "one flat second", "hum alone", "noise", "all missing"],
)
def test_a_file_without_a_heart_is_unusable_throughout(samples, kind):
    cleaned = clean(one_lead(samples))
    assert cleaned.spans == (Span(0, len(samples) / FS, kind),)
    assert (len(cleaned.beats), cleaned.mean_hr_bpm()) == (0, None)


def test_a_burst_of_noise_is_scored_marked_and_left_out_of_the_heart_rate():
    patient = Patient(seconds=60)
    patient.ecg[20 * FS : 40 * FS] += 1.5 * np.random.default_rng(0).standard_normal(20 * FS)
    scores, cleaned = signal_quality(patient.ecg, FS), clean(patient.recording())
    assert len(scores) == 30
    assert scores[11:19].max() < 0.5 < 0.9 < min(scores[:7].min(), scores[23:].min())
    assert 18 <= cleaned.summary()["unusable_seconds"] <= 26
    assert cleaned.mean_hr_bpm() == pytest.approx(70, abs=1.5)


def test_clipped_peaks_are_marked_and_still_count():
    patient = Patient()
    cleaned = clean(one_lead(np.minimum(patient.ecg, 0.4)))
    assert [span.kind for span in cleaned.spans] == ["clipped"] * len(cleaned.spans) != []
    assert_beats(cleaned, patient.beats)


def test_counts_at_a_rate_that_is_not_whole_keep_both():
    patient = Patient(seconds=120, fs=130.16, qrs_mv=-1, wander_mv=0.2)
    cleaned = clean(one_lead((9000 * patient.ecg).astype(np.int16), 130.16, "counts"))
    assert (cleaned.fs, cleaned.main.unit) == (130.16, "counts")
    assert_beats(cleaned, patient.beats)
    assert np.std(cleaned.ecg / 9000 - patient.clean) < 0.02


def test_an_empty_lead_stays_missing_and_the_next_becomes_the_main_one():
    patient = Patient()
    cleaned = clean(Recording((Channel("I", np.full(30 * FS, np.nan), FS), Channel("II", patient.ecg, FS))))
    assert [each.name for each in cleaned.channels] == ["II", "I", "II raw"]
    assert cleaned.spans == (Span(0, 30, "gap", "I"),)
    assert_beats(cleaned, patient.beats)


def test_a_reference_channel_lets_ica_remove_motion():
    patient = Patient(seconds=40)
    motion = 3 * np.convolve(np.random.default_rng(0).laplace(size=40 * FS), np.hanning(30) / 15, "same")
    reference = Channel("accelerometer", motion, FS, "g", "reference")
    cleaned = clean(Recording((Channel("ECG", patient.ecg + 0.6 * motion, FS), reference)))
    assert np.std(cleaned.ecg - patient.clean) < 0.03
    assert any(sentence.startswith("ICA") and "removed" in sentence for sentence in cleaned.steps)


def test_the_heartbeat_leaves_eeg_and_eog_at_their_own_rates_and_other_channels_are_kept():
    rng, channels, truths = np.random.default_rng(0), [Channel("ECG", Patient(seconds=90).ecg, FS)], {}
    for name, fs in (("eeg", 125), ("eog", 500)):
        truths[name] = np.convolve(rng.standard_normal(90 * fs), np.hanning(fs // 10), "same")
        leak = np.interp(np.arange(90 * fs) / fs, np.arange(90 * FS) / FS, Patient(seconds=90).clean)
        channels.append(Channel(name, truths[name] + 8 * truths[name].std() * leak, fs, "uV", name))
    channels.append(Channel("SpO2", np.full(90, 97.0), 1, "%", "other"))
    cleaned = clean(Recording(channels))
    for before in channels[1:3]:
        truth = truths[before.name]
        assert np.var(cleaned.channel(before.name).samples - truth) < 0.15 * np.var(before.samples - truth)
    assert cleaned.channel("SpO2").samples.tolist() == [97] * 90


def test_progress_rises_to_the_whole():
    calls = []
    clean(Patient(seconds=250).recording(), progress=lambda *call: calls.append(call))
    assert calls == sorted(calls)
    assert calls[-1] == (250, 250)


def test_the_trace_tells_what_each_step_removed_and_where():
    patient = Patient(seconds=200)
    time_s = np.arange(200 * FS) / FS
    humming = patient.ecg + 0.2 * np.sin(2 * np.pi * 60 * time_s) * (abs(time_s - 150) < 20)
    _, trace = clean_traced(one_lead(humming), check_options("auto", (), ()))
    (change,) = next(step for step in trace.steps if step.name == "mains").changes
    assert change.removed_rms[135:165] == pytest.approx(0.2 / np.sqrt(2), rel=0.03)
    assert change.removed_rms[:120].max() < 0.002
    busiest = change.excerpts[-1]
    assert 120 < busiest.start_s < 170
    np.testing.assert_array_equal(busiest.before, humming[round(busiest.start_s * FS) :][: 10 * FS])


@settings(max_examples=40)
@given(
    st.sampled_from([50, 100, 130.16, 250, 1000]),
    st.floats(1, 12),
    st.sampled_from([1e-9, 1, 1e9]),
    st.lists(st.tuples(st.floats(0, 1), st.floats(0, 0.6), st.sampled_from([np.nan, np.inf, 0, 1e4])), max_size=4),
    st.integers(1, 2),
)
def test_any_damage_gives_a_recording_that_marks_what_is_missing(fs, seconds, scale, damage, leads):
    ecg = scale * Patient(seconds=seconds + 0.02, fs=fs, **NOISE).ecg
    for start, length, value in damage:
        ecg[int(start * len(ecg)) :][: int(length**3 * 4 * len(ecg)) + 1] = value
    cleaned = clean(Recording([Channel(f"lead {k}", ecg[:: 1 - 2 * k], fs) for k in range(leads)]))
    assert len(cleaned.ecg) == len(ecg)
    assert not np.isnan(cleaned.ecg[np.isfinite(ecg)]).any()
    marked = replace(cleaned, channels=[replace(cleaned.main, samples=np.zeros(len(ecg)))]).unusable()
    assert marked[np.isnan(cleaned.ecg)].all()
    assert not np.isnan(cleaned.ecg[cleaned.beats]).any()
