"""Long recordings: pieces, their seams, lazy files and event mode. The pieces are made short, to keep this quick."""

import errno
import pickle
import tracemalloc
from concurrent.futures import Future
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import patchecg
from patchecg import Channel, Event, InputError, OutputError, Recording, Span, _samples, clean
from patchecg._chain import pieces
from patchecg._chain.clean import clean_traced
from patchecg._chain.join import Joiner
from patchecg._chain.options import OPTIONAL_STEPS, check_options
from patchecg._chain.piece import CleanedPiece
from patchecg._runs import merged, runs, without
from patchecg_sim import Patient

FS = 130.16


@pytest.fixture
def short_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_S", 60)
    monkeypatch.setattr(pieces, "MARGIN_S", 30)


@cache
def worn():
    """A gap lies across the second border, and the other channels have other rates and lengths."""
    patient = Patient(seconds=180, fs=FS, wander_mv=0.3, hum_mv=0.1, muscle_mv=0.03)
    ecg = patient.ecg.copy()
    ecg[round(118 * FS) : round(123 * FS)] = ecg[5000:5003] = np.nan
    slow = Channel("SpO2", np.arange(190.0), 1, "%", "other"), Channel("brief", np.ones(6001), 100, "g", "other")
    return Recording((Channel("ECG", ecg, FS), *slow), spans=(Span(30, 33, "lead off"),), events=(Event(70, 0, "x"),))


def assert_equal(one, other):
    assert (one.spans, one.steps, one.events) == (other.spans, other.steps, other.events)
    for name in ("beats", "beat_kinds", "beat_offsets"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
    for ours, theirs in zip(one.channels, other.channels, strict=True):
        np.testing.assert_array_equal(ours.samples, theirs.samples)


def test_pieces_leave_no_seams(request):
    whole, whole_trace = clean_traced(worn(), check_options("auto", (), ()))
    request.getfixturevalue("short_pieces")
    joined, trace = clean_traced(worn(), check_options("auto", (), ()))
    np.testing.assert_allclose(joined.beats, whole.beats, atol=1)
    assert len(joined.beat_kinds) == len(whole.beat_kinds)
    hard = ("gap", "lead off", "repaired")
    marks = [
        [(span.kind, round(span.start_s, 6), round(span.stop_s, 6)) for span in each.spans if span.kind in hard]
        for each in (joined, whole)
    ]
    assert marks[0] == marks[1] and len(marks[0]) == 3
    np.testing.assert_array_equal(np.isnan(joined.ecg), np.isnan(whole.ecg))
    difference = joined.ecg - whole.ecg
    assert np.nanstd(difference) < 0.01
    for name in ("SpO2", "brief"):
        np.testing.assert_array_equal(joined.channel(name).samples, worn().channel(name).samples)
    assert [step.name for step in trace.steps] == [step.name for step in whole_trace.steps]
    assert ("filled 1 gap in" in joined.steps[0], len(trace.quality)) == (True, len(whole_trace.quality))
    ours, theirs = (next(s for s in each.steps if s.name == "mains").changes[0] for each in (trace, whole_trace))
    np.testing.assert_allclose(ours.removed_rms, theirs.removed_rms, atol=0.01)
    for first, second in zip(ours.excerpts[:-1], theirs.excerpts, strict=False):
        np.testing.assert_allclose(first.before, second.before, atol=0.05)


def test_pieces_that_disagree_are_faded_into_each_other(short_pieces):
    source = Recording([Channel("ECG", np.zeros(18_000), 100)])
    joiner = Joiner(source, None)
    for level, place in enumerate(pieces.places(source)):
        part = source.between(place.offset_s, min(place.stop_s + pieces.MARGIN_S, 180))
        joiner.add(CleanedPiece(Recording([Channel("ECG", part.ecg + level, 100)]), place, {}, np.empty(0), []))
    added = joiner.recording().ecg
    np.testing.assert_allclose(
        added, np.interp(np.arange(18_000) + 0.5, [5950, 6050, 11950, 12050], [0, 1, 1, 2]), atol=1e-9
    )


@pytest.mark.parametrize("shift", range(-1, 2))
def test_a_beat_on_a_border_is_counted_once(short_pieces, shift):
    patient = Patient(seconds=125, fs=100)
    cut = patient.beats[patient.beats > 6010][0] - 6000 + shift
    cleaned = clean(Recording([Channel("ECG", patient.ecg[cut:][:12000], 100)]), skip=OPTIONAL_STEPS)
    true = patient.beats - cut
    np.testing.assert_allclose(cleaned.beats[abs(cleaned.beats - 6000) < 900], true[abs(true - 6000) < 900], atol=1)


class Remote:
    """Work and results cross by pickle, as they do to a cluster."""

    calls = 0

    def submit(self, *call):
        self.calls += 1
        function, piece = pickle.loads(pickle.dumps(call))
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(function(piece))))
        return future


def test_a_file_and_an_executor_give_what_memory_gives(short_pieces, tmp_path):
    patchecg.write(worn(), tmp_path / "in.bdf")
    expected, executor, calls = clean(patchecg.read(tmp_path / "in.bdf")), Remote(), []
    lazy = patchecg.read(tmp_path / "in.bdf", lazy=True)
    lazy = clean(lazy, executor=executor, progress=lambda *call: calls.append(call))
    assert (executor.calls, calls[-1], lazy.summary()) == (3, (lazy.seconds,) * 2, expected.summary())
    assert_equal(lazy, expected)
    for suffix in (".edf", ".csv"):
        patchecg.write(expected, tmp_path / f"memory{suffix}")
        patchecg.write(lazy, tmp_path / f"lazy{suffix}")
        assert (tmp_path / f"lazy{suffix}").read_bytes() == (tmp_path / f"memory{suffix}").read_bytes()


@pytest.mark.parametrize("suffix", [".edf", ".bdf", ".hea"])
def test_a_stretch_of_a_file_is_that_stretch_of_the_whole(tmp_path, suffix):
    path = tmp_path / f"in{suffix}"
    patchecg.write(replace(worn(), channels=worn().channels[:1], beats=[5, 9000, 20_000]), path)
    for start_s, stop_s in ((31.3, 119.01), (100, None), (0, 1e9)):
        expected = patchecg.read(path).between(start_s, stop_s)
        assert_equal(patchecg.read(path, start_s=start_s, stop_s=stop_s), expected)
        assert_equal(patchecg.read(path, lazy=True).between(start_s, stop_s), expected)
    for wrong in ({"start_s": 200}, {"start_s": -1}, {"stop_s": 0}, {"start_s": "1"}, {"stop_s": np.nan}):
        with pytest.raises(InputError, match=r"no samples from|must be seconds"):
            patchecg.read(path, **wrong)


def test_a_lazy_recording_notices_that_its_file_was_replaced(tmp_path):
    patchecg.write(worn(), tmp_path / "in.edf")
    lazy = patchecg.read(tmp_path / "in.edf", lazy=True)
    patchecg.write(lazy.between(0, 100), tmp_path / "in.edf", force=True)
    with pytest.raises(InputError, match="has changed"):
        lazy.between(0, 1)


@pytest.mark.parametrize("suffix", [".edf", ".hea"])
def test_a_long_file_is_never_held_whole(tmp_path, suffix):
    """Most of the file is missing, which is quick to clean and takes as much memory as any other sample."""

    def peak_bytes(hours):
        ecg = np.full(hours * 3600 * 100, np.nan)
        ecg[:1000] = Patient(seconds=10, fs=100).ecg
        patchecg.write(Recording([Channel("ECG", ecg, 100)]), tmp_path / f"in{suffix}", force=True)
        tracemalloc.start()
        try:
            patchecg.clean_file(tmp_path / f"in{suffix}", tmp_path / f"out{suffix}", skip=OPTIONAL_STEPS, force=True)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    further_samples = 6 * 3600 * 100
    short, long = peak_bytes(2), peak_bytes(8)
    assert long - short < 2 * further_samples  # to hold a sample takes 8 bytes


def test_samples_that_are_costly_to_decode_are_decoded_once(tmp_path):
    values, sizes = np.arange(3 * _samples.CHUNK - 5) % 1000 / 100, []

    def load(first, stop):
        sizes.append(stop - first)
        return values[first:stop]

    costly = _samples.LazySamples(len(values), load, costly=True)
    patchecg.write(Recording([Channel("ECG", costly, 250)]), tmp_path / "out.edf")
    assert (costly[-1], sum(sizes)) == (values[-1], len(values))
    np.testing.assert_allclose(patchecg.read(tmp_path / "out.edf").ecg, values, atol=1e-9)


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
@pytest.mark.parametrize("suffix", [".edf", ".hea", ".csv"])
def test_an_interruption_or_a_full_disk_leaves_the_old_output_and_nothing_else(tmp_path, suffix, fault):
    def load(first, stop):
        if stop > 5000 and list(tmp_path.glob(".patchecg-*")):
            raise fault
        return np.zeros(stop - first)

    patchecg.write(Patient(seconds=2).recording(), tmp_path / f"out{suffix}")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    failing = Recording([Channel("ECG", _samples.LazySamples(10_000, load), 250)])
    with pytest.raises((KeyboardInterrupt, OutputError)):
        patchecg.write(failing, tmp_path / f"out{suffix}", force=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_between_the_strips_the_boards_beats_and_marks_are_kept(short_pieces):
    patient = Patient(seconds=180, pauses=[(150, 152)], wander_mv=0.2)
    strips = [(10, 40), (patient.beats[110] / 250, patient.beats[150] / 250 + 0.02)]
    stored = np.zeros(len(patient.ecg), bool)
    for start_s, stop_s in strips:
        stored[round(start_s * 250) : round(stop_s * 250)] = True
    unstored = [Span(start / 250, stop / 250, "not stored") for start, stop in runs(~stored).tolist()]
    raw = Channel("ECG", np.where(stored, patient.ecg, np.nan), 250)
    cleaned = clean(Recording([raw], patient.beats + 1, (*unstored, Span(35, 45, "noisy"))))
    np.testing.assert_allclose(cleaned.beats, patient.beats, atol=2)
    kept = [span for span in cleaned.spans if span.kind not in ("smoothed", "irregular")]
    assert kept == sorted([*unstored, Span(40, 45, "noisy")])
    assert cleaned.summary()["unusable_seconds"] == 5
    assert cleaned.summary()["longest_pause_s"] == np.diff(patient.beats).max() / 250
    np.testing.assert_array_equal(np.isnan(cleaned.ecg), ~stored)
    again = clean(cleaned)
    assert (again.spans, again.beats.tolist()) == (cleaned.spans, cleaned.beats.tolist())


def test_a_sound_cards_rate_is_kept_but_the_steps_work_at_a_lower_one():
    patient, fs = Patient(seconds=8, fs=1000, wander_mv=0.3, hum_mv=0.2, muscle_mv=0), 44_100
    time_s = np.arange(8 * fs - 7) / fs
    ecg, heart = (np.interp(time_s, np.arange(8000) / 1000, each) for each in (patient.ecg, patient.clean))
    spike = 2 * fs + 500
    ecg[spike] += 1
    ecg[3 * fs : 3 * fs + 100] = ecg[5 * fs : 6 * fs] = np.nan
    cleaned = clean(Recording([Channel("ECG", ecg, fs)]))
    assert (cleaned.fs, len(cleaned.ecg), type(cleaned.ecg)) == (fs, len(ecg), np.ndarray)
    assert np.nanstd(cleaned.ecg - heart) < 0.05
    assert cleaned.ecg[spike] - cleaned.ecg[spike - 1] == pytest.approx(1, abs=0.02)
    assert np.isnan(cleaned.ecg).sum() == pytest.approx(fs, abs=44)
    true_s = patient.beats[(patient.beats < 5000) | (patient.beats >= 6000)] / 1000
    np.testing.assert_allclose(cleaned.beat_times_s, true_s, atol=0.002)


@pytest.mark.parametrize("seed", range(5))
def test_runs_add_and_subtract_as_masks_do(seed):
    first, second = np.random.default_rng(seed).random((2, 60)) < seed / 4
    np.testing.assert_array_equal(merged(runs(first), runs(second)), runs(first | second))
    np.testing.assert_array_equal(without(runs(first), runs(second)), runs(first & ~second))
