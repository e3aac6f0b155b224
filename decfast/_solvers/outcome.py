"""Where each named number is in the outcome that a kernel writes for a member."""

from decfast._base.status import Status
from decfast._kernels.jobs.solvers import OUTCOME_FIELDS

COST, RESIDUAL, ITERATIONS, STARTS, STATUS, GROWTH, TRACE_ROWS = map(
    OUTCOME_FIELDS.index, ("cost", "residual", "iterations", "starts", "status", "growth", "trace_rows")
)
# As an outcome holds it. Looking up a member of Status takes as long as a small matrix product.
SOLVED = float(Status.SOLVED)
