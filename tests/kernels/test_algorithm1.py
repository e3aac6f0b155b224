import mpmath
import numpy as np
import pytest
from hypothesis import given
from support import ignoring_solve_warnings, positive_definite, random_problem, relative_error, schedule_cost, seeds

import decfast
from decfast import Status, baseline, solve_forward

PAPER = decfast.examples.paper()


@pytest.mark.parametrize("inner", ["auto", "recursion"])
def test_the_papers_example(instruction_set, inner):
    with ignoring_solve_warnings():  # rounding decides the last gain
        solution = solve_forward(PAPER, 51, inner=inner)
    assert solution.cost == pytest.approx(65.55538, abs=2e-5)
    assert solution.success
    assert solution.K.shape == (51, 4, 4)
    assert not solution.K[:, ~PAPER.structure].any()
    assert np.median(solution.step_residuals) < 1e-3
    assert solution.residual == solution.step_residuals.max()
    assert solution.lower_bound == pytest.approx(65.00340, abs=1e-5)


@given(seed=seeds)
def test_closed_form_recursion_and_baseline_agree(instruction_set, seed):
    problem, rng = random_problem(seed), np.random.default_rng(seed)
    p = np.count_nonzero(problem.structure)
    options = {
        "iterations": int(rng.integers(1, 12)),
        "r_bar": 10 ** rng.uniform(-1, 7) * (positive_definite(rng, p) if seed % 3 == 0 else 1),
        "P0": positive_definite(rng, len(problem.A)) if seed % 2 else None,
        "K0": 0.1 * rng.standard_normal(problem.structure.shape) * problem.structure if seed % 5 < 2 else None,
    }
    expected = baseline.solve_forward(problem, 5, **options)
    for inner in ("auto", "recursion"):
        with ignoring_solve_warnings():
            found = solve_forward(problem, 5, inner=inner, **options)
        assert relative_error(found.K, expected.K) < 1e-7
        assert found.cost == pytest.approx(schedule_cost(problem, found.K), rel=1e-11)
        np.testing.assert_allclose(found.step_residuals, expected.step_residuals, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize(("n", "m", "r_bar"), [(9, 8, 1e-4), (14, 13, 1e-3), (14, 13, 1e3), (110, 2, 1e9)])
def test_sizes_that_go_to_lapack_agree_with_the_baseline(n, m, r_bar):
    problem = random_problem(1, n=n, m=m, q=n)
    with ignoring_solve_warnings():
        found = solve_forward(problem, 3, iterations=20, r_bar=r_bar)
    assert relative_error(found.K, baseline.solve_forward(problem, 3, iterations=20, r_bar=r_bar).K) < 1e-6


@pytest.mark.parametrize("scale", [1e-4, 1e-2, 1, 1e3, 1e6, 1e9])
def test_the_default_matches_sixty_digits_where_the_literal_loop_cannot(instruction_set, scale):
    problem = PAPER.replace(X0=scale * np.array([1, 1e-3, 1e-6, 1e-9]))
    cols, rows = np.nonzero(problem.structure.T)
    Ups, M = problem.R + 2 * problem.B.T @ problem.B, 2 * problem.B.T @ problem.A
    with mpmath.workdps(60):
        Abar = mpmath.matrix((Ups[np.ix_(rows, rows)] * problem.X0[np.ix_(cols, cols)]).tolist())
        bbar = mpmath.matrix((-(M @ problem.X0)[rows, cols]).tolist())
        T = (mpmath.eye(8) + 2 * Abar * Abar) ** -1
        exact = [float(entry) for entry in (mpmath.eye(8) - T**4095) * Abar**-1 * bbar]
    with ignoring_solve_warnings():
        assert relative_error(solve_forward(problem, 1).K[0][rows, cols], exact) < 1e-9


def test_a_full_pattern_converges_to_the_riccati_gain():
    problem = PAPER.replace(structure=None, X0=1, W=1)
    np.testing.assert_allclose(solve_forward(problem, 60).K[-1], decfast.solve_static(problem).K, atol=1e-6)


@pytest.mark.parametrize("inner", ["auto", "recursion"])
def test_overflow_has_its_own_status(inner):
    with pytest.raises(decfast.SolveError, match="overflow") as caught:
        solve_forward(decfast.Problem(1e10, 0, 1, 1), 51, inner=inner)
    solution = caught.value.solution
    assert solution.status is Status.OVERFLOW
    assert not solution.success
    assert np.isnan(solution.K).all()
    assert np.isnan(solution.cost)


@pytest.mark.parametrize(
    ("A", "x0", "status", "success", "words"),
    [
        (np.diag([1.2, 0.5]), [1, 1], Status.DIVERGING, False, "has not decayed, and the last gain is unstable"),
        (np.diag([1.2, 0.5]), [0, 1], Status.LAST_GAIN_UNSTABLE, True, "last gain is unstable"),
        ([[0.99, 50], [0, 0.5]], [0, 1], Status.NOT_DECAYED, True, "has not decayed"),
    ],
)
def test_a_result_that_should_not_be_trusted_warns(A, x0, status, success, words):
    with pytest.warns(decfast.SolveWarning, match=words):
        solution = solve_forward(decfast.Problem(A, [0, 1e-6], 1, 1, x0=x0), 10)
    assert (solution.status, solution.success) == (status, success)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"steps": 0}, ValueError, "steps"),
        ({"steps": 2.5}, TypeError, "steps"),
        ({"steps": 10**30}, ValueError, "steps"),
        ({"iterations": 0}, ValueError, "iterations"),
        ({"r_bar": 0}, ValueError, "r_bar"),
        ({"r_bar": np.zeros((8, 8))}, ValueError, "r_bar is singular"),
        ({"r_bar": np.eye(3)}, ValueError, r"r_bar.*\(8, 8\)"),
        ({"inner": "fast"}, ValueError, "inner"),
        ({"P0": -1}, ValueError, "P0"),
        ({"K0": np.ones((4, 4))}, ValueError, "K0.*outside the pattern"),
        ({"workers": 0}, ValueError, "workers"),
    ],
)
def test_bad_options_are_named(options, error, words):
    with pytest.raises(error, match=words):
        solve_forward(PAPER, **{"steps": 3, **options})
