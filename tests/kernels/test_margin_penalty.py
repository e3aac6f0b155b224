"""The penalty on passing the limits on margins, its derivatives, and the certificate."""

import numpy as np
import pytest
from margin_support import disk_peak, penalty, random_loop, sensitivities
from support import relative_error

import decfast
from decfast._kernels.jobs.margins import ExcessJob
from decfast._running.runner import run


def probe(problem, K0, K, limits, direction=None, loops=None):
    direction = np.zeros(problem.structure.sum()) if direction is None else direction
    options = (K0, K, direction, loops or len(K), *limits, 1000)
    numbers, gradient, product, frequencies = run(ExcessJob, problem._bare_batch, (), options, None)
    value, from_afar, seen, certified = numbers
    assert from_afar == pytest.approx(value, rel=1e-11, abs=1e-19, nan_ok=True)
    return value, gradient, product, frequencies[~np.isnan(frequencies)], seen, certified


def tight_limits(problem, K, share=0.7):
    found = decfast.margins(problem, K)
    return share * found.sensitivity.max(), share * disk_peak(found)


def check_derivatives(problem, K0, K, limits, loops):
    V = np.random.default_rng(0).standard_normal(K.shape) * problem.structure * np.abs(K).mean()
    direction, h = V.T[problem.structure.T], 1e-7
    value, gradient, product, frequencies, *_ = probe(problem, K0, K, limits, direction, loops)
    above, below = (probe(problem, K0, K + step * V, limits, loops=loops) for step in (h, -h))
    assert value > 0
    assert 2 * gradient @ direction == pytest.approx((above[0] - below[0]) / (2 * h), rel=1e-5)
    assert relative_error(product, (above[1] - below[1]) / (2 * h)) < 1e-4
    return value, sensitivities(problem, K, frequencies)[:, :loops, :loops]


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize(("m", "loops"), [(1, 1), (2, 2), (3, 3), (4, 2), (7, 7)])
@pytest.mark.parametrize("absent", [None, 0, 1])
def test_value_and_derivatives(dt, m, loops, absent):
    problem, K0 = random_loop(m + 10, dt, n=7, m=m)
    rng = np.random.default_rng(m)
    # More measurements than states, of which some are not read.
    structure = np.hstack([np.ones((m, 7)), rng.random((m, 2)) < 0.5])
    problem = problem.replace(C=np.vstack([np.eye(7), rng.standard_normal((2, 7))]), structure=structure)
    K0 = np.hstack([K0, np.zeros((m, 2))])
    K = K0 + 0.003 * rng.standard_normal(K0.shape) * structure
    limits = [np.inf if kind == absent else limit for kind, limit in enumerate((0.9, 0.48))]
    value, S = check_derivatives(problem, K0, K, limits, loops)
    assert value == pytest.approx(penalty(S, *limits), rel=1e-8)


def test_singular_values_that_coincide():
    problem = decfast.Problem(np.kron(np.eye(2), [[0, 1], [0, 0]]), np.kron(np.eye(2), [[0], [1]]), Q=1, R=1, dt=0)
    K = np.kron(np.eye(2), [-1, -0.5]) + 1e-9 * np.kron([[0, 1], [1, 0]], [1, 1])
    value, gradient, *_, frequencies, _, _ = probe(problem, K, K, (np.inf, 1.2))
    assert value == pytest.approx(penalty(sensitivities(problem, K, frequencies), np.inf, 1.2), rel=1e-7)
    assert np.isfinite(gradient).all()


def test_a_cascade_is_penalized_as_its_loops_alone():
    problem = decfast.Problem([[1, 0], [50, 1]], np.eye(2), Q=1, R=1, structure=np.eye(2), dt=0)
    K = np.diag([-1.5, -1.4])
    value, S = check_derivatives(problem, K, K, (np.inf, 1.2), 2)
    assert value == pytest.approx(sum(penalty(S[:, i : i + 1, i : i + 1], np.inf, 1.2) for i in range(2)), rel=1e-10)


@pytest.mark.parametrize("dt", [0, 0.2])
@pytest.mark.parametrize("seed", range(6))
def test_the_certificate_is_the_report_and_the_set_shows_its_peaks(seed, dt):
    problem, K = random_loop(seed, dt)
    sensitivity, disk = tight_limits(problem, K, 0.999)
    for limits in ((sensitivity, np.inf), (np.inf, disk), (sensitivity, disk)):
        value, *_, seen, certified = probe(problem, K, K, limits)
        assert certified == pytest.approx(1 / 0.999, rel=1e-12)
        assert seen >= certified * (1 - 1e-7)
        assert value >= 0.99 * np.log(0.999) ** 2
    value, gradient, *_ = probe(problem, K, K, tight_limits(problem, K, 1.001))
    assert value == 0
    assert not gradient.any()


def test_an_unstable_gain_is_no_reference():
    *_, frequencies, seen, certified = probe(decfast.Problem(1, 1, 1, 1, dt=0), -np.eye(1) / 2, np.eye(1), (2, 2))
    assert (frequencies.size, seen, certified) == (0, np.inf, np.inf)


@pytest.mark.parametrize("seed", range(6))
def test_a_limit_that_is_barely_passed_is_found_from_any_scaling(seed):
    """Two copies of one loop, weakly coupled, have singular values that nearly meet."""
    part, gain = random_loop(seed, 0, n=4, m=2)
    problem = decfast.Problem(np.kron(np.eye(2), part.A), np.kron(np.eye(2), part.B), Q=1, R=1, dt=0)
    K = np.kron(np.eye(2), gain) + 1e-3 * np.random.default_rng(seed).standard_normal((4, 8))
    assert probe(problem, K, K, (np.inf, tight_limits(problem, K, 1 - 1e-5)[1]))[0] > 0
