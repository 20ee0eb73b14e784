import re
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

import patchecg
from patchecg import Channel, Event, Recording, Span
from patchecg._chain.clean import clean_traced
from patchecg._chain.options import check_options
from patchecg._chain.trace import Trace
from patchecg._report.page import report_page
from patchecg._report.study import Study
from patchecg._report.variability import draw_course
from patchecg_sim import Patient
from patchecg_tools.cli import main

PATIENT = Patient(seconds=90, ectopic_share=0.04, wander_mv=0.3, hum_mv=0.15, muscle_mv=0.04, lead_off=((50.3, 56),))
PIXELS_PER_MM = 96 / 25.4


def page_of(recording, name="a.edf"):
    cleaned, trace = clean_traced(recording, check_options("auto", (), ()))
    return report_page(Study(cleaned), trace, name).decode()


def words_of(html):
    return re.sub(r"\s+", " ", re.sub(r"<style>.*?</style>|<[^>]*>", " ", html, flags=re.DOTALL))


def pictures_of(html):
    return re.findall(r'<img [^>]*alt="([^"]*)"', html)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    samples = PATIENT.ecg.copy()
    samples[PATIENT.beats[10] + 100 :][:10] = np.nan
    samples[7500:8000] = np.nan
    recording = Recording(
        (Channel("ECG", samples, 250),), spans=PATIENT.recording().spans, start=datetime(2026, 3, 4, 9)
    )
    patchecg.write(recording, folder / "in.edf")
    assert main(["report", str(folder / "in.edf"), "-o", str(folder / "out.html")]) == 0
    return folder / "out.html"


def test_the_page_loads_nothing_and_shows_every_figure(page, report):
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(report.as_uri())

    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert complaints == []
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    pictures = " | ".join(pictures_of(report.read_text()))
    for part in ("timeline", "ECG paper", "spectrum", "Where each step ran", "Repaired", "Mains", "wander", "Poincaré"):
        assert part in pictures


def test_the_figures_are_the_patients(page, report):
    page.goto(report.as_uri())
    figures = {
        each.locator("dt").inner_text(): each.locator("b").inner_text() for each in page.locator(".figures div").all()
    }
    sinus = ~np.isin(PATIENT.beats, PATIENT.ectopic_beats)
    rr_ms = 4 * np.diff(PATIENT.beats)

    assert float(figures["Mean heart rate"]) == pytest.approx(70, abs=1)
    assert float(figures["Longest pause"]) == pytest.approx(rr_ms[rr_ms < 2000].max() / 1000, abs=0.02)
    assert float(figures["SDNN"]) == pytest.approx(rr_ms[sinus[1:] & sinus[:-1] & (rr_ms < 2000)].std(), rel=0.1)
    rows = {cells[0]: cells[1] for cells in (row.split("\t") for row in page.locator("tbody tr").all_inner_texts())}
    assert (rows["Repaired"], rows["Lead off"], rows["Missing"]) == ("40 ms", "5.7 s", "2 s")
    assert "2026-03-04 09:00:00" in page.inner_text("header")


def test_on_a_phone_only_the_strips_scroll_sideways(page, report):
    page.set_viewport_size({"width": 320, "height": 700})
    page.goto(report.as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    assert page.locator(".paper img").first.bounding_box()["width"] == pytest.approx(185 * PIXELS_PER_MM, abs=0.5)
    shrinkage = page.eval_on_selector_all("picture img", "(all) => all.map((each) => each.width / each.naturalWidth)")
    assert min(shrinkage) > 0.8


def test_in_print_the_strips_are_true_to_scale(page, report):
    page.set_viewport_size({"width": round((210 - 2 * 12) * PIXELS_PER_MM), "height": 1000})
    page.emulate_media(media="print")
    page.goto(report.as_uri())
    for strip in page.locator("#strips .paper img").all():
        assert strip.bounding_box()["width"] == pytest.approx(185 * PIXELS_PER_MM, abs=0.1)
    # Anything wider than the sheet would make the browser shrink it all.
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert 3 <= len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) <= 7
    assert page.locator("#summary").bounding_box()["height"] < (279 - 2 * 12) * PIXELS_PER_MM  # one Letter sheet
    assert not page.is_visible("#technical")


def test_text_from_the_input_stays_text(page, tmp_path):
    name = "</title><img src=x onerror=alert(1)> $\\frac{$ 심전도 &amp;"
    patient = Patient(seconds=12, hum_mv=0.2)
    events = (Event(3, 0, f"button {name}"),)
    html = page_of(Recording((Channel(name, patient.ecg, 250, unit="<i>$x^$"),), events=events), name + "\u202e\udcff")
    (tmp_path / "a.html").write_text(html, encoding="utf-8")
    page.goto((tmp_path / "a.html").as_uri())

    assert page.locator("img[onerror], i, script").count() == 0
    assert page.title() == f"ECG report: {name}\ufffd\ufffd"
    assert f"{name}, 250 Hz, <i>$x^$" in page.inner_text("header")
    page.click("#technical summary")
    assert name in page.inner_text("#cleaning")
    assert page.inner_text("#events").count(name) == 2


def test_ica_components_and_the_heartbeat_in_eeg_are_shown():
    patient, rng = Patient(seconds=60), np.random.default_rng(0)
    motion = np.convolve(rng.standard_normal(15_000), np.hanning(60), "same") / 6
    second = Patient(seconds=60, qrs_mv=0.5, t_wave=-0.6).clean
    eeg = np.convolve(rng.standard_normal(15_000), np.hanning(12), "same") * 4 + 60 * patient.clean
    channels = (
        Channel("I", patient.ecg + motion, 250),
        Channel("II", second + 0.6 * motion + 0.005 * rng.standard_normal(15_000), 250),
        Channel("Motion", motion, 250, role="reference"),
        Channel("C3", eeg, 250, "uV", "eeg"),
        *(Channel(f"Aux {number}", np.zeros(60), 1, "counts", "other") for number in range(200)),
    )
    html = page_of(Recording(channels))
    pictures = " | ".join(pictures_of(html))
    assert "(ICA)" in pictures
    assert "heartbeat in EEG" in pictures
    assert "Aux 4 and 195 more" in words_of(html)


@pytest.mark.parametrize(
    ("samples", "fs", "unit", "expected"),
    [
        (np.zeros(5000), 250, "mV", "No beats were found."),
        (np.full(5000, np.nan), 250, "mV", "too little usable signal for a spectrum"),
        (Patient(seconds=1.2).ecg, 250, "mV", "SDNN –"),
        (Patient(seconds=20, fs=130.5).ecg * 200 + 512, 130.5, "counts", "gain is unknown"),
        (Patient(seconds=40, pauses=((15, 25),)).ecg, 250, "mV", r"Longest pause 1\d\.\d\d s .*no beat for 1\d"),
    ],
    ids=["flat", "missing", "short", "counts", "pause"],
)
def test_poor_inputs_get_an_honest_page(samples, fs, unit, expected):
    words = words_of(page_of(Recording((Channel("ECG", samples, fs, unit),))))
    assert re.search(expected, words)
    assert "Start Unknown" in words
    assert not re.search(r"\b(nan|inf|None)\b", words)


def test_a_cleaned_recording_is_shown_as_it_is_with_its_marks_explained(tmp_path):
    cleaned = patchecg.clean(Patient(seconds=30).recording(), skip=["emd"])
    kept = (cleaned.beats < 2500) | (cleaned.beats > 3750)
    marked = replace(cleaned, beats=cleaned.beats[kept], spans=(Span(10, 15, "no beats"), Span(20, 24, "smoothed")))
    patchecg.report(marked, tmp_path / "a.html")
    words = words_of((tmp_path / "a.html").read_text(encoding="utf-8"))
    assert re.search(r"Longest pause [56]\.\d\d s .*There is no beat for [56]", words)
    for part in ("waves are partly estimated", "emd step was skipped"):
        assert part in words


def test_of_an_event_recording_the_stored_strips_are_shown_and_all_beats_count(tmp_path):
    patient = Patient(seconds=900, pauses=((700, 703),))
    samples = np.where(abs(np.arange(225_000) - 75_000) < 3750, patient.ecg, np.nan)
    spans = (Span(0, 285.004, "not stored"), Span(315, 900, "not stored"))
    events = (Event(300, 0, "Button press"), Event(305, 0, "Button press"), Event(310, 0, "Strip: routine"))
    notices = ("To save room, the board left out 9 strips.",)
    recording = Recording((Channel("ECG", samples, 250),), patient.beats, spans, notices=notices, events=events)
    patchecg.report(recording, tmp_path / "a.html")
    html = (tmp_path / "a.html").read_text(encoding="utf-8")
    words = words_of(html)
    assert re.search(rf"Usable 100 %.* {len(patient.beats)} beats .*Longest pause [34]\.\d\d s at 11:39", words)
    assert re.search(r"A\. Typical stretch[^:]* (4:[45]|5:0)", words)
    assert re.findall(r"\d\. (Button press|Strip: routine)", words) == ["Button press"] * 2
    assert "Early with the usual shape, or with none stored" in words
    assert re.search(r"left out 9 strips.*The shape was stored for only 3\d beats", words)
    assert "Heart-rate variability over time" in pictures_of(html)


def test_a_run_that_mixes_early_and_different_beats_is_given_whole():
    patient = Patient(seconds=90)
    kinds = ["usual"] * 40 + ["early", "early", "early", "different"] * 5
    kinds += ["usual"] * (len(patient.beats) - 60)
    study = Study(replace(patient.recording(), beats=patient.beats, beat_kinds=kinds))
    words = words_of(report_page(study, Trace.of_sentences(()), "a.edf").decode())
    assert re.search(r"Early and different together 20 [\d.]+ % 0 1 20 beats at 0:3", words)
    assert "ongest run of beats early or different, 20 beats" in words


def test_an_unstored_run_a_clipped_pause_and_a_late_button_press_are_told_truly():
    patient = Patient(seconds=90, pauses=((20, 25),))
    kinds = np.array(["usual"] * len(patient.beats))
    kinds[5:9] = kinds[-20:-10] = "early"
    spans = Span(20.5, 21, "clipped"), Span(60, 90, "not stored")
    events = [*(Event(at_s, 0, "Strip: routine") for at_s in range(30)), Event(40, 0, "Button press")]
    study = Study(replace(patient.recording(), beats=patient.beats, beat_kinds=kinds, spans=spans, events=events))
    words = words_of(report_page(study, Trace.of_sentences(()), "a.edf").decode())
    assert re.search(r"10 beats at 1:.*ongest stored run of beats early with the usual shape, 4 beats", words)
    assert "the cause may be an electrode" in words
    assert re.search(r"0:40 Button press \d+ bpm.*0:29 Strip: routine", words)


def test_every_span_of_large_waves_is_counted():
    time_s = np.arange(25_000) / 250
    spans = [Span(at_s, at_s + 5, "noisy") for at_s in range(0, 100, 20)]
    study = Study(Recording((Channel("ECG", np.sin(2 * np.pi * 5 * time_s), 250),), spans=spans))
    words = words_of(report_page(study, Trace.of_sentences(()), "a.edf").decode())
    assert "without clear beats in 5 spans, the largest at" in words
    assert words.count("Large waves without clear beats") == 3


def test_a_window_with_a_few_seconds_of_beats_is_not_charted():
    result = patchecg.hrv([800, 820] * 185 + [290_000] + [800, 820] * 190)
    assert result.windows[1].sdnn_ms is not None
    figure = draw_course(Study(Patient(seconds=1).recording()), result.windows, 185)
    assert np.isnan(figure.axes[0].lines[0].get_ydata()).tolist() == [False, True, False]


def test_a_day_with_thousands_of_spans_stays_under_10_mb():
    minute = Patient(seconds=60, fs=100, ectopic_share=0.05, muscle_mv=0.1)
    channels = (
        Channel("ECG", np.tile(minute.clean, 1440), 100),
        Channel("ECG raw", np.tile(minute.ecg, 1440), 100, role="raw"),
    )
    beats = (minute.beats + 6000 * np.arange(1440)[:, None]).ravel()
    kinds = np.tile(np.where(np.isin(minute.beats, minute.ectopic_beats), "different", "usual"), 1440)
    spans = [Span(at_s, at_s + 1, "noisy") for at_s in range(0, 86_400, 17)]
    html = report_page(Study(Recording(channels, beats, spans, beat_kinds=kinds)), Trace.of_sentences(()), "day.edf")
    assert len(html) < 10e6
    assert f"{len(beats)} beats" in words_of(html.decode())


def test_an_existing_page_is_replaced_only_with_force(report, tmp_path, capsys):
    source, target = str(report.with_name("in.edf")), tmp_path / "mine.html"
    target.write_text("mine")
    assert main(["report", source, "-o", str(target)]) == 1
    assert "--force" in capsys.readouterr().err
    assert target.read_text() == "mine"
    assert main(["report", source, "-o", str(target), "--force", "--skip", "emd", "--from", "60", "--to", "66"]) == 0
    assert re.search("09:01:00 End .* Length 6 s, from 1 min into the input .* skipped", words_of(target.read_text()))


def test_a_warning_on_reading_reaches_the_page_without_the_folders_name(report, tmp_path, capsys):
    (tmp_path / "cut.edf").write_bytes(report.with_name("in.edf").read_bytes()[:12_000])
    assert main(["report", str(tmp_path / "cut.edf"), "-o", str(tmp_path / "cut.html"), "--to", "5"]) == 0
    assert "warning" in capsys.readouterr().err
    html = (tmp_path / "cut.html").read_text()
    assert re.search(r'class="alert">[^<]*cut\.edf', html)
    assert tmp_path.name not in html


@pytest.mark.parametrize(("source", "target"), [("absent.edf", "a.html"), ("in.edf", "a.pdf"), ("in.edf", "no/a.html")])
def test_a_failure_leaves_nothing_behind(report, tmp_path, capsys, source, target):
    assert main(["report", str(report.with_name(source)), "-o", str(tmp_path / target)]) == 1
    assert capsys.readouterr().err.startswith("patchecg: ")
    assert list(tmp_path.iterdir()) == []
