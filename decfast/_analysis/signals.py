"""Set-points and loads, which may change with time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from decfast._base.arrays import Array, as_real
from decfast._base.memory import ensure_fits, ensure_range_fits


class Signal:
    """One value for all time, a row for each step, or a function of t. None is zero."""

    def __init__(self, name: str, value: Any, count: int, of: str) -> None:
        self.name, self.count, self._of, self.is_given = name, count, of, value is not None
        self.function: Callable[[float], Any] | None = value if callable(value) else None
        self._rows = np.zeros((1, count))
        if self.is_given and self.function is None:
            self._rows = self._as_rows(name, value, in_time=True)

    def _as_rows(self, name: str, value: Any, *, in_time: bool) -> Array:
        ensure_range_fits(name, value)
        rows = as_real(name, value, core=2 if in_time else 1)
        if not np.ndim(value) or rows.size == self.count:
            return np.broadcast_to(rows.ravel(), (1, self.count))
        if in_time and (rows.shape[1:] == (self.count,) or (rows.ndim, self.count) == (1, 1)):
            return rows.reshape(-1, self.count)
        raise ValueError(
            f"{name} has shape {rows.shape}; expected a number, or one for each of {self.count} {self._of}"
            + ", or such a row for each step, or a function of t" * in_time
        )

    @property
    def steps(self) -> int | None:
        """How many it has a row for, if it was given so."""
        return len(self._rows) if len(self._rows) > 1 else None

    def at(self, k: int, t: float) -> Array:
        """At the time t within step k."""
        if self.function is None:
            row: Array = self._rows[k if self.steps else 0]
        else:
            row = self._as_rows(f"{self.name}({t:g})", self.function(t), in_time=False)[0]
        return row

    def rows(self, steps: int, step: float) -> Array:
        """At the start of each step, or one row for all."""
        if self.steps not in (None, steps):
            raise ValueError(f"{self.name} has {self.steps} rows; expected one for each of the {steps} steps")
        if self.function is None:
            return self._rows
        ensure_fits(8 * steps * self.count, self.name)
        return np.fromiter((self.at(k, k * step) for k in range(steps)), (np.float64, (self.count,)), steps)
