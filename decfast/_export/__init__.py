"""A controller as C source."""

import math
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from decfast._analysis.controller import Controller, controller_of
from decfast._analysis.windup import as_limits
from decfast._base.arrays import InvalidValueError, as_positive
from decfast._base.atomic import write_atomically
from decfast._base.status import SolveWarning
from decfast._export.checks import check_loops
from decfast._export.source import header_and_source
from decfast._export.words import PRECISIONS
from decfast._problem import Problem
from decfast._solution import Solution, plants_of

# Two sample times that agree this well are one, typed or computed in two ways.
_SAME_TIME = 1e-9


def export(solution: Solution, path: str | os.PathLike[str], dt: Any, limits: Any, precision: str) -> None:
    controller = controller_of(solution.problem, solution._constant_gain("export"))
    doubts = export_controller(controller, plants_of(solution), Path(path), dt, limits, precision)
    if not solution.success:
        doubts.append(f"the exported solution is {solution.status.name}: {solution.status.message}")
    for doubt in doubts:
        warnings.warn(doubt, SolveWarning, stacklevel=3)


def export_controller(
    designed: Controller, problems: Sequence[Problem], path: Path, dt: Any, limits: Any, precision: str
) -> list[str]:
    """Write the two files, and return what the user should be warned of. `problems` has one for each plant."""
    if path.suffix != ".c":
        raise InvalidValueError(f"{path}: the suffix is {path.suffix!r}; expected .c (the header is written beside it)")
    if not isinstance(precision, str) or precision not in PRECISIONS:
        raise InvalidValueError(f'precision must be "double" or "float"; found {precision!r}')
    ends, stepping = as_limits(limits, designed.inputs), _in_steps(designed, dt)
    doubts = check_loops(designed, stepping, problems, precision)
    header, source = header_and_source(path.stem, stepping, ends, precision, is_sampled=designed.dt == 0)
    _write_both(path, header, source)
    return doubts


def _in_steps(controller: Controller, dt: Any) -> Controller:
    if controller.dt == 0:
        if dt is None:
            raise InvalidValueError("the controller is continuous; give dt, the time between two calls of the code")
        return controller.sampled(as_positive("dt", dt))
    if dt is not None and controller.dt is True:
        raise InvalidValueError(
            "dt is given, but the controller is discrete already, with an unspecified sample time. "
            "Leave dt out, or state it in the problem"
        )
    if dt is not None and not math.isclose(as_positive("dt", dt), controller.dt, rel_tol=_SAME_TIME):
        raise InvalidValueError(
            f"dt is {dt:g}, but the controller is discrete already, with dt = {controller.dt:g}. "
            "Leave dt out, or sample the plant at the new dt and solve again"
        )
    return controller


def _write_both(path: Path, header: str, source: str) -> None:
    """Where the source cannot be written, the header is put back as it was."""
    beside = path.with_suffix(".h")
    before = beside.read_bytes() if beside.exists() else None
    write_atomically(beside, header.encode("ascii"))
    try:
        write_atomically(path, source.encode("ascii"))
    except BaseException:
        if before is None:
            beside.unlink()
        else:
            write_atomically(beside, before)
        raise
