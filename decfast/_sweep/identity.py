"""What makes two calls the same sweep, in a form that a store can keep as JSON."""

import functools
import hashlib
import inspect
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from decfast._sweep.axes import by_value
from decfast._sweep.grid import Grid

# A larger sparse matrix, such as a network's K0, is known by its entries alone.
_MOST_DENSE_ENTRIES = 10**7


def _plain(value: Any) -> Any:
    """Numbers compare by value whatever their type, and an array by a digest of its values."""
    if value is None or isinstance(value, str):
        return value
    if callable(value):
        return f"{getattr(value, '__module__', '')}.{getattr(value, '__qualname__', type(value).__name__)}"
    if hasattr(value, "toarray") and math.prod(value.shape) > _MOST_DENSE_ENTRIES:
        return f"{value.shape} {_plain(np.concatenate(sp.find(value)))}"
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.kind in "biuf":
        if array.ndim == 0:
            return array.item()
        content = np.ascontiguousarray(array, dtype="<f8").tobytes()
    else:
        content = repr(array.tolist()).encode()
    return f"{array.shape} {hashlib.sha256(content).hexdigest()[:16]}"


def identity_of(
    grid: Grid, solver: Callable[..., Any], options: dict[str, Any], keep: tuple[str, ...]
) -> dict[str, Any]:
    while isinstance(solver, functools.partial):
        options = solver.keywords | options
        solver = solver.func
    parameters = inspect.signature(solver).parameters.values()
    defaults = {p.name: _plain(p.default) for p in parameters if p.default is not p.empty}
    return {
        "grid": [[name, _plain(by_value(axis))] for name, axis in grid.axes.items()],
        "solver": re.sub(r"^decfast\._solvers\.\w+\.", "", _plain(solver)),
        "keep": sorted(keep),
        "options": {name: _plain(value) for name, value in options.items()},
        "defaults": defaults,
    }


def describe_difference(stored: dict[str, Any], asked: dict[str, Any]) -> str | None:
    """Other than in the grid.

    An option that neither call named does not count, so a later release may add one or change its default. One that
    the solver has gained since the store was made counts as having had its default.
    """
    for key, label in (("solver", "another solver"), ("keep", "another keep")):
        if stored[key] != asked[key]:
            return f"{label}: {stored[key]}, not {asked[key]}"
    for name in sorted((stored["options"].keys() | asked["options"].keys()) - {"workers"}):
        then, now = ((asked["defaults"] | call["defaults"] | call["options"]).get(name) for call in (stored, asked))
        if then != now:
            return f"other options: {name}={then}, not {now}"
    return None
