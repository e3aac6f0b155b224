"""A transfer function in a file, as the plant of a problem. Its fields mean what they do in `Problem.from_system`."""

import dataclasses
from typing import Any

import numpy as np

from decfast._files.variables import MAX_ENTRIES, MatlabObject
from decfast._problem import Problem
from decfast._problem.meanings import moved_to_states
from decfast._running.memory import TooLargeError


@dataclasses.dataclass(frozen=True)
class TransferFunction(MatlabObject):
    #: By output and input: "num" and "den", or "z", "p" and "k".
    entries: dict[str, list[list[Any]]]
    Ts: float
    is_delayed: bool

    def is_copy_of(self, other: MatlabObject) -> bool:
        return dataclasses.replace(self, number=other.number) == other

    def matrices(self) -> dict[str, Any]:
        from decfast._control.realization import realize

        vectors = (vector for part in ("den", "p", "z") for row in self.entries.get(part, ()) for vector in row)
        if sum(map(len, vectors)) > MAX_ENTRIES:
            raise TooLargeError(f"the transfer function is past the limit of {MAX_ENTRIES:,} poles and zeros")
        if "num" in self.entries:
            return dict(zip("ABC", realize(self.entries["num"], self.entries["den"]), strict=True))
        z, p, k = (self.entries[part] for part in "zpk")
        if self.Ts:  # sampled poles crowd at 1, where coefficients lose them
            from scipy.signal import ZerosPolesGain

            plant = Problem.from_system(ZerosPolesGain(z[0][0], p[0][0], k[0][0], dt=True), 1, 1)
            return {"A": plant.A, "B": plant.B, "C": plant.C}
        tops, bottoms = ([[np.atleast_1d(np.poly(roots)) for roots in row] for row in part] for part in (z, p))
        numerators = [[gain * tops[i][j] for j, gain in enumerate(row)] for i, row in enumerate(k)]
        return dict(zip("ABC", realize(numerators, bottoms), strict=True))


def transfer_problem(fields: dict[str, Any]) -> Problem:
    """With weights on the outputs, and disturbances at the inputs."""
    given = {name: value for name, value in fields.items() if value is not None}
    if "x0" not in given:
        given.setdefault("X0", 1)
    problem = Problem(**given | moved_to_states(given, given["B"], given["C"]))
    vars(problem)["_origin"] = ("transfer",)
    return problem
