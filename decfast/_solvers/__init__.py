"""A file for each solver: check the options, run a kernel over the batch, report.

Pickles and sweep stores know the solvers by their names in this module.
"""

from decfast._solvers.finite import solve_finite
from decfast._solvers.forward import solve_forward
from decfast._solvers.robust import solve_robust
from decfast._solvers.static import solve_static

__all__ = ["solve_finite", "solve_forward", "solve_robust", "solve_static"]
