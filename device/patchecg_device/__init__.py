"""The firmware. It runs on stock MicroPython 1.23+, and under CPython inside the simulator."""

__version__ = "0.3.0"
