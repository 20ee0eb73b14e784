import argparse

import pytest

import patchecg
from files.samples import COUNTS
from patchecg_tools.inputs import add_input_options, read_options


def parse(*words):
    parser = argparse.ArgumentParser(exit_on_error=False)
    add_input_options(parser)
    return parser.parse_args(words)


def test_the_options_reach_the_reader(saved):
    path = saved(["left,right", *(f"{count},{-count}" for count in COUNTS)])
    recording = patchecg.read(path, **read_options(parse("--fs", "512.5", "--channel", "right", "--unit", "uV")))
    assert (recording.fs, recording.main.name, recording.ecg[0]) == (512.5, "right", -COUNTS[0] / 1000)


@pytest.mark.parametrize("rate", ["0", "nan", "inf", "fast"])
def test_a_bad_rate_is_refused(rate):
    with pytest.raises(argparse.ArgumentError, match="not a rate in Hz"):
        parse("--fs", rate)
