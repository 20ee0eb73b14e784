"""Reading blocks: whatever happens to the bytes, a sample is right and at its true time, or missing."""

import json
import random
import tracemalloc
import warnings
import zlib
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from board.rig import STEP_MV, header, sample_blocks
from patchecg import InputError, PatchecgWarning, Span
from patchecg._blocks import decode
from patchecg._blocks.decode import looks_like_blocks, read_blocks
from patchecg._blocks.scan import Scanner, find_blocks, make_block
from patchecg_device.blocks.format import BEATS, CLEAN, DATA, HEADER, MAGIC, NOTE, RAW, SAMPLES
from patchecg_device.flags import BEAT, CLIPPED, GAP, LEAD_OFF, NOISY

COUNTS = np.random.default_rng(0).integers(-20, 21, 1000).cumsum()
BLOCKS = sample_blocks(COUNTS)
CLOSING = header(position=1000, end="stopped")
BANNER = b"MPY: soft reboot\r\nMicroPython v1.25.0 on 2025-04-15\r\n>>> "
NOON_MS = 1_750_000_000_000


def read(*pieces):
    return read_blocks(b"".join(pieces))


def counts_of(recording):
    return np.round(recording.ecg / STEP_MV)


def damaged(data, chance):
    data = bytearray(data)
    for _ in range(chance.randrange(1, 8)):
        at, size = chance.randrange(len(data)), chance.choice([1, 1, 3, 150])
        part = data[at : at + size]
        flipped = bytes(byte ^ 1 << chance.randrange(8) for byte in part)
        data[at : at + size] = chance.choice([flipped, b"", part * 2, part + BANNER, part + MAGIC + b"\x01S\x00\x04"])
    return bytes(data)


def test_a_stored_recording_of_version_1_still_reads_the_same():
    recording = read(Path(__file__).with_name("version1.pecg").read_bytes())
    assert (recording.fs, recording.seconds, recording.start) == (250, 5, datetime(2025, 6, 1, 12))
    assert recording.beats.tolist() == [125, 346, 571, 779, 992]
    assert recording.spans == (Span(4.044, 4.944, "lead off"), Span(4.2, 4.396, "clipped"))
    microvolts = {channel.name: np.round(channel.samples * 1000).astype("<i4") for channel in recording.channels}
    found = {name: (values[125], zlib.crc32(values)) for name, values in microvolts.items()}
    assert found == {"ECG": (1015, 3888427005), "ECG raw": (1035, 1183965665)}


def test_a_stored_recording_of_version_2_still_reads_the_same():
    both = read(Path(__file__).with_name("version2.pecg").read_bytes())
    assert facts(both) == (
        [2953979332, 3443224915],
        10,
        22805,
        [(3.76, 26.576, "lead off"), (4.0, 17.48, "clipped"), (24.424, 26.0, "clipped")],
        [(2.0, "Button press")],
    )
    events = read(Path(__file__).with_name("version2_events.pecg").read_bytes())
    assert facts(events) == (
        [2134478366],
        55,
        164278,
        [(36.0, 50.0, "not stored"), (41.952, 44.68, "lead off"), (42.0, 46.24, "clipped")],
        [(15.0, "Button press"), (20.208, "Strip: routine")],
    )


def test_a_stored_recording_of_version_3_still_reads_the_same():
    events = read(Path(__file__).with_name("version3_events.pecg").read_bytes())
    assert facts(events) == (
        [2513825062],
        81,
        352913,
        [(36.0, 70.0, "not stored")],
        [(3.704, "Strip: new shape"), (20.008, "Strip: routine")],
    )
    assert np.flatnonzero(events.beat_kinds == "different").tolist() == [4, 25, 32, 40, 42, 53]


def facts(recording):
    sums = [zlib.crc32(np.round(np.nan_to_num(one.samples, nan=99) * 1000).astype("<i4")) for one in recording.channels]
    spans = [(span.start_s, span.stop_s, span.kind) for span in recording.spans]
    return (
        sums,
        len(recording.beats),
        int(recording.beats.sum()),
        spans,
        [(e.start_s, e.text) for e in recording.events],
    )


def test_a_stretch_of_a_file_is_decoded_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(decode, "_LEAST_DECODED_VALUES", 1)
    path = tmp_path / "long.pecg"
    path.write_bytes(b"".join([header(), *BLOCKS[:3], *BLOCKS[4:], CLOSING]))
    opened, whole = decode.open_blocks(path), read(path.read_bytes())
    assert opened.spans == whole.spans == (Span(1.2, 1.6, "gap"),)
    path.write_bytes(path.read_bytes().replace(BLOCKS[-1], bytes(len(BLOCKS[-1]))))
    for first, stop in [(0, 1), (99, 101), (250, 450), (300, 400), (899, 900)]:
        np.testing.assert_array_equal(opened.ecg[first:stop], whole.ecg[first:stop])
    with pytest.raises(InputError, match="has changed"):
        opened.ecg[900:901]


@given(st.sampled_from([BEATS, NOTE]), st.binary(max_size=12), st.integers(0, 2000), st.integers(0, 2000))
def test_nonsense_in_a_block_without_samples_leaves_the_samples_alone(kind, codes, first, frames):
    place = first.to_bytes(6, "little") + frames.to_bytes(4, "little")
    body = place + codes if kind == BEATS else json.dumps([codes.decode("latin-1"), first, frames]).encode()
    recording = read(header(), *BLOCKS, make_block(kind, b"tag1", body).data, make_block(kind, b"tag1", codes).data)
    np.testing.assert_array_equal(counts_of(recording)[:1000], COUNTS)


def test_channels_flags_and_start():
    counts = np.column_stack([COUNTS, -COUNTS, 2 * COUNTS])
    flags = np.zeros(1000, np.uint8)
    flags[[5, 99, 100]], flags[250:500], flags[450:550], flags[750:775] = BEAT, LEAD_OFF, CLIPPED, GAP
    flags[875:950] = NOISY
    opening = header(
        settings={"roles": ["ecg", "ecg", "eeg"]}, streams=RAW | CLEAN, clean_step_nv=10000, start_ms=NOON_MS
    )
    recording = read(opening, *sample_blocks(counts, flags=flags, streams=RAW | CLEAN))
    assert [(channel.name, channel.role, channel.unit) for channel in recording.channels] == [
        *[("ECG", "ecg", "mV"), ("ECG 2", "ecg", "mV"), ("EEG", "eeg", "uV")],
        *[("ECG raw", "raw", "mV"), ("ECG 2 raw", "raw", "mV"), ("EEG raw", "raw", "uV")],
    ]
    there = np.where(flags == GAP, np.nan, 1)
    np.testing.assert_allclose(recording.ecg, there * (COUNTS // 2) * 0.01)
    np.testing.assert_allclose(recording.channel("EEG raw").samples, there * 2 * COUNTS * 5)
    assert recording.beats.tolist() == [5, 99, 100]
    assert recording.spans == (
        Span(1, 1.8, "lead off"),
        Span(1.8, 2.2, "clipped"),
        Span(3, 3.1, "gap"),
        Span(3.5, 3.8, "noisy"),
    )
    assert recording.start == datetime(2025, 6, 15, 15, 6, 40)


@pytest.mark.filterwarnings("ignore::patchecg.PatchecgWarning")
@pytest.mark.parametrize("seed", range(60))
def test_random_damage_costs_exactly_the_blocks_that_it_touches(seed):
    data = damaged(b"".join(BLOCKS), random.Random(seed))
    whole = np.repeat([block in data for block in BLOCKS], 100)
    np.testing.assert_array_equal(counts_of(read(header(), data, CLOSING)), np.where(whole, COUNTS, np.nan))


@pytest.mark.parametrize("seed", range(20))
def test_a_stream_gives_the_same_blocks_however_it_arrives(seed):
    chance = random.Random(seed)
    data = damaged(b"".join(BLOCKS), chance)
    scanner, found, at = Scanner(), [], 0
    while at < len(data):
        size = chance.choice([1, 2, 64])
        found += scanner.feed(data[at : at + size])
        at += size
    assert found + scanner.feed(b"", patient=False) == find_blocks(data)


def test_banners_repeats_and_a_late_header_cost_nothing():
    recording = read(BANNER, *BLOCKS[:4], BANNER, *BLOCKS[2:], CLOSING, BANNER)
    np.testing.assert_array_equal(counts_of(recording), COUNTS)
    assert looks_like_blocks(BANNER + header())
    assert not looks_like_blocks(BANNER + MAGIC + bytes(100))


def test_blocks_inside_a_piece_of_a_file_are_not_taken_for_live_ones():
    assert [block.kind for block in find_blocks(make_block(DATA, bytes(4), BLOCKS[0]).data)] == [DATA]


def test_damage_and_truncation_are_told():
    with pytest.warns(PatchecgWarning, match=r"0\.4 s are missing"):
        assert read(header(), BLOCKS[0][:-1], *BLOCKS[1:]).spans == (Span(0, 0.4, "gap"),)
    with pytest.warns(PatchecgWarning, match="cut short"):
        assert read(header(), *BLOCKS[:5], BLOCKS[5][:30]).seconds == 2


def test_a_file_that_opens_late_starts_there():
    first = 2**32 + 250
    recording = read(header(position=first, start_ms=0), *sample_blocks(COUNTS, first=first))
    np.testing.assert_array_equal(counts_of(recording), COUNTS)
    assert (recording.start - datetime(1970, 1, 1)).total_seconds() == first / 250


def test_after_a_restart_the_clock_places_the_samples_and_their_own_scale_holds():
    later = header(b"tag2", start_ms=NOON_MS + 10_000, raw_step_nv=10_000), *sample_blocks(COUNTS, b"tag2")
    recording = read(header(start_ms=NOON_MS), *BLOCKS, BANNER, *later)
    np.testing.assert_array_equal(counts_of(recording), np.concatenate([COUNTS, [np.nan] * 1500, 2 * COUNTS]))


def test_a_restart_with_no_clock_is_a_gap_of_unknown_length():
    with pytest.warns(PatchecgWarning, match=r"gap at 4\.0 s is of unknown"):
        recording = read(header(), *BLOCKS, header(b"tag2"), *sample_blocks(COUNTS, b"tag2"))
    assert recording.spans == (Span(4, 5, "gap"),)
    assert recording.start is None


@pytest.mark.parametrize("other", [b"", header(b"tag2", settings={"fs": 500})])
def test_samples_are_never_read_with_another_recordings_header(other):
    with pytest.warns(PatchecgWarning, match="left out"):
        recording = read(header(), *BLOCKS[:5], other, *sample_blocks(-COUNTS, b"tag2"))
    np.testing.assert_array_equal(counts_of(recording), COUNTS[:500])


@pytest.mark.parametrize(
    ("frontend", "timing", "fs"),
    [("ads1292r", [24900, 100_000], 249), ("ads1292r", [24998, 100_000], 250), ("ad8232", [24900, 100_000], 250)],
)
def test_a_front_end_with_its_own_oscillator_gets_its_measured_rate(frontend, timing, fs):
    assert read(header(settings={"frontend": frontend}, timing=timing), *BLOCKS).fs == fs


@pytest.mark.parametrize(
    "claim",
    [
        [header(position=2**47, end="full")],
        sample_blocks([1], first=2**47),
        [make_block(NOTE, b"tag1", b'["lead off",1000,10000000000]').data, header(position=10**10, end="full")],
        [block for number in range(1, 400) for block in sample_blocks([1], first=number * 5_000_000)],
    ],
)
def test_a_claim_of_years_allocates_little(claim):
    tracemalloc.start()
    with pytest.warns(PatchecgWarning, match="very great length"):
        recording = read(header(), *BLOCKS, *claim)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(counts_of(recording)[:1000], COUNTS)
    assert peak < 100e6


@pytest.mark.parametrize(
    "bad",
    [
        *[header(settings={"fs": fs}) for fs in (0, 1e9, "250", True)],
        *[header(settings={"roles": roles}) for roles in ([], ["ecg"] * 10**2, ["ecg", []], "ecg")],
        *[header(streams=0), header(raw_step_nv=0), header(start_ms=10**30), header(position=-1), header(timing=[1])],
        *[make_block(HEADER, b"tag1", body).data for body in (b"[]", b"\xff", b"[" * 2000, b'{"settings": 1}')],
    ],
)
def test_an_impossible_header_is_refused(bad):
    with pytest.raises(InputError, match="header"):
        read(bad, *BLOCKS)


def test_no_samples_and_a_newer_format_are_refused():
    with pytest.raises(InputError, match="no samples"):
        read(BANNER, header())
    newer = MAGIC + b"\x04" + BLOCKS[0][3:-4]
    with pytest.raises(InputError, match="Upgrade"):
        read(newer, zlib.crc32(newer).to_bytes(4, "little"))


@given(st.integers(0, len(BLOCKS[1]) - 15), st.binary(max_size=4), st.integers(0, 300))
def test_nonsense_with_a_sound_checksum_gives_a_recording_or_our_error(at, patch, length):
    body = bytearray(BLOCKS[1][10:-4])
    body[at : at + len(patch)] = patch
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PatchecgWarning)
        recording = read(header(start_ms=NOON_MS), BLOCKS[0], make_block(SAMPLES, b"tag1", bytes(body[:length])).data)
    np.testing.assert_array_equal(counts_of(recording)[:100], COUNTS[:100])
