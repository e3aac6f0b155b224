"""The problem of a network, whose matrices stay sparse."""

from __future__ import annotations

import functools
import os
import types
from collections.abc import Mapping
from typing import Any, NoReturn

from decfast._base.arrays import Array, MatrixLike
from decfast._problem import Problem
from decfast._problem.pickles import checked_pickle
from decfast._problem.sparse_fields import SPARSE_FIELDS, Parameters, checked_sparse_fields, refuse_others
from decfast._sparse.matrices import Indices, Sparse, are_equal, frozen
from decfast._sparse.square import square_root

_PICKLE_VERSION = 2


def needs_dense(user: str) -> str:
    return (
        f"{user} needs dense matrices, which a SparseProblem never forms. It serves solve_static, evaluate, simulate "
        "and sweep; for anything else on a small one, use problem.to_dense()"
    )


def refusing(error: type[AttributeError], *names: str) -> list[Any]:
    """A property for each of these attributes, which says that it needs dense matrices."""

    def refuse(name: str, _owner: object) -> NoReturn:
        raise error(needs_dense(name))

    return [property(functools.partial(refuse, name), doc="Needs dense matrices.") for name in names]


class SparseProblem:
    """A `Problem` for a constant gain whose matrices stay sparse, so that it may have a million states.

    `solve_static`, `evaluate`, `simulate` and `sweep` take it. It is immutable and picklable, and never a batch.

    Parameters
    ----------
    A, B, Q, R, C, S, x0, X0, W, dt, discount, Bw, Cz, E
        As for `Problem`, from SciPy's sparse matrices or anything else. Each matrix reads back as a `csr_array`, and a
        weight or covariance stays one of z or w.
    structure
        The m-by-q pattern, true where K is free (see `nearby`). None frees every entry of a small gain.
    bounds, shared
        As for `Problem`. An entry that a sparse matrix does not store is 0.

    Examples
    --------
    >>> import decfast
    >>> import scipy.sparse
    >>> line = scipy.sparse.diags([0.3, 0.5, 0.3], [-1, 0, 1], shape=(5000, 5000))
    >>> each = scipy.sparse.identity(5000)
    >>> decfast.SparseProblem(line, each, Q=1, R=1, structure=each)
    <SparseProblem: 5,000 states, 5,000 inputs, 5,000 measurements, 5,000 free gains, discrete>
    """

    A: Sparse
    B: Sparse
    Q: Sparse
    R: Sparse
    structure: Sparse
    C: Sparse
    S: Sparse | None
    x0: Array | None
    X0: Sparse | None
    W: Sparse | None
    dt: float | bool
    discount: float | None
    bounds: tuple[Sparse | float, Sparse | float] | None
    shared: Sparse | float | None
    Bw: Sparse | None
    Cz: Sparse | None
    E: Sparse | None
    batch_shape = ()
    #: For a problem from `load`, the variable that each field was taken from.
    sources: Mapping[str, str] = types.MappingProxyType({})
    _parameters: Parameters
    _pivot_rows: Indices | None
    _given: tuple[str, ...]

    def __init__(
        self,
        A: MatrixLike,
        B: MatrixLike,
        Q: MatrixLike,
        R: MatrixLike,
        *,
        structure: MatrixLike,
        C: MatrixLike = None,
        S: MatrixLike = None,
        x0: MatrixLike = None,
        X0: MatrixLike = None,
        W: MatrixLike = None,
        dt: float | bool = True,
        discount: float | None = None,
        bounds: MatrixLike = None,
        shared: MatrixLike = None,
        Bw: MatrixLike = None,
        Cz: MatrixLike = None,
        E: MatrixLike = None,
        **refused: None,
    ) -> None:
        refuse_others(refused)
        fields = {"A": A, "B": B, "Q": Q, "R": R, "structure": structure, "C": C, "S": S, "x0": x0, "X0": X0, "W": W}
        fields.update(dt=dt, discount=discount, bounds=bounds, shared=shared, Bw=Bw, Cz=Cz, E=E)
        vars(self).update(checked_sparse_fields(fields))

    @property
    def _fields(self) -> dict[str, Any]:
        """The arguments that make this problem again."""
        return {"structure": None} | {name: getattr(self, name) for name in self._given}

    @functools.cached_property
    def _root_of_X0(self) -> Sparse:
        return frozen(square_root("X0", self.X0))

    @functools.cached_property
    def _root_of_W(self) -> Sparse:
        return frozen(square_root("W", self.W))

    def replace(self, **fields: Any) -> SparseProblem:
        """A copy with some fields changed; None restores a default. A new x0 replaces X0, and vice versa.

        Examples
        --------
        >>> import decfast
        >>> problem = decfast.SparseProblem(A=0.5, B=1, Q=1, R=1, structure=1)
        >>> problem.replace(R=2).R.toarray().tolist()
        [[2.0]]
        """
        has_start = fields.get("x0") is not None or fields.get("X0") is not None
        kept = {name: value for name, value in self._fields.items() if not (has_start and name in ("x0", "X0"))}
        return SparseProblem(**kept | fields)

    def to_dense(self) -> Problem:
        """The same as a `Problem`, for margins, C code and the rest, where it is small enough.

        Examples
        --------
        >>> import decfast
        >>> decfast.SparseProblem(A=0.5, B=1, Q=1, R=1, structure=1).to_dense()
        <Problem: 1 states, 1 inputs, 1 measurements, 1 free gains, discrete>
        """
        return Problem(**self._fields)

    discretize, with_dynamics, with_pid = refusing(AttributeError, "discretize", "with_dynamics", "with_pid")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .mat, .npz or .json file, atomically, that `decfast.load` reads back equal.

        Examples
        --------
        >>> import decfast
        >>> problem = decfast.SparseProblem(A=0.5, B=1, Q=1, R=1, structure=1)
        >>> problem.save("network.npz")
        >>> decfast.load("network.npz") == problem
        True
        """
        from decfast._files.documents import save

        save(path, self)

    def _read_from(self, sources: Mapping[str, str]) -> SparseProblem:
        """This new problem, knowing which variable each field was taken from."""
        vars(self)["sources"] = sources
        return self

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SparseProblem):
            return NotImplemented
        return all(are_equal(getattr(self, name), getattr(other, name)) for name in SPARSE_FIELDS)

    def __hash__(self) -> int:
        return hash((self.B.shape, self.structure.indices.tobytes()))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a SparseProblem is immutable; use problem.replace({name}=...) for a changed copy")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a SparseProblem is immutable; use problem.replace({name}=None) for a changed copy")

    def __getstate__(self) -> dict[str, Any]:
        return self._fields | {"_version": _PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(checked_sparse_fields(dict.fromkeys(SPARSE_FIELDS) | checked_pickle(state)))

    def __repr__(self) -> str:
        (n, m), q = self.B.shape, self.C.shape[0]
        parts = [f"{n:,} states", f"{m:,} inputs", f"{q:,} measurements", f"{self.structure.nnz:,} free gains"]
        parts.append("continuous" if self.dt == 0 else "discrete" if self.dt is True else f"dt={self.dt:g}")
        if self.discount is not None:
            parts.append(f"discount {self.discount:g}")
        parts += [name for name in ("Bw", "Cz", "E", "bounds", "shared") if name in self._given]
        return f"<SparseProblem: {', '.join(parts)}>"
