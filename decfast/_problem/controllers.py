"""A controller with states of its own is a constant gain on a larger plant.

    [u, z+] = [[D, C], [B, A]] [y, z]

The new states z are driven by inputs that cost nothing, and are measured without noise.
"""

import numbers
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._base.arrays import (
    Array,
    InvalidTypeError,
    InvalidValueError,
    Mask,
    as_count,
    as_list,
    as_real,
    identity,
    without_repeats,
)
from decfast._base.memory import TooLargeError, ensure_fits
from decfast._base.status import SolveWarning
from decfast._problem.channels import width
from decfast._problem.fields import MAX_DIMENSION, as_sample_time, second_moment
from decfast._problem.layout import Dynamics
from decfast._problem.limits import as_bounds, as_labels
from decfast._problem.pattern import as_structure
from decfast._problem.signals import Signals
from decfast._problem.statement import Statement
from decfast._problem.weights import as_weight

# What the two axes of each matrix count, in a problem without Bw, Cz and E.
AXES = {"A": "xx", "B": "xu", "C": "yx", "R": "uu", "S": "xu", "V": "yy"}
AXES |= dict.fromkeys(("Q", "X0", "W", "terminal"), "xx") | dict.fromkeys(("structure", "bounds", "shared"), "uy")


def add_dynamics(
    plant: Statement, batch_shape: tuple[int, ...], names: Signals, order: Any, integrate: Any, integral_weight: Any
) -> tuple[Statement, Signals]:
    """The larger problem and the names of its signals, from the plant's."""
    if plant.dynamics.size:
        raise InvalidValueError("the problem has a controller's states already; call with_dynamics once, on the plant")
    n, m, q = (len(names[kind]) for kind in ("states", "inputs", "outputs"))
    stated = plant.fields
    structure, dt = as_structure(stated.get("structure"), m, q), stated["dt"]
    controllers = controllers_of(structure)
    dynamics = plant.dynamics._replace(
        integrated=_as_integrated(integrate, structure, names["outputs"]), orders=_as_orders(order, len(controllers))
    )
    if not dynamics.size:
        return plant, names
    if max(n, m, q) + dynamics.size > MAX_DIMENSION:
        raise TooLargeError(
            f"with {dynamics.size:,} states of the controllers, the limit of {MAX_DIMENSION:,} is passed"
        )
    fields = _matrices(plant, dynamics, _as_integral_weight(integral_weight, dynamics))
    fields["A"] = np.broadcast_to(fields["A"], (*batch_shape, *fields["A"].shape[-2:]))
    # White noise must not reach an input directly. Where only some members have it, their bounds keep it out.
    closed = _is_noisy(stated.get("V"), q, dt) & structure
    everywhere = closed.reshape(-1, m, q).all(axis=0)
    fields["structure"] = free = _pattern(structure, controllers, dynamics, dt)
    free[:m, :q] &= ~everywhere
    pinned = np.pad(closed & ~everywhere, [(0, 0)] * (closed.ndim - 2) + [(0, dynamics.size)] * 2)
    if "bounds" in stated or dynamics.integrated or pinned.any():
        fields["bounds"] = _pinned(_bounds(stated.get("bounds"), closed, dynamics, dt), pinned)
    if "shared" in stated:
        fields["shared"] = _labels(stated["shared"], structure, controllers, dynamics)
        _check_shared_noise(fields["shared"] * free, pinned)
    _warn_if_only_integral(closed, controllers, dynamics, names["outputs"])
    on_states = plant.on_states | ({"X0"} if "x0" in plant.on_states else set())
    return plant.changed(fields, on_states)._replace(dynamics=dynamics), _names(names, dynamics, dt)


def controllers_of(structure: Mask) -> list[NDArray[np.intp]]:
    """The inputs of each controller: those that read the same measurements."""
    inputs: dict[bytes, list[int]] = {}
    for i in np.flatnonzero(structure.any(axis=1)):
        inputs.setdefault(structure[i].tobytes(), []).append(int(i))
    return [np.array(own) for own in inputs.values()]


def _as_orders(order: Any, count: int) -> tuple[int, ...]:
    is_list = isinstance(order, Iterable) and getattr(order, "ndim", 1) > 0
    if isinstance(order, np.ndarray) and not is_list:
        order = order.item()
    orders = as_list("order", order, MAX_DIMENSION) if is_list else [order] * count
    if len(orders) != count:
        raise InvalidValueError(
            f"order lists {len(orders)} numbers; expected one, or one for each of the {count} controllers"
        )
    return tuple(as_count("order", own, least=0, most=MAX_DIMENSION) for own in orders)


def _as_integrated(integrate: Any, structure: Mask, names: tuple[str, ...]) -> tuple[int, ...]:
    is_read = np.asarray(structure.any(axis=0))
    listed = integrate.item() if isinstance(integrate, np.ndarray | np.generic) and not integrate.ndim else integrate
    if listed is None or isinstance(listed, bool):
        return tuple(np.flatnonzero(is_read & bool(listed)).tolist())
    is_one = isinstance(listed, str) or not isinstance(listed, Iterable)
    listed = [listed] if is_one else as_list("integrate", listed, MAX_DIMENSION)
    if len(listed) == len(names) and all(isinstance(entry, bool | np.bool_) for entry in listed):
        listed = np.flatnonzero(listed).tolist()
    found: list[int] = []
    for entry in listed:
        if isinstance(entry, bool | np.bool_) or not isinstance(entry, str | numbers.Integral):
            raise InvalidTypeError(f"integrate holds {entry!r}; expected True, or the numbers or names of measurements")
        if entry not in names and (isinstance(entry, str) or not 0 <= int(entry) < len(names)):
            raise InvalidValueError(
                f"integrate holds {entry!r}; expected 0 to {len(names) - 1}, or a measurement's name"
            )
        j = names.index(entry) if isinstance(entry, str) else int(entry)
        if j in found or not is_read[j]:
            raise InvalidValueError(
                f"integrate lists {names[j]}" + (" twice" if is_read[j] else ", which no input reads")
            )
        found.append(j)
    return tuple(found)


def _as_integral_weight(value: Any, dynamics: Dynamics) -> Array:
    weight, count = as_real("integral_weight", value, core=1), len(dynamics.integrated)
    ensure_fits(16 * weight.size * dynamics.size, "integral_weight")
    if weight.shape[-1:] not in ((), (1,), (count,)) or not (weight > 0).all():
        raise InvalidValueError(
            f"integral_weight must be a positive number, or one for each of the {count} integrators"
        )
    return weight


def beside(M: Array, diagonal: Array) -> Array:
    """[[M, 0], [0, diag(diagonal)]], for batches of either."""
    M, (rows, columns), size = without_repeats(M), M.shape[-2:], diagonal.shape[-1]
    shape = (*np.broadcast_shapes(M.shape[:-2], diagonal.shape[:-1]), rows + size, columns + size)
    ensure_fits(16 * np.prod(shape, dtype=float), "with_dynamics")
    joint = np.zeros(shape)
    joint[..., :rows, :columns], joint[..., range(rows, rows + size), range(columns, columns + size)] = M, diagonal
    return joint


def own_diagonals(dynamics: Dynamics, integral_weight: Array, step_scale: float) -> dict[str, Array]:
    """What the controllers' states add to each matrix. An integrator's variance makes its gains matter."""
    zeros, count = np.zeros(dynamics.size), len(dynamics.integrated)
    variances = (np.arange(dynamics.size) < count).astype(np.float64)
    weights = np.zeros((*integral_weight.shape[:-1], dynamics.size))
    weights[..., :count] = integral_weight
    per_step = {"Q": weights * step_scale, "W": variances * step_scale}
    passed_through = dict.fromkeys(("B", "C", "Bw", "Cz", "E"), zeros + 1)
    return dict.fromkeys(AXES, zeros) | passed_through | {"terminal": weights, "X0": variances} | per_step


def _matrices(plant: Statement, dynamics: Dynamics, integral_weight: Array) -> dict[str, Any]:
    """The controllers' states join z and w too, so that each weight stays as it was stated."""
    stated, n, x0 = plant.fields, plant.fields["A"].shape[-1], plant.fields.get("x0")
    starts = identity(width("Bw", stated["Bw"]) if "Bw" in stated else n) if x0 is None else second_moment(x0)
    stated = {"C": identity(n), "X0": starts} | stated
    diagonals = own_diagonals(dynamics, integral_weight, plant.step_scale)
    names = stated.keys() & diagonals.keys() - {"structure", "bounds", "shared"}
    matrices: dict[str, Any] = {name: beside(stated[name], diagonals[name]) for name in names}
    if x0 is not None and not dynamics.integrated:
        matrices |= {"x0": np.pad(x0, [(0, 0)] * (x0.ndim - 1) + [(0, dynamics.size)])[..., None], "X0": None}
    return matrices


def _is_noisy(V: Array | None, q: int, dt: float | bool) -> Mask:
    """For each member, a row that marks those of the first q measurements that carry white noise."""
    if V is None or dt != 0:
        return np.zeros((1, q), dtype=bool)
    return np.diagonal(without_repeats(V), axis1=-2, axis2=-1)[..., None, :q] > 0


def _warn_if_only_integral(
    closed: Mask, controllers: list[NDArray[np.intp]], dynamics: Dynamics, outputs: tuple[str, ...]
) -> None:
    unfiltered = [own[0] for own, order in zip(controllers, dynamics.orders, strict=True) if not order]
    lost = np.asarray(closed[..., unfiltered, :].reshape(-1, len(outputs)).any(axis=0))
    if names := [outputs[j] for j in dynamics.integrated if lost[j]]:
        warnings.warn(
            f"V is white noise, however small, so {names[0]}{' and others' * (len(names) > 1)} can have no "
            "proportional gain, and PI is left with I alone. Add order=1 for a filter, or discretize, or leave V out",
            SolveWarning,
            stacklevel=4,
        )


def _pattern(structure: Mask, controllers: list[NDArray[np.intp]], dynamics: Dynamics, dt: float | bool) -> Mask:
    (m, q), count = structure.shape, len(dynamics.integrated)
    free = np.pad(structure, (0, dynamics.size))
    free[:m, q : q + count] = structure[:, list(dynamics.integrated)]
    for inputs, own in zip(controllers, dynamics.free_states(), strict=True):
        free[np.ix_(inputs, own)] = True
        free[own] = free[inputs[0]]
    free |= dynamics.integrator_entries(free.shape, dt) != 0
    return free


def _bounds(own: Array | None, closed: Mask, dynamics: Dynamics, dt: float | bool) -> Array:
    """Those of the plant's problem hold for D."""
    m, q = closed.shape[-2:]
    shape = (2, *(() if own is None else own.shape[1:-2]), m + dynamics.size, q + dynamics.size)
    ensure_fits(16 * np.prod(shape, dtype=float), "with_dynamics")
    bounds = np.empty(shape)
    bounds[0], bounds[1] = -np.inf, np.inf
    if own is not None:
        bounds[..., :m, :q] = own
        _check_zero_allowed(own, closed)
    return dynamics.pin_integrators(bounds, dt)


def _check_zero_allowed(bounds: Array, closed: Mask) -> None:
    if (((bounds[0] > 0) | (bounds[1] < 0)) & closed).any():
        raise InvalidValueError("bounds and V contradict each other: a direct gain on white noise has to be zero")


def _pinned(bounds: Array, pinned: Mask) -> Array:
    return np.stack([np.where(pinned, 0.0, end) for end in bounds]) if pinned.any() else bounds


def _check_shared_noise(labels: NDArray[np.int64], pinned: Mask) -> None:
    """An entry that is held at zero would take along those that share its label, which alone it does not."""
    for label in np.unique((labels * pinned)[labels * pinned > 0]):
        tied = pinned[..., labels == label]
        if (tied.any(axis=-1) != tied.all(axis=-1)).any():
            raise InvalidValueError(
                "shared ties a direct gain on white noise to one without, and V differs between the members of the "
                "batch; make a problem of the members that have noise on the same measurements"
            )


def _labels(
    shared: NDArray[np.int64], structure: Mask, controllers: list[NDArray[np.intp]], dynamics: Dynamics
) -> NDArray[np.int64]:
    """Shared gains share their integral gains, and controllers that share every gain share their dynamics."""
    own_labels, (m, q) = shared * structure, structure.shape
    labels = np.pad(own_labels, (0, dynamics.size))
    integral = own_labels[:, list(dynamics.integrated)]
    labels[:m, q : q + integral.shape[1]] = np.where(integral > 0, integral + own_labels.max(), 0)
    kinds: dict[Any, int] = {}
    for inputs, own in zip(controllers, dynamics.free_states(), strict=True):
        # In the order of their labels, since equal controllers need not find their signals in the same order.
        read = np.flatnonzero(labels[inputs[0], : q + integral.shape[1]])
        read = read[np.argsort(labels[inputs[0], read], kind="stable")]
        if (own_labels[inputs] > 0).sum() == structure[inputs].sum():
            rows, columns = np.append(inputs, own), np.append(read, own)
            block = labels[np.ix_(rows, columns)]
            first = kinds.setdefault((block.shape, block.tobytes()), int(labels.max()) + 1)
            labels[np.ix_(rows, columns)] = np.where(
                block > 0, block, first + np.arange(block.size).reshape(block.shape)
            )
    return labels


def unused_names(wanted: list[str], taken: set[str]) -> list[str]:
    """A name that is taken already gets underscores."""
    own = []
    for name in wanted:
        unused = name
        while unused in taken:
            unused += "_"
        taken.add(unused)
        own.append(unused)
    return own


def _names(plant: Signals, dynamics: Dynamics, dt: float | bool) -> Signals:
    outputs = plant["outputs"]
    wanted = [f"int_{outputs[j]}" for j in dynamics.integrated] + [f"z[{k}]" for k in range(sum(dynamics.orders))]
    own = unused_names(wanted, {*plant["states"], *outputs})
    changes = (f"d{name}/dt" if dt == 0 else f"next {name}" for name in own)
    return {"states": (*plant["states"], *own), "inputs": (*plant["inputs"], *changes), "outputs": (*outputs, *own)}


def held_at_zero(statement: Statement) -> Mask:
    """For each member, the direct gains that its bounds keep from passing white noise."""
    stated, own = statement.fields, statement.dynamics.size
    m, q = stated["B"].shape[-1], stated.get("C", stated["A"]).shape[-2]
    if "bounds" not in stated or "V" not in stated or stated["dt"] != 0:
        return np.zeros((m, q), dtype=bool)
    is_direct = np.arange(m)[:, None] < m - own
    return np.asarray(_is_noisy(stated["V"], q, 0) & is_direct & ~stated["bounds"].any(axis=0))


def keeping_fixed_entries(old: Statement, changes: dict[str, Any]) -> dict[str, Any]:
    """Those of the changes that would move an integrator, or let white noise through, in a form that does not."""
    dynamics, dt, pinned = old.dynamics, old.fields["dt"], held_at_zero(old)
    shape, own = pinned.shape[-2:], dynamics.size
    structure = as_structure(old.fields.get("structure"), *shape)
    pattern = changes.get("structure")
    if pattern is not None and as_real("structure", pattern).shape == (shape[0] - own, shape[1] - own):
        raise InvalidValueError("the controllers' states are made for this pattern; change it before with_dynamics")
    if dynamics.integrated and as_sample_time(changes.get("dt", dt)) != dt:
        raise InvalidValueError("the integrators are made for this dt; change it before with_dynamics")
    if "V" in changes:
        _refuse_quieting(old, changes["V"], structure, pinned)
    if not (dynamics.integrated or pinned.any()):
        return {}
    fixed, kept = dynamics.integrator_entries(shape, dt) != 0, {}
    if "structure" in changes:
        given = as_structure(changes["structure"], *shape)
        kept["structure"] = structure = np.where(fixed.any(axis=1, keepdims=True), fixed, given)
    if "bounds" in changes:
        bounds = as_bounds((None, None) if changes["bounds"] is None else changes["bounds"], structure)
        _check_zero_allowed(bounds, pinned & structure)
        kept["bounds"] = _pinned(dynamics.pin_integrators(bounds, dt), pinned & structure)
    if changes.get("shared") is not None:
        everywhere = pinned.reshape(-1, *shape).all(axis=0)
        kept["shared"] = np.where(fixed | everywhere, 0, as_labels(changes["shared"], structure))
        _check_shared_noise(kept["shared"] * structure, pinned)
    return kept


def _refuse_quieting(old: Statement, V: Any, structure: Mask, pinned: Mask) -> None:
    """Nothing records which direct gains a measurement would have had without its noise."""
    (m, q), dt = structure.shape, old.fields["dt"]
    V = None if V is None else as_weight("V", V, q, "measurements")
    m -= old.dynamics.size
    lacks_gain = (structure.any(axis=0) & ~structure[:m].any(axis=0)) | (pinned & structure).any(axis=-2, keepdims=True)
    was_noisy, is_noisy = _is_noisy(old.fields.get("V"), q, dt) & lacks_gain, _is_noisy(V, q, dt)
    try:
        is_quieted = bool((was_noisy & ~is_noisy).any())
    except ValueError:  # a batch of another shape
        is_quieted = not is_noisy[..., was_noisy.reshape(-1, q).any(axis=0)].all()
    if is_quieted:
        raise InvalidValueError(
            "V would quiet a measurement whose direct gain was left out for its noise; change V before with_dynamics"
        )
