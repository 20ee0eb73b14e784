import csv
import io
import json
from datetime import datetime

import numpy as np
import pytest

import patchecg
from files.samples import ECG, NOISE, START, TIMES, UNIX_START, clock, ecg_at, marks, moments, read_warned, rows
from patchecg import InputError

INDEX = np.arange(len(ECG))


def resaved(lines, old, new, quoting=csv.QUOTE_MINIMAL):
    """Return the lines as a spreadsheet saves them: cut at ``old``, padded to one width, joined with ``new``."""
    table = list(csv.reader(lines, delimiter=old))
    width = max(map(len, table))
    text = io.StringIO()
    csv.writer(text, delimiter=new, quoting=quoting).writerows(row + [""] * (width - len(row)) for row in table)
    return text.getvalue()


def watch(rate, unit, decimal):
    head = ["Name,Jane Doe", 'Born,"Jan 2, 1990"', "Taken,2024-02-29 23:59:55 +0100", "Version,1.90"]
    values = [row.replace(".", decimal) for row in rows("{:.3f}", ecg_at(512.5) * 1000 + 0.037 * (np.arange(6150) % 9))]
    return [*head, 'Device,"Watch6,2"', rate, "", "", "Lead,Lead I", unit, "", *values]


WATCHES = {
    "english": watch("Sample Rate,512.5 hertz", "Unit,µV", "."),
    "german": watch('Messrate,"512,5\xa0Hertz"', "Einheit,µV", ","),
    "french": watch('Fréquence d’échantillonnage,"512,5 hertz"', "Unité,µV", ","),
    "russian": watch('Частота,"512,5 герца"', "Единица,мкВ", ","),
    "japanese": watch("サンプルレート,512.5ヘルツ", "単位,μV", "."),
    "chinese": watch("采样速率,512.5赫兹", "单位,µV", "."),
    "thai": watch("อัตรา,512.5 เฮิรตซ์", "หน่วย,µV", "."),
}


@pytest.mark.parametrize("separator", [None, ",", ";", "\t"])
@pytest.mark.parametrize("language", WATCHES)
def test_apple_watch_in_any_language(saved, language, separator):
    lines = WATCHES[language]
    recording = patchecg.read(saved(resaved(lines, ",", separator) if separator else lines))
    assert (recording.fs, recording.start, recording.main.unit) == (512.5, START, "mV")
    assert [channel.name for channel in recording.channels] == ["ECG"]
    np.testing.assert_allclose(recording.ecg, ecg_at(512.5), atol=0.0003)


def test_polar_sensor_logger_goes_by_the_sensor_clock(saved):
    ecg = ecg_at(130.16)
    times = np.arange(len(ecg)) / 130.16
    phone = [moment.isoformat(timespec="milliseconds") for moment in moments(times // 0.561 * 0.561)]
    sensor = 599616000000000000 + np.rint(times * 1e9).astype(int)
    lines = rows("{};{};{:.6f};{:.0f}", phone, sensor, times * 1000, ecg * 1000)
    recording = patchecg.read(saved(["Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]", *lines]))
    assert (recording.fs, recording.start, len(recording.channels)) == (130.16, START, 1)
    np.testing.assert_allclose(recording.ecg, ecg)


@pytest.mark.parametrize("heading", ["Phone timestamp;RR-interval [ms]", "Phone timestamp;HR [bpm];HRV [ms]"])
def test_polar_files_of_heart_rate_are_refused(saved, heading):
    values = ";{:.0f}" * heading.count(";")
    lines = rows("{}" + values, clock(range(100)), *[900 + 20 * NOISE[:100]] * heading.count(";"))
    with pytest.raises(InputError, match="Hz"):
        patchecg.read(saved([heading, *lines]))


def test_polar_ecg_logger_has_ragged_rows_in_millivolts(saved):
    ecg = ecg_at(130.16)
    stamps = UNIX_START * 10**9 + np.rint(np.arange(len(ecg)) / 130.16 * 1e9).astype(int)
    extras = [{1: ",63", 2: ",63,950", 3: ",63,950,940"}.get(index % 130, "") for index in range(len(ecg))]
    recording = patchecg.read(saved(["time,ecg,hr,rr", *rows("{},{}{}", stamps, ecg, extras)]))
    assert (recording.fs, recording.start, recording.main.unit, len(recording.channels)) == (130.16, START, "mV", 1)
    np.testing.assert_array_equal(recording.ecg, ecg)


def opensignals(kept=INDEX, bits=10, counter=16, **changes):
    device = {
        "sensor": ["EDA", "ECG"],
        "column": ["nSeq", "I1", "O1", "A1", "A2"],
        "label": ["A1", "A2"],
        "resolution": [4, 1, 1, bits, bits] if bits == 10 else [bits, bits],
        "date": "2024-2-29",
        "time": "8:5:3.250",
        "sampling rate": 250,
    }
    counts = np.rint((ECG / 3 + 0.5) * 2**bits).astype(int)
    body = rows("{}\t1\t0\t{:.0f}\t{}\t", kept % counter, 300 + 9 * NOISE[kept], counts[kept])
    about = json.dumps({"20:16:04:12:01:40": device | changes})
    return ["# OpenSignals Text File Format. Version 1", f"# {about}", "# EndOfHeader", *body]


@pytest.mark.parametrize(("bits", "counter"), [(10, 16), (16, 2**32)])
def test_opensignals_gives_millivolts_and_its_lost_samples(saved, bits, counter):
    kept = np.r_[0:500, 505 : len(ECG)]
    recording, warned = read_warned(saved(opensignals(kept, bits, counter)))
    assert (recording.fs, recording.start) == (250, datetime(2024, 2, 29, 8, 5, 3, 250000))
    assert [(each.name, each.unit) for each in recording.channels] == [("ECG A2", "mV"), ("EDA A1", "counts")]
    assert marks(recording) == [("gap", 2, 2.02)] and "1 gap" in warned
    np.testing.assert_allclose(recording.ecg[kept], ECG[kept], atol=1.6 / 2**bits)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_opensignals_saved_by_a_spreadsheet(saved, separator, quoting):
    recording = patchecg.read(saved(resaved(opensignals(), "\t", separator, quoting)))
    np.testing.assert_allclose(recording.ecg, ECG, atol=0.002)


def test_opensignals_with_unnamed_sensors_stays_in_counts(saved):
    recording = patchecg.read(saved(opensignals(sensor=["RAW", "RAW"])))
    assert (recording.main.name, recording.main.unit) == ("A2", "counts")


def test_opensignals_with_a_damaged_header_is_refused(saved):
    with pytest.raises(InputError, match="OpenSignals header"):
        patchecg.read(saved(opensignals(resolution=None)))


def openbci(kept=INDEX, named=True, step=1):
    head = ["%OpenBCI Raw EXG Data", "%Number of channels = 3", "%Sample Rate = 250.0 Hz"]
    names = [f"{kind} Channel {number}" for kind in ("EXG", "Accel") for number in range(3)]
    head += [", ".join(["Sample Index", *names, "Other", "Timestamp", "Timestamp (Formatted)"])] * named
    arrival = TIMES[kept] // 0.48 * 0.48
    form = "{:.1f}, -187500.02, {:.2f}, {:.2f}, 0.000, 0.000, 0.000, 192.0, {:.12E}, {}"
    columns = (kept * step % 256, 30 * NOISE[kept] - 9000, 41000 + 1000 * ECG[kept], (UNIX_START + arrival) * 1000)
    return [*head, *rows(form, *columns, clock(arrival))]


@pytest.mark.parametrize(("named", "step"), [(True, 1), (False, 1), (True, 2)])
def test_openbci_finds_the_ecg_by_its_signal(saved, named, step):
    recording = patchecg.read(saved(openbci(named=named, step=step)))
    assert (recording.fs, recording.start, recording.spans) == (250, START, ())
    assert [(each.name[-1], each.role) for each in recording.channels] == [("2", "ecg"), ("0", "other"), ("1", "other")]
    np.testing.assert_allclose(recording.ecg, 41 + ECG)


def test_openbci_losses_come_from_its_counter_and_long_ones_from_its_clock(saved):
    recording, _ = read_warned(saved(openbci(np.r_[0:500, 505:1200, 1800 : len(ECG)])))
    assert marks(recording) == [("gap", 2, 2.02), ("gap", 4.8, 7.2)]
