"""State-space forms of one ratio of polynomials, or of several over one denominator. None takes a rank decision."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from decfast._base.arrays import Array

Plant: TypeAlias = tuple[Array, Array, Array]
Roots: TypeAlias = NDArray[np.inexact[Any]]

EPSILON = float(np.finfo(float).eps)
# What an eigenvalue solver leaves of a pole at the origin, beside the fastest pole.
_ROUNDED_ZERO = 200 * EPSILON
# What is left of a zero at z = 1 in a numerator that was computed as the difference of two larger polynomials.
_ROUNDED_DIFFERENCE = 1000 * EPSILON
# Powers of z - 1 replace those of z where they save this factor of rounding error.
_WORTH_SHIFTING = 10
# Poles are integrators only if they are this much nearer to rest than any other.
_APART = 1e-2
# A relative error of the response that would show in a design.
_BLURRED = 1e-3


def dual(plant: Plant) -> Plant:
    A, B, C = plant
    return A.T, C.T, B.T


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """Of square ones, in a tenth of SciPy's time."""
    joint, start = np.zeros((sum(map(len, blocks)),) * 2), 0
    for block in blocks:
        own = slice(start, start := start + len(block))
        joint[own, own] = block
    return joint


def padded(polynomial: Array, before: int, after: int) -> Array:
    return np.concatenate([np.zeros(before), polynomial, np.zeros(after)])


def roots_of(polynomial: Array) -> Roots:
    """Most paths of a process are lags, whose roots need no eigenvalues."""
    if len(polynomial) > 2 or not all(polynomial.tolist()):
        return np.roots(polynomial)
    return -polynomial[1:] / polynomial[:1]


def companion_form(numerators: Array, denominator: Array, discrete: bool) -> Plant:
    """One input, and an output for each numerator. The denominator is monic, and has one coefficient more."""
    if not discrete:
        return _balanced_companion(numerators, _with_exact_origin(denominator))
    # n / (z^k d) = quotient / z^k + remainder / (z^k d), whose first term taps a chain of k delays.
    bottom = np.trim_zeros(_with_exact_origin(denominator, 1.0), "b")
    n, delay = len(bottom) - 1, len(denominator) - len(bottom)
    chain, entry = np.eye(delay, k=-1), np.eye(delay, 1)
    if n == 0:
        return chain, entry, numerators
    tops, exact = _as_fractions(numerators), _as_fractions(bottom)
    for k in range(delay):
        tops[:, k + 1 : k + n + 1] -= tops[:, k, None] * exact[1:]
    if _gathers_near_one(np.roots(bottom)) or not _shifted_with_exact_integrators(bottom)[1:].any():
        above, below = _shifted(tops[:, delay:]), _shifted_with_exact_integrators(bottom)
        rounding = _ROUNDED_DIFFERENCE * _shifted(np.abs(tops[:, delay:]))
        if is_difference(numerators, denominator):
            rounding += n * EPSILON * _shifted(np.abs(bottom[1:]))
        is_rounding = np.abs(above) <= rounding
        while n > 1 and below[n] == 0 and is_rounding[:, n - 1].all():  # z - 1 above and below
            n -= 1
        A, B, C = _balanced_companion(above[:, :n], below[: n + 1])
        A = A + np.eye(n)
    else:
        A, B, C = _balanced_companion(tops[:, delay:].astype(float), bottom)
    if delay == 0:
        return A, B, C
    size = np.linalg.norm(B)
    A = np.block([[chain, np.zeros((delay, n))], [B / size * np.eye(delay)[-1], A]])
    return _evened(A, np.eye(delay + n, 1), np.hstack([tops[:, :delay].astype(float), C * size]))


def is_difference(numerators: Array, denominator: Array) -> bool:
    """SciPy gets a numerator as the difference of two denominators, which leaves it on the grid of their digits."""
    return np.array_equal(numerators + denominator[1:] - denominator[1:], numerators)


def _balanced_companion(numerators: Array, denominator: Array) -> Plant:
    n = len(denominator) - 1
    companion = np.eye(n, k=-1)
    companion[0] = -denominator[1:]
    A, _, _, scales, _ = scipy.linalg.lapack.dgebal(companion, scale=1)
    return _evened(A, np.eye(n, 1) / scales[:, None], numerators * scales)


def _evened(A: Array, B: Array, C: Array) -> Plant:
    """With an input and an output of one size."""
    share = np.sqrt(np.linalg.norm(C) / np.linalg.norm(B))
    return np.ascontiguousarray(A), B * share, C / share


def _with_exact_origin(polynomial: Array, radius: float | None = None) -> Array:
    """Rounding splits a j-fold root at 0 widely, but leaves the i-th of the last j coefficients near eps radius^i."""
    sizes, n = np.abs(polynomial), len(polynomial) - 1
    if n == 1 and radius is None:  # one root alone has no scale beside which it could be rounding
        return polynomial + 0.0
    radius = radius or (sizes[1:] ** (1 / np.arange(1, n + 1))).max()
    with np.errstate(over="ignore", invalid="ignore"):
        for last in range(n):
            if (sizes[last + 1 :] <= _ROUNDED_ZERO * sizes[last] * radius ** np.arange(1, n - last + 1)).all():
                return padded(polynomial[: last + 1], 0, n - last)
    return polynomial


def speed_that_rounds_to(denominator: Array) -> float:
    """The least size of a matrix A whose poles are all at 0, for which rounding may give this denominator."""
    return float(((np.abs(denominator[1:]) / _ROUNDED_ZERO) ** (1 / np.arange(1, len(denominator)))).max())


def _gathers_near_one(poles: NDArray[Any]) -> bool:
    """Powers of z lose most digits at z = 1, and powers of z - 1 at z = -1."""
    lost_at_one = np.log((1 + np.abs(poles)) / (np.abs(1 - poles) + EPSILON)).sum()
    lost_opposite = np.log((2 + np.abs(poles - 1)) / (np.abs(1 + poles) + EPSILON)).sum()
    return len(poles) > 1 and bool(lost_at_one > lost_opposite + np.log(_WORTH_SHIFTING))


def _as_fractions(values: Array) -> NDArray[np.object_]:
    return np.array([Fraction(value) for value in values.ravel()], dtype=object).reshape(values.shape)


def _shifted(polynomials: NDArray[Any]) -> Array:
    """p(w + 1) by Horner's scheme, which fractions make exact."""
    shifted = polynomials.copy()
    for end in range(shifted.shape[-1], 1, -1):
        shifted[..., :end] = np.cumsum(shifted[..., :end], axis=-1)
    return shifted.astype(float)


def _shifted_with_exact_integrators(denominator: Array) -> Array:
    shifted, n = _shifted(_as_fractions(denominator)), len(denominator) - 1
    if (np.abs(shifted[1:]) <= _ROUNDED_ZERO).all():
        return np.pad(shifted[:1], (0, n))
    is_rounding = np.abs(shifted) <= n * EPSILON * _shifted(np.abs(denominator))
    distances = np.append(np.sort(np.abs(np.roots(shifted))), 1)
    for count in range(n, 0, -1):
        if is_rounding[-count:].all() and distances[count - 1] < _APART * distances[count]:
            return np.pad(shifted[:-count], (0, count))
    return shifted


def is_blurred(denominator: Array) -> bool:
    """Whether rounding the coefficients of powers of z has blurred the poles near 1, other than integrators."""
    bottom = np.trim_zeros(_with_exact_origin(denominator, 1.0), "b")
    if not _gathers_near_one(np.roots(bottom)):
        return False
    shifted = np.trim_zeros(_shifted_with_exact_integrators(bottom), "b")
    slowest = np.abs(np.roots(shifted)).min(initial=1)
    integrators = len(bottom) - len(shifted)
    return bool(EPSILON * np.abs(bottom).sum() > _BLURRED * abs(shifted[-1]) * slowest**integrators)


def cascade_form(zeros: Roots, poles: Roots, gain: float, rest: float) -> Plant:
    """Real sections of first and second order in series. The roots have exact conjugates; `rest` is s = 0 or z = 1."""
    above, below = Counter(zeros.tolist()), Counter(poles.tolist())
    zeros, poles = (np.array(list(left.elements()), dtype=complex) for left in (above - below, below - above))
    distances = np.abs(np.append(poles, zeros) - rest)
    own = distances[: len(poles)]
    slowest = own[own > _ROUNDED_ZERO * own.max()].min(initial=np.inf)
    if np.isinf(slowest):  # integrators alone, whose only scale is where their gain is 1
        slowest = abs(gain * np.prod(distances[distances > 0])) ** (1 / len(poles))
    A, B, C, D = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), 1.0
    for top, bottom in _paired(zeros, poles, rest):
        corner = max(np.abs(bottom - rest).max(), slowest)
        a, c, d = _section(top, bottom, corner)
        # Each section has a gain near 1 at its corner, so that no state dwarfs another.
        b, size = corner * np.eye(len(a), 1), np.maximum(np.abs(top - rest), corner).prod() / corner ** len(a)
        A = np.block([[A, np.zeros((len(A), len(a)))], [b @ C, a]])
        B, C, D = np.vstack([B, b * D]), np.hstack([d * C, c / corner]) / size, d * D / size
        gain *= size
    return _evened(A, B, gain * C)


def _paired(zeros: Roots, poles: Roots, rest: float) -> list[tuple[Roots, Roots]]:
    """The zeros and poles of each section, fastest first. A zero joins the nearest pole that has room for it."""
    sections: list[tuple[list[complex], list[complex]]] = [
        ([], [pole, pole.conjugate()] if pole.imag else [pole]) for pole in poles[poles.imag >= 0]
    ]
    for zero in sorted(zeros[zeros.imag >= 0], key=lambda zero: (zero.imag == 0, abs(zero - rest))):
        own = [zero, zero.conjugate()] if zero.imag else [zero]
        sections.sort(key=lambda section: abs(section[1][0] - zero))
        if not any(len(bottom) - len(top) >= len(own) for top, bottom in sections):  # two real poles take the pair
            first, second = [section for section in sections if not section[0]][:2]
            first[1].extend(second[1])
            sections = [section for section in sections if section is not second]
        next(top for top, bottom in sections if len(bottom) - len(top) >= len(own)).extend(own)
    sections.sort(key=lambda section: -abs(section[1][0] - rest))
    return [(np.array(top, dtype=complex), np.array(bottom, dtype=complex)) for top, bottom in sections]


def _section(zeros: Roots, poles: Roots, corner: float) -> tuple[Array, Array, float]:
    """A, C and D for an input to the first state. Polynomials are in powers of s - centre, which keeps their digits."""
    n, centre = len(poles), poles[-1].real
    top, bottom = np.pad(np.atleast_1d(np.poly(zeros - centre)).real, (n - len(zeros), 0)), np.poly(poles - centre).real
    A = np.array([[poles[0].real, -(poles[0].imag ** 2) / corner], [corner, centre]])[:n, :n]
    return A, ((top - top[0] * bottom)[1:] / [1, corner][:n])[None], float(top[0])
