"""docs/api.md against the code: one row for each public name, and which fields each solver honours."""

import functools
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import decfast
from decfast._problem.checking import FIELDS

PAGE = (Path(__file__).parent.parent / "docs" / "api.md").read_text()


def tables(heading):
    """The header and then the rows, as lists of cells, of each table whose first column has this heading."""
    for table in re.findall(rf"^\| {heading} \|.*?\n(?!\|)", PAGE, flags=re.MULTILINE | re.DOTALL):
        header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
        yield header, rows


def quoted(cell):
    return re.findall(r"`([^`]+)`", cell)


ENTRIES = [entry for _, rows in tables("name") for row in rows for entry in quoted(row[0])]
# These take *args, as python-control's do.
STAND_INS = ("lqr", "dlqr", "lqe", "dlqe")


def public_names():
    yield from (name for name in decfast.__all__ if not inspect.ismodule(getattr(decfast, name)))
    for module in ("baseline", "examples", "plot"):
        yield from (f"{module}.{name}" for name in getattr(decfast, module).__all__)
    yield from (f"Status.{name}" for name in decfast.Status.__members__)
    solution = decfast.solve_static(decfast.SparseProblem(0.5, 1, 1, 1, structure=1))
    yield from (f"solution.{name}" for name in dir(solution) if name[0] != "_")
    attributes = {*dir(solution.problem), *dir(solution.problem.to_dense())} - {*FIELDS}
    yield from (f"{'Problem' if name == 'from_system' else 'problem'}.{name}" for name in attributes if name[0] != "_")


def test_each_public_name_has_one_row():
    assert sorted(entry.partition("(")[0] for entry in ENTRIES) == sorted(public_names())


def test_each_field_has_one_row():
    ((_, rows),) = tables("field")
    assert sorted(name for row in rows for name in quoted(row[0])) == sorted(FIELDS)


@pytest.mark.parametrize("entry", [entry for entry in ENTRIES if "(" in entry and not entry.startswith(STAND_INS)])
def test_a_signature_is_the_real_one(entry):
    """One that ends in ** may leave out any of the keywords."""
    name, _, arguments = entry.partition("(")
    owner = {"problem": "SparseProblem" if "to_dense" in name else "Problem", "solution": "Solution"}
    function = functools.reduce(getattr, [owner.get(part, part) for part in name.split(".")], decfast)
    shown = inspect.signature(eval(f"lambda {arguments[:-1]}: None")).parameters.values()
    real = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values() if p.name != "self"]
    if "**" in arguments:
        shown = list(shown)[:-1]
        real = [p for p in real if p in shown or p.kind is p.POSITIONAL_OR_KEYWORD]
    assert list(shown) == real


A, EACH = np.array([[0.9, 0.3], [-0.2, 0.7]]), np.eye(2)
PLANT = {"A": A, "B": EACH, "Q": [1, 3], "R": 0.1, "structure": EACH}
# Each changes the best gain's cost, and is no part of PLANT.
VALUES = {
    "A": A.T,
    "B": 2 * EACH,
    "Q": 2,
    "R": 1,
    "structure": np.tri(2),
    "C": np.tri(2),
    "S": 0.1 * EACH,
    "x0": [1, 2],
    "X0": 2,
    "W": 2,
    "V": 1,
    "terminal": 50,
    "discount": 0.8,
    "decay": 2,
    "bounds": (-0.3, 0.3),
    "shared": EACH,
    "margins": (6, 60),
    "sensitivity": 1.2,
    "Bw": 2 * EACH,
    "Cz": 2 * EACH,
    "E": 2 * EACH,
}
CHANGES = {name: {name: value} for name, value in VALUES.items()}
CHANGES |= {"dt=0": {"dt": 0}, "varying": {"varying": True, "A": [A, A.T, A]}}
TRANSFORMS = {
    "with_dynamics(order=1)": lambda problem: problem.with_dynamics(order=1),
    "with_dynamics(integrate=True)": lambda problem: problem.with_dynamics(integrate=True),
    "with_pid()": lambda problem: problem.with_pid(),
}
SOLVERS = {
    "solve_static": decfast.solve_static,
    "solve_robust": decfast.solve_robust,
    "tradeoff": lambda problem: decfast.tradeoff(problem, counts=[0]).best(0),
    "solve_finite": lambda problem: decfast.solve_finite(problem, 3),
    "solve_forward": lambda problem: decfast.solve_forward(problem, 3),
    "SparseProblem": decfast.solve_static,
    "with_pid": lambda problem: decfast.solve_static(problem.with_pid()),
}


def cost(solver, name, **fields):
    kind = decfast.SparseProblem if solver == "SparseProblem" else decfast.Problem
    problem = kind(**PLANT | fields | CHANGES.get(name, {}))
    return SOLVERS[solver](TRANSFORMS[name](problem) if name in TRANSFORMS else problem).cost


((HEADER, HONOURED),) = tables("with")
CELLS = [
    (name, quoted(solver)[-1], answer)
    for names, *answers in HONOURED
    for name in quoted(names)
    for solver, answer in zip(HEADER[1:], answers, strict=True)
]


def test_the_table_has_every_field_and_solver():
    assert {name.partition("=")[0] for name in CHANGES} == set(FIELDS)
    assert {name for name in decfast.__all__ if name.startswith("solve_")} < SOLVERS.keys()
    assert sorted(cell[:2] for cell in CELLS) == sorted((name, s) for name in CHANGES | TRANSFORMS for s in SOLVERS)


@pytest.mark.filterwarnings("ignore::decfast.SolveWarning")
@pytest.mark.parametrize(("name", "solver", "answer"), CELLS)
def test_a_field_changes_the_cost_or_is_refused_as_the_table_says(name, solver, answer):
    noise = {"W": 1} if name == "V" and answer != "no" else {}
    if answer == "no":
        with pytest.raises((ValueError, AttributeError), match=name if name in CHANGES else "states|cannot|dense"):
            cost(solver, name)
    else:
        is_unused = cost(solver, name, **noise) == pytest.approx(cost(solver, None, **noise), rel=1e-6)
        assert answer == ("unused" if is_unused else "yes")
