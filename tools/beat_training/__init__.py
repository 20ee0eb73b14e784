"""Fits the weights of the firmware's beat detector. For maintainers; it is not installed."""
