"""Rates and gaps from time columns, as real clocks write them."""

import numpy as np
import pytest

import patchecg
from files.samples import clock, counts_at, marks, read_warned, rows
from patchecg import InputError

SECONDS = 30


def exact(times, rng):
    return rows("{:.6f}", times)


def millis(times, rng):
    return np.floor(times * 1000 + 5000.3).astype(int)


def jittered(times, rng):
    return np.rint(1e6 * (times + 7 + rng.uniform(0, 0.3, len(times)) * (times[1] - times[0]))).astype(int)


def monitor(times, rng):
    ticks = np.cumsum(rng.choice([0.031, 0.032, 0.047], 3000))
    return clock(ticks[np.searchsorted(ticks, times)])


def packets(times, rng):
    """A phone stamps each row as it unpacks the radio packets, which come late by varying amounts."""
    packet = np.floor(times / 0.5).astype(int)
    arrival = (packet + 1) * 0.5 + rng.uniform(0, 0.04, packet.max() + 1)[packet]
    return rows("{:.6f}", 1.7e9 + arrival + times % 0.5 / 200)


def usb(times, rng):
    polls = np.cumsum(rng.uniform(0.001, 0.03, 9000))
    return rows("{:.6f}", 1.7e9 + polls[np.searchsorted(polls, times)] + np.arange(len(times)) % 7 * 1e-6)


def whole_seconds(times, rng):
    return [text[:8] for text in clock(times + 0.4)]


# Each clock, and how well it can tell a rate and the length of a gap.
CLOCKS = {
    exact: (1e-6, 0.001),
    millis: (1e-4, 0.002),
    jittered: (1e-4, 0.008),
    monitor: (2e-3, 0.06),
    usb: (2e-3, 0.04),
    packets: (3e-3, 0.1),
    whole_seconds: (5e-3, 0.1),
}


def logged(saved, stamp, fs, lost=()):
    counts = counts_at(fs, SECONDS)
    times = np.arange(len(counts)) / fs
    kept = np.ones(len(counts), bool)
    for start, stop in lost:
        kept &= (times < start) | (times >= stop)
    return saved(rows("{},{}", stamp(times[kept], np.random.default_rng(3)), counts[kept])), counts[kept]


@pytest.mark.parametrize("fs", [100, 130.16, 250, 360, 512.5, 976.56])
@pytest.mark.parametrize("stamp", CLOCKS)
def test_the_rate_is_count_over_span_and_no_gap_is_invented(saved, stamp, fs):
    path, counts = logged(saved, stamp, fs)
    recording = patchecg.read(path)
    assert recording.fs == pytest.approx(fs, rel=CLOCKS[stamp][0])
    np.testing.assert_array_equal(recording.ecg, counts)


@pytest.mark.parametrize("fs", [130.16, 250, 976.56])
@pytest.mark.parametrize("stamp", CLOCKS)
def test_gaps_keep_their_true_time(saved, stamp, fs):
    path, counts = logged(saved, stamp, fs, lost=[(8, 11), (20, 24)])
    recording, warned = read_warned(path)
    rate_error, gap_error_s = CLOCKS[stamp]
    assert "2 gaps" in warned
    assert recording.fs == pytest.approx(fs, rel=2 * rate_error)
    lengths = [span.stop_s - span.start_s for span in recording.spans]
    assert lengths == pytest.approx([3, 4], abs=gap_error_s + 1 / fs)
    np.testing.assert_array_equal(recording.ecg[~np.isnan(recording.ecg)], counts)


@pytest.mark.parametrize("fs", [100, 250, 500])
def test_one_lost_sample_is_found(saved, fs):
    recording, _ = read_warned(logged(saved, millis, fs, lost=[(8, 8 + 0.5 / fs)])[0])
    assert (recording.fs, marks(recording)) == (fs, [("gap", 8, 8 + 1 / fs)])


def test_one_lost_packet_is_found(saved):
    recording, _ = read_warned(logged(saved, packets, 130.16, lost=[(8, 8.5)])[0])
    assert [(span.start_s, span.stop_s) for span in recording.spans] == [pytest.approx((8, 8.5), abs=0.05)]


def test_many_small_losses_do_not_bend_the_rate(saved):
    counts = counts_at(250, SECONDS).astype(float)
    kept = np.flatnonzero(np.arange(len(counts)) % 20 != 7)
    recording, _ = read_warned(saved(rows("{},{:.0f}", kept * 4, counts[kept])))
    assert (recording.fs, len(recording.ecg)) == (250, len(counts))


def test_a_stall_that_is_made_up_for_is_no_gap(saved):
    def stalled(times, rng):
        return rows("{:.4f}", np.where((times > 8) & (times < 8.4), 8.399, times))

    path, counts = logged(saved, stalled, 250)
    np.testing.assert_array_equal(patchecg.read(path).ecg, counts)


def test_times_that_repeat_or_swap_are_no_gap(saved):
    def muddled(times, rng):
        times[100:106] = times[100]
        times[[900, 901]] = times[[901, 900]]
        return exact(times, rng)

    path, counts = logged(saved, muddled, 250)
    np.testing.assert_array_equal(patchecg.read(path).ecg, counts)


def test_unix_milliseconds_at_1000_hz_are_no_index(saved):
    assert patchecg.read(logged(saved, lambda times, _: np.rint(1.7e12 + times * 1000).astype(int), 1000)[0]).fs == 1000


@pytest.mark.parametrize(("per_second", "size"), [(1000, 2**16), (1000, 86_400_000), (10**6, 2**30), (10**6, 2**32)])
def test_a_board_clock_may_wrap_round(saved, per_second, size):
    path, counts = logged(saved, lambda times, _: (np.rint((times - 9) * per_second) % size).astype(int), 250)
    recording = patchecg.read(path)
    assert (recording.fs, len(recording.ecg), recording.spans) == (250, len(counts), ())


def test_a_restart_keeps_the_order_and_breaks_the_intervals(saved):
    path, counts = logged(saved, lambda times, _: np.rint(times % 20 * 1000).astype(int), 250)
    recording, warned = read_warned(path)
    assert "goes back 1 time, first at row 5001" in warned
    assert (recording.fs, marks(recording)) == (250, [("gap", 20, 20.004)])
    np.testing.assert_array_equal(recording.ecg, counts)


def test_a_rate_that_changes_is_refused(saved):
    path, _ = logged(saved, lambda times, _: exact(np.where(times < 15, times, 15 + (times - 15) * 1.4), _), 250)
    with pytest.raises(InputError, match=r"not steady.*`fs`"):
        patchecg.read(path)


def test_skips_in_a_sample_number_are_gaps(saved):
    counts = counts_at(250, SECONDS)
    kept = np.r_[0:500, 750 : len(counts)]
    recording, _ = read_warned(saved(["n,ecg", *rows("{},{}", kept, counts[kept])]), 250)
    assert marks(recording) == [("gap", 2, 3)]
