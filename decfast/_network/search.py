"""From a start to a tested gain: stabilize, descend on more and more columns, and judge on fresh ones."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from decfast._base.arrays import Array
from decfast._base.status import Status
from decfast._network.columns import Disturbances, dense_columns
from decfast._network.descent import Descent, Objective
from decfast._network.packs import Ending
from decfast._network.responses import FIRST_STEPS, OutOfWork, Responses
from decfast._network.stabilize import stabilize
from decfast._network.verdict import Stream, Verdict, die_away, judge
from decfast._problem.sparse_fields import Parameters
from decfast._sparse.elimination import WIDTH
from decfast._sparse.matrices import Sparse, compressed

# The random columns of the first descent, and the most disturbances that each get a column from the start.
_FIRST_COLUMNS, _MOST_EXACT = 2 * WIDTH, 8 * WIDTH
# The columns at least double, and at most rise by this factor, from one descent to the next.
_MOST_RISE = 4
# On so few columns, a descent that takes more iterations than this is fitting their errors. More columns come first.
_FEW_COLUMNS, _TO_OVERFIT = 128, 60
# Where a single parameter makes the whole error of the columns, its estimate is raised by this factor.
_CAUTION = 40
# A descent on random columns stops once this share of `accuracy` is left to gain, and any once it creeps by as little.
_SHARE_LEFT = 0.01
# The share of the cost that responses may leave out: beside the residual to be reached, at most, and at least.
_TOL_PER_RESIDUAL, _LOOSEST_TOL, _TIGHTEST_TOL = 0.003, 1e-5, 1e-14
# The floor takes a pack of its own, and most descents do without. One that needs more iterations than this gets it.
_WITHOUT_FLOOR = 60
# So does one whose responses grow this many times as long, but it starts again, since it is at the edge of stability.
_TOO_LONG = 16


class Settings(NamedTuple):
    tol: float
    max_iter: int
    floor: float
    seed: int
    accuracy: float


class Result(NamedTuple):
    status: Status
    entries: Array
    verdict: Verdict
    residual: float
    history: Array
    longest: int  # the most steps that a response took to die away
    growth: float = 0.0  # where no stabilizing gain was found, about the rate at which the best loop grows
    ran_out: bool = False  # of work


class Search:
    def __init__(self, responses: Responses, parameters: Parameters, settings: Settings) -> None:
        self._responses, self._parameters, self._settings = responses, parameters, settings
        self._random = Stream.SEARCH.of(settings.seed)
        self._disturbances = Disturbances(responses.equations, responses.equations.Z)

    def _prepare(self, start: Array) -> None:
        self._descent = Descent(self._responses, self._parameters, start, self._random)
        if self._disturbances.count > _MOST_EXACT:
            for count in (_FIRST_COLUMNS, 2 * _FIRST_COLUMNS):
                self._disturbances.colours(count)

    def run(self, start: Array, is_trusted: bool) -> Result:
        """A start that is only a default is left for the stabilizer unless its responses die away soon."""
        responses = self._responses
        responses.close(start[self._parameters.of_entry])
        steps = responses.most_steps if is_trusted else FIRST_STEPS
        try:
            # The test is one pack, which leaves the other threads free.
            _, test = responses.together(
                lambda: self._prepare(start), lambda: die_away(responses, self._random, steps, FIRST_STEPS)
            )
            descent = self._descent
            if test.ending == Ending.SETTLED:
                responses.adapt(test)
                descent.steps = test.steps
            elif growth := stabilize(responses, descent, self._random):
                return self._result(Status.NONE_FOUND, Verdict(Ending.GREW))._replace(growth=growth)
        except OutOfWork:
            return self._result(Status.NONE_FOUND, Verdict(Ending.SLOW))._replace(ran_out=True)

        return self._from_stable(descent.x, descent.steps)

    def _from_stable(self, stable: Array, steps: int) -> Result:
        descent, settings = self._descent, self._settings
        descent.history.clear()
        may_miss_modes = settings.floor and not self._responses.equations.disturbs_each_state
        if may_miss_modes:
            descent.most_steps = _TOO_LONG * max(steps, FIRST_STEPS)
        result = self._optimize(None, min(settings.max_iter, _WITHOUT_FLOOR) if may_miss_modes else settings.max_iter)
        is_short = may_miss_modes and result.status is not Status.SOLVED and len(descent.history) < settings.max_iter
        is_upset = result.verdict.ending != Ending.SETTLED or descent.steps > descent.most_steps
        if settings.floor and (is_upset or (is_short and not result.ran_out)):
            # A mode that the disturbances hardly reach has run toward the edge of stability, or over it.
            descent.x, descent.most_steps = stable if is_upset else descent.x, math.inf
            result = self._optimize(self._floor_columns(), settings.max_iter)
        if result.verdict.ending == Ending.SETTLED:
            return result
        descent.x, descent.cost, descent.residual, descent.history = stable, math.nan, math.nan, []
        result = self._judged(Status.NO_PROGRESS)._replace(ran_out=result.ran_out)
        return result if result.verdict.ending == Ending.SETTLED else result._replace(status=Status.NONE_FOUND)

    def _floor_columns(self) -> Sparse:
        """Dense ones, whose variance is the share `floor` of that which the disturbances give a state on average."""
        Z, equations = self._disturbances.exact, self._responses.equations
        variance = self._settings.floor * (Z.data @ Z.data) / equations.states
        return dense_columns(equations, self._random) * math.sqrt(variance / WIDTH)

    def _optimize(self, floor: Sparse | None, max_iter: int) -> Result:
        self._descent.forget()
        try:
            status = self._add_columns(floor, max_iter) if self._disturbances.count else Status.SOLVED
        except OutOfWork:
            return self._judged(Status.ITERATION_LIMIT)._replace(ran_out=True)
        return self._judged(status)

    def _add_columns(self, floor: Sparse | None, max_iter: int) -> Status:
        """What fresh columns gain over the last descent's gain is the error of the old columns plus their own."""
        descent, settings, total = self._descent, self._settings, self._disturbances.count
        is_exact = total <= _MOST_EXACT
        count, before = total if is_exact else _FIRST_COLUMNS, 0
        level = _SHARE_LEFT * settings.accuracy
        residual = settings.tol if is_exact else max(settings.tol, math.sqrt(level))
        tol = min(_TOL_PER_RESIDUAL * residual, _LOOSEST_TOL)
        if floor is not None:  # so that these columns must die away as in the test of stability
            tol = min(tol, 1e-3 / floor.nnz)
        while True:
            columns = self._disturbances.draw(count, self._random)
            objective = Objective(self._responses.equations.M, _after(floor, columns), tol)
            if descent.begin(objective, self._responses.most_steps) != Ending.SETTLED:
                return Status.NO_PROGRESS
            first_cost, first_x, first_gradient = descent.cost, descent.x, descent.gradient
            left = max_iter - len(descent.history)
            allowed = min(left, _TO_OVERFIT) if count < min(total, _FEW_COLUMNS) else left
            status = descent.descend(residual, allowed, level=level)
            if status is Status.NO_PROGRESS:  # perhaps for what the responses left out
                descent.begin(objective._replace(tol=min(tol, _TIGHTEST_TOL)), self._responses.most_steps)
                status = descent.descend(residual, min(allowed, max_iter - len(descent.history)), level=level)
            is_unfinished = status is Status.ITERATION_LIMIT
            is_cut_short = (is_unfinished and allowed == left) or descent.steps > descent.most_steps
            if count >= total or is_cut_short or not descent.cost:
                return status
            # An error falls at least like 1 / columns.
            excess = (first_cost / descent.cost - 1) * before / (before + count)
            excess *= _caution(first_gradient * (descent.x - first_x))
            if before and not is_unfinished and excess <= settings.accuracy:
                return status
            rise = min(max(1.5 * excess / settings.accuracy, 2), _MOST_RISE)
            before, count = count, _FIRST_COLUMNS * math.ceil(rise * count / _FIRST_COLUMNS)
            if 1.5 * count >= total:
                count = total

    def _judged(self, status: Status) -> Result:
        self._responses.close(self._descent.entries)
        verdict = judge(self._responses, self._disturbances, self._settings.seed, 2 * self._descent.steps)
        return self._result(status, verdict)

    def _result(self, status: Status, verdict: Verdict) -> Result:
        descent = self._descent
        history = np.array([*descent.history, (descent.cost, descent.residual)])
        return Result(status, descent.entries, verdict, descent.residual, history, self._responses.longest)


def _caution(gains: Array) -> float:
    """A sum of few squares scatters widely. This is the factor for it, from what each parameter's move gained."""
    shares = abs(gains) / (abs(gains).sum() or 1)
    return 1 + _CAUTION * float(shares @ shares)


def _after(pack: Sparse | None, columns: Sparse) -> Sparse:
    return columns if pack is None else compressed(sp.vstack([pack, columns]))
