"""Numerical code: arrays in, arrays out, no I/O."""
