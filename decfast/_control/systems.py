"""To and from the systems of python-control and scipy.signal. Neither is imported to read one."""

import sys
from typing import Any

import numpy as np

from decfast._extras import require
from decfast._problem.arrays import Array, InvalidValueError


def is_system(candidate: object) -> bool:
    control, signal = sys.modules.get("control"), sys.modules.get("scipy.signal")
    return (control is not None and isinstance(candidate, control.InputOutputSystem)) or (
        signal is not None and isinstance(candidate, signal.lti | signal.dlti)
    )


def plant_of(system: Any, *, with_outputs: bool) -> dict[str, Any]:
    """The fields A, B, dt and perhaps C. python-control's dt=None, which leaves the time base open, is kept."""
    if not is_system(system):
        raise TypeError(f"sys must be a python-control or scipy.signal system; found {type(system).__name__}")
    if not hasattr(system, "A"):
        raise TypeError(
            f"sys is a {type(system).__name__}, which has no states for Q to weigh; expected a state-space "
            "system (control.ss(sys), sys.to_ss() or sys.linearize(...) chooses some)"
        )
    is_scipy = hasattr(system, "to_zpk")
    fields = {"A": system.A, "B": system.B, "dt": 0 if is_scipy and system.dt is None else system.dt}
    if with_outputs:
        if np.any(system.D):
            raise InvalidValueError(
                "sys has a feedthrough D that is not zero, and decfast has y = C x. "
                "Pass C= to say what is measured (C=None for the whole state)"
            )
        fields["C"] = system.C
    return fields


def _signals(letter: str, count: int) -> list[str]:
    return [f"{letter}[{i}]" for i in range(count)]


def static_system(K: Array, dt: float | bool) -> Any:
    m, q = K.shape
    control = require("control", "control")
    return control.ss([], [], [], K, dt=dt, inputs=_signals("y", q), outputs=_signals("u", m))


def state_space(A: Array, B: Array, C: Array, dt: float | bool) -> Any:
    return require("control", "control").ss(A, B, C, np.zeros((len(C), B.shape[1])), dt=dt)
