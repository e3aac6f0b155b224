"""Whether a finished loop has a pole near infinity, or near the edge of stability, that the norm has no need of.

Where there is no minimum the norm is nearly level, so a slight pull on that pole moves it a long way. At a minimum it
stays. No change of units moves a pole, and a sampled loop's are taken as (z - 1) / (z + 1).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decfast._base.arrays import Array
from decfast._control.generalized import Plant, closed_loops
from decfast._problem import Problem

# A pole is extreme if it is the first factor faster than all of the plant's own, or decays the second more slowly.
# A sampled loop's fast pole is one near -1, and it takes the square of the first factor at least.
_FAST, _SLOW = 10, 100
# One that is this many times faster needs no pull, which on so stiff a loop may stall.
_VERY_FAST = 1e4
# An own pole that decays at less than this share of the fastest is on the edge, but for rounding.
_ON_THE_EDGE = 1e-7
# The pull offers this share of the norm for each factor of e, until the pole has moved by the second factor.
_PULL, _REACH = 8e-3, 10
# The pole is needless if it moves by the first factor, for no more than the second share for each factor of e.
_MOVED, _LEVEL = 2, 1e-2


class Tilt(NamedTuple):
    """The factor |d(i at) / d(i over)|^power on the norm, for the loop's characteristic polynomial d."""

    power: float = 0
    at: float = 0
    over: float = 0


def needless_pole(
    plants: list[Plant], problem: Problem, K: Array, gamma: float, descend: Callable[[Tilt], tuple[Array, float]]
) -> str | None:
    """A warning. `descend` goes from K to the least tilted norm, and gives that gain with its true norm."""
    poles, own = _poles(plants, K), _own_poles(plants, problem, K)
    fastest, slowest = np.abs(poles).max(), poles[poles.real.argmax()]
    own_rates = np.abs(own.real[np.abs(own.real) > _ON_THE_EDGE * np.abs(own).max()])
    own_speed = max(np.abs(own).max(), _FAST * (problem.dt != 0)) or _FAST * np.abs(poles).min()
    is_continuous = problem.dt == 0
    if fastest > _VERY_FAST * own_speed:
        pole = f"{fastest / own_speed:.1e} times as fast as any of the plant's own" if is_continuous else "next to -1"
        return _warning(is_continuous, f"the loop has a pole that is {pole}")
    if fastest > _FAST * own_speed:
        other, norm = descend(Tilt(_PULL, fastest / _REACH, np.inf))
        moved = fastest / np.abs(_poles(plants, other)).max()
        if moved > _MOVED and norm <= gamma * moved**_LEVEL:
            return _level_warning(is_continuous, moved, norm / gamma)
    own_rate = own_rates.min() if own_rates.size else fastest / _FAST
    if problem.decay is None and 0 < -_SLOW * slowest.real < own_rate:
        other, norm = descend(Tilt(_PULL, abs(slowest.imag) - _REACH * slowest.real, abs(slowest.imag)))
        moved = _poles(plants, other).real.max() / slowest.real
        if moved > _MOVED and norm <= gamma * moved**_LEVEL:
            return _level_warning(False, moved, norm / gamma)
    return None


def _continuous(poles: NDArray[np.inexact], dt: float | bool) -> NDArray[np.complex128]:
    return np.asarray(poles if dt == 0 else (poles - 1) / np.where(poles == -1, 1, poles + 1), dtype=complex).ravel()


def _poles(plants: list[Plant], K: Array) -> NDArray[np.complex128]:
    n = len(plants[0].A) + len(K) - plants[0].m
    return _continuous(np.linalg.eigvals(closed_loops(plants, K)[:, :n, :n]), plants[0].dt)


def _own_poles(plants: list[Plant], problem: Problem, K: Array) -> NDArray[np.complex128]:
    """With those under the entries that a bound keeps from growing, since the user has chosen how large they may be."""
    own = _continuous(np.linalg.eigvals(np.array([plant.A for plant in plants])), problem.dt)
    if problem.bounds is None:
        return own
    low, high = problem.bounds
    return np.append(own, _poles(plants, K * np.isfinite(np.where(K > 0, high, low)).reshape(K.shape)))


def _level_warning(is_fast: bool, moved: float, ratio: float) -> str:
    change = f"fastest pole is {moved:.1f} times slower" if is_fast else f"nearest pole is {moved:.1f} times as far off"
    rival = f", but a loop whose {change} has at most {max(ratio - 1, 1e-4):.2%} more"
    return _warning(is_fast, "the norm is nearly level here", rival)


def _warning(is_fast: bool, sign: str, rival: str = "") -> str:
    place, remedy = (
        ("at infinite gains", "`bounds` for smaller gains")
        if is_fast
        else ("on the edge of stability", "`decay` for a faster loop")
    )
    return f"{sign}, as happens when the least norm lies {place}. The controller is usable{rival}. Give {remedy}"
