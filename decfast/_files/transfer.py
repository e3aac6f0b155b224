"""MATLAB's systems as plants. Beside a transfer function, the fields mean what they do in `Problem.from_system`."""

import dataclasses
from typing import Any

import numpy as np

from decfast._base.arrays import InvalidInput
from decfast._base.memory import TooLargeError
from decfast._files.variables import MAX_ENTRIES, MatlabObject
from decfast._problem.systems import realized

OPENED_CLASSES = ("ss", "tf", "zpk")
_SYSTEM_CLASSES = (*OPENED_CLASSES, "pid", "pidstd", "idss", "idtf", "idpoly", "idproc", "idgrey", "genss", "uss")
_KEEPING_DELAYS = (
    "turn any dead time into states with {0} = absorbDelay({0}), after {0} = c2d({0}, Ts) if it is continuous"
)


@dataclasses.dataclass(frozen=True)
class TransferFunction(MatlabObject):
    #: By output and input: "num" and "den", or "z", "p" and "k".
    entries: dict[str, list[list[Any]]]
    Ts: float
    is_delayed: bool

    def is_copy_of(self, other: MatlabObject) -> bool:
        return dataclasses.replace(self, number=other.number) == other

    def plant(self, name: str, asked: Any) -> dict[str, Any]:
        """A, B, C and dt. The dt that is `asked` for may only fill in a rate that is open."""
        if self.is_delayed:
            raise ValueError(
                f"{name} has dead time, which is not read from a file. Save it without, and pass --delays. "
                f"Or in MATLAB, {_KEEPING_DELAYS.format(name)}"
            )
        dt = True if self.Ts == -1 else self.Ts
        if asked is not None and asked != dt and not (asked and dt and (asked is True or dt is True)):
            raise ValueError(f"{name} has Ts = {self.Ts:g}, and dt={asked} would only relabel it")
        try:
            return self._matrices() | {"dt": dt}
        except InvalidInput as error:
            raise ValueError(str(error).replace("sys", name, 1)) from None

    def _matrices(self) -> dict[str, Any]:
        vectors = (vector for part in ("den", "p", "z") for row in self.entries.get(part, ()) for vector in row)
        if sum(map(len, vectors)) > MAX_ENTRIES:
            raise TooLargeError(f"the transfer function is past the limit of {MAX_ENTRIES:,} poles and zeros")
        if "num" in self.entries:
            return realized(self.entries, self.Ts != 0)
        z, p, k = (self.entries[part] for part in "zpk")
        if np.shape(k) == (1, 1):
            return realized({"z": z[0][0], "p": p[0][0], "k": k[0][0]}, self.Ts != 0)
        tops, bottoms = ([[np.atleast_1d(np.poly(roots)) for roots in row] for row in part] for part in (z, p))
        numerators = [[gain * tops[i][j] for j, gain in enumerate(row)] for i, row in enumerate(k)]
        return realized({"num": numerators, "den": bottoms}, self.Ts != 0)


def is_system(value: Any) -> bool:
    return isinstance(value, MatlabObject) and value.class_name in _SYSTEM_CLASSES


def only_for_matlab(name: str, system: MatlabObject) -> ValueError:
    which = "in a form that" if system.class_name in OPENED_CLASSES else "which"
    return ValueError(
        f"{name} is {system.kind}, {which} only MATLAB can read. There, {_KEEPING_DELAYS.format(name)}. "
        f"Then run: [A, B, C, D, Ts] = ssdata({name}); save('plant.mat', 'A', 'B', 'C', 'D', 'Ts', '-v7')"
    )
