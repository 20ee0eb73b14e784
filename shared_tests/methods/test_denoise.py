import numpy as np
import pytest

from patchecg import PatchecgWarning, emd_denoise
from patchecg._dsp.emd.denoise import denoise
from patchecg._dsp.filters import zero_phase
from patchecg._dsp.templates import around
from patchecg_sim import Patient
from patchecg_tools.physionet import read_labelled, read_noise

FS = 250

pytestmark = pytest.mark.filterwarnings("ignore:Noise hides the waves")


def white(like, rms, seed=0):
    return rms * np.random.default_rng(seed).standard_normal(len(like))


def gain_db(clean, noisy, out):
    return 20 * np.log10(np.std(noisy - clean) / np.std(out - clean))


def fibrillation(size, hz):
    seconds = np.arange(size) / FS
    phase = 2 * np.pi * np.cumsum(hz * (1 + 0.15 * np.sin(0.7 * seconds))) / FS
    return np.sin(phase) * (1 + 0.3 * np.sin(2 * seconds))


def share_kept(base, wave):
    return (emd_denoise(base + wave, FS) - emd_denoise(base, FS)) @ wave / (wave @ wave)


@pytest.mark.parametrize("fs", [100, 130.3, 250, 500, 2000])
def test_white_noise_goes_and_the_qrs_keeps_its_height_at_any_rate(fs):
    patient = Patient(seconds=60, fs=fs)
    noisy = patient.clean + white(patient.clean, 0.08)
    out = emd_denoise(noisy, fs)
    assert gain_db(patient.clean, noisy, out) > 9
    assert out[patient.beats].mean() == pytest.approx(patient.clean[patient.beats].mean(), rel=0.03)


def test_real_records_gain_from_white_and_muscle_noise(data):
    muscle = zero_phase(read_noise(data, "ma", FS)[1, 50_000:][: 120 * FS], FS, 0.67)
    gains = []
    for header in sorted((data / "mitdb").glob("*.hea"))[::5]:
        ecg = zero_phase(read_labelled(header.with_suffix(""), FS, 120).leads[0], FS, 0.67)
        noisy = [ecg + noise * 0.5 * ecg.std() / noise.std() for noise in (white(ecg, 1), muscle)]
        gains.append([gain_db(ecg, x, emd_denoise(x, FS)) for x in noisy])
    assert np.all(np.mean(gains, axis=0) > (9, 3.5))


def test_a_quiet_ecg_is_left_exactly_alone_and_so_is_the_quiet_half():
    patient = Patient(seconds=60)
    assert np.array_equal(emd_denoise(patient.ecg, FS), patient.ecg)
    noisy = patient.ecg + white(patient.ecg, 0.08) * (np.arange(60 * FS) > 30 * FS)
    samples, changed, hidden = denoise(noisy, FS, patient.beats, patient.beats)
    assert np.array_equal(samples[: 28 * FS], noisy[: 28 * FS])
    assert np.array_equal(samples[~changed], noisy[~changed])
    assert (changed | hidden.marked)[32 * FS :].mean() > 0.99
    assert hidden.marked[32 * FS :].all()
    assert not hidden.marked[: 28 * FS].any()


def test_unit_sign_and_offset_make_no_difference():
    x = Patient(seconds=20, muscle_mv=0.05).ecg
    np.testing.assert_allclose(emd_denoise(2048 - 400 * x, FS), 2048 - 400 * emd_denoise(x, FS), atol=0.5)


def test_wander_is_left_for_the_baseline_step():
    patient = Patient(seconds=60)
    wanted = patient.clean + np.sin(2 * np.pi * 0.1 * np.arange(60 * FS) / FS)
    noisy = wanted + white(wanted, 0.08)
    assert gain_db(wanted, noisy, emd_denoise(noisy, FS)) > 9


@pytest.mark.parametrize("detected", [True, False])
def test_a_lone_ventricular_beat_keeps_its_shape(detected):
    patient = Patient(seconds=60, ectopic_share=0.02, seed=3)
    (odd,) = patient.ectopic_beats
    beats = patient.beats if detected else patient.beats[patient.beats != odd]
    out = denoise(patient.clean + white(patient.clean, 0.08), FS, beats, beats).samples
    found, true = (around(x, np.array([odd]), np.arange(-40, 110))[0] for x in (out, patient.clean))
    assert np.corrcoef(found, true)[0, 1] > 0.99
    assert np.ptp(found) == pytest.approx(np.ptp(true), rel=0.1)


@pytest.mark.parametrize("hz", [4.5, 6, 8])
def test_atrial_fibrillation_waves_survive(hz):
    base = Patient(seconds=60, heart_rate_bpm=90, variability=0.25, muscle_mv=0.03).ecg
    assert share_kept(base, 0.05 * fibrillation(len(base), hz)) > 0.9


@pytest.mark.parametrize("hz", [3, 5, 8])
def test_ventricular_fibrillation_survives(hz):
    base = Patient(seconds=60, pauses=((20, 45),), muscle_mv=0.05).ecg
    during = abs(np.arange(len(base)) / FS - 32.5) < 12
    assert share_kept(base, 0.3 * fibrillation(len(base), hz) * during) > 0.95


def test_an_st_episode_survives():
    patient = Patient(seconds=120, muscle_mv=0.05)
    episode = np.zeros(120 * FS)
    for beat in patient.beats[60:75]:
        episode[beat + 12 : beat + 60] = 0.15 * np.hanning(48) ** 0.3
    assert share_kept(patient.ecg, episode) > 0.92


def test_a_beat_without_a_p_wave_is_not_lent_one():
    patient = Patient(seconds=120)
    apart_s = (np.arange(120 * FS) - patient.beats[10::20, None]) / FS
    p_waves = 0.12 * np.exp(-0.5 * ((apart_s + 0.17) / 0.022) ** 2).sum(axis=0)
    assert share_kept(patient.clean + white(patient.clean, 0.04), -p_waves) > 0.9


def test_no_beat_is_invented_in_a_pause_even_where_one_is_reported():
    patient = Patient(seconds=60, pauses=((20, 30),), muscle_mv=0.05)
    beats = np.sort(np.append(patient.beats, 25 * FS))
    out = denoise(patient.ecg, FS, beats, beats).samples
    assert np.abs(out[21 * FS : 29 * FS]).max() < 0.12


def test_blocks_leave_no_seam_and_gaps_stay_missing():
    patient = Patient(seconds=400)
    noisy = patient.clean + white(patient.clean, 0.08)
    noisy[50 * FS : 60 * FS] = np.nan
    error = emd_denoise(noisy, FS) - patient.clean
    assert np.array_equal(np.isnan(error), np.isnan(noisy))
    assert np.nanmax(error.reshape(-1, 2 * FS).std(axis=1)) < 0.04


def test_smoothing_is_never_silent_and_can_be_turned_off():
    patient = Patient(seconds=40)
    noisy = patient.clean + white(patient.clean, 0.1)
    with pytest.warns(PatchecgWarning, match="in 40 s of the ECG"):
        emd_denoise(noisy, FS)
    out = emd_denoise(noisy, FS, smoothing=False)
    assert np.array_equal(
        around(out, patient.beats, np.arange(-10, 11)), around(noisy, patient.beats, np.arange(-10, 11))
    )
    assert gain_db(patient.clean, noisy, out) > 4
