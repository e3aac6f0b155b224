"""Calling the user's `build` for some points, and telling an invalid problem from a bug."""

import dataclasses
import numbers
import pickle
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._base.arrays import Array, InvalidInput, without_repeats
from decfast._problem import Problem
from decfast._problem.fields import OWN_AXES, PAIRS, STEP_FIELDS
from decfast._problem.sparse import SparseProblem
from decfast._problem.statement import Exact, Statement
from decfast._sweep.grid import Grid
from decfast._sweep.sparse import sparse_fingerprint

Points = NDArray[np.intp]
_Taker = Callable[[int, SparseProblem], None]
# Stores keep fingerprints, so this list and its order are fixed. Any other field counts only where it is given.
_FINGERPRINTED = ("A", "B", "Q", "R", "structure", "C", "S", "X0", "W", "V", "terminal")
_LARGEST_ARCSINH = 700
_NUMBERS = [name for name, axes in OWN_AXES.items() if axes == 0 and name not in PAIRS]


@dataclasses.dataclass
class Built:
    """Batches with a member for each of their points, and the reason why each other point is invalid.

    A SparseProblem is a batch by itself.
    """

    batches: list[tuple[Points, Any]] = dataclasses.field(default_factory=list)
    invalid: dict[int, str] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True)
class Builder:
    build: Callable[..., Problem | SparseProblem]
    vectorized: bool
    of_families: bool = False  # each point is several plants, along a last batch axis

    def __call__(self, grid: Grid, points: Points, take_sparse: _Taker | None = None) -> Built:
        """`take_sparse` gets each SparseProblem as soon as it is built, so that no two need be in memory."""
        built = Built()
        if self.vectorized:
            self._build_together(grid, points, built)
        else:
            self._build_each(grid, points, built, take_sparse)
        return built

    def _call(self, arguments: dict[str, Any], batch_shape: tuple[int, ...]) -> Any:
        problem = self.build(**arguments)
        if isinstance(problem, SparseProblem):
            if self.vectorized:
                raise TypeError("build returned a SparseProblem, which is never a batch; leave out vectorized=True")
            return problem
        if not isinstance(problem, Problem):
            raise TypeError(f"build must return a Problem; found {type(problem).__name__}")
        if self.of_families:
            if not problem.batch_shape or problem.batch_shape[:-1] != batch_shape:
                expected = ", ".join([*map(str, batch_shape), "plants"])
                raise ValueError(
                    f"build returned a batch of shape {problem.batch_shape}; expected ({expected}) for solve_robust"
                )
        elif problem.batch_shape not in ((), batch_shape):
            hint = "" if self.vectorized else " (for batches, pass vectorized=True)"
            raise ValueError(f"build returned a batch of shape {problem.batch_shape}; expected {batch_shape}{hint}")
        return problem

    def _build_each(self, grid: Grid, points: Points, built: Built, take_sparse: _Taker | None) -> None:
        alike: dict[Any, list[tuple[int, Problem]]] = {}
        columns = grid.columns(points)
        for point, *values in zip(points.tolist(), *(column.tolist() for column in columns.values()), strict=True):
            try:
                problem = self._call(dict(zip(columns, values, strict=True)), ())
            except InvalidInput as error:
                built.invalid[point] = error.reason
            except Exception as error:
                _name_the_point(error, f"at {_describe(grid, point)}")
                raise
            else:
                if isinstance(problem, Problem):
                    alike.setdefault(_kind_of(problem), []).append((point, problem))
                elif take_sparse:
                    take_sparse(point, problem)
                else:
                    built.batches.append((np.array([point]), problem))
        for members in alike.values():
            places, problems = zip(*members, strict=True)
            built.batches.append((np.array(places), _stacked(problems)))

    def _build_together(self, grid: Grid, points: Points, built: Built) -> None:
        try:
            problem = self._call(grid.columns(points), points.shape)
        except InvalidInput as error:
            reason, bad = error.reason, error.members
        except Exception as error:
            _name_the_point(error, self._find_culprit(grid, points))
            raise
        else:
            batch = problem
            if not problem.batch_shape:
                A, statement = _with_batch_axes(problem, "A", problem.A), problem._statement
                batch = problem._as(statement.changed({"A": np.broadcast_to(A, (len(points), *A.shape))}))
            if self._is_one_member_a_point(grid, points, problem, batch):
                built.batches.append((points, batch))
                return
            reason, bad = "", None

        # Each invalid point is built alone in the end, so that its message does not depend on its neighbours.
        if len(points) == 1:
            built.invalid[int(points[0])] = reason
            return
        if bad is not None and bad.shape == points.shape:
            parts = [points[~bad], *points[bad, None]]
        else:
            parts = np.array_split(points, 2)
        for part in filter(len, parts):
            self._build_together(grid, part, built)

    def _is_one_member_a_point(self, grid: Grid, points: Points, problem: Problem, batch: Problem) -> bool:
        """Four values meant for four points also make a diagonal of four, so such a batch is checked."""
        if len(points) == 1 or (problem.batch_shape and len(points) not in _sizes(problem)):
            return True
        together = fingerprints(batch)
        for end in (0, -1):
            alone = self(grid, points[[end]]).batches
            if not (alone and same_fingerprint(together[end], fingerprints(alone[0][1])[0])):
                return False
        return True

    def _find_culprit(self, grid: Grid, points: Points) -> str:
        """Halve the points for as long as one half fails too."""
        while len(points) > 1:
            half = next((half for half in np.array_split(points, 2) if self._has_bug(grid, half)), None)
            if half is None:
                return f"on {len(points)} points together, the first at {_describe(grid, points[0])}"
            points = half
        return f"at {_describe(grid, points[0])}"

    def _has_bug(self, grid: Grid, points: Points) -> bool:
        try:
            self._call(grid.columns(points), points.shape)
        except Exception as error:
            return not isinstance(error, InvalidInput)
        return False


def _sizes(problem: Problem) -> set[int]:
    """The lengths that a diagonal may have, or the pair of margins."""
    matrices = (problem.B, problem.C, problem.Bw, problem.Cz)
    sizes = {size for matrix in matrices if matrix is not None for size in matrix.shape[-2:]}
    return sizes if problem.margins is None else sizes | {2}


def _describe(grid: Grid, point: Any) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in grid.point(point).items())


def _name_the_point(error: Exception, where: str) -> None:
    """The error keeps its type and traceback. A plain message gains the point; any other gets a note."""
    if len(error.args) == 1 and error.args[0] == str(error):
        error.args = (f"{error} (in build {where})",)
    if where not in str(error):
        error.add_note(f"in build {where}")


def _settings(problem: Problem) -> dict[str, Any]:
    """The given fields that hold for a whole batch, other than the pattern and the sample time."""
    return {
        name: getattr(problem, name)
        for name in problem._given
        if name not in OWN_AXES and name not in ("structure", "dt")
    }


def _kind_of(problem: Problem) -> tuple[Any, ...]:
    """What problems must have in common to be stacked."""
    is_simple = problem._is_plain and not (problem.batch_shape or problem.varying)
    shapes = None if is_simple else _layout(problem._statement)
    settings = _settings(problem)
    stated, dt = pickle.dumps(settings) if settings else None, (problem.dt, problem.dt is True)
    return problem._given, dt, problem._dynamics, problem.B.shape, shapes, problem.structure.tobytes(), stated


def _layout(statement: Statement) -> tuple[Any, ...]:
    shapes = tuple((name, getattr(value, "shape", ())) for name, value in statement.fields.items())
    return shapes, statement.on_states, _layout(statement.continuous) if statement.continuous else statement.exact


def _numbers_in(setting: Any) -> list[float]:
    """Names hold none, since they change no result."""
    if isinstance(setting, np.ndarray | np.generic):
        setting = setting.tolist()
    if isinstance(setting, tuple | list):
        return [number for part in setting for number in _numbers_in(part)]
    return [float(setting)] if isinstance(setting, numbers.Real) else []


def _with_batch_axes(problem: Problem, name: str, value: Any) -> Array:
    """The field with every axis that it broadcasts over, so that a new first axis means the same for all fields."""
    array: Array = np.asarray(value)
    if not (problem.batch_shape or problem.varying):
        return array
    own = 3 if problem.varying and name in STEP_FIELDS else OWN_AXES[name]
    is_pair = int(name in PAIRS)
    return np.expand_dims(array, tuple(range(is_pair, len(problem.batch_shape) + own + 2 * is_pair - array.ndim)))


def _stacked(problems: tuple[Problem, ...]) -> Problem:
    """One batch of problems that are alike. A matrix that all of them share is not repeated."""
    first = problems[0]
    if first._is_plain:
        return first._as(Statement(_stacked_fields(first, first._statement.fields, list(map(vars, problems)))))
    return first._as(_stacked_statement(first, [problem._statement for problem in problems]))


def _stacked_statement(first: Problem, statements: list[Statement]) -> Statement:
    fields = _stacked_fields(first, statements[0].fields, [statement.fields for statement in statements])
    continuous = [statement.continuous for statement in statements if statement.continuous is not None]
    exact = Exact(_stacked_statement(first, continuous)) if continuous else statements[0].exact
    return statements[0]._replace(fields=fields, exact=exact)


def _stacked_fields(first: Problem, stated: dict[str, Any], members: list[dict[str, Any]]) -> dict[str, Any]:
    fields = dict(stated)
    for name in fields.keys() & OWN_AXES.keys():
        shape = _with_batch_axes(first, name, stated[name]).shape
        if name not in ("A", "x0") and all(member[name] is stated[name] for member in members):
            continue
        stack = np.array([member[name] for member in members]).reshape(len(members), *shape)
        if name in PAIRS:
            fields[name] = stack.swapaxes(0, 1)
        elif name == "x0":
            fields[name] = stack[..., None] if stack.shape[-1] > 1 else stack
        elif (stack != stack[0]).any():
            fields[name] = stack
        elif name == "A":
            fields[name] = np.broadcast_to(stack[0], stack.shape)
    return fields


def fingerprints(problem: Problem | SparseProblem) -> Array:
    """A number for each member, or family, that any real change to it moves, and a change of rounding hardly does."""
    if isinstance(problem, SparseProblem):
        return np.array([sparse_fingerprint(problem)])
    problem = problem._explicit  # so E counts through A and B, as Bw and Cz do through the weights
    total = np.zeros(problem.batch_shape)
    for place, name in enumerate(_FINGERPRINTED):
        if getattr(problem, name) is None:
            continue
        matrix = without_repeats(getattr(problem, name))
        if problem.varying and name in STEP_FIELDS:  # the steps side by side
            matrix = np.broadcast_to(matrix, (*matrix.shape[:-3], problem._stage_count or 1, *matrix.shape[-2:]))
            matrix = matrix.reshape(*matrix.shape[:-3], -1, matrix.shape[-1])
        entries = matrix.reshape(*matrix.shape[:-2], -1).astype(np.float64, copy=False)
        size = np.abs(entries).max(axis=-1) + np.finfo(float).tiny
        weights = _weights(entries.shape[-1], place)
        total += np.einsum("...i,i", entries / size[..., None], weights) + np.log(size) / np.sqrt(place + 2)
    total += problem.dt == 0
    for place, name in enumerate(_NUMBERS, 2):
        if getattr(problem, name) is not None:
            total += np.arcsinh(getattr(problem, name) + 1) * np.sqrt(place)
    if problem.margins is not None:
        total += np.e * np.arcsinh(problem.margins[0] + 1) + np.pi * np.arcsinh(problem.margins[1] + 1)
    if problem.bounds is not None:
        ends = np.arcsinh(np.clip(problem.bounds[..., problem.structure], -1e300, 1e300)) / _LARGEST_ARCSINH
        total += (ends[0] + np.e * ends[1]) @ _weights(ends.shape[-1], 0)
    for name, setting in _settings(problem).items():
        # The offset lets a zero count, and arcsinh keeps a huge or infinite entry from hiding the others.
        entries = np.arcsinh(np.nan_to_num(_numbers_in(setting))) + np.pi
        total += entries @ _weights(len(entries), zlib.crc32(name.encode()))
    return total if total.ndim < 2 else total @ (2 + _weights(total.shape[-1], 0)) / total.shape[-1]


def _weights(count: int, phase: int) -> Array:
    return np.cos(np.arange(1, count + 1) ** 1.5 + phase)


def same_fingerprint(first: float, second: float) -> bool:
    """To more digits than rounding moves. An invalid problem's is NaN."""
    return bool(np.isclose(first, second, rtol=0, atol=1e-10, equal_nan=True))
