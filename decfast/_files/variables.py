"""What every reader produces, and the limits that all of them keep."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from decfast._base.memory import TooLargeError, format_bytes

# Of a file, and of its numbers as dense float64.
MAX_BYTES = 2**30
# Text takes ten times its size in memory to parse.
MAX_TEXT_BYTES = 2**27
# Of structs within structs; also what keeps a reader's recursion shallow.
MAX_DEPTH = 8
MAX_VARIABLES = 100_000
# Of a transfer matrix, and of its poles and zeros together.
MAX_ENTRIES = 2_500


@dataclasses.dataclass(frozen=True)
class Unreadable:
    """A variable that is not a real array or text. It matters only if the problem needs it."""

    kind: str


@dataclasses.dataclass(frozen=True)
class MatlabObject(Unreadable):
    class_name: str
    #: Its place in the file's catalogue of objects; None for an array of objects.
    number: int | None


class BadFile(Unreadable):
    """A file in a folder. Its `kind` names the file, the fault and the fix."""


# By name, with a dot for each struct that it is in: an array, a sparse matrix, text or Unreadable.
Variables: TypeAlias = dict[str, Any]


class DamagedError(ValueError):
    def __init__(self, detail: str) -> None:
        super().__init__(f"the file is cut off or damaged: {detail}")


def refuse_past(size: float, limit: int, what: str) -> None:
    if size > limit:
        raise TooLargeError(f"{what} takes {format_bytes(size)}; the limit is {format_bytes(limit)}")


class Collector:
    """Gathers a file's variables, and is told the size of each before it is read."""

    def __init__(self) -> None:
        self.variables: Variables = {}
        self._bytes = 0
        self._members: dict[str, list[str]] = {}

    def forget(self, name: str) -> None:
        """After `save -append`, the last variable of a name replaces the one before, with all of its fields."""
        for member in self._members.pop(name, ()):
            del self.variables[member]

    def expect(self, name: str, shape: Sequence[int], item_bytes: int = 8) -> None:
        size = self._bytes + max(item_bytes, 8) * math.prod(shape)
        refuse_past(size, MAX_BYTES, f"with {name}, of shape {tuple(shape)}, the file's content")
        self._bytes = size

    def add(self, name: str, value: Any) -> None:
        if name in self.variables:
            raise ValueError(f"{name} is given twice; expected each variable once")
        if len(self.variables) == MAX_VARIABLES:
            raise TooLargeError(f"the file holds more than {MAX_VARIABLES:,} variables, which is the limit")
        self.variables[name] = value
        self._members.setdefault(name.partition(".")[0], []).append(name)


def sparse_matrix(name: str, values: NDArray[Any], places: tuple[Any, Any], shape: Sequence[int]) -> Any:
    try:
        return scipy.sparse.coo_matrix((values.astype(np.float64), places), shape=(shape[0], shape[1]))
    except (ValueError, OverflowError) as error:
        raise DamagedError(f"the sparse matrix {name} has entries outside it") from error


def are_same(first: Any, second: Any) -> bool:
    """Of two variables. A sparse one is compared by its entries, whatever size it claims."""
    if not (scipy.sparse.issparse(first) or scipy.sparse.issparse(second)):
        return np.array_equal(first, second)
    if np.shape(first) != np.shape(second):
        return False
    return all(map(np.array_equal, scipy.sparse.find(first), scipy.sparse.find(second)))
