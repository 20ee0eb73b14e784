"""A Pico with stock MicroPython, emulated instruction by instruction by rp2040py."""
