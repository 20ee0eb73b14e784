"""Reads the block format that the firmware writes."""
