"""What is said about a heart. It reads a cleaned ``Recording``, changes no sample and does no I/O."""
