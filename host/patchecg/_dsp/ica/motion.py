"""ICA on what the beats do not explain, for the two or three leads that a board has.

So few leads have no component to spare for an artefact: the heart fills them all. Less their templates they hold little
of the heart, and the motion of an electrode that they share becomes a component of its own. Whatever the heart did
differently in that direction goes with it, so this runs only where motion hides the waves, and counts as smoothing.
"""

import numpy as np

from patchecg._checks import Indices, Mask, Signal
from patchecg._dsp.baseline.wander import find_baseline
from patchecg._dsp.beat_model import BeatModel
from patchecg._dsp.beats.detect import find_beats
from patchecg._dsp.blockwise import beats_in, crossfade
from patchecg._dsp.filters import bridge, zero_phase
from patchecg._dsp.ica.clean import Unmixed
from patchecg._dsp.ica.separate import ica_separate
from patchecg._dsp.quality import usable_beats

_BLOCK_S, _MARGIN_S, _LEAST_S = 60.0, 6.0, 3.0
_MOTION_HZ = (0.3, 20.0)
_FIT_HZ, _FIT_RATE_HZ = 1.0, 60.0
_MOST_COMPONENTS, _WHOLE_SHARE = 3, 0.95
_LARGE_SHARE, _LEAST_SHARE = 0.4, 0.1  # of a lead's power: motion has the first in two leads, and matters at the second


def remove_shared_motion(leads: Signal, fs: float, in_mv: bool) -> Unmixed:
    """Remove motion that two or more rows of ``leads`` share. The first row gives the beats."""
    detection, size = find_beats(leads[0], fs), leads.shape[1]
    beats, smoothable = detection.beats, usable_beats(detection, size, fs)

    def motion_in(seen: slice) -> Signal:
        motion = np.zeros((len(leads) + 1, seen.stop - seen.start))
        used = np.flatnonzero(np.isnan(leads[:, seen]).mean(axis=1) < 0.5)
        if len(used) > 1 and len(beats_in(smoothable, seen)):
            inside = beats_in(beats, seen)
            motion[[*used, -1]] = _motion(leads[used, seen], fs, inside, beats_in(smoothable, seen), in_mv)
        return motion

    motion = crossfade(motion_in, size, _BLOCK_S * fs, _MARGIN_S * fs, (len(leads) + 1,))
    return Unmixed(leads - motion[:-1], motion[-1] > 0, int(motion.any()))


def _motion(leads: Signal, fs: float, beats: Indices, smoothable: Indices, in_mv: bool) -> Signal:
    """Return a row of motion for each lead, and a last row that is 1 where the result is to be marked."""
    nothing = np.zeros((len(leads) + 1, leads.shape[1]))
    models = [_model(lead, fs, beats, in_mv) for lead in leads]
    power = np.max([model.motion_power for model in models], axis=0)
    model = min(models, key=lambda each: each.motion_power.mean())
    rows = zero_phase(np.array([bridge(lead) for lead in leads]), fs, *_MOTION_HZ)
    known = ~np.isnan(leads).any(axis=0)
    for last in (False, True):
        depth, marked = model.smoothing(0 * power, power, np.isin(beats, smoothable), models)
        depth *= known
        if np.count_nonzero(depth > 0.9) < _LEAST_S * fs:
            return nothing
        rest = np.array([row - model.templates_of(row) for row in rows])
        amounts, unmixing = _shared_component(rest, fs, depth > 0.9)
        if not amounts.any():
            return nothing
        if not last:
            # What the motion leaves untouched tells best which beats are similar.
            still = leads - np.outer(amounts, amounts @ leads) / (amounts @ amounts)
            model = _model(still[np.argmax(np.nanstd(np.diff(still), axis=1))], fs, beats, False)
    return np.vstack((np.outer(amounts, unmixing @ rest * depth), marked))


def _model(lead: Signal, fs: float, beats: Indices, in_mv: bool) -> BeatModel:
    return BeatModel(lead - find_baseline(lead, fs, beats), fs, beats, in_mv)


def _shared_component(rest: Signal, fs: float, where: Mask) -> tuple[Signal, Signal]:
    """Return how much each lead holds of the largest component, or zeros if it is not shared, and its unmixing row."""
    seen = zero_phase(rest, fs, _FIT_HZ)[:, where][:, :: round(fs / _FIT_RATE_HZ)]
    principal = np.linalg.eigh(seen @ seen.T)[1].T[::-1][:_MOST_COMPONENTS]
    unmixing = np.vstack((ica_separate(principal @ seen).unmixing @ principal, principal[0]))
    sources = unmixing @ seen
    amounts = seen @ sources.T / np.vecdot(sources, sources)
    shares = amounts**2 * np.vecdot(sources, sources) / (np.vecdot(seen, seen)[:, None] + 1e-100)
    # ICA cannot tell Gaussian motion from Gaussian noise, and may split it. The first principal component is whole.
    totals = shares.sum(axis=0)
    best = np.argmax(totals[:-1]) if totals[:-1].max() > _WHOLE_SHARE * totals[-1] else -1
    shared = np.count_nonzero(shares[:, best] > _LARGE_SHARE) > 1
    return amounts[:, best] * (shares[:, best] > _LEAST_SHARE) * shared, unmixing[best]
