"""The ``patchecg`` command. Nothing here is a Python API."""
