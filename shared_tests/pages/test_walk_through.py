"""docs/walk-through.md, step by step: its code, its commands and its keys."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import expect

TEXT = (Path(__file__).parents[2] / "docs" / "walk-through.md").read_text(encoding="utf-8")


def test_from_a_recording_to_a_corrected_report(page, tmp_path):
    def run(*words):
        done = subprocess.run([sys.executable, *words], cwd=tmp_path, capture_output=True, text=True, check=True)
        return done.stdout + done.stderr

    lines = re.findall(r"(?m)^patchecg (.*)", TEXT)
    clean, rhythm, review, report = (["-m", "patchecg_tools", *shlex.split(line)] for line in lines)
    run("-c", re.search(r"(?s)```python\n(.*?)```", TEXT)[1])
    run(*clean)
    assert re.search(r"is a pause at (\S+)\.", TEXT)[1] in run(*rhythm)

    command = [sys.executable, *review, "--no-browser"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as server:
        try:
            page.goto(server.stdout.readline())
            expect(page.locator("#place")).to_contain_text("17:29:5")
            box = page.locator("#paper").bounding_box()
            page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 0.5 * box["height"])
            page.mouse.down()
            page.mouse.move(box["x"] + 0.8 * box["width"], box["y"] + 0.5 * box["height"], steps=3)
            page.mouse.up()
            page.once("dialog", lambda dialog: dialog.accept("Felt dizzy"))
            with page.expect_response(lambda response: response.url.endswith("/edit")):
                page.click("[data-stretch=note]")
            page.keyboard.press("o")
            expect(page.locator("#selection")).to_contain_text("different")
            page.keyboard.press("u")
            expect(page.locator("#edited")).to_have_text("1")
        finally:
            server.terminate()

    assert "corrections" in run(*report)
    page.goto((tmp_path / "day.html").as_uri())
    for words in ("A. Wearer", "Dizzy at 17:30", "1 beat"):
        expect(page.locator("#summary")).to_contain_text(words)
    expect(page.locator("#events")).to_contain_text("Felt dizzy")
