"""Layouts that people bring, and faults of the computer, none of which may give a wrong result in silence."""

import gzip
import json
import os
import struct
import subprocess
import sys
import warnings
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import openpyxl
import pytest
from scipy import io

import patchecg
from files.samples import COUNTS, ECG, TIMES, clock, ecg_at, marks, read_warned, rows
from patchecg import Channel, InputError, Recording
from patchecg_sim import Patient

RR_MS = np.round(900 + 60 * np.sin(np.arange(120) / 2))
ENDS_S = np.cumsum(RR_MS) / 1000
RR_LISTS = {
    "beside the rate": ["Pulse;IBI", *rows("{:.0f};{:.0f}", 60_000 / RR_MS, RR_MS)],
    "times in minutes": ["t [min]\tRR [s]", *rows("{:.5f}\t{:.3f}", ENDS_S / 60, RR_MS / 1000)],
    "a title, units and a total": [
        *("My morning", "", "n,R-R", ",ms"),
        *rows("{},{:.0f}", range(1, 121), RR_MS),
        f"Total,{RR_MS.sum():.0f}",
    ],
    "clock past midnight": ["TIME,RR", *rows("{},{:.0f}", clock(ENDS_S), RR_MS)],
    "beat times": ["0", *rows("{:.3f}", ENDS_S)],
    "many on a line": [", ".join(rows("{:.0f}", line)) for line in RR_MS.reshape(-1, 4)],
    "polar": ["[Params]", "Interval=238", "", "[HRData]", *rows("{:.0f}", RR_MS)],
}


def assert_the_list(path):
    result = patchecg.hrv(path)
    assert (result.mean_nn_ms, result.stop_s - result.start_s) == pytest.approx((RR_MS.mean(), ENDS_S[-1]), abs=0.01)


@pytest.mark.parametrize("name", RR_LISTS)
def test_an_rr_list_keeps_its_length(saved, name):
    assert_the_list(saved(RR_LISTS[name], "rr.hrm" if name == "polar" else "rr.csv"))


def test_an_rr_list_can_be_packed_or_in_excel(saved, tmp_path):
    assert_the_list(saved(gzip.compress("\n".join(RR_LISTS["beside the rate"]).encode()), "rr.csv.gz"))
    book = openpyxl.Workbook()
    for row in (["RR (ms)"], *RR_MS[:, None].tolist()):
        book.active.append(row)
    book.save(tmp_path / "rr.xlsx")
    assert_the_list(tmp_path / "rr.xlsx")


def test_a_dropout_shows_in_a_clock_beside_a_count(saved):
    path = saved(["n,time_s,rr", *rows("{},{:.3f},{:.0f}", range(120), ENDS_S + 40 * (ENDS_S > 50), RR_MS)])
    assert patchecg.hrv(path).stop_s == pytest.approx(ENDS_S[-1] + 40, abs=0.01)


def test_an_ecg_beside_an_rr_column_is_an_ecg(saved):
    assert patchecg.hrv(saved(["V5 (mV),RR (ms),t (s)", *rows("{},857,{:.3f}", ECG, TIMES)])).beats == 14


@pytest.mark.parametrize("end", ["the amplifier's noise", "stuck near the rail"])
def test_a_strap_that_comes_off_is_unusable_and_no_pause(end):
    ecg, after_s = Patient(seconds=60).ecg.copy(), np.arange(14 * 250) / 250
    noise = 0.004 * np.random.default_rng(0).standard_normal(len(after_s))
    ecg[5000 : 5000 + len(after_s)] = noise + (12 * np.exp(-after_s / 0.7) if "noise" in end else 14)
    summary = patchecg.clean(Recording([Channel("ECG", ecg, 250)])).summary()
    assert summary["longest_pause_s"] < 2 and summary["unusable_seconds"] > 12


def test_the_night_on_which_the_clocks_change_has_no_gap(saved):
    change = datetime(2025, 3, 30, 1, tzinfo=UTC)
    moments = (change + timedelta(seconds=at_s - 6) for at_s in TIMES.tolist())
    stamps = [at.astimezone(timezone(timedelta(hours=2 if at >= change else 1))).isoformat() for at in moments]
    recording = patchecg.read(saved(["time,ecg_mV", *rows("{},{}", stamps, ECG)]))
    assert (recording.seconds, recording.spans, recording.start) == (12, (), datetime(2025, 3, 30, 1, 59, 54))


def test_lines_of_words_in_place_of_samples_keep_their_time(saved):
    lines = np.where((TIMES >= 4) & (TIMES < 6), "Check the electrodes", COUNTS.astype(str))
    recording, _ = read_warned(saved(lines), fs=250)
    assert (recording.seconds, marks(recording)) == (12, [("lead off", 4, 6)])


def test_several_samples_on_a_line_or_in_a_packet(saved):
    wrapped = [" ".join(map(str, row)) for row in COUNTS.reshape(-1, 20)]
    np.testing.assert_array_equal(read_warned(saved(wrapped), fs=250)[0].ecg, COUNTS)
    packets = [{"timestamp": 5000 + 80 * at, "samples": row} for at, row in enumerate(COUNTS.reshape(-1, 20).tolist())]
    recording, _ = read_warned(saved(map(json.dumps, packets), "log.json"))
    assert recording.fs == 250
    np.testing.assert_array_equal(recording.ecg, COUNTS)


def test_a_rate_with_many_decimals(saved):
    assert patchecg.read(saved(["Sampling rate: 250.000000000000000 Hz", "ECG (mV)", *ECG])).fs == 250


def test_physionets_matlab_export_takes_rate_and_gain_from_its_info(saved, tmp_path):
    io.savemat(tmp_path / "7m.mat", {"val": (ECG[None] * 1000 + 100).round().astype("<i2")}, format="4")
    info = "Source: record 7\nSampling frequency: 250 Hz  Sampling interval: 0.004 sec\n"
    saved(info + "Row\tSignal\tGain\tBase\tUnits\n1\tII\t1000\t100\tmV\n", "7m.info")
    recording = patchecg.read(tmp_path / "7m.mat")
    assert (recording.fs, recording.main.name) == (250, "II")
    np.testing.assert_allclose(recording.ecg, ECG, atol=1e-9)


def test_a_matlab_rate_that_may_be_another_signals_is_not_guessed(tmp_path):
    io.savemat(tmp_path / "a.mat", {"ecg": ECG, "eeg": ecg_at(500), "fs": 500})
    with pytest.raises(InputError, match="`fs`"):
        patchecg.read(tmp_path / "a.mat")
    assert read_warned(tmp_path / "a.mat", fs=250)[0].seconds == 12


def test_an_ishne_holter_file(saved):
    head = bytearray(b"ISHNE1.0".ljust(522, b"\0"))
    struct.pack_into("<4i", head, 10, 0, len(ECG), 522, 522)
    struct.pack_into("<3h", head, 138, 3, 2, 2025)
    struct.pack_into("<3hh2h", head, 150, 9, 30, 0, 2, 6, 15)
    struct.pack_into("<2h", head, 206, 1000, 2000)
    struct.pack_into("<h", head, 272, 250)
    samples = np.column_stack([ECG, ECG]) * 1000
    recording, _ = read_warned(saved(bytes(head) + samples.round().astype("<i2").tobytes(), "holter.ecg"))
    assert (recording.fs, recording.start) == (250, datetime(2025, 2, 3, 9, 30))
    np.testing.assert_allclose([each.samples for each in recording.channels], [ECG, 2 * ECG], atol=1e-9)


def test_xdf_with_its_markers(saved):
    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def stream(number, kind, rate, form, samples):
        info = (
            f"<info><name>{kind}</name><type>{kind}</type><channel_count>1</channel_count>"
            f"<nominal_srate>{rate}</nominal_srate><channel_format>{form}</channel_format></info>"
        )
        return chunk(2, struct.pack("<I", number) + info.encode()) + chunk(
            3, struct.pack("<IBI", number, 4, len(samples)) + b"".join(samples)
        )

    samples = [struct.pack("<Bdd", 8, 100 + at_s, mv) for at_s, mv in zip(TIMES, ECG, strict=True)]
    markers = [struct.pack("<BdBB", 8, 104.0, 1, 5) + b"stand"]
    data = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>") + stream(1, "ECG", 250, "double64", samples)
    recording, _ = read_warned(saved(data + stream(2, "Markers", 0, "string", markers), "lab.xdf"))
    assert (recording.fs, [(round(each.start_s, 3), each.text) for each in recording.events]) == (250, [(4, "stand")])
    np.testing.assert_allclose(recording.ecg, ECG)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (bytes(128) + b"DICM" + bytes(200), "DICOM"),
        (b'<?xml version="1.0"?>\n<AnnotatedECG xmlns="urn:hl7-org:v3">\n' + b"1 2 3\n" * 99, "aECG"),
        (b'<?xml version="1.0"?>\n<RestingECG><MuseInfo/>', "MUSE"),
        (b"\x0e\x10\x00\x00\x00\x00\x00\x00.FIT" + bytes(99), "FIT"),
        (b"ALIVE\0\0\0" + bytes(99), "Kardia"),
        (bytes(16) + b"SCPECG" + bytes(99), "SCP-ECG"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(saved, content, name):
    with pytest.raises(InputError, match=f"{name}.*(?i:export|convert)"):
        patchecg.read(saved(content, "input.bin"))


def test_an_input_that_is_overwritten_with_a_longer_one_is_not_mixed_with_it(tmp_path):
    for name, seconds in (("in.edf", 20), ("other.edf", 40)):
        patchecg.write(Patient(seconds=seconds, seed=seconds).recording(), tmp_path / name)
    lazy = patchecg.read(tmp_path / "in.edf", lazy=True)
    (tmp_path / "in.edf").write_bytes((tmp_path / "other.edf").read_bytes())
    with pytest.raises(InputError, match="has changed"):
        lazy.between(0, 10)


def test_files_are_told_apart_where_they_have_no_inode_numbers(tmp_path, monkeypatch):
    for name in ("a.edf", "b.edf"):
        patchecg.write(Patient(seconds=3).recording(), tmp_path / name)
    real = os.stat

    def without_inode(*args, **options):
        status = real(*args, **options)
        return os.stat_result((status[0], 0, *status[2:]), {"st_mtime_ns": status.st_mtime_ns})

    monkeypatch.setattr(os, "stat", without_inode)
    assert patchecg.clean_file(tmp_path / "a.edf", tmp_path / "b.edf", force=True)["beats"] == 3
    with pytest.raises(patchecg.OutputError, match="input"):
        patchecg.clean_file(tmp_path / "a.edf", tmp_path / "a.edf", force=True)


@pytest.mark.parametrize("output", ["out.edf", "out.hea", "out.csv"])
def test_the_most_channels_can_be_cleaned_and_read_again(tmp_path, output):
    others = [Channel(f"Aux {number}", np.zeros(12), 1, "counts", "other") for number in range(255)]
    patchecg.write(Recording([Channel("ECG", ECG, 250), *others]), tmp_path / "in.edf")
    patchecg.clean_file(tmp_path / "in.edf", tmp_path / output)
    assert len(patchecg.read(tmp_path / output).channels) == 257


def test_no_line_of_a_wfdb_header_is_too_long(tmp_path):
    recording = Recording([Channel("Ä" * 200, ECG, 250)], steps=("A long step. " * 60,))
    patchecg.write(recording, tmp_path / "out.hea")
    assert max(map(len, (tmp_path / "out.hea").read_bytes().splitlines())) < 255
    back = patchecg.read(tmp_path / "out.hea")
    assert (back.main.name, back.steps) == (recording.main.name, recording.steps)


def run_with_little_room(folder, *words):
    """No file may pass 40 kB, which a program sees as it does a full disk."""
    limit = "import resource, runpy; resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000)); "
    command = [sys.executable, "-c", limit + "runpy.run_module('patchecg_tools', run_name='__main__')", *words]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, env=os.environ | {"TMPDIR": str(folder)})


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot limit a file's size")
def test_a_full_disk_is_named_as_the_cause_and_so_is_the_file_that_holds_the_recording(tmp_path):
    patchecg.write(Patient(seconds=200).recording(), tmp_path / "in.edf")
    done = run_with_little_room(tmp_path, "record", "--port", "sim:in.edf", "-o", "out.edf")
    (kept,) = tmp_path.glob("*.pecg")
    assert done.returncode == 1 and kept.name in done.stderr
    with warnings.catch_warnings(action="ignore"):  # its last block is cut short
        assert patchecg.read(kept).seconds > 60

    (tmp_path / "in.edf.gz").write_bytes(gzip.compress((tmp_path / "in.edf").read_bytes()))
    done = run_with_little_room(tmp_path, "hrv", "in.edf.gz")
    assert done.returncode == 1 and "TMPDIR" in done.stderr and "damaged" not in done.stderr
