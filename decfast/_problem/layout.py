"""Where a controller's own states are, in a problem that has them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decfast._base.arrays import Array


class Dynamics(NamedTuple):
    """They follow the plant's states, inputs and measurements: integrators, then each controller's free states."""

    integrated: tuple[int, ...] = ()  # the measurement of each integrator
    orders: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        return len(self.integrated) + sum(self.orders)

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
