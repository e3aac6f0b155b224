"""Signs in a finished loop that its gain is needlessly high. They rest on its poles, which no change of units moves."""

from collections.abc import Callable

import numpy as np

from decfast._analysis import decay_rates, poles
from decfast._analysis.margins import Margins, keeps_limits
from decfast._base.arrays import Array
from decfast._control.feedthrough import tied
from decfast._problem import Problem

# A gain may be high if it makes a pole this many times as fast as the plant's fastest. With states it takes more, since
# the optimum of a regular problem has one pole at infinity, which is harmless where the search leaves it.
_FAST, _FAST_WITH_STATES = 10, 100
# A part of the gain is raised by the first factor. It sets the fastest pole if that rises by the second.
_RAISED, _FASTER = 4, 1.5
# A minimum is a valley, and a raised gain climbs its far side by more than this share.
_LEVEL = 1e-3
# Near a minimum, this share of the norm does not buy a pole that is so many times slower.
_NEARLY, _SLOWER = 0.02, 3
# Rounding moves a pole by eps times the fastest. Past this share of the slowest rate, the norm can lose a digit.
_CERTIFIED = 1e-7


def _fastest(problem: Problem, K: Array) -> float:
    return float(np.abs(poles(problem, K)).max())


def slowest_rate(problem: Problem, K: Array) -> float:
    return float(decay_rates(poles(problem, K)[:, 0], problem.dt).min())


def is_fast(problem: Problem, K: Array) -> bool:
    """A sampled loop never is, and a plant of integrators has no speed to compare with."""
    own = _fastest(problem, np.zeros_like(K)) * (_FAST_WITH_STATES if problem._dynamics.size else _FAST)
    return problem.dt == 0 and 0 < own < _fastest(problem, K)


def is_too_stiff(problem: Problem, K: Array) -> bool:
    """Whether the gain has spread the poles so far that the norm has lost digits."""
    return is_fast(problem, K) and np.spacing(_fastest(problem, K)) > _CERTIFIED * slowest_rate(problem, K)


def is_level_beyond(problem: Problem, K: Array, norm: Callable[[Array], float]) -> bool:
    """Whether a row, a column or all of K sets a fast pole, and could be far higher at no cost in the norm."""
    fastest, level, (m, q) = _fastest(problem, K), (1 + _LEVEL) * norm(K), K.shape
    parts = [np.ones(1), *np.eye(m)[:, :, None], *np.eye(q)]
    return any(
        _fastest(problem, raised) > _FASTER * fastest and norm(raised) <= level and _is_allowed(problem, raised)
        for raised in (tied(problem, K * _RAISED**part) for part in parts)
    )


def does_as_well(problem: Problem, rough: Array, K: Array, norm: Callable[[Array], float]) -> bool:
    """Whether the gain of a rough search has nearly the norm of K, with a far slower loop."""
    return _SLOWER * _fastest(problem, rough) < _fastest(problem, K) and norm(rough) <= (1 + _NEARLY) * norm(K)


def _is_allowed(problem: Problem, K: Array) -> bool:
    low, high = (-np.inf, np.inf) if problem.bounds is None else problem.bounds
    return bool(
        (((low <= K) & (high >= K)) | ~problem.structure).all()
        and slowest_rate(problem, K) >= (problem.decay or 0)
        and keeps_limits(Margins(problem, K, 1)).all()
    )
