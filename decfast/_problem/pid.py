"""PID loops that are tuned for steps are a constant gain on a larger plant.

    [u, dz/dt, df/dt] = [[-Kp, I, -Kd], [-Ki, 0, 0], [0, 0, I]] [y, z, d]        d = (y - f) / Tf

The integral term z comes to rest at the final u, whatever the gains are. So in deviations from the final values each
step is a fixed initial state, and their sum is an X0. In discrete time z and f move by dt times these rates, and
d = (y - f) / (Tf + dt), which is the backward difference.
"""

from typing import Any

import numpy as np

from decfast._base.arrays import Array, InvalidValueError, as_real, refuse_members, without_repeats
from decfast._base.memory import ensure_fits
from decfast._problem.channels import CHANNELS
from decfast._problem.checking import checked_statement, stated_fields
from decfast._problem.controllers import beside, unused_names
from decfast._problem.layout import Dynamics
from decfast._problem.limits import as_bounds, as_labels
from decfast._problem.meanings import restated
from decfast._problem.pattern import as_structure
from decfast._problem.signals import Signals
from decfast._problem.statement import Statement
from decfast._problem.terms import PID, fixed_entries, gain_of, term_places

# With this condition number in the best units, the final values have fewer than five digits.
_SINGULAR = 1e11
_OF_THE_GAIN = ("structure", "bounds", "shared")


def add_pid(plant: Statement, known: dict[str, Any], derivative_filter: Any, setpoints: Any, loads: Any) -> Statement:
    """`known` has the attributes of the plant's problem."""
    if plant.dynamics.size:
        raise InvalidValueError("the problem has a controller's states already; call with_pid once, on the plant")
    plant = plant._replace(fields=stated_fields(known), on_states=known.get("_on_states", frozenset()))
    _refuse_unfit(plant, known)
    (n, m), dt = known["B"].shape[-2:], known["dt"]
    through = known["B"] if known["Bw"] is None or plant.dynamics.loads_at_inputs else known["Bw"]
    counted = "inputs" if plant.is_transfer or through is known["B"] else "columns of Bw"
    dynamics = plant.dynamics._replace(
        setpoints=_as_sizes("setpoints", setpoints, m, "measurements"),
        loads=_as_sizes("loads", loads, through.shape[-1], counted),
        filters=() if derivative_filter is None else _as_sizes("derivative_filter", derivative_filter, m, "loops"),
    )
    if dynamics.filters and not min(dynamics.filters) >= (0 if dt else np.finfo(float).tiny):
        raise InvalidValueError(
            f"derivative_filter is {min(dynamics.filters):g}; expected a positive time constant, or None for PI"
        )
    if not any(dynamics.setpoints + dynamics.loads):
        raise InvalidValueError("setpoints and loads are all zero, which leaves no step to tune for")
    size, stated = dynamics.size, {"C": known["C"]} | plant.fields
    ensure_fits(64 * np.prod(known["batch_shape"], dtype=float) * (n + m + size) ** 2, "with_pid")
    diagonals = {"A": float(dt != 0), "B": dt or 1.0, "C": 1.0, "E": 1.0}
    fields: dict[str, Any] = {
        name: beside(stated[name], np.full(size, diagonals[name])) for name in diagonals.keys() & stated.keys()
    }
    if dynamics.filters:
        lags = np.add(dynamics.filters, dt)[:, None]
        fields["C"][..., -m:, :n], fields["C"][..., -m:, -m:] = fields["C"][..., :m, :n] / lags, -np.eye(m) / lags
    fields["A"] = np.broadcast_to(fields["A"], (*known["batch_shape"], n + size, n + size))
    for name, (rows, columns) in _padded_axes(plant).items():
        *batch, height, width = stated[name].shape
        fields[name] = np.zeros((*batch, height + rows * size, width + columns * size))
        fields[name][..., :height, :width] = stated[name]
    starts = _deviations(known, through, dynamics)
    fields |= {"X0": starts @ starts.swapaxes(-2, -1), "x0": None} | _limits(known, dynamics)
    return plant.changed(fields, plant.on_states | {"X0"})._replace(dynamics=dynamics)


def _padded_axes(statement: Statement) -> dict[str, tuple[int, int]]:
    """For each field that only gains zeros, whether its rows and its columns do."""
    fields = statement.fields
    x = {name: int("Cz" not in fields or name in statement.on_states) for name in CHANNELS}
    axes = {"R": (1, 1), "S": (x["S"], 1), "Bw": (1, 0), "Cz": (0, 1)}
    axes |= {name: (x[name], x[name]) for name in ("Q", "terminal")}
    return {name: own for name, own in axes.items() if name in fields}


def _refuse_unfit(plant: Statement, known: dict[str, Any]) -> None:
    from scipy.sparse import csgraph, csr_array

    if known["varying"]:
        raise InvalidValueError("with_pid needs a constant plant, and this one is varying")
    # Sampling a transfer function puts its default X0 on the states.
    is_sampled = known["dt"] != 0 and "X0" in plant.on_states
    for name in ("W", "V", "x0", "discount", *["X0"] * (not is_sampled)):
        if name in plant.fields:
            raise InvalidValueError(
                f"with_pid tunes for steps in the set-points and loads, and cannot honour `{name}`; "
                f"leave it out with problem.replace({name}=None)"
            )
    m, q = known["structure"].shape
    if m != q:
        raise InvalidValueError(
            f"with_pid needs as many measurements as inputs, each with a set-point; found {m} inputs and "
            f"{q} measurements" + ". C says what is measured" * ("C" not in plant.fields)
        )
    if not known["structure"].diagonal().all() and csgraph.structural_rank(csr_array(known["structure"])) < m:
        raise InvalidValueError("structure does not give each measurement an input of its own, so an error would last")


def _as_sizes(name: str, value: Any, count: int, counted: str) -> tuple[float, ...]:
    sizes = as_real(name, value, core=1)
    if isinstance(value, bool | np.bool_) or sizes.shape not in ((), (1,), (count,), (1, count), (count, 1)):
        found = f"has shape {sizes.shape}" if sizes.ndim else f"is {value}"
        raise InvalidValueError(f"{name} {found}; expected a number, or one for each of the {count} {counted}")
    return tuple(np.broadcast_to(sizes.ravel(), count).tolist())


def _deviations(known: dict[str, Any], through: Array, dynamics: Dynamics) -> Array:
    """A column of (x, z, f) at rest for each step, from [[A, B], [C, 0]] (x, u) = (-load, r)."""
    A, B, C, through = (without_repeats(M) for M in (known["A"], known["B"], known["C"], through))
    n, m = B.shape[-2:]
    if known["dt"] != 0:
        A = A - (np.eye(n) if known["E"] is None else without_repeats(known["E"]))
    shape = np.broadcast_shapes(*(M.shape[:-2] for M in (A, B, C, through)))
    system, steps = np.zeros((*shape, n + m, n + m)), np.zeros((*shape, n + m, m + len(dynamics.loads)))
    system[..., :n, :n], system[..., :n, n:], system[..., n:, :n] = A, B, C
    steps[..., n:, :m], steps[..., :n, m:] = np.diag(dynamics.setpoints), -through * dynamics.loads
    is_singular = np.linalg.slogdet(system).sign == 0
    if not is_singular.any():
        inverse = np.linalg.inv(system)
        # Bauer's condition number, which no change of units moves.
        is_singular = ~(np.abs(np.linalg.eigvals(np.abs(inverse) @ np.abs(system))).max(axis=-1) < _SINGULAR)
    if is_singular.any():
        raise refuse_members(
            np.broadcast_to(is_singular, known["batch_shape"]),
            "the plant's steady gain is singular, so no inputs can hold every measurement at its own set-point. "
            "An integrator that no input moves, or that no measurement shows, does that too"
            + ", such as the copy of one that paths with different delays share"
            * (len(dynamics.delays) > 2),
        )
    final = inverse @ steps
    final += inverse @ (steps - system @ final)
    return np.concatenate([final, steps[..., n:, :]], axis=-2) if dynamics.filters else final


def _limits(known: dict[str, Any], dynamics: Dynamics) -> dict[str, Any]:
    """Each term has the plant's pattern and sharing. Its bounds are those of the direct gain, -Kp."""
    fixed, own, labels = fixed_entries(dynamics), known["bounds"], known["shared"]
    structure, shared, places = fixed != 0, np.zeros(fixed.shape, np.int64), term_places(dynamics)
    for k, place in enumerate(places):
        structure[place] = known["structure"]
        if labels is not None:
            shared[place] = np.where(labels > 0, labels + k * labels.max(), 0)
    bounds = np.empty((2, *(() if own is None else own.shape[1:-2]), *fixed.shape))
    bounds[0], bounds[1] = -np.inf, np.inf
    if own is not None:
        bounds[places[0]] = own
    return {
        "structure": structure,
        "bounds": np.where(fixed, fixed, bounds),
        "shared": None if labels is None else shared,
    }


def without_pid(statement: Statement) -> Statement:
    """The plant's problem."""
    size, old = statement.dynamics.size, statement.fields
    axes = _padded_axes(statement) | {name: (1, 1) for name in ("A", "B", "C", "E", *_OF_THE_GAIN) if name in old}
    fields = {
        name: old[name][..., : -rows * size or None, : -columns * size or None]
        for name, (rows, columns) in axes.items()
    }
    plant = statement.changed(fields | {"X0": None}, statement.on_states - {"X0"})
    return plant._replace(dynamics=statement.dynamics._replace(setpoints=(), loads=(), filters=()))


def restated_pid(old: Statement, changes: dict[str, Any]) -> Statement:
    """With the arguments of `replace`, which are the plant's. Limits of the size of the whole gain are for that."""
    dynamics, changes = old.dynamics, dict(changes)
    fixed = fixed_entries(dynamics)
    everywhere = np.ones(fixed.shape, dtype=bool)
    if "X0" in changes and changes["X0"] is not None:
        raise InvalidValueError("X0 stands for the steps; give setpoints and loads to with_pid instead")
    if isinstance(ends := changes.get("bounds"), list | tuple) and any(isinstance(end, PID) for end in ends):
        if not all(end is None or isinstance(end, PID) for end in ends):
            raise InvalidValueError("bounds mixes a PID with numbers; expected a PID, or None, at each end")
        changes["bounds"] = [end and gain_of(end, dynamics, "bounds", is_bound=True) for end in reversed(ends)]
    whole = {name: old.fields[name] for name in _OF_THE_GAIN if name in old.fields and name not in changes}
    for name in [name for name in _OF_THE_GAIN if changes.get(name) is not None]:
        parts = changes[name] if name == "bounds" and np.iterable(changes[name]) else [changes[name]]
        if any(np.shape(part)[-2:] == fixed.shape for part in parts):
            whole[name] = changes.pop(name)
    for name in changes.keys() & {"Q", "R", "S"}:  # such as 2 * problem.R
        value, own = np.asarray(changes[name]), -dynamics.size
        if value.shape[-2:] == (
            old.fields["A"].shape[-1] if name != "R" else len(fixed),
            old.fields["B" if name != "Q" else "A"].shape[-1],
        ):
            if value[..., own:, :].any() or value[..., own:].any():
                raise InvalidValueError(f"{name} weighs the controllers' own signals; expected the plant's {name}")
            changes[name] = value[..., :own, :own]
    sizes = (
        own[0] if len(set(own)) == 1 else own or None for own in (dynamics.filters, dynamics.setpoints, dynamics.loads)
    )
    plant = restated(without_pid(old), changes)
    new = add_pid(plant, checked_statement(plant), *sizes)
    if new.fields["A"].shape[-1] != old.fields["A"].shape[-1]:
        new = new._replace(dynamics=new.dynamics._replace(delays=()))
    if new.fields["structure"].shape != fixed.shape:
        return new
    if "structure" in whole:
        whole["structure"] = as_structure(whole["structure"], *fixed.shape)
        allowed = _limits({"structure": True, "bounds": None, "shared": None}, dynamics)["structure"]
        if (whole["structure"] & ~allowed).any():
            raise InvalidValueError("structure frees an entry that is not one of Kp, Ki or Kd")
        whole["structure"] = whole["structure"] | (fixed != 0)
    if "bounds" in whole:
        whole["bounds"] = np.where(fixed, fixed, as_bounds(whole["bounds"], ~everywhere))
    if "shared" in whole:
        whole["shared"] = np.where(fixed, 0, as_labels(whole["shared"], everywhere))
    return new.changed(whole)


def pid_names(plant: Signals, dynamics: Dynamics) -> Signals:
    inputs, outputs, count = plant["inputs"], plant["outputs"], len(dynamics.filters)
    wanted = [f"int_{name}" for name in inputs] + [
        f"{kind}_{name}" for kind in ("lag", "rate") for name in outputs[:count]
    ]
    own = unused_names(wanted, {*plant["states"], *outputs})
    states, rates = own[: dynamics.size], own[dynamics.size :]
    return {
        "states": (*plant["states"], *states),
        "inputs": (*inputs, *(f"d {name}/dt" for name in states)),
        "outputs": (*outputs, *states[: len(inputs)], *rates),
    }
