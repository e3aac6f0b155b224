"""A plant with dead times, as one without them between delay lines."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from decfast._base.arrays import Array, Mask
from decfast._transfer.forms import Plant, block_diagonal, dual
from decfast._transfer.pade import pade_line

# Its phase is right to a thousandth of a radian up to where the delay alone lags by 180 degrees.
FIRST_ORDER = 4
# Two sums of typed delays agree to this share of the longest.
_SAME_DELAY = 1e-12
# Beside the fastest pole, one that is this near to the edge of stability may be on it.
_ON_THE_EDGE = 1e-7


class Delayed(NamedTuple):
    """Each input of the `core` is one of the plant's after a delay, and each output adds to one after a delay."""

    core: Plant
    inputs: Sequence[tuple[int, float]]
    outputs: Sequence[tuple[int, float]]

    @property
    def lengths(self) -> list[float]:
        return [length for _, length in (*self.inputs, *self.outputs) if length]


def separated(delays: Array, paths: Mask) -> tuple[list[tuple[int, float]], list[tuple[int, float]]] | None:
    """A delay for each input and for each output, where those of the paths are their sums."""
    (q, m), rounding = delays.shape, _SAME_DELAY * delays.max()
    if q == 1 and paths.all():
        return list(enumerate(np.where(delays[0] > rounding, delays[0], 0).tolist())), [(0, 0.0)]
    after, before = np.full(q, np.nan), np.full(m, np.nan)
    while np.isnan(after).any():  # each pass takes the outputs and inputs that paths join to one more output
        new = np.isnan(after), np.isnan(before)
        after[np.argmax(new[0])] = 0
        for _ in range(min(q, m) + 1):
            before = np.fmin(before, np.fmin.reduce(np.where(paths, delays - after[:, None], np.nan), axis=0))
            after = np.fmin(after, np.fmin.reduce(np.where(paths, delays - before, np.nan), axis=1))
        least = np.nanmin(after[new[0]])
        after[new[0]] -= least
        before[new[1]] += least
    before = np.nan_to_num(before)
    if (before < -rounding).any() or (np.abs(after[:, None] + before - delays)[paths] > rounding).any():
        return None
    inputs, outputs = (list(enumerate(np.where(own > rounding, own, 0).tolist())) for own in (before, after))
    return inputs, outputs


def by_path(entries: dict[str, Any], delays: Array, realize: Callable[..., Plant], discrete: bool) -> Delayed:
    """From "num" and "den". The paths of a column, or of a row, share a line where they have the same delay.

    Two lines from one input keep two copies of a pole that the paths behind them share, and no gain could move both.
    So the side is taken that leaves the fewest poles that are not stable.
    """
    (q, m), tops, bottoms = delays.shape, entries["num"], entries["den"]
    paths = np.array([[np.count_nonzero(top) > 0 for top in row] for row in tops])
    if (sums := separated(delays, paths)) is not None:
        return Delayed(realize(tops, bottoms), *sums)

    at_inputs, at_outputs = (
        sorted({(place[side], delays.item(*place)) for place in np.argwhere(paths).tolist()}) for side in (1, 0)
    )

    def before() -> Delayed:
        num = [[tops[i][j] if delays[i, j] == own else [0] for j, own in at_inputs] for i in range(q)]
        den = [[bottoms[i][j] for j, _ in at_inputs] for i in range(q)]
        return Delayed(realize(num, den), at_inputs, [(i, 0.0) for i in range(q)])

    def after() -> Delayed:
        num = [[tops[i][j] if delays[i, j] == own else [0] for j in range(m)] for i, own in at_outputs]
        return Delayed(realize(num, [bottoms[i] for i, _ in at_outputs]), [(j, 0.0) for j in range(m)], at_outputs)

    def in_lines(lines: Sequence[tuple[int, float]]) -> float:
        return sum(length if discrete else FIRST_ORDER for _, length in lines if length)

    def burden(plant: Delayed) -> tuple[int, float]:
        poles = np.linalg.eigvals(plant.core[0])
        growth = np.abs(poles) - 1 if discrete else poles.real / (np.abs(poles).max() or 1)
        return int((growth > -_ON_THE_EDGE).sum()), len(poles) + in_lines([*plant.inputs, *plant.outputs])

    shorter = before() if in_lines(at_inputs) <= in_lines(at_outputs) else after()
    if len(shorter.core[0]) == len(realize(tops, bottoms)[0]):  # it copies no pole
        return shorter
    return min(before(), after(), key=burden)


def with_lines(plant: Delayed, shape: tuple[int, int], discrete: bool) -> Plant:
    """The core's states come first, then those of each line. A discrete delay counts steps."""
    fed = _behind_lines(plant.core, plant.inputs, shape[1], discrete)
    return dual(_behind_lines(dual(fed), plant.outputs, shape[0], discrete, is_dual=True))


def _behind_lines(
    plant: Plant, inputs: Sequence[tuple[int, float]], count: int, discrete: bool, is_dual: bool = False
) -> Plant:
    A, B, C = plant
    lines = [_line(length, discrete) for _, length in inputs]
    lines = [(a.T, c, b, d) for a, b, c, d in lines] if is_dual else lines
    joint, start = block_diagonal([A, *(line[0] for line in lines)]), len(A)
    driven = np.zeros((len(joint), count))
    for column, (j, _), (a, b, c, d) in zip(B.T, inputs, lines, strict=True):
        own = slice(start, start := start + len(a))
        joint[: len(A), own], driven[own, j] = np.outer(column, c), b
        driven[: len(A), j] += d * column
    return joint, driven, np.hstack([C, np.zeros((len(C), len(joint) - len(A)))])


def _line(length: float, discrete: bool) -> tuple[Array, Array, Array, float]:
    if not length:
        return np.zeros((0, 0)), np.zeros(0), np.zeros(0), 1.0
    if discrete:
        copies = np.eye(steps := round(length))
        return np.eye(steps, k=-1), copies[0], copies[-1], 0.0
    A, b, c = pade_line(FIRST_ORDER)
    return A / length, b / length, c, 1.0
