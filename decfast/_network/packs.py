"""Running packs of eight columns through the kernel: its threads, and their memory."""

import enum
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from decfast._base.arrays import Array
from decfast._base.memory import ensure_fits, fits
from decfast._kernels.network.adi import respond
from decfast._network.loop import Loop, Steps, Weight
from decfast._running.pool import Pool, Pulse
from decfast._sparse.elimination import WIDTH, lines
from decfast._sparse.matrices import Indices, Sparse

# What a thread may keep of a response for the way back. More is computed twice, from checkpoints.
_TAPE_BYTES = 2**29
_LINE_BYTES = 8 * WIDTH
# Packs that are under way at once for each thread. Their gradients wait to be added up in order.
_PACKS_AT_ONCE = 4
# A tape is allocated this many times too long, so that the pages it has touched serve longer responses too.
_HEADROOM = 4
NO_PAIRS = np.zeros((2, 0), dtype=np.intc)


class Ending(enum.IntEnum):
    """As in network/adi.pyx. Of several, the greatest counts."""

    SETTLED, SLOW, GREW = range(3)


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
            self.tape = lines(max(slots * recorded, min(_HEADROOM * slots * recorded, _TAPE_BYTES // _LINE_BYTES)))
        if len(self.checkpoints) < checkpoints:
            self.checkpoints = lines(checkpoints)


class Packs:
    """They are added up in their order, so threads change no result. `show` is called ten times a second."""

    def __init__(self, unknowns: int, threads: int, show: Callable[..., None]) -> None:
        self._unknowns, self._threads, self._show = unknowns, threads, show
        self._spaces: list[Space] = []

    def remainder(self, loop: Loop) -> Array:
        """What is left of the columns, W, after a run of one pack without pairs."""
        return self._spaces[0].vectors[: self._unknowns][loop.position]

    def cost_to_go(self, loop: Loop) -> Array:
        """P times the columns, after a run of one pack with pairs."""
        return self._spaces[0].vectors[2 * self._unknowns :][loop.position]

    def _reserve(self, threads: int, recorded: int, steps: int) -> list[Space]:
        """For as many of these threads as fit, to run so many steps backward."""
        unknowns = self._unknowns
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

    def respond(
        self, loop: Loop, weight: Weight, steps: Steps, columns: Sparse, limits: Limits, pairs: Indices | None
    ) -> Response:
        packs = range(0, columns.shape[0], WIDTH)
        spaces = self._reserve(
            min(self._threads, len(packs)), len(weight.observed), 0 if pairs is None else limits.steps
        )
        done: dict[int, Response] = {}

        def run_some(space: Space, wave: range, start: int, stop: int, pulse: Pulse) -> None:
            for first in wave[start:stop]:
                if all(response.ending == Ending.SETTLED for place, response in done.copy().items() if place < first):
                    done[first] = Response(*respond(loop, weight, steps, columns, first, limits, pairs, space, pulse))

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
