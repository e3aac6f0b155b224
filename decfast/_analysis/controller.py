"""Any controller as one linear system, whatever problem its gain was found for.

    z(k+1) or dz/dt = A z + By y + Br r        u = C z + Dy y + Dr r

Printing, simulation, C code and python-control's systems are all made from this.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, expm, matrix_balance

from decfast._base.arrays import Array, Mask
from decfast._problem import Problem
from decfast._problem.controllers import beside
from decfast._problem.dynamics import plant_sizes

Places: TypeAlias = NDArray[np.intp]


class Plant(NamedTuple):
    """x(k+1) or dx/dt = A x + B u + loads d, and y = C x, without the controllers' states."""

    A: Array
    B: Array
    C: Array
    loads: Array


class Part(NamedTuple):
    """One of the separate controllers. It keeps its own copy of a state that another reads too."""

    inputs: Places
    states: Places
    measurements: Places


@dataclasses.dataclass(frozen=True, eq=False)
class Controller:
    """Its `inputs` are the plant's, u. Each input is in exactly one of the `parts`."""

    A: Array
    By: Array
    Br: Array
    C: Array
    Dy: Array
    Dr: Array
    dt: float | bool
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    measurements: tuple[str, ...]
    integrators: Mask  # the states that only add up y and r
    parts: tuple[Part, ...]

    @property
    def setpoints(self) -> tuple[str, ...]:
        return tuple(f"r{name[1:]}" if name.startswith("y[") else f"r_{name}" for name in self.measurements)

    @property
    def change(self) -> Array:
        """What z adds to dz/dt, or to z(k+1) - z."""
        return self.A - (self.dt != 0) * np.eye(len(self.A))

    @property
    def gain(self) -> Array:
        """From (y, z) to u and z(k+1), or dz/dt."""
        return np.block([[self.Dy, self.C], [self.By, self.A]])

    def alone(self, part: Part) -> Controller:
        u, z, y = part
        return Controller(
            *(self.A[np.ix_(z, z)], self.By[np.ix_(z, y)], self.Br[np.ix_(z, y)]),
            *(self.C[np.ix_(u, z)], self.Dy[np.ix_(u, y)], self.Dr[np.ix_(u, y)]),
            dt=self.dt,
            states=tuple(self.states[k] for k in z),
            inputs=tuple(self.inputs[i] for i in u),
            measurements=tuple(self.measurements[j] for j in y),
            integrators=self.integrators[z],
            parts=(Part(*(np.arange(len(places)) for places in part)),),
        )

    def sampled(self, dt: float) -> Controller:
        """z moves as it would with y and r held, and u is the mean over the step of what it would have been.

        That is the transfer function of the triangle hold. A pole p goes to exp(p dt), so a fast one never rings;
        an integrator follows the trapezoidal rule, and a fast derivative becomes a backward difference.
        """
        with np.errstate(all="ignore"):
            _, mean, second = phi_functions(self.A * dt, np.eye(len(self.A)), 2)
            reach = _reach(self.A != 0)  # rounding must not add a link
            mean, second = mean * reach, second * reach
            mean[self.integrators] = np.eye(len(mean))[self.integrators]
            ahead = dt * self.C @ second
            return dataclasses.replace(
                self,
                A=np.eye(len(mean)) + dt * self.A @ mean,
                By=dt * mean @ self.By,
                Br=dt * mean @ self.Br,
                C=self.C @ mean,
                Dy=self.Dy + ahead @ self.By,
                Dr=self.Dr + ahead @ self.Br,
                dt=dt,
            )


def plant_of(problem: Problem) -> Plant:
    (n, m, q), problem = plant_sizes(problem), problem._explicit
    B = problem.B[..., :n, :m]
    dynamics, loads = problem._dynamics, B
    if problem.Bw is not None and not dynamics.loads_at_inputs:
        loads = problem.Bw[..., :n, : None if dynamics.is_pid else -dynamics.size or None]
    return Plant(problem.A[..., :n, :n], B, problem.C[..., :q, :n], loads)


def for_controller_gain(problem: Problem) -> Problem:
    """The same loop, without E, as a problem whose gain is `Controller.gain`."""
    size, problem = problem._dynamics.size, problem._explicit
    if not problem._dynamics.is_pid:
        return problem
    A, B, C, _ = plant_of(problem)
    return problem._with({"A": beside(A, np.zeros(size)), "B": beside(B, np.ones(size)), "C": beside(C, np.ones(size))})


def controller_of(problem: Problem, K: Array) -> Controller:
    """That of a constant gain, which need not follow the pattern."""
    n, m, q = plant_sizes(problem)
    dynamics, size, links = problem._dynamics, len(K) - m, problem.structure | (K != 0)
    if dynamics.is_pid:  # its last inputs are rates, and its last measurements are d = (y - f) / Tf
        K = K * np.append(np.ones(m), np.full(size, problem.dt or 1))[:, None]
    on_setpoints = -K[:, :q]
    if dynamics.is_pid:
        read = np.eye(len(K))
        if dynamics.filters:
            rates = np.diag(1 / np.add(dynamics.filters, problem.dt))
            read[-q:, :q], read[-q:, -q:] = rates, -rates
        K, links = K @ read, _through(links, read != 0)
        K[m:, q:] += (problem.dt != 0) * np.eye(size)
    A, By = K[m:, q:], K[m:, :q]
    only_adds = ((problem.dt != 0) * np.eye(size) == A).all(axis=1)
    integrators = only_adds & (np.arange(size) < len(dynamics.integrated or dynamics.setpoints))
    return Controller(
        *(A, By, on_setpoints[m:], K[:m, q:], K[:m, :q], on_setpoints[:m]),
        dt=problem.dt,
        states=problem._names("states")[n:],
        inputs=problem._names("inputs")[:m],
        measurements=problem._names("outputs")[:q],
        integrators=integrators,
        parts=parts_of(links, copied=integrators | dynamics.is_pid),
    )


def parts_of(links: Mask, copied: Mask) -> tuple[Part, ...]:
    """From the pattern of [[D, C], [B, A]].

    Inputs form one controller if they read the same signals, or a common state that may not be `copied`.
    """
    m, q = (length - len(copied) for length in links.shape)
    states = _through(links[:m, q:], _reach(links[m:, q:]))
    reads = np.hstack([links[:m, :q] | _through(states, links[m:, :q]), states])
    sharing = _reach(_through(states[:, ~copied], states[:, ~copied].T))
    groups: dict[bytes, list[int]] = {}
    for i, row in enumerate(reads := _through(sharing, reads)):
        groups.setdefault(row.tobytes(), []).append(i)
    return tuple(
        Part(np.array(own), np.flatnonzero(reads[own[0], q:]), np.flatnonzero(reads[own[0], :q]))
        for own in groups.values()
    )


def _through(first: Mask, second: Mask) -> Mask:
    return first.astype(np.float32) @ second.astype(np.float32) > 0


def _reach(links: Mask) -> Mask:
    """Where a path of any length leads."""
    reach = links | np.eye(len(links), dtype=bool)
    while not np.array_equal(further := _through(reach, reach), reach):
        reach = further
    return reach


def phi_functions(A: Array, B: Array, count: int) -> list[Array]:
    """exp(A), and the integrals from 0 to 1 of exp(A (1 - t)) B t^k / k! for each k below `count`."""
    n, m = B.shape
    if not n:
        return [A] + [B] * count
    # The result must not depend on the units of the states, nor on those of B's columns.
    balanced, (scale, _) = matrix_balance(A, permute=False, separate=True)
    sizes = np.abs(B / scale[:, None]).max(axis=0)
    generator = block_diag(balanced, np.eye(count * m, k=m))
    generator[:n, n : n + m] = B / scale[:, None] / np.where(sizes > 0, sizes, 1)
    top = scale[:, None] * np.asarray(expm(generator))[:n]
    return [top[:, :n] / scale, *(block * sizes for block in np.hsplit(top[:, n:], count))]


def close_loop(plant: Plant, controller: Controller) -> tuple[Array, Array, Array]:
    """The matrices by which (x, z), r and the loads move (x, z)."""
    size = len(controller.A)
    B, C = block_diag(plant.B, np.eye(size)), block_diag(plant.C, np.eye(size))
    F = np.pad(plant.A, (0, size)) + B @ controller.gain @ C
    return F, B @ np.vstack([controller.Dr, controller.Br]), np.pad(plant.loads, [(0, size), (0, 0)])
