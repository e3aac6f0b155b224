"""Choosing the pattern: cost against the number of entries, links, sensors or actuators."""

import itertools
import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from decfast._base.arrays import InvalidValueError, MatrixLike, as_count
from decfast._base.memory import TooLargeError
from decfast._base.status import SolveError, SolveWarning
from decfast._problem import Problem
from decfast._problem.guards import constant, single
from decfast._solvers.options import search_options
from decfast._solvers.report import warn_if_unsettled
from decfast._solvers.static import solve_static
from decfast._tradeoff.groups import as_groups
from decfast._tradeoff.result import Tradeoff
from decfast._tradeoff.search import Search

# Up to this many groups every count is solved. Beyond it, each count is this many times the one before.
_EVERY_COUNT, _LADDER_RATIO = 100, 1.25
# Counts past the number of groups all give the same point, so a list that is longer than both is a mistake.
_MOST_COUNTS = 10**6


def tradeoff(
    problem: Problem,
    *,
    by: Any = "entry",
    keep: MatrixLike = None,
    allow: MatrixLike = None,
    counts: Iterable[int] | int | None = None,
    K0: MatrixLike = None,
    tol: float = 1e-6,
    max_iter: int = 2000,
    floor: float = 1e-6,
    restarts: int | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> Tradeoff:
    """The best pattern that can be found, and its constant gain, for each number of things that the controller uses.

    The search tries few of the patterns, so a better one may exist. The same call gives the same result.

    Parameters
    ----------
    by
        What is counted: "entry", "sensor" (a column of the gain), "actuator" (a row), "link" (one controller reading
        another's measurements, the controllers being the blocks of `keep`), or m-by-q integers that label groups of
        your own.
    keep
        Entries that are always free, and are not counted. By default the problem's pattern, unless that leaves every
        entry free. False keeps none.
    allow
        The entries that may be added; by default all.
    counts
        By default every count from the fewest found to stabilize or, where there are over 100, a geometric ladder.
    K0, tol, max_iter, floor, restarts, seed
        As for `solve_static`. K0 is a start for the gain with everything allowed.
    workers
        Threads, by default one for each CPU that this process may use. The result is the same for any number.

    Raises
    ------
    SolveError
        If no gain was found for any pattern.

    Examples
    --------
    >>> import decfast
    >>> links = decfast.tradeoff(decfast.examples.platoon(3), by="link")
    >>> links.costs[[0, -1]].round(1).tolist()
    [133.3, 114.9]
    """
    if single(constant(problem, "tradeoff"), "tradeoff")._dynamics.size:
        raise InvalidValueError(
            "tradeoff chooses the pattern of a constant gain; add the controllers' states after that"
        )
    groups, options = as_groups(problem, by, keep, allow), search_options(tol, max_iter, floor, restarts, seed)
    ladder = _ladder(0 if groups.keep.any() else 1, groups.count)
    asked = ladder if counts is None else _as_counts(counts, max(_MOST_COUNTS, groups.count + 1))
    wanted = {min(count, groups.count) for count in asked}
    # With limits that a larger pattern makes harder to meet, the way up from the sparsest may be the only one.
    ends = set() if groups.is_nested else set(ladder[:2])
    search = Search(groups, wanted | _between(wanted | ends, ladder) | ends, max(wanted), options, workers)
    full, failure = None, None
    try:
        full = solve_static(
            groups.problem, K0=K0, tol=tol, max_iter=max_iter, floor=floor, restarts=restarts, seed=seed, workers=1
        )
    except SolveError as error:
        failure = SolveError(f"even with everything allowed: {error}", error.solution)
    try:
        if full is not None or not groups.is_nested:
            search.explore(full)
        if failure is not None and not search.points:
            raise failure
        if counts is None:
            asked = sorted({count for count in asked if count > min(search.points)} | {min(search.points)})
        chosen, solutions = zip(*search.finish(asked), strict=True)
    finally:
        search.erase_progress()
    result = Tradeoff(groups, np.array(asked), np.array(chosen), solutions, min(wanted))
    _warn_of_doubts(result)
    return result


def _ladder(least: int, most: int) -> list[int]:
    if most <= _EVERY_COUNT:
        return list(range(least, most + 1))
    rungs = np.geomspace(1, most, math.ceil(math.log(most, _LADDER_RATIO)) + 1)
    return sorted({least, *rungs.round().astype(int).tolist()})


def _between(wanted: set[int], ladder: list[int]) -> set[int]:
    """The rungs that the way down to the wanted counts needs."""
    places = np.log1p(list(wanted))
    is_needed = (np.abs(places - math.log1p(rung)).min() > math.log(_LADDER_RATIO) / 2 for rung in ladder)
    return {rung for rung, needed in zip(ladder, is_needed, strict=True) if needed and rung > min(wanted)} | {
        ladder[-1]
    }


def _as_counts(counts: Any, most: int) -> list[int]:
    given = counts[()] if isinstance(counts, np.ndarray) else counts
    listed = list(itertools.islice(given, most + 1)) if np.iterable(given) else [given]
    if len(listed) > most:
        raise TooLargeError(f"counts holds more than {most:,} numbers; list those that you need, or leave it out")
    found = sorted({as_count("counts", count, least=0) for count in listed})
    if not found:
        raise InvalidValueError("counts is empty; expected at least one number")
    return found


def _warn_of_doubts(result: Tradeoff) -> None:
    doubtful = [(used, own) for used, own in zip(result._used, result._solutions, strict=True) if not own.success]
    if doubtful:
        listed = ", ".join(str(used) for used, _ in doubtful)
        warnings.warn(f"at the counts {listed}: {doubtful[0][1].status.message}", SolveWarning, stacklevel=3)
    if result.problem.discount is not None:
        warn_if_unsettled(min(result._solutions, key=lambda solution: solution.decay_rate))
