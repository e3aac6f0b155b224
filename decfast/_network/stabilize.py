"""A stabilizing gain, by descents on a plant whose modes are all made faster, by less and less."""

import math

import numpy as np

from decfast._network.columns import Disturbances
from decfast._network.descent import Descent, Objective
from decfast._network.equations import Equations
from decfast._network.packs import Ending
from decfast._network.responses import FIRST_STEPS, MORE_STEPS, Responses
from decfast._network.verdict import die_away
from decfast._sparse.elimination import WIDTH
from decfast._sparse.matrices import Sparse, compressed, diagonal

# An undamped mode dies away within the first steps allowed if its decay is this share of its speed.
_FIRST_SHARE = 1 / 8
# As shares of the plant's typical rate: the least first decay, and the least that rounding can tell from none.
_LEAST_FIRST_DECAY, _LEAST_DECAY = 1e-4, 1e-13
# A stage's iterations. It takes the least even if they hardly show in the cost, as for one state of a million.
_LEAST_ITERATIONS, _MOST_ITERATIONS, _STAGE_TOL = 2, 6, 0.1
# The share of the decay that a stage takes away: at first, at most, and the least that is still worth a try.
_FIRST_CUT, _DEEPEST_CUT, _LEAST_CUT = 0.75, 0.9, 1e-9
# The search ends when so many idle stages have together taken away less than this share. Each comes some three times
# nearer to the mode that holds them up, and a weak input begins to move that mode only once they are very near.
_STALLED_STAGES, _STALLED_CUT = 12, 0.01
# A stage is idle unless its descent lowers the cost by this share.
_BUSY = 0.1
# A cut is too deep if it raises the cost by more than this factor.
_MOST_RISE = 30


def _weight_on_everything(equations: Equations, rate: float) -> Sparse:
    """The given weight, and one on every state under which feedback is worth its while at this rate."""
    worthwhile = rate**2 / equations.typical_authority if equations.typical_authority else 0
    weight = max(equations.typical_weight, worthwhile) or 1
    return compressed(equations.M + diagonal(weight * (np.arange(equations.size) < equations.states)))


def _first_decay(responses: Responses) -> float:
    """From the speed of the modes that did not die away, or that at which the weights ask feedback to act."""
    equations = responses.equations
    if not equations.is_continuous:
        return _FIRST_SHARE / 2
    acting = min(math.sqrt(equations.typical_authority * equations.typical_weight), equations.rate)
    return max(_FIRST_SHARE * max(responses.ladder.low, acting), _LEAST_FIRST_DECAY * equations.rate)


def stabilize(responses: Responses, descent: Descent, random: np.random.Generator) -> float:
    """Move the descent to a gain that passes the test of stability. Gives 0, or the decay that it could not remove."""
    equations, tol = responses.equations, 0.01 / max(responses.equations.states, 1000)
    columns = Disturbances(equations, equations.each_state).draw(2 * WIDTH, random)
    decay = _first_decay(responses)
    objective = Objective(_weight_on_everything(equations, decay), columns, tol, decay)
    while descent.begin(objective, 2 * FIRST_STEPS) != Ending.SETTLED:
        decay *= 4
        objective = Objective(_weight_on_everything(equations, decay), columns, tol, decay)
        if decay > (equations.rate / _LEAST_DECAY if equations.is_continuous else 700):
            return math.inf

    cut, decays = _FIRST_CUT, [math.inf] * _STALLED_STAGES
    while _LEAST_DECAY * equations.rate < objective.decay < (1 - _STALLED_CUT) * decays[-_STALLED_STAGES]:
        first_cost = descent.cost
        descent.forget()
        descent.descend(_STAGE_TOL, _MOST_ITERATIONS, _LEAST_ITERATIONS)
        if descent.cost > (1 - _BUSY) * first_cost:
            decays.append(objective.decay)
        steps = max(MORE_STEPS * descent.steps, 2 * FIRST_STEPS)
        responses.close(descent.entries)
        if die_away(responses, random, steps, steps).ending == Ending.SETTLED:
            return 0.0
        while descent.begin(objective._replace(decay=(1 - cut) * objective.decay), steps, _MOST_RISE * descent.cost):
            cut /= 3
            if cut < _LEAST_CUT:
                return objective.decay
        objective, cut = objective._replace(decay=(1 - cut) * objective.decay), min(2 * cut, _DEEPEST_CUT)
    return objective.decay
