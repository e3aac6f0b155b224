"""The problem: a plant, a cost and a pattern, checked once."""

from __future__ import annotations

import functools
import os
import types
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from decfast._base.arrays import Array, Mask, MatrixLike
from decfast._kernels.jobs.job import Batch
from decfast._problem.checking import FIELDS as FIELDS
from decfast._problem.checking import checked_fields
from decfast._problem.fields import OWN_AXES, batch_shape_of, take_members
from decfast._problem.layout import Dynamics
from decfast._problem.signals import Kind, Signals, carried_over, default_names

# A pickle that states no version is of the first.
PICKLE_VERSION = 1
_DEFAULTS = dict.fromkeys(FIELDS) | {"dt": True, "varying": False}


class Problem:
    """A linear-quadratic problem whose gain must follow a pattern. Immutable and picklable.

    ::

        x(k+1) = A x + B u + w        y = C x + v        u = +K(k) y,  K zero outside `structure`
        J = E[ sum over k < steps of (x'Qx + 2x'Su + u'Ru) + x(steps)' terminal x(steps) ]

    or, with ``dt=0``, dx/dt = A x + B u + w and the integral of the same stage cost.

    Any matrix may carry leading dimensions, which broadcast as in NumPy and make a batch. For a weight or
    covariance, a scalar means that times I and a vector means a diagonal.

    Parameters
    ----------
    A, B
        The plant, n-by-n and n-by-m.
    Q, R, S
        The weights. [[Q, S], [S', R]] must be positive semidefinite; R may be singular. S defaults to zero.
    structure
        An m-by-q boolean pattern, true where K is free (see `blocks`). By default every entry is.
    C
        The measurements, q-by-n. Defaults to I: state feedback.
    x0, X0
        One initial state, or the second moment of the initial state; not both. X0 defaults to I.
    W, V
        The covariances of w and v, or in continuous time their intensities. None by default.
    terminal
        The weight on the last state. Defaults to Q.
    dt
        The sample time, True for an unspecified one, or 0 for a continuous plant.
    discount
        A factor in (0, 1] on a cost one step later, or in continuous time one unit of time later. Only the
        discounted loop then has to be stable.
    decay
        Every closed-loop mode must fall at least like exp(-decay t), with t in the units of `dt`. This is a
        constraint: the cost stays as it is.
    bounds
        A pair (low, high) for the free entries of K, each a number or m-by-q. Equal ends fix an entry.
    shared
        m-by-q integers. Free entries with the same positive label are equal.
    varying
        Whether the last leading axis of A, B, C, Q, R, S, W and V is the step, and not a batch. A matrix without
        one holds at every step, and `terminal` defaults to the last Q.

    Examples
    --------
    >>> import decfast
    >>> decfast.Problem([[1.1, 0.2], [0.3, 0.9]], [[1, 0], [0, 1]], Q=1, R=0.5, structure=[[1, 0], [0, 1]])
    <Problem: 2 states, 2 inputs, 2 measurements, 2 free gains, discrete>
    """

    A: Array
    B: Array
    Q: Array
    R: Array
    structure: Mask
    C: Array
    S: Array
    x0: Array | None
    X0: Array
    W: Array | None
    V: Array | None
    terminal: Array
    dt: float | bool
    discount: float | Array | None
    decay: float | Array | None
    bounds: Array | None
    shared: NDArray[np.int64] | None
    varying: bool
    batch_shape: tuple[int, ...]
    #: For a problem from `load`, the variable that each field was taken from.
    sources: Mapping[str, str] = types.MappingProxyType({})
    _given: tuple[str, ...]
    _stage_count: int
    _signals: Signals
    _dynamics: Dynamics = Dynamics()
    # "transfer" if it came from a transfer function, and "exact" if it was sampled exactly.
    _origin: tuple[str, ...] = ()

    def __init__(
        self,
        A: MatrixLike,
        B: MatrixLike,
        Q: MatrixLike,
        R: MatrixLike,
        *,
        structure: MatrixLike = None,
        C: MatrixLike = None,
        S: MatrixLike = None,
        x0: MatrixLike = None,
        X0: MatrixLike = None,
        W: MatrixLike = None,
        V: MatrixLike = None,
        terminal: MatrixLike = None,
        dt: float | bool = True,
        discount: MatrixLike = None,
        decay: MatrixLike = None,
        bounds: MatrixLike = None,
        shared: MatrixLike = None,
        varying: bool = False,
    ) -> None:
        arguments: tuple[Any, ...] = (A, B, Q, R, structure, C, S, x0, X0, W, V, terminal, dt)
        arguments += (discount, decay, bounds, shared, varying)
        vars(self).update(checked_fields(dict(zip(FIELDS, arguments, strict=True)), {}))

    def replace(self, **fields: Any) -> Problem:
        """A copy with some fields changed; None restores a default. A new x0 replaces X0, and vice versa.

        A weight or covariance means what it did where the problem was first stated: it is the plant's after
        `with_dynamics`, and on the outputs or inputs of a transfer function, unless it is a matrix of the full size.

        Examples
        --------
        >>> import decfast
        >>> problem = decfast.examples.quadruple_tank()
        >>> problem.replace(R=2).R.tolist()
        [[2.0, 0.0], [0.0, 2.0]]
        """
        unknown = fields.keys() - FIELDS
        if unknown:
            raise TypeError(f"Problem has no field {min(unknown)!r}; expected one of {', '.join(FIELDS)}")
        if self._origin or self._dynamics.size:
            from decfast._problem.meanings import as_meant

            fields = as_meant(self, fields)
        return self._with(fields)

    def with_dynamics(self, order: Any = 0, *, integrate: Any = (), integral_weight: MatrixLike = 1.0) -> Problem:
        """The problem of controllers that have states of their own, which `solve_static` solves.

        Its gain is [[D, C], [B, A]] of u = C z + D y and z(k+1), or dz/dt, = A z + B y, with z(0) = 0.
        `Solution.controller` returns that system. ``with_dynamics(integrate=True)`` is decentralized PI.

        Parameters
        ----------
        order
            The number of free states of each controller, or a list with one for each. A controller is a set of
            inputs that read the same measurements.
        integrate
            True, or the numbers or names of some measurements. Each gets an integrator, placed before the free
            states, which the inputs that read that measurement read too.
        integral_weight
            The weight on each integrator's state; a larger one removes a steady error sooner. After exact sampling
            it is for a unit of time, like the other weights.

        Notes
        -----
        The problem's `bounds` hold for D alone, and a fast state can act like any direct gain; to bound the other
        entries too, use `replace` afterwards. Shared entries share their integral gains, and controllers that share
        all of their gains share their dynamics.
        In continuous time, D is zero for a measurement that has noise V.

        Examples
        --------
        >>> import decfast
        >>> problem = decfast.examples.quadruple_tank()
        >>> pi = decfast.solve_static(problem.with_dynamics(integrate=True, integral_weight=0.001))
        >>> pi.controller().nstates
        2
        """
        from decfast._problem.dynamics import add_dynamics
        from decfast._problem.guards import constant

        return add_dynamics(constant(self, "with_dynamics"), order, integrate, integral_weight)

    def discretize(self, dt: float, *, exact: bool = False) -> Problem:
        """Sample a continuous plant with a zero-order hold every `dt`.

        By default the weights and covariances are kept as they are, and so become those of a step. With `exact`,
        the weights and W are integrated over a step and V is divided by `dt`. The cost is then that of the
        continuous plant under the sampled controller; with W, it is the cost of one step, `dt` times the rate.

        Examples
        --------
        >>> import decfast
        >>> cart = decfast.Problem([[0, 1], [0, 0]], [0, 1], Q=1, R=1, dt=0)
        >>> cart.discretize(0.1).B.round(3).tolist()
        [[0.005], [0.1]]
        """
        from decfast._problem.sampling import sample

        return sample(self, dt, exact)

    @classmethod
    def from_system(cls, sys: Any, Q: MatrixLike, R: MatrixLike, **fields: Any) -> Problem:
        """From a system of python-control or `scipy.signal`, with its time base and the names of its signals.

        A state-space system gives A, B and C. Its D must be zero unless `C` is passed; ``C=None`` asks for state
        feedback.

        A transfer function, or a matrix of them, has no states of its own. There `Q`, `S` and `terminal` weigh the
        outputs, and `X0`, `x0` and `W` describe disturbances at the inputs, so that the cost does not depend on
        the realization. It must be strictly proper.

        Examples
        --------
        >>> import decfast
        >>> import control
        >>> decfast.Problem.from_system(control.tf(1, [1, 2, 1]), Q=1, R=0.1)
        <Problem: 2 states, 1 inputs, 1 measurements, 1 free gains, continuous>
        """
        from decfast._problem.systems import problem_of

        return problem_of(cls, sys, {"Q": Q, "R": R, **fields})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .mat, .npz or .json file, atomically, that `decfast.load` reads back equal.

        Examples
        --------
        >>> import decfast
        >>> problem = decfast.examples.quadruple_tank()
        >>> problem.save("tank.json")
        >>> decfast.load("tank.json") == problem
        True
        """
        from decfast._files.documents import save

        save(path, self)

    def _with(self, fields: dict[str, Any]) -> Problem:
        """A copy with these fields, as the constructor takes them."""
        kept = self._arguments()
        if fields.get("x0") is not None or fields.get("X0") is not None:
            kept.update(x0=None, X0=None)
        problem = Problem.__new__(Problem)
        vars(problem).update(checked_fields(_DEFAULTS | kept | fields, vars(self)))
        return problem._like(self)

    @property
    def _step_scale(self) -> float:
        """What turns a rate into this problem's amount for a step."""
        return self.dt if "exact" in self._origin else 1.0

    def _arguments(self) -> dict[str, Any]:
        """The fields that were given, from which the constructor makes an equal problem."""
        return {name: getattr(self, name) for name in self._given}

    def _named(self, signals: Signals, C: Array) -> Problem:
        """This new problem, with those names of a plant measured by `C` that still hold."""
        if signals:
            vars(self)["_signals"] = carried_over(signals, C, self.B, self.C)
        return self

    def _like(self, source: Problem) -> Problem:
        """This new problem, with all that `source` knows beside its fields and that still holds."""
        if (self.B.shape[-2:], self.structure.shape) == (source.B.shape[-2:], source.structure.shape):
            vars(self).update(_dynamics=source._dynamics, _origin=source._origin)
        return self._named(source._signals, source.C)

    def _names(self, kind: Kind) -> tuple[str, ...]:
        sizes = {"states": self.A.shape[-1], "inputs": self.B.shape[-1], "outputs": self.C.shape[-2]}
        return self._signals.get(kind) or default_names(kind, sizes[kind])

    def _member(self, place: tuple[Any, ...], batch_shape: tuple[int, ...]) -> Problem:
        """The member, or the smaller batch, at `place` once the batch is broadcast to `batch_shape`."""
        fields = self._arguments()
        for name in fields.keys() & OWN_AXES.keys():
            if batch_shape_of(name, fields[name], self.varying):
                fields[name] = take_members(name, fields[name], self.varying, batch_shape, place)
        return Problem(**fields)._like(self)

    @functools.cached_property
    def _batch(self) -> Batch:
        """The view through which the kernels read this problem."""
        return Batch(self)

    @functools.cached_property
    def _bare_batch(self) -> Batch:
        """The view of the plant as it really moves, whatever the discount."""
        return self._batch if self.discount is None else Batch(self, bare=True)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        return self._dynamics == other._dynamics and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in FIELDS
        )

    def __hash__(self) -> int:
        return hash((self.batch_shape, self.B.shape, self.structure.tobytes()))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a Problem is immutable; use problem.replace({name}=...) for a changed copy")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a Problem is immutable; use problem.replace({name}=None) for a changed copy")

    def __getstate__(self) -> dict[str, Any]:
        return {
            **self._arguments(),
            "_version": PICKLE_VERSION,
            "_signals": self._signals,
            "_dynamics": tuple(self._dynamics),
            "_origin": self._origin,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        Problem.__init__(self, **{name: value for name, value in checked_pickle(state).items() if name[0] != "_"})
        vars(self).update(_dynamics=Dynamics(*state.get("_dynamics", ())), _origin=state.get("_origin", ()))
        self._named(state.get("_signals", {}), self.C)

    def __repr__(self) -> str:
        m, q = self.structure.shape
        time = "continuous" if self.dt == 0 else "discrete" if self.dt is True else f"dt={self.dt:g}"
        if self.varying:
            time += f", varying over {self._stage_count or 1} steps"
        if self.discount is not None:
            time += ", discounted" if np.ndim(self.discount) else f", discount {self.discount:g}"
        limits = "".join(f", {name}" for name in ("decay", "bounds", "shared") if name in self._given)
        own = f" ({self._dynamics.size} of them the controllers')" if self._dynamics.size else ""
        batch = f", batch {self.batch_shape}" if self.batch_shape else ""
        renamed = "".join(f", {field} from {name}" for field, name in self.sources.items() if name != field)
        return (
            f"<Problem: {self.A.shape[-1]} states{own}, {m} inputs, {q} measurements, "
            f"{np.count_nonzero(self.structure)} free gains, {time}{limits}{batch}{renamed}>"
        )


def checked_pickle(state: dict[str, Any]) -> dict[str, Any]:
    if state.get("_version", 1) > PICKLE_VERSION:
        raise ValueError(
            f"the pickle has version {state['_version']}, and this decfast reads {PICKLE_VERSION}. Upgrade it"
        )
    return state
