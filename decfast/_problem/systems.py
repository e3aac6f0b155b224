"""From the systems of python-control and scipy.signal. Neither is imported to read one."""

import math
from typing import Any

import numpy as np

from decfast._base.arrays import InvalidValueError
from decfast._problem import Problem
from decfast._problem.fields import as_sample_time
from decfast._problem.meanings import moved_to_states
from decfast._problem.signals import LETTERS, without_defaults

# By package and name, since a user's own control.py may stand in the package's place.
_SYSTEM_CLASSES = {("control", "InputOutputSystem"), ("scipy", "LinearTimeInvariant")}


def is_system(candidate: object) -> bool:
    return hasattr(candidate, "dt") and any(
        (base.__module__.partition(".")[0], base.__name__) in _SYSTEM_CLASSES for base in type(candidate).__mro__
    )


def time_base_of(system: Any) -> float | bool | None:
    """python-control's dt=None, which leaves it open, is kept."""
    if not is_system(system):
        raise TypeError(f"sys must be a python-control or scipy.signal system; found {type(system).__name__}")
    dt: float | bool | None = system.dt
    return 0 if dt is None and hasattr(system, "to_zpk") else dt


def state_space_of(system: Any) -> Any:
    if not hasattr(system, "A"):
        raise TypeError(
            f"sys is a {type(system).__name__}, which has no states for Q to weigh; expected a state-space "
            "system (control.ss(sys), sys.to_ss() or sys.linearize(...) chooses some)"
        )
    return system


def problem_of(kind: type[Problem], system: Any, fields: dict[str, Any]) -> Problem:
    dt = time_base_of(system)
    labels = {kind: getattr(system, f"{kind[:-1]}_labels", ()) for kind in LETTERS}
    if dt is None and "dt" not in fields:
        raise InvalidValueError(
            "the system's dt is None, which leaves its time base open; pass dt=0, a sample time or True"
        )
    is_transfer = hasattr(system, "num") or hasattr(system, "gain")
    if is_transfer:
        plant = _from_transfer_function(system, fields)
        measured = plant["C"]
    else:
        if "C" not in fields and np.any(state_space_of(system).D):
            raise InvalidValueError(
                "sys has a feedthrough D that is not zero, and decfast has y = C x. "
                "Pass C= to say what is measured (C=None for the whole state)"
            )
        plant = {"A": state_space_of(system).A, "B": system.B, "C": system.C, **fields}
        # An output with a feedthrough is not its row of C times the state.
        measured = np.where(system.D.any(axis=1)[:, None], np.nan, system.C)
    problem = kind(**{"dt": dt, **plant})
    _refuse_relabelling(dt, problem.dt)
    vars(problem)["_origin"] = ("transfer",) * is_transfer
    return problem._named(without_defaults(labels), measured)


def _from_transfer_function(system: Any, fields: dict[str, Any]) -> dict[str, Any]:
    """The fields, with weights moved from the outputs to the states, and disturbances from the inputs."""
    from decfast._transfer.realization import realize, realize_roots

    if stated := fields.keys() & {"A", "B", "C"}:
        raise InvalidValueError(f"{min(stated)} was given, but a transfer function has no states; use control.ss(sys)")
    own = time_base_of(system)
    discrete = bool(as_sample_time(fields["dt"]) if own is None else own)
    if not hasattr(system, "num"):
        A, B, C = realize_roots(system.zeros, system.poles, system.gain, discrete=discrete)
    elif hasattr(system, "to_zpk"):  # SciPy's has one input, and one denominator
        numerators = np.atleast_2d(system.num)
        A, B, C = realize(numerators[:, None].tolist(), [[system.den]] * len(numerators), discrete=discrete)
    else:
        A, B, C = realize(system.num, system.den, discrete=discrete)
    given = {name: value for name, value in fields.items() if value is not None or name in ("Q", "R")}
    if "x0" not in given:
        given.setdefault("X0", 1)
    return {"A": A, "B": B, "C": C} | given | moved_to_states(given, B, C)


def _refuse_relabelling(own: float | bool | None, asked: float | bool) -> None:
    """A time base that the system leaves open may be filled in."""
    if own is None or (own and asked and (own is True or asked is True)) or math.isclose(own, asked):
        return
    advice = "To sample a continuous system, use Problem.from_system(...).discretize(dt)"
    raise InvalidValueError(
        f"sys has dt={own}, and dt={asked} would only relabel it. "
        + (advice if own == 0 else "For another rate, discretize the continuous plant again")
    )
