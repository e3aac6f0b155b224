"""A plant that has been a transfer function has the cost of its state-space form."""

import numpy as np
import pytest
import scipy.signal

from decfast import Problem, evaluate, solve_static

control = pytest.importorskip("control")
plants = pytest.importorskip("transfer_support")

# With slycot, control.tf(sys) rounds in another way than SciPy's ss2tf, which it uses otherwise.
TO_COEFFICIENTS = [plants.through_scipy, plants.through_control]
each_kind = pytest.mark.parametrize("kind", plants.KINDS)


@pytest.fixture
def rng(kind):
    return np.random.default_rng(plants.KINDS.index(kind))


def assert_same_cost(system, plant, dt=0, time=1, inputs=1, outputs=1):
    """Of the best state feedback, which a spare unstable state or a lost one would change. The units are undone."""
    found = Problem.from_system(system, 1, 1)
    A, B, C = found.A / time, found.B / inputs / time, found.C / np.reshape(outputs, (-1, 1))
    solution = solve_static(Problem(A, B, C.T @ C, 1, X0=B @ B.T, dt=dt))
    assert solution.cost == pytest.approx(plants.least_cost(*plant, dt), rel=1e-5)


@each_kind
@pytest.mark.parametrize("convert", TO_COEFFICIENTS)
def test_coefficients(kind, rng, convert):
    for _ in range(2):
        plant = plants.plant_of(kind, rng)
        matrix = convert(plant)
        units = [10 ** rng.uniform(-6, 6, size) for size in (None, matrix.ninputs, matrix.noutputs)]
        assert_same_cost(matrix, plant)
        assert_same_cost(plants.in_units(matrix, *units), plant, 0, *units)
    assert_same_cost(plants.entry_by_entry(matrix, lambda entry, *_: 0.3 * entry + 0.7 * entry), plant)


@each_kind
@pytest.mark.parametrize("convert", TO_COEFFICIENTS)
@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")
def test_sampled_coefficients(kind, rng, convert):
    plant, dt = plants.plant_of(kind, rng), 0.25
    discrete = plants.sampled(plant, dt)
    matrix = convert(discrete, dt)
    assert_same_cost(matrix, discrete, dt)

    def sample(entry, *_):
        return control.sample_system(entry, dt) if entry.num[0][0].any() else control.tf(0, 1, dt)

    assert_same_cost(plants.entry_by_entry(convert(plant), sample), discrete, dt)
    steps = rng.integers(1, 16, matrix.ninputs)
    late = plants.entry_by_entry(matrix, lambda entry, _, j: entry * control.tf(1, [1] + [0] * steps[j], dt))
    assert_same_cost(late, plants.delayed(discrete, steps), dt)


@each_kind
def test_roots(kind, rng):
    plant = plants.plant_of(kind, rng, single=True)
    assert_same_cost(plants.through_roots(plant), plant)
    roots, (time, unit) = plants.through_eigenvalues(plant), 10 ** rng.uniform(-6, 6, 2)
    gain = roots.gain * unit * time ** (len(roots.poles) - len(roots.zeros))
    assert_same_cost(scipy.signal.ZerosPolesGain(time * roots.zeros, time * roots.poles, gain), plant, 0, time, unit)
    fine = plants.sampled(plant, 1e-3)
    assert_same_cost(plants.through_eigenvalues(fine, 1e-3), fine, 1e-3)


@pytest.mark.parametrize("convert", TO_COEFFICIENTS)
@pytest.mark.parametrize(("dt", "steps"), [(0, 0), (0.05, 0), (0.01, 0), (0.01, 50)])
def test_a_cart_pole_is_balanced_from_its_outputs(convert, dt, steps):
    A, B, C = np.array([[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 11, 0]]), np.c_[[0, 1, 0, -1]], np.eye(4)
    plant = plants.sampled((A, B, C), dt) if dt else (A, B, C)
    matrix = convert(plant, dt)
    if steps:
        matrix = plants.entry_by_entry(matrix, lambda entry, *_: entry * control.tf(1, [1] + [0] * steps, dt))
        plant = plants.delayed(plant, [steps])
    A, B, C = plant
    problem = Problem.from_system(matrix, 1, 1)
    assert len(problem.A) == len(A)
    if steps:
        assert_same_cost(matrix, plant, dt)
    else:
        solution, direct = solve_static(problem), Problem(A, B, C.T @ C, 1, C=C, X0=B @ B.T, dt=dt)
        assert solution.cost == pytest.approx(solve_static(direct).cost, rel=1e-5)
        assert solution.cost == pytest.approx(evaluate(direct, solution.K), rel=1e-5)
