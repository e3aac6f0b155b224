"""What can be said of a problem, or of anyone's gain for it."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._kernels.jobs.analysis import CentralizedJob, CostJob, FixedModesJob, MomentsJob, RadiusJob
from decfast._problem import Problem, discrete, single
from decfast._problem.arrays import Array, InvalidValueError, MatrixLike, as_count, broadcast_batches, first_index
from decfast._problem.gains import as_gain, as_schedule
from decfast._running.runner import run
from decfast._status import SolveWarning, Status


def per_member(values: Any) -> Any:
    """A Python scalar for one problem, and the array itself for a batch."""
    return values if values.ndim else values.item()


def require_steady_noise(problem: Problem) -> None:
    if problem.V is not None and problem.W is None and problem.V.any():
        raise InvalidValueError(
            "V is given without W: under lasting sensor noise a constant gain has no finite total cost. "
            "Give W too (zero will do), for the cost per step"
        )


def _batch_shape(problem: Problem, K: Array, steps: int | None) -> tuple[int, ...]:
    return broadcast_batches({"the problem": problem.batch_shape, "K": K.shape[: -3 if steps else -2]})


def evaluate(problem: Problem, K: MatrixLike, steps: int | None = None, *, workers: int | None = None) -> Any:
    """The cost of the gain K for u = +K y. K need not follow the pattern.

    Without `steps`, K is constant and the cost is that of `solve_static`: infinite unless K stabilizes. With
    `steps`, K is a schedule of that length, or one gain held for that long. Further leading dimensions of K
    broadcast with those of the problem; the NaN gain of a failed member costs NaN.

    Where rounding leaves fewer than six digits of the cost there is a `SolveWarning`, and where it leaves none
    the cost is NaN.
    """
    gain = as_gain("K", K, discrete(problem), failed_members=True)
    if steps is None:
        require_steady_noise(problem)
    else:
        steps = as_count("steps", steps)
        gain = as_schedule("K", gain, steps)
    cost, doubt = run(CostJob, problem._batch, _batch_shape(problem, gain, steps), (gain, steps or 0), workers)
    if doubt.any():
        place = f" (batch index {first_index(doubt > 0)})" if doubt.ndim else ""
        warnings.warn(Status.INACCURATE.message + place, SolveWarning, stacklevel=2)
    return per_member(cost)


def fixed_modes(problem: Problem) -> NDArray[np.complex128]:
    """The eigenvalues of A that no constant gain of this pattern can move, largest modulus first.

    The test is numerical: a mode that gains of widely different sizes move by no more than rounding does
    counts as fixed. A continuous plant is accepted too.
    """
    return fixed_modes_and_loop(single(problem, "fixed_modes"))[0]


def fixed_modes_and_loop(problem: Problem) -> tuple[NDArray[np.complex128], Array]:
    """With a closed loop whose other modes have been moved a little."""
    count, parts, loop = run(FixedModesJob, problem._batch, (), (), None)
    if np.isnan(count):
        raise InvalidValueError("the eigenvalues of A + B K C overflow; expected a better scaled plant")
    real, imaginary = parts[:, : int(count)]
    modes: NDArray[np.complex128] = real + 1j * imaginary
    return modes[np.lexsort((-imaginary, -np.abs(modes)))], loop


def moments(problem: Problem, K: Array, steps: int | None) -> tuple[Array, Array]:
    P, X = run(MomentsJob, problem._batch, _batch_shape(problem, K, steps), (K, steps or 0), None)
    return P, X


def spectral_radius(problem: Problem, K: Array) -> Any:
    (radius,) = run(RadiusJob, problem._batch, _batch_shape(problem, K, None), (K,), None)
    return per_member(radius)


def centralized_cost(problem: Problem, K: Array, steps: int | None) -> Array:
    (cost,) = run(CentralizedJob, problem._batch, _batch_shape(problem, K, steps), (K, steps or 0), None)
    return cost
