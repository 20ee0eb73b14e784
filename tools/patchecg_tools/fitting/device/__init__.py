"""Fits the firmware's beat detector: ``python -m patchecg_tools.fitting.device --help``."""
