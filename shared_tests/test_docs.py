"""The manual's examples run, its commands exist, and its links lead somewhere."""

import doctest
import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import patchecg
import patchecg_sim
from patchecg_tools.cli import build_parser

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text(encoding="utf-8"), re.M | re.S)


def commands(page):
    lines = "".join(blocks(page, "(?:sh|bash|console)")).replace("\\\n", " ").splitlines()
    found = (re.match(r"(?:\$ )?patchecg ([^&|>]*)", line) for line in lines)
    return [shlex.split(match[1], comments=True) for match in found if match]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_examples_run(page, tmp_path):
    source = "\n".join(blocks(page, "python"))
    (tmp_path / "test_example.py").write_text(source, encoding="utf-8")
    runner = ["-m", "pytest"] if "def test_" in source else []
    done = subprocess.run([sys.executable, *runner, "test_example.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)])
def test_commands_parse(page):
    for words in commands(page):
        assert callable(build_parser(words[0]).parse_args(words).run)


def test_the_readmes_tour_runs(tmp_path):
    tour = [words for words in commands("README.md") if words[0] not in ("flash", "selftest", "review")]
    assert len(tour) >= 7
    for words in tour:
        done = subprocess.run([sys.executable, "-m", "patchecg_tools", *words], cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stderr
        assert "-o" not in words or (tmp_path / words[words.index("-o") + 1]).exists()


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    path = PAGES[page]
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert heading in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


NO_EXAMPLE = {"serve_emulator"}  # it needs the Pico's image; the emulator's tests run it


def public_things():
    for package in (patchecg, patchecg_sim):
        for name in sorted(set(package.__all__) - {"__version__"}):
            yield pytest.param(getattr(package, name), id=name)


@pytest.mark.parametrize("thing", list(public_things()))
def test_a_public_docstring_is_complete_and_its_examples_run(thing, tmp_path, monkeypatch):
    if inspect.isfunction(inspect.unwrap(thing)):
        needed = [
            *["Examples"] * (thing.__name__ not in NO_EXAMPLE),
            "Raises",
            *["Parameters"] * bool(inspect.signature(thing).parameters),
        ]
        assert [section for section in needed if f"\n    {section}\n" not in thing.__doc__] == []
    monkeypatch.chdir(tmp_path)
    given = {**vars(inspect.getmodule(thing)), "np": np, "patchecg": patchecg, "patchecg_sim": patchecg_sim}
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(thing, globs=given):
        assert not runner.run(example).failed


def test_the_script_draws_exactly_the_pictures_that_the_manual_shows(tmp_path):
    subprocess.run([sys.executable, ROOT / "tools/draw_figures.py", tmp_path], check=True)
    manual = "".join(path.read_text(encoding="utf-8") for path in PAGES.values())
    assert {path.name for path in tmp_path.iterdir()} == set(re.findall(r"figures/([\w-]+\.png)", manual))
