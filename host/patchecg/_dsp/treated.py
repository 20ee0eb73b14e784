"""What a cleaning step returns."""

from typing import NamedTuple

from patchecg._checks import Mask, Signal


class Treated(NamedTuple):
    samples: Signal
    changed: Mask  # where the step worked; elsewhere the samples are exactly the input's
