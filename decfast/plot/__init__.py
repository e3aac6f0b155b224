"""Pictures of solutions and sweeps. Each draws on the axes or figure that it is given, or a new one, and returns it."""

from decfast.plot._margins import nyquist, sensitivity
from decfast.plot._responses import response, setpoint
from decfast.plot._solution import convergence, gains, overview, poles
from decfast.plot._sweep import sweep

__all__ = ["convergence", "gains", "nyquist", "overview", "poles", "response", "sensitivity", "setpoint", "sweep"]
