import json
from pathlib import Path

import numpy as np
import pytest
import wfdb

from patchecg import Channel, Recording, read, write
from patchecg_tools.bench import download
from patchecg_tools.bench.quality import stages
from patchecg_tools.bench.quality.corpus import Corpus, Tally
from patchecg_tools.cli import main
from patchecg_tools.physionet import Labelled


def test_the_tally_counts_errors_and_ignores_flutter():
    scored = np.arange(3000) < 2000
    tally = Tally()
    tally.add(
        Labelled("x", np.zeros((1, 3000)), np.array([100, 400, 700, 1000]), np.array(list("NNNN")), scored),
        [103, 404, 1000, 1500, 2500],
    )
    assert tally.scores() == {"f1_percent": 75, "missed": 1, "false": 1, "within_12ms_percent": pytest.approx(200 / 3)}


def test_quality_scores_the_single_steps(data, capsys):
    tasks = ["beats", "motion", "exercise", "wander", "mains", "denoise", "ica", "heartbeat"]
    assert main(["bench", "quality", str(data), "--records", "1", "--who", "host", "--json", "--tasks", *tasks]) == 0
    results = json.loads(capsys.readouterr().out)
    assert list(results) == tasks
    assert results["beats"]["host"]["f1_percent"] > 99.5


def test_findings_survive_in_real_records_under_real_noise(data, capsys):
    tasks = ["--tasks", "findings_worn", "worn", "large_findings", "--records", "4"]
    assert main(["bench", "quality", str(data), "--who", "host", "--json", *tasks]) == 0
    findings, worn, large = (scores["host"] for scores in json.loads(capsys.readouterr().out).values())
    assert findings["least"] > 88
    assert findings["unmarked_percent"] > 90
    assert min(worn["at_rest_db"], worn["moving_db"]) > 3
    assert worn["moving_left"] < 90 < worn["at_rest_left"]
    assert min(large["heart_block"], large["flutter"]) > 90


@pytest.mark.parametrize(("chain", "stage", "noise"), [("host", "smoothing", "motion"), ("device", "mains", "hum")])
def test_ablation_tells_a_stage_from_its_absence(data, chain, stage, noise):
    corpus = Corpus(data, most_records=1)
    assert stages.score(corpus, chain, None, noise) > stages.score(corpus, chain, stage, noise) + 3


def test_download_takes_what_the_benchmarks_read_and_resumes(tmp_path, capsys):
    mirror, folder, rng = tmp_path / "mirror", tmp_path / "data", np.random.default_rng(0)
    asked = []
    for name, get in download._files(lambda path, *_: asked.append(path) or b"a header"):
        if not name.startswith("eeg"):
            get()
    for path in [*asked, "eegmat/1.0.0/", "slpdb/1.0.0/"]:
        (mirror / path).parent.mkdir(parents=True, exist_ok=True)
        (mirror / path).mkdir() if path.endswith("/") else (mirror / path).write_text(Path(path).name)
    names = ["ECG", "BP", "EEG (C4-A1)", "EOG (right)"]
    wfdb.wrsamp(
        "slp41",
        250,
        ["mV"] * 4,
        names,
        rng.random((200_000, 4)),
        fmt=["16"] * 4,
        adc_gain=[200] * 4,
        baseline=[0] * 4,
        write_dir=mirror / "slpdb/1.0.0",
    )
    command = ["bench", "download", str(folder), "--mirror", mirror.as_uri()]
    assert main(command) == 1
    assert "Subject11_1.edf" in capsys.readouterr().err
    eegs = [Channel(f"EEG {name}", rng.random(5000), 500, "uV", "eeg") for name in ("Fz", "O1", "O2", "A2-A1")]
    for subject in (11, 25):
        write(
            Recording([*eegs, Channel("ECG ECG", rng.random(5000), 500)]),
            mirror / f"eegmat/1.0.0/Subject{subject}_1.edf",
        )
    assert main(command) == 0
    assert "3 are new" in capsys.readouterr().out
    assert len(list(folder.glob("mitdb/*.hea"))) == 24
    assert (folder / "alarms/true_a142s.hea").read_text() == "true_a142s.hea"
    assert [(len(each.samples), each.fs) for each in read(folder / "eeg/rest_25.edf").channels] == [(2500, 250)] * 4
    assert len(read(folder / "eeg/sleep_slp41.edf").channel("EEG C4-A1").samples) == 60 * 250


def test_quality_puts_the_firmware_beside_a_peer(data, capsys):
    assert main(["bench", "quality", str(data), "--records", "1", "--tasks", "mains", "--who", "device", "peers"]) == 0
    rows = [line.split()[0] for line in capsys.readouterr().out.splitlines()[2:]]
    assert rows == ["error_uv", "device", "zero-phase"]


def test_quality_says_how_to_get_records(tmp_path, capsys):
    assert main(["bench", "quality", str(tmp_path)]) == 1
    assert "bench download" in capsys.readouterr().err


def test_speed_cleans_what_it_times(capsys):
    assert main(["bench", "speed", "--hours", "0.02", "--parts", "long", "emd", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)["clean"]
    assert result["beats"] == result["true_beats"] > 60
