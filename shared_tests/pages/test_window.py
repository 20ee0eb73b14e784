from types import SimpleNamespace

import numpy as np
import pytest

from patchecg._view.window import KEPT_S, Window
from patchecg_device.flags import BEAT, CLIPPED, GAP, LEAD_OFF, NOISY

FS = 250


def piece(first_s, seconds, beat_every_s=None, flags=0):
    indices = np.arange(round(first_s * FS), round((first_s + seconds) * FS))
    marks = np.full(len(indices), flags, np.uint8)
    if beat_every_s:
        marks[indices % round(beat_every_s * FS) == 0] |= BEAT
    return SimpleNamespace(first=int(indices[0]), raw=indices[None] / 1000, clean=-indices[None] / 1000, flags=marks)


def window_of(*pieces):
    window = Window(1, float(FS))
    for each in pieces:
        window = window.extended(each)
    return window


@pytest.mark.parametrize(
    ("pieces", "state", "rate_bpm"),
    [
        ([], "settling", None),
        ([piece(0, 8, 1), piece(8, 2, 0.3, NOISY)], "noisy", None),
        ([piece(0, 4, 1), piece(4, 3, 0.3, NOISY), piece(7, 3, 1)], "good", 60),
        ([piece(0, 12, 0.8)], "good", 75),
        ([piece(0, 12, 0.8), piece(12, 0.2, flags=LEAD_OFF | CLIPPED)], "lead-off", None),
        ([piece(0, 12, 0.8), piece(12, 0.1, flags=CLIPPED)], "clipped", 75),
        ([piece(0, 12, 0.8), piece(12, 5)], "pause", None),
        ([piece(0, 12, flags=LEAD_OFF), piece(12, 2)], "settling", None),
        ([piece(0, 12, 0.8), piece(12, 3, flags=LEAD_OFF), piece(15, 2, 0.8)], "good", 75),
        ([piece(0, 12, 0.8), piece(15, 2, 0.8)], "good", 75),
    ],
)
def test_the_state_and_the_rate_follow_the_latest_frames(pieces, state, rate_bpm):
    window = window_of(*pieces)
    assert (window.state(), window.rate_bpm()) == (state, rate_bpm)


def test_a_page_gets_just_the_frames_that_it_lacks():
    frames = window_of(piece(0, 1), piece(1, 1)).frames(498)
    assert (frames["first"], frames["raw"], frames["clean"]) == (498, [0.498, 0.499], [-0.498, -0.499])
    assert window_of(piece(0, 2)).frames(10**30)["flags"] == []


def test_a_hole_keeps_its_length():
    frames = window_of(piece(0, 1), piece(3, 1)).frames(0)
    assert frames["raw"][249:751] == [0.249, *[None] * 500, 0.75]
    assert frames["flags"][250:750] == [GAP] * 500


def test_a_loose_lead_draws_no_flat_line():
    assert set(window_of(piece(0, 1, flags=LEAD_OFF)).frames(0)["clean"]) == {None}


def test_the_window_stays_one_size_however_long_the_stream_or_its_holes():
    window = window_of(*(piece(at_s, 1) for at_s in range(300)), piece(10**7, 1))
    assert window.traces_mv.shape == (2, KEPT_S * FS)
    assert window.traces_mv.base.nbytes < 3 * window.traces_mv.nbytes
    assert window.frames(0)["first"] == (10**7 + 1 - KEPT_S) * FS
