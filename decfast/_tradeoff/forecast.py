"""A forecast of what each group is worth, which says what patterns to try.

Near a gain, a change d of row i changes the cost by about 2 g'd + Ups[i, i] d'Y d. That is a least-squares problem for
each row, so adding and dropping entries is stepwise regression, and the sweep operator (Goodnight, 1979) keeps track
of how the remaining entries make up for those that go.
"""

import numpy as np
from scipy.linalg.blas import dgemm

from decfast._base.arrays import Array, Mask
from decfast._base.memory import ensure_fits
from decfast._kernels.jobs.analysis import SlopeJob, UncheckedCostJob
from decfast._running.runner import check_cancelled, run
from decfast._tradeoff.groups import Groups, Numbers

# Added to the correlations of the measurements, which are singular where one repeats others.
_RIDGE = 1e-9
# The true cost of a drop is a surprise if it is above this many times the forecast, and this share of the cost.
_SURPRISE, _NEGLIGIBLE = 3, 1e-3


class Layout:
    """The groups, cut into a piece for each row that they touch."""

    def __init__(self, groups: Groups) -> None:
        m, q = groups.keep.shape
        ensure_fits(8.0 * m * q * q, "the search for a pattern")
        self.groups = groups
        self.pieces_of_group: list[list[tuple[int, Numbers]]] = [[] for _ in range(groups.count)]
        # For each size of piece in a row, the pieces' groups and their columns.
        self.pieces_of_row: list[list[tuple[Numbers, Numbers]]] = []
        for i, numbers in enumerate(groups.numbers):
            columns = np.argsort(numbers, kind="stable")[np.count_nonzero(numbers < 0) :]
            own, starts, sizes = np.unique(numbers[columns], return_index=True, return_counts=True)
            alike = [
                (own[sizes == size], columns[starts[sizes == size, None] + np.arange(size)])
                for size in np.unique(sizes)
            ]
            self.pieces_of_row.append(alike)
            for members, pieces in alike:
                for group, piece in zip(members, pieces, strict=True):
                    self.pieces_of_group[group].append((i, piece))


class Forecast:
    """`worth` is, for a chosen group, what dropping it would cost, and for any other what adding it would gain."""

    def __init__(self, layout: Layout, chosen: Mask, K: Array) -> None:
        groups = layout.groups
        self._layout, self.chosen, self.count = layout, chosen.copy(), int(chosen.sum())
        gradient, Ups, Y = run(SlopeJob, groups.problem._batch, (), (K,), 1)
        free = self._free = groups.pattern(chosen)
        if groups.problem.bounds is not None:
            low, high = groups.problem.bounds
            gradient[np.where(gradient > 0, low >= 0, high <= 0)] = 0
        self._units, self._weights = _positive(np.diagonal(Y)) ** 0.5, _positive(np.diagonal(Ups))
        correlations = Y / np.outer(self._units, self._units)
        np.fill_diagonal(correlations, 1 + _RIDGE)
        # Where an entry is free this is its gain, and elsewhere the pull on it.
        self._values = np.where(free, K * self._units, -gradient / self._units / self._weights[:, None])
        self._tables = [correlations.copy() for _ in K]
        self._shares: list[list[Array]] = [[np.zeros(len(own)) for own, _ in row] for row in layout.pieces_of_row]
        self.worth, self._measured = np.zeros((2, groups.count))
        for i, table in enumerate(self._tables):
            if free[i].any():
                _sweep(table, np.flatnonzero(free[i]), True)
            self._appraise(i)

    def _appraise(self, i: int) -> None:
        table, values = self._tables[i], self._values[i]
        for (own, columns), shares in zip(self._layout.pieces_of_row[i], self._shares[i], strict=True):
            blocks, parts = table[columns[:, :, None], columns[:, None, :]], values[columns]
            solved = (
                parts / blocks[:, 0] if columns.shape[1] == 1 else np.linalg.solve(blocks, parts[..., None])[..., 0]
            )
            latest = self._weights[i] * np.abs((parts * solved).sum(axis=1))
            self.worth[own] += latest - shares
            shares[:] = latest

    def switch(self, group: int) -> None:
        """Drop the group if it is chosen, and add it if not."""
        check_cancelled()
        is_added = self.chosen[group] = not self.chosen[group]
        self.count += 1 if is_added else -1
        for i, columns in self._layout.pieces_of_group[group]:
            self._values[i] = _moved(self._values[i], columns, is_added, *_sweep(self._tables[i], columns, is_added))
            self._free[i, columns] = is_added
            self._appraise(i)

    def switch_back(self, groups: list[int]) -> None:
        for group in reversed(groups):
            self.switch(group)

    def ranked(self, *, to_add: bool, most: int) -> list[int]:
        """The groups that are best added, or best dropped, the best first."""
        (candidates,) = np.nonzero(self.chosen != to_add)
        loss = (-self.worth if to_add else np.maximum(self.worth, self._measured))[candidates]
        order = [loss.argmin()] if most == 1 and len(loss) else np.argsort(loss, kind="stable")[:most]
        best: list[int] = candidates[order].tolist()
        return best

    def add_up_to(self, count: int) -> list[int]:
        """Add the best group until this many are chosen. Returns them, so that they can be switched back."""
        added: list[int] = []
        while self.count < count:
            added += self.ranked(to_add=True, most=1)
            self.switch(added[-1])
        return added

    def drop_down_to(self, count: int) -> list[int]:
        """Likewise, but checked against the true cost.

        The forecast holds X fixed, so it is blind to a group without which a mode would hardly be damped. Where that
        shows, the way is taken again one group at a time, and each that surprises is put back at its measured price.
        """
        cost, (dropped, foreseen) = self.true_cost(), self._drop(self.count - count)
        if not _surprises(cost, self.true_cost(), foreseen):
            return dropped
        self.switch_back(dropped)
        dropped = []
        while self.count > count:
            (group,), foreseen = self._drop(1)
            latest = self.true_cost()
            if self._measured[group] == 0 and _surprises(cost, latest, foreseen):
                self._measured[group] = latest - cost
                self.switch(group)
            else:
                cost, dropped = latest, [*dropped, group]
        return dropped

    def _drop(self, number: int) -> tuple[list[int], float]:
        """With what that is forecast to cost."""
        dropped, foreseen = list[int](), 0.0
        for _ in range(number):
            dropped += self.ranked(to_add=False, most=1)
            foreseen += self.worth[dropped[-1]]
            self.switch(dropped[-1])
        return dropped, foreseen

    def gain(self, switched: int | None = None) -> Array:
        """As it is, or as it would be with one group switched."""
        gain: Array = np.where(self._free, self._values, 0)
        for i, columns in [] if switched is None else self._layout.pieces_of_group[switched]:
            free, rows = self._free[i].copy(), self._tables[i][columns]
            free[columns] ^= True
            values = _moved(self._values[i], columns, free[columns[0]], *_reach(rows, columns))
            gain[i] = np.where(free, values, 0)
        return gain / self._units

    def true_cost(self, K: Array | None = None) -> float:
        batch = self._layout.groups.problem._batch
        return float(run(UncheckedCostJob, batch, (), (self.gain() if K is None else K,), 1)[0])


def _surprises(before: float, after: float, foreseen: float) -> bool:
    return after > before * (1 + _NEGLIGIBLE) + _SURPRISE * foreseen


def _positive(diagonal: Array) -> Array:
    """A zero belongs to a signal that plays no part, whose scale does not matter."""
    return np.where(diagonal > 0, diagonal, 1)


def _reach(rows: Array, columns: Numbers) -> tuple[Array, Array]:
    """T[:, P] T[P, P]^-1 and T[P, P]^-1, from the rows P of a symmetric table T."""
    inverse = np.asarray(1 / rows[:, columns] if len(columns) == 1 else np.linalg.inv(rows[:, columns]), dtype=float)
    return rows.T @ inverse, inverse


def _sweep(table: Array, columns: Numbers, is_added: bool) -> tuple[Array, Array]:
    """Sweep these columns in or out, in place. Returns `_reach` of the table as it was."""
    rows, sign = table[columns], 1 if is_added else -1
    reach, inverse = _reach(rows, columns)
    dgemm(-1, rows.T, reach.T, 1, table.T, overwrite_c=True)
    table[:, columns], table[columns] = sign * reach, sign * reach.T
    table[columns[:, None], columns] = -inverse
    return reach, inverse


def _moved(values: Array, columns: Numbers, is_added: bool, reach: Array, inverse: Array) -> Array:
    """A row's gains and pulls after that sweep."""
    moved = values - reach @ values[columns]
    moved[columns] = inverse @ values[columns] * (1 if is_added else -1)
    return moved
