"""One synthetic patient, in the forms that the file tests write down."""

import warnings
from datetime import datetime, timedelta
from functools import cache

import numpy as np

import patchecg
from patchecg_sim import Patient

START = datetime(2024, 2, 29, 23, 59, 55)
UNIX_START = 1709251195


@cache
def ecg_at(fs, seconds=12.0, seed=0):
    """Millivolts, to the microvolt."""
    ecg = np.round(Patient(seconds=seconds, fs=fs, wander_mv=0.05, seed=seed).ecg, 3)
    ecg.flags.writeable = False
    return ecg


def counts_at(fs, seconds=12.0):
    return np.rint(ecg_at(fs, seconds) * 300 + 500).astype(int)


ECG = ecg_at(250)
COUNTS = counts_at(250)
TIMES = np.arange(len(ECG)) / 250
NOISE = np.random.default_rng(1).normal(size=len(ECG))


def rows(form, *columns):
    return [form.format(*row) for row in zip(*(np.asarray(column).tolist() for column in columns), strict=True)]


def moments(seconds):
    return [START + timedelta(seconds=float(second)) for second in seconds]


def clock(seconds):
    return [f"{moment:%H:%M:%S.%f}"[:-3] for moment in moments(seconds)]


def read_warned(path, *args, **options):
    """Return the recording, and the text of our warnings about it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", patchecg.PatchecgWarning)
        recording = patchecg.read(path, *args, **options)
    return recording, " ".join(str(warning.message) for warning in caught)


def marks(recording):
    return [(span.kind, round(span.start_s, 3), round(span.stop_s, 3)) for span in recording.spans]
