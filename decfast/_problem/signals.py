"""The names of a plant's signals, which come from a python-control system and follow the problem from there."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from decfast._base.arrays import Array

Kind: TypeAlias = Literal["states", "inputs", "outputs"]
# Only the kinds that have names of their own.
Signals: TypeAlias = dict[Kind, tuple[str, ...]]
LETTERS: dict[Kind, str] = {"states": "x", "inputs": "u", "outputs": "y"}


def default_names(kind: Kind, count: int) -> tuple[str, ...]:
    """As python-control's."""
    return tuple(f"{LETTERS[kind]}[{i}]" for i in range(count))


def without_defaults(names: dict[Kind, Sequence[str]]) -> Signals:
    return {kind: tuple(own) for kind, own in names.items() if tuple(own) != default_names(kind, len(own))}


def carried_over(signals: Signals, old_C: Array, B: Array, C: Array) -> Signals:
    """The names that still hold for a plant with this B and C. A measurement is known by its row of C."""
    (n, m), q = B.shape[-2:], C.shape[-2]
    sizes = {"states": n, "inputs": m, "outputs": q}
    kept = {kind: names for kind, names in signals.items() if len(names) == sizes[kind]}
    if not signals or np.array_equal(C, old_C) or max(C.ndim, old_C.ndim) > 2:
        return kept
    known = dict(zip(map(tuple, np.eye(n).tolist()), kept.get("states", ()), strict=False))
    known |= dict(zip(map(tuple, old_C.tolist()), signals.get("outputs", ()), strict=False))
    outputs = list(default_names("outputs", q))
    for i, row in enumerate(C.tolist()):
        name = known.get(tuple(row))
        if name is not None and name not in outputs:
            outputs[i] = name
    return without_defaults({**kept, "outputs": outputs})
