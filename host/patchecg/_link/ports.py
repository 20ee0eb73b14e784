"""Finds and opens a board's serial port, with advice for each way in which that fails."""

import errno
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Protocol, runtime_checkable

import serial
from serial.tools import list_ports

from patchecg._errors import BoardError, InputError

_RASPBERRY_PI = 0x2E8A
_PICO_MICROPYTHON = 0x0005
_PICO_BOOTSEL = ("0003", "000f")  # an RP2040's and an RP2350's
_NATIVE_USB_VENDORS = (0xF055, 0x303A)  # MicroPython's own, and Espressif
_BRIDGE_VENDORS = (0x10C4, 0x1A86, 0x0403)  # CP210x, CH34x and FTDI, which ESP32 boards carry and so does much else
_USB_DEVICES = Path("/sys/bus/usb/devices")
_SCHEMES = "patchecg.ports"  # a group of entry points, through which the simulator supplies "sim:"
_BAUD = 115200
_WRITE_TIMEOUT_S = 5
_READ_BYTES = 65536


class Unplugged(BoardError):
    """The port was open, and has gone."""


class Port(Protocol):
    """A byte stream to a board, with the clocks by which to wait for it.

    Reads and writes may raise Unplugged. A virtual port also has ``announce(verb)``, which is told of each command,
    and raises EOFError if that is to stream after the source's end.
    """

    name: str

    def read(self, wait_s: float) -> bytes:
        """Return what has come, as soon as anything has; nothing if ``wait_s`` pass first."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...

    def seconds(self) -> float:
        """Return a steadily rising time."""

    def date(self) -> datetime:
        """Return the local date, for the board's clock."""


@runtime_checkable
class Attachable(Protocol):
    """A board in this process."""

    def open_port(self) -> Port: ...


PortName = str | os.PathLike[str] | Attachable | None


class SerialPort:
    """A Port through pyserial."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._serial = open_serial(name)

    def read(self, wait_s: float) -> bytes:
        # The port never blocks, because pyserial drops what a blocking read has gathered if the device then goes.
        began = time.monotonic()
        while True:
            try:
                data = self._serial.read(_READ_BYTES)
            except OSError:
                raise self._unplugged() from None
            waited_s = time.monotonic() - began
            if data or waited_s >= wait_s:
                return bytes(data)
            time.sleep(min(max(waited_s / 2, 0.0005), 0.02))

    def write(self, data: bytes) -> None:
        try:
            with suppress(serial.SerialTimeoutException):  # it counts as one more command that got no answer
                self._serial.write(data)
        except OSError:
            raise self._unplugged() from None

    def close(self) -> None:
        close_serial(self._serial)

    def seconds(self) -> float:
        return time.monotonic()

    def date(self) -> datetime:
        return datetime.now()

    def _unplugged(self) -> Unplugged:
        return Unplugged(f"The board on {self.name} was unplugged or has restarted. Check its cable and try again.")


def open_port(port: PortName, *, speed: float | None = None, **file_options: object) -> Port:
    """Open what ``connect`` is given."""
    if not isinstance(port, str | os.PathLike | Attachable | None):
        raise InputError(f"{port!r} is not a port. Give its name, such as '/dev/ttyACM0' or 'COM3'.")
    if isinstance(port, str) and (path := played_file(port)) is not None:
        from importlib.metadata import entry_points

        for scheme in entry_points(group=_SCHEMES, name=port.partition(":")[0]):
            return scheme.load()(path, speed=speed, **file_options)
        raise BoardError(f"Nothing that is installed provides the port {port}. For sim:, install patchecg again.")
    if any(value is not None for value in file_options.values()):
        raise InputError(
            "`fs`, `channel` and `unit` describe the file that the port sim:INPUT plays. "
            "A real board's rate and channels are set by 'patchecg flash'."
        )
    return port.open_port() if isinstance(port, Attachable) else SerialPort(os.fspath(port or find_port()))


def played_file(port: str) -> str | None:
    """Return FILE for a name of the form "sim:FILE", and None for a device, a Windows path or a URL."""
    match = re.fullmatch(r"(?:sim:|[a-z]{2,}:(?!//))(.*)", port, re.DOTALL)
    return match and match[1]


def find_port() -> str:
    """Return the port of the one attached board."""
    attached = sorted(list_ports.comports(), key=lambda port: port.device)
    sure = [
        port.device
        for port in attached
        if port.vid in _NATIVE_USB_VENDORS or (port.vid, port.pid) == (_RASPBERRY_PI, _PICO_MICROPYTHON)
    ]
    boards = sure or [port.device for port in attached if port.vid in _BRIDGE_VENDORS]
    if len(boards) == 1:
        return str(boards[0])
    if boards:
        raise BoardError(f"Several boards are attached: {', '.join(boards)}. Choose one with `port`.")
    if _in_bootsel():
        raise BoardError(
            "A Pico is in BOOTSEL mode, so MicroPython is not running. Copy MicroPython's .uf2 file from "
            "https://micropython.org/download/ to its drive; if you have, plug it in again without the button."
        )
    if others := [port.device for port in attached if port.vid == _RASPBERRY_PI]:
        raise BoardError(
            f"The Pico on {others[0]} does not seem to run MicroPython. Install that from "
            "https://micropython.org/download/, or name the board with `port`."
        )
    raise BoardError(
        "No board was found. Plug one in with a USB cable that carries data, name it with `port`, "
        "or play a recording on a virtual board with the port sim:FILE."
    )


def open_serial(port: str) -> serial.Serial:
    """Open a device or a pyserial URL, for this process alone."""
    try:
        line = serial.serial_for_url(
            port, _BAUD, timeout=0, write_timeout=_WRITE_TIMEOUT_S, exclusive=True, do_not_open=True
        )
        # An ESP32 resets while RTS is set without DTR, and Windows can set them in that order as it opens a bridge.
        by_hand = sys.platform == "win32" and _is_bridge(port)
        if by_hand:
            line.dtr = line.rts = False
        line.open()
        if by_hand:
            line.dtr = True
            line.rts = True
        return line
    except (OSError, ValueError) as error:
        raise BoardError(_advice(port, error)) from None


def close_serial(port: serial.Serial) -> None:
    connection = getattr(port, "_socket", None)
    with suppress(OSError):
        port.rts = False  # RTS without DTR would reset an ESP32
    with suppress(OSError):
        port.close()
    if connection:
        connection.close()  # pyserial leaves it open if the other end has gone


def _is_bridge(port: str) -> bool:
    name = port.rpartition("\\")[2].upper()  # COM10 can also be written \\.\COM10
    return any(found.device.upper() == name and found.vid in _BRIDGE_VENDORS for found in list_ports.comports())


def _advice(port: str, error: Exception) -> str:
    number = getattr(error, "errno", None)
    # Windows says "access is denied" of a port that is in use.
    if number in (errno.EBUSY, errno.EAGAIN) or (sys.platform == "win32" and "PermissionError" in str(error)):
        return f"{port} is busy. Close the program that has it open (Thonny, mpremote, patchecg view) and try again."
    if number in (errno.EACCES, errno.EPERM):
        return (
            f"You have no permission to open {port}. Join the group that owns it, as with "
            "'sudo usermod -aG dialout $USER', then log in again."
        )
    if "://" in port:
        return f"Cannot connect to {port}: {error.__context__ or error}. Check the URL, and that its board is served."
    if os.path.isfile(port):
        return f"{port} is a file, not a serial port. To play it on a virtual board, set `port` to sim:{port}"
    if number in (errno.ENOENT, errno.ENXIO, errno.ENODEV) or "FileNotFoundError" in str(error):
        return f"There is no port {port}. Plug the board in, or leave out `port` to search for it."
    return f"{port} cannot be opened as a serial port: {error}. Leave out `port` to search for the board."


def _in_bootsel() -> bool:
    """A Pico in BOOTSEL mode has no serial port. Linux lists it among USB devices; elsewhere its drive shows."""
    for device in _USB_DEVICES.glob("*"):
        with suppress(OSError):
            vendor, product = ((device / name).read_text().strip() for name in ("idVendor", "idProduct"))
            if vendor == f"{_RASPBERRY_PI:04x}" and product in _PICO_BOOTSEL:
                return True
    return any(os.path.exists(drive / "INFO_UF2.TXT") for drive in _drives())


def _drives() -> Iterator[Path]:
    if sys.platform == "win32":
        yield from (Path(f"{letter}:/") for letter in "DEFGHIJKLMNOPQRSTUVWXYZ")
    else:
        yield from (Path("/Volumes", label) for label in ("RPI-RP2", "RP2350"))
