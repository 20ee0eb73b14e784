"""``patchecg bench review``: how soon the review page shows a long cleaned recording, and in how much memory.

It drives the page in Chromium, so it needs that and Playwright.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

from patchecg import PatchecgError
from patchecg_tools.bench.speed import make_input, run_measured
from patchecg_tools.console import show, show_json

_MOVES = {"turn": "ArrowRight", "next_odd_beat": "o", "edit": "e"}
_REPEATS = 15
# Presses a key, and gives the milliseconds until the paper has been drawn again.
_TIMED_KEY = """(key) => new Promise((done) => {
    const context = CanvasRenderingContext2D.prototype, clear = context.clearRect, start = performance.now();
    context.clearRect = function (...place) {
        if (this.canvas.id === "paper") setTimeout(() => done(performance.now() - start)), context.clearRect = clear;
        clear.apply(this, place);
    };
    document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
})"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--hours", type=float, default=24, help="the length of the recording (default: 24)")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        raise PatchecgError("This needs Chromium on the PATH.")
    with tempfile.TemporaryDirectory(prefix="patchecg-") as folder:
        worn = make_input(Path(folder), args.hours)[0]
        figures = {"hours": args.hours, "clean_peak_mib": run_measured(worn, 1)[1]["peak_mib"]}
        figures |= _review(worn.with_name("out.edf"), browser)
    if args.json:
        show_json(figures)
    else:
        show("\n".join(f"{name}: {value}" for name, value in figures.items()))
    return 0


def _review(path: Path, browser: str) -> dict[str, Any]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser).new_page()
        started, command = (
            time.perf_counter(),
            [sys.executable, "-m", "patchecg_tools", "review", str(path), "--no-browser"],
        )
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
            try:
                page.goto(server.stdout.readline() if server.stdout else "")
                page.wait_for_selector("#selection:not(:empty)", timeout=600_000)
                figures = {"open_s": round(time.perf_counter() - started, 2)}
                for zoom_s in (10, 300):
                    page.select_option("#zoom", str(zoom_s))
                    for name, key in _MOVES.items():
                        page.wait_for_selector("#figures:not(.stale)", timeout=600_000)
                        figures[f"{name}_at_{zoom_s}_s_ms"] = round(
                            median(page.evaluate(_TIMED_KEY, key) for _ in range(_REPEATS))
                        )
                return figures | _peak_memory(server.pid)
            finally:
                server.terminate()


def _peak_memory(process: int) -> dict[str, int]:
    """Only Linux tells it of a process that still runs."""
    status = Path(f"/proc/{process}/status")
    lines = status.read_text().splitlines() if status.exists() else []
    peaks_kib = [int(line.split()[1]) for line in lines if line.startswith("VmHWM")]
    return {"review_peak_mib": peaks_kib[0] // 1024} if peaks_kib else {}
