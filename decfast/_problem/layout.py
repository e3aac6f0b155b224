"""Where the states are that a controller or a dead time has added to a problem."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decfast._base.arrays import Array


class Dynamics(NamedTuple):
    """They follow the plant's states, inputs and measurements: integrators, then each controller's free states.

    PID loops have an integral term for each input instead, and then any filter for each measurement.
    """

    integrated: tuple[int, ...] = ()  # the measurement of each integrator
    orders: tuple[int, ...] = ()
    # Of PID loops: the sizes of their steps, and the time constants on the derivatives.
    setpoints: tuple[float, ...] = ()
    loads: tuple[float, ...] = ()
    filters: tuple[float, ...] = ()
    delays: tuple[int, ...] = ()  # the order of each delay line, which are the last of the plant's own states
    loads_at_inputs: bool = False  # Bw was not given: it only keeps disturbances from the states that were added

    @property
    def is_pid(self) -> bool:
        return bool(self.setpoints)

    @property
    def has_integrators(self) -> bool:
        return bool(self.integrated or self.setpoints)

    @property
    def stored(self) -> dict[str, Any]:
        """The first two fields alone, where they say it all, since the first release knows no others."""
        return self._asdict() if any(self[2:]) else {"integrated": self.integrated, "orders": self.orders}

    @property
    def size(self) -> int:
        return len(self.integrated) + sum(self.orders) + len(self.setpoints) + len(self.filters)

    def free_states(self) -> list[NDArray[np.intp]]:
        """Of each controller, counted back from the end of any axis."""
        return np.split(np.arange(-sum(self.orders), 0), np.cumsum(self.orders)[:-1])

    def integrator_entries(self, shape: tuple[int, ...], dt: float | bool) -> Array:
        """The fixed entries of a gain of this shape, and zero elsewhere: dz/dt = y, or z(k+1) = z + dt y."""
        K, places = np.zeros(shape), np.arange(len(self.integrated)) - self.size
        K[places, list(self.integrated)] = dt or 1
        K[places, places] = dt != 0
        return K

    def pin_integrators(self, bounds: Array, dt: float | bool) -> Array:
        fixed = self.integrator_entries(bounds.shape[-2:], dt)
        return np.where(fixed != 0, fixed, bounds)
