"""From continuous time to steps, with the input held over each."""

import math

import numpy as np
from scipy.linalg import expm

from decfast._base.arrays import Array, InvalidValueError, as_positive, refuse_members
from decfast._base.memory import ensure_fits
from decfast._problem import Problem
from decfast._problem.weights import joint_weight

# The generator, its multiple by dt, its exponential, and the copy that a Problem keeps.
_EXPM_COPIES = 4
# Van Loan's matrix is twice as wide, and the doubling keeps three more of the generator's size.
_EXACT_COPIES = 4 * _EXPM_COPIES + 3


def sample(problem: Problem, dt: float, exact: bool) -> Problem:
    if problem.dt != 0:
        raise InvalidValueError(f"the problem is already discrete (dt={problem.dt}); mark a continuous plant with dt=0")
    if problem._dynamics.size:
        raise InvalidValueError("the controller's states are continuous too; use discretize(dt).with_dynamics(...)")
    dt = as_positive("dt", dt)
    n, m = problem.B.shape[-2:]
    plants = np.broadcast_shapes(problem.A.shape[:-2], problem.B.shape[:-2])
    copies = (
        _EXACT_COPIES * math.prod(problem.batch_shape) * (problem._stage_count or 1)
        if exact
        else _EXPM_COPIES * math.prod(plants)
    )
    ensure_fits(8 * copies * (n + m) ** 2, "discretize")
    # The held input is a state that does not move:  expm([[A, B], [0, 0]] dt) = [[Ad, Bd], [0, I]].
    generator = np.zeros((*plants, n + m, n + m))
    generator[..., :n, :n], generator[..., :n, n:] = problem.A, problem.B
    with np.errstate(all="ignore"):
        held = _finite(np.asarray(expm(generator * dt)), dt)
    fields = {"A": held[..., :n, :n], "B": held[..., :n, n:], "dt": dt}
    if problem.discount is not None:
        fields["discount"] = np.power(problem.discount, dt)
    if exact:
        fields |= _integrated_fields(problem, generator, dt)
    sampled = problem._with(fields)
    vars(sampled)["_origin"] = problem._origin + ("exact",) * bool(exact)
    return sampled


def _finite(matrices: Array, dt: float) -> Array:
    overflowed = ~np.isfinite(matrices).all(axis=(-2, -1))
    if overflowed.any():
        raise refuse_members(overflowed, f"exp(A dt) overflows at dt={dt:g}; expected a shorter dt")
    return matrices


def _integrated_fields(problem: Problem, generator: Array, dt: float) -> dict[str, Array]:
    n, m = problem.B.shape[-2:]
    if problem.discount is not None:
        rate = np.log(problem.discount) / 2
        generator = generator + np.multiply.outer(rate[..., None] if problem.varying else rate, np.eye(n + m))
    joint = integrate_quadratic(generator, joint_weight(problem.Q, problem.R, problem.S), dt)
    fields = {"Q": joint[..., :n, :n], "S": joint[..., :n, n:], "R": joint[..., n:, n:], "terminal": problem.terminal}
    if problem.W is not None:
        fields["W"] = integrate_quadratic(problem.A.swapaxes(-2, -1), problem.W, dt)
    if problem.V is not None:
        fields["V"] = problem.V / dt
    return fields


def integrate_quadratic(M: Array, weight: Array, dt: float) -> Array:
    """The integral of expm(M t)' weight expm(M t) from 0 to dt.

    Van Loan's formula (1978) holds expm(-M' t), which swamps the result if M has a fast stable pole. So it is used
    for a time in which nothing moves much, and that time is doubled up to dt.
    """
    M, weight = np.broadcast_arrays(M, weight)
    size, Mt = M.shape[-1], M.swapaxes(-2, -1)
    # Each member has its own number of doublings, so that its result does not depend on the others.
    doublings = np.maximum(np.frexp(np.abs(M).sum(axis=-1).max(axis=-1) * dt)[1], 0)[..., None, None]
    scale = np.ldexp(1.0, np.frexp(np.abs(weight).max(axis=(-2, -1), keepdims=True))[1])
    short = np.ldexp(dt, -doublings)
    block = np.asarray(expm(np.block([[-Mt * short, weight / scale], [np.zeros_like(M), M * short]])))
    step = block[..., size:, size:]
    total = step.swapaxes(-2, -1) @ block[..., :size, size:] * (scale * short)
    with np.errstate(all="ignore"):
        for done in range(doublings.max()):
            total = np.where(done < doublings, total + step.swapaxes(-2, -1) @ total @ step, total)
            step = step @ step
        return _finite(total / 2 + total.swapaxes(-2, -1) / 2, dt)
