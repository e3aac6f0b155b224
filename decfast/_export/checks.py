"""Whether the loop that the code closes is still the one that was designed."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from decfast._analysis import ON_THE_EDGE, costs
from decfast._analysis.controller import Controller, close_loop, for_controller_gain, phi_functions, plant_of
from decfast._analysis.margins import at_first_inputs, describe_best, keeps_limits
from decfast._base.arrays import Array, InvalidValueError
from decfast._export.words import rounded
from decfast._problem import Problem

# Shares of the cost or a margin. A few percent is the usual price of sampling; rounding should cost next to nothing.
_SAMPLING_LOSS, _ROUNDING_LOSS = 0.05, 0.001


def check_loops(designed: Controller, stepping: Controller, problems: Sequence[Problem], precision: str) -> list[str]:
    """Refuse a loop that is not stable on some plant, and return a warning for each thing that costs much."""
    stages = []
    if designed.dt == 0:
        stages.append((stepping, f"sampled at dt = {stepping.dt:g}", "a shorter dt", _SAMPLING_LOSS))
    if precision == "float":
        stages.append((_in_float(stepping), "rounded to float", 'precision="double"', _ROUNDING_LOSS))
    places = [f" on plant {number}" * (len(problems) > 1) for number in range(len(problems))]
    doubts: list[str] = []
    for problem, place in zip(problems, places, strict=True):
        # Under a discount, a mode that nothing can move, like that of a reference, may stay on the edge.
        edge = 0.0 if problem.discount is None else ON_THE_EDGE
        if not (growth := _growth(problem, designed)) < edge:
            raise InvalidValueError(
                f"the loop is not stable{place}, so it is not exported"
                + (": under a discount only the discounted loop has to be. Discount less" if edge else "")
            )
        if growth > -edge and not doubts:
            doubts.append(f"the loop has a mode that does not decay{place}, which the discount allowed")
        for controller, how, cure, _ in stages:
            if not _growth(problem, controller) < (edge if growth > -edge else 0):
                raise InvalidValueError(f"with the controller {how}, the loop is unstable{place}; expected {cure}")
    if stages:
        found = np.array([_costs(problem, designed, [stage[0] for stage in stages]) for problem in problems])
        with np.errstate(divide="ignore", invalid="ignore"):
            losses = np.where(found[:, 1:] == found[:, :-1], 0, found[:, 1:] / found[:, :-1] - 1)
        for (_, how, cure, allowed), loss in zip(stages, losses.T, strict=True):
            worst = int(np.argmax(loss))
            if not loss[worst] <= allowed:
                effect = f"rises by {loss[worst]:.1%}" if np.isfinite(loss[worst]) else "cannot be confirmed"
                doubts.append(f"with the controller {how}, the cost {effect}{places[worst]}; try {cure}")
    if designed.dt == 0:
        lost = (_lost_margins(problem, stepping, place) for problem, place in zip(problems, places, strict=True))
        doubts += itertools.islice(filter(None, lost), 1)
    return doubts


def _lost_margins(problem: Problem, stepping: Controller, place: str) -> str | None:
    """A design lies on its limits, and the hold's lag always takes a little of them."""
    if problem.margins is None and problem.sensitivity is None:
        return None
    slack = 1 + _SAMPLING_LOSS
    limits = {
        "margins": None if problem.margins is None else tuple(limit / slack for limit in problem.margins),
        "sensitivity": None if problem.sensitivity is None else problem.sensitivity * slack,
    }
    held = _plain_loop(problem).discretize(stepping.dt, exact=True).replace(**limits)
    found = at_first_inputs(held, _held_gain(stepping), len(stepping.inputs))
    if keeps_limits(found).all():
        return None
    return (
        f"with the controller sampled at dt = {stepping.dt:g}, the margins fall short of their limits{place}: "
        f"{describe_best(found)}; try a shorter dt"
    )


def _in_float(controller: Controller) -> Controller:
    """The code holds the change in z, and the gains on r - y and on y."""
    own = controller
    if not np.isfinite(own.gain).all():
        return own
    change, Be, By, C, De, Dy = (
        rounded(M, "float") for M in (own.change, own.Br, own.By + own.Br, own.C, own.Dr, own.Dy + own.Dr)
    )
    return dataclasses.replace(own, A=np.eye(len(change)) + change, By=By - Be, Br=Be, C=C, Dy=Dy - De, Dr=De)


def _growth(problem: Problem, controller: Controller) -> float:
    """Of the least stable mode: in a step, or in continuous time beside the fastest. Negative if it decays."""
    plant = plant_of(problem)
    with np.errstate(all="ignore"):
        if problem.dt == 0 and controller.dt != 0:
            A, B = phi_functions(plant.A * controller.dt, plant.B * controller.dt, 1)
            plant = plant._replace(A=A, B=B)
        F = close_loop(plant, controller)[0]
    if not np.isfinite(F).all():
        return np.inf
    modes = np.linalg.eigvals(F)
    return float(modes.real.max() / (np.abs(modes).max() or 1) if controller.dt == 0 else np.abs(modes).max() - 1)


def _costs(problem: Problem, designed: Controller, stages: Sequence[Controller]) -> list[float]:
    """That of the design, then of each stage. That of a continuous plant includes what it does between the samples."""

    def cost(problem: Problem, K: Array) -> float:
        return float(costs(problem, K, None, 1)[0])

    plain = _plain_loop(problem)
    if problem.dt != 0:
        return [cost(plain, controller.gain) for controller in (designed, *stages)]
    dt = stages[0].dt
    held, step = plain.discretize(dt, exact=True), 1 if problem.W is None else dt  # with W, a cost is that of one step
    return [cost(plain, designed.gain), *(cost(held, _held_gain(own)) / step for own in stages)]


def _plain_loop(problem: Problem) -> Problem:
    loop = for_controller_gain(problem)
    names = ("A", "B", "Q", "R", "C", "S", "X0", "W", "V", "dt", "discount")
    return Problem(**{name: getattr(loop, name) for name in names})


def _held_gain(own: Controller) -> Array:
    """For a continuous problem, whose last inputs are dz/dt, which is held too."""
    return np.block([[own.Dy, own.C], [own.By / own.dt, own.change / own.dt]])
