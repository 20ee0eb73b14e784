"""The block format, which serves both USB and storage."""
