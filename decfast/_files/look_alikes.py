"""Unused variables that seem to be meant for a field."""

import difflib
import math
from collections.abc import Container
from typing import Any

import numpy as np

from decfast._files.spellings import LOOK_ALIKES, NAMES, choosing, is_sampled, leaf
from decfast._files.variables import Unreadable

# One changed letter in four makes another word, such as mass, task or mark, and gives a ratio of 0.75.
_LEAST_LIKENESS = 0.8


def resemblance(name: str, value: Any, taken: Container[str], n: int, m: int, q: int) -> str | None:
    """What the variable looks like, in a problem with these states, inputs, measurements and fields `taken`."""
    lowered, shape = leaf(name).lower(), np.shape(value)
    if lowered in LOOK_ALIKES and LOOK_ALIKES[lowered][0] not in taken and leaf(name) != "h":
        return f"it looks like {LOOK_ALIKES[lowered][1]}"
    if is_sampled(name) and shape == (n, n):
        return f"it looks like the plant, sampled. To use it, pass {choosing('A', name)}"
    for field, spellings in NAMES.items():
        for spelling in spellings:
            if field not in taken and _is_near_miss(lowered, spelling.lower()) and _could_be(field, value, n, m, q):
                return f"it may be a misspelling of {spelling}"
    if "structure" not in taken and shape in ((m, n), (m, q)) and _is_pattern(value):
        return f"it looks like a pattern. To use it, pass {choosing('structure', name)}"
    return None


def _is_near_miss(found: str, spelling: str) -> bool:
    if len(spelling) <= 3 or found == spelling:
        return False
    return (
        sorted(found) == sorted(spelling) or difflib.SequenceMatcher(None, found, spelling).ratio() >= _LEAST_LIKENESS
    )


def _could_be(field: str, value: Any, n: int, m: int, q: int) -> bool:
    if isinstance(value, Unreadable):
        return False
    size = math.prod(value.shape)
    return size in {"structure": (m * n, m * q), "terminal": (1, n, n * n), "dt": (1,)}.get(field, (size,))


def _is_pattern(value: Any) -> bool:
    entries = value.data if hasattr(value, "toarray") else value
    return bool(math.prod(value.shape) > 1 and np.isin(entries, (0, 1)).all() and entries.any())
