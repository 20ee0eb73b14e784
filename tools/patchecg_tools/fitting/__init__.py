"""Fits the weights of the beat detector: ``python -m patchecg_tools.fitting --help``."""
