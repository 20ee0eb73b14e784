import contextlib
import functools
import json
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import patchecg
from patchecg import InputError, OutputError, clean_files
from patchecg._chain import options
from patchecg_sim import Patient
from patchecg_tools import cleaning
from patchecg_tools.cli import main

PATIENT = Patient(seconds=10, hum_mv=0.1)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder with two good inputs and a bad one."""
    monkeypatch.chdir(tmp_path)
    for name in ("a.edf", "b.hea"):
        patchecg.write(PATIENT.recording(), name)
    (tmp_path / "bad.edf").write_bytes(b"not an EDF file")
    return tmp_path


def run(capsys, *words):
    status = main(["clean", *map(str, words)])
    return status, *capsys.readouterr()


def test_one_file_is_cleaned_and_described(folder, capsys):
    status, out, err = run(capsys, "a.edf", "-o", "out.edf", "--beats", "beats.csv", "--skip", "emd,ica")
    assert (status, err) == (0, "")
    assert f"{len(PATIENT.beats)} beats" in out and "50 Hz was removed" in out and "emd step was skipped" in out
    written = patchecg.read("out.edf")
    assert [channel.name for channel in written.channels] == ["ECG", "ECG raw"]
    assert np.abs(written.beats - PATIENT.beats).max() <= 1
    assert len((folder / "beats.csv").read_text().splitlines()) == len(PATIENT.beats) + 1


def test_json_gives_the_height_of_the_input(folder, capsys):
    result = json.loads(run(capsys, "a.edf", "-o", "out.csv", "--json")[1])
    assert result["peak_to_peak_mv"] == pytest.approx(np.ptp(PATIENT.ecg), rel=0.01)
    assert (result["fs"], result["seconds"], result["beats"]) == (250, 10, len(PATIENT.beats))
    assert (result["unusable_seconds"], result["output"]) == (0, "out.csv")


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_bad_file_does_not_stop_the_rest(folder, capsys, jobs):
    status, out, err = run(capsys, "a.edf", "bad.edf", "b", "nowhere.csv", "-o", "new/out", "--json", "--jobs", jobs)
    results = [json.loads(line) for line in out.splitlines()]
    assert status == 1
    assert [(each["input"], "error" in each) for each in results] == [
        ("a.edf", False),
        ("bad.edf", True),
        ("b", False),
        ("nowhere.csv", True),
    ]
    assert sorted(path.name for path in (folder / "new" / "out").iterdir()) == ["a.edf", "b.edf"]
    assert "2 of 4 inputs" in err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.edf -o a.edf --force", "never replaced"),
        ("b -o b.hea --force", "never replaced"),
        ("b.dat a.edf -o . --force", "never replaced"),
        ("a.edf -o bad.edf", "--force"),
        ("a.edf sub/A.csv -o out", "both be written"),
        ("a.edf b -o out.edf", "folder"),
        ("a.edf b -o a.edf/out", "Cannot make"),
        ("a.edf -o out.xyz", ".edf"),
        ("a.edf -o out.edf --format csv", "--format"),
        ("a.edf -o out.csv --beats out.csv", "another name"),
        ("a.edf b -o out --beats beats.csv", "one input"),
        ("a.edf -o out.edf --skip noise", "choose from"),
        ("a.edf -o out.edf --jobs 0", "--jobs"),
    ],
)
def test_a_refusal_names_its_cause_and_touches_nothing(folder, capsys, words, cause):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    status, out, err = run(capsys, *words.split())
    assert (status, out) == (1, "")
    assert cause in err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_reading_warning_reaches_the_user_once(folder, capsys):
    (folder / "cut.edf").write_bytes((folder / "a.edf").read_bytes()[:-700])
    status, out, err = run(capsys, "cut.edf", "-o", "out.edf", "--json")
    assert (status, err.count("warning: cut.edf"), len(json.loads(out)["warnings"])) == (0, 1, 1)


def test_a_stretch_is_cleaned_and_keeps_its_events(folder, capsys):
    patchecg.write(replace(PATIENT.recording(), events=[patchecg.Event(5, 0, "dizzy")]), "noted.edf")
    result = json.loads(run(capsys, "noted.edf", "-o", "out.edf", "--from", "2", "--to", "0:08", "--json")[1])
    assert (result["seconds"], patchecg.read("out.edf").events) == (6, (patchecg.Event(3, 0, "dizzy"),))
    assert "lasts 10 s" in run(capsys, "noted.edf", "-o", "late.edf", "--from", "1:00:00")[2]


def test_the_output_says_what_was_done_and_names_the_patient_only_on_request(folder, capsys):
    channels = [replace(PATIENT.recording().main, transducer="AgAgCl", prefilter="HP:0.05Hz")]
    patchecg.write(patchecg.Recording(channels, header={"patient": "S042 F X X"}), "named.edf", keep_header=True)
    assert "--keep-header" in run(capsys, "named.edf", "-o", "out.edf", "--skip", "emd")[1]
    written = patchecg.read("out.edf")
    assert [each.transducer for each in written.channels] == ["AgAgCl"] * 2
    assert written.main.prefilter.startswith("HP:0.05Hz patchecg:mains")
    assert (written.channel("ECG raw").prefilter, written.header) == ("HP:0.05Hz", {})
    assert patchecg.__version__ in written.processed_by and "skip=['emd']" in written.processed_by
    assert "The emd step was skipped." in written.steps
    assert "--keep-header" not in run(capsys, "named.edf", "-o", "kept.edf", "--keep-header")[1]
    assert patchecg.read("kept.edf").header == {"patient": "S042 F X X"}


def test_the_longest_pause_is_printed_with_its_time(folder, capsys):
    patient = Patient(seconds=20, pauses=[(10, 12)])
    patchecg.write(patient.recording(), "pause.edf")
    rr_s = np.diff(patient.beats) / 250
    result = json.loads(run(capsys, "pause.edf", "-o", "out.edf", "--json")[1])
    assert result["longest_pause_s"] == pytest.approx(rr_s.max(), abs=0.02)
    assert result["longest_pause_at_s"] == pytest.approx(patient.beats[rr_s.argmax()] / 250, abs=0.02)
    assert f"Longest pause: {result['longest_pause_s']:.2f} s, at 0:00:0" in run(capsys, "pause.edf", "-o", "o.csv")[1]


@pytest.mark.parametrize(("dead_from", "words"), [(0, "No beats were found"), (1000, "Most of 'ECG' is unusable")])
def test_a_result_that_cannot_be_used_gets_a_warning(folder, capsys, dead_from, words):
    ecg = np.where(np.arange(2500) < dead_from, PATIENT.ecg, 0)
    recording = patchecg.Recording([patchecg.Channel("ECG", ecg, 250)])
    with pytest.warns(patchecg.PatchecgWarning, match=words):
        patchecg.clean(recording)
    patchecg.write(recording, "dead.edf")
    status, _, err = run(capsys, "dead.edf", "-o", "out.edf")
    assert status == 0 and f"warning: dead.edf: {words}" in err


@pytest.mark.parametrize("heading", ["", "RR (ms)\n"])
def test_a_list_of_intervals_is_called_one(folder, capsys, heading):
    (folder / "strap.txt").write_text(heading + "".join(f"{800 + 17 * (beat % 7)}\n" for beat in range(200)))
    status, _, err = run(capsys, "strap.txt", "-o", "out.edf")
    assert status == 1 and "RR intervals" in err and "patchecg hrv" in err and ("--fs" in err) == (not heading)


def test_the_help_lists_the_chains_steps():
    assert (cleaning.OPTIONAL_STEPS, cleaning.PUBLISHED_STEPS) == (options.OPTIONAL_STEPS, options.PUBLISHED_STEPS)


@pytest.mark.parametrize(
    ("name", "slow"), [("bad.edf", "scipy wfdb"), ("b.hea", "wfdb pandas scipy.signal matplotlib")]
)
def test_a_short_file_and_a_refusal_wait_for_no_slow_import(folder, name, slow):
    script = (
        f"import sys; from patchecg_tools.cli import main; main(['clean', '{name}', '-o', 'out.hea'])\n"
        f"print('loaded', set({slow.split()}) & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.endswith("loaded set()\n")


class Remote:
    """The least that a cluster's client offers: work and results cross by pickle, and one worker dies."""

    def submit(self, *call):
        function, job = pickle.loads(pickle.dumps(call))
        future = Future()
        if job.source.name == "b.hea":
            future.set_exception(RuntimeError("the worker died"))
        else:
            future.set_result(pickle.loads(pickle.dumps(function(job))))
        return future


def test_clean_files_needs_only_submit_and_survives_a_dead_worker(folder):
    dead, good = clean_files(["b.hea", folder / "a.edf"], "out", executor=Remote(), suffix=".csv")
    assert "the worker died" in dead["error"]
    assert len(patchecg.read(good["output"]).beats) == good["beats"] == len(PATIENT.beats)


def test_threads_give_what_one_process_gives(folder):
    (folder / "cut.edf").write_bytes((folder / "a.edf").read_bytes()[:-700])
    inputs = ["a.edf", "cut.edf", "bad.edf", "b"]
    alone = clean_files(inputs, "out")
    assert [len(result["warnings"]) for result in alone] == [0, 1, 0, 0]
    with ThreadPoolExecutor(2) as executor:
        assert clean_files(inputs, "out", executor=executor, force=True) == alone


def test_an_executor_that_remembers_calls_as_dask_does_still_cleans_a_changed_file(folder):
    class Remembering:
        submit_pickle = staticmethod(functools.cache(lambda call: Remote().submit(*pickle.loads(call))))

        def submit(self, *call):
            return self.submit_pickle(pickle.dumps(call))

    clean_files(["a.edf"], "out", executor=Remembering(), force=True)
    patchecg.write(Patient(seconds=6).recording(), "a.edf", force=True)
    (result,) = clean_files(["a.edf"], "out", executor=Remembering(), force=True)
    assert result["seconds"] == patchecg.read("out/a.edf").seconds == 6


@pytest.mark.parametrize(
    ("inputs", "options", "error"),
    [("a.edf", {}, InputError), (["a.edf"], {"executor": 2}, InputError), (["a.edf"], {"suffix": "x"}, OutputError)],
)
def test_clean_files_checks_its_arguments(folder, inputs, options, error):
    with pytest.raises(error):
        clean_files(inputs, "out", **options)


@pytest.mark.parametrize("where", ["files", "more-files"])
def test_each_sample_file_gives_what_is_expected(data, tmp_path, capsys, where):
    samples = data.parent / where
    if not (samples / "expected.json").is_file():
        pytest.skip(f"no {where}/ beside the recordings")
    for name, expected in json.loads((samples / "expected.json").read_text()).items():
        status, out, err = run(capsys, samples / name, *expected["args"], "-o", tmp_path / f"{name}.edf", "--json")
        if "refused_naming" in expected:
            assert status == 1 and expected["refused_naming"] in err, name
            continue
        result = json.loads(out)
        assert result["fs"] == pytest.approx(expected["fs"], rel=0.005), name
        assert abs(result["beats"] - expected["beats"]) <= 1, name
        assert result["unusable_seconds"] >= expected.get("unusable_seconds_at_least", 0), name
        if "peak_to_peak_mv" in expected:
            assert result["peak_to_peak_mv"] == pytest.approx(expected["peak_to_peak_mv"], rel=0.15), name
        if "annotations" in expected:
            assert [event.text for event in patchecg.read(result["output"]).events] == expected["annotations"], name


@pytest.mark.skipif(sys.platform != "linux", reason="finds the workers through /proc")
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_the_workers_end_with_their_parent(tmp_path, how):
    def family():
        """The command has a session of its own. One that has ended may linger as a zombie."""
        found = []
        for path in Path("/proc").glob("[0-9]*/stat"):
            with contextlib.suppress(OSError):
                state, _, _, session, *_ = path.read_text().rpartition(")")[2].split()
                found += [path] if int(session) == parent.pid and state != "Z" else []
        return found

    def wait_for(condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    ecg = np.tile(Patient(seconds=60, fs=100).ecg, 8 * 60)
    patchecg.write(patchecg.Recording([patchecg.Channel("ECG", ecg, 100)]), tmp_path / "in.edf")
    command = [sys.executable, "-m", "patchecg_tools", "clean", "in.edf", "-o", "out.edf", "--jobs", "2"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL, start_new_session=True) as parent:
        wait_for(lambda: len(family()) >= 4)
        parent.send_signal(how)
    wait_for(lambda: not family())
    assert [path.name for path in tmp_path.iterdir()] == ["in.edf"]
