"""How much each loop, and all of them at once, can change before the closed loop is unstable."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decfast._analysis import per_member
from decfast._analysis.delays import fine_enough
from decfast._base.arrays import Array, Mask, MatrixLike, broadcast_batches
from decfast._kernels.jobs.job import Job
from decfast._kernels.jobs.margins import CrossingsJob, DiskJob, ResponseJob, SensitivityJob
from decfast._problem import Problem
from decfast._problem.dynamics import plant_sizes
from decfast._problem.gains import as_gain
from decfast._problem.guards import constant
from decfast._running.runner import run

FIELDS = ("gain", "phase", "delay", "sensitivity", "disk_gain", "disk_phase")
# The usual limit on Ms, which assures 6 dB upward and 29 degrees.
_FRAGILE_SENSITIVITY = 2.0
# In degrees. With less, all loops at once do not tolerate even 3 dB.
_FRAGILE_DISK_PHASE = 20.0
# A disk with alpha = 2 is a half plane, and rounding leaves alpha short of that by less than this.
_HALF_PLANE = 2 - 1e-12
# Each loop needs a few eigenvalue problems of twice the plant's size, and each step toward the best scaling needs the
# singular values at some frequencies. This much of `effort` takes about a second.
QUICK_EFFORT = 5e6
_MOST_PRINTED_LOOPS = 40
_UNSTABLE = "UNSTABLE: the closed loop has no margin"


class Margins:
    """The stability margins of a gain at the plant's inputs, from `margins` or `Solution.margins`.

    Each is computed when it is first read. In a batch or a family each gains those dimensions in front. An unstable
    loop has no margin: its gains are (1, 1), its sensitivity is infinite, and the rest are 0. A NaN gain gives NaN.

    Attributes
    ----------
    gain
        m-by-2. With the other loops closed, each stays stable between these factors; 0 and inf where there is no end.
    phase
        For each loop, the least lag or lead in degrees that makes it unstable; inf if its gain is never 1.
    delay
        For each loop, the least delay that does so, in the units of `dt`.
    sensitivity
        For each loop, the peak Ms of its sensitivity: one over the least distance of its Nyquist curve from -1.
    disk_gain, disk_phase
        The decibels, up or down, and the degrees that all inputs tolerate at once and independently.
    stable, fragile
        Whether the closed loop is stable; and whether an Ms is above 2 or `disk_phase` is below 20.
    """

    def __init__(self, problem: Problem, K: Array, workers: int | None = None) -> None:
        self._problem, self._K, self._workers = problem, K, workers
        self._shape = broadcast_batches({"the problem": problem.batch_shape, "K": K.shape[:-2]})
        self._names = problem._names("inputs")[: plant_sizes(problem)[1]]

    def _run(self, job: Callable[..., Job], *options: Any) -> list[Array]:
        return run(job, self._problem._bare_batch, self._shape, (self._K, len(self._names), *options), self._workers)

    @cached_property
    def _crossings(self) -> list[Array]:
        return self._run(CrossingsJob)

    @cached_property
    def _alpha(self) -> Array:
        """The size of the disk."""
        return 1 / self._run(DiskJob)[0]

    @property
    def gain(self) -> Array:
        return self._crossings[0]

    @property
    def phase(self) -> Array:
        return np.degrees(self._crossings[1])

    @property
    def delay(self) -> Array:
        return self._crossings[2] * (self._problem.dt or 1)

    @cached_property
    def sensitivity(self) -> Array:
        return self._run(SensitivityJob)[0]

    @property
    def disk_gain(self) -> Any:
        with np.errstate(divide="ignore"):
            factor = (2 + self._alpha) / np.where(self._alpha > _HALF_PLANE, 0.0, 2 - self._alpha)
        return per_member(20 * np.log10(factor))

    @property
    def disk_phase(self) -> Any:
        return per_member(np.degrees(2 * np.arctan(self._alpha / 2)))

    @property
    def stable(self) -> Any:
        return per_member(np.isfinite(self.sensitivity).all(axis=-1))

    @property
    def fragile(self) -> Any:
        is_peaked = self.sensitivity.max(axis=-1) > _FRAGILE_SENSITIVITY
        return per_member(is_peaked | (self.disk_phase < _FRAGILE_DISK_PHASE))

    def __repr__(self) -> str:
        title = "Margins at the plant's inputs"
        if not math.prod(self._shape) or np.isnan(self._K).all():
            return f"{title}: none, since there is no gain"
        if effort(self) > QUICK_EFFORT and not {"_crossings", "_alpha", "sensitivity"} <= vars(self).keys():
            return f"{title}: too many to print at once. Read any of {', '.join(FIELDS)}"
        known = ~np.isnan(self.sensitivity).all(axis=-1)
        if self._shape:
            title += f", the worst of {np.count_nonzero(known):,} in a batch of shape {self._shape}"
        lines = _table(self) if _verdict(self) != _UNSTABLE or np.any(self.stable) else []
        return "\n  ".join([title, *lines, *filter(None, [_verdict(self)])])


def margins(problem: Problem, K: MatrixLike, *, workers: int | None = None) -> Margins:
    """The stability margins of the constant gain K for u = +K y, at the plant's inputs.

    The result has, for each loop with the others closed, `gain` (the least and the greatest factor that stay stable),
    `phase` (degrees), `delay` (in the units of dt) and `sensitivity` (the peak Ms). For all loops at once it has
    `disk_gain` (dB) and `disk_phase`. An unstable loop has no margin, and `stable` is then false.

    They are those of the real loop, whatever the discount. K need not follow the pattern, and its leading dimensions
    broadcast with those of the problem.

    Examples
    --------
    >>> import decfast
    >>> found = decfast.margins(decfast.Problem(A=1, B=1, Q=1, R=1, dt=0), -2)
    >>> found.gain.round(6).tolist(), found.phase.round(6).tolist()
    ([[0.5, inf]], [60.0])
    """
    gain = as_gain("K", K, constant(problem, "margins"), failed_members=True)
    return Margins(fine_enough(problem, gain, workers), gain.copy(), workers)


def at_first_inputs(problem: Problem, K: Array, count: int) -> Margins:
    """For a problem that does not know that its other inputs drive a controller's states."""
    found = Margins(problem, K, 1)
    found._names = found._names[:count]
    return found


def keeps_limits(found: Margins) -> Mask:
    """Those that its problem sets."""
    problem, kept = found._problem, np.ones(found._shape, dtype=bool)
    if problem.sensitivity is not None:
        kept &= found.sensitivity.max(axis=-1) <= problem.sensitivity
    if problem.margins is not None:
        kept &= (found.disk_gain >= problem.margins[0]) & (found.disk_phase >= problem.margins[1])
    return kept


def describe_best(found: Margins) -> str:
    """Of the margins that the problem limits, the worst over its loops and plants."""
    parts = [] if found._problem.sensitivity is None else [f"Ms {found.sensitivity.max():.4g}"]
    return ", and ".join(parts + ([] if found._problem.margins is None else [_describe_disk(found)]))


def effort(found: Margins) -> float:
    """Of computing all of them, to be compared with `QUICK_EFFORT`."""
    states, loops = found._problem.A.shape[-1], len(found._names)
    return float(math.prod(found._shape) * loops * ((states + 8) ** 3 + 10 * loops**3))


def loop_responses(found: Margins, frequencies: Array) -> NDArray[np.complex128]:
    """S_ii - 1, with a row for each frequency in radians per unit of time, and a column for each loop."""
    dt = found._problem.dt
    (parts,) = found._run(ResponseJob, np.tan(frequencies * dt / 2) if dt else frequencies)
    return parts[..., 0] + 1j * parts[..., 1]


def _verdict(found: Margins) -> str:
    """A plain word on a design that should not be switched on, and otherwise nothing."""
    if np.isinf(found.sensitivity).any():
        return _UNSTABLE
    if (found.sensitivity > _FRAGILE_SENSITIVITY).any():
        return f"FRAGILE: Ms is above {_FRAGILE_SENSITIVITY:g}, so a small error in the model may make it unstable"
    return "FRAGILE: small errors at several inputs at once may make it unstable" if np.any(found.fragile) else ""


def _least(values: Any, own_axes: int = 0) -> Any:
    """Over all but the last axes, passing over the NaN of failed members."""
    return np.fmin.reduce(values, axis=tuple(range(np.ndim(values) - own_axes)))


def _describe_disk(found: Margins) -> str:
    return f"{_least(found.disk_gain):.3g} dB and {_least(found.disk_phase):.3g} degrees"


def _table(found: Margins) -> list[str]:
    low, high, peaks = -_least(-found.gain[..., 0], 1), _least(found.gain[..., 1], 1), -_least(-found.sensitivity, 1)
    phase, delay = _least(found.phase, 1), _least(found.delay, 1)
    rows = [["", "gain", "phase", "delay", "Ms"]]
    for i in np.sort(np.argsort(-peaks, kind="stable")[:_MOST_PRINTED_LOOPS]):
        gain = f"{low[i]:.3g} to {high[i]:.3g}"
        rows.append([found._names[i], gain, f"{phase[i]:.3g}", f"{delay[i]:.3g}", f"{peaks[i]:.3g}"])
    first, *others = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ["   ".join([name.ljust(first), *map(str.rjust, cells, others)]) for name, *cells in rows]
    if len(peaks) > _MOST_PRINTED_LOOPS:
        lines.append(f"and {len(peaks) - _MOST_PRINTED_LOOPS} loops with a lower Ms")
    return [*lines, f"all at once: {_describe_disk(found)}"]


def summarize(found: Margins, most_effort: float = QUICK_EFFORT) -> list[str]:
    """The worst margins of all loops and plants, in a few lines."""
    if effort(found) > most_effort:
        return ["left out, since they take long at this size; see solution.margins"]
    if _verdict(found) == _UNSTABLE:
        return [_UNSTABLE]
    peaks = -_least(-found.sensitivity, 1)
    place = f" at {found._names[np.argmax(peaks)]}" if len(peaks) > 1 else ""
    lines = [
        f"Ms {peaks.max():.3g}{place}, gain {found.gain[..., 0].max():.3g} to {found.gain[..., 1].min():.3g}, "
        f"phase {found.phase.min():.3g} degrees, delay {found.delay.min():.3g}",
        f"{_describe_disk(found)} at all inputs at once",
    ]
    return [*lines, *filter(None, [_verdict(found)])]
