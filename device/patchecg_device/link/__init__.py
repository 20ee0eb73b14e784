"""The serial link to the host."""
