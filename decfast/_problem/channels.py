"""Weights on z = Cz x and disturbances through Bw w, moved to the states."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from decfast._base.arrays import Array, identity, without_repeats
from decfast._base.memory import ensure_fits
from decfast._kernels.jobs.plain import plain_diagonal, plain_matrix
from decfast._problem.descriptor import solve_with
from decfast._problem.fields import STEP_FIELDS, as_matrix, as_state, second_moment
from decfast._problem.weights import as_weight

# The matrix through which each field acts on the states, where the problem has it.
CHANNELS = dict.fromkeys(("Q", "S", "terminal"), "Cz") | dict.fromkeys(("W", "X0", "x0"), "Bw")
# Among the fields that are on the states: X0 is there only because sampling kept the continuous plant's default.
KEPT_DEFAULT = "default_X0"
# What the entries of z and w are called, and the matrix that takes the channel's place in a transfer function.
_COUNTED = {"Cz": ("rows of Cz", "outputs", "C"), "Bw": ("columns of Bw", "inputs", "B")}
# Past this many states the arithmetic of a check outweighs its overhead.
_SMALL = 64


def width(channel: str, matrix: Array) -> int:
    """The entries of z or of w."""
    return int(matrix.shape[-2 if channel == "Cz" else -1])


def stated_sizes(fields: Mapping[str, Any], on_states: Collection[str]) -> dict[str, tuple[int, str]]:
    """For each field that a channel applies to, its size and what that counts."""
    sizes = {}
    for channel, (counted, signals, own) in _COUNTED.items():
        if (matrix := fields[channel]) is not None:
            is_own = matrix.ndim == 2 and matrix.shape == fields[own].shape and np.array_equal(matrix, fields[own])
            sizes[channel] = width(channel, matrix), f"{signals} of the transfer function" if is_own else counted
    return {name: sizes[channel] for name, channel in CHANNELS.items() if channel in sizes and name not in on_states}


def move_to_states(fields: dict[str, Any], on_states: Collection[str]) -> None:
    """Derive the attributes from checked fields, in place. `_stated` keeps each that they replace."""
    (n, m), E = fields["B"].shape[-2:], fields["E"]
    maps = {"Bw": fields["Bw"], "Cz": None if fields["Cz"] is None else fields["Cz"].swapaxes(-2, -1)}
    if E is not None:
        fields["_solved"] = {name: solve_with(E, name, fields[name]) for name in ("A", "B", "Bw")}
        maps["Bw"] = fields["_solved"]["Bw"]
    through = {name: maps[channel] for name, channel in CHANNELS.items()}
    if maps["Bw"] is None and fields["W"] is not None and E is not None:
        through["W"] = solve_with(E, "W", identity(n))
    given = {name: M for name, M in through.items() if M is not None and name in fields["_given"]}
    fields["_on_states"] = frozenset({*given, KEPT_DEFAULT}.intersection(on_states))
    fields["_stated"] = stated = {name: fields[name] for name in given if name not in on_states}
    if maps["Bw"] is not None and fields["x0"] is None and fields["X0"] is None:
        stated = stated | {"X0": identity(width("Bw", maps["Bw"]))}
    for name, value in stated.items():
        M = through[name]
        assert M is not None
        if fields["varying"] and M.ndim > 2 and name not in STEP_FIELDS:
            M = M[..., -1 if name == "terminal" else 0, :, :]
        fields[name] = _moved(name, M, value, n, m)
    if "x0" in stated:
        fields["X0"] = second_moment(fields["x0"])


@np.errstate(all="ignore")
def _moved_diagonal(M: Array, value: Array) -> Array | None:
    """The usual weight, a small diagonal, stays semidefinite. None for any other, or if it overflows."""
    if len(M) > _SMALL or plain_diagonal(value) is None:
        return None
    moved = M @ value @ M.T
    return plain_matrix(moved / 2 + moved.T / 2 if np.count_nonzero(moved != moved.T) else moved)


def _moved(name: str, M: Array, value: Array, n: int, m: int) -> Array:
    """M value M' for a weight or a covariance, and M value for S and x0."""
    value = value[..., None] if name == "x0" else value
    if M.ndim == 2 and name not in ("S", "x0") and (moved := _moved_diagonal(M, value)) is not None:
        return moved
    batch = np.broadcast_shapes(M.shape[:-2], value.shape[:-2])
    M, value = without_repeats(M), without_repeats(value)
    count = np.prod(np.broadcast_shapes(M.shape[:-2], value.shape[:-2]), dtype=float)
    ensure_fits(32 * count * n * max(n, value.shape[-1]), f"{name} on the states")
    with np.errstate(all="ignore"):  # the checks below name what overflows
        moved = M @ value if name in ("S", "x0") else M @ value @ M.swapaxes(-2, -1)
    moved = np.broadcast_to(moved, (*batch, *moved.shape[-2:]))
    if name == "x0":
        return as_state(moved if n > 1 else moved[..., 0], n)
    return as_matrix(name, moved, n, m, "") if name == "S" else as_weight(name, moved, n, "states")
