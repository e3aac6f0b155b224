"""The options that the optimizers share."""

from typing import TypedDict

from decfast._base.arrays import MAX_COUNT, MAX_SEED, InvalidValueError, as_count, as_positive
from decfast._problem import Problem

LIMITS = ("decay", "bounds", "shared", "margins", "sensitivity")


class Options(TypedDict):
    """As the kernels' struct of that name."""

    tol: float
    max_iter: int
    floor: float
    restarts: int
    seed: int


def search_options(tol: float, max_iter: int, floor: float, restarts: int | None, seed: int) -> Options:
    is_plain = type(tol) is type(floor) is float and type(max_iter) is type(seed) is int and restarts is None
    if is_plain and 0 < tol < 1 and 0 <= floor < 1 and 0 <= max_iter <= MAX_COUNT and 0 <= seed <= MAX_SEED:
        return {"tol": tol, "max_iter": max_iter, "floor": floor, "restarts": -1, "seed": seed}
    return {
        "tol": as_positive("tol", tol),
        "max_iter": as_count("max_iter", max_iter, least=0),
        "floor": as_positive("floor", floor, or_zero=True),
        "restarts": -1 if restarts is None else as_count("restarts", restarts, least=0),
        "seed": as_count("seed", seed, least=0, most=MAX_SEED),
    }


def refuse_fields(problem: Problem, solver: str, *names: str) -> None:
    if set(names).isdisjoint(problem._given):  # integrators and PID loops have bounds
        return
    if "bounds" in names and problem._dynamics.is_pid:
        raise InvalidValueError(f"{solver} cannot tune PID loops, whose gains are constant; use solve_static")
    if "bounds" in names and problem._dynamics.integrated:
        raise InvalidValueError(f"{solver} cannot honour `integrate`, which needs fixed entries; use solve_static")
    for name in names:
        if getattr(problem, name) is not None:
            raise InvalidValueError(f"{solver} cannot honour `{name}`; leave it out with problem.replace({name}=None)")
