"""Pictures of each loop against frequency, with the other loops closed."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decfast._analysis.margins import loop_responses
from decfast._base.arrays import Array
from decfast._solution import Solution, one_with_gain
from decfast._solution.sparse import refuse_sparse_solution
from decfast.plot._canvas import GREY, RED, axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More lines than colours cannot be told apart, so only those with the highest peaks are drawn.
_MOST_LOOPS = 10
_MOST_PLANTS = 25
# The picture goes this factor beyond the slowest and the fastest pole.
_BEYOND_POLES = 30
_POINTS = 1500
# Half of the height of a Nyquist picture, in which the unit circle is then large.
_REACH = 2.0


class _Loop(NamedTuple):
    label: str
    S: NDArray[np.complex128]  # a row for each frequency, and a column for each plant


def _frequencies(solution: Solution) -> Array:
    """Over the closed loop's poles, and closer together at each resonance."""
    poles, dt = solution.poles.ravel(), solution.problem.dt
    highest = math.pi / dt if dt else _BEYOND_POLES * np.abs(poles).max()
    if dt:
        poles = np.log(poles[poles != 0]) / dt
    lowest = np.abs(poles).min(initial=highest) / _BEYOND_POLES
    resonant = poles[poles.imag > -10 * poles.real][:_POINTS, None]
    near = (resonant.imag + resonant.real * np.tan(np.linspace(-1.5, 1.5, 41))).ravel()
    return np.union1d(np.geomspace(lowest, highest, _POINTS), near[(near > lowest) & (near < highest)])


def _highest(peaks: Array, count: int) -> NDArray[np.intp]:
    return np.sort(np.argsort(-peaks, kind="stable")[:count])


def _loops(solution: Solution, user: str) -> tuple[Array, list[_Loop]]:
    refuse_sparse_solution(solution, user)
    found = one_with_gain(solution, user).margins
    if not np.all(found.stable):
        raise ValueError(f"{user} needs a stable closed loop; this one has the decay rate {solution.decay_rate:.3g}")
    frequencies, peaks = _frequencies(solution), np.atleast_2d(found.sensitivity)
    S = 1 + loop_responses(found, frequencies).reshape(len(peaks), len(frequencies), -1)
    names = solution.problem._names("inputs")
    return frequencies, [
        _Loop(f"{names[i]}: Ms = {peaks[:, i].max():.3g}", S[_highest(peaks[:, i], _MOST_PLANTS), :, i].T)
        for i in _highest(peaks.max(axis=0), _MOST_LOOPS)
    ]


def _finish(ax: Axes, solution: Solution, title: str, handles: list[Any], labels: list[str], place: Any = None) -> Axes:
    count = solution.margins.sensitivity.shape[-1]
    for text in ax.legend(handles, labels, fontsize="small", loc=place).get_texts():
        text.set_parse_math(False)
    ax.set_title(f"{title} of each loop" if count <= _MOST_LOOPS else f"{title}, the worst {_MOST_LOOPS} of {count}")
    ax.grid(alpha=0.25)
    return ax


def sensitivity(solution: Solution, ax: Axes | None = None) -> Axes:
    """Each loop's sensitivity against frequency. Above 1 the loop makes a disturbance worse; the peak is Ms.

    Examples
    --------
    >>> import decfast
    >>> solution = decfast.solve_static(decfast.examples.quadruple_tank())
    >>> decfast.plot.sensitivity(solution).figure.savefig("sensitivity.png")
    """
    frequencies, loops = _loops(solution, "plot.sensitivity")
    ax = axes(ax)
    lines = [ax.plot(frequencies, np.abs(loop.S), color=f"C{k}", linewidth=1.2)[0] for k, loop in enumerate(loops)]
    ax.axhline(1, color=GREY, linewidth=0.8)
    unit = "step" if solution.problem.dt is True else "unit of time"
    ax.set(xscale="log", xlabel=f"frequency, in radians per {unit}", ylabel="$|S_{ii}|$")
    ax.set_xlim(frequencies[0], frequencies[-1])
    ax.set_ylim(bottom=0)
    return _finish(ax, solution, "Sensitivity", lines, [loop.label for loop in loops])


def nyquist(solution: Solution, ax: Axes | None = None) -> Axes:
    """Each loop's Nyquist curve, for negative feedback, and the disk around -1 of the margin of all loops at once.

    Examples
    --------
    >>> import decfast
    >>> solution = decfast.solve_static(decfast.examples.quadruple_tank())
    >>> decfast.plot.nyquist(solution).figure.savefig("nyquist.png")
    """
    _, loops = _loops(solution, "plot.nyquist")
    ax = axes(ax)
    handles: list[Any] = []
    for k, loop in enumerate(loops):
        with np.errstate(divide="ignore", invalid="ignore"):
            L = 1 / loop.S - 1
        L[~(np.abs(L) < 50 * _REACH)] = np.nan  # so that no line joins the two sides of a pole
        handles.append(ax.plot(L.real, L.imag, color=f"C{k}", linewidth=1.2)[0])
        ax.plot(L.real, -L.imag, color=f"C{k}", linewidth=0.8, linestyle=":")
    gain, phase = np.min(solution.margins.disk_gain), np.min(solution.margins.disk_phase)
    # The disk meets the real axis at -1/g and -g. One that is a half plane is drawn as a very large one.
    factor, circle = 10 ** (min(gain, 60) / 20), np.exp(1j * np.pi * np.linspace(-1, 1, 401) ** 3)
    disk = (circle * (factor - 1 / factor) - (factor + 1 / factor)) / 2
    handles += ax.fill(disk.real, disk.imag, color=RED, alpha=0.2, linewidth=0)
    ax.plot(circle.real, circle.imag, color=GREY, linewidth=0.6)
    ax.plot(-1, 0, marker="+", color=RED, markersize=9)
    ax.set(xlim=(-1.6 * _REACH, 1.4 * _REACH), ylim=(-_REACH, _REACH), aspect="equal")
    ax.set(xlabel="real part", ylabel="imaginary part")
    labels = [*(loop.label for loop in loops), f"all at once: {gain:.3g} dB, {phase:.3g}°"]
    return _finish(ax, solution, "Nyquist curve", handles, labels, "upper right")
