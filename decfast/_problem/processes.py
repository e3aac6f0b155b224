"""From one system with dead times, or from a list of systems."""

import functools
from typing import Any, NamedTuple

import numpy as np

from decfast._base.arrays import Array, InvalidValueError, as_real
from decfast._base.memory import TooLargeError, ensure_fits
from decfast._problem.checking import refuse_unknown
from decfast._problem.fields import MAX_DIMENSION, as_matrix, as_sample_time
from decfast._problem.layout import Dynamics
from decfast._problem.signals import Signals
from decfast._problem.statement import Statement
from decfast._problem.systems import entries_of, fields_of, is_transfer_function
from decfast._transfer.dead_times import FIRST_ORDER, Delayed, by_path, separated, with_lines
from decfast._transfer.forms import Plant, block_diagonal
from decfast._transfer.pade import pade_line
from decfast._transfer.realization import realize

# A delay that was typed or computed as a whole number of steps is this near to one.
_WHOLE = 1e-9
# Idle states are this much faster than any of a plant's own, so that they never count as its slowest.
_IDLE_SPEED = 10


class _Member(NamedTuple):
    matrices: dict[str, Array]  # A, B and C, and Bw and Cz where there are any
    own: int  # the states that are not those of lines
    dt: float | bool
    signals: Signals
    measured: Array  # the C of the outputs that have names


class _Realizations(dict[Any, Plant]):
    """Each is made once, since the systems of a list may differ in their delays alone."""

    def of(self, numerators: Any, denominators: Any, *, discrete: bool) -> Plant:
        rows = (*numerators, *denominators)
        key = discrete, *(tuple(tuple(np.ravel(entry).tolist()) for entry in row) for row in rows)
        if key not in self:
            self[key] = realize(numerators, denominators, discrete=discrete)
        return self[key]


def process_of(systems: Any, delays: Any, fields: dict[str, Any]) -> tuple[Statement, Signals, Array]:
    """As `fields_of`. Bw and Cz keep the weights and the disturbances from the states that are added."""
    refuse_unknown(fields)
    is_list = isinstance(systems, list | tuple)
    listed = list(systems) if is_list else [systems]
    if not listed:
        raise InvalidValueError("sys is an empty list; expected one system or more")
    if len({is_transfer_function(system) for system in listed}) > 1:
        raise InvalidValueError("sys mixes transfer functions, whose Q is on the outputs, with state-space systems")
    for name in ("A", "B", "E", "varying"):
        if fields.get(name) is not None and fields[name] is not False:
            raise InvalidValueError(f"{name} cannot be given beside delays, or beside a list of systems")
    each = _delays_of_each(delays, listed, fields) if is_list else [delays]
    realizations = _Realizations()
    members = [_member(system, own, fields, realizations) for system, own in zip(listed, each, strict=True)]
    first = members[0]
    for k, member in enumerate(members):
        for what, ours, theirs in zip(("dt", "inputs", "measurements"), _kind(member), _kind(first), strict=True):
            if ours != theirs:
                raise InvalidValueError(f"the systems differ in their {what}: {theirs} in sys[0], {ours} in sys[{k}]")
    own = max(member.own for member in members)
    added = max(len(member.matrices["A"]) - member.own for member in members)
    ensure_fits(32 * len(members) * (own + added) ** 2, "the systems")
    is_padded = added > 0 or any(member.own < own for member in members)
    padded = [_padded(member, own, added, is_padded) for member in members]
    plant = {name: np.array([one[name] for one in padded]) if is_list else padded[0][name] for name in padded[0]}
    dynamics = Dynamics(
        delays=(FIRST_ORDER,) * (added // FIRST_ORDER) if first.dt == 0 else (),
        loads_at_inputs=is_padded and "Bw" not in first.matrices,
    )
    signals = dict(first.signals)
    if len(states := signals.get("states", ())) == own:
        signals["states"] = (*states, *(f"delay[{k}]" for k in range(added)))
    measured = plant["C"]
    if "C" in fields:
        measured = np.pad(first.measured, [(0, 0), (0, own + added - first.own)])
    return Statement(fields | plant | {"dt": first.dt}, dynamics=dynamics), signals, measured


def _kind(member: _Member) -> tuple[str, int, int]:
    dt = "True" if member.dt is True else f"{member.dt:.9g}"
    return dt, member.matrices["B"].shape[1], len(member.matrices["C"])


def _delays_of_each(delays: Any, systems: list[Any], fields: dict[str, Any]) -> list[Any]:
    """A list as long as that of the systems has an entry for each, and anything else is for all of them."""
    if not (isinstance(delays, list | tuple) or np.ndim(delays)) or len(delays) != len(systems):
        return [delays] * len(systems)
    shapes = {np.shape(own) for own in delays}
    _, m, q = _kind(_member(systems[0], None, fields, _Realizations()))
    if len(systems) > 1 and len(shapes) == 1 and (len(delays), *shapes.pop()) in ((m,), (q, m)):
        raise InvalidValueError(
            f"delays could be for all {len(systems)} systems, or have an entry for each; "
            f"pass a {q}-by-{m} matrix for each system, such as [delays] * {len(systems)}"
        )
    return list(delays)


def _as_delays(value: Any, q: int, m: int, dt: float | bool) -> Array:
    """For each path; in steps, for a discrete plant."""
    delays = as_real("delays", value)
    if delays.shape not in ((), (1,), (1, 1), (m,), (1, m), (q, m)):
        raise InvalidValueError(
            f"delays has shape {delays.shape}; expected one for each of the {m} inputs, or ({q}, {m}) for each path"
        )
    if (delays < 0).any():
        raise InvalidValueError(f"delays holds {delays.min():g}, and a dead time cannot be negative")
    if dt != 0:
        steps = delays / dt
        if steps.max() > MAX_DIMENSION:
            raise TooLargeError(
                f"delays holds {steps.max():g} steps, and each is a state; the limit is {MAX_DIMENSION:,}"
            )
        if (is_fraction := np.abs(steps - steps.round()) > _WHOLE * np.maximum(steps, 1)).any():
            raise InvalidValueError(
                f"delays holds {delays[is_fraction].flat[0]:g}, which is not a whole number of steps of {dt:g}. "
                "For a fraction, give the delays to the continuous system, and then discretize(dt)"
            )
        delays = steps.round()
    return np.broadcast_to(delays, (q, m))


def _member(system: Any, delays: Any, fields: dict[str, Any], realizations: _Realizations) -> _Member:
    plant, signals, measured = fields_of(system, fields, realizations.of)
    dt, A = as_sample_time(plant["dt"]), as_matrix("A", plant["A"], None, None, "")
    n, discrete, reason = len(A), dt != 0, f"for the system's {len(A)} states"
    B = as_matrix("B", plant["B"], n, None, reason)
    C = np.eye(n) if plant["C"] is None else as_matrix("C", plant["C"], None, n, reason)
    shapes = {"Bw": (n, None), "Cz": (None, n)}
    channels = {
        name: as_matrix(name, plant[name], *shapes[name], reason) for name in shapes if plant.get(name) is not None
    }
    for name, matrix in (channels | {"C": C}).items():
        if matrix.ndim > 2:
            raise InvalidValueError(f"{name} is a batch, which cannot be given beside delays or a list of systems")
    shape = len(C), B.shape[1]
    lengths = _as_delays(0 if delays is None else delays, *shape, dt)
    if lengths.any():
        if hasattr(system, "num"):
            realize_part = functools.partial(realizations.of, discrete=discrete)
            delayed = by_path(entries_of(system), lengths, realize_part, discrete)
        elif sums := separated(lengths, np.ones(shape, dtype=bool)):
            delayed = Delayed((A, B, C), *sums)
        else:
            raise InvalidValueError(
                "the delays of a state-space system must be at its inputs and outputs, and these are not such sums. "
                "For a delay in each path, pass control.tf(sys)"
            )
        n = len(delayed.core[0])
        if discrete and n + sum(delayed.lengths) > MAX_DIMENSION:
            raise TooLargeError(f"delays adds {sum(delayed.lengths):,.0f} states; the limit is {MAX_DIMENSION:,}")
        ensure_fits(32 * (n + discrete * sum(delayed.lengths)) ** 2, "delays")
        A, B, C = with_lines(delayed, shape, discrete)
    if is_transfer_function(system):
        channels = {"Bw": B, "Cz": C}
    return _Member({"A": A, "B": B, "C": C} | channels, n, dt, signals, measured)


def _padded(member: _Member, own: int, added: int, is_padded: bool) -> dict[str, Array]:
    """With idle states after its own, and idle lines after its lines."""
    A, n = member.matrices["A"], member.own
    matrices = dict(member.matrices)
    if not is_padded:
        return matrices
    picked = np.eye(n, own)
    matrices = {"Bw": picked, "Cz": picked.T} | matrices
    idle = np.zeros((own + added, own + added))
    if member.dt == 0 and len(A) < len(idle):
        rate = _IDLE_SPEED * (np.abs(np.linalg.eigvals(A)).max() or 1)
        idle = rate * block_diagonal([-np.eye(own), *[pade_line(FIRST_ORDER)[0]] * (added // FIRST_ORDER)])
    places = np.append(np.arange(n), own + np.arange(len(A) - n))
    idle[np.ix_(places, places)] = A
    placed = np.eye(own + added)[:, places]
    driven = {name: placed[:, : len(matrices[name])] @ matrices[name] for name in ("B", "Bw")}
    read = {name: matrices[name] @ placed.T[: matrices[name].shape[1]] for name in ("C", "Cz")}
    return {"A": idle} | driven | read
