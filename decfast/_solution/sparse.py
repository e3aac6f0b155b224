"""What `solve_static` returns for a network."""

from __future__ import annotations

import dataclasses
from typing import Any, NoReturn

from decfast._base.status import WITH_GAIN
from decfast._problem.sparse import SparseProblem, needs_dense, refusing
from decfast._solution import NotApplicableError, Solution
from decfast._solution.printing import describe_time
from decfast._sparse.matrices import Sparse, are_equal

_RESULTS = ("K", "cost", "cost_error", "status", "iterations", "residual")


def refuse_sparse_solution(solution: Solution, user: str) -> None:
    if isinstance(solution, SparseSolution):
        raise NotApplicableError(needs_dense(user))


@dataclasses.dataclass(eq=False, repr=False)
class SparseSolution(Solution):
    """A `Solution` whose K is a `csr_array` on the pattern. It has nothing that would take dense matrices.

    Attributes
    ----------
    cost, cost_error
        The cost, from columns that the optimizer never saw, and its standard error: 0 where the cost is exact.
    """

    problem: SparseProblem  # type: ignore[assignment]
    K: Sparse
    cost_error: float = 0.0
    _warning = ""  # the solver's, which a sweep keeps as the point's message

    P, X, lower_bound, gap, margins = refusing(NotApplicableError, "P", "X", "lower_bound", "gap", "margins")
    poles, decay_rate, spectral_radius = refusing(NotApplicableError, "poles", "decay_rate", "spectral_radius")

    def _constant_gain(self, user: str) -> Any:
        refuse_sparse_solution(self, user)

    @property
    def pid(self) -> NoReturn:
        raise NotApplicableError("pid is for a problem from with_pid; this solution's gain is K")

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"cost_error": self.cost_error}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.cost_error = state["cost_error"]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Solution):
            return NotImplemented
        return self.problem == other.problem and all(
            are_equal(getattr(self, name), getattr(other, name)) for name in _RESULTS
        )

    def __repr__(self) -> str:
        lines = ["Constant gain of a network, for u = +K y", f"  time        {describe_time(self.problem)}"]
        lines.append(f"  status      {self.status.name}{' (a local optimum, tested for stability)' * self.success}")
        if self.status in WITH_GAIN:
            error = f", with a standard error of {self.cost_error:.2g}" if self.cost_error else ""
            lines += [
                f"  cost        {self.cost:.7g}{error}",
                f"  iterations  {self.iterations}, residual {self.residual:.2g}",
                f"  K           {self.K.shape[0]:,}-by-{self.K.shape[1]:,}, with {self.K.nnz:,} entries "
                f"from {self.K.data.min():.4g} to {self.K.data.max():.4g}",
            ]
        return "\n".join(lines)
