"""The review page, through what a user does in Chromium."""

import csv
import http.client
from dataclasses import replace
from datetime import datetime
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

import patchecg
from patchecg import Event
from patchecg_sim import Patient

PATIENT = Patient(seconds=240, ectopic_share=0.03, seed=1, wander_mv=0.1, pauses=((150, 154),))
BEATS_S, ODD = PATIENT.beats / 250, len(PATIENT.ectopic_beats)
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def worn(tmp_path):
    events = (Event(100, 0, "Button press"), Event(103, 0, MARKUP))
    recording = replace(PATIENT.recording(), start=datetime(2026, 3, 4, 17, 28), events=events)
    patchecg.write(recording, tmp_path / "worn.edf")
    return tmp_path / "worn.edf"


@pytest.fixture
def tab(page, worn):
    with patchecg.review(worn) as address:
        page.goto(address)
        expect(page.locator("#beats")).to_have_text(str(len(BEATS_S)))
        yield page


def point(page, at_s, down=0.5):
    """The place of a time on the first page, which shows 10 s in one row."""
    box = page.locator("#paper").bounding_box()
    return box["x"] + box["width"] * at_s / 10, box["y"] + box["height"] * down


def drag(page, start, stop):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*stop, steps=3)
    page.mouse.up()


def test_a_wearer_goes_to_a_time_and_steps_to_a_press_a_pause_and_an_odd_beat(tab):
    tab.fill("#time", "17:30")
    tab.press("#time", "Enter")
    expect(tab.locator("#place")).to_contain_text("17:29:56 to 17:30:06")
    tab.keyboard.press("p")
    expect(tab.locator("#message")).to_have_text("Pause: 1 of 1.")
    tab.keyboard.press("Shift+B")
    expect(tab.locator("#place")).to_contain_text("17:29:36")
    tab.keyboard.press("o")
    expect(tab.locator("#selection")).to_contain_text("different")
    tab.keyboard.press("-")
    expect(tab.locator("#zoom")).to_have_value("20")
    tab.keyboard.press("c")
    expect(tab.locator("#channel")).to_have_value("ECG raw")
    place = tab.inner_text("#place")
    tab.reload()
    expect(tab.locator("#place")).to_have_text(place)
    expect(tab.locator("#channel")).to_have_value("ECG raw")
    assert tab.locator("img").count() == 0


def test_edits_change_the_counts_at_once_can_be_undone_and_are_used_by_the_other_commands(tab, worn):
    before = worn.read_bytes()
    tab.mouse.click(*point(tab, BEATS_S[2]))
    tab.keyboard.press("e")
    expect(tab.locator("#early")).to_contain_text("1 (")
    expect(tab.locator("#selection")).to_contain_text("edited")
    tab.select_option("#tool", "delete")
    tab.mouse.click(*point(tab, BEATS_S[7]))
    expect(tab.locator("#beats")).to_have_text(str(len(BEATS_S) - 1))
    tab.keyboard.press("Control+z")
    expect(tab.locator("#beats")).to_have_text(str(len(BEATS_S)))
    tab.keyboard.press("Control+y")
    expect(tab.locator("#beats")).to_have_text(str(len(BEATS_S) - 1))
    tab.select_option("#tool", "add")
    tab.mouse.click(*point(tab, BEATS_S[7] + 0.02))
    expect(tab.locator("#beats")).to_have_text(str(len(BEATS_S)))
    tab.select_option("#tool", "")
    drag(tab, point(tab, BEATS_S[9], 0.03), point(tab, BEATS_S[9] + 0.1, 0.03))
    expect(tab.locator("#message")).to_contain_text("Moved the beat. Saved in worn.edf.corrections.")
    expect(tab.locator("#place")).to_contain_text("17:28:00 to 17:28:10")

    assert worn.read_bytes() == before
    patchecg.clean_file(worn, worn.with_name("out.edf"))
    cleaned = patchecg.read(worn.with_name("out.edf"))
    assert cleaned.beat_kinds[2] == "early"
    assert cleaned.beat_times_s[[7, 9]] == pytest.approx(BEATS_S[[7, 9]] + [0, 0.1], abs=0.01)


def test_a_caliper_measures_and_its_stretch_can_be_marked(tab, worn):
    drag(tab, point(tab, 2), point(tab, 3))
    expect(tab.locator("#selection")).to_contain_text("1000 ms (60 bpm), 0.00 mV")
    tab.keyboard.press("n")
    expect(tab.locator("#message")).to_contain_text("Marked the stretch")
    drag(tab, point(tab, 5), point(tab, 9))
    tab.once("dialog", lambda dialog: dialog.accept(f"dizzy {MARKUP}"))
    with tab.expect_response(lambda response: response.url.endswith("/edit")):
        tab.click("[data-stretch=note]")
    patchecg.clean_file(worn, worn.with_name("out.edf"))
    cleaned = patchecg.read(worn.with_name("out.edf"))
    assert [(span.start_s, span.stop_s) for span in cleaned.spans if span.kind == "noisy"] == [
        pytest.approx((2, 3), abs=0.02)
    ]
    assert cleaned.events[0].text == f"dizzy {MARKUP}"


def test_a_group_is_relabelled_at_once_and_a_second_tab_and_a_new_server_see_it(tab, worn):
    other = tab.context.new_page()
    other.goto(tab.url)
    expect(other.locator("#different")).to_contain_text(f"{ODD} (")
    tab.locator("#groups li", has_text=f"{ODD} different").locator("select").select_option("early")
    for page in (tab, other):
        expect(page.locator("#early")).to_contain_text(f"{ODD} (")
    with patchecg.review(worn) as address:
        other.goto(address)
        expect(other.locator("#edited")).to_have_text(str(ODD))
        other.click("#undo")
        expect(tab.locator("#different")).to_contain_text(f"{ODD} (")


def test_the_exports_hold_the_corrections(tab, tmp_path):
    tab.mouse.click(*point(tab, BEATS_S[2]))
    tab.keyboard.press("d")
    expect(tab.locator("#edited")).to_have_text("1")
    tab.fill("#person", MARKUP)
    for what in ("corrected.edf", "beats.csv", "episodes.csv", "hours.csv", "hrv.csv", "waves.csv", "report.html"):
        with tab.expect_download() as download:
            tab.click(f"[data-export='{what}']")
        download.value.save_as(tmp_path / what)
    assert np.sum(patchecg.read(tmp_path / "corrected.edf").beat_kinds == "different") == ODD + 1
    (hour,) = csv.DictReader((tmp_path / "hours.csv").read_text().splitlines())
    assert (hour["different_beats"], hour["pauses"]) == (str(ODD + 1), "1")
    tab.goto((tmp_path / "report.html").as_uri())
    assert MARKUP in tab.inner_text("#summary") and "1 beat added, moved or labelled" in tab.inner_text("#summary")


def test_it_fits_a_phone_and_answers_nobody_without_the_key(tab):
    tab.set_viewport_size({"width": 320, "height": 640})
    expect(tab.locator("#groups li")).to_have_count(2)
    assert tab.evaluate("document.documentElement.scrollWidth") == 320
    for method, path in (("GET", "/overview"), ("POST", "/edit")):
        connection = http.client.HTTPConnection("127.0.0.1", urlsplit(tab.url).port)
        connection.request(method, path)
        assert connection.getresponse().status == 403
        connection.close()


def test_a_place_that_cannot_be_written_is_told_before_the_first_edit(page, worn):
    folder = worn.with_name("x" * 246 + ".edf")  # with ".corrections" added, the name is too long
    worn.rename(folder)
    with pytest.warns(patchecg.PatchecgWarning, match="cannot be saved"), patchecg.review(folder) as address:
        page.goto(address)
        expect(page.locator("#problem")).to_contain_text("Edits cannot be saved")
        page.mouse.click(*point(page, BEATS_S[2]))
        expect(page.locator("[data-beat=delete]")).to_be_disabled()
