"""Imports run one way: tools, simulator, host, device."""

import ast
import os
import re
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


def private_imports(path):
    """The private modules and names of our other packages that a file imports."""
    own = next(name for name in PACKAGES if name in path.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                parts = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                if parts[0] in PACKAGES and parts[0] != own and any(re.match("_[^_]", part) for part in parts):
                    yield ".".join(parts)


def test_only_one_module_each_of_benchmarks_and_training_imports_private_names():
    paths = (path for layer in LAYERS for path in (ROOT / layer).rglob("*.py"))
    importers = {path.relative_to(ROOT).as_posix() for path in paths if list(private_imports(path))}
    assert importers == {f"tools/patchecg_tools/{folder}/internals.py" for folder in ("bench", "training")}
    assert not any(name.endswith("internals") for name in imports("tools/patchecg_tools/commands"))


def test_a_skip_fails_when_skips_are_forbidden(tmp_path):
    (tmp_path / "conftest.py").write_bytes((ROOT / "shared_tests/conftest.py").read_bytes())
    (tmp_path / "test_one.py").write_text("def test_real(data): pass")
    (tmp_path / "test_module.py").write_text("import pytest; pytest.importorskip('absent_module')")
    command = [sys.executable, "-m", "pytest", "-q", "--continue-on-collection-errors", "--no-skips"]
    done = subprocess.run(command, cwd=tmp_path, env={**os.environ, "PATCHECG_DATA": "none"}, capture_output=True)
    assert b"2 errors" in done.stdout
    assert b"no PhysioNet recordings" in done.stdout


def test_the_firmware_imports_only_what_stock_micropython_has():
    for_mypy_only = {"viper", "collections", "typing"}
    assert packages(LAYERS[0]) - ON_EVERY_BOARD - for_mypy_only <= {"patchecg_device", "rp2", "uctypes", "vfs", "io"}


@pytest.mark.parametrize("folder", ["device/patchecg_device/dsp", "host/patchecg/_dsp", "host/patchecg/_analysis"])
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
