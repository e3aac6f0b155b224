"""What `tradeoff` returns."""

from __future__ import annotations

import dataclasses
import math
import os
from typing import Any

import numpy as np

from decfast._base.arrays import Array, Mask, as_count, as_positive
from decfast._base.status import SolveError, Status
from decfast._problem import PICKLE_VERSION, Problem, checked_pickle
from decfast._solution import Solution
from decfast._tradeoff.groups import KINDS, Groups, Numbers

_MOST_ROWS, _ROOM_FOR_NAMES = 14, 25


@dataclasses.dataclass(eq=False, repr=False)
class Tradeoff:
    """The best patterns that `tradeoff` found, each with its solved gain.

    Attributes
    ----------
    counts
        Rising numbers of entries, links, sensors or actuators, beside those that are kept.
    costs
        For each count, the least cost found with at most that many. It is infinite where no gain was found.

    Examples
    --------
    >>> import decfast
    >>> links = decfast.tradeoff(decfast.examples.platoon(3), by="link")
    >>> links.counts.tolist()
    [0, 1, 2, 3, 4, 5, 6]
    >>> links.costs.round().tolist()
    [133.0, 126.0, 122.0, 119.0, 116.0, 115.0, 115.0]
    """

    _groups: Groups
    counts: Numbers
    # For each solution, from the sparsest and dearest on, the groups that it uses.
    _chosen: Mask
    _solutions: tuple[Solution, ...]
    _least_tried: int

    @property
    def problem(self) -> Problem:
        """The problem with everything allowed."""
        return self._groups.problem

    @property
    def costs(self) -> Array:
        costs = np.array([math.inf, *(solution.cost for solution in self._solutions)])
        return costs[np.searchsorted(self._used, self.counts, side="right")]

    @property
    def _used(self) -> Numbers:
        used: Numbers = self._chosen.sum(axis=1)
        return used

    @property
    def _unit(self) -> str:
        return KINDS[self._groups.kind]

    @property
    def _excess(self) -> Array:
        """Of each solution's cost, as a share of that with everything allowed."""
        costs = np.array([solution.cost for solution in self._solutions])
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(costs == costs[-1], 0, costs / costs[-1] - 1)

    def best(self, count: int) -> Solution:
        """The best solution found that uses at most this many. Its pattern is ``solution.problem.structure``.

        Examples
        --------
        >>> import decfast
        >>> links = decfast.tradeoff(decfast.examples.platoon(3), by="link")
        >>> links.best(2).problem.structure.sum(axis=1).tolist()
        [2, 4, 4]
        """
        place = np.searchsorted(self._used, as_count("count", count, least=0), side="right")
        if place:
            return self._solutions[place - 1]
        reason = f"no gain was found with {self._groups.counted(count)} or fewer; the fewest found is {self._used[0]}"
        if self._used[0] <= self._least_tried:
            reason = (
                f"the search ended at {self._groups.counted(self._least_tried)}; to go lower, pass {count} in `counts`"
            )
        nothing = np.full(self.problem.structure.shape, np.nan)
        raise SolveError(
            reason,
            Solution(self.problem, "static", nothing, math.nan, Status.NONE_FOUND, 0, math.nan),
        )

    def within(self, share: float) -> Solution:
        """The sparsest solution found whose cost is within this share of that with everything allowed.

        Examples
        --------
        >>> import decfast
        >>> links = decfast.tradeoff(decfast.examples.platoon(3), by="link")
        >>> links.within(0.05).gap <= 0.05
        True
        """
        return self._solutions[int(np.argmax(self._excess <= as_positive("share", share, or_zero=True)))]

    def plot(self, figure: Any = None) -> Any:
        """Draw the curve beside some of the patterns, and return the matplotlib figure.

        Examples
        --------
        >>> import decfast
        >>> links = decfast.tradeoff(decfast.examples.platoon(3), by="link")
        >>> links.plot().savefig("links.png")
        """
        from decfast.plot._tradeoff import curve_and_patterns

        return curve_and_patterns(self, figure)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .mat, .npz or .json file, atomically, that `decfast.load` reads back equal.

        Examples
        --------
        >>> import decfast
        >>> links = decfast.tradeoff(decfast.examples.platoon(3), by="link")
        >>> links.save("links.npz")
        """
        from decfast._files.documents import save

        save(path, self)

    def _changes(self, before: int, after: int) -> tuple[list[int], list[int]]:
        """The groups that one solution adds to another, and those that it drops. -1 stands for what is kept."""
        old, new = self._chosen[before] & (before >= 0), self._chosen[after]
        return np.flatnonzero(new & ~old).tolist(), np.flatnonzero(old & ~new).tolist()

    def _describe_step(self, before: int, after: int) -> str:
        changes = zip(("adds", "drops"), self._changes(before, after), strict=True)
        return "; ".join(f"{verb} {self._name_some(groups)}" for verb, groups in changes if groups)

    def _name_some(self, groups: list[int]) -> str:
        """As many as fit in the table, and at least one."""
        names = [self._groups.name(groups[0])]
        while len(names) < len(groups) and len(", ".join(names)) < _ROOM_FOR_NAMES:
            names.append(self._groups.name(groups[len(names)]))
        return ", ".join(names) + f" and {len(groups) - len(names):,} more" * (len(names) < len(groups))

    def __repr__(self) -> str:
        places: Array = np.arange(len(self._solutions), dtype=float)
        if len(places) > _MOST_ROWS:  # the first steps gain the most, so the rows thin out
            places = places[:_MOST_ROWS] + np.geomspace(1, places[-1] - _MOST_ROWS + 2, _MOST_ROWS) - 1
        shown = np.unique(places.round().astype(int)).tolist()
        used, excess = self._used, self._excess
        lines = [
            f"The best patterns found, with up to {self._groups.counted(self._groups.count)}",
            f"{self._unit:>9}  {'cost':<12}  above all",
        ]
        for before, row in zip([-1, *shown], shown, strict=False):
            status = "" if self._solutions[row].success else f" ({self._solutions[row].status.name})"
            numbers = f"{used[row]:9,}  {self._solutions[row].cost:<12.7g}  {excess[row]:9,.2%}"
            lines.append(f"{numbers}{status}  {self._describe_step(before, row)}".rstrip())
        if used[0] > self._least_tried:
            lines.append(f"No gain was found with fewer than {used[0]:,}.")
        if not np.isin(self.counts[self.counts > used[0]], used).all():
            lines.append("A count that gains nothing over a lower one has no row.")
        if len(shown) < len(used):
            lines.append(f"This shows {len(shown)} of the {len(used)} patterns; best(count) gives any of them.")
        return "\n".join(lines)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Tradeoff):
            return NotImplemented
        ours, theirs = ((own.counts, own._chosen, own._groups.numbers) for own in (self, other))
        return (self._solutions, self._unit) == (other._solutions, other._unit) and all(
            map(np.array_equal, ours, theirs)
        )

    def __getstate__(self) -> dict[str, Any]:
        groups = self._groups
        return {
            **vars(self),
            "_groups": (groups.problem, groups.kind, groups.keep, groups.labels),
            "_version": PICKLE_VERSION,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(checked_pickle(state), _groups=Groups(*state["_groups"]))
