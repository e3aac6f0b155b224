"""A batch's problem has delay lines of the highest orders that any member needs, but each is judged on its own."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._analysis.margins import Margins
from decfast._base.arrays import Array
from decfast._kernels.jobs.job import Job
from decfast._problem import Problem
from decfast._problem.lines import Lines, Place

# Where the members differ in their orders: the problem as it was stated, and those orders.
OwnLines = tuple[Problem, NDArray[np.intp]]
# Solutions whose members have lines of the same orders, and where each lies in the batch.
Parts = Sequence[tuple[Place, Any]]


def members_of(
    problem: Problem, own: OwnLines | None, place: Place, shape: tuple[int, ...], of_families: bool
) -> tuple[Problem, OwnLines | None]:
    """The same two things for the members at `place`, in a batch of solutions of this shape."""
    if own is None:
        return problem._member(place, shape + problem.batch_shape[-1:] * of_families), None
    lines = Lines(*own, of_families)
    highest, orders = lines.highest(place), lines.orders[place]
    return lines.members(place, highest), (lines.members(place), orders) if (orders != highest).any() else None


def _gathered(parts: Parts, values: Sequence[NDArray[Any]], shape: tuple[int, ...]) -> NDArray[Any]:
    """A value for each part, as one for the batch."""
    whole = np.empty(shape + values[0].shape[1:], np.result_type(*values))
    for (place, _), own in zip(parts, values, strict=True):
        whole[place] = own
    return whole


def on_own_lines(method: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """For what a Solution says of each member, in a shape that does not count the states."""

    @functools.wraps(method)
    def by_parts(solution: Any) -> Any:
        if not (parts := solution._parts):
            return method(solution)
        return _gathered(parts, [method(part) for _, part in parts], solution.status.shape)

    return by_parts


class MarginsByParts(Margins):
    def __init__(self, problem: Problem, K: Array, parts: Parts, shape: tuple[int, ...]) -> None:
        super().__init__(problem, K)
        self._parts, self._members = parts, shape

    def _run(self, job: Callable[..., Job], *options: Any) -> list[Array]:
        outputs = zip(*(part.margins._run(job, *options) for _, part in self._parts), strict=True)
        return [_gathered(self._parts, values, self._members) for values in outputs]
