"""'patchecg flash', with its scripts run by real MicroPython on littlefs. mpremote is tested on the emulator."""

import inspect
import json
import shutil
import socket
import subprocess
import sys
import sysconfig
from pathlib import Path
from types import SimpleNamespace

import pytest

from drivers.rig import load_drivers
from patchecg import BoardError
from patchecg._firmware import ARCHITECTURES, board_path, compile_firmware
from patchecg_device import settings
from patchecg_sim._emulator.image import pack_files, unpack_files
from patchecg_sim._hardware.hardware import Hardware
from patchecg_sim._runtimes import unavailable
from patchecg_tools.cli import main
from patchecg_tools.commands import flash as command
from patchecg_tools.flashing.install import MAIN_TEXT, files_for
from patchecg_tools.flashing.remote import Remote

PICO = ("micropython", (1, 25, 0), "Raspberry Pi Pico with RP2040", 4 << 10 | 0x306)
OWN_FILES = {"/main.py": b"print('mine')\n", "/recordings/1.pecg": b"heart", "/lib/other.py": b"x = 1\n"}


PRELUDE = """
import sys, vfs
image = open(%r, "r+b")
class Flash:
    def readblocks(self, block, buffer, offset):
        image.seek(4096 * block + offset)
        image.readinto(buffer)
    def writeblocks(self, block, buffer, offset):
        image.seek(4096 * block + offset)
        image.write(buffer)
    def ioctl(self, operation, _):
        return {4: 352, 5: 4096}.get(operation, 0)
class System:
    name, version, _machine, _mpy = %r
vfs.umount("/")
vfs.mount(vfs.VfsLfs2(Flash(), progsize=256), "/")
"""


class Board:
    """Stands in for mpremote and the USB cable."""

    def __init__(self, folder):
        self.image, self.identity = folder / "flash.bin", PICO
        self.restarts = 0
        self.scripts_until_cut = 10**6
        self.tamper = lambda script: script
        self.wipe(OWN_FILES)

    def mpremote(self, words):
        if words == ["reset"]:
            self.restarts += 1
            return
        scripts = [self.tamper(Path(word).read_text()) for word in words[1::3]]
        kept, self.scripts_until_cut = scripts[: self.scripts_until_cut], self.scripts_until_cut - len(scripts)
        text = PRELUDE % (str(self.image), self.identity) + "\n".join(kept).replace("sys.implementation", "System")
        (script := self.image.with_name("script.py")).write_text(text)
        program = shutil.which("micropython", path=sysconfig.get_path("scripts")) or "micropython"
        done = subprocess.run([program, script], capture_output=True, text=True)
        yield from done.stdout.splitlines()
        if done.returncode or len(kept) < len(scripts):
            raise BoardError(f"cut short: {done.stdout}{done.stderr}")

    def wipe(self, files):
        self.image.write_bytes(pack_files(files))

    def put(self, files):
        self.wipe(self.files() | files)

    def files(self):
        return unpack_files(self.image.read_bytes())

    def settings(self):
        return json.loads(self.files()["/patchecg.json"])


@pytest.fixture
def board(tmp_path, monkeypatch):
    if reason := unavailable("micropython"):
        pytest.skip(reason)
    pytest.importorskip("littlefs")
    board = Board(tmp_path)
    monkeypatch.setattr(Remote, "_mpremote", lambda _, words: board.mpremote(words))
    monkeypatch.setattr(command, "_check_up", lambda _: (True, None))
    return board


def flash(*options):
    return main(["flash", "--port", "loop://", *options])


def installed(board, architecture="armv6m"):
    firmware = files_for("esp32s3" if architecture == "xtensawin" else "rp2040", compile_firmware(architecture))
    return board.files().items() >= {**firmware, "/main.py": MAIN_TEXT}.items()


@pytest.mark.parametrize(("number", "architecture"), ARCHITECTURES.items())
def test_the_firmware_compiles_for_every_architecture(number, architecture):
    headers = {data[:3] for data in compile_firmware(architecture).values()}
    assert headers == {b"M\x06\x00", bytes([ord("M"), 6, number << 2 | 3])}


@pytest.mark.parametrize(
    ("machine", "number", "architecture"),
    [(PICO[2], 4, "armv6m"), ("Pico2 with RP2350", 7, "armv7emsp"), ("Generic with ESP32S3", 10, "xtensawin")],
)
def test_a_first_flash_keeps_all_that_was_there(board, capsys, machine, number, architecture):
    board.identity = ("micropython", (1, 23, 0), machine, number << 10 | 0x306)
    assert flash("--fs", "360", "--mains", "60", "--json") == 0
    assert installed(board, architecture)
    assert (
        board.files().items() >= {**OWN_FILES, "/main.py": MAIN_TEXT, "/main_backup.py": OWN_FILES["/main.py"]}.items()
    )
    assert board.settings() == {"version": 1, "fs": 360, "mains": 60}
    assert board.restarts == 1
    assert json.loads(capsys.readouterr().out)["backup"] == "/main_backup.py"


@pytest.mark.parametrize(("chip", "model"), [("rp2040", "pico"), ("esp32", "esp32")])
@pytest.mark.parametrize("frontend", ["ad8232", "ads1292r"])
def test_a_board_gets_every_driver_that_it_imports(chip, model, frontend):
    hardware = Hardware([0.0], 250, model=model, frontend=frontend, card=bytearray(1 << 19))
    drivers = load_drivers(hardware, vfs=SimpleNamespace(VfsFat=id, mount=lambda *_: None))
    drivers.open_front_end(settings.validate({"frontend": frontend}, chip))
    drivers.mount_card({}, "/sd")
    used = {board_path(f"drivers/{name}.py") for name, value in vars(drivers).items() if inspect.ismodule(value)}
    firmware = compile_firmware("armv6m")
    assert len(used) >= 3 and used <= set(files_for(chip, firmware)) < set(firmware)


def test_later_flashes_change_only_what_differs(board, capsys):
    flash("--fs", "500", "--set", "pins.led=3", "--set", "gain=800")
    before = board.files()
    flash()
    assert board.files() == before
    assert "nothing had to change" in capsys.readouterr().out
    board.put({"/lib/patchecg_device/flags.mpy": b"old", "/lib/patchecg_device/app.py": b"would shadow app.mpy"})
    flash("--roles", "ecg, EEG", "--set", "pins.lead_off=[]")
    assert "3 files written" in capsys.readouterr().out
    assert board.files() | {"/patchecg.json": b""} == before | {"/patchecg.json": b""}
    kept = {"version": 1, "fs": 500, "roles": ["ecg", "eeg"], "pins": {"led": 3, "lead_off": []}}
    assert board.settings() == kept | {"gain": 800}
    flash("--frontend", "ads1292r")
    assert board.settings() == kept | {"frontend": "ads1292r"}
    flash("--defaults")
    assert board.settings() == {"version": 1}


def test_an_earlier_backup_is_never_overwritten(board):
    flash()
    board.put({"/main.py": MAIN_TEXT + b"# edited\n"})
    flash()
    assert board.files()["/main_backup.py"] == OWN_FILES["/main.py"]
    assert board.files()["/main_backup2.py"] == MAIN_TEXT + b"# edited\n"


@pytest.mark.parametrize("updating", [False, True])
def test_cut_short_after_any_step_it_can_run_again(board, monkeypatch, updating):
    firmware = {f"/lib/patchecg_device/{name}.mpy": name.encode() * 3000 for name in ("a", "b/c")}
    monkeypatch.setattr("patchecg._firmware.compile_firmware", lambda _: firmware)
    start = OWN_FILES | {"/patchecg.json": b'{"fs": 200}'}
    if updating:
        start |= {"/main.py": MAIN_TEXT, "/lib/patchecg_device/gone.mpy": b"old"} | dict.fromkeys(firmware, b"old")
    results = []
    for cut in range(100):
        board.wipe(start)
        board.scripts_until_cut = cut
        finished = flash("--mains", "50") == 0
        left = board.files()
        assert left == start or "/main.py" not in left or left.items() >= firmware.items()
        board.scripts_until_cut = 10**6
        assert flash("--mains", "50") == 0
        results.append(board.files())
        if finished:
            break
    assert len(results) > 8
    assert all(result == results[-1] for result in results)
    assert board.settings() == {"version": 1, "fs": 200, "mains": 50}


def test_a_full_flash_is_found_before_anything_changes_but_a_full_recorder_can_be_updated(board, capsys):
    full = OWN_FILES | {"/recordings/2.pecg": bytes(1340 * 1024)}
    board.wipe(full)
    assert flash() == 1
    assert "KiB short of room" in capsys.readouterr().err
    assert board.files() == full
    older = {path: bytes(len(data)) for path, data in files_for("rp2040", compile_firmware("armv6m")).items()}
    used_kib = sum(-(-len(data) // 4096) * 4 for data in older.values() if len(data) > 128)
    board.wipe(older | {"/recordings/2.pecg": bytes((1408 - 80 - 32 - used_kib) * 1024)})
    assert flash() == 0
    assert installed(board)


def test_a_file_that_arrives_damaged_is_not_installed(board, capsys):
    board.tamper = lambda script: script.replace("begin()\nadd", "begin()\nfile.write(b'!')\nadd")
    assert flash() == 1
    assert "did not arrive whole" in capsys.readouterr().err
    assert not any(path.endswith((".mpy", "/main.py")) for path in board.files())


@pytest.mark.parametrize(
    ("state", "options", "advice"),
    [
        ({"identity": ("micropython", (1, 22, 2), PICO[2], 0x1206)}, [], "1.22.2, which is too old"),
        ({"identity": ("micropython", (1, 14, 0), "", 0)}, [], "Install MicroPython 1.23 or later"),
        ({"identity": ("circuitpython", (9, 1, 0), PICO[2], 0x1306)}, [], "runs circuitpython 9.1.0"),
        ({"identity": ("micropython", (2, 0, 0), PICO[2], 0x1007)}, [], ".mpy version 7.0"),
        ({"identity": ("micropython", (1, 25, 0), PICO[2], 0x0306)}, [], "cannot load machine code"),
        ({"identity": ("micropython", (1, 25, 0), "PYB with STM32F405RG", 0x1F06)}, [], "not supported"),
        ({}, ["--fs", "1000"], "from 125 to 500"),
        ({}, ["--frontend", "ads1292r", "--fs", "360"], "125, 250 or 500"),
        ({}, ["--set", "colour=red"], "no setting 'colour'"),
        ({}, ["--set", "pins=3", "--set", "pins.led=2"], "no setting"),
    ],
)
def test_a_refusal_gives_advice_and_leaves_the_board_as_it_was(board, capsys, state, options, advice):
    vars(board).update(state)
    assert flash(*options) == 1
    assert advice in capsys.readouterr().err
    assert (board.files(), board.restarts) == (OWN_FILES, 1)


@pytest.mark.parametrize("damaged", [b"{fs", b"[]", b"\xff\xfe", b'{"pins": 3}', b'{"fs": 7}'])
def test_damaged_settings_are_replaced_only_when_asked(board, capsys, damaged):
    board.put({"/patchecg.json": damaged})
    assert flash() == 1
    assert "--defaults" in capsys.readouterr().err
    assert flash("--defaults") == 0


def test_a_fault_after_the_restart_is_reported(board, capsys, monkeypatch):
    monkeypatch.setattr(command, "_check_up", lambda _: (True, "No ADS1292R answers."))
    assert flash("--frontend", "ads1292r") == 1
    assert "installed, but reports a fault. No ADS1292R answers." in capsys.readouterr().err


def test_a_virtual_board_points_to_the_emulator(capsys):
    assert main(["flash", "--port", "sim:x.edf"]) == 1
    assert "simulate --emulator" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("complaint", "calls", "advice"),
    [("could not enter raw repl", 3, "No MicroPython prompt"), ("OSError: 28", 1, "flash is full")],
)
def test_the_failures_of_mpremote_become_advice(capsys, monkeypatch, complaint, calls, advice):
    commands, popen = [], subprocess.Popen

    def failing(command, **options):
        commands.append(command)
        return popen([sys.executable, "-c", f"raise SystemExit({complaint!r})"], **options)

    monkeypatch.setattr(subprocess, "Popen", failing)
    assert flash() == 1
    assert advice in capsys.readouterr().err
    assert len(commands) == calls


def test_no_board_and_a_missing_port_get_their_own_advice(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr("serial.tools.list_ports.comports", list)
    monkeypatch.setattr("patchecg._link.ports._in_bootsel", lambda: False)
    assert main(["flash"]) == 1
    assert "No board was found" in capsys.readouterr().err
    assert main(["flash", "--port", str(tmp_path / "ttyACM9")]) == 1
    assert "There is no port" in capsys.readouterr().err


def test_a_port_that_stays_silent_is_given_up(capsys, monkeypatch):
    monkeypatch.setattr("patchecg_tools.flashing.remote._SILENCE_S", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert main(["flash", "--port", f"socket://127.0.0.1:{silent.getsockname()[1]}"]) == 1
    assert "no answer" in capsys.readouterr().err
