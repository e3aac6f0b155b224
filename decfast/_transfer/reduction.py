"""Dropping the states that a transfer matrix does not need, when its coefficients hold rounding error.

With V the columns (p I - A)^-1 B and W the rows C (p I - A)^-1 at many points p, the rank of the Loewner matrix W V is
the least number of states. Its singular values only propose an order. A projection to that order is taken if it
responds as the whole does, at every point and in every entry.
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
import scipy.linalg

from decfast._base.arrays import Array
from decfast._transfer.forms import EPSILON, Plant, Roots, block_diagonal, dual

# By point, output and input: how far the rounding of the coefficients may have moved the response.
Rounding: TypeAlias = Callable[[Roots], Array]

# The error that is always allowed, as a share of an entry's size at the point, and of its largest size.
_SAME_RESPONSE, _OF_PEAK = 1e-8, 1e-14
# The most that is put down to rounding: for any state, and then for a second copy of an unstable pole.
_MOST_ROUNDING, _MOST_FOR_COPIES = 1e-6, 1e-3
# The errors allowed in turn for such a copy, as a share of the size of an entry's row and column.
_FOR_COPIES = (1e-10, 1e-7)
# Singular values that differ by this factor propose an order, and so many of the widest gaps are tried.
_GAP, _MOST_TRIED = 5, 5
# A point is this share of its frequency outside the boundary of stability, and there are so many in a decade.
_OUTSIDE, _PER_DECADE = 0.1, 4
# Poles nearer than this share of their size may be copies: rounding splits a triple pole by about 1e-5.
_NEAR = 1e-3
# Beside the fastest pole, a slower one than this may be an integrator.
_AT_REST = 1e-12
# No ordinary units of inputs and outputs give a gain beyond this, or its inverse.
ABSURD_GAIN = 1e13
# Each pass of Ruiz's scaling halves the imbalance, in digits.
_PASSES = 12


def reduced(blocks: list[Plant], discrete: bool, rounding: Rounding | None = None) -> Plant:
    """The sum of the blocks, with fewer states where that is safe, and otherwise as it is."""
    whole = side_by_side(blocks)
    rest = float(discrete)
    samples = _Samples([(A - rest * np.eye(len(A)), B, C) for A, B, C in blocks], discrete)
    sizes = samples.sizes
    noise = np.zeros_like(sizes) if rounding is None else rounding(samples.points + rest)
    floor = _OF_PEAK * sizes.max(axis=0)
    best = samples.smallest(_SAME_RESPONSE * sizes + floor + np.minimum(noise, _MOST_ROUNDING * sizes))
    # A spare stable state changes no cost, but a spare unstable one leaves no stabilizing gain.
    sizes = _product_of(*_bounding_sizes(sizes))
    for share in _FOR_COPIES:
        unstable = samples.unstable(samples.poles if best is None else np.linalg.eigvals(best[0]))
        if samples.are_near(unstable, unstable).sum() == len(unstable):
            break
        allowed = share * sizes + _OF_PEAK * sizes.max(axis=0) + np.minimum(noise, _MOST_FOR_COPIES * sizes)
        if (smaller := samples.smallest(allowed, unstable)) is not None:
            best = smaller
    return whole if best is None else (best[0] + rest * np.eye(len(best[0])), best[1], best[2])


def side_by_side(blocks: list[Plant]) -> Plant:
    states, inputs, outputs = zip(*blocks, strict=True)
    return block_diagonal(states), np.vstack(inputs), np.hstack(outputs)


class _Samples:
    """A plant's response at points that show each of its states. Poles and points are measured from s = 0 or z = 1."""

    def __init__(self, blocks: list[Plant], discrete: bool) -> None:
        self._plant, self._discrete = side_by_side(blocks), discrete
        self.poles = np.concatenate([np.linalg.eigvals(A) for A, _, _ in blocks]).astype(complex)
        speeds = np.abs(self.poles)
        moving = speeds[speeds > _AT_REST * max(speeds.max(), discrete)]
        self._slowest = moving.min() if len(moving) else _pace_of_integrators(self._plant)
        self.points, self._reach = self._choose_points(max(speeds.max(), self._slowest))
        self._V = np.concatenate([_resolved(block, self.points) for block in blocks], axis=1)
        self._W = np.concatenate([_resolved(dual(block), self.points) for block in blocks], axis=1)
        self._response = self._plant[2] @ self._V
        # Unlike the response, the sum of its terms' sizes has no dip at a zero.
        self.sizes = np.abs(self._plant[2]) @ np.abs(self._V)

    def _as_continuous(self, poles: Roots) -> Roots:
        return np.log(np.where(poles == -1, EPSILON, poles + 1 + 0j)) if self._discrete else poles + 0j

    def _choose_points(self, fastest: float) -> tuple[Roots, Array]:
        """A sweep of frequencies, and one point by each resonance or unstable pole; and the reach of each."""
        n = len(self.poles)
        low, high = min(self._slowest, 1 if self._discrete else np.inf) / 10, 3 if self._discrete else 3 * fastest
        frequencies = np.geomspace(low, high, int(_PER_DECADE * np.log10(high / low)) + min(n, 40))
        points = frequencies * (_OUTSIDE + 1j)
        if self._discrete:  # a delay of k steps needs k points around the circle, and fades away from it
            points = np.minimum(points.real, 1 / n) + 1j * points.imag
            points = np.append(points, (1 + 1j * np.pi * (np.arange(n // 2) + 0.5) * 2) / n)
        poles = self._as_continuous(self.poles)
        poles = poles[(poles.imag >= 0) & (poles.real > -_OUTSIDE * poles.imag) & (np.abs(poles) > low)]
        offsets = np.maximum(np.abs(poles.real) / 3, _NEAR * 10 * np.abs(poles))
        points = np.append(points, np.abs(poles.real) + 1j * poles.imag + offsets * np.exp(0.7j))
        points = np.expm1(points) if self._discrete else points
        reach = np.abs(points[:, None] - self.poles).min(axis=1)
        is_clear = reach > _NEAR * np.abs(points)
        return points[is_clear], reach[is_clear]

    def unstable(self, poles: Roots) -> Roots:
        """With those so near the boundary that rounding may have moved them off it."""
        rates = self._as_continuous(poles)
        return poles[rates.real > -_NEAR * np.maximum(np.abs(rates), self._slowest)]

    def are_near(self, these: Roots, those: Roots) -> Array:
        """Poles at rest are judged by the slowest of the others."""
        scales = np.maximum(np.abs(these), 10 * self._slowest)[:, None]
        return np.asarray(np.abs(these[:, None] - those) <= 10 * _NEAR * scales)

    def smallest(self, allowed: Array, unstable: Roots | None = None) -> Plant | None:
        """The least projection within the allowed error. Given `unstable`, it has fewer of them but still each."""
        for plant in self._projections(allowed):
            poles = np.linalg.eigvals(plant[0])
            left = self.unstable(poles)
            if not self.are_near(left, self.poles).any(axis=1).all():
                continue
            if unstable is not None and not (len(left) < len(unstable) and self.are_near(unstable, poles).any(1).all()):
                continue
            allowance = np.where(allowed > 0, allowed, _product_of(*_bounding_sizes(allowed)))
            if all(
                (np.abs(plant[2] @ _resolved(plant, point[None])[0] - response) <= most).all()
                for point, response, most in zip(self.points, self._response, allowance, strict=True)
            ):
                return plant
        return None

    def _projections(self, allowed: Array) -> Iterator[Plant]:
        """By rising order. Each point is weighted so that an error of the allowed size counts alike at all."""
        A, B, C = self._plant
        rows, columns = _bounding_sizes(allowed)
        reach = np.sqrt(self._reach)[:, None, None]
        V, W = _real_factor(self._V * reach / columns[:, None]), _real_factor(self._W * reach / rows[:, None])
        left, values, right = scipy.linalg.svd(W.T @ V, lapack_driver="gesvd")
        floored = np.append(values, np.zeros(len(A) - len(values))) + EPSILON * values[0] + np.finfo(float).tiny
        gaps = floored[:-1] / floored[1:]
        widest = np.argsort(-gaps)[:_MOST_TRIED]
        for order in np.sort(widest[gaps[widest] > _GAP]) + 1:
            root = np.sqrt(values[:order])
            onto, back = (W @ left[:, :order] / root).T, V @ right[:order].T / root
            onto = np.asarray(np.linalg.solve(onto @ back, onto), float)  # the product is I but for rounding
            yield onto @ A @ back, onto @ B, C @ back


def _pace_of_integrators(plant: Plant) -> float:
    """Integrators alone have no scale of time but the corners of sum M_k / s^k, with M_k the Markov parameters' sizes.

    An M_k that is rounding error makes a corner too, but one where the gain is absurd. Failing any other, the scale is
    where the gain is 1.
    """
    A, B, C = plant
    sizes = np.array([np.abs(C @ np.linalg.matrix_power(A, k) @ B).max() for k in range(min(len(A), 8))])
    if not sizes.any():
        return 1.0
    powers = np.arange(1, len(sizes) + 1)
    crossover = (sizes ** (1 / powers)).max()
    terms = (sizes ** (1 / powers) / crossover) ** powers
    terms[terms < 1 / ABSURD_GAIN] = 0
    corners = np.abs(np.roots(np.trim_zeros(terms)))
    digits = np.abs(np.log((terms / corners[:, None] ** powers).max(axis=1)))
    return float(crossover * (corners[digits.argmin()] if (digits < np.log(ABSURD_GAIN)).any() else 1))


def _resolved(plant: Plant, points: Roots) -> Roots:
    """(p I - A)^-1 B at each point."""
    A, B, _ = plant
    identity = np.eye(len(A))
    return np.array([np.linalg.solve(point * identity - A, B) for point in points])


def _real_factor(columns: Roots) -> Array:
    """F with F F' = Re(sum of V V^H) over the points."""
    stacked = columns.swapaxes(1, 2).reshape(-1, columns.shape[1])
    return np.asarray(np.linalg.qr(np.vstack([stacked.real, stacked.imag]), mode="r")).T


def _product_of(rows: Array, columns: Array) -> Array:
    return rows[:, :, None] * columns[:, None, :]


def _bounding_sizes(sizes: Array) -> tuple[Array, Array]:
    """At each point, a size for each row and column, whose products bound the entries as closely as they can."""
    rows, columns = np.ones(sizes.shape[:2]), np.ones(sizes.shape[::2])
    # The units come first, from all points together, so that the split between rows and columns is the same at each.
    for part in (np.exp(np.log(sizes + np.finfo(float).tiny).mean(axis=0)) * sizes.any(axis=0), sizes):
        for _ in range(_PASSES):
            scaled = part / _product_of(rows, columns)
            for scales, largest in ((rows, scaled.max(axis=2)), (columns, scaled.max(axis=1))):
                scales *= np.sqrt(np.where(largest > 0, largest, 1))
    return rows, columns
