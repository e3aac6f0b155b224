"""From continuous time to steps, with the input held over each."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import expm

from decfast._base.arrays import Array, InvalidValueError, as_positive, refuse_members
from decfast._base.memory import ensure_fits
from decfast._problem.channels import KEPT_DEFAULT
from decfast._problem.checking import checked_statement, stated_fields
from decfast._problem.statement import Exact, Statement
from decfast._problem.weights import joint_weight

# What the integrals over a step depend on, beside the plant.
INTEGRATED = ("Q", "R", "S", "W", "terminal", "discount", "Bw", "Cz")
# The generator, its multiple by dt, its exponential, and the copy that a Problem keeps.
_EXPM_COPIES = 4
# Van Loan's matrix is twice as wide, and the doubling keeps three more of the generator's size.
_EXACT_COPIES = 4 * _EXPM_COPIES + 3
# An exponential loses as many digits as its argument's norm has. Units are changed where that saves this factor.
_WORTH_BALANCING = 1e3
# Two machines that sample one plant agree to this share of the largest entry.
_SAME_SAMPLING = 1e-9


def sample(plant: Statement, attributes: Mapping[str, Any], dt: float, exact: bool) -> Statement:
    """The sampled plant is explicit. `attributes` are the continuous problem's."""
    if attributes["dt"] != 0:
        raise InvalidValueError(
            f"the problem is already discrete (dt={attributes['dt']}); mark a continuous plant with dt=0"
        )
    if plant.dynamics.size:
        adding = "with_pid" if plant.dynamics.is_pid else "with_dynamics"
        raise InvalidValueError(f"the controller's states are continuous too; use discretize(dt).{adding}(...)")
    dt, n = as_positive("dt", dt), attributes["A"].shape[-1]
    integrals = integrated_fields(attributes, dt) if exact else {}
    with np.errstate(all="ignore"):
        generator = _generator(attributes) * dt
        scales = _scales(generator)
        units = scales / scales.swapaxes(-2, -1)
        held = _finite(np.asarray(expm(generator * units)) / units, dt)
    fields = {"A": held[..., :n, :n], "B": held[..., :n, n:], "dt": dt, "discount": _discount(attributes, dt)}
    fields |= {"E": None, "Bw": attributes.get("_solved", attributes)["Bw"]}
    on_states = ["W"] if attributes["E"] is not None and attributes["Bw"] is None else []
    if plant.is_transfer:  # it stays one, so a disturbance that is stated from now on is held like the input
        fields["Bw"], on_states = fields["B"], ["W", "X0" if attributes["x0"] is None else "x0"]
    fields |= {name: attributes[name] for name in on_states} | integrals
    if exact and attributes["V"] is not None:
        fields["V"] = attributes["V"] / dt
    if plant.is_transfer and not plant.fields.keys() & {"x0", "X0"}:
        on_states.append(KEPT_DEFAULT)
    sampled = plant.changed(fields, [*on_states, *integrals])
    dynamics = plant.dynamics._replace(delays=())
    return sampled._replace(dynamics=dynamics, exact=Exact(as_continuous(attributes)) if exact else None)


def as_continuous(attributes: Mapping[str, Any]) -> Statement:
    """As much of a continuous problem as its integrals depend on."""
    stated = stated_fields(attributes)
    fields = {name: stated[name] for name in ("A", "B", "E", "dt", "varying", *INTEGRATED) if name in stated}
    return Statement(fields, frozenset(fields.keys() & attributes.get("_on_states", ())))


def is_sampled_from(continuous: Statement, sampled: Statement) -> bool:
    """Whether the plant and the integrals of `sampled` are still those that exact sampling gives."""
    if isinstance(sampled.fields["dt"], bool) or not sampled.fields["dt"]:
        return False
    again, own = sample(continuous, checked_statement(continuous), sampled.fields["dt"], True), sampled.dynamics.size
    for name in ("A", "B", "Q", "R", "S", "W", "terminal"):
        new, old = again.fields.get(name), sampled.fields.get(name)
        if new is None or old is None:
            if new is not old:
                return False
            continue
        old = old[..., :-own, :-own] if own else old
        try:
            if np.abs(new - old).max() > _SAME_SAMPLING * np.abs(new).max():
                return False
        except ValueError:  # of another size
            return False
    return True


def _generator(attributes: Mapping[str, Any]) -> Array:
    """The held input is a state that does not move:  expm([[A, B], [0, 0]] dt) = [[Ad, Bd], [0, I]]."""
    A, B = (attributes.get("_solved", attributes)[name] for name in "AB")
    (n, m), plants = B.shape[-2:], np.broadcast_shapes(A.shape[:-2], B.shape[:-2])
    ensure_fits(8 * _EXPM_COPIES * math.prod(plants) * (n + m) ** 2, "discretize")
    generator = np.zeros((*plants, n + m, n + m))
    generator[..., :n, :n], generator[..., :n, n:] = A, B
    return generator


def _discount(attributes: Mapping[str, Any], dt: float) -> Any:
    return None if attributes["discount"] is None else np.power(attributes["discount"], dt)


def _scales(M: Array) -> Array:
    """Powers of two d, as a row, for which no entry of D^-1 M D is far above 1 and above what no units can lower.

    That is the spectral radius of |M|. For s above it, d = 1 + |M| d / s has |M| d < s d. Unlike LAPACK's balancing,
    this also scales an input or a chain of integrators, which nothing feeds back to.
    """
    size, scales = np.abs(M), np.ones((*M.shape[:-2], 1, M.shape[-1]))
    norms = size.sum(axis=-1).max(axis=-1)
    for index in map(tuple, np.argwhere((norms > _WORTH_BALANCING) & np.isfinite(norms))):
        least = max(np.abs(np.linalg.eigvals(size[index])).max(), 1)
        if norms[index] <= _WORTH_BALANCING * least:
            continue
        d = np.ones(M.shape[-1])
        for _ in range(len(d) + np.frexp(norms[index])[1]):  # along the longest path, and then halving the error
            before, d = d, 1 + size[index] @ d / (2 * least)
            if not (d > 2 * before).any():
                break
        if np.isfinite(d.max() ** 2):
            scales[index] = np.ldexp(1.0, np.frexp(d)[1] - 1)
    return scales


def _finite(matrices: Array, dt: float) -> Array:
    overflowed = ~np.isfinite(matrices).all(axis=(-2, -1))
    if overflowed.any():
        raise refuse_members(overflowed, f"exp(A dt) overflows at dt={dt:g}; expected a shorter dt")
    return matrices


def integrated_fields(attributes: Mapping[str, Any], dt: float) -> dict[str, Any]:
    """The weights and W of one step of a continuous problem, on its states."""
    (n, m), discount, W = attributes["B"].shape[-2:], attributes["discount"], attributes["W"]
    count = math.prod(attributes["batch_shape"]) * (attributes["_stage_count"] or 1)
    ensure_fits(8 * _EXACT_COPIES * count * (n + m) ** 2, "discretize")
    slowed = generator = _generator(attributes)
    if discount is not None:
        rate = np.log(discount) / 2
        slowed = generator + np.multiply.outer(rate[..., None] if attributes["varying"] else rate, np.eye(n + m))
    joint = integrate_quadratic(slowed, joint_weight(*(attributes[name] for name in "QRS")), dt)
    if W is not None:
        W = integrate_quadratic(attributes.get("_solved", attributes)["A"].swapaxes(-2, -1), W, dt)
    weights = {"Q": joint[..., :n, :n], "S": joint[..., :n, n:], "R": joint[..., n:, n:]}
    return weights | {"terminal": attributes["terminal"], "W": W}


def integrate_quadratic(M: Array, weight: Array, dt: float) -> Array:
    """The integral of expm(M t)' weight expm(M t) from 0 to dt.

    Van Loan's formula (1978) holds expm(-M' t), which swamps the result if M has a fast stable pole. So it is used
    for a time in which nothing moves much, and that time is doubled up to dt.
    """
    with np.errstate(all="ignore"):
        scales = _scales(M * dt)
    units = scales * scales.swapaxes(-2, -1)
    M, weight = np.broadcast_arrays(M * (scales / scales.swapaxes(-2, -1)), weight * units)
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
        return _finite((total / 2 + total.swapaxes(-2, -1) / 2) / units, dt)
