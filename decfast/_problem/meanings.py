"""What a field means in `replace`: the same as where the problem was first stated.

A weight is on z and a disturbance is w, where there are Cz and Bw. After exact sampling they are rates, as in
continuous time. A controller's states have weights of their own, which a new weight for the plant leaves alone.
"""

from typing import Any

import numpy as np

from decfast._base.arrays import InvalidValueError, as_real, without_repeats
from decfast._problem.channels import CHANNELS, KEPT_DEFAULT, width
from decfast._problem.checking import checked_statement
from decfast._problem.controllers import beside, keeping_fixed_entries, own_diagonals
from decfast._problem.fields import as_flag, as_matrix, as_sample_time, as_state, second_moment
from decfast._problem.sampling import INTEGRATED, as_continuous, integrated_fields
from decfast._problem.statement import Exact, Statement
from decfast._problem.weights import as_weight

_WEIGHTS = ("Q", "terminal", "X0", "W", "R", "V")
_SIGNALS = {"Cz": "z", "Bw": "w"}


def restated(old: Statement, changes: dict[str, Any]) -> Statement:
    """`old` with the arguments of `replace`."""
    changes = {
        name: as_real(name, value, core=1 if name == "x0" else 2)
        if value is not None and name in (*CHANNELS, *_WEIGHTS, *_SIGNALS, "E")
        else value
        for name, value in changes.items()
    }
    if KEPT_DEFAULT in old.on_states and changes.get("X0") is None and not changes.keys() & {"A", "Bw"}:
        changes.pop("X0", None)
    integrals: dict[str, Any] = {}
    if old.exact is not None:
        old, changes, integrals = _resampled(old, changes)
    own = old.dynamics.size
    if "Bw" in changes:
        old = old._replace(dynamics=old.dynamics._replace(loads_at_inputs=False))
    changes |= _channels(old, changes)
    on_states = {*integrals, *_meant_for_states(old, changes)}
    changes |= integrals
    changes |= _for_new_channels(old, changes)
    if own:
        changes |= _beside_controllers(old, changes, on_states)
        changes |= keeping_fixed_entries(old, changes)
    return old.changed(changes, on_states)


def _plant_sizes(old: Statement) -> tuple[int, int, int]:
    (n, m), own = old.fields["B"].shape[-2:], old.dynamics.size
    return n - own, m - own, (old.fields["C"].shape[-2] if "C" in old.fields else n) - own


def _is_whole(old: Statement, name: str, value: Any) -> bool:
    """Whether a weight covers the controllers' states too."""
    (n, m, q), own = _plant_sizes(old), old.dynamics.size
    if not own or name not in (*_WEIGHTS, "S") or value is None:
        return False
    if name in CHANNELS and name != "S" and (channel := old.fields.get(CHANNELS[name])) is not None:
        k = width(CHANNELS[name], channel) - own
        is_plants = value.shape[-1:] == (k,) or value.shape[-2:] == (n, n)
        return not is_plants and value.shape[-1:] in ((n + own,), (k + own,))
    if name == "S":
        return bool(value.ndim > 1 and value.shape[-1] == m + own)
    return bool(value.shape[-1:] == ({"R": m, "V": q}.get(name, n) + own,))


def _resampled(old: Statement, changes: dict[str, Any]) -> tuple[Statement, dict[str, Any], dict[str, Any]]:
    """`old` with its new continuous problem, the changes that are left to make, and the integrals over a step."""
    assert old.exact is not None
    dt, own, continuous = as_sample_time(changes.get("dt", old.fields["dt"])), old.dynamics.size, old.continuous
    is_relabelled = dt != old.fields["dt"] or (
        "varying" in changes and as_flag("varying", changes["varying"]) != ("varying" in old.fields)
    )
    if is_relabelled or changes.keys() & {"A", "B"} or changes.get("E") is not None or old.exact == Exact():
        return old._replace(exact=Exact() if dt else None), changes, {}
    # The problem's own attribute is an integral already. The discount is a step's, as in any discrete problem.
    same = {
        name
        for name in changes.keys() & old.fields.keys() & {*"QRSWV"}
        if np.array_equal(changes[name], old.fields[name])
    }
    changes = {name: value for name, value in changes.items() if name not in same}
    whole = {name for name, value in changes.items() if _is_whole(old, name, value)}
    if changes.get("V") is not None and "V" not in whole:
        changes = changes | {"V": changes["V"] / dt}
    rates = {name: value for name, value in changes.items() if name in INTEGRATED and name not in {*whole, "discount"}}
    if continuous is None:
        if refused := rates.keys() - {"terminal", "Bw", "Cz"} - ({"W"} if changes.get("W") is None else set()):
            raise InvalidValueError(
                f"{min(refused)} cannot be integrated over a step: the problem was sampled exactly, and its continuous "
                "plant is not known. Change that plant's problem and discretize it again or, to state the value for "
                "a step, pass A=problem.A beside it"
            )
        return old, changes, {}
    integrals: dict[str, Any] = {}
    if rates:
        changes = {name: value for name, value in changes.items() if name not in rates}
        for name in rates.keys() & _SIGNALS.keys():
            value, n = rates[name], _plant_sizes(old)[0]
            if value is not None and np.array_equal(value, old.fields.get(name, ())):
                rates[name] = continuous.fields.get(name)
                continue
            if own and value is not None and value.ndim > 1 and value.shape[-1 if name == "Cz" else -2] == n + own:
                rates[name] = value[..., :-own, :-own]
            changes[name] = None
        attributes = checked_statement(restated(continuous, rates))
        channels = {"Cz": attributes["Cz"], "Bw": attributes.get("_solved", attributes)["Bw"]}
        changes |= {name: channels[name] for name in channels.keys() & changes.keys()}
        integrals, continuous = integrated_fields(attributes, dt), as_continuous(attributes)
    return old._replace(exact=Exact(is_lost=True) if whole - {"V", "X0"} else Exact(continuous)), changes, integrals


def _channels(old: Statement, changes: dict[str, Any]) -> dict[str, Any]:
    """A new Bw, Cz or E, as matrices. One of the plant's size passes the controllers' states straight through."""
    n, own, matrices = _plant_sizes(old)[0], old.dynamics.size, {}
    for name in ("Bw", "Cz", "E"):
        value = changes.get(name)
        if value is None or ("A" in changes and not own):
            continue
        is_whole = own and value.ndim > 1 and value.shape[-1 if name == "Cz" else -2] == n + own
        if not is_whole:
            shape = (None if name == "Cz" else n, None if name == "Bw" else n)
            value = as_matrix(name, value, *shape, f"for the plant's {n} states")
        matrices[name] = beside(value, np.ones(own)) if own and not is_whole else value
    return matrices


def _meant_for_states(old: Statement, changes: dict[str, Any]) -> list[str]:
    """A matrix with a row for each state, such as 2 * problem.Q, is taken as it is, unless Cz or Bw is beside it."""
    n, own, found = _plant_sizes(old)[0], old.dynamics.size, []
    for name, channel in CHANNELS.items():
        if changes.get(name) is None or channel in changes or channel not in old.fields:
            continue
        shape, size = changes[name].shape, width(channel, old.fields[channel]) - own
        rows = shape[-2:] if name == "x0" else shape[-2:-1]
        if n in rows and size == n and not (own and n + own in rows):
            raise InvalidValueError(
                f"{name} could be meant for {_SIGNALS[channel]} or for the {n} states. Pass {channel} beside it: "
                f"{channel}=problem.{channel} for {_SIGNALS[channel]}, as in Problem.from_system, "
                f"or {channel}=None for the states"
            )
        if n in rows or (n + own in rows and size != n + own):
            found.append(name)
    return found


def _size(old: Statement, changes: dict[str, Any], name: str) -> int:
    """Of the plant's part of a field that is not on the states, once the changes are made."""
    channel = changes.get(CHANNELS[name], old.fields.get(CHANNELS[name]))
    return _plant_sizes(old)[0] if channel is None else width(CHANNELS[name], channel) - old.dynamics.size


def _for_new_channels(old: Statement, changes: dict[str, Any]) -> dict[str, Any]:
    """A weight that is a number times I stays so, whatever the size of a new z or w."""
    own, numbers = old.dynamics.size, {}
    for name in old.changed(changes).fields.keys() & CHANNELS.keys() - changes.keys():
        channel, value = CHANNELS[name], old.fields[name]
        if channel not in changes or np.array_equal(changes[channel], old.fields.get(channel, ())):
            continue
        if name in old.on_states:
            if changes[channel] is not None:
                raise InvalidValueError(
                    f"{name} is stated for the states, so a new {channel} would not change it; pass {name} beside it"
                )
        elif name in _WEIGHTS and value.ndim == 2:
            size = len(value) - own
            is_number = np.array_equal(value[:size, :size], value[0, 0] * np.eye(size))
            if is_number and ("A" in changes or size != _size(old, changes, name)):
                numbers[name] = np.array(value[0, 0])
    return numbers


def _beside_controllers(old: Statement, changes: dict[str, Any], on_states: set[str]) -> dict[str, Any]:
    """A weight that does not have the size of the larger problem is the plant's."""
    (n, m, q), own = _plant_sizes(old), old.dynamics.size
    sizes = {name: n if name in on_states else _size(old, changes, name) for name in CHANNELS} | {"R": m, "V": q}
    diagonals = own_diagonals(old.dynamics, np.ones(1), old.step_scale)
    for name, value in ({"terminal": old.fields["Q"]} | old.fields).items():
        if name in _WEIGHTS:
            diagonals[name] = np.diagonal(without_repeats(value), axis1=-2, axis2=-1)[..., -own:]
    joint: dict[str, Any] = {}
    for name in sizes.keys() & changes.keys():
        value, size = changes[name], sizes[name]
        if name == "X0" and value is None and name in old.fields and not changes.keys() & {"A", "x0"}:
            value = np.ones(())  # the default is the plant's, and free states still start at 0
        if value is None:
            continue
        if name in _WEIGHTS and value.shape[-1:] != (size + own,):
            counted = {"R": "inputs", "V": "measurements"}.get(name, "states" if size == n else "signals")
            joint[name] = beside(as_weight(name, value, size, f"{counted} of the plant"), diagonals[name])
        elif name == "S" and value.shape[-2:] != (size + own, m + own):
            joint[name] = beside(as_matrix(name, value, size, m, "for the plant"), diagonals[name])
        elif name == "x0" and size + own not in value.shape[-2:] and changes.get("X0") is None:
            x0 = as_state(value, size)
            if old.dynamics.integrated:
                joint |= {"x0": None, "X0": beside(second_moment(x0), diagonals["X0"])}
                on_states |= {"X0"} if name in on_states else set()
            else:
                joint[name] = np.pad(x0, [(0, 0)] * (x0.ndim - 1) + [(0, own)])[..., None]
    return joint
