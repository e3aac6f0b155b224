"""Solutions and trade-offs as variables, beside those of their problem."""

import dataclasses
import functools
from typing import Any, cast, get_args

import numpy as np

from decfast._base.status import Status
from decfast._files.variables import DamagedError, Variables
from decfast._problem import Problem
from decfast._problem.delays import has_lines
from decfast._solution import Method, Solution
from decfast._tradeoff.groups import KINDS, Groups
from decfast._tradeoff.result import Tradeoff

_OUTCOME = ("K", "cost", "status", "iterations", "residual")
_ORDERS = "decfast_orders"  # of each member's delay lines, where they differ
# By the kind of file.
NAMES = {
    "solution": ("method", *_OUTCOME, "step_residuals", "history", "weights", _ORDERS),
    "sparse_solution": (*_OUTCOME, "cost_error", "history"),
    "tradeoff": ("by", "labels", "keep", "counts", "costs", "least_tried", "patterns", *_OUTCOME),
}


def variables_of(result: Solution | Tradeoff, kind: str) -> dict[str, Any]:
    if isinstance(result, Solution):
        fields = (name for name in NAMES[kind] if name != _ORDERS)
        variables = {name: value for name in fields if (value := getattr(result, name)) is not None}
        if result._lines is not None:
            variables[_ORDERS] = result._lines[1]
    else:
        groups = result._groups
        variables = {
            "by": groups.kind,
            "labels": groups.labels,
            "keep": groups.keep,
            "counts": result.counts,
            "costs": result.costs,
            "least_tried": result._least_tried,
            "patterns": np.array([groups.pattern(chosen) for chosen in result._chosen]),
            **{name: np.array([getattr(solution, name) for solution in result._solutions]) for name in _OUTCOME},
        }
    return variables | {"status": np.asarray(variables["status"], dtype=np.int8)}


def stored_array(results: Variables, name: str, shape: tuple[int, ...] | None, dtype: type = np.float64) -> Any:
    value = results[name]
    if not isinstance(value, np.ndarray) or (dtype is not np.float64 and not (np.abs(value) < 2**62).all()):
        raise DamagedError(f"the solution has no {name}")
    if shape == () and value.size == 0 and dtype is np.float64:  # JSON's null
        value = np.array(np.nan)
    try:
        return np.array(value, dtype=dtype, order="C").reshape(shape)
    except ValueError:
        raise DamagedError(f"the solution's {name} has shape {value.shape}") from None


def as_solution(problem: Problem, results: Variables) -> Solution:
    method = str(results["method"]).lower()
    if method not in get_args(Method):
        raise DamagedError(f"the solution's method is {results['method']!r}")

    array = functools.partial(stored_array, results)
    K, axes = array("K", None), 2 if method in ("static", "robust") else 3
    batch_shape = K.shape[:-axes]
    if K.ndim < axes or K.size == 0 or K.shape[-2:] != problem.structure.shape:
        raise DamagedError(f"the solution's K has shape {K.shape}")
    members = problem.batch_shape[:-1] if method == "robust" else problem.batch_shape
    status = array("status", batch_shape, np.int64)
    if not np.isin(status, list(Status)).all() or np.broadcast_shapes(batch_shape, members) != batch_shape:
        raise DamagedError("the solution's status does not fit its problem")
    outcome = [array("cost", batch_shape), status.astype(np.int8), array("iterations", batch_shape, np.int64)]
    outcome.append(array("residual", batch_shape))
    if not batch_shape:
        outcome = [value.item() for value in outcome]
        outcome[1] = Status(outcome[1])
    solution = Solution(problem, cast(Method, method), K, *outcome)
    if method == "forward":
        solution.step_residuals = array("step_residuals", K.shape[:-2])
    elif results["history"] is not None:
        solution.history = array("history", (-1, 2))
    if method == "robust" and results["weights"] is not None:
        solution.weights = array("weights", problem.batch_shape[-1:] or (1,))
    if results.get(_ORDERS) is not None:
        highest = problem._dynamics.delays
        orders = array(_ORDERS, (*batch_shape, len(highest)), np.intp)
        if not (batch_shape and has_lines(problem._statement) and ((orders > 1) & (orders <= highest)).all()):
            raise DamagedError(f"{_ORDERS} does not fit the problem's dead times")
        solution._lines = problem, orders
    return solution


def as_tradeoff(problem: Problem, results: Variables) -> Tradeoff:
    """`costs` is written for other programs, and follows here from the solutions."""
    array, shape, kind = functools.partial(stored_array, results), problem.structure.shape, str(results["by"]).lower()
    if kind not in KINDS or problem.batch_shape:
        raise DamagedError(f"the trade-off is by {results['by']!r}, for {problem}")
    groups = Groups(problem, kind, array("keep", shape, bool), array("labels", shape, np.int64))
    patterns = array("patterns", (-1, *shape), bool)
    batch = as_solution(problem, {**results, "method": "static", "history": None, "K": array("K", patterns.shape)})
    chosen = np.array([np.isin(np.arange(groups.count), groups.numbers[pattern]) for pattern in patterns])
    if (np.diff(chosen.sum(axis=1)) <= 0).any() or not np.array_equal(list(map(groups.pattern, chosen)), patterns):
        raise DamagedError("the trade-off's patterns do not fit its groups")
    solutions = tuple(dataclasses.replace(batch[i], problem=groups.problem_with(own)) for i, own in enumerate(chosen))
    return Tradeoff(
        groups, array("counts", (-1,), np.int64), chosen, solutions, int(array("least_tried", (), np.int64))
    )
