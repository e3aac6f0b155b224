"""SciPy's Riccati solver, whose QZ method finds a first gain on some plants that defeat the kernels' doubling."""

import warnings

import numpy as np

from decfast._problem.arrays import Array


def solve_by_qz(A: Array, B: Array, Q: Array, R: Array, S: Array) -> tuple[Array, Array]:
    """K, for u = +K x, and P. The weights may be indefinite. Raises LinAlgError where there is no solution."""
    import scipy.linalg

    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)
        try:
            P = np.asarray(scipy.linalg.solve_discrete_are(A, B, Q, R, s=S if S.any() else None), dtype=np.float64)
        except ValueError as error:
            raise np.linalg.LinAlgError(str(error)) from error
        K = -np.linalg.solve(R + B.T @ P @ B, S.T + B.T @ P @ A)
    if not np.isfinite(K).all():
        raise np.linalg.LinAlgError("the gain overflows")
    return K.astype(np.float64), P
