"""From the systems of python-control and scipy.signal. Neither is imported to read one."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from decfast._base.arrays import Array, InvalidValueError
from decfast._problem.fields import as_sample_time
from decfast._problem.signals import LETTERS, Signals, without_defaults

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


def fields_of(
    system: Any, fields: dict[str, Any], realize: Callable[..., Any] | None = None
) -> tuple[dict[str, Any], Signals, Array]:
    """The fields of a system's problem, the names of its signals, and the C of the outputs that those name."""
    dt = time_base_of(system)
    labels = {kind: getattr(system, f"{kind[:-1]}_labels", ()) for kind in LETTERS}
    if dt is None and "dt" not in fields:
        raise InvalidValueError(
            "the system's dt is None, which leaves its time base open; pass dt=0, a sample time or True"
        )
    if is_transfer_function(system):
        discrete = bool(as_sample_time(fields["dt"]) if dt is None else dt)
        plant = transfer_fields(realized(entries_of(system), discrete, realize), fields)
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
    plant = {"dt": dt, **plant}
    _refuse_relabelling(dt, as_sample_time(plant["dt"]))
    return plant, without_defaults(labels), measured


def is_transfer_function(system: Any) -> bool:
    return hasattr(system, "num") or hasattr(system, "gain")


def entries_of(system: Any) -> dict[str, Any]:
    if not hasattr(system, "num"):
        return {"z": system.zeros, "p": system.poles, "k": system.gain}
    if hasattr(system, "to_zpk"):  # SciPy's has one input, and one denominator
        numerators = np.atleast_2d(system.num)
        return {"num": numerators[:, None].tolist(), "den": [[system.den]] * len(numerators)}
    return {"num": system.num, "den": system.den}


def realized(entries: dict[str, Any], discrete: bool, realize: Callable[..., Any] | None = None) -> dict[str, Array]:
    """A, B and C, from "num" and "den" by output and input, or from the "z", "p" and "k" of one input."""
    from decfast._transfer import realization

    if "num" in entries:
        plant = (realize or realization.realize)(entries["num"], entries["den"], discrete=discrete)
    else:
        plant = realization.realize_roots(entries["z"], entries["p"], entries["k"], discrete=discrete)
    return dict(zip("ABC", plant, strict=True))


def transfer_fields(plant: dict[str, Array], fields: dict[str, Any]) -> dict[str, Any]:
    """A transfer function is weighed at its outputs, and disturbed at its inputs."""
    if stated := fields.keys() & {"A", "B", "C"} | {name for name in ("Bw", "Cz", "E") if fields.get(name) is not None}:
        raise InvalidValueError(f"{min(stated)} was given, but a transfer function has no states; use control.ss(sys)")
    return fields | plant | {"Bw": plant["B"], "Cz": plant["C"]}


def _refuse_relabelling(own: float | bool | None, asked: float | bool) -> None:
    """A time base that the system leaves open may be filled in."""
    if own is None or (own and asked and (own is True or asked is True)) or math.isclose(own, asked):
        return
    advice = "To sample a continuous system, use Problem.from_system(...).discretize(dt)"
    raise InvalidValueError(
        f"sys has dt={own}, and dt={asked} would only relabel it. "
        + (advice if own == 0 else "For another rate, discretize the continuous plant again")
    )
