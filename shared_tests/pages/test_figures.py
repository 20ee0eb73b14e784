import re
from dataclasses import replace
from datetime import datetime
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

from patchecg import Channel, Event, InputError, Recording, Span, plot
from patchecg._analysis.analyse import with_kinds
from patchecg._report.charts import measure_spectra
from patchecg._report.clock import TimeLabels, duration
from patchecg._report.highlights import find_highlights, large_activity
from patchecg._report.strips import STRIP_S, draw_strip
from patchecg._report.study import Study
from patchecg._report.style import render, thinned
from patchecg_sim import Patient

MM_PER_POINT = 25.4 / 72


def study_of(patient, unit="mV", spans=()):
    channels = Channel("ECG", patient.clean, patient.fs, unit), Channel("ECG raw", patient.ecg, patient.fs, unit, "raw")
    return Study(with_kinds(Recording(channels, patient.beats, spans)))


def square_pulse(height, unit="mV"):
    """The SVG of a strip that is flat but for a pulse from 2 s to 3 s."""
    samples = np.zeros(2500)
    samples[500:751] = height
    channels = Channel("ECG", samples, 250, unit), Channel("ECG raw", samples + 300, 250, unit, "raw")
    return ElementTree.fromstring(render(lambda: draw_strip(Study(Recording(channels)), 0)))


def corners_mm(svg, name):
    path = svg.find(f".//*[@id='{name}']/{{*}}path").get("d")
    return MM_PER_POINT * np.array(re.findall(r"[\d.]+", path), float).reshape(-1, 2)


@pytest.mark.parametrize("trace", ["before", "after"])
def test_a_second_is_25_mm_and_a_millivolt_10_mm(trace):
    svg = square_pulse(1.0)
    x_mm, y_mm = corners_mm(svg, trace).T
    assert np.ptp(y_mm) == pytest.approx(10, abs=0.01)
    assert np.ptp(x_mm[y_mm < y_mm.min() + 0.01]) == pytest.approx(25, abs=0.01)
    assert float(svg.get("width").removesuffix("pt")) * MM_PER_POINT == pytest.approx(185)
    assert "25 mm/s, 10 mm/mV" in "".join(svg.itertext())


def test_a_tall_trace_is_drawn_at_half_gain_and_says_so():
    svg = square_pulse(8.0)
    assert np.ptp(corners_mm(svg, "after")[:, 1]) == pytest.approx(40, abs=0.01)
    assert "25 mm/s, 5 mm/mV" in "".join(svg.itertext())


def test_counts_are_not_passed_off_as_millivolts():
    words = "".join(square_pulse(700, "counts").itertext())
    assert "not calibrated" in words
    assert "mV" not in words


def test_a_users_matplotlib_settings_change_nothing():
    usual = ElementTree.tostring(square_pulse(1.0))
    with matplotlib.rc_context({"savefig.bbox": "tight", "text.usetex": True, "figure.facecolor": "black"}):
        assert ElementTree.tostring(square_pulse(1.0)) == usual


def test_beat_marks_stand_over_the_r_peaks():
    patient = Patient(seconds=20)
    svg = ElementTree.fromstring(render(lambda: draw_strip(study_of(patient), 5)))
    marks_mm = [float(use.get("x")) * MM_PER_POINT for use in svg.iterfind(".//*[@id='usual-beats']//{*}use")]
    times_s = patient.beats / patient.fs - 5
    assert marks_mm == pytest.approx(10 + 25 * times_s[(times_s >= 0) & (times_s < STRIP_S)], abs=0.01)


def test_thinning_keeps_a_one_sample_spike():
    values = np.zeros(100_000)
    values[[777, 55_555]] = 3, -2
    _, kept = thinned(np.arange(len(values)) / 1000, values)
    assert (len(kept), kept.max(), kept.min()) == (4000, 3, -2)


def test_the_spectra_hold_the_power_of_the_hum():
    hz, before, after = measure_spectra(study_of(Patient(seconds=60, hum_mv=0.2)))
    band = abs(hz - 50) < 1
    assert (before - after)[band].sum() * (hz[1] - hz[0]) == pytest.approx(0.2**2 / 2, rel=0.02)


@pytest.mark.parametrize("pause", [(30, 33), (30, 42), (30, 90)])
def test_both_ends_of_the_longest_pause_are_on_paper(pause):
    study = study_of(Patient(seconds=120, pauses=(pause,)))
    (rows_s,) = [each.rows_s for each in find_highlights(study, []) if "longest pause" in each.title.lower()]
    for end_s in study.pause:
        assert any(row_s <= end_s <= row_s + STRIP_S for row_s in rows_s)
    assert len(rows_s) <= 3


def test_what_is_left_out_as_noisy_is_still_shown():
    study = study_of(Patient(seconds=120), spans=(Span(10, 12, "noisy"), Span(50, 80, "noisy")))
    (shown,) = [each for each in find_highlights(study, []) if "noisy stretch, 30 s" in each.title]
    assert shown.rows_s[0] == pytest.approx(49)


@pytest.mark.parametrize("unit", ["mV", "counts"])
def test_large_waves_without_beats_get_a_strip_and_small_noise_does_not(unit):
    patient = Patient(seconds=120)
    samples = patient.clean.copy()
    samples[5000:15_000] = 0.03 * np.random.default_rng(0).standard_normal(10_000)
    samples[20_000:21_000] = 0.7 * np.sin(2 * np.pi * 4.3 * np.arange(1000) / 250)
    study = Study(
        Recording((Channel("ECG", samples, 250, unit),), spans=(Span(20, 60, "noisy"), Span(80, 84, "noisy")))
    )
    (stretch,) = large_activity(study)
    assert stretch == (79, 84)
    assert any("Large waves" in each.title for each in find_highlights(study, [stretch]))


def test_each_different_shape_and_the_longest_run_get_a_strip():
    patient = Patient(seconds=240, ectopic_share=0.05)
    samples, flipped = patient.clean.copy(), patient.ectopic_beats[-3:]
    for beat in flipped:
        samples[beat - 30 : beat + 30] *= -1
    kinds = np.where(np.isin(patient.beats, patient.ectopic_beats), "different", "usual")
    run = np.flatnonzero(np.convolve(kinds == "usual", np.ones(5), "valid") == 5)[40]
    kinds[run : run + 5] = "early"
    study = Study(Recording((Channel("ECG", samples, 250),), patient.beats, beat_kinds=kinds))
    titles = " | ".join(each.title for each in find_highlights(study, [])).lower()
    for words in (f"shape 1 ({len(patient.ectopic_beats) - 3} beats)", "shape 2 (3 beats)", "usual shape, 5 beats"):
        assert words in titles
    assert "shape 3" not in titles


def test_plot_shows_any_recording_with_its_beats_spans_and_events():
    patient = Patient(seconds=30, lead_off=((12, 14),))
    (axes,) = plot(replace(patient.recording(), events=(Event(9, 0, "$x^$"),)), 5).axes
    lines = {line.get_gid(): line for line in axes.lines}
    assert np.ptp(lines["ecg"].get_xdata()) == pytest.approx(250, abs=0.2)
    assert lines["ecg"].get_ydata()[:500] - 10 * patient.ecg[1250:1750] == pytest.approx([5] * 500, abs=0.5)
    assert len(lines["usual-beats"].get_xdata()) == np.sum((patient.beats >= 1250) & (patient.beats < 3750))
    assert {"Lead off", "Event"} <= {text.get_text() for text in axes.texts}


@pytest.mark.parametrize(("start_s", "seconds"), [(40, 10), (-1, 10), (0, 0), (0, 1e6), ("0", 10), (0, None)])
def test_plot_refuses_a_stretch_that_it_cannot_draw(start_s, seconds):
    with pytest.raises(InputError):
        plot(Patient(seconds=30).recording(), start_s, seconds)


def test_the_typical_stretch_is_usable():
    study = study_of(Patient(seconds=120, wander_mv=0.3))
    study = Study(replace(study.cleaned, spans=(Span(0, 100, "noisy"),)))
    assert find_highlights(study, [])[0].rows_s[0] >= 100


@pytest.mark.parametrize(
    ("clock", "at_s", "label"),
    [
        (TimeLabels(None, 90), 65.9, "1:05"),
        (TimeLabels(None, 200_000), 90_061, "25:01:01"),
        (TimeLabels(datetime(2026, 1, 1, 23, 59, 30), 90), 45, "00:00:15"),
        (TimeLabels(datetime(2026, 1, 1, 12), 200_000), 50_000, "01:53:20 on day 2"),
    ],
)
def test_moments_read_by_the_clock_only_if_the_start_is_known(clock, at_s, label):
    assert clock.moment(at_s) == label


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(0, "0 s"), (0.048, "48 ms"), (7.54, "7.5 s"), (59.99, "1 min"), (200, "3 min 20 s"), (86_399, "24 h")],
)
def test_durations(seconds, words):
    assert duration(seconds) == words


def test_a_half_minute_recording_is_shown_whole():
    (whole,) = find_highlights(study_of(Patient(seconds=30, ectopic_share=0.1)), [])
    assert whole.rows_s == (0, 7, 14, 21, 28)
