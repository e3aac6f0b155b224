"""What can be said of a gain from columns that no optimizer has seen: whether it is stable, and what it costs."""

import enum
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from decfast._network.columns import Disturbances, dense_columns
from decfast._network.responses import FIRST_STEPS, Ending, Limits, Response, Responses
from decfast._sparse.matrices import compressed

# No step shrinks the part of the columns in a mode that does not decay. For eight standard normal columns, that part
# has a squared norm below this with a probability of less than 1e-9.
_LEAST_UNSTABLE_SIZE = 0.01
# The colours of an estimate. Each is drawn twice, and the differences give the standard error.
COLOURS = 32
# The shares of the cost that the responses may leave out, of an estimate and of an exact cost.
_TOL_OF_ESTIMATE, _TOL_OF_EXACT = 1e-9, 1e-12


class Stream(enum.IntEnum):
    """Independent random numbers for each purpose."""

    SEARCH, STABILITY, COST = range(3)

    def of(self, seed: int) -> np.random.Generator:
        return np.random.default_rng([int(self), seed])


class Verdict(NamedTuple):
    ending: Ending
    cost: float = math.inf
    error: float = 0.0


def die_away(responses: Responses, random: np.random.Generator, most_steps: int, expected: int) -> Response:
    """The test of stability, which the closed loop has passed if this settles."""
    columns = dense_columns(responses.equations, random)
    limits = Limits(_LEAST_UNSTABLE_SIZE / (columns.data @ columns.data), most_steps)
    return responses.settle(responses.equations.no_weight, columns, limits, expected=expected)


def judge(responses: Responses, disturbances: Disturbances, seed: int, expected: int = FIRST_STEPS) -> Verdict:
    test = die_away(responses, Stream.STABILITY.of(seed), responses.most_steps, expected)
    if test.ending != Ending.SETTLED:
        return Verdict(test.ending)
    if not disturbances.count:
        return Verdict(test.ending, 0.0)
    is_exact, random = disturbances.count <= 2 * COLOURS, Stream.COST.of(seed)
    columns = disturbances.exact
    if not is_exact:
        columns = compressed(sp.vstack([disturbances.draw(COLOURS, random) for _ in range(2)]))
    responses.adapt(test)
    limits = Limits(_TOL_OF_EXACT if is_exact else _TOL_OF_ESTIMATE, responses.most_steps)
    response = responses.settle(responses.equations.M, columns, limits, expected=max(4 * test.steps, expected))
    if is_exact or response.ending != Ending.SETTLED:
        return Verdict(response.ending, response.cost)
    first, second = response.costs.reshape(2, COLOURS)
    error = math.hypot(float(np.linalg.norm(first - second)), _TOL_OF_ESTIMATE * response.cost)
    return Verdict(response.ending, response.cost / 2, error / 2)
