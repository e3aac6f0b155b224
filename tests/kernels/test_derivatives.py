from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from support import random_continuous, random_problem, relative_error, schedule_cost, seeds, static_cost

from decfast._kernels.jobs.probes import FiniteGradientJob, StaticDerivativesJob
from decfast._running.runner import run


def as_gain(problem, free):
    K = np.zeros((*np.shape(free)[:-1], *problem.structure.shape))
    cols, rows = np.nonzero(problem.structure.T)
    K[..., rows, cols] = free
    return K


def central_differences(function, x, step=1e-5):
    units = np.eye(x.size).reshape(-1, *x.shape)
    return np.array([(function(x + step * unit) - function(x - step * unit)) / (2 * step) for unit in units])


@pytest.mark.parametrize(
    "make",
    [partial(random_problem, radius=0.6), random_continuous, partial(random_continuous, noisy=True)],
    ids=["discrete", "continuous", "continuous with sensor noise"],
)
@settings(max_examples=15)
@given(seed=seeds)
def test_static_gradient_and_hessian_match_finite_differences(instruction_set, make, seed):
    problem, rng = make(seed), np.random.default_rng(seed)
    x, direction = 0.02 * rng.standard_normal((2, np.count_nonzero(problem.structure)))

    def derivatives(x):
        return run(StaticDerivativesJob, problem._batch, (), (as_gain(problem, x), direction), None)

    gradient, product, hessian = derivatives(x)
    assert (
        relative_error(2 * gradient, central_differences(lambda x: static_cost(problem, as_gain(problem, x)), x)) < 1e-5
    )
    differenced = central_differences(lambda x: derivatives(x)[0], x)
    assert relative_error(hessian, differenced) < 1e-6
    assert relative_error(product, differenced @ direction) < 1e-6


@given(seed=seeds)
def test_finite_gradient_matches_finite_differences(seed):
    problem = random_problem(seed, radius=1.1)
    x = 0.2 * np.random.default_rng(seed).standard_normal((4, np.count_nonzero(problem.structure)))
    cost, gradient = run(FiniteGradientJob, problem._batch, (), (as_gain(problem, x), 4), None)
    assert cost == pytest.approx(schedule_cost(problem, as_gain(problem, x)), rel=1e-12)
    differenced = central_differences(lambda x: schedule_cost(problem, as_gain(problem, x)), x)
    assert relative_error(2 * gradient.ravel(), differenced) < 1e-6
