import numpy as np
import pytest

from patchecg import InputError, remove_mains
from patchecg_sim import Patient
from patchecg_tools.bench.quality import tasks
from patchecg_tools.bench.quality.corpus import Corpus

FS = 250


def hum(size, fs, hz):
    time_s = np.arange(size) / fs
    angle = 2 * np.pi * hz * time_s + np.sin(time_s / 5) + 0.4
    return 0.3 * np.sin(angle) + 0.05 * np.sin(2 * angle + 1) + 0.1 * np.sin(3 * angle)


def rms_uv(x):
    return 1000 * np.sqrt(np.nanmean(x**2))


@pytest.mark.parametrize("fs", [125, 128, 130.16, 200, 250, 360, 512.5, 2000])
@pytest.mark.parametrize("hz", [49.9, 60.1])
def test_drifting_hum_and_its_harmonics_go_at_any_rate(fs, hz):
    ecg = Patient(fs=fs, wander_mv=0.3).ecg + 300
    wave = hum(len(ecg), fs, hz) if fs >= 200 else 0.3 * np.sin(2 * np.pi * hz * np.arange(len(ecg)) / fs)
    assert rms_uv(remove_mains(ecg + wave, fs) - ecg) < 4


@pytest.mark.parametrize("hz", [50, 50.1, 60])
def test_hum_that_sampling_folds_down_goes_too(hz):
    ecg = Patient(fs=100).ecg
    assert rms_uv(remove_mains(ecg + 0.3 * np.sin(2 * np.pi * hz * np.arange(len(ecg)) / 100 + 1), 100) - ecg) < 10


@pytest.mark.parametrize("hz", [48.9, 51.2, 58.6])
def test_a_clock_that_is_two_percent_out_is_followed(hz):
    ecg = Patient(fs=1000).ecg
    assert rms_uv(remove_mains(ecg + hum(len(ecg), 1000, hz), 1000) - ecg) < 4


@pytest.mark.parametrize(
    "traits", [{}, {"muscle_mv": 0.1}, {"variability": 0, "heart_rate_bpm": 60}, {"seconds": 3}], ids=str
)
def test_an_ecg_without_hum_is_unchanged(traits):
    ecg = Patient(**traits).ecg
    np.testing.assert_array_equal(remove_mains(ecg, FS), ecg)


def test_a_given_frequency_is_the_only_one_removed():
    ecg = Patient(hum_mv=0.3, hum_hz=60).ecg
    assert rms_uv(remove_mains(ecg, FS, 50) - ecg) < 1
    assert rms_uv(remove_mains(ecg, FS, 60) - Patient().ecg) < 2


def test_hum_that_is_switched_on_and_off_disturbs_only_those_moments():
    ecg = Patient(seconds=90).ecg
    time_s = np.arange(len(ecg)) / FS
    error = remove_mains(ecg + hum(len(ecg), FS, 50) * (abs(time_s - 45) < 10), FS) - ecg
    assert rms_uv(error[abs(abs(time_s - 45) - 10) > 1.5]) < 3


def test_missing_samples_stay_missing():
    ecg = Patient().ecg
    noisy = ecg + hum(len(ecg), FS, 50.05)
    noisy[:100] = noisy[2000:3000] = noisy[5000::250] = np.nan
    out = remove_mains(noisy, FS)
    np.testing.assert_array_equal(np.isnan(out), np.isnan(noisy))
    assert rms_uv(out - ecg) < 4


def test_a_block_that_is_nearly_all_missing_is_solved():
    ecg = Patient(seconds=150).ecg
    noisy = ecg + hum(len(ecg), FS, 50)
    noisy[4 * FS :] = np.nan
    assert rms_uv(remove_mains(noisy, FS) - ecg) < 10


def test_two_seconds_are_enough():
    ecg = Patient(seconds=2).ecg
    assert rms_uv(remove_mains(ecg + hum(len(ecg), FS, 50), FS) - ecg) < 10


@pytest.mark.parametrize("x", [[], [1.0], np.zeros(200), np.full(5000, 3.3), np.full(5000, np.nan), [1, np.nan] * 900])
def test_signals_with_nothing_to_remove_come_back(x):
    np.testing.assert_array_equal(remove_mains(x, FS), x)


@pytest.mark.parametrize("mains_hz", ["fifty", 0, -50, True, np.nan, [50]])
def test_a_bad_frequency_is_refused(mains_hz):
    with pytest.raises(InputError, match="50 or 60"):
        remove_mains(np.zeros(1000), FS, mains_hz)


def test_real_records(data):
    scores = tasks.mains(Corpus(data, most_records=9), lambda ecg, hz: remove_mains(ecg, FS, hz) if hz else ecg)
    assert scores["error_uv"] <= 3.5
