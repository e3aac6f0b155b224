"""lqr, lqe and dlqe beside python-control's."""

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from hypothesis import given, settings
from support import assert_same_answer, positive_definite, random_problem, seeds

import decfast
from decfast import dlqe, lqe, lqr

control = pytest.importorskip("control")


@settings(max_examples=15)
@given(seed=seeds)
def test_lqr_takes_every_form_that_python_controls_does(seed):
    p = random_problem(seed, radius=1.2)
    systems = [control.ss(p.A, p.B, p.C, 0, dt) for dt in (0, None, 0.1, True)]
    for plant in [(p.A, p.B), (p.A.tolist(), p.B.tolist()), *zip(systems)]:
        for weights in ((p.Q, p.R), (p.Q, p.R, p.S)):
            assert_same_answer(lqr(*plant, *weights), control.lqr(*plant, *weights, method="scipy"))
    arguments, summed = (p.A, p.B, np.eye(len(p.A) + 1), p.R), p.C[:1]
    assert_same_answer(lqr(*arguments, integral_action=summed), control.lqr(*arguments, integral_action=summed))


@pytest.mark.parametrize(
    "arguments",
    [
        (1, 2, 3, 4),
        (np.diag([-1, -2]), np.eye(2), np.diag([1, -0.5]), np.eye(2)),
        (-2, [[1, 1]], 1, np.diag([1, -4])),
        (-1, 1, 1, 1, 1.5),
    ],
)
def test_scalars_and_indefinite_weights(arguments):
    assert_same_answer(lqr(*arguments), control.lqr(*arguments, method="scipy"))


@settings(max_examples=15)
@given(seed=seeds)
def test_the_estimators_take_every_form_that_python_controls_do(seed):
    p = random_problem(seed, radius=1.2)
    # python-control wants G QN G' symmetric to the last bit.
    p, QN = p.replace(B=np.round(8 * p.B + 0.5 * np.sign(p.B))), np.round(8 * p.R) + 4 * np.eye(len(p.R))
    RN = positive_definite(np.random.default_rng(seed), len(p.C))
    for ours, theirs, bases in ((lqe, control.lqe, (0, None, 0.1)), (dlqe, control.dlqe, (None, 0.1))):
        for plant in [(p.A, p.B, p.C), *((control.ss(p.A, p.B, p.C, 0, dt),) for dt in bases)]:
            assert_same_answer(ours(*plant, QN, RN), theirs(*plant, QN, RN, method="scipy"))


def test_an_estimator_takes_indefinite_and_correlated_noise():
    A, C = np.diag([-1.0, -2]), np.eye(2)
    arguments = (A, np.eye(2), C, np.diag([1, -0.5]), np.eye(2))
    assert_same_answer(lqe(*arguments), control.lqe(*arguments, method="scipy"))
    NN = np.array([[0.3, 0.1], [0, 0.2]])
    P = scipy.linalg.solve_continuous_are(A.T, C.T, np.eye(2), np.eye(2), s=NN)
    np.testing.assert_allclose(lqe(A, np.eye(2), C, 1, 1, NN)[0], P @ C.T + NN)


def error_covariance(kind, A, C, W, V, L):
    if kind == "continuous":
        return scipy.linalg.solve_continuous_lyapunov(A - L @ C, -(W + L @ V @ L.T))
    if kind == "predictor":
        return scipy.linalg.solve_discrete_lyapunov(A - L @ C, W + L @ V @ L.T)
    kept = np.eye(len(A)) - L @ C
    return scipy.linalg.solve_discrete_lyapunov(kept @ A, kept @ W @ kept.T + L @ V @ L.T)


@pytest.mark.parametrize("kind", ["continuous", "predictor", "current"])
def test_a_patterned_estimator_minimizes_the_trace_of_its_error(kind):
    p = random_problem(5, n=4, m=2, q=2)
    A, mask = p.A - (kind == "continuous") * np.eye(4), decfast.blocks([2, 2], [1, 1])
    options = {"current": True} if kind == "current" else {}
    L, P, _ = (lqe if kind == "continuous" else dlqe)(A, np.eye(4), p.C, p.Q, p.R, structure=mask, **options)
    assert not L[~mask].any()
    np.testing.assert_allclose(P, error_covariance(kind, A, p.C, p.Q, p.R, L), atol=1e-10)

    def trace(change):
        nearby = L.copy()
        nearby[mask] += change
        return np.trace(error_covariance(kind, A, p.C, p.Q, p.R, nearby))

    assert scipy.optimize.minimize(trace, np.zeros(4)).fun >= np.trace(P) * (1 - 1e-9)


def test_the_current_filter_is_kalmans():
    p = random_problem(2, n=3, m=2, q=2, radius=1.1)
    prior = scipy.linalg.solve_discrete_are(p.A.T, p.C.T, p.Q, p.R)
    expected = prior @ p.C.T @ np.linalg.inv(p.C @ prior @ p.C.T + p.R)
    np.testing.assert_allclose(dlqe(p.A, np.eye(3), p.C, p.Q, p.R, current=True)[0], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: lqe(np.eye(2), np.eye(2), [1, 0], 1, 1), decfast.SolveError, r"error decay.*1 \(in state x\[1\]\)"),
        (lambda: lqe(-np.eye(2), np.eye(2), np.eye(2), np.eye(3), 1), ValueError, "QN has shape"),
        (lambda: lqe(-np.eye(3), np.eye(3), np.eye(2, 3), 1, 1, structure=np.ones((2, 3))), ValueError, "transposed"),
        (lambda: lqe(1, 1, 1, 1), TypeError, "no RN"),
        (lambda: dlqe(control.ss(-1, 1, 1, 0), 1, 1), ValueError, "use lqe"),
        (lambda: dlqe(0.5, 1, 1, 1, 1, 0.1, current=True), ValueError, "cannot honour NN"),
        (lambda: lqr(-1, 1, -4, 1), ValueError, "no stabilizing solution"),
    ],
)
def test_what_does_not_fit_is_explained(call, error, words):
    with pytest.raises(error, match=words):
        call()


LAGS, FIRST = np.diag([-0.5, 0.25]), [[1], [0]]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: lqr(LAGS, [[1], [1]], 1, 1, integral_action=np.eye(2)), "asks for 2, and the plant has 1 input"),
        (lambda: decfast.dlqr(LAGS, [[1], [1]], 1, 1, integral_action=np.eye(2)), "asks for 2"),
        (lambda: lqr(LAGS, [[1], [1]], 1, 1, integral_action=[2, 1]), "zero at s = 0"),
        (lambda: decfast.dlqr(LAGS, [[1e6], [1e6]], 1, 1, integral_action=[[2e-6, -1e-6]]), "zero at z = 1"),
        (lambda: lqr(LAGS, FIRST, 1, 1, integral_action=[[1, 0]]), r"inputs do not reach.*0\.25"),
        (lambda: lqr(np.diag([-1, 0]), FIRST, 1, 1), "inputs do not reach"),
        (lambda: lqr(LAGS, np.eye(2), 1, 1, C=[[1, 0]]), "measure more in C"),
        (lambda: lqr(np.eye(2, k=1), [[0], [1]], 1, 1, C=[[1, 0]]), "none found.*measure more in C"),
        (lambda: lqe(LAGS, np.eye(2), [[1, 0]], 1, 1), "C does not see"),
    ],
)
def test_a_failure_speaks_of_the_callers_own_arguments(call, words):
    with pytest.raises(decfast.SolveError, match=words) as caught:
        call()
    assert not any(word in str(caught.value) for word in ("pattern", "discount", "restarts", "with_dynamics"))


def test_a_systems_B_is_said_to_stand_for_G():
    with pytest.raises(ValueError, match=r"QN has shape.*B stands for G"):
        lqe(control.ss(LAGS, FIRST, np.eye(2), 0), np.eye(2), 1)
