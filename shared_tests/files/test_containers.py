"""Compressed files, workbooks, MATLAB and WAV files, and tables with their names above them."""

import bz2
import gzip
import io
import lzma
import tarfile
import wave
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io

import patchecg
from files.samples import COUNTS, ECG, NOISE, START, TIMES, moments, read_warned, rows
from patchecg import Channel, InputError, Recording
from patchecg._files import limits

TABLE = "\n".join(["time (s),ECG (mV)", *rows("{:.3f},{:.3f}", TIMES, ECG), ""]).encode()


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, lines in sheets.items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line)
    book.save(buffer)
    return buffer.getvalue()


def mat(**variables):
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, variables, do_compression=True)
    return buffer.getvalue()


def wav(*channels, fs=250):
    buffer = io.BytesIO()
    with wave.open(buffer, "wb") as file:
        file.setparams((len(channels), 2, fs, 0, "NONE", ""))
        file.writeframes(np.column_stack(channels).astype("<i2").tobytes())
    return buffer.getvalue()


def assert_ecg(recording, expected=ECG, unit="mV"):
    assert (recording.fs, recording.main.unit) == (pytest.approx(250), unit)
    np.testing.assert_allclose(recording.ecg, expected, atol=1e-9)


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda data: zipped({"../a/ecg.csv": data, "__MACOSX/._ecg.csv": "x", "README.txt": "1", "a/": ""}),
}


@pytest.mark.parametrize("packer", PACKERS)
def test_a_packed_table_is_read_but_only_up_to_the_limit(saved, monkeypatch, packer):
    assert_ecg(patchecg.read(saved(PACKERS[packer](TABLE), "in.bin"), lazy=True))
    monkeypatch.setattr(limits, "_FREE_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        patchecg.read(saved(PACKERS[packer](b"1\n" * 200_000), "in.bin"))


@pytest.mark.parametrize("make", [lambda: workbook(a=[["x" * 30_000 * 30]] * 60), lambda: mat(ecg=np.zeros(200_000))])
def test_the_limit_holds_inside_workbooks_and_matlab_files(saved, monkeypatch, make):
    monkeypatch.setattr(limits, "_FREE_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        patchecg.read(saved(make(), "in.bin"))


@pytest.mark.parametrize("suffix", [".edf", ".hea"])
def test_a_zipped_binary_record_outlasts_its_unpacking(saved, tmp_path, suffix):
    patchecg.write(Recording([Channel("ECG", ECG, 250)], [5]), tmp_path / f"rec{suffix}")
    data = zipped({f"folder/{file.name}": file.read_bytes() for file in tmp_path.iterdir()})
    recording = patchecg.read(saved(data, "in.zip"), lazy=True)
    assert_ecg(recording)
    assert recording.beats.tolist() == [5]


def test_a_truncated_gzip_yields_its_start(saved):
    recording, warned = read_warned(saved(gzip.compress(TABLE)[:-2000], "in.csv.gz"))
    assert "cut short" in warned and 1000 < len(recording.ecg) < len(ECG)
    assert_ecg(recording, ECG[: len(recording.ecg)])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (zipped({"a.csv": TABLE, "b.csv": TABLE}), "2 data files"),
        (zipped({"README": "x"}), "0 data files"),
        (gzip.compress(gzip.compress(TABLE)), "another archive"),
        (zipped({"xl/workbook.xml": "<"}), "not a valid workbook"),
        (mat(ecg=ECG), "`fs`"),
        (mat(ecg=ECG, acc={"data": NOISE[::2], "fs": 125}), "`fs`"),
        (mat(ecg=ECG, notch={"freq": 60}), "`fs`"),
        (gzip.compress(tarfile.TarInfo("a.csv").tobuf() + TABLE), "tar archive"),
        (mat(note="x", fs=250), "no samples"),
        (mat(ecg=ECG)[:-50], "not a valid MATLAB"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM" + bytes(400), "-v7"),
        (wav(COUNTS)[:20], "WAV header"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_refused_with_the_cause(saved, data, cause):
    with pytest.raises(InputError, match=cause):
        patchecg.read(saved(data, "in.bin"))


def test_a_workbooks_sheet_of_samples_is_found_and_its_dates_are_times(saved):
    samples = [["Resting trial"], [], ["Time", "ECG (µV)"], *zip(moments(TIMES), (ECG * 1000).tolist(), strict=True)]
    recording = patchecg.read(saved(workbook(Notes=[["Room", 12]], Data=samples), "in.xlsx"))
    assert_ecg(recording)
    assert recording.start == START
    recording, warned = read_warned(saved(workbook(Resp=[[1]] * 300, Data=samples[:400]), "in.xlsx"))
    assert "only 'Data'" in warned


@pytest.mark.parametrize(
    "variables",
    [
        {"ecg": ECG, "Fs": 250, "unit": "mV"},
        {"t": TIMES[:, None], "ecg_mV": ECG[:, None]},
        {"trial": {"signal": ECG, "samplingRate": np.int16(250), "units": "mV"}},
        {"data": np.c_[NOISE, ECG], "labels": ["RSP", "ECG"], "units": ["V", "mV"], "isi": 4, "isi_units": "ms"},
    ],
    ids=["plain", "times", "structure", "Biopac"],
)
def test_matlab_variables(saved, variables):
    assert_ecg(patchecg.read(saved(mat(**variables), "in.mat")))


def test_a_matlab_signal_takes_no_rate_or_unit_of_another(saved):
    other = {"data": NOISE[::2], "fs": 125, "unit": "V"}
    recording, warned = read_warned(saved(mat(b=other, a={"data": ECG, "fs": 250, "unit": "mV"}), "in.mat"))
    assert_ecg(recording)
    assert "'b data'" in warned
    assert_ecg(patchecg.read(saved(mat(rsp=NOISE, ecg=ECG, units=["V", "mV"], fs=250), "in.mat")), unit="counts")


def test_a_matlab_file_is_part_of_a_wfdb_record_only_if_the_header_names_it(saved, tmp_path):
    path = saved(mat(ecg=ECG, fs=250, unit="mV"), "in.mat")
    patchecg.write(Recording([Channel("other", NOISE, 100)]), tmp_path / "in.hea")
    assert_ecg(patchecg.read(path))
    scipy.io.savemat(path, {"val": COUNTS.astype("<i2")[None]}, format="4")  # as in PhysioNet's challenges
    saved(f"in 1 250 {len(COUNTS)}\nin.mat 16+24 1000/mV 16 0 0 0 0 ECG\n", "in.hea")
    assert_ecg(patchecg.read(path), COUNTS / 1000)


@pytest.mark.parametrize("title", [b"MATLAB export", b"BZh1 trial"])
def test_a_tables_title_is_not_taken_for_another_format(saved, title):
    assert_ecg(patchecg.read(saved(title + b"\n" + TABLE)))


def test_a_workbooks_row_of_samples_is_read_to_its_end(saved):
    assert_ecg(patchecg.read(saved(workbook(a=[ECG.tolist()]), "in.xlsx"), 250), unit="counts")


def test_blank_rows_that_may_be_missing_samples_get_a_warning(saved):
    values = [[value] for value in ECG[:500].tolist()]
    pairs = rows("{0:.3f},{0:.3f}", ECG)
    for content in (workbook(a=[["ECG"], *values[:99], [], *values[99:]]), ["I,II", *pairs[:99], ",", *pairs[99:]]):
        with pytest.warns(patchecg.PatchecgWarning, match="blank lines from line 101"):
            patchecg.read(saved(content), 250)
    assert_ecg(patchecg.read(saved(["ECG (mV)", *rows("{:.3f}\n", ECG)]), 250))


def test_a_wav_file_is_in_counts_and_its_ecg_is_found(saved):
    assert_ecg(patchecg.read(saved(wav(COUNTS), "in.wav")), COUNTS, "counts")
    stereo = saved(wav(100 * NOISE, COUNTS), "in.wav")
    assert_ecg(patchecg.read(stereo, start_s=2, stop_s=4), COUNTS[500:1000], "counts")
    assert patchecg.read(stereo, channel="left").main.name == "channel 1"
    recording, warned = read_warned(saved(wav(COUNTS)[:-1000], "in.wav"))
    assert "cut short" in warned
    assert_ecg(recording, COUNTS[:-500], "counts")
    unfinished = saved(wav(COUNTS[:500]) + COUNTS[500:].astype("<i2").tobytes(), "in.wav")
    assert "only the first 2 s" in read_warned(unfinished)[1]


@pytest.mark.parametrize("timed", [True, False])
def test_biopac_names_and_units_stand_above_the_table(saved, timed):
    top = ["rest.acq", "4 msec/sample", "2 channels", "RSP100C", "Volts", "ECG100C", "Volts"]
    top += ["min\t" * timed + "CH1\tCH2\t", "\t" * timed + "3000\t3000\t "]
    lines = rows("{0:.6g}\t" * timed + "{1:.3f}\t{2:.6f}\t", TIMES / 60, NOISE, ECG / 1000)
    recording = patchecg.read(saved(top + lines))
    assert_ecg(recording)
    assert [(each.name, each.role) for each in recording.channels] == [("ECG100C", "ecg"), ("RSP100C", "other")]


@pytest.mark.parametrize("mark", [":=", ":", " ="])
def test_keyed_comments_name_the_columns(saved, mark):
    def top(labels, units):
        return [f"# {key}{mark} {text}" for key, text in (("Sampling Rate (Hz)", 250), ("Labels", labels), units)]

    assert_ecg(patchecg.read(saved(top("ECG", ("Resolution", 10)) + rows("{}", COUNTS))), COUNTS, "counts")
    both = patchecg.read(saved(top("EDA\tECG", ("Units", "uS\tmV")) + rows("{:.3f}\t{:.3f}", NOISE, ECG)))
    assert_ecg(both)
    assert [each.name for each in both.channels] == ["ECG", "EDA"]
