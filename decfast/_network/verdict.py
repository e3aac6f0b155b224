"""What can be said of a gain from columns that no optimizer has seen: whether it is stable, and what it costs."""

import enum
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from decfast._network.columns import Disturbances, dense_columns
from decfast._network.packs import Ending, Limits, Response
from decfast._network.responses import FIRST_STEPS, OutOfWork, Responses
from decfast._sparse.matrices import compressed

# No step shrinks the part of the columns in a mode that does not decay. For eight standard normal columns, that part
# has a squared norm below this with a probability of less than 1e-9.
_LEAST_UNSTABLE_SIZE = 0.01
# Each colour of an estimate is drawn so often, and the scatter gives the standard error. One pair of disturbances may
# make most of that, and with fewer draws their signs would agree in all of them too often.
_DRAWS = 8
# The colours of an estimate. Past so many disturbances their errors average out, and half as many do.
_COLOURS, _MANY = 16, 4096
# The shares of the cost that the responses may leave out, of an estimate and of an exact cost.
_TOL_OF_ESTIMATE, _TOL_OF_EXACT = 1e-9, 1e-12
# A response is broken off once its squared norm has risen by 1e24. So many such rises pass the range of float64.
_RISES_TO_OVERFLOW = 13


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


def overflows(responses: Responses, seed: int) -> bool:
    """Whether the test's responses grow past any float. Those of a stable loop may swell hugely, and then come back."""
    equations = responses.equations
    columns = dense_columns(equations, Stream.STABILITY.of(seed))
    for _ in range(_RISES_TO_OVERFLOW):
        try:
            response = responses.settle(equations.no_weight, columns, Limits(_TOL_OF_ESTIMATE, responses.most_steps))
        except OutOfWork:
            return False
        if response.ending != Ending.GREW or not response.steps:  # without a step, it was the factors that failed
            return False
        W = responses.packs.remainder(responses.loop)
        if not np.isfinite(W).all():
            break
        columns = compressed(W.T / abs(W).max())
    return True


def judge(responses: Responses, disturbances: Disturbances, seed: int, expected: int = FIRST_STEPS) -> Verdict:
    try:
        with responses.judging():
            return _test_and_estimate(responses, disturbances, seed, expected)
    except OutOfWork:
        return Verdict(Ending.SLOW)


def _test_and_estimate(responses: Responses, disturbances: Disturbances, seed: int, expected: int) -> Verdict:
    test = die_away(responses, Stream.STABILITY.of(seed), responses.most_steps, expected)
    if test.ending != Ending.SETTLED:
        return Verdict(test.ending)
    if not disturbances.count:
        return Verdict(test.ending, 0.0)
    is_exact, random = disturbances.count <= _DRAWS * _COLOURS, Stream.COST.of(seed)
    columns = disturbances.exact
    if not is_exact:
        colours = _COLOURS if disturbances.count <= _MANY else _COLOURS // 2
        columns = compressed(sp.vstack([disturbances.draw(colours, random) for _ in range(_DRAWS)]))
    responses.adapt(test)
    limits = Limits(_TOL_OF_EXACT if is_exact else _TOL_OF_ESTIMATE, responses.most_steps)
    response = responses.settle(responses.equations.M, columns, limits, expected=max(4 * test.steps, expected))
    if not math.isfinite(response.cost):
        return Verdict(Ending(response.ending or Ending.GREW))
    if is_exact:
        return Verdict(response.ending, response.cost)
    cost = response.cost / _DRAWS
    scatter = math.sqrt((response.costs / (cost or 1)).reshape(_DRAWS, -1).var(axis=0, ddof=1).sum() / _DRAWS)
    return Verdict(response.ending, cost, cost * math.hypot(scatter, _TOL_OF_ESTIMATE))
