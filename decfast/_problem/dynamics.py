"""A controller with states of its own is a constant gain on a larger plant.

    [u, z+] = [[D, C], [B, A]] [y, z]

The new states z are driven by inputs that cost nothing, and are measured without noise.
"""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._base.arrays import Array, InvalidTypeError, InvalidValueError, Mask, as_count, as_real, without_repeats
from decfast._base.memory import TooLargeError, ensure_fits
from decfast._problem import Problem
from decfast._problem.fields import MAX_DIMENSION
from decfast._problem.layout import Dynamics
from decfast._problem.signals import Signals

# What the two axes of each matrix count.
_AXES = {"A": "xx", "B": "xu", "C": "yx", "R": "uu", "S": "xu", "V": "yy"}
_AXES |= dict.fromkeys(("Q", "X0", "W", "terminal"), "xx") | dict.fromkeys(("structure", "bounds", "shared"), "uy")


def add_dynamics(problem: Problem, order: Any, integrate: Any, integral_weight: Any) -> Problem:
    if problem._dynamics.size:
        raise InvalidValueError("the problem has a controller's states already; call with_dynamics once, on the plant")
    controllers = controllers_of(problem.structure)
    dynamics = Dynamics(_as_integrated(integrate, problem), _as_orders(order, len(controllers)))
    if not dynamics.size:
        return problem
    if max(problem.B.shape[-2:] + problem.C.shape[-2:]) + dynamics.size > MAX_DIMENSION:
        raise TooLargeError(
            f"with {dynamics.size:,} states of the controllers, the limit of {MAX_DIMENSION:,} is passed"
        )
    fields = problem._arguments() | _matrices(problem, dynamics, _as_integral_weight(integral_weight, dynamics))
    fields["structure"] = _pattern(problem, controllers, dynamics)
    if problem.bounds is not None or dynamics.integrated:
        fields["bounds"] = _bounds(problem, dynamics, fields["structure"])
    if problem.shared is not None:
        fields["shared"] = _labels(problem, controllers, dynamics)
    larger = Problem(**fields)
    vars(larger).update(_dynamics=dynamics, _signals=_names(problem, dynamics), _origin=problem._origin)
    return larger


def controllers_of(structure: Mask) -> list[NDArray[np.intp]]:
    """The inputs of each controller: those that read the same measurements."""
    inputs: dict[bytes, list[int]] = {}
    for i in np.flatnonzero(structure.any(axis=1)):
        inputs.setdefault(structure[i].tobytes(), []).append(int(i))
    return [np.array(own) for own in inputs.values()]


def _as_orders(order: Any, count: int) -> tuple[int, ...]:
    if isinstance(order, np.ndarray):
        order = order.tolist()
    orders = list(order) if isinstance(order, Iterable) else [order] * count
    if len(orders) != count:
        raise InvalidValueError(
            f"order lists {len(orders)} numbers; expected one, or one for each of the {count} controllers"
        )
    return tuple(as_count("order", own, least=0, most=MAX_DIMENSION) for own in orders)


def _as_integrated(integrate: Any, problem: Problem) -> tuple[int, ...]:
    is_read, names = np.asarray(problem.structure.any(axis=0)), problem._names("outputs")
    listed = integrate.tolist() if isinstance(integrate, np.ndarray | np.generic) else integrate
    if listed is None or isinstance(listed, bool):
        return tuple(np.flatnonzero(is_read & bool(listed)).tolist())
    listed = [listed] if isinstance(listed, str) or not isinstance(listed, Iterable) else list(listed)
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
    """What the controllers' states add to each matrix. An integrator's variance stands for an unknown set-point."""
    zeros, count = np.zeros(dynamics.size), len(dynamics.integrated)
    variances = (np.arange(dynamics.size) < count).astype(np.float64)
    weights = np.zeros((*integral_weight.shape[:-1], dynamics.size))
    weights[..., :count] = integral_weight
    per_step = {"Q": weights * step_scale, "W": variances * step_scale}
    return (
        dict.fromkeys(_AXES, zeros) | {"B": zeros + 1, "C": zeros + 1, "terminal": weights, "X0": variances} | per_step
    )


def _matrices(problem: Problem, dynamics: Dynamics, integral_weight: Array) -> dict[str, Any]:
    diagonals = own_diagonals(dynamics, integral_weight, problem._step_scale)
    names = {"C", "X0", *problem._given} & _AXES.keys() - {"structure", "bounds", "shared"}
    matrices: dict[str, Any] = {name: beside(getattr(problem, name), diagonals[name]) for name in names}
    matrices["A"] = np.broadcast_to(matrices["A"], (*problem.batch_shape, *matrices["A"].shape[-2:]))
    matrices["x0"] = None
    if problem.x0 is not None and not dynamics.integrated:
        padded = np.pad(problem.x0, [(0, 0)] * (problem.x0.ndim - 1) + [(0, dynamics.size)])
        matrices |= {"x0": padded[..., None], "X0": None}
    return matrices


def _own_states(dynamics: Dynamics) -> list[NDArray[np.intp]]:
    """Of each controller, counted back from the end of any axis."""
    return np.split(np.arange(-sum(dynamics.orders), 0), np.cumsum(dynamics.orders)[:-1])


def _pattern(problem: Problem, controllers: list[NDArray[np.intp]], dynamics: Dynamics) -> Mask:
    (m, q), count = problem.structure.shape, len(dynamics.integrated)
    free = np.pad(problem.structure, (0, dynamics.size))
    free[:m, q : q + count] = problem.structure[:, list(dynamics.integrated)]
    for inputs, own in zip(controllers, _own_states(dynamics), strict=True):
        free[np.ix_(inputs, own)] = True
        free[own] = free[inputs[0]]
    if problem.dt == 0 and problem.V is not None:  # white noise must not reach an input directly
        free[:m, :q] &= ~(np.diagonal(without_repeats(problem.V), axis1=-2, axis2=-1) > 0).reshape(-1, q).any(axis=0)
    free |= dynamics.integrator_entries(free.shape, problem.dt) != 0
    return free


def _bounds(problem: Problem, dynamics: Dynamics, free: Mask) -> Array:
    """Those of the plant's problem hold for D."""
    m, q = problem.structure.shape
    bounds = np.empty((2, *(() if problem.bounds is None else problem.bounds.shape[1:-2]), *free.shape))
    bounds[0], bounds[1] = -np.inf, np.inf
    if problem.bounds is not None:
        bounds[..., :m, :q] = low, high = problem.bounds
        if (((low > 0) | (high < 0)) & problem.structure & ~free[:m, :q]).any():
            raise InvalidValueError("bounds and V contradict each other: a direct gain on white noise has to be zero")
    return dynamics.pin_integrators(bounds, problem.dt)


def _labels(problem: Problem, controllers: list[NDArray[np.intp]], dynamics: Dynamics) -> NDArray[np.int64]:
    """Shared gains share their integral gains, and controllers that share every gain share their dynamics."""
    assert problem.shared is not None
    own_labels, (m, q) = problem.shared * problem.structure, problem.structure.shape
    labels = np.pad(own_labels, (0, dynamics.size))
    integral = own_labels[:, list(dynamics.integrated)]
    labels[:m, q : q + integral.shape[1]] = np.where(integral > 0, integral + own_labels.max(), 0)
    kinds: dict[Any, int] = {}
    for inputs, own in zip(controllers, _own_states(dynamics), strict=True):
        # In the order of their labels, since equal controllers need not find their signals in the same order.
        read = np.flatnonzero(labels[inputs[0], : q + integral.shape[1]])
        read = read[np.argsort(labels[inputs[0], read], kind="stable")]
        if (own_labels[inputs] > 0).sum() == problem.structure[inputs].sum():
            rows, columns = np.append(inputs, own), np.append(read, own)
            block = labels[np.ix_(rows, columns)]
            first = kinds.setdefault((block.shape, block.tobytes()), int(labels.max()) + 1)
            labels[np.ix_(rows, columns)] = np.where(
                block > 0, block, first + np.arange(block.size).reshape(block.shape)
            )
    return labels


def _names(problem: Problem, dynamics: Dynamics) -> Signals:
    outputs = problem._names("outputs")
    own = (*(f"int_{outputs[j]}" for j in dynamics.integrated), *(f"z[{k}]" for k in range(sum(dynamics.orders))))
    changes = tuple(f"d{name}/dt" if problem.dt == 0 else f"next {name}" for name in own)
    return {
        "states": problem._names("states") + own,
        "inputs": problem._names("inputs") + changes,
        "outputs": outputs + own,
    }


def plant_sizes(problem: Problem) -> tuple[int, int, int]:
    """The numbers of the plant's own states, inputs and measurements."""
    (m, q), size = problem.structure.shape, problem._dynamics.size
    return problem.A.shape[-1] - size, m - size, q - size


def places_kept(problem: Problem, dynamics: Dynamics) -> dict[str, NDArray[np.intp]]:
    """Where the signals of a controller with fewer states are, along each kind of axis."""
    full = problem._dynamics
    own = [states[:order] for states, order in zip(_own_states(full), dynamics.orders, strict=False)]
    kept = np.concatenate([np.arange(len(dynamics.integrated)), *(states + full.size for states in own)])
    return {
        kind: np.append(np.arange(size), size + kept) for kind, size in zip("xuy", plant_sizes(problem), strict=True)
    }


def with_fewer_states(problem: Problem, dynamics: Dynamics, **changes: Any) -> Problem:
    """The problem of a controller with only the first of these integrators and free states.

    With `changes` to its fields, it is a plain problem.
    """
    places, fields = places_kept(problem, dynamics), problem._arguments()
    for name in fields.keys() & _AXES.keys():
        rows, columns = tuple(_AXES[name])
        fields[name] = fields[name][..., places[rows][:, None], places[columns]]
    if "x0" in fields:
        fields["x0"] = fields["x0"][..., places["x"], None]
    smaller = Problem(**fields | changes)
    if dynamics.size and not changes:
        vars(smaller)["_dynamics"] = dynamics
    return smaller


def seeing_the_state(problem: Problem) -> Problem:
    """The problem of one controller without limits that measures the plant's state, and its integrators, exactly."""
    free: dict[str, Any] = dict.fromkeys(("structure", "C", "V", "decay", "bounds", "shared"))
    dynamics, m = problem._dynamics, plant_sizes(problem)[1]
    if not dynamics.size:
        return problem._with(free)
    x = slice(problem.A.shape[-1] - sum(dynamics.orders))
    A = problem.A + problem.B @ dynamics.integrator_entries(problem.structure.shape, problem.dt) @ problem.C
    inputs = {"B": problem.B[..., x, :m], "R": problem.R[..., :m, :m], "S": problem.S[..., x, :m]}
    return with_fewer_states(problem, Dynamics(dynamics.integrated), **free, **inputs, A=A[..., x, x])
