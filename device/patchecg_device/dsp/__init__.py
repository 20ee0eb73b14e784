"""The signal path: integer kernels that do no I/O and allocate nothing."""
