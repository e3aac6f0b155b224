"""The responses of one loop to packs of columns: threads, memory, progress, and a budget for the work."""

import enum
import functools
import math
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from decfast._base.arrays import Array
from decfast._base.memory import TooLargeError, ensure_fits, fits
from decfast._kernels.network.adi import respond
from decfast._network.equations import Equations
from decfast._network.ladder import Ladder
from decfast._network.loop import Loop, Steps, Weight
from decfast._running import progress
from decfast._running.pool import Pool, Pulse
from decfast._running.runner import check_cancelled, run_each
from decfast._running.threads import worker_count
from decfast._sparse.elimination import WIDTH, lines
from decfast._sparse.matrices import Indices, Sparse
from decfast._sparse.square import SINGULAR

# The steps of one response: what is allowed at first, the factor by which that rises, and the most.
FIRST_STEPS, MORE_STEPS, _MOST_STEPS = 96, 4, 65_536
# A solve may take this many multiply-adds for each of a pack's columns, about five minutes of one core. A small
# network stops sooner, after the most steps in all, and a huge one may go on until it has taken the least.
_WORK, _LEAST_STEPS_IN_ALL, _MOST_STEPS_IN_ALL = 3e11, 3e4, 5e6
# One response may take this share of those steps.
_LONGEST_SHARE = 0.02
# What a thread may keep of a response for the way back. More is computed twice, from checkpoints.
_TAPE_BYTES = 2**29
_LINE_BYTES = 8 * WIDTH
# Packs that are under way at once for each thread. Their gradients wait to be added up in order.
_PACKS_AT_ONCE = 4
# A discrete loop is ordered for shifts, to see what they would cost, once they would divide its steps by the first
# number, and that factor times its steps reaches the second.
_LEAST_SAVING, _WORTH_ORDERING = 8, 8000
# Poles near both 1 and -1 hide each other's speed, so shifts are taken to leave no more steps than this in any case.
_SUSPECT_STEPS = 750
NO_PAIRS = np.zeros((2, 0), dtype=np.intc)


class Ending(enum.IntEnum):
    """As in network/adi.pyx. Of several, the greatest counts."""

    SETTLED, SLOW, GREW = range(3)


class OutOfWork(Exception):
    pass


class Limits(NamedTuple):
    tol: float  # the share of the cost, and of the squared norm, that may remain
    steps: int
    ceiling: float = math.inf  # on the cost of a pack


class Response(NamedTuple):
    ending: Ending
    costs: Array  # of each column
    steps: int
    uses: Array  # of each rung
    found: Array  # for each, the sum over those of log(speed / rate)
    gradient: Array  # half of it, in the entries of -N
    moments: Array

    @property
    def cost(self) -> float:
        return float(self.costs.sum()) if self.ending == Ending.SETTLED else math.inf

    def plus(self, other: "Response") -> "Response":
        return Response(
            Ending(max(self.ending, other.ending)),
            np.concatenate([self.costs, other.costs]),
            max(self.steps, other.steps),
            *((self.uses, self.found) if self.steps >= other.steps else (other.uses, other.found)),
            self.gradient + other.gradient,
            self.moments + other.moments,
        )


class Space:
    """One thread's memory. Pages that no step reaches are never touched."""

    def __init__(self, unknowns: int) -> None:
        self.vectors, self.slots = lines(3 * unknowns), 1
        self.tape = self.checkpoints = lines(0)

    def reserve(self, slots: int, recorded: int, checkpoints: int) -> None:
        self.slots = slots
        if len(self.tape) < slots * recorded:
            self.tape = lines(max(slots * recorded, min(MORE_STEPS * slots * recorded, _TAPE_BYTES // _LINE_BYTES)))
        if len(self.checkpoints) < checkpoints:
            self.checkpoints = lines(checkpoints)


class Responses:
    """Packs are added up in their order, and work is counted and never timed, so threads change no result."""

    def __init__(self, equations: Equations, workers: int | None, patience: float = 1) -> None:
        self.equations, self._threads = equations, worker_count(workers)
        self._began, self.iterations, self.cost = time.monotonic(), 0, math.nan
        self._caller = threading.current_thread()
        self._patience, self._spent = patience, 0.0
        self.ladder = Ladder(equations.rate, equations.rate)
        self._entries, self._decay = np.zeros(len(equations.gain_rows)), equations.decay
        self._spaces: list[Space] = []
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

    def renew_budget(self) -> None:
        self._spent = 0.0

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
        response = self._respond(
            weight, self._steps, columns, limits, None if pairs is None else weight.recorded[pairs]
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

    def cost_to_go(self) -> Array:
        """P times the columns, after a run of one pack with pairs."""
        return self._spaces[0].vectors[2 * self.equations.size :][self.loop.position]

    def _reserve(self, threads: int, recorded: int, steps: int) -> list[Space]:
        """For as many of these threads as fit, to run so many steps backward."""
        unknowns = self.equations.size
        slots = max(min(steps, _TAPE_BYTES // (_LINE_BYTES * recorded)), math.isqrt(steps * unknowns // recorded), 1)
        checkpoints = (steps // slots + 1) * unknowns * bool(steps)
        needed = 3 * unknowns + slots * recorded + checkpoints

        def lacking(count: int) -> int:
            held = (len(space.vectors) + len(space.tape) + len(space.checkpoints) for space in self._spaces[:count])
            return int(_LINE_BYTES * (count * needed - sum(held)))

        while threads > 1 and not fits(lacking(threads)):
            threads //= 2
        ensure_fits(lacking(threads), "the responses of this network")
        self._spaces += [Space(unknowns) for _ in range(threads - len(self._spaces))]
        for space in self._spaces[:threads]:
            space.reserve(slots, recorded, checkpoints)
        return self._spaces[:threads]

    def _respond(
        self, weight: Weight, steps: Steps, columns: Sparse, limits: Limits, pairs: Indices | None
    ) -> Response:
        packs = range(0, columns.shape[0], WIDTH)
        spaces = self._reserve(
            min(self._threads, len(packs)), len(weight.observed), 0 if pairs is None else limits.steps
        )
        done: dict[int, Response] = {}

        def run_some(space: Space, wave: range, start: int, stop: int, pulse: Pulse) -> None:
            for first in wave[start:stop]:
                if all(response.ending == Ending.SETTLED for place, response in done.copy().items() if place < first):
                    done[first] = Response(
                        *respond(self.loop, weight, steps, columns, first, limits, pairs, space, pulse)
                    )

        total = None
        for begin in range(0, len(packs), _PACKS_AT_ONCE * len(spaces)):
            wave = packs[begin : begin + _PACKS_AT_ONCE * len(spaces)]
            if len(spaces) == 1:
                run_some(spaces[0], wave, 0, len(wave), self._show)
            else:
                Pool([functools.partial(run_some, space, wave) for space in spaces], len(wave), lambda: None).work(
                    self._show
                )
            for first in wave:
                total = done.pop(first) if total is None else total.plus(done.pop(first))
                if total.ending != Ending.SETTLED:  # what other threads found meanwhile must not count
                    return total
        assert total is not None
        self._show()
        return total
