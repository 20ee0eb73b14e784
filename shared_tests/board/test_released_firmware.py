"""A board that still runs a released firmware, played from that release's own replies and one of its recordings."""

import json
import zlib
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import patchecg
from patchecg._blocks.scan import make_block
from patchecg_device.link.protocol import parse

NAME = "000001-6e2ea87e"
STATUS_1 = """{"firmware": "0.1.0", "board": "Raspberry Pi Pico with RP2040", "micropython": "1.25.0", "id": "70617463",
"settings": {"fs": 250, "roles": ["ecg"], "gain": 100, "step_nv": null, "pins": {}, "version": 1, "frontend": "ad8232",
"mains": "auto", "methods": "default", "store": "both", "storage": "flash", "watchdog": true}, "fault": null,
"uptime_s": 54, "lead_off": false, "clipped": false, "mains_found_hz": 50, "recorder": {"name": "000002-c3b56587",
"full": false, "on_card": false, "free_bytes": 1041616, "bytes": 4395, "frames": 3348, "start_ms": 1798003807044}}"""
STATUS_2 = """{"firmware": "0.2.0", "board": "Raspberry Pi Pico with RP2040", "micropython": "1.25.0", "id": "70617463",
"settings": {"fs": 250, "roles": ["ecg"], "gain": 100, "step_nv": null, "low_battery_mv": null, "pins": {},
"version": 1, "frontend": "ad8232", "mains": "auto", "methods": "default", "store": "both", "storage": "flash",
"watchdog": true, "button": false, "rtc": "off"}, "fault": null, "uptime_s": 92, "power_up": "6e2ea87e",
"powered_up_ms": 1798163986148, "cpu_hz": 125000000, "battery_mv": null, "lead_off": false, "clipped": false,
"mains_found_hz": 0, "recorder": {"name": "000002-e2413a2e", "full": false, "idle": null, "on_card": false,
"free_bytes": 1221331, "seconds_left": 5747, "bytes": 2493, "frames": 3971, "start_ms": 1798164072678}}"""


class ReleasedBoard:
    name, waiting, time_s = "tty0", b"", 0

    def __init__(self, version):
        self.version, self.path = version, Path(__file__).with_name(f"version{version}.pecg")

    def open_port(self):
        return self

    def write(self, line):
        blocks = self.path.read_bytes()
        number, verb, *words = parse(line[1:-1])
        replies = dict.fromkeys(("ping", "clock", "stream", "stop", "split", "erase"), lambda *_: {}) | {
            "status": lambda: json.loads(STATUS_1 if self.version == 1 else STATUS_2),
            "list": lambda after="": {"recordings": [] if after else [[NAME, len(blocks)]]},
            "read": lambda _, at: blocks[int(at) : int(at) + 2048],
            "sum": lambda *_: {"offset": len(blocks), "crc": zlib.crc32(blocks)},
        }
        unknown = {"error": "The firmware does not know that command. Run 'patchecg flash' to update it."}
        reply = replies.get(verb, lambda *_: unknown)(*words)
        kind, body = (b"D", reply) if verb == "read" else (b"R", json.dumps(reply).encode())
        block = (
            bytes([0xEC, 0x9B, self.version]) + make_block(kind[0], int(number).to_bytes(4, "little"), body).data[3:-4]
        )
        self.waiting += block + zlib.crc32(block).to_bytes(4, "little") + blocks * (verb == "stream")

    def read(self, wait_s):
        data, self.waiting = self.waiting, b""
        self.time_s += 0 if data else wait_s
        return data

    def close(self):
        pass

    def seconds(self):
        return self.time_s

    def date(self):
        return datetime(2025, 1, 1)


@pytest.mark.parametrize(("version", "minutes_left"), [(1, 46), (2, 95)])
def test_it_is_described_streamed_and_pulled(tmp_path, version, minutes_left):
    released = ReleasedBoard(version)
    stored = patchecg.read(released.path)
    with patchecg.connect(released) as board:
        info = board.info()
        assert (info["seconds_left"] // 60, info["idle"]) == (minutes_left, None)
        assert info["recordings"][0]["seconds"] == stored.seconds
        np.testing.assert_array_equal(next(board.stream()).ecg[:100], stored.ecg[:100])
        (edf,) = board.pull(tmp_path, start=datetime(2025, 3, 1, 8, 30))
    np.testing.assert_array_equal(patchecg.read(edf).beats, stored.beats)
    assert patchecg.read(edf).start == datetime(2025, 3, 1, 8, 30)


def test_the_selftest_says_to_update_the_first_firmware():
    with patchecg.connect(ReleasedBoard(1)) as board, pytest.raises(patchecg.BoardError, match="patchecg flash"):
        board.selftest()
