"""A problem in one line, counted in the user's own signals and gains."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from decfast._problem.controllers import held_at_zero
from decfast._problem.pid import without_pid
from decfast._problem.statement import Statement
from decfast._problem.terms import fixed_entries


def describe(statement: Statement, attributes: Mapping[str, Any]) -> str:
    dt, discount, bounds, structure = (attributes[name] for name in ("dt", "discount", "bounds", "structure"))
    own, given = statement.dynamics.size, set(statement.fields)
    m, q = (size - own for size in structure.shape)
    free = structure & (statement.dynamics.integrator_entries(structure.shape, dt) == 0)
    if statement.dynamics.is_pid:
        free = free & (fixed_entries(statement.dynamics) == 0)
    if own and bounds is not None and not (np.isfinite(bounds).any(axis=0) & free & ~held_at_zero(statement)).any():
        given.remove("bounds")
    if (without_pid(statement) if statement.dynamics.is_pid else statement).is_transfer:
        given -= {"Bw", "Cz"}
    if statement.dynamics.loads_at_inputs:
        given -= {"Bw"}
    parts = [f"{attributes['A'].shape[-1]} states" + f" ({own} of them the controllers')" * bool(own)]
    parts += [f"{m} inputs", f"{q} measurements", f"{np.count_nonzero(free)} free gains"]
    parts.append("continuous" if dt == 0 else "discrete" if dt is True else f"dt={dt:g}")
    if statement.dynamics.is_pid:
        parts.append("PID" if statement.dynamics.filters else "PI")
    if statement.dynamics.delays:
        parts.append("dead times")
    if attributes["varying"]:
        parts.append(f"varying over {attributes['_stage_count'] or 1} steps")
    if discount is not None:
        parts.append("discounted" if np.ndim(discount) else f"discount {discount:g}")
    parts += [name for name in ("Bw", "Cz", "E", "decay", "bounds", "shared") if name in given]
    if (margins := attributes["margins"]) is not None:
        parts.append("margins" if margins.ndim > 1 else f"margins {margins[0]:g} dB and {margins[1]:g} degrees")
    if (peak := attributes["sensitivity"]) is not None:
        parts.append("sensitivity" if np.ndim(peak) else f"sensitivity {peak:g}")
    if attributes["batch_shape"]:
        parts.append(f"batch {attributes['batch_shape']}")
    return ", ".join(parts)
