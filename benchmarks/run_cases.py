"""Run folders of cases with known answers, and print a table.

A case is an .npz with the fields of a Problem and `best_cost`, with `steps` for a finite horizon. The folders named in
JUDGES hold other kinds of case.
"""

import argparse
import collections
import sys
import time
import warnings
from pathlib import Path

import exact_delays
import numpy as np
from network_cases import judge_network, read_networks

import decfast
from decfast._problem import FIELDS

SAME_OPTIMUM = 1e-5
# The folders that --check runs. Every case must have a usable gain, and reach its answer.
FOLDERS = {"algorithm1", "carex", "continuous", "dynamic", "filters", "finite", "grids", "h2", "limits", "links"}
FOLDERS |= {"hinf", "margins", "networks", "pid", "published", "riccati", "robust", "sampled", "static", "varying"}
# Except that these may end so far above it. AC11 has no minimum, and rounding decides where its descent is stopped.
KNOWN_MISSES = {"links/EB3-entry": 5e-3, "hinf/AC11-output": 2e-3}
# For a folder, or for the cases whose names end in a word.
TOLERANCES = {"decay": 5e-3, "dynamic": 1e-4, "algorithm1": 1e-6, "carex": 1e-6, "h2": 1e-4, "sampled": 1e-9}
TOLERANCES |= {"hinf": 1e-3, "links": 1e-3, "margins": 5e-3, "networks": 1e-3, "pid": 1e-3}


def read_files(folder):
    return ((path.stem, dict(np.load(path))) for path in sorted(Path(folder).glob("*.npz")))


def problem_of(case):
    problem = decfast.Problem(**{name: case[name] for name in FIELDS if name in case})
    return problem.with_dynamics(case["order"], integrate=case.get("integrate", ())) if "order" in case else problem


def read_cases(folder):
    return ((name, problem_of(case), case) for name, case in read_files(folder))


def attempt(solver, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", decfast.SolveWarning)
        try:
            return solver(*args, **options)
        except decfast.SolveError as error:
            return error.solution


def is_stable(closed, dt, decay=0):
    if not np.isfinite(closed).all():
        return False
    poles = np.linalg.eigvals(closed)
    return poles.real.max() < -decay if dt == 0 else np.abs(poles).max() < np.exp(-decay * dt)


def keeps_limits(problem, K):
    low, high = (-np.inf, np.inf) if problem.bounds is None else problem.bounds
    labels = 0 if problem.shared is None else problem.shared * problem.structure
    holds = all(np.ptp(K[labels == label]) == 0 for label in np.unique(labels) if label)
    if problem.margins is not None:
        found = decfast.margins(problem, K)
        holds &= found.disk_gain >= problem.margins[0] and found.disk_phase >= problem.margins[1]
    return holds and ((low <= K) & (high >= K))[problem.structure].all()


# Each judge returns whether the gain is usable, its relative distance above the answer, and a remark.


def judge_optimum(case):
    problem = problem_of(case)
    if "steps" in case:
        solution = attempt(decfast.solve_finite, problem, int(case["steps"]))
        usable = np.isfinite(solution.cost)
    else:
        solution = attempt(decfast.solve_static, problem)
        usable = is_stable(problem.A + problem.B @ solution.K @ problem.C, problem.dt, problem.decay or 0)
        usable &= keeps_limits(problem, solution.K)
    return usable, solution.cost / case["best_cost"] - 1, "" if solution.success else solution.status.name


def judge_family(case):
    """The worse of the mean's distance and that of the worst cost, which is held to a hundred times the tolerance."""
    problem, usable, errors, remarks = problem_of(case), True, [], set()
    for worst, answer, tolerance in ((False, "best_cost", 1), (True, "best_worst_cost", 100)):
        solution = attempt(decfast.solve_robust, problem, worst=worst)
        usable &= is_stable(problem.A + problem.B @ solution.K @ problem.C, problem.dt)
        errors.append((solution.cost / case[answer] - 1) / tolerance)
        remarks |= set() if solution.success else {solution.status.name}
    return usable, np.max(errors), " ".join(remarks)


def judge_tradeoff(case):
    """The distance is that of the worst count."""
    problem = problem_of(case)
    result = attempt(decfast.tradeoff, problem, by=str(case["by"]), counts=case["counts"])
    errors = result.costs / case["best_costs"] - 1
    gains = np.array([result.best(count).K for count in result.counts[np.isfinite(errors)]])
    missed, beaten = (np.count_nonzero(sign * errors > TOLERANCES["links"]) for sign in (1, -1))
    remark = f"above at {missed} of {len(errors)} counts " * bool(missed)
    remark += f"below at {beaten} of {len(errors)} counts, by up to {-errors.min():.2%}" * bool(beaten)
    return is_stable(problem.A + problem.B @ gains @ problem.C, problem.dt), errors.max(), remark.strip()


def judge_algorithm1(case):
    options, exact = {"iterations": int(case["iterations"]), "r_bar": case["r_bar"]}, case["exact_K"]
    solution = attempt(decfast.solve_forward, problem_of(case), int(case["steps"]), **options)
    gain_error = np.abs(solution.K[: len(exact)] - exact).max() / np.abs(exact).max()
    return np.isfinite(solution.cost), np.maximum(gain_error, abs(solution.cost / case["exact_cost"] - 1)), ""


def judge_lqr(case):
    K, P, _ = decfast.lqr(*(case[name] for name in "ABQR"))
    return is_stable(case["A"] - case["B"] @ K, 0), abs(np.trace(P) / case["best_cost"] - 1), ""


def judge_filter(case):
    A, C, G = case["A"], case["C"], np.eye(len(case["A"]))
    L, P, _ = decfast.dlqe(A, G, C, case["W"], case["V"], structure=case["structure"], current=True)
    return is_stable(A - L @ C @ A, True), np.trace(P) / case["best_cost"] - 1, ""


def judge_sampling(case):
    sampled = problem_of(case).discretize(case["sample_time"].item(), exact=True)
    errors = [
        np.abs(getattr(sampled, name) - case[name + "d"]).max() / np.abs(case[name + "d"]).max() for name in "ABQRS"
    ]
    return True, max(errors), ""


def judge_pid(case):
    """On the exact delays, where Ms may be 1% over its limit and the reported cost 1% off."""
    solution, loop = attempt(decfast.solve_static, exact_delays.problem_of(case)), exact_delays.ExactLoop(case)
    if not solution.success:
        return False, np.nan, solution.status.name
    gains = exact_delays.gains_of(solution.pid)
    cost, sensitivity = loop.measure(gains)
    holds = sensitivity.max() <= 1.01 * case["sensitivity"] and abs(solution.cost / cost - 1) <= 0.01
    return loop.is_stable(gains) and holds, cost / case["best_cost"] - 1, ""


def generalized_plant(case):
    """With nmeas and ncon."""
    import control

    (q, m), A = case["structure"].T.shape, case["A"]
    D = np.block([[case["Dzw"], case["Dzu"]], [case["Dyw"], np.zeros((q, m))]])
    return control.ss(A, np.hstack([case["Bw"], case["B"]]), np.vstack([case["Cz"], case["C"]]), D), q, m


def judge_hinf(case):
    """No point of a grid over the poles, on the loop as python-control closes it, may lie above gamma."""
    P, q, m = generalized_plant(case)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            K, _, gamma = decfast.hinfstruct(P, q, m, structure=case["structure"])
        except decfast.SolveError as error:
            return False, np.nan, error.solution.status.name
    loop = P.lft(K, m, q)
    sizes = np.abs(loop.poles())
    points = 1j * np.concatenate([[0], loop.poles().imag, np.geomspace(sizes.min() / 10, sizes.max() * 100, 300)])
    states = np.linalg.solve(points[:, None, None] * np.eye(len(sizes)) - loop.A, loop.B[None] + 0j)
    peak = np.linalg.svd(loop.D + loop.C @ states, compute_uv=False).max()
    holds = 0.99 * gamma <= peak <= (1 + 1e-6) * gamma and not K.D[case["structure"] == 0].any()
    return is_stable(loop.A, 0) and holds, gamma / case["best_norm"] - 1, "warns" * bool(caught)


JUDGES = {"algorithm1": judge_algorithm1, "carex": judge_lqr, "filters": judge_filter, "sampled": judge_sampling}
JUDGES |= {"robust": judge_family, "links": judge_tradeoff, "pid": judge_pid, "hinf": judge_hinf}
JUDGES |= {"networks": judge_network}


def run_folder(folder):
    """Print its row, and return whether it is good enough."""
    began, notes, counts, worst = time.perf_counter(), [], collections.Counter(), -np.inf
    for name, case in (read_networks if folder.name == "networks" else read_files)(folder):
        limit = TOLERANCES.get(name.rpartition("-")[2], TOLERANCES.get(folder.name, SAME_OPTIMUM))
        usable, error, remark = JUDGES.get(folder.name, judge_optimum)(case)
        counts.update(cases=1, usable=int(usable), reached=int(error <= limit))
        counts.update(passed=int(usable and error <= KNOWN_MISSES.get(f"{folder.name}/{name}", limit)))
        worst = np.maximum(worst, error)
        if remark or not abs(error) <= limit:
            notes.append(f"{name} {float(f'{100 * error:.2g}'):+g}% {remark}".strip())
    row = (folder.name, *(counts[key] for key in ("cases", "usable", "reached")), f"{worst:.0e}")
    print("|", " | ".join(map(str, (*row, f"{time.perf_counter() - began:.1f} s", ", ".join(notes)))), "|", flush=True)
    return 0 < counts["cases"] == counts["passed"]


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
    # Without noise there are many minima close together, and rounding decides which is found.
    print("\n| the paper's example, 51 steps | cost | Algorithm 1 | centralized |\n| --- | --- | --- | --- |")
    for name, problem in (("from x0", paper), ("X0 = I", spread), ("X0 = W = I", spread.replace(W=1))):
        best, heuristic = decfast.solve_finite(problem, 51), attempt(decfast.solve_forward, problem, 51)
        digits = 4 if problem.W is None else 9
        print(f"| {name} | {best.cost:.{digits}g} | {heuristic.cost:.7g} | {best.lower_bound:.7g} |")
    print(f"| made for x0, run from X0 = I | {decfast.evaluate(spread, schedule.K, 51):.2g} | | |")
    print(f"| constant gain, X0 = I | {decfast.solve_static(spread).cost:.8g} | | |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--check", action="store_true", help="run the known folders, and fail on any unknown miss")
    arguments = parser.parse_args()
    print("| folder | cases | usable gain | at the answer or below | worst | time | others |\n" + "| --- " * 7 + "|")
    passed = [run_folder(folder) for folder in arguments.folders if not arguments.check or folder.name in FOLDERS]
    passed += [run_algorithm1(folder) for folder in arguments.folders if folder.name == "static"]
    run_paper()
    return int(arguments.check and not all(passed))


if __name__ == "__main__":
    sys.exit(main())
