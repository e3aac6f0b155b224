"""A controller and its loop as systems of python-control."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from decfast._analysis.controller import close_loop, plant_of
from decfast._analysis.controller import controller_of as description_of
from decfast._base.arrays import Array
from decfast._base.extras import require
from decfast._problem import Problem


def _as_labels(names: Sequence[str], *, dots: bool) -> list[str]:
    """python-control keeps signals by name, so no two may share one, and allows a dot only in that of a state."""
    labels: dict[str, None] = {}
    taken = set(names)
    for name in names:
        label = name if dots else name.replace(".", "_")
        while label in labels or (label != name and label in taken):
            label += "_"
        labels[label] = None
    return list(labels)


def state_space(*matrices: Array, dt: float | bool, **names: Sequence[str]) -> Any:
    control = require("control", "control")
    if not hasattr(control, "InputOutputSystem"):
        raise ImportError(f"{control.__file__} hides the python-control package; rename it", name="control")
    labels = {kind: _as_labels(own, dots=kind == "states") for kind, own in names.items()}
    return control.ss(*matrices, dt=dt, **labels)


def controller_of(problem: Problem, K: Array) -> Any:
    own = description_of(problem, K)
    names = {"inputs": own.measurements, "outputs": own.inputs, "states": own.states}
    return state_space(own.A, own.By, own.C, own.Dy, dt=own.dt, **names)


def closed_loop_of(problem: Problem, K: Array, setpoint: bool) -> Any:
    plant, own = plant_of(problem), description_of(problem, K)
    F, from_setpoints, from_inputs = close_loop(plant._replace(loads=plant.B), own)
    B, inputs = (from_setpoints, own.setpoints) if setpoint else (from_inputs, own.inputs)
    C = np.pad(plant.C, [(0, 0), (0, len(own.states))])
    names = {"inputs": inputs, "outputs": own.measurements, "states": problem._names("states")}
    return state_space(F, B, C, np.zeros((len(C), len(inputs))), dt=own.dt, **names)
