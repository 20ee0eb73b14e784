import re

import pyedflib
import pytest
from matplotlib.image import imread

from patchecg import OutputError
from patchecg_tools.cli import main
from patchecg_tools.own_files import own_files


def fill(folder, content):
    with own_files(str(folder), "demo", (".edf", ".png")) as paths:
        for path in paths:
            path.write_text(content)
    return [path.name for path in paths]


def test_the_demo_leaves_its_three_files_and_true_figures(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    out, err = capsys.readouterr()
    folder = tmp_path / "patchecg-demo"

    assert err == ""
    scores = [map(int, each) for each in re.findall(r"(\d+) of (\d+) beats, (\d+) false; noise (\d+) -> (\d+)", out)]
    assert len(scores) == 2
    for found, true, false, before_uv, after_uv in scores:
        assert (true - found <= 2, false, after_uv < before_uv / 5) == (True, 0, True)
    with pyedflib.EdfReader(str(folder / "demo.edf")) as edf:
        notes = list(edf.readAnnotations()[2])
    assert notes.count("R") == found
    assert any("lead off" in note.lower() for note in notes)
    assert imread(folder / "demo.png").shape[1] > 1000
    assert f"{found} beats" in (folder / "demo.html").read_text(encoding="utf-8")


def test_a_second_run_replaces_the_files_of_the_first(tmp_path):
    assert fill(tmp_path / "a" / "b", "one") == fill(tmp_path / "a" / "b", "two") == ["demo.edf", "demo.png"]


@pytest.mark.parametrize("edited", [False, True])
def test_a_file_that_is_not_as_the_demo_left_it_is_kept(tmp_path, edited):
    if edited:
        fill(tmp_path, "one")
    (tmp_path / "demo.png").write_text("mine")
    assert fill(tmp_path, "two") == fill(tmp_path, "three") == ["demo-2.edf", "demo-2.png"]
    assert (tmp_path / "demo.png").read_text() == "mine"


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(OutputError, match="Cannot make the folder"):
        fill(tmp_path / "file", "one")
