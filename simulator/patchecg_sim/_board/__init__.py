"""The virtual board: the real firmware, with a filesystem and a serial port round it."""
