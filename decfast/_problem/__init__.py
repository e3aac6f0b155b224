"""The problem: a plant, a cost and a pattern, checked once."""

from __future__ import annotations

import functools
import os
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from decfast._base.arrays import Array, InvalidValueError, MatrixLike, as_positive
from decfast._kernels.jobs.job import Batch
from decfast._problem import pickles
from decfast._problem.attributes import Attributes
from decfast._problem.channels import CHANNELS
from decfast._problem.checking import DEFAULTS, checked_fields, refuse_unknown, stated_fields, with_margin_limits
from decfast._problem.checking import FIELDS as FIELDS
from decfast._problem.controllers import add_dynamics
from decfast._problem.delays import has_lines, orders_for_sampling, with_line_names, with_orders
from decfast._problem.describing import describe
from decfast._problem.layout import Dynamics
from decfast._problem.meanings import restated
from decfast._problem.pickles import PICKLE_VERSION as PICKLE_VERSION
from decfast._problem.pickles import checked_pickle as checked_pickle
from decfast._problem.pid import add_pid, pid_names, restated_pid
from decfast._problem.sampling import INTEGRATED, sample
from decfast._problem.signals import LETTERS, Kind, Signals, carried_over, default_names
from decfast._problem.statement import Exact, Statement
from decfast._problem.systems import fields_of

# Bw and Cz count through the weights and covariances that they give.
_COMPARED = tuple(name for name in FIELDS if name not in ("Bw", "Cz"))


class Problem(Attributes):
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
    margins
        A pair (decibels, degrees) that all the plant's inputs must tolerate at once. 0 or None leaves one out.
    sensitivity
        The most that the peak Ms of each loop may be, broken at one plant input with the others closed.
    Bw, Cz, E
        For E x(k+1) = A x + B u + Bw w and z = Cz x, with E invertible. With `Bw`, W, X0 and x0 describe w, the last
        two as an impulse. With `Cz`, Q, S and `terminal` weigh z. Those attributes read back on the states.
    varying
        Whether the last leading axis of A, B, C, Q, R, S, W, V, Bw, Cz and E is the step, and not a batch. A matrix
        without one holds at every step, and `terminal` defaults to the last Q.

    Examples
    --------
    >>> import decfast
    >>> decfast.Problem([[1.1, 0.2], [0.3, 0.9]], [[1, 0], [0, 1]], Q=1, R=0.5, structure=[[1, 0], [0, 1]])
    <Problem: 2 states, 2 inputs, 2 measurements, 2 free gains, discrete>
    """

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
        margins: MatrixLike = None,
        sensitivity: MatrixLike = None,
        Bw: MatrixLike = None,
        Cz: MatrixLike = None,
        E: MatrixLike = None,
        varying: bool = False,
    ) -> None:
        fields = dict(locals())
        del fields["self"]
        object.__setattr__(self, "__dict__", checked_fields(fields, {}))

    def replace(self, **fields: Any) -> Problem:
        """A copy with some fields changed; None restores a default. A new x0 replaces X0, and vice versa.

        A weight or covariance means what it did where the problem was first stated: it is the plant's after
        `with_dynamics` or `with_pid`, and it is integrated over a step after exact sampling, until A or B is replaced.
        With Cz or Bw it is for z or w, unless it is a matrix of the states' size.

        Examples
        --------
        >>> import decfast
        >>> problem = decfast.examples.quadruple_tank()
        >>> problem.replace(R=2).R.tolist()
        [[2.0, 0.0], [0.0, 2.0]]
        """
        refuse_unknown(fields)
        if self._is_plain and "Bw" not in fields and "Cz" not in fields and "E" not in fields:
            return self._plain_with(fields)
        if (attributes := with_margin_limits(vars(self), fields)) is not None:
            return Problem._having(attributes)
        if self._dynamics.is_pid:
            return (new := Problem._of(restated_pid(self._statement, fields)))._named(self._signals, new.C)
        return self._as(restated(self._statement, fields))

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
        Each integrator starts with variance 1, so that its gains matter. To tune for set-points, see `with_pid`.

        Examples
        --------
        >>> import decfast
        >>> problem = decfast.examples.quadruple_tank()
        >>> pi = decfast.solve_static(problem.with_dynamics(integrate=True, integral_weight=0.001))
        >>> pi.controller().nstates
        2
        """
        if self.varying:
            raise InvalidValueError("with_dynamics needs a constant plant, and this one is varying; see solve_finite")
        names = {kind: self._names(kind) for kind in LETTERS}
        larger, names = add_dynamics(self._statement, self.batch_shape, names, order, integrate, integral_weight)
        return Problem._of(larger, names) if larger.dynamics.size else self

    def with_pid(
        self, derivative_filter: MatrixLike = None, *, setpoints: MatrixLike = 1, loads: MatrixLike = 1
    ) -> Problem:
        """The problem of PI or PID loops on this pattern that are tuned for steps. `Solution.pid` has their gains.

        With e = r - y, u = Kp e + Ki (the integral of e) - Kd s / (Tf s + 1) y. The cost is summed over the steps,
        in deviations from the final values: with Q on the outputs, it is the integrated squared error.
        The problem's `bounds` hold for -Kp; ``replace(bounds=(PID(...), PID(...)))`` then bounds every term.

        Parameters
        ----------
        derivative_filter
            The time constant Tf, or one for each measurement. None gives PI.
        setpoints, loads
            The size of the step in each set-point, and of that in a load at each input, or at each column of Bw.

        Examples
        --------
        >>> import decfast
        >>> import control
        >>> lag = decfast.Problem.from_system(control.tf(1, [8, 1]), Q=1, R=0, delays=1, sensitivity=1.4)
        >>> decfast.solve_static(lag.with_pid()).pid.Kp.round(1).tolist()
        [[2.9]]
        """
        larger = add_pid(self._statement, vars(self), derivative_filter, setpoints, loads)
        return Problem._of(larger, pid_names({kind: self._names(kind) for kind in LETTERS}, larger.dynamics))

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
        plant = self
        if not self._dynamics.size and has_lines(self._statement):
            plant = self._with_orders(orders_for_sampling(self._statement, as_positive("dt", dt)))
        return plant._as(sample(plant._statement, vars(plant), dt, exact))

    @classmethod
    def from_system(
        cls, sys: Any, Q: MatrixLike, R: MatrixLike, *, delays: MatrixLike = None, **fields: Any
    ) -> Problem:
        """From a system of python-control or `scipy.signal`, with its time base and the names of its signals.

        A state-space system gives A, B and C. Its D must be zero unless `C` is passed; ``C=None`` asks for state
        feedback.

        A transfer function, or a matrix of them, has no states of its own, so it gets Cz = C and Bw = B: `Q`, `S` and
        `terminal` weigh the outputs, `X0`, `x0` and `W` describe disturbances at the inputs, and the cost does not
        depend on the realization. It must be strictly proper.

        `delays` are dead times in the units of dt: one for each input, or q-by-m for each path. A list of systems
        makes a last batch axis, as `solve_robust` takes it, and `delays` may then have an entry for each.

        Examples
        --------
        >>> import decfast
        >>> import control
        >>> decfast.Problem.from_system(control.tf(1, [1, 2, 1]), Q=1, R=0.1)
        <Problem: 2 states, 1 inputs, 1 measurements, 1 free gains, continuous>
        """
        if delays is not None or isinstance(sys, list | tuple):
            from decfast._problem.processes import process_of

            statement, signals, measured = process_of(sys, delays, {"Q": Q, "R": R, **fields})
            return cls._of(statement)._named(signals, measured)
        fields, signals, measured = fields_of(sys, {"Q": Q, "R": R, **fields})
        return cls(**fields)._named(signals, measured)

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

    @classmethod
    def _having(cls, attributes: dict[str, Any]) -> Problem:
        """It takes over the dictionary."""
        object.__setattr__(problem := cls.__new__(cls), "__dict__", attributes)
        return problem

    @classmethod
    def _of(cls, statement: Statement, signals: Signals | None = None, source: Problem | None = None) -> Problem:
        """What was checked for `source` is not checked again."""
        checked = checked_fields(DEFAULTS | statement.fields, vars(source) if source else {}, statement.on_states)
        checked.update(_dynamics=statement.dynamics, _exact=statement.exact, _signals=signals or {})
        return cls._having(checked)

    @property
    def _statement(self) -> Statement:
        return Statement(stated_fields(vars(self)), self._on_states, self._dynamics, self._exact)

    @property
    def _is_plain(self) -> bool:
        """Whether each field is its attribute, and means what it does in the constructor."""
        return self.Bw is self.Cz is self.E is None and self._exact is None and not any(self._dynamics)

    @property
    def _explicit(self) -> Problem:
        """The same problem without E. Its A, B and Bw are the ones that the state moves by."""
        return self if self.E is None else self._without_E

    @functools.cached_property
    def _without_E(self) -> Problem:
        noise = {"W": self.W} if self.Bw is None else {}
        return self._as(self._statement.changed({"E": None, **vars(self)["_solved"], **noise}))

    def _as(self, statement: Statement) -> Problem:
        """A changed statement's problem, with those of this one's names and controllers that still hold."""
        problem = Problem._of(statement, source=self)
        if problem.B.shape[-2:] != self.B.shape[-2:] or (
            self._dynamics.size and problem.C.shape[-2] != self.C.shape[-2]
        ):
            vars(problem)["_dynamics"] = Dynamics()
        return problem._named(self._signals, self.C)

    def _with_orders(self, orders: tuple[int, ...]) -> Problem:
        """The same problem with delay lines of these orders."""
        return Problem._of(with_orders(self._statement, orders), with_line_names(self._signals, self._dynamics, orders))

    def _with(self, fields: dict[str, Any]) -> Problem:
        """A copy with these fields, as its attributes have them: whole, on the states, and for a step."""
        if self._is_plain:
            return self._plain_with(fields)
        statement = self._statement.changed(fields, fields.keys() & CHANNELS.keys())
        if self._exact is not None and fields.keys() & {"A", "B", "E", "dt", *INTEGRATED}:
            statement = statement._replace(exact=Exact())
        return self._as(statement)

    def _plain_with(self, fields: dict[str, Any]) -> Problem:
        attributes, arguments = vars(self), DEFAULTS.copy()
        for name in self._given:
            arguments[name] = attributes[name]
        if fields.get("x0") is not None or fields.get("X0") is not None:
            arguments.update(x0=None, X0=None)
        arguments.update(fields)
        return Problem._having(checked_fields(arguments, attributes))._named(self._signals, self.C)

    def _named(self, signals: Signals, C: Array) -> Problem:
        """This new problem, with those names of a plant measured by `C` that still hold."""
        if signals:
            vars(self)["_signals"] = carried_over(signals, C, self.B, self.C)
        return self

    def _read_from(self, sources: Mapping[str, str]) -> Problem:
        """A copy that knows which variable each field was taken from."""
        return Problem._having(vars(self) | {"sources": sources})

    def _names(self, kind: Kind) -> tuple[str, ...]:
        sizes = {"states": self.A.shape[-1], "inputs": self.B.shape[-1], "outputs": self.C.shape[-2]}
        return self._signals.get(kind) or default_names(kind, sizes[kind])

    def _member(self, place: tuple[Any, ...], batch_shape: tuple[int, ...]) -> Problem:
        """The member, or the smaller batch, at `place` once the batch is broadcast to `batch_shape`."""
        return self._as(self._statement.members(place, batch_shape))

    @functools.cached_property
    def _batch(self) -> Batch:
        """The view through which the kernels read this problem."""
        return Batch(self._explicit)

    @functools.cached_property
    def _bare_batch(self) -> Batch:
        """The view of the plant as it really moves, whatever the discount."""
        return self._batch if self.discount is None else Batch(self._explicit, bare=True)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Problem):
            return NotImplemented
        return self._dynamics == other._dynamics and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in _COMPARED
        )

    def __hash__(self) -> int:
        return hash((self.batch_shape, self.B.shape, self.structure.tobytes()))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a Problem is immutable; use problem.replace({name}=...) for a changed copy")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a Problem is immutable; use problem.replace({name}=None) for a changed copy")

    def __getstate__(self) -> dict[str, Any]:
        return pickles.state_of(self._statement, self._signals)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Problem._of(pickles.statement_of(state))))
        self._named(state.get("_signals", {}), self.C)

    def __repr__(self) -> str:
        renamed = "".join(f", {field} from {name}" for field, name in self.sources.items() if name != field)
        return f"<Problem: {describe(self._statement, vars(self))}{renamed}>"
