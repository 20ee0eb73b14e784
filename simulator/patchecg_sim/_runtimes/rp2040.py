"""The firmware as Thumb code, on an emulated Pico with stock MicroPython. ``ticks_us()`` times 125 gives cycles."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from patchecg import BoardError
from patchecg._firmware import compile_firmware, compile_module
from patchecg_sim._emulator.image import unavailable

if TYPE_CHECKING:
    from patchecg_sim._emulator.pico import Pico

__all__ = ["run", "unavailable"]

# MicroPython's read() of a whole file grows its buffer in small steps, which takes the emulator seconds.
_RUNNER = """
import builtins, io, machine, micropython, sys

class Input:
    def __init__(self):
        self.file = io.open("input.bin", "rb")
    def read(self, size=-1):
        return self.file.read(size if size >= 0 else %d - self.file.tell())
    def __getattr__(self, name):
        return getattr(self.file, name)
    def __enter__(self):
        return self
    def __exit__(self, *_):
        pass

micropython.alloc_emergency_exception_buf(200)
output = open("output.bin", "wb")
builtins.open = lambda name, mode="r": (
    Input() if name == "input.bin" else output if name == "output.bin" else io.open(name, mode)
)
try:
    import script
    output.close()
except BaseException as error:
    while micropython.heap_unlock() > 0:
        pass
    with open("error.txt", "w") as file:
        sys.print_exception(error, file)
machine.reset()
"""


def run(source: str, data: bytes, wire: "Callable[[Pico], object] | None" = None) -> bytes:
    """Run a script from the Pico's flash. ``wire`` may attach other chips first."""
    from patchecg_sim._emulator.pico import Pico

    files = {
        **compile_firmware("armv6m"),
        "/script.mpy": compile_module(source, "script.py", "armv6m"),
        "/runner.mpy": compile_module(_RUNNER % len(data), "runner.py", "armv6m"),
        "/main.py": b"import runner",
        "/input.bin": data,
    }
    pico = Pico(files, erase_us=0)
    resets: list[bool] = []
    pico.on_reset = lambda: resets.append(True)
    if wire:
        wire(pico)
    while not resets:
        pico.run_slice()
        if pico.asleep:
            raise BoardError("The script on the emulated RP2040 waits for something that never comes.")
    files = pico.files()
    if "/error.txt" in files:
        raise BoardError(f"The script failed on the emulated RP2040:\n{files['/error.txt'].decode(errors='replace')}")
    return files.get("/output.bin", b"")
