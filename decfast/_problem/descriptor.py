"""The invertible E of E dx/dt = A x + B u, in whatever units its equations and states have."""

import numpy as np

from decfast._base.arrays import Array, Mask, frozen, refuse_members, without_repeats
from decfast._base.memory import ensure_fits

# Beyond this, fewer than two digits of an inverse are right.
_SINGULAR_CONDITION = 1e14
# Of Sinkhorn's iteration. Pivoting needs the scales only to within a few powers of two.
_SWEEPS = 12
# The scaled matrix, its factors, its inverse, and their products.
_COPIES = 6


def _equilibrated(E: Array) -> tuple[Array, Array, Array]:
    """Powers of two r and c, with r E c, whose rows and columns are all of one size."""
    size, columns = np.abs(E), np.ones((*E.shape[:-2], 1, E.shape[-1]))
    for _ in range(_SWEEPS):
        rows = np.ldexp(1.0, -np.frexp((size * columns).sum(axis=-1, keepdims=True))[1])
        columns = np.ldexp(1.0, -np.frexp((rows * size).sum(axis=-2, keepdims=True))[1])
    return rows, rows * E * columns, columns


def is_singular(E: Array) -> Mask:
    """The spectral radius of |E^-1| |E| is the condition number in the best units of rows and columns (Bauer)."""
    ensure_fits(8 * _COPIES * E.size, "E")
    with np.errstate(all="ignore"):
        _, E, _ = _equilibrated(E)
        has_inverse = np.isfinite(np.linalg.slogdet(E)[1])[..., None, None]
        growth = np.abs(np.linalg.inv(np.where(has_inverse, E, np.eye(E.shape[-1])))) @ np.abs(E)
    has_inverse = has_inverse & np.isfinite(growth).all(axis=(-2, -1), keepdims=True)
    condition = np.abs(np.linalg.eigvals(np.where(has_inverse, growth, 0))).max(axis=-1)
    return np.asarray(~has_inverse[..., 0, 0] | (condition > _SINGULAR_CONDITION))


def check_invertible(E: Array) -> None:
    singular = is_singular(without_repeats(E))
    if singular.any():
        raise refuse_members(
            singular, "E is singular; expected an invertible matrix. Eliminate the plant's algebraic equations first"
        )


def solve_with(E: Array, name: str, M: Array | None) -> Array | None:
    """E^-1 M. A step of refinement makes each entry's error independent of the units (Skeel)."""
    if M is None:
        return None
    shape = (*np.broadcast_shapes(E.shape[:-2], M.shape[:-2]), *M.shape[-2:])
    E, M = without_repeats(E), without_repeats(M)
    batch = np.broadcast_shapes(E.shape[:-2], M.shape[:-2])
    ensure_fits(8 * _COPIES * np.prod((*batch, *M.shape[-2:]), dtype=float), f"E^-1 {name}")
    with np.errstate(all="ignore"):
        rows, E, columns = _equilibrated(E)
        M = rows * M
        solved = np.linalg.solve(E, M)
        solved = columns.swapaxes(-2, -1) * (solved + np.linalg.solve(E, M - E @ solved))
    if not np.isfinite(solved).all():
        raise refuse_members(~np.isfinite(solved).all(axis=(-2, -1)), f"E is so small that E^-1 {name} overflows")
    return frozen(solved, shape)
