"""The members of a batch each have delay lines of their own orders, although one Problem has one order for each."""

import math
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from decfast._base.arrays import Mask
from decfast._problem import Problem
from decfast._problem.delays import with_line_names, with_orders

Orders: TypeAlias = tuple[int, ...]
# An index into a batch, which is () for all of it.
Place: TypeAlias = tuple[Any, ...]


def place_of(members: Mask) -> Place:
    return () if members.all() else np.nonzero(members)


def alike(keys: NDArray[Any], among: Mask | None = None) -> Iterator[tuple[Place, tuple[Any, ...]]]:
    """The members that have the same key, which lies along the last axis, and that key."""
    shape = keys.shape[:-1]
    rows = keys.reshape(math.prod(shape), keys.shape[-1]).tolist()
    groups: dict[tuple[Any, ...], list[int]] = {}
    for member in range(len(rows)) if among is None else np.flatnonzero(among).tolist():
        groups.setdefault(tuple(rows[member]), []).append(member)
    for key, members in groups.items():
        yield () if len(members) == len(rows) else np.unravel_index(members, shape), key


class Lines:
    """A problem as it was stated, and the `orders` that each member needs. With `of_families`, a member is a family."""

    def __init__(self, problem: Problem, orders: NDArray[np.intp], of_families: bool = False) -> None:
        self.problem, self.orders, self.of_families = problem, orders, of_families
        self._whole = {problem._dynamics.delays: problem}

    @classmethod
    def as_stated(cls, problem: Problem, shape: tuple[int, ...], of_families: bool = False) -> "Lines":
        stated = problem._dynamics.delays
        return cls(problem, np.full((*shape, len(stated)), stated, dtype=np.intp), of_families)

    @property
    def differ(self) -> bool:
        return self.orders.ndim > 1 and bool((self.orders != self.highest()).any())

    def highest(self, place: Place = ()) -> Orders:
        """Where no member is selected, any valid order will do."""
        orders = self.orders[place]
        return tuple(orders.max(axis=tuple(range(orders.ndim - 1)), initial=2).tolist())

    def members(self, place: Place, orders: Orders | None = None) -> Problem:
        """Their problem, with lines of these orders, or of those that were stated."""
        problem, stated = self.problem, self.problem._dynamics
        orders = stated.delays if orders is None else orders
        if not place:
            if orders not in self._whole:
                self._whole[orders] = problem._with_orders(orders)
            return self._whole[orders]
        shape = self.orders.shape[:-1] + problem.batch_shape[-1:] * self.of_families
        if orders == stated.delays:
            return problem._member(place, shape)
        statement = with_orders(problem._statement.members(place, shape), orders)
        return Problem._of(statement, with_line_names(problem._signals, stated, orders))
