"""A small network with every field, which `to_dense` can check."""

import numpy as np
import scipy.sparse as sp

from decfast import SparseProblem

N, M, Q, W, Z = 12, 4, 6, 5, 7


def scattered(seed, rows, columns, share=0.3):
    rng = np.random.default_rng(seed)
    return sp.csr_array(
        rng.standard_normal((rows, columns)) * (rng.random((rows, columns)) < share) + np.eye(rows, columns)
    )


def gram(seed, size):
    root = scattered(seed, size, size, 0.15)
    return root @ root.T


def network(dt=0.5, *, E=False, Bw=False, **fields):
    """Its plant is stable. E has no diagonal, and the equations are shuffled to match."""
    A = 0.15 * scattered(0, N, N).toarray() - (np.eye(N) if dt == 0 else 0)
    plant = {"A": A, "B": scattered(1, N, M), "C": scattered(2, Q, N), "Bw": scattered(3, N, W) if Bw else None}
    if E:
        plant["E"] = np.roll(np.eye(N) + 0.1 * scattered(4, N, N), 1, axis=0)
        plant["A"] = np.roll(A, 1, axis=0)
    return SparseProblem(**plant | {"Q": 1, "R": 2, "structure": scattered(5, M, Q) != 0, "dt": dt} | fields)


def full_network(dt=0.5):
    pattern = (scattered(5, M, Q) != 0).astype(float)
    return network(
        dt,
        E=True,
        Bw=True,
        Cz=scattered(6, Z, N),
        Q=gram(7, Z) + np.eye(Z),
        S=0.1 * scattered(8, Z, M),
        W=gram(9, W),
        discount=0.9,
        bounds=(-0.05 * pattern, None),
        shared=sp.diags([1.0, 1, 0, 0], shape=(M, Q)),
    )
