"""Fits the host's beat detector: ``python -m patchecg_tools.fitting.host --help``."""
