"""What can be said of a problem, or of anyone's gain for it."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decfast._analysis.delays import fine_enough
from decfast._analysis.lqg import solve_lqg
from decfast._analysis.sparse import evaluate_sparse
from decfast._base.arrays import (
    MAX_SEED,
    Array,
    InvalidValueError,
    Mask,
    MatrixLike,
    as_count,
    broadcast_batches,
    first_index,
    refuse_members,
    without_repeats,
)
from decfast._base.status import SolveWarning, Status
from decfast._kernels.jobs.analysis import CentralizedJob, CostJob, FixedModesJob, MomentsJob, PolesJob
from decfast._kernels.jobs.job import Batch
from decfast._problem import Problem
from decfast._problem.dynamics import seeing_the_state
from decfast._problem.gains import as_gain, as_schedule
from decfast._problem.guards import as_steps, checked, constant, single
from decfast._problem.sparse import SparseProblem
from decfast._running.runner import run

# Rounding moves a double pole on the edge of stability by less than this share of the fastest pole.
ON_THE_EDGE = 1e-7


def per_member(values: Any) -> Any:
    """A Python scalar for one problem, and the array itself for a batch."""
    return values if values.ndim else values.item()


def require_steady_noise(problem: Problem, used: Mask | None = None) -> None:
    """For a constant gain that is nonzero where `used` is true: by default, wherever the problem allows."""
    if problem.V is None or not problem.V.any():
        return
    if problem.dt == 0:
        if used is None:
            used = problem.structure & (True if problem.bounds is None else problem.bounds.any(axis=0))
        is_weighted, is_noisy = (
            np.diagonal(without_repeats(M), axis1=-2, axis2=-1) > 0 for M in (problem.R, problem.V)
        )
        passing = (used & is_weighted[..., :, None] & is_noisy[..., None, :]).any(axis=(-2, -1))
        if passing.any():
            raise refuse_members(
                passing,
                "V is white noise, and a constant gain passes it straight to a weighted input, at an infinite cost. "
                "Use problem.with_dynamics(order=1) for a controller that filters it, or discretize, or leave V out",
            )
    if problem.W is None:
        raise InvalidValueError(
            "V is given without W: under lasting sensor noise a constant gain has no finite total cost. "
            "Give W too (zero will do), for the cost per step"
        )


def _batch_shape(problem: Problem, K: Array, steps: int | None) -> tuple[int, ...]:
    return broadcast_batches({"the problem": problem.batch_shape, "K": K.shape[: -3 if steps else -2]})


def evaluate(
    problem: Problem | SparseProblem,
    K: MatrixLike,
    steps: int | None = None,
    *,
    workers: int | None = None,
    seed: int = 0,
) -> Any:
    """The cost of the gain K for u = +K y. K need not follow the pattern.

    Without `steps`, K is constant and the cost is that of `solve_static`: infinite unless K stabilizes. With
    `steps`, K is a schedule of that length, or one gain held for that long. Further leading dimensions of K
    broadcast with those of the problem; the NaN gain of a failed member costs NaN.

    Where rounding leaves fewer than six digits of the cost there is a `SolveWarning`, and where it leaves none
    the cost is NaN.

    For a `SparseProblem` the cost is a float with its standard `error`, which is 0 for up to 128 disturbances. Every
    gain on the pattern meets the same random columns for the same `seed`, so differences are far more exact.
    A response that swells 1e12-fold counts as unstable, with a warning unless it goes on to overflow.

    Examples
    --------
    >>> import decfast
    >>> problem = decfast.Problem(A=1.5, B=1, Q=1, R=1)
    >>> decfast.evaluate(problem, -1.5), decfast.evaluate(problem, 0)
    (3.25, inf)
    """
    if isinstance(problem, SparseProblem):
        return evaluate_sparse(problem, K, steps, workers, as_count("seed", seed, least=0, most=MAX_SEED))
    gain = as_gain("K", K, checked(problem), failed_members=True)
    if steps is None:
        require_steady_noise(constant(problem, "evaluate without steps"), np.abs(gain) > 0)
        problem = fine_enough(problem, gain, workers)
    else:
        steps = as_steps(problem, steps)
        gain = as_schedule("K", gain, steps)
    cost, doubt = costs(problem, gain, steps, workers)
    if doubt.any():
        place = f" (batch index {first_index(doubt > 0)})" if doubt.ndim else ""
        warnings.warn(Status.INACCURATE.message + place, SolveWarning, stacklevel=2)
    return per_member(cost)


def costs(problem: Problem, K: Array, steps: int | None, workers: int | None) -> list[Array]:
    """With the relative error of each that is not to be trusted."""
    return run(CostJob, problem._batch, _batch_shape(problem, K, steps), (K, steps or 0), workers)


def fixed_modes(problem: Problem) -> NDArray[np.complex128]:
    """The eigenvalues of A that no constant gain of this pattern can move, largest modulus first.

    The test is numerical: a mode that gains of widely different sizes move by no more than rounding does
    counts as fixed. A discount plays no part.

    Examples
    --------
    >>> import decfast
    >>> problem = decfast.Problem([[2, 0], [0, 0.5]], [1, 1], Q=1, R=1, structure=[0, 1])
    >>> decfast.fixed_modes(problem).real.round(6).tolist()
    [2.0]
    """
    return find_fixed_modes(single(constant(problem, "fixed_modes"), "fixed_modes")._bare_batch).modes


class FixedModes(NamedTuple):
    modes: NDArray[np.complex128]
    is_unstable: Mask
    loop: Array  # closed by a small gain, which has moved the other modes away


def find_fixed_modes(batch: Batch) -> FixedModes:
    count, parts, loop = run(FixedModesJob, batch, (), (), None)
    if np.isnan(count):
        raise InvalidValueError("the eigenvalues of A + B K C overflow; expected a better scaled plant")
    real, imaginary, unstable = parts[:, : int(count)]
    modes = real + 1j * imaginary
    order = np.lexsort((-imaginary, -np.abs(modes)))
    return FixedModes(modes[order], unstable[order] > 0, loop)


def moments(problem: Problem, K: Array, steps: int | None) -> tuple[Array, Array]:
    shape = _batch_shape(problem, K, steps)
    P, X = run(MomentsJob, problem._batch, shape, (K, steps or 0), None)
    if steps and problem.discount is not None:
        _, X = run(MomentsJob, problem._bare_batch, shape, (K, steps), None)
    return P, X


def poles(problem: Problem, K: Array) -> NDArray[np.complex128]:
    """Of the closed loop, the least stable first."""
    (parts,) = run(PolesJob, problem._bare_batch, _batch_shape(problem, K, None), (K,), None)
    found = parts[..., 0, :] + 1j * parts[..., 1, :]
    order = np.lexsort((-found.imag, -(found.real if problem.dt == 0 else np.abs(found))))
    return np.take_along_axis(found, order, axis=-1)


def decay_rates(poles: NDArray[np.complex128], dt: float | bool) -> Array:
    """The r with which each pole's mode falls like exp(-r t)."""
    with np.errstate(divide="ignore"):
        return 0.0 - (poles.real if dt == 0 else np.log(np.abs(poles)) / dt)


def centralized_cost(problem: Problem, K: Array, steps: int | None) -> Array:
    """NaN where it is not known. Controllers with states are also compared with LQG, on the same measurements."""
    shape, lqg = _batch_shape(problem, K, steps), None
    if problem._dynamics.size and not steps:
        lqg, problem = solve_lqg(problem), seeing_the_state(problem)
        K = np.zeros(problem.structure.shape)
    (cost,) = run(CentralizedJob, problem._batch, shape, (K, steps or 0), None)
    return cost if lqg is None else np.fmax(cost, lqg.cost)
