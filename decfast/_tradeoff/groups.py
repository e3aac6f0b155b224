"""What is counted: the entries of the gain, in groups that come and go together."""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._base.arrays import InvalidValueError, Mask, MatrixLike, as_real
from decfast._base.memory import ensure_range_fits
from decfast._problem import Problem
from decfast._problem.pattern import as_pattern

Numbers = NDArray[np.int64]
KINDS = {"entry": "entries", "sensor": "sensors", "actuator": "actuators", "link": "links", "group": "groups"}
_MOST_SIGNALS_NAMED = 2


@dataclasses.dataclass(frozen=True, eq=False)
class Groups:
    """The allowed entries are those that `problem` leaves free. Outside `keep`, each is in the group of its label."""

    problem: Problem
    kind: str
    keep: Mask
    labels: Numbers

    @functools.cached_property
    def numbers(self) -> Numbers:
        """For each entry its group, from 0 on, or -1 where it is kept or not allowed."""
        numbers, counted = np.full(self.keep.shape, -1), self.problem.structure & ~self.keep
        numbers[counted] = np.unique(self.labels[counted], return_inverse=True)[1]
        return numbers

    @functools.cached_property
    def count(self) -> int:
        return int(self.numbers.max()) + 1

    @functools.cached_property
    def is_nested(self) -> bool:
        """Whether a gain of one pattern is also one of every larger pattern."""
        low, high = (0, 0) if self.problem.bounds is None else self.problem.bounds[:, self.numbers >= 0]
        return self.problem.shared is None and bool(np.all((low <= 0) & (high >= 0)))

    def counted(self, number: int) -> str:
        return f"{number:,} {self.kind if number == 1 else KINDS[self.kind]}"

    def pattern(self, chosen: Mask) -> Mask:
        free: Mask = self.keep | np.append(chosen, False)[self.numbers]
        return free

    def problem_with(self, chosen: Mask) -> Problem:
        """A problem needs a free entry, so where there is none the gain is held at zero by its bounds."""
        pattern = self.pattern(chosen)
        return self.problem._with({"structure": pattern} if pattern.any() else {"bounds": (0, 0)})

    def name(self, group: int) -> str:
        entries = self.numbers == group
        inputs = _listed(self.problem._names("inputs"), entries.any(axis=1))
        outputs = _listed(self.problem._names("outputs"), entries.any(axis=0))
        names = {"sensor": outputs, "actuator": inputs, "group": f"group {self.labels[entries][0]}"}
        return names.get(self.kind, f"{outputs} to {inputs}")


def _listed(signals: tuple[str, ...], is_used: Any) -> str:
    names = [signals[i] for i in np.flatnonzero(is_used)]
    if len(names) == 1:
        return names[0]
    return f"({', '.join(names)})" if len(names) <= _MOST_SIGNALS_NAMED else f"({names[0]} ... {names[-1]})"


def as_groups(problem: Problem, by: Any, keep: MatrixLike, allow: MatrixLike) -> Groups:
    for name, value in (("by", by), ("keep", keep), ("allow", allow)):
        ensure_range_fits(name, value)
    shape = problem.structure.shape
    if keep is None:
        keep = not problem.structure.all() and problem.structure
    kept, allowed = (
        _as_entries("keep", keep, by, shape),
        _as_entries("allow", True if allow is None else allow, by, shape),
    )
    if not (allowed & ~kept).any():
        raise InvalidValueError(
            "there is nothing to choose: allow has no entry outside keep. To thin out a pattern, pass it as allow, "
            "with keep=False"
        )
    labels = _labels_of_kind(by, kept) if isinstance(by, str) else _as_labels(by, shape)
    return Groups(problem._with({"structure": kept | allowed}), by if isinstance(by, str) else "group", kept, labels)


def _as_entries(name: str, value: MatrixLike, by: Any, shape: tuple[int, ...]) -> Mask:
    """One flag may stand for all entries, and a list for the sensors or the actuators that are counted."""
    axis = {"actuator": 0, "sensor": 1}.get(by) if isinstance(by, str) else None
    if axis is not None and np.shape(value) == (shape[axis],):
        value = np.broadcast_to(np.expand_dims(value, 1 - axis), shape)
    return as_pattern(name, np.full(shape, value) if np.ndim(value) == 0 else value, shape[0], shape[1])


def _labels_of_kind(kind: str, keep: Mask) -> Numbers:
    rows, columns = np.indices(keep.shape)
    if kind == "link":
        if not keep.any():
            raise InvalidValueError(
                "counting links needs controllers, which are the blocks of what is kept, and nothing is. Pass "
                "keep=decfast.blocks(...), with any pattern to thin out as allow; or --blocks, without --thin"
            )
        rows, columns = _owners(keep)[rows], _owners(keep.T)[columns]
    elif kind not in ("entry", "sensor", "actuator"):
        raise InvalidValueError(f'by is {kind!r}; expected "entry", "sensor", "actuator", "link" or integer labels')
    return np.asarray({"sensor": columns, "actuator": rows}.get(kind, rows * keep.shape[1] + columns), dtype=np.int64)


def _owners(keep: Mask) -> Numbers:
    """For each row the first that is like it. An empty row stands alone."""
    first: dict[bytes, int] = {}
    return np.array([first.setdefault(row.tobytes(), i) if row.any() else i for i, row in enumerate(keep)])


def _as_labels(value: MatrixLike, shape: tuple[int, ...]) -> Numbers:
    labels = as_real("by", value)
    if labels.ndim == 1 and 1 in shape and labels.size == np.prod(shape):
        labels = labels.reshape(shape)
    if labels.shape != shape:
        raise InvalidValueError(f"by has shape {labels.shape}; expected {shape}, a label for each entry of the gain")
    other = labels[(labels != np.round(labels)) | (np.abs(labels) > 2**53)]
    if other.size:
        raise InvalidValueError(f"by holds {other[0]:g}; expected integers as labels")
    return labels.astype(np.int64)
