"""Tables as spreadsheets, scripts and sketches write them."""

import codecs
import re

import numpy as np
import pytest

import patchecg
from files.samples import COUNTS, ECG, NOISE, START, TIMES, UNIX_START, clock, marks, moments, read_warned, rows
from patchecg import InputError

BODY = rows("{:.3f},{:.3f}", TIMES, ECG)
PLAIN = "".join(f"{line}\n" for line in ["time_s,ecg_mV", *BODY])
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
MS = np.arange(len(ECG)) * 4
INDEX = np.arange(len(ECG))
MICRO = rows("{:.3f};{:.0f}", TIMES, ECG * 1000)

IN_MILLIVOLTS = {
    "plain": PLAIN,
    "utf-8 mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 big end": codecs.BOM_UTF16_BE + PLAIN.encode("utf-16-be"),
    "utf-16 unmarked": PLAIN.encode("utf-16-le"),
    "utf-32": PLAIN.encode("utf-32"),
    **{
        page: "\n".join([heading, *MICRO]).encode(page)
        for page, heading in {
            "cp1252": "Zeit (s);EKG (µV)",
            "cp850": "Temps [s];ECG [µV]",
            "mac-roman": "Tid (s);EKG (µV)",
            "cp1251": "Время, с;ЭКГ, мкВ",
            "cp932": "時間(秒);心電図(μV)",
            "gbk": "时间(s);心电(μV)",
            "cp949": "시간(s);심전도(μV)",
        }.items()
    },
    "windows line ends": PLAIN.replace("\n", "\r\n"),
    "doubled returns": PLAIN.replace("\n", "\r\r\n"),
    "old mac line ends": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.rstrip(),
    "end of file mark": PLAIN + "\x1a",
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "decimal commas in quotes": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "bars": PLAIN.replace(",", " | "),
    "aligned": ["  Time (s)   ECG (mV)", *rows("{:10.3f} {:10.3f}  ", TIMES, ECG)],
    "quotes": re.sub(r"[^,\n]+", r'"\g<0>"', PLAIN),
    "whole rows in quotes": re.sub(r"[^\n]+", r'"\g<0>"', PLAIN),
    "empty columns": re.sub(r"[^\n]+", r",\g<0>,,", PLAIN),
    "title rows": "sep=,\nChest strap, trial 3\nExported,2024-03-01\n2024\n\n" + PLAIN,
    "blank rows and a footer": PLAIN.replace("\n1.000,", "\n\n,\n \n1.000,") + ",\n,\nEnd of export\n",
    "a total": PLAIN + "Total,151.29\n",
    "words in headings": ["Time S,Ecg M V", "-,-", *BODY],
    "capitals": PLAIN.upper(),
    "units row": ["'Elapsed time','MLII'", "'seconds','mV'", *BODY],
    "unit line": ["# units: mV", "# t,value", *BODY],
    "only units": ["s,mV", *BODY],
    "camel case": ["timeSec,ecgMv", *BODY],
    "units in cells": rows("{:.3f} s,{:.3f} mV", TIMES, ECG),
    "volts": ["Time/s,Voltage/V", *rows("{:.3f},{:.6f}", TIMES, ECG / 1000)],
    "exponents": ["# time_s ecg_mV", *rows("{:.18e} {:.18e}", TIMES, ECG)],
    "all digits": ["time,ecg (mV)", *rows("{!r},{!r}", INDEX * 0.004, ECG)],
    "typographic minus": PLAIN.replace("-", "−"),
    "reversed columns": ["ecg_mV,time_s", *rows("{:.3f},{:.3f}", ECG, TIMES)],
    "pandas index": [",time_s,ecg_mV", *rows("{},{:.3f},{:.3f}", INDEX, TIMES, ECG)],
    "thousands": ["time (ms)\tECG (uV)", *rows("{:,}\t{:,.0f}", MS, ECG * 1000)],
    "german thousands": ["t (ms);ECG (uV)", *(row.replace(",", ".") for row in rows("{:,};{:,.0f}", MS, ECG * 1000))],
    "unnamed unit of time": ["timestamp,ECG [mV]", *rows("{},{:.3f}", MS * 1000, ECG)],
    "minutes": ["min,ECG (mV)", *rows("{:.8f},{:.3f}", TIMES / 60, ECG)],
    "minutes and seconds": ["Time,ECG (mV)", *rows("{},{:.3f}", [text[3:] for text in clock(TIMES)], ECG)],
    "notes beside": ["time_s,note,ecg_mV", *rows('{:.3f},"sitting, calm",{:.3f}', TIMES, ECG)],
    "date apart": ["Date,Time,ECG (mV)", *rows("29/02/2024,{},{:.3f}", clock(TIMES), ECG)],
    "stated rate": ["Notch filter: 50 Hz", "Sampling rate: 250 Hz", "ECG (mV)", *rows("{:.3f}", ECG)],
    "markdown": ["| time (s) | ECG (mV) |", "|---|---|", *rows("| {:.3f} | {} |", TIMES, ECG)],
    "row names": ['"time" "ecg.mV"', *rows('"{}" {:.3f} {}', INDEX + 1, TIMES, ECG)],
    "a row of counts": ["sec\tECG (mV)\t", "\t3000\t", *rows("{:g}\t{}\t", TIMES, ECG)],
    "colons in headings": ["Ch0: time (s),Ch1: ECG (mV)", *BODY],
    "stated rate and index": ["# fs=250", "sample,ECG (mV)", *rows("{},{:.3f}", INDEX, ECG)],
}

IN_COUNTS = {
    "one a line": (COUNTS, 250),
    "labelled": (rows("ECG: {}", COUNTS), 250),
    "labelled for a plotter": (rows(">ecg:{}", COUNTS), 250),
    "labelled with an equals sign": (rows("A0 = {}", COUNTS), 250),
    "plotter limits": (rows("Min:0,Max:1023,Signal:{}", COUNTS), 250),
    "plotter limits with spaces": (rows("0 1023 {}", COUNTS), 250),
    "tuples": (rows("({},)", COUNTS), 250),
    "python bytes": (rows("b'{}\\r\\n'", COUNTS), 250),
    "json lines": (rows('{{"t": {}, "ecg": {}}}', MS, COUNTS), None),
    "trailing commas": (rows("{},", COUNTS), 250),
    "one row": (",".join(map(str, COUNTS)), 250),
    "one row with spaces": ("ready\n" + " ".join(map(str, COUNTS)) + " \n", 250),
    "one row and a footer": (",".join(map(str, COUNTS)) + "\nDone, 3000 samples\n", 250),
    "json list": (f'{{"fs": 250, "ecg": {COUNTS.tolist()}}}', None),
    "pandas series": ([",0", *rows("{},{}", INDEX, COUNTS)], 250),
    "python list": (str(COUNTS.tolist()), 250),
    "millis": (rows("{},{}", MS + 5000, COUNTS), None),
    "micros past a billion": (rows("{}\t{}", MS * 1000 + 1_500_000_000, COUNTS), None),
    "seconds and a colon": (rows("{:.3f}:{}", TIMES, COUNTS), None),
    "labelled time": (rows("t={} ecg={}", MS, COUNTS), None),
    "monitor": (rows("{} -> {}", clock(TIMES // 0.032 * 0.032), COUNTS), None),
    "monitor with a label": (rows("{} -> ECG: {}", clock(TIMES // 0.032 * 0.032), COUNTS), None),
    "monitor with millis": (rows("{} -> {},{}", clock(TIMES // 0.032 * 0.032), MS, COUNTS), None),
    "monitor in quotes": (rows('"{} -> {}"', clock(TIMES), COUNTS), None),
    "esp-idf log": (rows("\x1b[0;32mI ({}) ecg: {}\x1b[0m", MS + 300, COUNTS), None),
    "terminal stamps": (rows("[{}] {}", clock(TIMES), COUNTS), None),
    "boot banner": (["ets Jun  8 2016 00:22:57", "rst:0x1 (POWERON_RESET),boot:0x13", "len:4", *COUNTS], 250),
    "a banner that looks like headings": (["ECG ready", *rows("{} {}", MS, COUNTS)], 250),
    "v for value": (["t,v", *rows("{},{}", MS, COUNTS)], None),
    "s for signal": (["t,s", *rows("{},{}", MS, COUNTS)], None),
    "boot noise": (bytes(range(128, 250)) + b"\0\3\n" + "\n".join(map(str, COUNTS)).encode(), 250),
    "lead-off pins": (["ecg,LO+,LO-", *rows("{},0,0", COUNTS)], 250),
    "heart rate beside": (["time,signal,bpm", *rows("{},{},{}", MS, COUNTS, 60 + INDEX // 500)], None),
    "noise beside": (rows("{:.0f},{}", 500 + 40 * NOISE, COUNTS), 250),
}


@pytest.mark.parametrize("name", IN_MILLIVOLTS)
def test_every_spelling_of_a_table_gives_the_same_millivolts(saved, name):
    recording = patchecg.read(saved(IN_MILLIVOLTS[name]))
    assert (recording.fs, recording.main.unit, len(recording.channels), recording.spans) == (250, "mV", 1, ())
    np.testing.assert_allclose(recording.ecg, ECG, atol=1e-9)


@pytest.mark.parametrize("name", IN_COUNTS)
def test_every_kind_of_sketch_gives_the_same_counts(saved, name):
    content, fs = IN_COUNTS[name]
    recording = patchecg.read(saved(content), fs)
    assert (recording.fs, recording.main.unit, recording.spans, recording.start) == (250, "counts", (), None)
    np.testing.assert_array_equal(recording.ecg, COUNTS)


@pytest.mark.parametrize("form", ["{:.3f}", "{:g}", '"{:.3f}"'])
def test_one_column_with_decimal_commas_is_not_two_columns(saved, form):
    lines = [line.replace(".", ",") for line in rows(form, ECG)]
    np.testing.assert_allclose(patchecg.read(saved(lines), 250).ecg, ECG)


@pytest.mark.parametrize(
    "stamps",
    [
        [moment.isoformat(timespec="milliseconds") for moment in moments(TIMES)],
        [str(moment) for moment in moments(TIMES)],
        [f"{moment:%d.%m.%Y %H:%M:%S,%f}" for moment in moments(TIMES)],
        [f"{moment:%Y/%m/%d %I:%M:%S.%f %p}" for moment in moments(TIMES)],
        rows("{:.3f}", UNIX_START + TIMES),
        UNIX_START * 1000 + MS,
    ],
)
def test_dated_times_give_the_start(saved, stamps):
    recording = patchecg.read(saved(["when;ecg", *rows("{};{}", stamps, COUNTS)]))
    assert (recording.fs, recording.start, recording.spans) == (250, START, ())


def test_a_date_that_reads_two_ways_gives_no_start(saved):
    recording = patchecg.read(saved(rows("01/02/2024 {},{}", clock(TIMES), COUNTS)))
    assert (recording.fs, recording.start) == (250, None)


@pytest.mark.parametrize("hole", ["", "NaN", "#N/A", "n/a", "inf", "null"])
def test_missing_values_keep_their_place(saved, hole):
    values = [hole if 500 <= index < 1500 else value for index, value in enumerate(ECG)]
    timed = patchecg.read(saved(["time_s,ecg_mV", *rows("{:.3f},{}", TIMES, np.array(values, object))]))
    untimed = patchecg.read(saved([value if value != "" else '""' for value in values]), 250)
    for recording in (timed, untimed):
        assert marks(recording) == [("gap", 2, 6)]
        np.testing.assert_array_equal(recording.ecg[1500:], ECG[1500:])


def test_a_channel_with_no_values_is_missing_and_the_rest_is_read(saved):
    recording = patchecg.read(saved(["time_s,EEG (uV),ECG (mV)", *rows("{:.3f},NaN,{}", TIMES, ECG)]))
    assert np.isnan(recording.channel("EEG").samples).all()
    np.testing.assert_array_equal(recording.ecg, ECG)


@pytest.mark.parametrize(
    ("form", "off", "fs"),
    [("{1}", "!", 250), ("ECG: {1}", "Leads off!", 250), ("{0},{1}", "{0},!", None), ("{0},{1}", "!\n!\n!", None)],
)
def test_lead_off_lines_become_a_span(saved, form, off, fs):
    lines = [(off if 500 <= index < 1000 else form).format(index * 4, count) for index, count in enumerate(COUNTS)]
    recording = patchecg.read(saved(lines), fs)
    assert (recording.fs, marks(recording)) == (250, [("lead off", 2, 4)])
    np.testing.assert_array_equal(recording.ecg, np.where((INDEX >= 500) & (INDEX < 1000), np.nan, COUNTS))


def test_a_log_may_begin_and_end_with_a_lead_off(saved):
    recording = patchecg.read(saved(["Ready", *"!" * 250, *COUNTS, *"!" * 250]), 250)
    assert marks(recording) == [("lead off", 0, 1), ("lead off", 13, 14)]


@pytest.mark.parametrize("torn", ["5", "503498", "5\ufffd3", "5-3", "50 498"])
def test_a_torn_line_is_a_missing_sample(saved, torn):
    recording, warned = read_warned(saved([*COUNTS[:700], torn, *COUNTS[701:]]), 250)
    assert "missing" in warned
    np.testing.assert_array_equal(recording.ecg, np.where(INDEX == 700, np.nan, COUNTS))


@pytest.mark.parametrize("torn", ["ECG: 4ECG: 503", "G: 500", "ECG:", "EC", "498", "23:59:5"])
@pytest.mark.parametrize("stamped", [False, True])
def test_a_torn_labelled_line_is_a_missing_sample(saved, torn, stamped):
    lines = rows("{} -> ECG: {}" if stamped else "ECG: {1}", clock(TIMES // 0.032 * 0.032), COUNTS)
    lines[700] = lines[700].partition("ECG")[0] * ("EC" in torn) + torn
    np.testing.assert_array_equal(read_warned(saved(lines), 250)[0].ecg, np.where(INDEX == 700, np.nan, COUNTS))


@pytest.mark.parametrize("torn", ["00,{}", "7800", "7800,5037804,{}", "78007800,{}"])
@pytest.mark.parametrize("row", [0, 700, len(ECG) - 1])
def test_a_torn_time_moves_no_other_sample(saved, torn, row):
    lines = rows("{},{}", MS + 5000, COUNTS)
    lines[row] = torn.format(COUNTS[row])
    recording, _ = read_warned(saved(lines))
    assert recording.fs == 250
    assert len(recording.ecg) in (len(ECG), len(ECG) - (row != 700))
    whole = recording.ecg[-2000:] if row == 0 else recording.ecg[800:2800]
    np.testing.assert_array_equal(whole, COUNTS[-2000:] if row == 0 else COUNTS[800:2800])


@pytest.mark.parametrize(("form", "other"), [("{}", "BPM: 72"), ("ECG:{}", "HR:72"), ("ch1:{}", "battery low")])
def test_messages_among_the_samples_take_no_time(saved, form, other):
    lines = [form.format(count) + f"\n{other}" * (index % 250 == 100) for index, count in enumerate(COUNTS)]
    recording, warned = read_warned(saved(lines), 250)
    assert f"12 lines of text among the samples, first line 102, '{other}'" in warned
    np.testing.assert_array_equal(recording.ecg, COUNTS)


def test_labels_that_take_turns_are_different_channels(saved):
    path = saved(rows("ch1:{:.0f}\nch2:{}", 500 + NOISE, COUNTS))
    with pytest.raises(InputError, match=r"'ch1', 'ch2'.*`channel`"):
        patchecg.read(path, 250)
    np.testing.assert_array_equal(read_warned(path, 250, channel="ch2")[0].ecg, COUNTS)


def test_numbers_above_the_table_are_not_dropped_in_silence(saved):
    assert "first 200 lines" in read_warned(saved([*COUNTS[:200], *rows("{},{}", MS, COUNTS)]))[1]


def test_a_damaged_first_row_keeps_its_place(saved):
    recording, warned = read_warned(saved(["time_s,ecg_mV", "0.000,about 1", *BODY[1:]]))
    assert marks(recording) == [("gap", 0, 0.004)] and "line 2" in warned


@pytest.mark.parametrize("form", ["{:.3f}", "{:.3E}"])
def test_three_decimals_are_not_thousands(saved, form):
    volts = np.round(1.65 + ECG / 2, 3)
    recording = patchecg.read(saved(["Rate;250", *rows("{};" + form, MS, volts)]))
    np.testing.assert_allclose(recording.ecg, volts)


def test_one_row_may_have_commas_inside_quotes(saved):
    row = ",".join(f'"{count:,}"' for count in 2 * COUNTS)
    np.testing.assert_array_equal(patchecg.read(saved(row), 250).ecg, 2 * COUNTS)


def test_a_last_line_cut_short_is_left_out(saved):
    recording, warned = read_warned(saved(PLAIN[:-3]))
    assert "cut short" in warned
    np.testing.assert_array_equal(recording.ecg, ECG[:-1])


def test_a_table_of_many_blocks_has_no_seams(saved):
    counts = np.tile(COUNTS, 50)
    text = "".join(rows("{},{}\r\n", np.arange(len(counts)) * 4, counts))
    np.testing.assert_array_equal(patchecg.read(saved(text.encode("utf-16"))).ecg, counts)
    row = ", ".join(map(str, np.tile(counts, 2)))
    np.testing.assert_array_equal(patchecg.read(saved(row), 250).ecg, np.tile(counts, 2))


@pytest.mark.parametrize(
    "lines",
    [
        ["Jane Doe", *COUNTS],
        ["ECG of Jane Doe", *COUNTS],
        ["Name,Jane Doe", *rows("{},{}", MS, COUNTS)],
        ["time,id,born,ecg", *rows("{},Jane Doe,19900101,{}", MS, COUNTS)],
    ],
)
def test_a_name_or_a_birth_date_is_not_kept(saved, lines):
    (channel,) = patchecg.read(saved(lines), 250).channels
    assert channel.name.upper() == "ECG"


REFUSED = {
    "no rate": (COUNTS, "`fs`"),
    "hertz in a title": (["Trial with noise at 100 Hz", *COUNTS], "`fs`"),
    "an index is no clock": (["time,ecg", *rows("{},{}", INDEX, COUNTS)], "steps of 1.*`fs`"),
    "times that a spreadsheet rounded": (["time,ecg", *rows("1.70925E+18,{}", COUNTS)], "hardly advance.*`fs`"),
    "two stated rates": (["Sample rate: 250", "Sampling frequency: 500 Hz", *COUNTS], "250 Hz and 500 Hz.*`fs`"),
    "rate against times": (["Sample rate: 500 Hz", "time_s,ecg", *BODY], "500 Hz.*250 Hz.*`fs`"),
    "heart rate": (["Phone timestamp;HR [bpm]", *rows("{};62", clock(range(100)))], "not an ECG.*Hz"),
    "heart rate with no headings": (rows("{},{}", INDEX * 1000, 60 + COUNTS % 9), "1 Hz or 1000 Hz.*`fs`"),
    "two lists": (f"[{COUNTS.tolist()}, {MS.tolist()}]", "one column for each channel"),
    "too slow": (rows("{},{}", INDEX * 100, COUNTS), "10 Hz"),
    "too slow in seconds": (rows("{:.2f},{}", INDEX / 25, COUNTS), "25 Hz"),
    "headings alone": ("time_s,ecg_mV\n", "no samples"),
    "headings with digits alone": ("time_s,lead 2\n", "no samples"),
    "empty": (b"", "no samples"),
    "prose": (["Dear colleague,", "here are the recordings that we spoke of."], "no samples"),
    "times alone": (["time_s", *TIMES], "no samples"),
    "sorted backwards": (["time_s,ecg_mV", *BODY[::-1]], "backwards"),
    "commas for both": (["time,ecg", *(line.replace(".", ",") for line in BODY)], "commas"),
    "accountant's minus": (re.sub(r"-([\d.]+)", r"(\1)", PLAIN), r"cannot be read.*line \d+"),
    "trailing minus": (re.sub(r"-([\d.]+)", r"\1-", PLAIN), r"cannot be read.*line \d+"),
    "mostly accountant's minus": (
        ["t,ecg", *rows("{:.3f},({:.3f})", TIMES, abs(ECG))[:2000], *BODY[2000:]],
        "cannot be",
    ),
    "another layout halfway": ([*BODY[:2000], *rows("{:.3f};{};1", TIMES, ECG)[2000:]], "cannot be read"),
    "stacked leads": (["t,lead,mV", *rows("{0},I,{1}\n{0},II,{1}", TIMES, ECG)], "take turns"),
    "wrapped": ([" ".join(map(str, row)) for row in COUNTS.reshape(-1, 10)], "states no sampling rate"),
    "channels in rows": ([",".join(map(str, row)) for row in (TIMES, ECG)], "one column for each channel"),
    "two unknown signals": (rows("{:.3f},{:.3f},{:.3f}", TIMES, NOISE, NOISE[::-1]), "`channel`.*'column 2'"),
    "too many channels": ([",".join(map(str, COUNTS[row : row + 300])) for row in range(0, 900, 30)], "256"),
    "endless line": (b"time,ecg\n" + b"x" * 3_000_000, "line.*limit"),
    "a gap of a month": ([*BODY, *rows("{:.3f},{}", TIMES + 30 * 86400, ECG)], "14 days"),
    "a gap of a week": ([*BODY, *rows("{:.3f},{}", TIMES + 7 * 86400, ECG)], "Split it"),
    "workbook": (b"PK\x03\x04" + bytes(100), "save the sheet as CSV"),
    "binary": (np.random.default_rng(0).bytes(20_000), "format"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_ambiguous_or_no_ecg_is_refused_with_the_cause(saved, name):
    content, cause = REFUSED[name]
    with pytest.raises(InputError, match=cause):
        patchecg.read(saved(content))


def test_options_that_contradict_a_table_win_with_a_warning(saved):
    recording, warned = read_warned(saved(PLAIN), 500, unit="uV")
    assert "250 Hz" in warned and "in mV" in warned
    assert recording.fs == 500
    np.testing.assert_allclose(recording.ecg, ECG / 1000)
