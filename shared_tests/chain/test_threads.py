import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from patchecg import InputError, clean, detect_beats
from patchecg_sim import Patient

RECORDING = Patient(seconds=5).recording()


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


AT_START = {2}


@pytest.fixture(autouse=True)
def two_threads():
    clean(RECORDING)  # loads every BLAS that cleaning uses
    with threadpool_limits(2, "blas"):
        yield


def test_cleaning_has_one_blas_thread_and_gives_the_others_back():
    seen = set()
    clean(RECORDING, progress=lambda *_: seen.update(blas_threads()))
    assert (seen, blas_threads()) == ({1}, AT_START)


def test_an_error_gives_the_threads_back():
    with pytest.raises(InputError):
        detect_beats(RECORDING.ecg, -1)
    assert blas_threads() == AT_START


def test_a_cleaning_that_begins_and_ends_later_than_another_gives_the_threads_back():
    first_in, second_in = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as executor:
        first = executor.submit(clean, RECORDING, progress=lambda *_: (first_in.set(), second_in.wait(60)))
        assert first_in.wait(60)
        clean(RECORDING, progress=lambda *_: (second_in.set(), first.result()))
        assert blas_threads() == AT_START
