"""The live view, on the real firmware. Every address here is one that the test itself has just opened."""

import errno
import http.client
import io
import json
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from datetime import datetime, timedelta
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pyedflib
import pytest

import patchecg
from patchecg._link.link import Link
from patchecg._view.monitor import Monitor
from patchecg._view.recorder import Recorder
from patchecg._view.server import serve
from patchecg_sim import Patient, VirtualBoard
from patchecg_tools.cli import main

PATIENT = Patient(seconds=60, heart_rate_bpm=60, variability=0, hum_mv=0.1)
SPEED = 4
# The x of each blue dot on a canvas, and the top and bottom of its ink, all in the paper's millimetres.
MEASURE = """(canvas) => {
    const { data, width, height } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const perMm = height / 40, row = Math.round(2.5 * perMm), dots = [], ink = [];
    for (let x = 1; x < width; x++) {
        const blue = (at) => data[4 * (row * width + at) + 2] > 150 && data[4 * (row * width + at)] < 60;
        if (blue(x) && !blue(x - 1)) dots.push(x / perMm);
    }
    for (let at = 0; at < width * height; at++)
        if (data[4 * at + 2] < 60 && data[4 * at + 3] > 128) ink.push(Math.floor(at / width) / perMm);
    return { dots, inkMm: ink.at(-1) - ink[0] };
}"""


class Client:
    def __init__(self, address):
        self.address, self.parts = address, urlsplit(address)

    def ask(self, path, method="GET", **headers):
        connection = http.client.HTTPConnection(self.parts.hostname, self.parts.port, timeout=60)
        try:
            given = {"X-Patchecg-Key": self.parts.fragment} | {k.replace("_", "-"): v for k, v in headers.items()}
            connection.request(method, path, headers=given)
            response = connection.getresponse()
            return response.status, response.read()
        finally:
            connection.close()

    def state(self):
        return json.loads(self.ask("/state")[1])

    def wait_for(self, condition):
        deadline = time.monotonic() + 90
        while not condition(state := self.state()):
            assert time.monotonic() < deadline, state | {"frames": None}
            time.sleep(0.1)
        return state

    def record(self, seconds):
        self.ask("/record", "POST")
        self.wait_for(lambda state: state["recorder"]["seconds"] >= seconds)

    def wait_for_message(self, words):
        return self.wait_for(lambda state: words in state["recorder"]["message"])


@pytest.fixture
def board():
    with VirtualBoard(PATIENT, repeat=True, settings={"store": "off"}) as board:
        yield board


@pytest.fixture
def view(board, tmp_path):
    (folder := tmp_path / "out").mkdir()
    url, stopping, cable_out = board.serve(SPEED), threading.Event(), threading.Event()
    monitor = Monitor(
        lambda: Link.open(str(tmp_path / "absent") if cable_out.is_set() else url), Recorder(folder, lambda _: None)
    )
    thread = threading.Thread(target=monitor.watch, args=(stopping, lambda: None))
    with serve(monitor) as address:
        thread.start()
        client = Client(address)
        client.folder, client.cable_out = folder, cable_out
        yield client
        stopping.set()
        thread.join()


@pytest.fixture
def idle_view(tmp_path):
    with serve(Monitor(None, Recorder(tmp_path, print))) as address:
        yield Client(address)


def beats_in(path):
    with pyedflib.EdfReader(str(path)) as edf:
        onsets_s, _, names = edf.readAnnotations()
        assert edf.getSignalLabels()[:2] == ["ECG", "ECG raw"]
    return onsets_s[names == "R"]


def test_a_wearer_sees_the_trace_a_loose_lead_and_the_board_coming_back(page, board, view):
    requests, complaints = set(), []
    page.on("request", lambda request: requests.add(urlsplit(request.url).netloc))
    page.on("console", lambda message: complaints.append(message.text) if message.type == "error" else None)
    page.goto(view.address)
    page.wait_for_selector("#rate:text-is('60')")
    page.wait_for_selector("#status[data-state=good]")
    page.wait_for_event("request", lambda request: int(request.url.partition("next=")[2] or 0) > 18 * 250)
    page.evaluate("new Promise(requestAnimationFrame)")
    drawn = page.eval_on_selector("#clean", MEASURE)
    assert np.median(np.diff(drawn["dots"])) == pytest.approx(25, abs=0.3)
    assert drawn["inkMm"] == pytest.approx(10 * np.ptp(PATIENT.clean), abs=2)
    assert page.eval_on_selector("#raw", MEASURE)["inkMm"] > 10
    raw, clean = (page.locator(name).bounding_box() for name in ("#raw", "#clean"))
    assert (raw["width"], raw["height"]) == pytest.approx((clean["width"], clean["height"]), abs=0.05)

    board.lead_off(1e6)
    page.wait_for_selector("#headline:text-is('Lead off')")
    assert page.inner_text("#rate") == "––"
    view.cable_out.set()
    board.unplug()
    page.wait_for_selector("#advice:has-text('absent')")
    assert page.inner_text("#headline") == "Waiting for the board"
    assert page.is_disabled("#record")
    board._schedule(0, board._runner.hardware.electrodes._loosened_us.clear)
    view.cable_out.clear()
    page.wait_for_selector("#rate:text-is('60')")
    assert requests - {""} == {view.parts.netloc}
    assert complaints == []


def test_the_record_button_works_on_a_phone_sized_page(page, view):
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(view.address)
    page.click("#record")
    view.wait_for(lambda state: state["recorder"]["seconds"] > 4)
    page.click("#record:has-text('Stop')")
    page.wait_for_selector("#saved:has-text('Saved')")

    (edf,) = view.folder.iterdir()
    assert edf.name in page.inner_text("#saved")
    assert np.median(np.diff(beats_in(edf))) == pytest.approx(1, abs=0.01)
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_page_keeps_rings_of_one_size_through_an_hour(page, idle_view):
    page.goto(idle_view.address)
    sizes = page.evaluate("""async () => {
        const trace = new (await import("./trace.js")).Trace(), second = Array(250).fill(0), sizes = new Set();
        for (let s = 0; s < 3600; s++) {
            trace.take({ run: 1, fs: 250, first: 250 * s, raw: second, clean: second, flags: second, bits: {} });
            trace.advance(1);
            sizes.add([trace.rings.raw, trace.rings.clean, trace.flags].reduce((sum, ring) => sum + ring.length, 0));
        }
        return [...sizes, (trace.next - trace.pen) / 250];
    }""")
    assert sizes[:-1] == [18_000]
    assert 0 <= sizes[-1] < 2


def test_a_page_without_the_key_says_so(page, idle_view):
    page.goto(idle_view.address.partition("#")[0])
    page.wait_for_selector("#headline:text-is('Wrong address')")
    assert page.is_disabled("#record")


def test_another_site_can_neither_read_nor_record_nor_frame_even_with_the_key(page, idle_view, tmp_path):
    (tmp_path / "index.html").write_text(f'<iframe src="{idle_view.address}"></iframe>')
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as other:
        threading.Thread(target=other.serve_forever, args=(0.05,), daemon=True).start()
        page.goto(f"http://127.0.0.1:{other.server_port}/")
        other.shutdown()
    readable = page.evaluate(
        """([root, key]) => Promise.all(
            [["state", "GET"], ["record", "POST"]].flatMap(([path, method]) => ["cors", "no-cors"].map((mode) =>
                fetch(root + path, { method, mode, headers: { "X-Patchecg-Key": key } }).then((r) => r.ok, () => false)
        )))""",
        idle_view.address.split("#"),
    )
    assert readable == [False] * 4
    assert page.frames[1].locator("#record").count() == 0
    assert not idle_view.state()["recorder"]["recording"]


def test_requests_that_are_not_the_pages_own_are_refused(idle_view):
    port = idle_view.parts.port
    assert idle_view.parts.hostname == "127.0.0.1"
    for headers in (
        {"X_Patchecg_Key": ""},
        {"X_Patchecg_Key": "\xe9" * 32},
        {"Host": f"rebound.example:{port}"},
        {"Origin": "http://other.example"},
        {"Origin": "null"},
    ):
        assert idle_view.ask("/state", **headers)[0] == 403
        assert idle_view.ask("/record", "POST", **headers)[0] == 403
    assert idle_view.ask("/", Host=f"rebound.example:{port}")[0] == 403
    assert [idle_view.ask(path)[0] for path in ("/record", "/../server.py", "/state?run=x")] == [404, 404, 400]
    assert idle_view.ask("/state", Host=f"localhost:{port}", Origin=f"http://localhost:{port}")[0] == 200
    assert not idle_view.state()["recorder"]["recording"]


def test_unplugging_saves_the_file_and_recording_goes_on_without_replacing_any(board, view):
    now = datetime.now()
    taken = [view.folder / f"ecg-{now + timedelta(seconds=s):%Y%m%d-%H%M%S}.edf" for s in range(200)]
    for path in taken:
        path.write_text("mine")
    view.record(3)
    board.unplug()
    view.wait_for(lambda _: len(list(view.folder.glob("*-2.edf"))) == 1)
    view.wait_for(lambda state: "Recording" in state["recorder"]["message"] and state["recorder"]["seconds"] >= 3)
    view.ask("/stop", "POST")
    view.wait_for_message("Saved")

    made = set(view.folder.iterdir()) - set(taken)
    assert [len(beats_in(path)) >= 2 for path in made] == [True, True]
    assert {path.read_text() for path in taken} == {"mine"}


def test_a_full_disk_ends_the_recording_but_not_the_view(view, monkeypatch):
    class SmallDisk(io.FileIO):
        def write(self, data):
            if self.tell() > 4000:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data)

    def open_file(path, mode="r", *args, **kwargs):
        return SmallDisk(path, mode) if path.suffix == ".pecg" else usual_open(path, mode, *args, **kwargs)

    usual_open = Path.open
    monkeypatch.setattr(Path, "open", open_file)
    view.ask("/record", "POST")
    state = view.wait_for_message("No space left")
    assert not state["recorder"]["recording"]
    view.wait_for(lambda later: later["state"] == "good" and later["frames"]["flags"] != state["frames"]["flags"])
    assert [path.suffix for path in view.folder.iterdir()] == [".edf"]


def test_a_folder_that_has_gone_is_reported(view):
    view.folder.rmdir()
    view.ask("/record", "POST")
    assert not view.wait_for_message("Cannot create")["recorder"]["recording"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("ending", "suffix"), [("SIGINT", ".edf"), ("SIGKILL", ".pecg")])
def test_the_command_plays_in_real_time_and_leaves_a_readable_file_however_it_ends(tmp_path, ending, suffix):
    patchecg.write(PATIENT.recording(), tmp_path / "in.edf")
    command = [sys.executable, "-m", "patchecg_tools", "view", "--port", "sim:in.edf", "--no-browser"]
    began_s = time.monotonic()
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process, ExitStack() as stack:
        stack.callback(process.kill)
        client = Client(process.stdout.readline().strip())
        client.record(2)
        frames = client.state()["frames"]
        assert (frames["first"] + len(frames["flags"])) / frames["fs"] < time.monotonic() - began_s
        process.send_signal(getattr(signal, ending))
        assert process.wait(60) == (0 if ending == "SIGINT" else -signal.SIGKILL)
    (made,) = tmp_path.glob("ecg-*")
    assert made.suffix == suffix
    assert patchecg.read(made).seconds >= 2


def test_what_stops_the_command_is_said_at_once(tmp_path, idle_view, capsys):
    absent = ["--port", str(tmp_path / "absent")]
    for options, words in (
        (absent, "absent"),
        ([*absent, "-o", str(tmp_path / "nowhere")], "not a folder"),
        ([*absent, "--http-port", str(idle_view.parts.port)], "--http-port"),
    ):
        assert main(["view", "--no-browser", *options]) == 1
        out, err = capsys.readouterr()
        assert (out, words in err) == ("", True)
