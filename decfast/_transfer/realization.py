"""A minimal state-space realization of a matrix of transfer functions.

A pole that several entries share must be one state: no gain could move a second copy of it.
"""

import functools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse.csgraph import connected_components

from decfast._base.arrays import Array, InvalidValueError, Mask, as_real
from decfast._base.status import SolveWarning
from decfast._transfer.forms import EPSILON, Plant, Roots, cascade_form, companion_form, dual, is_blurred
from decfast._transfer.reduction import reduced, side_by_side

# By output and input, a numerator and a monic denominator with one coefficient more.
Entries: TypeAlias = dict[tuple[int, int], tuple[Array, Array]]

# The relative error of a coefficient that was computed from eigenvalues.
_COMPUTED = 100 * EPSILON
# A root is shared with a polynomial whose terms cancel there to this share, or with a root this near.
_SHARED = 1e-6
# Two roots are conjugates, or one is real, to this share of their size.
_CONJUGATE = 1e-9
_ZERO = "sys is zero; expected a plant whose inputs reach its outputs"
_BLURRED = (
    "sys has so many poles near z = 1 that its coefficients hold fewer than three digits of its slow response, so it "
    "may not be the plant that was meant. Pass a state-space system, or the continuous one and then discretize(dt)"
)


class _Group(NamedTuple):
    """Entries of a column with the very same denominator. They share their states, which takes no tolerance."""

    column: int
    rows: list[int]
    numerators: Array
    denominator: Array

    @property
    def order(self) -> int:
        return len(self.denominator) - 1


def realize(
    numerators: Sequence[Sequence[Any]], denominators: Sequence[Sequence[Any]], *, discrete: bool = False
) -> Plant:
    """A, B and C, from coefficients by output and input. Delays and fine sampling need `discrete` to be read well."""
    q, m = len(numerators), len(numerators[0])
    entries = {
        (i, j): _as_ratio(f"sys[{i}, {j}]", numerators[i][j], denominators[i][j])
        for i, j in np.ndindex(q, m)
        if np.any(numerators[i][j])
    }
    if not entries:
        raise InvalidValueError(_ZERO)
    by_column, by_row = _groups(entries), _groups({(j, i): ratio for (i, j), ratio in entries.items()})
    is_dual = sum(group.order for group in by_row) < sum(group.order for group in by_column)
    groups, shape = (by_row, (m, q)) if is_dual else (by_column, (q, m))
    parts = []
    for family, may_cancel in _families(groups):
        blocks = [_block(group, shape, discrete) for group in family]
        parts += [reduced(blocks, discrete, functools.partial(_rounding, family, shape))] if may_cancel else blocks
    if discrete and any(is_blurred(group.denominator) for group in groups):
        warnings.warn(_BLURRED, SolveWarning, stacklevel=5)
    return dual(side_by_side(parts)) if is_dual else side_by_side(parts)


def realize_roots(zeros: Any, poles: Any, gain: Any, *, discrete: bool = False) -> Plant:
    """A, B and C for one input, without coefficients, which cannot hold close roots. Zeros have a row per output."""
    rows, poles = np.atleast_2d(zeros), _as_roots("poles", poles)
    gains = np.broadcast_to(as_real("the gain of sys", np.atleast_1d(gain), core=1), len(rows))
    if not gains.any():
        raise InvalidValueError(_ZERO)
    if rows.shape[1] >= len(poles):
        raise _improper("sys")
    blocks = []
    for i in np.flatnonzero(gains):
        A, B, c = cascade_form(_as_roots("zeros", rows[i]), poles, gains[i], float(discrete))
        blocks.append((A, B, np.eye(len(rows))[:, [i]] * c))
    meets_zero = (np.abs(rows.reshape(-1, 1) - poles) <= _SHARED * np.abs(poles - discrete).max()).any()
    return reduced(blocks, discrete) if len(blocks) > 1 or meets_zero else blocks[0]


def _improper(name: str) -> InvalidValueError:
    return InvalidValueError(
        f"{name} is not strictly proper, so it has a feedthrough D, and decfast has y = C x. "
        "Add the lag of a sensor or an actuator"
    )


def _as_ratio(name: str, numerator: Any, denominator: Any) -> tuple[Array, Array]:
    top, bottom = (np.trim_zeros(as_real(name, part, core=1), "f") for part in (numerator, denominator))
    if len(top) >= len(bottom):
        raise _improper(name)
    top = np.pad(top, (len(bottom) - 1 - len(top), 0))
    return top / bottom[0], bottom / bottom[0]


def _as_roots(kind: str, values: Any) -> Roots:
    """With conjugates made exact."""
    roots = np.asarray(values, dtype=complex).ravel()
    if not np.isfinite(roots).all():
        raise InvalidValueError(f"the {kind} of sys must be finite")
    is_real = np.abs(roots.imag) <= _CONJUGATE * np.abs(roots)
    upper, lower = roots[~is_real & (roots.imag > 0)], roots[~is_real & (roots.imag < 0)].conj()
    is_pair = np.abs(upper[:, None] - lower) <= _CONJUGATE * np.abs(lower)
    if len(upper) != len(lower) or not (is_pair.any(axis=0).all() and is_pair.any(axis=1).all()):
        raise InvalidValueError(f"the {kind} of sys are not in conjugate pairs; expected a real plant")
    return np.concatenate([roots[is_real].real, upper, upper.conj()])


def _groups(entries: Entries) -> list[_Group]:
    alike: dict[tuple[int, tuple[float, ...]], dict[int, Array]] = {}
    for (row, column), (top, bottom) in entries.items():
        alike.setdefault((column, tuple(bottom)), {})[row] = top
    groups = []
    for (column, denominator), rows in alike.items():
        tops, bottom = np.array(list(rows.values())), np.array(denominator)
        while bottom[-1] == 0 and not tops[:, -1].any():  # a power of s or z above and below
            tops, bottom = tops[:, :-1], bottom[:-1]
        groups.append(_Group(column, list(rows), tops, bottom))
    return groups


def _block(group: _Group, shape: tuple[int, int], discrete: bool) -> Plant:
    A, b, C = companion_form(group.numerators, group.denominator, discrete)
    return A, b * np.eye(shape[1])[group.column], np.eye(shape[0])[:, group.rows] @ C


def _families(groups: list[_Group]) -> Iterator[tuple[list[_Group], bool]]:
    """Groups that may share poles, and whether any of their states may be spare. The others keep their coordinates."""
    poles = [np.roots(group.denominator) for group in groups]
    every, starts = np.concatenate(poles), np.cumsum([0, *map(len, poles[:-1])])
    # What is left of a root at the origin is judged a little way off it.
    least = np.sqrt(_SHARED) * np.abs(every).max()

    def vanishes(polynomial: Array, points: Roots) -> Mask:
        terms = np.polyval(np.abs(polynomial), np.maximum(np.abs(points), least))
        return np.asarray(np.abs(np.polyval(polynomial, points)) <= _SHARED * terms)

    shares = np.array([np.logical_or.reduceat(vanishes(group.denominator, every), starts) for group in groups])
    count, labels = connected_components(shares, directed=False)
    for label in range(count):
        first, *others = np.flatnonzero(labels == label)
        meets_zero = np.all([vanishes(top, poles[first]) for top in groups[first].numerators], axis=0).any()
        yield [groups[k] for k in (first, *others)], bool(others or meets_zero)


def _rounding(groups: list[_Group], shape: tuple[int, int], points: Roots) -> Array:
    """d(n / d) = (dn - n / d dd) / d, with each coefficient off by its own rounding."""
    errors, radii = np.zeros((len(points), *shape)), np.abs(points)
    for column, rows, tops, bottom in groups:
        terms = np.polyval(np.abs(bottom), radii)
        below = np.maximum(np.abs(np.polyval(bottom, points)), EPSILON * terms)
        for row, top in zip(rows, tops, strict=True):
            # SciPy gets a numerator as the difference of two denominators, which leaves it on the grid of their digits.
            is_difference = np.array_equal(top + bottom[1:] - bottom[1:], top)
            gain = np.abs(np.polyval(top, points)) / below
            errors[:, row, column] = (np.polyval(np.abs(top), radii) + (gain + is_difference) * terms) / below
    return _COMPUTED * errors
