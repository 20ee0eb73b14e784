"""'patchecg flash', with its scripts run by real MicroPython on littlefs. mpremote is tested on the emulator."""

import io
import json
import re
import shutil
import socket
import subprocess
import sysconfig
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import serial

import patchecg
from patchecg import PatchecgWarning, compile_firmware
from patchecg._firmware import ARCHITECTURES
from patchecg._flash.archive import pack
from patchecg._flash.install import MAIN_TEXT
from patchecg_sim import VirtualBoard
from patchecg_sim._board.board import room_kib
from patchecg_sim._emulator.image import pack_files, unpack_files
from patchecg_sim._runtimes import unavailable
from patchecg_tools.cli import main

POPEN = subprocess.Popen
PICO = ("micropython", (1, 25, 0), "Raspberry Pi Pico with RP2040", 4 << 10 | 0x306)
OWN_FILES = {"/main.py": b"print('mine')\n", "/recordings/1.pecg": b"heart", "/lib/other.py": b"x = 1\n"}
ESP32, S3 = "Generic ESP32 module with ESP32", "Generic ESP32S3 module with ESP32S3"
MAIN_OF_0_1_0 = b"""# Written by 'patchecg flash'.
import sys

sys.path.insert(0, "/lib")
from patchecg_device.app import main

main()
"""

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


class Finished(ExitStack):
    """A process that has printed its output."""

    def __init__(self, output, returncode):
        super().__init__()
        self.stdout, self.returncode, self.kill = io.BytesIO(output.encode()), returncode, lambda: None


class Board:
    """The far end of the USB cable: MicroPython for mpremote, and after a restart a virtual board for pyserial."""

    def __init__(self, folder):
        self.image, self.identity = folder / "flash.bin", PICO
        self.restarts = 0
        self.scripts_until_cut = 10**6
        self.tamper = lambda script: script
        self.miswire = lambda hardware: None
        self.virtual = None
        self.wipe(OWN_FILES)

    def popen(self, command, **options):
        if "mpremote" not in command:
            return POPEN(command, **options)
        words = command[command.index("connect") + 2 :]
        if words == ["reset"]:
            self.restarts += 1
            return Finished("", 0)
        scripts = [self.tamper(Path(word).read_text()) for word in words[1::3]]
        kept, self.scripts_until_cut = scripts[: self.scripts_until_cut], self.scripts_until_cut - len(scripts)
        done = self.run("\n".join(kept).replace("sys.implementation", "System"))
        return Finished(done.stdout + done.stderr, done.returncode or len(kept) < len(scripts))

    def run(self, source):
        (script := self.image.with_name("script.py")).write_text(PRELUDE % (str(self.image), self.identity) + source)
        program = shutil.which("micropython", path=sysconfig.get_path("scripts")) or "micropython"
        return subprocess.run([program, script], capture_output=True, text=True)

    def open(self):
        pass

    def write(self, data):
        if not self.virtual:
            model = {ESP32: "esp32", S3: "esp32s3"}.get(self.identity[2], "pico")
            self.virtual = VirtualBoard(np.zeros((3, 250)), 250, settings=self.settings(), model=model, repeat=True)
            self.miswire(self.virtual._runner.hardware)
            self.port = self.virtual.open_port()
        self.port.write(data)

    def read(self, _size):
        return self.port.read(0.2)

    def close(self):
        if self.virtual:
            self.virtual = self.virtual.close()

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
    monkeypatch.setattr(subprocess, "Popen", board.popen)
    monkeypatch.setattr(serial, "serial_for_url", lambda *_, **__: board)
    monkeypatch.setattr("patchecg._flash.flash._RESTART_S", 0)
    return board


def flash(*options):
    return main(["flash", "--port", "loop://", *options])


def packed(architecture="armv6m"):
    return pack(compile_firmware(architecture), architecture)


def installed(board, architecture="armv6m"):
    return board.files().items() >= {**packed(architecture), "/main.py": MAIN_TEXT}.items()


@pytest.mark.parametrize(("number", "architecture"), ARCHITECTURES.items())
def test_the_firmware_compiles_for_every_architecture(number, architecture):
    headers = {data[:3] for data in compile_firmware(architecture).values()}
    assert headers == {b"M\x06\x00", bytes([ord("M"), 6, number << 2 | 3])}


@pytest.mark.parametrize(
    ("machine", "number", "architecture"),
    [(PICO[2], 4, "armv6m"), ("Pico2 with RP2350", 7, "armv7emsp"), (S3, 10, "xtensawin")],
)
def test_a_first_flash_keeps_all_that_was_there(board, capsys, machine, number, architecture):
    board.identity = ("micropython", (1, 26 if "RP2350" in machine else 23, 0), machine, number << 10 | 0x306)
    assert flash("--fs", "360", "--mains", "60", "--json") == 0
    assert installed(board, architecture)
    assert (
        board.files().items() >= {**OWN_FILES, "/main.py": MAIN_TEXT, "/main_backup.py": OWN_FILES["/main.py"]}.items()
    )
    assert board.settings() == {"version": 1, "fs": 360, "mains": 60}
    assert board.restarts == 1
    out, err = capsys.readouterr()
    assert (json.loads(out)["backup"], json.loads(out)["running"]) == ("/main_backup.py", True)
    assert "patchecg selftest --port loop://" in err


def test_micropython_reads_every_module_from_the_archive_and_imports_through_it(board):
    flash()
    modules = {name: len(data) for name, data in compile_firmware().items() if name != "__init__.mpy"}
    done = board.run(f"""
sys.path[:] = [""]
from patchecg_device import __path__, settings
print(settings.load("rp2040")["fs"])
print(all(len(open(__path__ + "/" + name, "rb").read()) == size for name, size in {modules}.items()))
try:
    import patchecg_device.absent
except ImportError:
    print("absent")
""")
    assert done.stdout.split() == ["250", "True", "absent"], done.stdout + done.stderr


def test_the_firmware_takes_the_room_that_the_virtual_board_assumes(board):
    board.wipe({})
    flash()
    free_kib = int(board.run("import os; print(4 * os.statvfs('/')[3])").stdout)
    assert 0 <= free_kib - room_kib("pico") <= 24


def test_the_files_and_folders_of_an_older_firmware_go(board):
    old = {f"/lib/patchecg_device/{name}.mpy": b"old" for name in ("__init__", "app", "dsp/mains", "dsp/beats/peak")}
    board.wipe(old | {"/main.py": MAIN_OF_0_1_0})
    result = patchecg.flash("loop://", roles=("ecg", "eeg"), pins={"led": 3})
    assert installed(board)
    assert board.run("import os; print('lib' in os.listdir('/'))").stdout == "False\n"
    assert (result["backup"], result["settings"]["roles"]) == (None, ("ecg", "eeg"))


@pytest.mark.parametrize(
    ("machine", "version", "storage", "words"),
    [
        ("Pico2 with RP2350", (1, 25, 0), "flash", "does not sleep"),
        (ESP32, (1, 23, 0), "sd", "failed write.*Install 1.25"),
        (S3, (1, 26, 0), "flash", "hang.*Install 1.26.1"),
    ],
)
def test_a_micropython_that_may_fail_is_warned_of_and_others_are_not(board, machine, version, storage, words):
    board.identity = ("micropython", version, machine, 10 << 10 | 0x306)
    with pytest.warns(PatchecgWarning, match=words):
        patchecg.flash("loop://", storage=storage)
    board.identity = ("micropython", (1, 26, 1), machine, 10 << 10 | 0x306)
    assert patchecg.flash("loop://")["running"]


def test_an_app_stays_until_it_is_removed_and_a_broken_one_changes_nothing(board, tmp_path, capsys):
    (app := tmp_path / "mine.py").write_text("def on_press(time_ms):\n    return 'pressed'\n")
    flash("--app", str(app))
    flash("--fs", "500")
    assert board.settings()["app"] == "mine.py"
    assert board.run("sys.path[:] = ['/']; import patchecg_app; print(patchecg_app.on_press(0))").stdout == "pressed\n"
    before = board.files()
    app.write_text("def on_press(:\n")
    assert flash("--app", str(app)) == 1
    assert "mine.py" in capsys.readouterr().err and board.files() == before
    flash("--no-app")
    assert "/patchecg_app.mpy" not in board.files() and board.settings()["app"] is None


def test_later_flashes_change_only_what_differs(board, capsys):
    flash("--fs", "500", "--set", "pins.led=3", "--set", "gain=800")
    before = board.files()
    flash()
    assert board.files() == before
    assert "nothing had to change" in capsys.readouterr().out
    board.put({"/patchecg_device.mpy": b"old", "/lib/patchecg_device/app.py": b"left over"})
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
    monkeypatch.setattr("patchecg._flash.install._PIECE_BYTES", 60_000)
    firmware = packed()
    start = OWN_FILES | {"/patchecg.json": b'{"fs": 200}'}
    if updating:
        start |= {"/main.py": MAIN_TEXT, "/lib/patchecg_device/dsp/gone.mpy": b"old"} | dict.fromkeys(firmware, b"old")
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
    older = {path: bytes(len(data)) for path, data in packed().items()}
    used_kib = sum(-(-len(data) // 4096) * 4 for data in older.values() if len(data) > 128)
    board.wipe(older | {"/recordings/2.pecg": bytes((1408 - 28 - 32 - used_kib) * 1024)})
    assert flash() == 0
    assert installed(board)


def test_a_file_that_arrives_damaged_is_not_installed(board, capsys):
    board.tamper = lambda script: script.replace("begin()\nadd", "begin()\nfile.write(b'!')\nadd")
    assert flash() == 1
    assert "did not arrive whole" in capsys.readouterr().err
    assert not any(path.endswith((".mpy", ".bin", "/main.py")) for path in board.files())


@pytest.mark.parametrize(
    ("state", "options", "advice"),
    [
        ({"identity": ("micropython", (1, 22, 2), PICO[2], 0x1206)}, [], "1.22.2, which is too old"),
        ({"identity": ("micropython", (1, 14, 0), "", 0)}, [], "Install MicroPython 1.23 or later"),
        ({"identity": ("circuitpython", (9, 1, 0), PICO[2], 0x1306)}, [], "runs circuitpython 9.1.0"),
        ({"identity": ("micropython", (2, 0, 0), PICO[2], 0x1007)}, [], ".mpy version 7.0"),
        ({"identity": ("micropython", (1, 25, 0), PICO[2], 0x0306)}, [], "cannot load machine code"),
        ({"identity": ("micropython", (1, 25, 0), "PYB with STM32F405RG", 0x1F06)}, [], "not supported"),
        ({"identity": ("micropython", (1, 24, 0), ESP32, 0x2B06)}, ["--storage", "sd"], "cannot mount an SD card"),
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


@pytest.mark.parametrize(("wire", "words"), [("miso", "No ADS1292R answers"), ("drdy", "DRDY")])
def test_a_fault_after_the_restart_fails_the_command(board, capsys, wire, words):
    board.miswire = lambda hardware: hardware.cut_wires.add(wire)
    assert flash("--frontend", "ads1292r", "--json") == 1
    out, err = capsys.readouterr()
    assert "installed, but reports a fault" in err
    assert words in json.loads(out)["fault"] in err


def test_the_options_for_wearing_are_stored_and_the_time_that_they_give_is_said(board, capsys):
    assert flash() == 0
    assert re.search(r"room for about 1 h [345]\d min", capsys.readouterr().out)
    assert flash("--store", "events", "--button", "--rtc", "ds3231", "--low-battery", "2.1") == 0
    assert board.settings() == {
        "version": 1,
        "store": "events",
        "button": True,
        "rtc": "ds3231",
        "low_battery_mv": 2100,
    }
    assert re.search(r"beats and strips(.|\n)*room for about ([4-7]\d h|\d days)", capsys.readouterr().out)
    assert flash("--no-button", "--low-battery", "off") == 0
    assert (board.settings()["button"], board.settings()["low_battery_mv"]) == (False, None)


def test_a_virtual_board_points_to_the_emulator(capsys):
    assert main(["flash", "--port", "sim:x.edf"]) == 1
    assert "simulate --emulator" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("complaint", "calls", "advice"),
    [("could not enter raw repl", 3, "No MicroPython prompt"), ("OSError: 28", 1, "flash is full")],
)
def test_the_failures_of_mpremote_become_advice(capsys, monkeypatch, complaint, calls, advice):
    commands = []

    def failing(command, **_):
        commands.append(command)
        return Finished(complaint, 1)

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
    monkeypatch.setattr("patchecg._flash.remote._SILENCE_S", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert main(["flash", "--port", f"socket://127.0.0.1:{silent.getsockname()[1]}"]) == 1
    assert "no answer" in capsys.readouterr().err
