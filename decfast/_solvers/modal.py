"""Well-scaled coordinates for the controllers' own states.

The cost is the same in any coordinates, so a descent drifts among them, and can end with entries from 1e-13 to 1e11
that must all be kept to the last digit. In modal form each pole is an entry, and rounding the gain does little harm.
"""

import numpy as np
from numpy.typing import NDArray

from decfast._analysis import costs, decay_rates, poles
from decfast._analysis.margins import Margins, keeps_limits
from decfast._base.arrays import Array, Mask
from decfast._problem import Problem

# Eigenvectors of nearly equal poles lose the digits of the cost. Such a gain is left as it was found.
_SAME_COST = 1e-8


def in_modal_form(problem: Problem, K: Array, *, of_families: bool = False) -> Array:
    """For each member whose cost and limits allow it."""
    modal = K.copy()
    with np.errstate(all="ignore"):
        for own in filter(len, problem._dynamics.free_states()):
            _transform(modal, own)
        modal = np.where(problem.structure, modal, 0)
        for label in () if problem.shared is None else np.unique(problem.shared[problem.shared > 0]):
            tied = problem.structure & (problem.shared == label)
            modal[..., tied] = modal[..., tied][..., :1]
        modal = np.where(np.isfinite(modal).all(axis=(-2, -1), keepdims=True), modal, K)
        if of_families:
            is_same = _is_as_good(problem, modal[..., None, :, :], K[..., None, :, :]).all(axis=-1)
        else:
            is_same = _is_as_good(problem, modal, K)
    return np.where(np.expand_dims(is_same, (-2, -1)), modal, K)


def _transform(K: Array, own: NDArray[np.intp]) -> None:
    """z = T z_modal, in place. A mode is driven as strongly as it drives, and a pair a +- ib is [[a, b], [-b, a]]."""
    rows, columns = (np.setdiff1d(np.arange(-size, 0), own) for size in K.shape[-2:])
    A, B, C = (np.nan_to_num(K[..., i[:, None], j]) for i, j in ((own, own), (own, columns), (rows, own)))
    values, vectors = np.linalg.eig(A)
    driven = _inverse(vectors) @ B
    strongest = np.take_along_axis(driven, np.abs(driven).argmax(axis=-1)[..., None], axis=-1)[..., 0]
    scales = np.sqrt(np.abs(strongest) / np.abs(C @ vectors).max(axis=-2)) * strongest / np.abs(strongest)
    vectors = vectors * np.where(np.isfinite(scales), scales, 1)[..., None, :]
    T = np.where(values.imag[..., None, :] < 0, -vectors.imag, vectors.real)
    K[..., own, :] = _inverse(T) @ K[..., own, :]
    K[..., :, own] = K[..., :, own] @ T
    is_paired = np.eye(len(own), k=1, dtype=bool) & (values.imag > 0)[..., None]
    K[..., own[:, None], own] *= np.eye(len(own), dtype=bool) | is_paired | is_paired.swapaxes(-2, -1)


def _inverse(M: Array) -> Array:
    """NaN for a singular member."""
    is_regular = np.isfinite(np.linalg.slogdet(M)[1])[..., None, None]
    return np.where(is_regular, np.linalg.inv(np.where(is_regular, M, np.eye(M.shape[-1]))), np.nan)


def _is_as_good(problem: Problem, modal: Array, K: Array) -> Mask:
    new, old = (costs(problem, gain, None, 1)[0] for gain in (modal, K))
    is_good = np.abs(new - old) <= _SAME_COST * old
    if problem.bounds is not None:
        low, high = problem.bounds
        is_good &= (((low <= modal) & (modal <= high)) | ~problem.structure).all(axis=(-2, -1))
    if problem.decay is not None:
        is_good &= decay_rates(poles(problem, modal)[..., 0], problem.dt) >= problem.decay
    return np.asarray(is_good & keeps_limits(Margins(problem, modal, 1)))
