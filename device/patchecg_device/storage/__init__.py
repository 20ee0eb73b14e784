"""Recordings on the internal flash or an SD card."""
