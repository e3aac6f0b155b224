"""Generalized plants, from (w, u) to (z, y)."""

from typing import Any, NamedTuple

import numpy as np

from decfast._base.arrays import Array, InvalidTypeError, InvalidValueError, as_count, as_real
from decfast._problem.fields import as_sample_time
from decfast._problem.signals import LETTERS, Kind, default_names
from decfast._problem.systems import is_system, time_base_of


class Plant(NamedTuple):
    """[dx/dt or x(k+1); z; y] = [[A, B], [C, D]] [x; w; u], with m inputs u and q measurements y."""

    A: Array
    B: Array
    C: Array
    D: Array
    m: int
    q: int
    dt: float | bool
    names: dict[Kind, tuple[str, ...]]

    @property
    def Dyu(self) -> Array:
        return self.D[-self.q :, -self.m :]

    def matrix(self, n: int, w: int, z: int, order: int) -> Array:
        """[[A, B], [C, D]] without Dyu, padded with zeros to these sizes, and with a controller's states to drive."""
        (outputs, inputs), own, m, q = self.D.shape, len(self.A), self.m, self.q
        x, first_u, first_y = np.arange(own), n + order + w, n + order + z
        rows = np.concatenate([x, n + order + np.arange(outputs - q), first_y + np.arange(q)])
        columns = np.concatenate([x, n + order + np.arange(inputs - m), first_u + np.arange(m)])
        P, states = np.zeros((first_y + q + order, first_u + m + order)), np.arange(order)
        P[rows[:, None], columns] = np.vstack([np.hstack([self.A, self.B]), np.hstack([self.C, self.D])])
        P[first_y:, first_u:] = 0
        P[n + states, first_u + m + states] = P[first_y + q + states, n + states] = 1
        return P


def as_plants(P: Any, nmeas: int, ncon: int) -> list[Plant]:
    q, m = as_count("nmeas", nmeas, least=1), as_count("ncon", ncon, least=1)
    if not isinstance(P, list | tuple):
        return [_as_plant("P", P, m, q)]
    if not P:
        raise InvalidValueError("P is an empty list; expected one generalized plant or more")
    plants = [_as_plant(f"P[{k}]", system, m, q) for k, system in enumerate(P)]
    # One without states may leave its time base open, and then takes that of the others.
    timed = [k for k, system in enumerate(P) if time_base_of(system) is not None] or [0]
    dt = plants[timed[0]].dt
    for k in timed:
        if plants[k].dt != dt:
            raise InvalidValueError(f"the plants differ in their dt: {dt} in P[{timed[0]}], {plants[k].dt} in P[{k}]")
    return [plant._replace(dt=dt) for plant in plants]


def _as_plant(name: str, system: Any, m: int, q: int) -> Plant:
    if not (is_system(system) and hasattr(system, "A")):
        raise InvalidTypeError(
            f"{name} must be a state-space system, such as control.augw or control.ss makes; found "
            f"{type(system).__name__}"
        )
    (outputs, inputs), n, dt = system.D.shape, len(system.A), time_base_of(system)
    if m >= inputs:
        raise InvalidValueError(f"ncon={m} leaves no disturbance w among the {inputs} inputs of {name}")
    if q >= outputs:
        raise InvalidValueError(f"nmeas={q} leaves no error z among the {outputs} outputs of {name}")
    if dt is None and n:
        raise InvalidValueError(f"{name} has dt=None, which leaves its time base open; use control.ss({name}, dt=0)")
    empty = np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0))
    A, B, C = (as_real(f"{name}.{field}", getattr(system, field)) for field in "ABC") if n else empty
    sizes: dict[Kind, int] = {"states": n, "inputs": inputs, "outputs": outputs}
    names = {kind: tuple(getattr(system, f"{kind[:-1]}_labels", default_names(kind, sizes[kind]))) for kind in LETTERS}
    return Plant(A, B, C, as_real(f"{name}.D", system.D), m, q, as_sample_time(dt or 0), names)


def stacked(plants: list[Plant], order: int) -> Array:
    """As a HinfJob takes them, for plants with equal states and a controller with this many."""
    z, w = np.max([plant.D.shape for plant in plants], axis=0) - (plants[0].q, plants[0].m)
    return np.array([plant.matrix(len(plant.A), w, z, order) for plant in plants])


def closed_loops(plants: list[Plant], K: Array) -> Array:
    """`stacked`, with u = K y + the old u."""
    P, (m, q) = stacked(plants, len(K) - plants[0].m), K.shape
    closed: Array = P + P[..., -m:] @ K @ P[:, -q:]
    return closed
