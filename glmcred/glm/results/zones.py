"""A map, rounded to a few relativities."""

import numpy as np

from glmcred.arrays import Floats, Ints, divide, sum_by

_STEPS = 1_000


def zones_of(effect: Floats, weight: Floats, count: int) -> Ints:
    """Each area's zone, rising with its effect, so that the weighted sum of squares within zones is least.

    This is Fisher's (1958) dynamic programme. The cuts are exact among a thousand even steps of the effect. An area
    without weight joins the nearest zone.
    """
    lowest = effect[weight > 0].min()
    highest = effect[weight > 0].max()
    if highest - lowest < 1e-9:
        return np.zeros(len(effect), dtype=np.intp)
    scaled = (effect - lowest) / (highest - lowest)
    step = np.clip(scaled * _STEPS, 0, _STEPS - 1).astype(np.intp)
    step_weight = sum_by(step, weight, _STEPS)
    step_moment = sum_by(step, weight * scaled, _STEPS)
    occupied = step_weight > 0
    weight_below = np.append(0, step_weight[occupied].cumsum())
    moment_below = np.append(0, step_moment[occupied].cumsum())
    cuts = _best_cuts(weight_below, moment_below, count)
    centres = np.diff(moment_below[cuts]) / np.diff(weight_below[cuts])
    return np.asarray(np.searchsorted((centres[1:] + centres[:-1]) / 2, scaled))


def _best_cuts(weight_below: Floats, moment_below: Floats, count: int) -> list[int]:
    """The steps at which the zones start, and the end of the last.

    The least squares within zones are the most between them, to which a zone adds moment ** 2 / weight.
    """
    moment = moment_below - moment_below[:, None]
    weight = np.maximum(weight_below - weight_below[:, None], 0)
    between = divide(moment**2, weight, -np.inf)
    last = len(weight_below) - 1
    best = between[0]
    starts = []
    for _ in range(min(count, last) - 1):
        with_one_more = best[:, None] + between
        starts.append(with_one_more.argmax(axis=0))
        best = with_one_more.max(axis=0)
    ends = [last]
    for start in reversed(starts):
        ends.insert(0, int(start[ends[0]]))
    return [0, *ends]
