"""The responses of one loop under changing gains: which steps it takes, how many, and a budget for them all."""

import contextlib
import functools
import math
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from decfast._base.arrays import Array
from decfast._base.memory import TooLargeError
from decfast._network.equations import Equations
from decfast._network.ladder import Ladder
from decfast._network.loop import Loop, Steps, Weight
from decfast._network.packs import Ending, Limits, Packs, Response
from decfast._running import progress
from decfast._running.runner import check_cancelled, run_each
from decfast._running.threads import worker_count
from decfast._sparse.elimination import WIDTH
from decfast._sparse.matrices import Indices, Sparse
from decfast._sparse.square import SINGULAR

# The steps of one response: what is allowed at first, the factor by which that rises, and the most.
FIRST_STEPS, MORE_STEPS, _MOST_STEPS = 96, 4, 65_536
# A search may take this many multiply-adds for each of a pack's columns, about five minutes of one core. A small
# network stops sooner, after the most steps in all, and a huge one may go on until it has taken the least.
_WORK, _LEAST_STEPS_IN_ALL, _MOST_STEPS_IN_ALL = 3e11, 3e4, 5e6
# One response may take this share of those steps.
_LONGEST_SHARE = 0.02
# A discrete loop is ordered for shifts, to see what they would cost, once they would divide its steps by the first
# number, and that factor times its steps reaches the second.
_LEAST_SAVING, _WORTH_ORDERING = 8, 8000
# Poles near both 1 and -1 hide each other's speed, so shifts are taken to leave no more steps than this in any case.
_SUSPECT_STEPS = 750


class OutOfWork(Exception):
    pass


class Responses:
    """Work is counted and never timed, so that a call always gives the same result."""

    def __init__(self, equations: Equations, workers: int | None, patience: float = 1) -> None:
        self.equations, self._threads = equations, worker_count(workers)
        self._began, self.iterations, self.cost = time.monotonic(), 0, math.nan
        self._caller = threading.current_thread()
        self._patience, self._spent, self._spent_on_verdicts = patience, 0.0, 0.0
        self.reset_ladder()
        self._entries, self._decay = np.zeros(len(equations.gain_rows)), equations.decay
        self.packs = Packs(equations.size, self._threads, self._show)
        self._use(self._new_loop(equations.is_continuous))
        self.longest = 0  # of the responses that died away

    def _new_loop(self, is_shifted: bool) -> Loop:
        """In a thread, since Ctrl-C cannot break into the ordering."""
        loop: Loop = self.together(lambda: Loop(self.equations, is_shifted, self._show))[0]
        return loop

    def together(self, *tasks: Callable[[], Any]) -> list[Any]:
        return run_each(tasks, self._threads, self._show)

    def _use(self, loop: Loop) -> None:
        self.loop = loop
        self._steps: Steps | None = None
        self._weights: dict[int, tuple[Sparse, Weight]] = {}
        steps = self._patience * min(max(_WORK / loop.work, _LEAST_STEPS_IN_ALL), _MOST_STEPS_IN_ALL)
        self._budget = steps * loop.work
        self.most_steps = int(min(max(_LONGEST_SHARE * steps, FIRST_STEPS), self._patience * _MOST_STEPS, 1e8))

    def _show(self, *_: object) -> None:
        check_cancelled()
        if threading.current_thread() is self._caller:
            progress.show_iterations(time.monotonic() - self._began, self.iterations, self.cost)

    def finish(self) -> None:
        progress.erase(time.monotonic() - self._began)

    def reset_ladder(self) -> None:
        """For a start that has nothing to do with the gains so far."""
        self.ladder = Ladder(self.equations.rate, self.equations.rate)
        self._steps = None

    @contextlib.contextmanager
    def judging(self) -> Iterator[None]:
        """The verdicts share a second budget, since a search that has used up its own still needs one."""
        searched, self._spent = self._spent, self._spent_on_verdicts
        try:
            yield
        finally:
            self._spent, self._spent_on_verdicts = searched, self._spent

    def close(self, entries: Array, decay: float = 0) -> None:
        """The loop with these entries in K, and every mode made faster by `decay` beyond the discount's."""
        decay += self.equations.decay
        if decay != self._decay or not np.array_equal(entries, self._entries):
            self._entries, self._decay, self._steps = entries, decay, None

    def run(self, M: Sparse, columns: Sparse, limits: Limits, pairs: Indices | None = None) -> Response:
        """With `pairs` of unknowns, if only none, the response has its gradient and their second moments."""
        if self._spent > self._budget:
            raise OutOfWork
        if self._steps is None:
            self.loop.close(self._entries)
            self._steps = self.loop.steps(self.ladder.rates, self._decay, self._show)
            self._spent += self.loop.elimination.work
        if self._steps.cancellation > SINGULAR:  # a mode lies on a rung, or too near the edge to tell
            return Response(Ending.GREW, np.zeros(0), 0, *np.zeros((4, 0)))
        if id(M) not in self._weights:
            self._weights[id(M)] = M, self.loop.weight(M)
        weight = self._weights[id(M)][1]
        columns = sp.csr_array((columns.data, self.loop.position[columns.indices], columns.indptr), shape=columns.shape)
        limits = limits._replace(steps=min(limits.steps, self.most_steps))
        response = self.packs.respond(
            self.loop, weight, self._steps, columns, limits, None if pairs is None else weight.recorded[pairs]
        )
        self._spent += response.steps * self.loop.work * len(response.costs) / WIDTH * (1 if pairs is None else 2)
        if response.ending == Ending.SETTLED:
            self.longest = max(self.longest, response.steps)
        return response

    def settle(
        self, M: Sparse, columns: Sparse, limits: Limits, pairs: Indices | None = None, expected: int = FIRST_STEPS
    ) -> Response:
        """As `run`, but it starts with fewer steps, and moves the ladder to any mode that holds the responses up."""
        steps, most = expected, min(limits.steps, self.most_steps)
        while True:
            response = self.run(M, columns, limits._replace(steps=min(steps, most)), pairs)
            if response.ending != Ending.SLOW:
                return response
            if not self.adapt(response):
                if steps >= most:
                    return response
                if steps > FIRST_STEPS and self.loop.is_shifted:
                    self._move(self.ladder.opened())
                steps *= MORE_STEPS

    def adapt(self, response: Response) -> bool:
        """Move the ladder to the speeds that this response found. Gives whether that should help much."""
        if not response.uses.any():
            return False
        wanted = self.ladder.following(response.uses, response.found)
        if not self.loop.is_shifted and not self._shift(response):
            return False
        if response.ending != Ending.SETTLED:  # an end that retreated now would be missed next
            wanted = self.ladder.covering(wanted)
        missed = self.ladder.falls_short_of(wanted)
        if missed or response.ending == Ending.SETTLED:
            self._move(wanted)
        return missed

    def _move(self, ladder: Ladder) -> None:
        if ladder != self.ladder:
            self.ladder, self._steps = ladder, None

    def _shift(self, response: Response) -> bool:
        """A mode at the speed s takes 1 / 2s of the plant's own steps for each step at its own rate."""
        saving = max(math.exp(abs(response.found[0]) / response.uses[0]) / 2, response.steps / _SUSPECT_STEPS)
        if saving < _LEAST_SAVING or saving * response.steps < _WORTH_ORDERING or self._shifted is None:
            return False
        if 2 * self._shifted.work < saving * self.loop.work:
            self._use(self._shifted)
        return self.loop.is_shifted

    @functools.cached_property
    def _shifted(self) -> Loop | None:
        try:
            return self._new_loop(is_shifted=True)
        except TooLargeError:
            return None
