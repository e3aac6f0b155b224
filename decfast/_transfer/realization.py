"""A minimal state-space realization of a matrix of transfer functions.

A pole that several entries share must be one state: no gain could move a second copy of it.
"""

import functools
import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from scipy.sparse.csgraph import connected_components

from decfast._base.arrays import Array, InvalidValueError, Mask, as_real
from decfast._base.status import SolveWarning
from decfast._transfer.forms import (
    EPSILON,
    Plant,
    Roots,
    cascade_form,
    companion_form,
    dual,
    is_blurred,
    is_difference,
    padded,
    roots_of,
    speed_that_rounds_to,
)
from decfast._transfer.reduction import ABSURD_GAIN, reduced, side_by_side

# By output and input, a numerator and a monic denominator with one coefficient more.
Entries: TypeAlias = dict[tuple[int, int], tuple[Array, Array]]

# The relative error of a coefficient that was computed from eigenvalues.
_COMPUTED = 100 * EPSILON
# A root is shared with a polynomial whose terms cancel there to this share, or with a root this near.
_SHARED = 1e-6
# Two roots are conjugates, or one is real, to this share of their size.
_CONJUGATE = 1e-9
# Poles that would be rounding error where the gain has fallen to this may be so, in other units.
_DOUBTFUL_GAIN = 1e-4
# No choice of units gives a plant this gain at its fastest pole.
_GAIN_BEYOND_DOUBT = 1e20
# What is left of a path that is not there, beside those that are. Units from 1e-6 to 1e6 cannot make one so faint.
_NO_PATH = 1e-13
_ZERO = "sys is zero; expected a plant whose inputs reach its outputs"
_BLURRED = (
    "sys has so many poles near z = 1 that its coefficients hold fewer than three digits of its slow response, so it "
    "may not be the plant that was meant. Pass a state-space system, or the continuous one and then discretize(dt)"
)
_IN_DOUBT = (
    "sys[{}, {}] has poles within {:.1g} of s = 0, which may be slow or be integrators with rounding error; they were "
    "taken {}. Pass a state-space system, or make the denominator's last coefficients zero if they are integrators"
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


class _Suspect(NamedTuple):
    """A continuous entry, whose poles may be what rounding has made of integrators."""

    ratio: tuple[Array, Array]
    #: That a plant must have for this to be rounding, and the entry's gain at that frequency.
    least_speed: float
    gain: float

    @classmethod
    def of(cls, ratio: tuple[Array, Array]) -> Self:
        least_speed = speed_that_rounds_to(ratio[1])
        return cls(ratio, least_speed, _gain(ratio, least_speed))

    @property
    def radius(self) -> float:
        """Of its fastest pole."""
        return float(_corners(self.ratio[1]).max())

    @property
    def surrounds_origin(self) -> bool:
        """Whether the poles sum to 0, as the parts of a repeated one do when rounding has split it."""
        return bool(abs(self.ratio[1][1]) <= np.sqrt(_SHARED) * self.radius)

    @property
    def gain_at_poles(self) -> float:
        return float(_gain(self.ratio, self.radius))

    @property
    def has_absurd_gain(self) -> bool:
        """Whether the poles are rounding where the gain is 1, and ordinary units cannot be the reason."""
        return self.gain > 1 and self.gain_at_poles > ABSURD_GAIN

    def true_speed(self, common: Callable[[], Array]) -> float:
        """A speed of the plant beside which the poles are rounding, or 0. `common` gives the whole matrix's corners."""
        (top, bottom), is_absurd = self.ratio, self.has_absurd_gain
        if is_absurd and self.gain_at_poles > _GAIN_BEYOND_DOUBT:
            return self.least_speed
        # Rounding leaves the k-th coefficient near eps speed^k, so the denominator's tail has a corner there too.
        # The corners between entries move with their units, so they only confirm what the gain suggests.
        corners = np.concatenate([_corners(top), _corners(bottom[1:]), common() if is_absurd else []])
        corner = float(corners[corners >= self.least_speed].min(initial=np.inf))
        if corner == np.inf:
            return 0
        at_corner, at_poles = _gain(self.ratio, corner), self.gain_at_poles
        if not is_absurd:  # a gain that falls only like 1 / s is no evidence of a repeated pole
            at_corner = min(at_corner, at_poles * (self.radius / corner) ** 2)
        return corner if at_corner * at_poles > 1 else 0


def realize(
    numerators: Sequence[Sequence[Any]], denominators: Sequence[Sequence[Any]], *, discrete: bool = False
) -> Plant:
    """A, B and C, from coefficients by output and input. Delays and fine sampling need `discrete` to be read well."""
    q, m = len(numerators), len(numerators[0])
    entries = {
        (i, j): _as_ratio(f"sys[{i}, {j}]", numerators[i][j], denominators[i][j])
        for i, j in itertools.product(range(q), range(m))
        if np.count_nonzero(numerators[i][j])
    }
    if not entries:
        raise InvalidValueError(_ZERO)
    if not discrete:
        entries = _with_exact_integrators(entries)
    entries = _with_exact_zeros(entries, (q, m), discrete)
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


def _trimmed(polynomial: Array) -> Array:
    """Without leading zeros."""
    return polynomial[next(iter(polynomial.nonzero()[0]), len(polynomial)) :]


def _as_ratio(name: str, numerator: Any, denominator: Any) -> tuple[Array, Array]:
    top, bottom = (_trimmed(as_real(name, part, core=1)) for part in (numerator, denominator))
    if len(top) >= len(bottom):
        raise _improper(name)
    top = padded(top, len(bottom) - 1 - len(top), 0)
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


def _gain(ratio: tuple[Array, Array], frequency: float | Array) -> Any:
    """From the sizes of the terms, so with no dip at a zero and no peak at a pole."""
    with np.errstate(all="ignore"):
        top, bottom = (_value(np.abs(polynomial), frequency) for polynomial in ratio)
        return np.divide(top, bottom)


def _value(polynomial: Array, points: Any) -> Any:
    """By Horner's scheme."""
    total = 0.0 * points
    for coefficient in polynomial.tolist():
        total = total * points + coefficient
    return total


def _corners(polynomial: Array) -> Array:
    return np.asarray(np.abs(roots_of(_trimmed(polynomial))))


def _with_exact_integrators(entries: Entries) -> Entries:
    """Entries whose poles are all rounding error get s^n, since those poles are no scale to judge anything by.

    (s + 1) / (s^2 + 1e-16 s) is such an entry and (1e-16 s + 1) / (s^2 + s) is not, yet they differ only in units. So a
    faster corner shows the plant's true speed only if the gain is nearer to 1 there than at the poles.
    """
    suspects = {place: _Suspect.of(ratio) for place, ratio in entries.items() if ratio[1][1:].any()}

    @functools.cache
    def common() -> Array:
        tops = [np.abs(top) for top, _ in entries.values()]
        envelope = np.max([padded(top, 0, max(map(len, tops)) - len(top)) for top in tops], axis=0)
        return np.append(_corners(envelope), [suspect.radius for suspect in suspects.values()])

    speed = max((suspect.true_speed(common) for suspect in suspects.values()), default=0)
    rounded = [place for place, suspect in suspects.items() if suspect.least_speed <= speed]
    has_integrators = len(suspects) < len(entries)
    doubtful = {
        place: one
        for place, one in suspects.items()
        if place not in rounded and one.gain > _DOUBTFUL_GAIN and (has_integrators or one.surrounds_origin)
    }
    # One entry alone shares no pole, so it loses nothing by staying as it is.
    if doubtful and len(entries) > 1:
        place, worst = max(doubtful.items(), key=lambda item: item[1].gain_at_poles)
        # True poles come out alike in each entry that has them.
        if worst.has_absurd_gain or np.ptp([one.radius for one in doubtful.values()]) > _SHARED * worst.radius:
            taken = "for integrators" if worst.has_absurd_gain else "as they are"
            warnings.warn(_IN_DOUBT.format(*place, worst.radius, taken), SolveWarning, stacklevel=6)
        rounded += doubtful if worst.has_absurd_gain else ()
    return entries | {place: (entries[place][0], np.eye(len(entries[place][1]))[0]) for place in rounded}


def _with_exact_zeros(entries: Entries, shape: tuple[int, int], discrete: bool) -> Entries:
    """Without the entries that are rounding error over the denominator of their row, which would copy its poles."""
    # Only an entry with the denominator of another in its row can be one.
    if min(shape) == 1 or len({(i, *bottom.tolist()) for (i, _), (_, bottom) in entries.items()}) == len(entries):
        return entries
    poles = np.ones(1) if discrete else np.concatenate([_corners(bottom) for _, bottom in entries.values()])
    frequencies = np.unique(poles[poles > 0])
    if not len(frequencies):
        return entries
    gains = np.zeros((*shape, len(frequencies)))
    for place, ratio in entries.items():
        gains[place] = _gain(ratio, frequencies)

    def is_rounding(i: int, j: int) -> bool:
        faint, row = gains[i, j] / _NO_PATH, gains[:, j, -1].argmax()
        return faint[-1] < gains[row, j, -1] and any(
            (faint < gains[i, k]).all()
            and np.array_equal(entries[i, j][1], entries[i, k][1])
            and faint[-1] * gains[row, k, -1] < gains[i, k, -1] * gains[row, j, -1]  # which holds in any units
            for k in range(shape[1])
        )

    return {place: ratio for place, ratio in entries.items() if not is_rounding(*place)}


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
    poles = [roots_of(group.denominator) for group in groups]
    every, starts = np.concatenate(poles), np.cumsum([0, *map(len, poles[:-1])])
    # What is left of a root at the origin is judged a little way off it.
    least = np.sqrt(_SHARED) * np.abs(every).max()

    def vanishes(polynomial: Array, points: Roots) -> Mask:
        terms = _value(np.abs(polynomial), np.maximum(np.abs(points), least))
        return np.asarray(np.abs(_value(polynomial, points)) <= _SHARED * terms)

    shares = np.array([np.logical_or.reduceat(vanishes(group.denominator, every), starts) for group in groups])
    count, labels = len(groups), np.arange(len(groups), dtype=np.int32)
    if np.count_nonzero(shares) > np.count_nonzero(shares.diagonal()):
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
            gain = np.abs(np.polyval(top, points)) / below
            errors[:, row, column] = (
                np.polyval(np.abs(top), radii) + (gain + is_difference(top, bottom)) * terms
            ) / below
    return _COMPUTED * errors
