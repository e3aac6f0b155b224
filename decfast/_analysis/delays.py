"""Whether a loop's delay lines are good enough, which is judged on the exact delays."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._base.arrays import Array, Mask, broadcast_batches
from decfast._base.status import SolveWarning
from decfast._kernels.jobs.analysis import CostJob
from decfast._problem import Problem
from decfast._problem.delays import HIGHEST_ORDER, has_lines, line_lengths, line_starts, tap_factors
from decfast._problem.dynamics import plant_sizes
from decfast._running.runner import run

Response = NDArray[np.complex128]

# The share by which the cost or a peak may be off. It leaves room within 1% for what a grid misses.
_GOOD_ENOUGH = 0.005
# A peak of S - I below this stands for a gain margin of over 26 dB, which need not be known so closely.
_SMALL_PEAK = 0.05
# The frequencies reach this factor beyond the loop's rates, with so many in a decade.
_BEYOND, _PER_DECADE = 10, 50
# Of the grid's peaks within this share of the highest, so many are looked at again, each with so many points.
_NEAR, _MOST_PEAKS, _BESIDE_A_PEAK = 0.8, 4, 16
# A line is raised if it has this share of the effect of the worst.
_TO_BLAME = 0.4
NOT_FOLLOWED = (
    "the loop has gain at frequencies too high for its dead times to be followed, so its cost and margins may be more "
    "than 1% off, and it may be unstable. Use a lower sensitivity, a larger R or a longer derivative_filter"
)


def fine_enough(problem: Problem, K: Array, workers: int | None) -> Problem:
    """The problem, with lines on which the cost and the margins of this gain are those of the exact delays.

    It is the same object where its lines need no change. Where no order is enough, there is a warning.
    """
    if not problem._dynamics.delays or not has_lines(problem._statement):
        return problem
    while True:
        wanted, is_fine = wanted_orders(problem, K, workers)
        raised = tuple(wanted.reshape(-1, wanted.shape[-1]).max(axis=0).tolist())
        if raised == problem._dynamics.delays:
            if not is_fine.all():
                warnings.warn(NOT_FOLLOWED, SolveWarning, stacklevel=3)
            return problem
        problem = problem._with_orders(raised)


def wanted_orders(problem: Problem, K: Array, workers: int | None) -> tuple[NDArray[np.intp], Mask]:
    """For each member, the orders to try next, and whether those that it has are good enough."""
    shape = broadcast_batches({"the problem": problem.batch_shape, "K": K.shape[:-2]})
    orders = np.array(problem._dynamics.delays)
    higher = orders + 2 * np.maximum(orders // 4, 1)
    cost, better = (
        run(CostJob, own._batch, shape, (K, 0), workers)[0]
        for own in (problem, problem._with_orders(tuple(higher.tolist())))
    )
    is_stable = np.isfinite(cost) | np.isfinite(better)
    lacking = np.zeros((*shape, len(orders)), dtype=bool)
    for place in map(tuple, np.argwhere(is_stable)):
        lacking[place] = _lines_that_show(_Loop(problem, K, shape, place))
    is_off = is_stable & ~np.isclose(cost, better, rtol=_GOOD_ENOUGH / 2, atol=0)
    lacking |= (is_off & ~lacking.any(axis=-1))[..., None]
    return np.where(lacking, np.minimum(higher, HIGHEST_ORDER), orders), np.asarray(~lacking.any(axis=-1))


class _Loop:
    """One member's closed loop, with its lines cut out.

    A line is 1 + delta(s). Without the deltas the loop is M(s), from the plant's inputs and the lines' outputs to
    the controllers' outputs and the lines' inputs. So S = I + M11 + M12 delta (I - M22 delta)^-1 M21.
    """

    def __init__(self, problem: Problem, K: Array, shape: tuple[int, ...], place: tuple[int, ...]) -> None:
        A, B, C, K = (np.broadcast_to(M, (*shape, *M.shape[-2:]))[place] for M in (problem.A, problem.B, problem.C, K))
        statement, m, orders = problem._statement, plant_sizes(problem)[1], problem._dynamics.delays
        starts, lengths = line_starts(statement), np.broadcast_to(line_lengths(statement), (*shape, len(orders)))[place]
        rest, taps, n = np.r_[: starts[0], starts[-1] : len(A)], np.add(starts[:-1], 1), len(A)
        whole = np.block([[A + B @ K @ C, B[:, :m]], [K[:m] @ C, np.zeros((m, m))]])
        whole[taps, taps] -= A[taps, taps]
        driven, read = tap_factors(orders)
        whole[taps] *= (lengths / driven)[:, None]
        whole[:, taps] /= read
        ends = np.r_[n : n + m, taps]
        self._matrices = [whole[np.ix_(rows, columns)] for rows in (rest, ends) for columns in (rest, ends)]
        self._m, self._orders, self._lengths = m, orders, lengths
        poles = np.linalg.eigvals([self._matrices[0], A[np.ix_(rest, rest)]]).ravel()
        self.frequencies = _frequencies(poles, lengths)

    def responses(self, frequencies: Array) -> tuple[Response, Response, Response]:
        """S - I with the lines and with exact delays, and to first order what each line alone adds to that change."""
        (F, B, C, D), m, s = self._matrices, self._m, 1j * frequencies
        M = D + C @ np.linalg.solve(s[:, None, None] * np.eye(len(F)) - F, B[None])
        exact = np.expm1(-s[:, None] * self._lengths)
        lines = np.stack([_pade(s * own, order) - 1 for own, order in zip(self._lengths, self._orders, strict=True)], 1)
        deltas = np.stack([lines, exact])[:, :, None]
        inner = np.linalg.solve(np.eye(len(self._orders)) - M[:, m:, m:] * deltas, M[None, :, m:, :m])
        T = M[:, :m, :m] + M[:, :m, m:] * deltas @ inner
        outer = M[:, :m, m:] @ np.linalg.inv(np.eye(len(self._orders)) - lines[..., None] * M[:, m:, m:])
        return T[0], T[1], np.einsum("wik,wk,wkj->wkij", outer, exact - lines, inner[0])


def _lines_that_show(loop: _Loop) -> Mask:
    """Those to blame, if the peaks of the sensitivity differ from those with exact delays."""
    w = loop.frequencies
    coarse = loop.responses(w)
    heights = np.hstack([_heights(T) for T in coarse[:2]])
    is_peak = (heights[1:-1] >= np.maximum(heights[:-2], heights[2:])) & (heights[1:-1] > _NEAR * heights.max(axis=0))
    highest = np.argsort(np.where(is_peak, -heights[1:-1], np.inf), axis=0)[:_MOST_PEAKS]
    peaks = np.unique(highest[np.take_along_axis(is_peak, highest, axis=0)])
    fine = loop.responses(np.linspace(w[peaks], w[peaks + 2], _BESIDE_A_PEAK).ravel())
    T, exact, changes = (np.concatenate(both) for both in zip(coarse, fine, strict=True))
    found, true = (_heights(own).max(axis=0) for own in (T, exact))
    allowed = _GOOD_ENOUGH * (np.abs(true) + _SMALL_PEAK)
    if not (is_off := np.abs(found - true) > allowed).any():
        return np.zeros(changes.shape[1], dtype=bool)
    effects = (np.abs(_heights(T[:, None] + changes).max(axis=0) - found) / allowed)[:, is_off].max(axis=1)
    return np.asarray(effects >= _TO_BLAME * effects.max())


def _frequencies(poles: NDArray[Any], lengths: Array) -> Array:
    """An even spread, and points beside each resonance."""
    rates = np.append(np.abs(poles), 1 / lengths)
    low, high = max(rates.min(), 1e-3 / lengths.max()) / _BEYOND, rates.max() * _BEYOND
    spread = np.geomspace(low, high, int(_PER_DECADE * np.log10(high / low)))
    resonant = poles[poles.imag > np.abs(poles.real)]
    widths = np.maximum(np.abs(resonant.real), _GOOD_ENOUGH * resonant.imag)
    return np.unique(np.append(spread, resonant.imag + widths * np.linspace(-3, 3, 24)[:, None]))


def _pade(s: Response, order: int) -> Response:
    """From the continued fraction of tanh(s / 2)."""
    t = np.zeros_like(s)
    for k in reversed(range(order)):
        t = s / (4 * k + 2 + s * t)
    return (1 - t) / (1 + t)


def _heights(T: Response) -> Array:
    """What the margins depend on, with T = S - I: each loop's Ms and gain margin, and the disk of all."""
    own, centred = np.diagonal(T, axis1=-2, axis2=-1), T + np.eye(T.shape[-1]) / 2
    together = np.sqrt(np.abs(centred * centred.swapaxes(-2, -1))).sum(axis=-1)  # which no units change
    return np.concatenate([np.abs(1 + own), np.abs(own), own.real, together], axis=-1)
