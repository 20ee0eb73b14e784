"""Runs the firmware's main loop on MicroPython's Unix port, with real littlefs: hours of recording in seconds.

The front end, the clock, the pins and the flash chip are stand-ins. The firmware is as on a Pico.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from patchecg import BoardError
from patchecg_device.front_ends.ad8232 import STEP_NV
from patchecg_tools.bench.internals import Signal, unix

FS = 250
PICO_KIB = 1268  # of a Pico's flash, what the firmware leaves

# Supplies ``boot()``, which returns the firmware's App, and ``wear(app, seconds)``. Filesystems are left to the caller.
BOARD = """
import json, micropython, os, sys, vfs
source = open("input.bin", "rb")
job = json.loads(source.readline())
output, first_sample = open("output.bin", "wb"), source.tell()
here = os.getcwd()
vfs.umount("/")
vfs.mount(vfs.VfsPosix(here), "/host")
sys.path[:] = ["/host"]
now_ms = 0

class Any:
    def __init__(self, *_, **names):
        for name in names:
            setattr(self, name, names[name])

class Pin:
    IN = OUT = PULL_UP = IRQ_FALLING = IRQ_RISING = 0
    handler = None
    def __init__(self, *_, **__):
        pass
    def __call__(self):
        return 1
    def value(self, _):
        pass
    def irq(self, handler, _=0):
        Pin.handler = handler

def wait(ms):
    global now_ms
    now_ms += ms
    return ()

sys.modules["time"] = Any(
    ticks_ms=lambda: now_ms & 0x3FFFFFFF,
    ticks_us=lambda: now_ms * 1000 & 0x3FFFFFFF,
    ticks_add=lambda ticks, ms: ticks + ms & 0x3FFFFFFF,
    ticks_diff=lambda later, earlier: (later - earlier + 0x20000000 & 0x3FFFFFFF) - 0x20000000,
    sleep_ms=wait,
)
sys.modules["machine"] = Any(Pin=Pin, freq=lambda *_: 125_000_000)
sys.modules["select"] = Any(POLLIN=1, poll=lambda: Any(register=lambda *_: None, ipoll=wait))

class FrontEnd:
    step_nv = job["step_nv"]
    def __init__(self, _):
        self.given = now_ms * job["fs"] // 1000
    def read(self, frames, flags, most):
        count = min(now_ms * job["fs"] // 1000 - self.given, most)
        got = source.readinto(frames, 4 * count) // 4
        if got < count:
            source.seek(first_sample)
        self.given += got
        return got
    def close(self):
        pass

def boot():
    from patchecg_device import drivers
    drivers.chip, drivers.open_front_end = lambda: "rp2040", FrontEnd
    with open("/patchecg.json", "w") as file:
        json.dump(job["settings"], file)
    from patchecg_device.app import App
    return App()

def wear(app, seconds):
    until_ms = now_ms + round(1000 * seconds)
    while now_ms < until_ms:
        app.turn()

class Flash:
    def __init__(self, kib):
        self.bytes, self.erases = memoryview(bytearray(1024 * kib)), [0] * (kib // 4)
    def readblocks(self, block, buffer, offset):
        buffer[:] = self.bytes[4096 * block + offset : 4096 * block + offset + len(buffer)]
    def writeblocks(self, block, buffer, offset):
        self.bytes[4096 * block + offset : 4096 * block + offset + len(buffer)] = buffer
    def ioctl(self, operation, block):
        if operation == 6:
            self.erases[block] += 1
        return {4: len(self.erases), 5: 4096}.get(operation, 0)

flash = Flash(job["flash_kib"])
vfs.VfsLfs2.mkfs(flash, progsize=256)
vfs.mount(vfs.VfsLfs2(flash, progsize=256, mtime=False), "/")
"""

_WEAR = f"""{BOARD}
@micropython.viper
def next_change(flags: ptr8, at: int, count: int, last: int) -> int:
    while at < count and flags[at] == last:
        at += 1
    return at

class Witness:
    position = last = count = 0
    def add(self, raw, clean, flags, count):
        at = next_change(flags, 0, count, self.last)
        while at < count:
            self.last = flags[at]
            output.write((self.position + at << 8 | self.last).to_bytes(8, "little"))
            self.count += 1
            at = next_change(flags, at + 1, count, self.last)
        self.position += count

app, witness = boot(), Witness()
app.source.sampler.encoders.append(witness)
for press_s in job["presses_s"]:
    wear(app, press_s - now_ms / 1000)
    Pin.handler(Pin())
wear(app, job["seconds"] - now_ms / 1000)
assert not app.faults and not app.recorder.fault
facts = dict(free_bytes=app.recorder.free_bytes(), most_erases=max(flash.erases))
app.close()
files = [open(app.files.path(name), "rb").read() for name in sorted(app.files.names())]
for data in files:
    output.write(data)
output.write(b"\\n" + json.dumps(dict(facts, changes=witness.count, sizes=[len(data) for data in files])).encode())
output.close()
"""


@dataclass(frozen=True)
class Replay:
    """``changes`` has a row, a frame and its flags, for each frame at which the pipeline's flags changed."""

    files: list[bytes]
    changes: np.ndarray
    free_bytes: int
    most_erases: int  # of any one sector


def run_board(script: str, ecg_mv: Signal, settings: Mapping[str, Any], **job: object) -> bytes:
    """Run a script that begins with BOARD. The front end plays ``ecg_mv`` at 250 Hz, round and round."""
    if reason := unix.unavailable():
        raise BoardError(reason)
    job = {"flash_kib": PICO_KIB, "fs": FS, "step_nv": STEP_NV, **job}
    head = json.dumps({"settings": {"watchdog": False, **settings}, **job}).encode()
    return unix.run(script, head + b"\n" + counts_of(ecg_mv).astype("<i4").tobytes())


def counts_of(ecg_mv: Signal) -> Signal:
    return np.rint(ecg_mv * (1e6 / STEP_NV))


def replay(
    ecg_mv: Signal, seconds: float, store: str, presses_s: Sequence[float] = (), flash_kib: int = PICO_KIB
) -> Replay:
    """Record for so long on an empty flash, with the button pressed at those times."""
    job = {"seconds": seconds, "presses_s": sorted(presses_s), "flash_kib": flash_kib}
    data, _, tail = run_board(_WEAR, ecg_mv, {"store": store, "button": True}, **job).rpartition(b"\n")
    facts = json.loads(tail)
    stops = (8 * facts["changes"] + np.cumsum(facts["sizes"], dtype=int)).tolist()
    files = [data[stop - size : stop] for size, stop in zip(facts["sizes"], stops, strict=True)]
    changes = np.column_stack(np.divmod(np.frombuffer(data, "<i8", facts["changes"]), 256))
    return Replay(files, changes, facts["free_bytes"], facts["most_erases"])
