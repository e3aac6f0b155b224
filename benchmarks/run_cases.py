"""Run folders of cases with known answers, and print a table.

A case is an .npz with the fields of a Problem, and either `best_cost` (with `steps` for a finite horizon), or
`exact_K`, `exact_cost`, `steps`, `iterations` and `r_bar` for Algorithm 1.
"""

import argparse
import collections
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import decfast
from decfast._problem import FIELDS

SAME_OPTIMUM, SAME_ITERATES = 1e-5, 1e-6
# The folders that decfast can solve, and with --check how many cases of each may end above their answer. Every one
# must have a usable gain.
ALLOWED_MISSES = {"algorithm1": 0, "finite": 0, "grids": 0, "published": 0, "riccati": 0, "static": 1}


def read_cases(folder):
    for path in sorted(Path(folder).glob("*.npz")):
        case = dict(np.load(path))
        yield path.stem, decfast.Problem(**{name: case[name] for name in FIELDS if name in case}), case


def attempt(solver, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", decfast.SolveWarning)
        try:
            return solver(*args, **options)
        except decfast.SolveError as error:
            return error.solution


def judge(problem, case):
    """The solution, whether its gain is usable, its relative distance above the answer, and the limit on that."""
    if "exact_K" in case:
        options = {"iterations": int(case["iterations"]), "r_bar": case["r_bar"]}
        solution, exact = attempt(decfast.solve_forward, problem, int(case["steps"]), **options), case["exact_K"]
        gain_error = np.abs(solution.K[: len(exact)] - exact).max() / np.abs(exact).max()
        error = np.maximum(gain_error, abs(solution.cost / case["exact_cost"] - 1))
        return solution, np.isfinite(solution.cost), error, SAME_ITERATES
    if "steps" in case:
        solution = attempt(decfast.solve_finite, problem, int(case["steps"]))
        usable = np.isfinite(solution.cost)
    else:
        solution = attempt(decfast.solve_static, problem)
        closed = problem.A + problem.B @ solution.K @ problem.C
        usable = np.isfinite(closed).all() and np.abs(np.linalg.eigvals(closed)).max() < 1
    return solution, usable, solution.cost / case["best_cost"] - 1, SAME_OPTIMUM


def run_folder(folder):
    """Print its row, and return whether it is good enough."""
    began, notes, counts, worst = time.perf_counter(), [], collections.Counter(), -np.inf
    for name, problem, case in read_cases(folder):
        solution, usable, error, limit = judge(problem, case)
        counts.update(cases=1, usable=int(usable), reached=int(error <= limit))
        worst = np.maximum(worst, error)
        if not (abs(error) <= limit and solution.success):
            notes.append(f"{name} {error:+.1%}" + ("" if solution.success else f" {solution.status.name}"))
    row = (folder.name, *(counts[key] for key in ("cases", "usable", "reached")), f"{worst:.0e}")
    print("|", " | ".join(map(str, (*row, f"{time.perf_counter() - began:.1f} s", ", ".join(notes)))), "|", flush=True)
    return 0 < counts["cases"] == counts["usable"] <= counts["reached"] + ALLOWED_MISSES.get(folder.name, 0)


def run_algorithm1(folder):
    """How the heuristic fares on a folder's plants. Returns whether every NaN came with a status that says so."""
    solutions = [attempt(decfast.solve_forward, problem, 51) for _, problem, _ in read_cases(folder)]
    counts = collections.Counter(solution.status.name for solution in solutions)
    print(f"\nAlgorithm 1 on {folder.name}, 51 steps:", ", ".join(f"{n} {name}" for name, n in counts.most_common()))
    return all(
        solution.status is decfast.Status.OVERFLOW or np.isfinite([solution.cost, *solution.K.ravel()]).all()
        for solution in solutions
    )


def run_paper():
    paper, spread = decfast.examples.paper(), decfast.examples.paper().replace(X0=1)
    schedule = decfast.solve_finite(paper, 51)
    print("\n| the paper's example, 51 steps | cost | Algorithm 1 | centralized |\n| --- | --- | --- | --- |")
    for name, problem in (("from x0", paper), ("X0 = I", spread), ("X0 = W = I", spread.replace(W=1))):
        best, heuristic = decfast.solve_finite(problem, 51), attempt(decfast.solve_forward, problem, 51)
        print(f"| {name} | {best.cost:.9g} | {heuristic.cost:.7g} | {best.lower_bound:.7g} |")
    print(f"| made for x0, run from X0 = I | {decfast.evaluate(spread, schedule.K, 51):.4g} | | |")
    print(f"| constant gain, X0 = I | {decfast.solve_static(spread).cost:.8g} | | |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--check", action="store_true", help="run the known folders, and fail on too many misses")
    arguments = parser.parse_args()
    print("| folder | cases | usable gain | at the answer or below | worst | time | others |\n" + "| --- " * 7 + "|")
    passed = [
        run_folder(folder) for folder in arguments.folders if not arguments.check or folder.name in ALLOWED_MISSES
    ]
    passed += [run_algorithm1(folder) for folder in arguments.folders if folder.name == "static"]
    run_paper()
    return int(arguments.check and not all(passed))


if __name__ == "__main__":
    sys.exit(main())
