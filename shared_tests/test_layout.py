"""Imports run one way: tools, simulator, host, device."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import patchecg
import patchecg_sim

ROOT = Path(__file__).parents[1]
LAYERS = ["device/patchecg_device", "host/patchecg", "simulator/patchecg_sim", "tools/patchecg_tools"]
PACKAGES = [Path(layer).name for layer in LAYERS]
ON_EVERY_BOARD = {"array", "binascii", "gc", "json", "machine", "micropython", "os", "select", "struct", "sys", "time"}


def imports(folder):
    """The dotted names that the modules under a folder import."""
    found = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                found.add(node.module)
    assert found
    return found


def packages(folder):
    return {name.partition(".")[0] for name in imports(folder)}


@pytest.mark.parametrize("level", range(3))
def test_no_package_imports_one_above_it(level):
    assert packages(LAYERS[level]) & set(PACKAGES[level + 1 :]) == set()


def test_the_firmware_imports_only_what_stock_micropython_has():
    for_mypy_only = {"viper", "collections", "typing"}
    assert packages(LAYERS[0]) - ON_EVERY_BOARD - for_mypy_only <= {"patchecg_device", "rp2", "uctypes", "vfs", "io"}


@pytest.mark.parametrize("folder", ["device/patchecg_device/dsp", "host/patchecg/_dsp"])
def test_numerical_code_does_no_io(folder):
    assert packages(folder) & {"edfio", "machine", "os", "pathlib", "serial", "wfdb"} == set()


@pytest.mark.parametrize("package", [patchecg, patchecg_sim])
def test_every_public_name_loads_and_is_documented(package):
    manual = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md"))
    for name in set(package.__all__) - {"__version__"}:
        assert getattr(package, name).__doc__
        assert name in manual


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from patchecg_tools.cli import COMMANDS, build_parser\n"
        "for name in COMMANDS: build_parser(name)\n"
        "print(*sorted({'numpy', 'scipy', 'matplotlib', 'wfdb'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n"
