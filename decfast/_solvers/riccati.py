"""SciPy's Riccati solver, whose QZ method finds a first gain on some plants that defeat the kernels' doubling."""

import warnings

import numpy as np

from decfast._base.arrays import Array


def solve_by_qz(A: Array, B: Array, Q: Array, R: Array, S: Array, continuous: bool) -> tuple[Array, Array]:
    """K, for u = +K x, and P. The weights may be indefinite. Raises LinAlgError where there is no solution."""
    import scipy.linalg

    solve = scipy.linalg.solve_continuous_are if continuous else scipy.linalg.solve_discrete_are
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)
        try:
            P = np.asarray(solve(A, B, Q, R, s=S if S.any() else None), dtype=np.float64)
        except ValueError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        Ups, M = (R, S.T + B.T @ P) if continuous else (R + B.T @ P @ B, S.T + B.T @ P @ A)
        K = -np.linalg.solve(Ups, M)
    if not np.isfinite(K).all():
        raise np.linalg.LinAlgError("the gain overflows")
    return K.astype(np.float64), P
