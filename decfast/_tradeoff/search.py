"""The search for the best pattern at each count.

It keeps one point for each count. A new point proposes patterns for the count below it, the count above it and its own,
and each of them that is solved to a lower cost becomes a new point in turn. A round's patterns are solved side by
side and compared in a fixed order, so the number of threads changes no bit.
"""

import bisect
import itertools
import math
import time
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from decfast._base.arrays import Array, Mask
from decfast._base.status import Status
from decfast._kernels.jobs.solvers import StaticJob, TrialJob
from decfast._running import progress
from decfast._running.runner import Result, run, run_each
from decfast._solution import Solution
from decfast._solvers.options import Options
from decfast._solvers.outcome import COST, STATUS
from decfast._solvers.report import as_solution
from decfast._tradeoff.forecast import Forecast, Layout
from decfast._tradeoff.groups import Groups
from decfast._tradeoff.moves import Proposal, exchange_many, exchange_to, step_to

# The search is as wide as this effort allows for the exchanges of all points. Where the forecast is poor, one step
# may spend the second.
_EFFORT, _STEP_EFFORT = 3e7, 1.7e6
_WIDEST = 16
# A trial's cost is within about the square of this tolerance or, under a decay rate or margins, ten times the other.
_ROUGH_TOL, _ROUGH_PATH_TOL = 3e-3, 1e-5
_ROUGH_ITERATIONS = 200
# A point that has gained this share of its cost hands that on to its neighbours. In a narrow search it makes
# exchanges again only for this share of its excess over the least cost.
_NOTABLE, _NOTABLE_EXCESS = 7e-4, 0.1
# Costs this close are as good as each other.
_SAME_COST = 1e-4
# A denser pattern has to gain more than this share to be reported.
_ROUNDING = 1e-11
_MOST_TURNS = 8
# From each end, the points that propose in one round. All between them would have to follow a change.
_AT_ONCE = 2


class Point(NamedTuple):
    chosen: Mask
    K: Array
    cost: float


class Search:
    def __init__(
        self, groups: Groups, counts: Iterable[int], highest: int, options: Options, workers: int | None
    ) -> None:
        """Above the count `highest`, the search only passes through on its way down."""
        self.points: dict[int, Point] = {}
        self._groups, self._layout, self._counts, self._highest = groups, Layout(groups), sorted(counts), highest
        self._options, self._workers, self._began = options, workers, time.monotonic()
        has_path = groups.problem.decay or groups.problem.sensitivity or groups.problem.margins is not None
        rough = _ROUGH_PATH_TOL if has_path else _ROUGH_TOL
        self._rough: Options = {
            **options,
            "tol": max(options["tol"], rough),
            "max_iter": min(options["max_iter"], _ROUGH_ITERATIONS),
        }
        effort = (len(groups.problem.A) + 12) ** 3  # of one trial
        self._width = min(max(round((_EFFORT / effort / len(self._counts)) ** 0.5), 1), _WIDEST)
        self._reach = min(max(round(_STEP_EFFORT / effort), self._width), _WIDEST)
        self._tried: set[bytes] = set()
        self._turns: dict[int, list[float]] = {}  # the costs at which each count has proposed
        self._widened: set[int] = set()

    def _each(self, tasks: list[Callable[[], Result]]) -> list[Result]:
        def show() -> None:
            progress.show_patterns(
                time.monotonic() - self._began, len(self._tried), len(self.points), len(self._counts)
            )

        return run_each(tasks, self._workers, show)

    def erase_progress(self) -> None:
        progress.erase(time.monotonic() - self._began)

    def _trial(self, proposal: Proposal, thoroughly: bool) -> Point:
        is_quick = proposal.start is not None and not thoroughly
        restarts = self._options["restarts"] if thoroughly else -1 if is_quick else 0
        batch, options = self._groups.problem_with(proposal.chosen)._batch, {**self._rough, "restarts": restarts}
        K, outcome, _ = run(TrialJob if is_quick else StaticJob, batch, (), (proposal.start, options), 1)
        return Point(proposal.chosen, K, math.nan if outcome[STATUS] == Status.MARGINS_NOT_MET else outcome[COST])

    def _try(self, proposals: Iterable[Proposal], *, thoroughly: bool = False) -> None:
        """A pattern is tried once. To try thoroughly is to add the solver's own restarts."""
        trials: list[Callable[[], Point]] = []
        for proposal in proposals:
            if (key := np.packbits(proposal.chosen).tobytes()) not in self._tried or thoroughly:
                self._tried.add(key)
                trials.append(partial(self._trial, proposal, thoroughly))
        for point in self._each(trials):
            count = int(point.chosen.sum())
            if point.cost < (self.points[count].cost if count in self.points else math.inf):
                self.points[count] = point

    @property
    def _densest(self) -> Point:
        return self.points[max(self.points)]

    def _forecast(self, count: int) -> Forecast:
        return Forecast(self._layout, self.points[count].chosen, self.points[count].K)

    def _proposals(self, count: int, with_exchanges: bool) -> list[Proposal]:
        forecast, place, width = self._forecast(count), self._counts.index(count), self._width
        proposals = step_to(self._counts[place - 1], forecast, width, width) if place else []
        if count > self._highest or self._is_as_good_as_all(self.points[count]):
            return proposals
        if count < self._highest:
            proposals += step_to(self._counts[place + 1], forecast, width, self._reach)
        if count and with_exchanges:
            proposals += exchange_to(count, forecast, width) + exchange_many(forecast)
        return proposals

    def _is_as_good_as_all(self, point: Point) -> bool:
        """A cost below that with everything allowed shows that a better valley has been found."""
        return self._groups.is_nested and math.isclose(point.cost, self._densest.cost, rel_tol=_SAME_COST)

    def _is_due(self, count: int) -> bool:
        turns = self._turns.setdefault(count, [math.inf])
        return len(turns) <= _MOST_TURNS and self.points[count].cost < turns[-1] * (1 - _NOTABLE)

    def _take_turn(self, count: int) -> Callable[[], list[Proposal]]:
        cost, turns = self.points[count].cost, self._turns[count]
        excess = cost - self._densest.cost
        with_exchanges = turns[-1] - cost > _NOTABLE_EXCESS / self._width**2 * excess
        turns.append(cost)
        return partial(self._proposals, count, with_exchanges)

    def _push_lower(self) -> bool:
        """Where the way down has ended, take a shorter step, and at last try harder. False once both are done."""
        lowest = min(self.points)
        place = bisect.bisect_left(self._counts, lowest)
        if not place or lowest in self._widened:
            return False
        target = (self._counts[place - 1] + lowest) // 2
        is_last = target == self._counts[place - 1]
        if is_last:
            self._widened.add(lowest)
        else:
            self._counts.insert(place, target)

        def propose(move: Callable[..., list[Proposal]], *widths: int) -> list[Proposal]:
            return self._each([lambda: move(target, self._forecast(lowest), *widths)])[0]

        self._try(propose(step_to, *[self._width * (1 + is_last)] * 2), thoroughly=is_last)
        if is_last and target not in self.points:
            self._try(propose(exchange_to, self._width))
        return True

    def explore(self, full: Solution | None) -> None:
        """From the solution with everything allowed, from what is kept, and from any count with few patterns."""
        total = self._groups.count
        everything = np.ones(total, dtype=bool)
        if full is not None:
            self.points[total] = Point(everything, full.K, full.cost)
        if self._counts[0] == 0:
            self._try([Proposal(~everything)], thoroughly=True)
        for count in self._counts:
            # No more than one point would propose.
            if 0 < min(count, total - count) < _WIDEST and math.comb(total, count) <= self._width**2 / 2:
                choices = itertools.combinations(range(total), count)
                self._try(Proposal(np.isin(np.arange(total), choice)) for choice in choices)
        while self.points:
            if due := [count for count in sorted(self.points) if self._is_due(count)]:
                ends = sorted({*due[:_AT_ONCE], *due[-_AT_ONCE:]})
                proposals = self._each([self._take_turn(count) for count in ends])
                self._try(proposal for own in proposals for proposal in own)
            elif not self._push_lower():
                return

    def finish(self, counts: Iterable[int]) -> list[tuple[Mask, Solution]]:
        """The points that serve these counts, solved with the user's options. Each costs less than all before it."""
        found = _falling((count, self.points[count].cost) for count in sorted(self.points))
        serving = {found[max(bisect.bisect(found, count) - 1, 0)] for count in counts} | {found[-1]}
        points = [self.points[count] for count in sorted(serving)]

        def solve(point: Point) -> Solution:
            problem = self._groups.problem_with(point.chosen)
            return as_solution(problem, "static", *run(StaticJob, problem._batch, (), (point.K, self._options), 1))

        solutions = self._each([partial(solve, point) for point in points])
        return [(points[i].chosen, solutions[i]) for i in _falling(enumerate(own.cost for own in solutions))]


def _falling(costs: Iterable[tuple[int, float]]) -> list[int]:
    """The keys of the costs that are below all earlier ones."""
    keys, least = list[int](), math.inf
    for key, cost in costs:
        if cost < least * (1 - _ROUNDING):
            keys, least = [*keys, key], cost
    return keys
