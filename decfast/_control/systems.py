"""To and from the systems of python-control and scipy.signal. Neither is imported to read one."""

import math
from typing import Any

import numpy as np

from decfast._extras import require
from decfast._problem import Problem
from decfast._problem.arrays import Array, InvalidValueError
from decfast._problem.signals import LETTERS, without_defaults

# By package and name, since a user's own control.py may stand in the package's place.
_SYSTEM_CLASSES = {("control", "InputOutputSystem"), ("scipy", "LinearTimeInvariant")}


def is_system(candidate: object) -> bool:
    return any(
        (base.__module__.partition(".")[0], base.__name__) in _SYSTEM_CLASSES for base in type(candidate).__mro__
    )


def plant_of(system: Any) -> dict[str, Any]:
    """The fields A, B and dt. python-control's dt=None, which leaves the time base open, is kept."""
    if not is_system(system):
        raise TypeError(f"sys must be a python-control or scipy.signal system; found {type(system).__name__}")
    if not hasattr(system, "A"):
        raise TypeError(
            f"sys is a {type(system).__name__}, which has no states for Q to weigh; expected a state-space "
            "system (control.ss(sys), sys.to_ss() or sys.linearize(...) chooses some)"
        )
    is_scipy = hasattr(system, "to_zpk")
    return {"A": system.A, "B": system.B, "dt": 0 if is_scipy and system.dt is None else system.dt}


def problem_of(kind: type[Problem], system: Any, fields: dict[str, Any]) -> Problem:
    plant = plant_of(system)
    if "C" not in fields and np.any(system.D):
        raise InvalidValueError(
            "sys has a feedthrough D that is not zero, and decfast has y = C x. "
            "Pass C= to say what is measured (C=None for the whole state)"
        )
    problem = kind(**{**plant, "C": system.C, **fields})
    _refuse_relabelling(plant["dt"], problem.dt)
    if not hasattr(system, "input_labels"):
        return problem
    names = without_defaults({kind: getattr(system, f"{kind[:-1]}_labels") for kind in LETTERS})
    # An output with a feedthrough is not its row of C times the state.
    return problem._named(names, np.where(system.D.any(axis=1)[:, None], np.nan, system.C))


def _refuse_relabelling(own: float | bool | None, asked: float | bool) -> None:
    """A time base that the system leaves open may be filled in."""
    if own is None or (own and asked and (own is True or asked is True)) or math.isclose(own, asked):
        return
    advice = "To sample a continuous system, use Problem.from_system(...).discretize(dt)"
    raise InvalidValueError(
        f"sys has dt={own}, and dt={asked} would only relabel it. "
        + (advice if own == 0 else "For another rate, discretize the continuous plant again")
    )


def _state_space(*matrices: Any, **named: Any) -> Any:
    control = require("control", "control")
    if not hasattr(control, "InputOutputSystem"):
        raise ImportError(f"{control.__file__} hides the python-control package; rename it", name="control")
    return control.ss(*matrices, **named)


def controller_of(problem: Problem, K: Array) -> Any:
    inputs, outputs = list(problem._names("outputs")), list(problem._names("inputs"))
    return _state_space([], [], [], K, dt=problem.dt, inputs=inputs, outputs=outputs)


def closed_loop_of(problem: Problem, K: Array) -> Any:
    A, B, C = problem.A + problem.B @ K @ problem.C, problem.B, problem.C
    names = {kind: list(own) for kind, own in problem._signals.items()}
    return _state_space(A, B, C, np.zeros(K.T.shape), dt=problem.dt, **names)
