"""Finding and opening a board: each way to fail has its own advice."""

import errno
import os
from datetime import datetime
from types import SimpleNamespace

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

from board.rig import PATIENT, link_to
from patchecg import BoardError
from patchecg._link import ports
from patchecg._link.link import Link
from patchecg_device.link.protocol import compose, parse

PICO, ESP32, MODEM = (0x2E8A, 0x0005), (0x10C4, 0xEA60), (None, None)


@pytest.fixture
def attach(monkeypatch, tmp_path):
    monkeypatch.setattr(ports, "_USB_DEVICES", tmp_path)
    monkeypatch.setattr(ports, "_drives", list)

    def attach(*ids):
        found = [SimpleNamespace(device=f"tty{number}", vid=vid, pid=pid) for number, (vid, pid) in enumerate(ids)]
        monkeypatch.setattr(ports.list_ports, "comports", lambda: found)

    return attach


@pytest.mark.parametrize(("ids", "port"), [([MODEM, PICO], "tty1"), ([ESP32, MODEM], "tty0"), ([ESP32, PICO], "tty1")])
def test_the_one_board_is_found(attach, ids, port):
    attach(*ids)
    assert ports.find_port() == port


@pytest.mark.parametrize(
    ("ids", "words"),
    [([MODEM], "No board.*cable"), ([PICO, PICO], "Several.*tty0, tty1.*`port`"), ([(0x2E8A, 10)], "run MicroPython")],
)
def test_none_or_several(attach, ids, words):
    attach(*ids)
    with pytest.raises(BoardError, match=words):
        ports.find_port()


def test_a_pico_in_bootsel_mode(attach, tmp_path):
    attach()
    (tmp_path / "1-1").mkdir()
    (tmp_path / "1-1" / "idVendor").write_text("2e8a\n")
    (tmp_path / "1-1" / "idProduct").write_text("0003\n")
    with pytest.raises(BoardError, match=r"BOOTSEL.*\.uf2"):
        ports.find_port()


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_busy_port_and_one_that_goes_away():
    board, line = os.openpty()
    port = ports.SerialPort(os.ttyname(line))
    with pytest.raises(BoardError, match=r"busy.*Thonny"):
        ports.open_serial(os.ttyname(line))
    os.write(board, b"\r\n\x03\x11")
    assert port.read(5) == b"\r\n\x03\x11"
    os.close(board)
    os.close(line)
    with pytest.raises(ports.Unplugged):
        port.read(5)
    port.close()


def test_no_permission(monkeypatch):
    def refuse(*_, **__):
        raise serial.SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    with pytest.raises(BoardError, match=r"no permission.*dialout"):
        ports.open_serial("tty0")


@pytest.mark.parametrize(("system", "ids"), [("win32", ESP32), ("win32", PICO), ("linux", ESP32)])
def test_opening_and_closing_never_set_rts_without_dtr_which_resets_an_esp32(attach, monkeypatch, system, ids):
    states = []

    class Line(serial.SerialBase):
        def open(self):
            self.is_open = True
            if (system, ids) == ("win32", ESP32):
                states.append((False, self.rts))  # its driver sets RTS first
            self._update_rts_state()

        def _update_rts_state(self):
            states.append((self.dtr, self.rts))

        _update_dtr_state = _update_rts_state

    attach(ids)
    monkeypatch.setattr(serial, "serial_for_url", lambda *_, **__: Line())
    monkeypatch.setattr(ports, "sys", SimpleNamespace(platform=system))
    line = ports.open_serial("tty0")
    assert states[-1] == (True, True)
    ports.close_serial(line)
    assert (False, True) not in states
    assert states[-1] == (True, False)


def test_names_that_are_not_ports(tmp_path):
    (tmp_path / "ecg.edf").touch()
    for name, words in [(tmp_path / "tty", "no port"), (tmp_path / "ecg.edf", "`port` to sim:"), ("no://x", "URL")]:
        with pytest.raises(BoardError, match=words):
            ports.open_serial(str(name))


class Scripted:
    """A port whose other end answers each line by a function of it."""

    name = "tty0"

    def __init__(self, answer):
        self.answer, self.waiting, self.time_s, self.closed = answer, b"", 0, False

    def read(self, wait_s):
        data, self.waiting = self.waiting, b""
        self.time_s += 0 if data else wait_s
        return data

    def write(self, data):
        self.waiting += self.answer(data)

    def close(self):
        self.closed = True

    def seconds(self):
        return self.time_s

    def date(self):
        return datetime(2025, 1, 1)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda line: b"", "No patchecg firmware answers"),
        (lambda line: b"512\r\n513\r\n", "No patchecg firmware answers"),
        (
            lambda line: line + b"\nImportError: no module\r" * (b"import" in line) + b"\n>>> ",
            "has no patchecg firmware",
        ),
        (lambda line: line + b"\nMPY: soft reboot\r" * (b"import" in line) + b"\n>>> ", "does not start"),
    ],
)
def test_a_port_with_no_firmware_behind_it(answer, words):
    port = Scripted(answer)
    with pytest.raises(BoardError, match=f"{words}.*patchecg flash"):
        Link(port)
    assert port.closed
    assert port.time_s < 10


@given(st.integers(0, 2**30), st.integers(0, 2**43), st.integers(0, 400), st.integers(1, 255))
def test_a_command_never_holds_ctrl_c_and_is_ignored_if_damaged(number, argument, place, flip):
    line = bytearray(compose(number, "read", "000003-03030303", argument))
    assert line[:-1].decode().isprintable()
    text = line[1:-1]
    assert parse(bytes(text)) == [str(number), "read", "000003-03030303", str(argument)]
    text[place % len(text)] ^= flip
    assert parse(bytes(text)) is None


def test_nonsense_from_the_host_does_not_disturb_a_recording(virtual_board):
    board = virtual_board(PATIENT)
    with link_to(board) as link:
        link.port.write(bytes(range(4, 256)) * 3 + b"#" + b"x" * 500 + b"\r#\r" + compose(1, "") + compose("x", "ping"))
        for command in [("dance",), ("read",), ("read", "000001-00000000", "x"), ("clock", "noon")]:
            with pytest.raises(BoardError, match="The board says"):
                link.ask(*command)
    board.advance()
    assert [recording.seconds for recording in board.pull()] == [30]
