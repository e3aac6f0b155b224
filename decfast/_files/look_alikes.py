"""Unused variables that seem to be meant for a field."""

import difflib
import math
from collections.abc import Container
from typing import Any

import numpy as np

from decfast._files.spellings import LOOK_ALIKES, NAMES, ON_REQUEST, is_sampled, leaf, using
from decfast._files.variables import Unreadable

# One changed letter in four makes another word, such as mass, task or mark, and gives a ratio of 0.75.
_LEAST_LIKENESS = 0.8


def resemblance(name: str, value: Any, taken: Container[str], n: int, m: int, q: int) -> str | None:
    """What the variable looks like, in a problem with these states, inputs, measurements and fields `taken`."""
    lowered, shape = leaf(name).lower(), np.shape(value)
    if lowered in LOOK_ALIKES and LOOK_ALIKES[lowered][0] not in taken and leaf(name) != "h":
        return f"it looks like {LOOK_ALIKES[lowered][1]}"
    if lowered in ON_REQUEST:
        field, meaning = ON_REQUEST[lowered]
        if field not in taken and not (field == "Bw" and "W" in taken):
            return f"it looks like {meaning}. {using(field, name)}"
    if is_sampled(name) and shape == (n, n):
        return f"it looks like the plant, sampled. {using('A', name)}"
    sizes = {"structure": (m * n, m * q), "terminal": (1, n, n * n), "dt": (1,)}
    for field, spellings in NAMES.items():
        fits = not isinstance(value, Unreadable) and (field not in sizes or math.prod(shape) in sizes[field])
        for spelling in spellings if fits and field not in taken else ():
            if _is_near_miss(lowered, spelling.lower()):
                return f"it may be a misspelling of {spelling}"
    if "structure" not in taken and shape in ((m, n), (m, q)) and _is_pattern(value):
        return f"it looks like a pattern. {using('structure', name)}"
    return None


def _is_near_miss(found: str, spelling: str) -> bool:
    if len(spelling) <= 3 or found == spelling:
        return False
    return (
        sorted(found) == sorted(spelling) or difflib.SequenceMatcher(None, found, spelling).ratio() >= _LEAST_LIKENESS
    )


def _is_pattern(value: Any) -> bool:
    entries = value.data if hasattr(value, "toarray") else value
    return bool(math.prod(value.shape) > 1 and np.isin(entries, (0, 1)).all() and entries.any())
