"""From the arguments of a problem to its fields."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from decfast._base.arrays import InvalidValueError, broadcast_batches, identity, zeros
from decfast._problem.channels import move_to_states, stated_sizes
from decfast._problem.descriptor import check_invertible
from decfast._problem.fields import (
    OWN_AXES,
    as_decay,
    as_flag,
    as_matrix,
    as_number,
    as_sample_time,
    as_state,
    batch_shape_of,
    count_steps,
    second_moment,
)
from decfast._problem.limits import as_bounds, as_labels, as_margins, as_sensitivity, check_shared_bounds
from decfast._problem.pattern import as_structure
from decfast._problem.statement import Statement
from decfast._problem.weights import as_weight, check_cross_weight

FIELDS: tuple[str, ...] = ("A", "B", "Q", "R", "structure", "C", "S", "x0", "X0", "W", "V", "terminal", "dt")
FIELDS += ("discount", "decay", "bounds", "shared", "margins", "sensitivity", "Bw", "Cz", "E", "varying")
DEFAULTS = dict.fromkeys(FIELDS) | {"dt": True, "varying": False}
_OPTIONAL = FIELDS[:-1]
_ON_STATES: dict[str, tuple[int, str]] = {}
_MARGIN_LIMITS: dict[str, Callable[[Any], Any]] = {"margins": as_margins, "sensitivity": as_sensitivity}
_DERIVED_ON_USE = ("_batch", "_bare_batch", "_without_E", "sources")


def checked_statement(statement: Statement) -> dict[str, Any]:
    return checked_fields(DEFAULTS | statement.fields, {}, statement.on_states)


def refuse_unknown(fields: Mapping[str, Any]) -> None:
    if not fields.keys() <= DEFAULTS.keys():
        raise TypeError(f"Problem has no field {min(fields.keys() - FIELDS)!r}; expected one of {', '.join(FIELDS)}")


def stated_fields(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that were given, as they were stated."""
    fields = {name: attributes[name] for name in attributes["_given"]}
    return fields | attributes["_stated"] if "_stated" in attributes else fields


def checked_fields(
    fields: dict[str, Any], source: Mapping[str, Any], on_states: Collection[str] = ()
) -> dict[str, Any]:
    """From an argument for each of FIELDS to a problem's attributes, in place.

    The weights and the E of the problem `source` are not checked again.
    """
    fields["varying"] = varying = fields["varying"] is not False and as_flag("varying", fields["varying"])
    given = tuple([name for name in _OPTIONAL if fields[name] is not None]) + ("varying",) * varying
    if fields["x0"] is not None and fields["X0"] is not None:
        raise InvalidValueError("both x0 and X0 were given; expected one initial state or its second moment")
    _check_plant(fields)
    has_channels = not (fields["Bw"] is fields["Cz"] is fields["E"] is None)
    if has_channels:
        _check_channels(fields, source)
    _check_weights(fields, source, stated_sizes(fields, on_states) if has_channels else _ON_STATES)
    _check_limits(fields)
    shapes = {}
    for name in given:
        if type(value := fields[name]) is np.ndarray and value.ndim > OWN_AXES.get(name, value.ndim):
            shapes[name] = batch_shape_of(name, value, varying)
    fields["batch_shape"] = broadcast_batches(shapes) if shapes else ()
    fields["_stage_count"] = count_steps(fields) if varying else 0
    fields["_given"], fields["_signals"] = given, {}
    if has_channels:
        move_to_states(fields, on_states)
    _fill_defaults(fields)
    if "S" in given and fields["S"].any():
        check_cross_weight(fields["Q"], fields["R"], fields["S"])
    if fields["bounds"] is not None and fields["shared"] is not None:
        check_shared_bounds(fields["bounds"], fields["shared"], fields["structure"])
    return fields


def with_margin_limits(attributes: Mapping[str, Any], limits: Mapping[str, Any]) -> dict[str, Any] | None:
    """The attributes of one problem with a new `sensitivity` or `margins`, on which no other field depends.

    None for other changes, and for a batch.
    """
    if not limits.keys() <= _MARGIN_LIMITS.keys() or attributes["batch_shape"]:
        return None
    new = {name: None if value is None else _MARGIN_LIMITS[name](value) for name, value in limits.items()}
    if any(batch_shape_of(name, value, False) for name, value in new.items()):
        return None
    given = {*attributes["_given"], *new} - {name for name, value in new.items() if value is None}
    kept = {name: value for name, value in attributes.items() if name not in _DERIVED_ON_USE}
    return kept | new | {"_given": tuple(filter(given.__contains__, FIELDS))}


def _check_plant(fields: dict[str, Any]) -> None:
    fields["A"] = A = as_matrix("A", fields["A"], None, None, "")
    n = A.shape[-1]
    if A.shape[-2] != n:
        raise InvalidValueError(f"A has shape {A.shape}; expected a square matrix")
    fields["B"] = as_matrix("B", fields["B"], n, None, f"a row for each state of A, which is {n} by {n}")
    C = fields["C"]
    fields["C"] = identity(n) if C is None else as_matrix("C", C, None, n, "a column for each state of A")
    if fields["dt"] is not True:
        fields["dt"] = as_sample_time(fields["dt"])


def _check_channels(fields: dict[str, Any], source: Mapping[str, Any]) -> None:
    n, is_checked = fields["A"].shape[-1], fields["E"] is source.get("E")
    for name, rows, columns, reason in (
        ("Bw", n, None, "a row for each state of A"),
        ("Cz", None, n, "a column for each state of A"),
        ("E", n, n, "the shape of A"),
    ):
        if fields[name] is not None:
            fields[name] = as_matrix(name, fields[name], rows, columns, reason)
    if fields["E"] is not None and not is_checked:
        check_invertible(fields["E"])


def _check_weights(fields: dict[str, Any], source: Mapping[str, Any], sizes: Mapping[str, tuple[int, str]]) -> None:
    """`sizes` has those that are stated for z or w."""
    (n, m), q = fields["B"].shape[-2:], fields["C"].shape[-2]
    for name, size, counted in (
        ("Q", n, "states"),
        ("X0", n, "states"),
        ("R", m, "inputs"),
        ("W", n, "states"),
        ("V", q, "measurements"),
        ("terminal", n, "states"),
    ):
        value = fields[name]
        if value is None and name not in ("Q", "R"):
            continue
        is_checked = value is not None and value is source.get(name)
        if name in sizes:
            fields[name] = as_weight(name, value, *sizes[name])
        elif is_checked and value.shape[-1] == size:
            fields[name] = value.view()  # which cannot be made writable
        else:
            fields[name] = as_weight(name, value, size, counted)
    if fields["x0"] is not None:
        fields["x0"] = as_state(fields["x0"], *sizes.get("x0", (n, "")))
        fields["X0"] = second_moment(fields["x0"])
    if fields["S"] is not None:
        rows, reason = (sizes["S"][0], "for the rows of Cz and the inputs") if "S" in sizes else (n, "the shape of B")
        fields["S"] = as_matrix("S", fields["S"], rows, m, reason)


def _fill_defaults(fields: dict[str, Any]) -> None:
    n, m = fields["B"].shape[-2:]
    if fields["X0"] is None:
        fields["X0"] = identity(n)
    if fields["terminal"] is None:
        Q = fields["Q"]
        fields["terminal"] = Q[..., -1, :, :] if fields["varying"] and Q.ndim > 2 else Q
    if fields["S"] is None:
        fields["S"] = zeros(n, m)


def _check_limits(fields: dict[str, Any]) -> None:
    fields["structure"] = structure = as_structure(fields["structure"], fields["B"].shape[-1], fields["C"].shape[-2])
    if fields["discount"] is not None:
        fields["discount"] = as_number("discount", fields["discount"], 0, 1, "a factor in (0, 1]")
    if fields["decay"] is not None:
        fields["decay"] = as_decay(fields["decay"], fields["dt"])
    if fields["bounds"] is not None:
        fields["bounds"] = as_bounds(fields["bounds"], structure)
    if fields["shared"] is not None:
        fields["shared"] = as_labels(fields["shared"], structure)
    if fields["margins"] is not None:
        fields["margins"] = as_margins(fields["margins"])
    if fields["sensitivity"] is not None:
        fields["sensitivity"] = as_sensitivity(fields["sensitivity"])
