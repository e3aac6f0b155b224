"""L-BFGS on the cost of fixed columns, preconditioned by Abar and projected onto the bounds."""

import collections
import math
from typing import NamedTuple

import numpy as np

from decfast._base.arrays import Array, Mask
from decfast._base.status import Status
from decfast._network.metric import InputCurvature, Metric
from decfast._network.packs import NO_PAIRS, Ending, Limits, Response
from decfast._network.responses import FIRST_STEPS, MORE_STEPS, Responses
from decfast._problem.sparse_fields import Parameters
from decfast._sparse.elimination import WIDTH
from decfast._sparse.matrices import Sparse

_MEMORY = 20
# The iterations over which a descent is judged to have levelled off. It has stalled instead if its model still promises
# more than this many times what they gained.
_PLATEAU, _STILL_LEVEL = 50, 10
_MAX_BACKTRACKS = 25
# A step that would gain less than this share of what the responses leave out is not shortened any further.
_LOST = 1e-4
# Abar is formed again once the cost has fallen by this share.
_STALE = 0.03
# A step that lowers the cost by this share has changed the curvature too much for earlier ones to tell of it.
_FAR = 0.1
# A step that makes any pack cost this many times the dearest is broken off. It would hardly be taken.
_CEILING = 2


class Objective(NamedTuple):
    M: Sparse
    columns: Sparse
    tol: float  # the share of the cost that the responses may leave out
    decay: float = 0


class Descent:
    """Holds the point that it has reached, and what it has learnt of the curvature."""

    def __init__(self, responses: Responses, parameters: Parameters, x: Array, random: np.random.Generator) -> None:
        self._responses, self._parameters = responses, parameters
        self._metric = Metric(responses.equations, parameters.of_entry)
        self._Ups = InputCurvature(responses, random)
        self._memory: collections.deque[tuple[Array, Array]] = collections.deque(maxlen=_MEMORY)
        self.x, self.cost, self.residual, self.steps = x, 0.0, 0.0, FIRST_STEPS // MORE_STEPS
        self.most_steps = math.inf  # it gives up at a point whose responses take more
        self.history: list[tuple[float, float]] = []

    @property
    def entries(self) -> Array:
        return self.x[self._parameters.of_entry]

    def begin(self, objective: Objective, most_steps: int, ceiling: float = math.inf) -> Ending:
        """Take up this objective, if its responses die away at the point reached."""
        limits = Limits(objective.tol, most_steps, ceiling)
        self._responses.close(self.entries, objective.decay)
        response = self._responses.settle(
            objective.M, objective.columns, limits, self._metric.pairs, MORE_STEPS * self.steps
        )
        if response.ending == Ending.SETTLED:
            self._objective = objective
            self._accept(self.x, response)
        return response.ending

    def forget(self) -> None:
        self._memory.clear()

    def descend(self, tol: float, max_iter: int, least: int = 0, level: float = 0) -> Status:
        """It takes at `least` so many iterations, and also ends once many in a row gain less than the share `level`."""
        for iteration in range(max_iter + 1):
            if iteration >= _PLATEAU and self.history[-_PLATEAU][0] < (1 + level) * self.cost:
                return Status.SOLVED if self.residual**2 <= _STILL_LEVEL * level else Status.NO_PROGRESS
            if self.steps > self.most_steps:
                return Status.NO_PROGRESS
            low, high = self._parameters.low, self._parameters.high
            free = ((self.x > low) | (self.gradient < 0)) & ((self.x < high) | (self.gradient > 0))
            plain = self._step_within_bounds(free, -self._metric.solve(self.gradient, free))
            direction = self._step_within_bounds(free, self._direction(free)) if self._memory else plain
            # Either step would lower the cost by about -gradient'step, if its model held.
            gain = max(float(-self.gradient @ plain), float(-self.gradient @ direction), 0.0)
            self.residual = math.sqrt(gain / self.cost) if gain else 0.0
            if not gain or (self.residual <= tol and iteration >= least):
                return Status.SOLVED
            if iteration < max_iter and not self._search_line(direction):
                self.forget()
                if direction is plain or not self._search_line(plain):
                    return Status.NO_PROGRESS
        return Status.ITERATION_LIMIT

    def _step_within_bounds(self, free: Mask, step: Array) -> Array:
        """Without the parts that would leave a bound at once, which makes it no less steep (Bertsekas)."""
        low, high = self._parameters.low, self._parameters.high
        return np.where(free & ((self.x > low) | (step > 0)) & ((self.x < high) | (step < 0)), step, 0)

    def _direction(self, free: Mask) -> Array:
        """The two loops of L-BFGS (Nocedal, 1980), among the free parameters."""
        pairs = self._memory if free.all() else [(s * free, y * free) for s, y in self._memory]
        curved = [(s, y, sy) for s, y in pairs if (sy := s @ y) > 0]
        step, weights = -self.gradient, []
        for s, y, sy in reversed(curved):
            weights.append(s @ step / sy)
            step = step - weights[-1] * y
        step = self._metric.solve(step, free)
        if curved and (length := curved[-1][1] @ self._metric.solve(curved[-1][1], free)) > 0:
            step *= curved[-1][2] / length
        for (s, y, sy), weight in zip(curved, reversed(weights), strict=True):
            step += (weight - y @ step / sy) * s
        return step

    def _search_line(self, direction: Array) -> bool:
        # Near the edge of stability the cost is like a / K + b K, and a full step overshoots by about the residual.
        responses, objective, t = self._responses, self._objective, min(1, 1 / self.residual)
        limits = Limits(objective.tol, max(MORE_STEPS * self.steps, FIRST_STEPS), _CEILING * self._dearest)
        for _ in range(_MAX_BACKTRACKS):
            x = np.clip(self.x + t * direction, self._parameters.low, self._parameters.high)
            step = x - self.x
            slope, t = float(self.gradient @ step), t / 4
            if not slope < 0:
                continue
            is_stale = self.cost + slope < (1 - _STALE) * self._cost_of_metric
            responses.close(x[self._parameters.of_entry], objective.decay)
            pairs = self._metric.pairs if is_stale else NO_PAIRS
            response = responses.settle(objective.M, objective.columns, limits, pairs, limits.steps)
            if response.ending != Ending.SETTLED:
                continue
            rise, gradient = response.cost - self.cost, self._gradient_of(response)
            # Where the cost cannot tell, for what the responses left out, the slope still can (Hager and Zhang, 2005).
            if rise <= 2e-4 * slope or (rise <= 2 * objective.tol * self.cost and gradient @ step <= -0.9 * slope):
                if -rise > _FAR * self.cost:
                    self.forget()
                elif step @ (gradient - self.gradient) > 0:
                    self._memory.append((step, gradient - self.gradient))
                self.history.append((self.cost, self.residual))
                responses.iterations += 1
                self._accept(x, response)
                return True
            if -slope < _LOST * objective.tol * self.cost:
                break
            t *= 4 * min(max(slope / (2 * slope - rise), 0.1), 0.5)  # the minimum of the parabola
        return False

    def _gradient_of(self, response: Response) -> Array:
        in_entries = response.gradient * self._responses.equations.gain_scales
        return np.asarray(np.bincount(self._parameters.of_entry, in_entries), dtype=np.float64)

    def _accept(self, x: Array, response: Response) -> None:
        self.x, self.cost, self.steps, self.gradient = x, response.cost, response.steps, self._gradient_of(response)
        self._dearest = float(response.costs.reshape(-1, WIDTH).sum(axis=1).max())
        if not self._objective.decay:
            self._responses.cost = self.cost
        if response.moments.size:
            self._cost_of_metric = self.cost
            self._metric.update(self._Ups.estimate(self._objective.M, response), response.moments)
        self._responses.adapt(response)
