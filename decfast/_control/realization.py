"""A minimal state-space realization of a matrix of transfer functions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg

from decfast._problem.arrays import Array, InvalidValueError, as_real

Plant = tuple[Array, Array, Array]
# A new direction below this share of its vector is rounding. The coarsest that keeps the transfer matrix is taken.
_TOLERANCES = (1e-7, 1e-9, 1e-11, 1e-13)
_SAME_RESPONSE = 1e-7


def realize(numerators: Sequence[Sequence[Any]], denominators: Sequence[Sequence[Any]]) -> Plant:
    """A, B and C. A pole that several entries share must be one state: no gain could move a second copy of it."""
    q, m = len(numerators), len(numerators[0])
    parts = [
        (A, np.outer(b, np.eye(m)[j]), np.outer(np.eye(q)[i], c))
        for i in range(q)
        for j in range(m)
        if np.any(numerators[i][j])
        for A, b, c in [_companion_form(f"sys[{i}, {j}]", numerators[i][j], denominators[i][j])]
    ]
    if not parts:
        raise InvalidValueError("sys is zero; expected a plant whose inputs reach its outputs")
    blocks, inputs, outputs = zip(*parts, strict=True)
    whole = scipy.linalg.block_diag(*blocks), np.vstack(inputs), np.hstack(outputs)
    for tolerance in _TOLERANCES:
        reduced = _dual(_reachable_part(_dual(_reachable_part(whole, tolerance)), tolerance))
        if len(reduced[0]) == len(whole[0]) or _respond_alike(whole, reduced):
            return reduced
    return whole


def _companion_form(name: str, numerator: Any, denominator: Any) -> Plant:
    """Balanced, with an input and an output of one size."""
    top, bottom = (np.trim_zeros(as_real(name, part, core=1), "f") for part in (numerator, denominator))
    if len(top) >= len(bottom):
        raise InvalidValueError(
            f"{name} is not strictly proper, so it has a feedthrough D, and decfast has y = C x. "
            "Add the lag of a sensor or an actuator"
        )
    n = len(bottom) - 1
    companion = np.eye(n, k=-1)
    companion[0] = -bottom[1:] / bottom[0]
    A, (scales, _) = scipy.linalg.matrix_balance(companion, permute=False, separate=True)
    b, c = np.eye(n)[0] / scales, np.pad(top / bottom[0], (n - len(top), 0)) * scales
    share = np.sqrt(np.linalg.norm(c) / np.linalg.norm(b))
    return np.asarray(A, dtype=np.float64), b * share, c / share


def _dual(plant: Plant) -> Plant:
    A, B, C = plant
    return A.T, C.T, B.T


def _reachable_part(plant: Plant, tolerance: float) -> Plant:
    """Arnoldi's method from each input in turn. A plant that is all reachable keeps its coordinates."""
    A, B, C = plant
    basis = np.zeros((len(A), 0))
    pending = [(column, float(np.linalg.norm(column))) for column in B.T]
    while pending and basis.shape[1] < len(A):
        vector, size = pending.pop(0)
        for _ in range(2):  # twice is enough (Kahan and Parlett)
            vector = vector - basis @ (basis.T @ vector)
        if (length := np.linalg.norm(vector)) > tolerance * size:
            basis = np.column_stack([basis, vector / length])
            pending.append((A @ basis[:, -1], float(np.linalg.norm(np.abs(A) @ np.abs(basis[:, -1])))))
    return plant if basis.shape[1] == len(A) else (basis.T @ A @ basis, basis.T @ B, C @ basis)


def _respond_alike(whole: Plant, reduced: Plant) -> bool:
    """Each entry is compared near each pole, where a state that was wrongly dropped would show most."""
    poles = np.linalg.eigvals(whole[0])
    distances = np.minimum(np.abs(poles), np.abs(poles - 1))  # from rest, in either time base
    fastest = np.abs(poles).max() or 1
    for point in poles + np.exp(0.7j) * np.where(distances > 1e-6 * fastest, 0.3 * distances, 1e-2 * fastest):
        full, cut = (C @ np.linalg.solve(point * np.eye(len(A)) - A, B) for A, B, C in (whole, reduced))
        sizes = np.sqrt(np.outer(np.abs(full).max(axis=1), np.abs(full).max(axis=0)))
        if not (np.abs(full - cut) <= _SAME_RESPONSE * sizes).all():
            return False
    return True
