"""Solving one chunk of a sweep. This is all that a cluster's workers run, and it touches no disk."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from decfast._base.status import Status
from decfast._problem import Problem
from decfast._problem.excitation import describe_unexcited, is_unexcited
from decfast._problem.sparse import SparseProblem
from decfast._running import progress
from decfast._solution import Solution
from decfast._solution.lines import on_own_lines
from decfast._solvers.report import describe_status, describe_unsettled, is_left_unsettled
from decfast._sweep.building import Builder, fingerprints
from decfast._sweep.grid import Grid
from decfast._sweep.sparse import solve_point

# By variable, an array with the chunk's shape followed by the variable's own axes.
Results: TypeAlias = dict[str, NDArray[Any]]

ALWAYS_KEPT = ("cost", "status", "iterations", "residual")
# What `keep` may name, and the dimensions that each adds. A constant gain's lack the first of three, and the poles and
# margins of one plant their first.
OWN_DIMENSIONS = {
    "K": ("step", "input", "measurement"),
    "P": ("time", "row", "column"),
    "X": ("time", "row", "column"),
    "step_residuals": ("step",),
    "success": (),
    "costs": ("plant",),
    "poles": ("plant", "pole"),
    "decay_rate": (),
    "spectral_radius": (),
    "lower_bound": (),
    "gap": (),
    "gain_margin": ("plant", "loop", "end"),
    "phase_margin": ("plant", "loop"),
    "delay_margin": ("plant", "loop"),
    "peak_sensitivity": ("plant", "loop"),
    "disk_gain": ("plant",),
    "disk_phase": ("plant",),
}
# The fields of `Solution.margins`, under names that leave "gain", "delay" and "sensitivity" free for a grid's axes.
_MARGINS = {
    "gain_margin": "gain",
    "phase_margin": "phase",
    "delay_margin": "delay",
    "peak_sensitivity": "sensitivity",
    "disk_gain": "disk_gain",
    "disk_phase": "disk_phase",
}
MESSAGE, FINGERPRINT = "message", "fingerprint"
# The one dimension of a sparse K: its free entries, row by row.
_ENTRY = "entry"


def blank(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """What a variable holds where there is no result."""
    return np.full(shape, {"f": np.nan, "c": np.nan, "O": ""}.get(dtype.kind, 0), dtype)


def name_clash(name: str) -> ValueError:
    return ValueError(f"grid has the name {name!r}, which the result needs for itself; rename it")


def changed_shape(name: str, first: tuple[int, ...], other: tuple[int, ...]) -> ValueError:
    return ValueError(f"{name} has shape {first} at one point and {other} at another, so it cannot be kept")


@dataclasses.dataclass(frozen=True)
class Task:
    builder: Builder
    solver: Callable[..., Solution]
    options: dict[str, Any]
    keep: tuple[str, ...]
    workers: int | None

    def solve(self, grid: Grid) -> Results:
        """A kept field is missing if no point is valid, since its shape is then unknown."""
        token = progress.reporting.set(False)
        try:
            results = self._solve_points(grid)
        finally:
            progress.reporting.reset(token)
        return {name: values.reshape(*grid.shape, *values.shape[1:]) for name, values in results.items()}

    def _solve_points(self, grid: Grid) -> Results:
        types = {
            "cost": "f8",
            "status": "i1",
            "iterations": "i8",
            "residual": "f8",
            MESSAGE: "O",
            FINGERPRINT: "f8",
        }
        results = {name: blank((grid.size,), np.dtype(code)) for name, code in types.items()}
        solve = functools.partial(
            self.solver, **self.options, **{} if self.workers is None else {"workers": self.workers}
        )
        built = self.builder(grid, np.arange(grid.size), functools.partial(self._solve_sparse, solve, grid, results))
        results["status"][list(built.invalid)] = Status.INVALID_PROBLEM
        results[MESSAGE][list(built.invalid)] = list(built.invalid.values())
        for points, problem in built.batches:
            solution = solve(problem)
            if np.shape(solution.status) != points.shape:
                raise ValueError("a solver's options must be the same for every point; found a batch in them")
            results[FINGERPRINT][points] = fingerprints(problem)
            for code in np.unique(solution.status[~solution.success]):
                results[MESSAGE][points[solution.status == code]] = describe_status(problem, Status(code))
            if (unsettled := is_left_unsettled(solution) & solution.success).any():
                rates = solution.decay_rate[unsettled]
                results[MESSAGE][points[unsettled]] = [describe_unsettled(problem, rate) for rate in rates]
            if (is_free := solution.cost == 0).any():
                is_schedule = solution.steps is not None
                is_free &= is_unexcited(problem, is_schedule=is_schedule).reshape(len(points), -1).all(axis=1)
                results[MESSAGE][points[is_free]] = describe_unexcited(problem, is_schedule=is_schedule)
            for name in (*ALWAYS_KEPT, *self.keep):
                if (values := _kept(solution, problem, name)) is None:
                    raise ValueError(f"keep names {name}, which this solver does not give")
                _put(results, name, points, values)
        return results

    def _solve_sparse(
        self, solve: Callable[..., Solution], grid: Grid, results: Results, point: int, problem: SparseProblem
    ) -> None:
        if clashes := grid.axes.keys() & {"cost_error", *(_ENTRY,) * ("K" in self.keep)}:
            raise name_clash(min(clashes))
        fields, results[MESSAGE][point] = solve_point(solve, problem, self.keep)
        results[FINGERPRINT][point] = fingerprints(problem)[0]
        for name in (*ALWAYS_KEPT, "cost_error", *self.keep):
            _put(results, name, np.array([point]), np.array([fields[name]]))


def _kept(solution: Solution, problem: Problem, name: str) -> Any:
    """The solver gives dead times more states at some points than at others, and a variable has one shape."""
    if name in _MARGINS:
        return getattr(solution.margins, _MARGINS[name])
    if name not in ("P", "X", "poles") or solution.problem._dynamics.delays == problem._dynamics.delays:
        return getattr(solution, name)
    if name != "poles":
        return getattr(dataclasses.replace(solution, problem=problem), name)
    return on_own_lines(lambda part: part.poles[..., : problem.A.shape[-1]])(solution)


def _put(results: Results, name: str, points: NDArray[np.intp], values: NDArray[Any]) -> None:
    if name not in results:
        results[name] = blank((len(results["status"]), *values.shape[1:]), values.dtype)
    if results[name].shape[1:] != values.shape[1:]:
        raise changed_shape(name, results[name].shape[1:], values.shape[1:])
    results[name][points] = values


def own_dimensions(name: str, count: int) -> tuple[str, ...]:
    if (name, count) == ("K", 1):
        return (_ENTRY,)
    return OWN_DIMENSIONS[name][-count:] if count else ()
