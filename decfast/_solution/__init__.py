"""What the solvers return."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, NoReturn, TypeAlias

import numpy as np
from numpy.typing import NDArray

from decfast import _analysis
from decfast._analysis.controller import controller_of
from decfast._analysis.margins import Margins, summarize
from decfast._base.arrays import Array
from decfast._base.status import SUCCESSFUL, WITH_GAIN, Status
from decfast._problem import PICKLE_VERSION, Problem, checked_pickle
from decfast._problem.lines import alike
from decfast._problem.terms import PID, pid_of
from decfast._solution import systems
from decfast._solution.lines import MarginsByParts, OwnLines, Parts, members_of, on_own_lines
from decfast._solution.printing import TITLES, describe_pid, describe_time, format_controller, format_gain
from decfast._solution.printing import tally as tally

Method: TypeAlias = Literal["static", "finite", "forward", "robust"]
# A Python scalar for one problem, and an array with the batch's shape for a batch.
PerMember: TypeAlias = Any

_BOUND_ROUNDING = 1e-5
_LARGEST_PRINTED_GAIN = 64
# Up to this many states the gap and the decay rate take less than a second.
_MOST_PRINTED_STATES = 400


class NotApplicableError(ValueError, AttributeError):
    """Also an AttributeError, so that tools which look at every attribute pass over it."""


@dataclasses.dataclass(eq=False, repr=False)
class Solution:
    """A gain for u = +K y, and what is known about it. In a batch each field gains the batch dimensions.

    Attributes
    ----------
    problem, method
        What was solved, and how: "static", "finite", "forward" or "robust".
    K
        The gain, m-by-q, or a schedule of steps-by-m-by-q. NaN where there is none.
    cost
        The cost of the problem as given, with these gains.
    status
        A `Status`; in a batch, an integer array that compares with its members.
    iterations
        The optimizer's iterations over all of its starts; for Algorithm 1 of Li, Sun and Zhang's paper, its I.
    residual
        The size of the gradient, scaled so that the cost is within about its square of a minimum, whatever the units.
        For Algorithm 1, the largest of `step_residuals`.
    step_residuals
        Algorithm 1 only: at each step, how far the gain is from solving the paper's linear equations for it.
    history
        For one problem, a row of (cost, residual) for each iteration from the best start.
    weights
        `solve_robust` only: the share of each plant in the mean, or None where `cost` is the worst.

    Examples
    --------
    >>> import decfast
    >>> problem = decfast.Problem([[1.1, 0.2], [0.3, 0.9]], [[1, 0], [0, 1]], Q=1, R=0.5, structure=[[1, 0], [0, 1]])
    >>> solution = decfast.solve_static(problem)
    >>> solution.success, round(solution.cost, 3), round(solution.gap, 3)
    (True, 2.99, 0.066)
    """

    problem: Problem
    method: Method
    K: Array
    cost: PerMember
    status: PerMember
    iterations: PerMember
    residual: PerMember
    step_residuals: Array | None = None
    history: Array | None = None
    weights: Array | None = None
    _lines: OwnLines | None = dataclasses.field(default=None, init=False)

    @property
    def steps(self) -> int | None:
        """The length of the schedule, or None for a constant gain."""
        return None if self.method in ("static", "robust") else int(self.K.shape[-3])

    @property
    def success(self) -> PerMember:
        """Whether the method did what it promises: never for a constant gain that does not stabilize."""
        if isinstance(self.status, Status):
            return self.status in SUCCESSFUL
        return np.isin(self.status, list(SUCCESSFUL))

    @property
    def _gain_of_each(self) -> Array:
        """K, with an axis for the plants where it serves several."""
        return self.K[..., None, :, :] if self.method == "robust" else self.K

    @cached_property
    def _parts(self) -> Parts:
        return [] if self._lines is None else [(place, self[place]) for place, _ in alike(self._lines[1])]

    def _over_plants(self, values: Array, reduce: Callable[..., Array]) -> PerMember:
        return _analysis.per_member(reduce(values, axis=-1) if self.method == "robust" else values)

    @cached_property
    @on_own_lines
    def costs(self) -> Array:
        """`solve_robust` only: the cost for each plant."""
        if self.method != "robust":
            raise NotApplicableError("costs is for a result of solve_robust; this solution has one cost")
        return _analysis.costs(self.problem, self._gain_of_each, None, None)[0]

    @property
    def P(self) -> Array:
        """The cost-to-go of these gains, (3.5): n-by-n, or one for each k from 0 to `steps`."""
        return self._moments[0]

    @property
    def X(self) -> Array:
        """The second moment of the state: steady (summed over time, without W), or for each k to `steps`."""
        return self._moments[1]

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        return _analysis.moments(self.problem, self._gain_of_each, self.steps)

    @cached_property
    def poles(self) -> NDArray[np.complex128]:
        """The eigenvalues of A + B K C, the least stable first; for a schedule, with its last gain."""
        return _analysis.poles(self.problem, self._gain_of_each if self.steps is None else self.K[..., -1, :, :])

    @property
    @on_own_lines
    def decay_rate(self) -> PerMember:
        """Every mode falls at least like exp(-decay_rate t), with t in the units of dt. Negative if one grows."""
        return self._over_plants(_analysis.decay_rates(self.poles[..., 0], self.problem.dt), np.min)

    @property
    def spectral_radius(self) -> PerMember:
        """The largest modulus of a pole, in discrete time."""
        if self.problem.dt == 0:
            raise NotApplicableError("spectral_radius is for discrete time; for this plant see decay_rate and poles")
        return self._over_plants(np.abs(self.poles[..., 0]), np.max)

    @cached_property
    @on_own_lines
    def lower_bound(self) -> PerMember:
        """The cost of the best centralized controller, which sees the whole state without noise.

        For controllers with states it is LQG's cost, which is tighter. It is zero where that cost could not be
        found with confidence.
        """
        bound = _analysis.centralized_cost(self.problem, self._gain_of_each, self.steps)
        if self.method == "robust":  # as if each plant had a controller of its own
            known = np.nan_to_num(bound)
            bound = known.max(axis=-1) if self.weights is None else (known * self.weights).sum(axis=-1)
        # Where the two coincide, rounding can put the bound just above the cost. Any further above, rounding has
        # spoilt it, and zero is all that is known.
        spoilt = np.isnan(bound) | (bound * (1 - _BOUND_ROUNDING) > self.cost)
        return _analysis.per_member(np.where(spoilt, 0.0, np.fmin(bound, self.cost)))

    @cached_property
    def gap(self) -> PerMember:
        """cost / lower_bound - 1: at most this much is lost to the pattern and to a local optimum."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.divide(self.cost, self.lower_bound)
        return _analysis.per_member(np.where(self.cost == self.lower_bound, 0.0, ratio - 1))

    @cached_property
    def margins(self) -> Margins:
        """What `decfast.margins` gives for a constant gain; for `solve_robust`, with an axis for the plants."""
        if self.steps is not None:
            raise NotApplicableError("margins are for a constant gain, from solve_static; found a schedule")
        if self._parts:
            return MarginsByParts(self.problem, self._gain_of_each, self._parts, self.status.shape)
        return Margins(self.problem, self._gain_of_each)

    @property
    def pid(self) -> PID:
        """Kp, Ki and Kd, with Ti and Td, for a problem from `Problem.with_pid`. It prints as a table."""
        if not self.problem._dynamics.is_pid:
            raise NotApplicableError("pid is for a problem from with_pid; this solution's gain is K")
        return pid_of(self.K, self.problem._dynamics, self.problem._names("inputs"), self.problem._names("outputs"))

    def controller(self) -> Any:
        """The controller, with any states of its own, as a python-control system from y to u.

        Connect it with positive feedback.

        Examples
        --------
        >>> import decfast
        >>> solution = decfast.solve_static(decfast.examples.quadruple_tank())
        >>> solution.controller().ninputs
        2
        """
        return systems.controller_of(self.problem, self._constant_gain("controller"))

    def closed_loop(self, setpoint: bool = False) -> Any:
        """The closed loop as a python-control system to y.

        Its input is added to the plant's, u = K y + r. With `setpoint` the controller acts on y - r instead.
        For `solve_robust` it is a list, with a system for each plant.

        Examples
        --------
        >>> import decfast
        >>> solution = decfast.solve_static(decfast.examples.quadruple_tank())
        >>> bool(abs(solution.closed_loop().poles()).max() < 1)
        True
        """
        K = self._constant_gain("closed_loop")
        loops = [systems.closed_loop_of(plant, K, setpoint) for plant in plants_of(self)]
        return loops if self.method == "robust" else loops[0]

    def _constant_gain(self, user: str) -> Array:
        if self.steps is not None:
            raise ValueError(f"{user} needs a constant gain, from solve_static; found a schedule")
        return one_with_gain(self, user).K

    def plot(self, figure: Any = None) -> Any:
        """Draw the gains, poles, response and convergence, and return the matplotlib figure.

        Examples
        --------
        >>> import decfast
        >>> solution = decfast.solve_static(decfast.examples.quadruple_tank())
        >>> solution.plot().savefig("tank.png")
        """
        from decfast.plot import overview

        return overview(self, figure)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the solution and its problem to a .mat, .npz or .json file, atomically.

        Examples
        --------
        >>> import decfast
        >>> solution = decfast.solve_static(decfast.examples.quadruple_tank())
        >>> solution.save("gain.mat")
        >>> decfast.load("gain.mat") == solution
        True
        """
        from decfast._files.documents import save

        save(path, self)

    def export(
        self, path: str | os.PathLike[str], *, dt: float | None = None, limits: Any = None, precision: str = "double"
    ) -> None:
        """Write the controller as C99 that allocates nothing and needs no library, with its header beside it.

        For tank.c there are `tank_state`, `tank_reset(&state)` and `tank_step(&state, r, y, u)`, and for each
        controller alone `tank_0_state`, `tank_0_reset` and `tank_0_step`, and so on.

        Parameters
        ----------
        dt
            The time between two steps, for a continuous controller. It is an error if the loop is then unstable,
            and there is a `SolveWarning` if it costs much more.
        limits
            A pair (low, high) for u, each a number or one for each input, with None for an open end. A controller
            with states then has anti-windup.
        precision
            "double" or "float".

        Examples
        --------
        >>> import decfast
        >>> problem = decfast.examples.quadruple_tank().with_dynamics(integrate=True, integral_weight=0.001)
        >>> decfast.solve_static(problem).export("tank.c", limits=(-3, 3))
        """
        from decfast._export import export

        export(self, path, dt, limits, precision)

    def __getstate__(self) -> dict[str, Any]:
        return {**{name: getattr(self, name) for name in _STORED}, "_version": PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """What an earlier release had derived from the gain, such as a bound, is computed afresh."""
        vars(self).update({name: value for name, value in checked_pickle(state).items() if name in _STORED})

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Solution):
            return NotImplemented
        results = ("K", "cost", "status", "iterations", "residual")
        return (
            (self.problem, self.method) == (other.problem, other.method)
            and np.array_equal(np.asarray(self.weights), np.asarray(other.weights))
            and all(np.array_equal(getattr(self, name), getattr(other, name), equal_nan=True) for name in results)
        )

    def __getitem__(self, index: Any) -> Solution:
        """The member, or the smaller batch, at an index into the batch dimensions."""
        if isinstance(self.status, Status):
            raise TypeError("only a batch of solutions can be indexed; the gain is solution.K")
        position = np.arange(self.status.size).reshape(self.status.shape)[index]
        place = np.unravel_index(position, self.status.shape)
        status = self.status[place] if position.ndim else Status(self.status[place])
        problem, lines = members_of(self.problem, self._lines, place, self.status.shape, self.method == "robust")
        cost, *course = (_analysis.per_member(own[place]) for own in (self.cost, self.iterations, self.residual))
        member = Solution(problem, self.method, self.K[place], cost, status, *course)
        member.step_residuals = None if self.step_residuals is None else self.step_residuals[place]
        member.weights, member._lines = self.weights, lines
        return member

    # A solution taken for its gain must fail, not turn into an array of objects or a tuple.
    __array_ufunc__ = None

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("a Solution is not an array; the gain is solution.K")

    def __iter__(self) -> NoReturn:
        raise TypeError("a Solution cannot be unpacked; the gain is solution.K")

    def __repr__(self) -> str:
        horizon = "" if self.steps is None else f", {self.steps} steps"
        is_pid = self.problem._dynamics.is_pid
        title = describe_pid(self.problem) if is_pid else f"{TITLES[self.method]}{horizon}, for u = +K y"
        lines = [title, f"  time        {describe_time(self.problem)}"]
        if not isinstance(self.status, Status):
            return "\n".join(
                [
                    *lines,
                    f"  batch       {self.status.shape}",
                    f"  status      {tally(np.bincount(self.status.ravel()))}",
                ]
            )
        local = self.status is Status.SOLVED and self.method != "forward"
        lines.append(f"  status      {self.status.name}{' (a local optimum)' if local else ''}")
        if self.status in WITH_GAIN:
            shown = self.steps is None and self.K.size <= _LARGEST_PRINTED_GAIN
            gain = format_gain(self.problem, self.K, indent=14) if shown else f"array of shape {self.K.shape}"
            if is_pid:
                gain = repr(self.pid).replace("\n", f"\n{'':14}")
            elif self.steps is None and self.problem._dynamics.size:
                gain = format_controller(controller_of(self.problem, self.K), indent=14)
            lines += [
                f"  cost        {self.cost:.7g}{describe_cost(self)}",
                f"  iterations  {self.iterations}, residual {self.residual:.2g}",
                *(self._describe_quality() if self.steps is None else ()),
                f"  {'pid' if is_pid else 'K':12}{gain}",
            ]
        return "\n".join(lines)

    def _describe_quality(self) -> list[str]:
        if math.prod(self.problem.batch_shape) * self.problem.A.shape[-1] ** 3 > _MOST_PRINTED_STATES**3:
            return ["  left out    gap, decay_rate and margins, which take long at this size"]
        gap = f"{self.gap:.2%} above the centralized optimum" if np.isfinite(self.gap) else "not known"
        return [
            f"  gap         {gap}",
            f"  decay rate  {self.decay_rate:.4g}",
            "  margins     " + f"\n{'':14}".join(summarize(self.margins)),
        ]


_STORED = tuple(field.name for field in dataclasses.fields(Solution))


def one_with_gain(solution: Solution, user: str) -> Solution:
    """`solution`, once it is known to be neither a batch nor a failure."""
    if not isinstance(solution, Solution):
        raise TypeError(f"{user} needs a Solution; found {type(solution).__name__}")
    if not isinstance(solution.status, Status):
        raise ValueError(f"{user} needs one solution; found a batch (take a member with solution[index])")
    if solution.status not in WITH_GAIN:
        raise ValueError(f"{user} needs a gain, and this solution has none: {solution.status.message}")
    return solution


def plants_of(solution: Solution) -> list[Problem]:
    """Of one solution: its problem, or each plant of its family."""
    shape = solution.problem.batch_shape
    return [solution.problem._member(place, shape) for place in np.ndindex(shape)] if shape else [solution.problem]


def describe_cost(solution: Solution) -> str:
    if solution.method != "robust":
        return ""
    return (
        f", the {'worst' if solution.weights is None else 'mean'} of {math.prod(solution.problem.batch_shape)} plants"
    )
