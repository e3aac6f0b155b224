"""Optimal decentralized linear-quadratic controllers. Gains are for u = +K y, except in `lqr` and `dlqr`.

State a `Problem`, and give it to `solve_static` for a constant gain, `solve_robust` for several plants, `solve_finite`
for a schedule, or `tradeoff` to choose the pattern. `sweep` does so over a grid. A network too large for dense matrices
is a `SparseProblem`.

Examples
--------
>>> import decfast
>>> decfast.solve_static(decfast.examples.platoon()).success
True
"""

import pkgutil
import sys

# A source checkout holds no compiled modules: find them in the installed copy that it hides.
__path__ = pkgutil.extend_path(__path__, __name__)

try:
    __import__("decfast._kernels.jobs.job")
except ModuleNotFoundError as error:
    if not (error.name or "").startswith("decfast."):
        raise
    raise ModuleNotFoundError(
        f"decfast was imported from {__path__[0]}, and this Python has no build of its compiled kernels. "
        "In the checkout, run `make`, which builds decfast and puts it in .venv, and then use .venv/bin/python; "
        "or run `python -m pip install .` to build it for this Python",
        name=error.name,
    ) from None

from decfast import baseline, examples, plot
from decfast._analysis import evaluate, fixed_modes
from decfast._analysis.margins import margins
from decfast._analysis.simulation import simulate
from decfast._base.status import SolveError, SolveWarning, Status
from decfast._control.estimators import dlqe, lqe
from decfast._control.hinfinity import hinfstruct
from decfast._control.regulators import dlqr, lqr
from decfast._files import load
from decfast._problem import Problem
from decfast._problem.nearby import nearby
from decfast._problem.pattern import blocks
from decfast._problem.sparse import SparseProblem
from decfast._problem.terms import PID
from decfast._solution import Solution
from decfast._solvers import solve_finite, solve_forward, solve_robust, solve_static
from decfast._sweep import sweep
from decfast._tradeoff import tradeoff
from decfast._tradeoff.result import Tradeoff

# Pickles name a class by its module, and these are the modules that released ones name.
sys.modules["decfast._status"] = sys.modules[Status.__module__]
sys.modules["decfast._simulation"] = sys.modules[simulate.__module__]

__version__ = "0.1.0"

__all__ = [
    "PID",
    "Problem",
    "Solution",
    "SolveError",
    "SolveWarning",
    "SparseProblem",
    "Status",
    "Tradeoff",
    "baseline",
    "blocks",
    "dlqe",
    "dlqr",
    "evaluate",
    "examples",
    "fixed_modes",
    "hinfstruct",
    "load",
    "lqe",
    "lqr",
    "margins",
    "nearby",
    "plot",
    "simulate",
    "solve_finite",
    "solve_forward",
    "solve_robust",
    "solve_static",
    "sweep",
    "tradeoff",
]
