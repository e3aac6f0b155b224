"""What cannot fit is refused by name, before NumPy is asked for the memory."""

import itertools
import os
import resource
from pathlib import Path

import numpy as np
import pytest

from decfast import Problem, baseline, blocks, simulate, solve_robust, sweep, tradeoff

BILLION = 10**9
SPRING = Problem([[-0.2, 1], [-1, -0.1]], [0, 1], 1, 1, C=[1, 0.3], dt=0)
SAMPLED = SPRING.discretize(0.1)
WITH_STATES = SAMPLED.with_dynamics(1)


def repeated(value, count):
    return np.broadcast_to(value, (count, *np.shape(value)))


def family(count):
    return SAMPLED.replace(A=repeated(SAMPLED.A, count))


@pytest.fixture(params=[(resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)], ids=["ulimit -v", "ulimit -d"])
def one_more_gigabyte(request):
    kind, place = request.param
    before = resource.getrlimit(kind)
    mapped = int(Path("/proc/self/statm").read_text().split()[place]) * os.sysconf("SC_PAGE_SIZE")
    resource.setrlimit(kind, (mapped + BILLION, before[1]))
    yield
    resource.setrlimit(kind, before)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: simulate(SAMPLED, -1, x0=[1, 0], duration=1e308), "duration is 1e.308"),
        (lambda: simulate(SAMPLED, -1, x0=[1, 0], duration=1e12), "duration is 1e.12"),
        (lambda: simulate(SPRING, -1, x0=[1, 0], duration=1e308), "shorter duration"),
        (lambda: simulate(Problem(1, 1, 1, 1, dt=0), 0, x0=1, duration=1e308), "shorter duration"),
        (lambda: simulate(SPRING, -1, x0=[1, 0], duration=5e-324), "longer duration"),
        (lambda: simulate(SAMPLED, -1, x0=[1, 0], steps=BILLION), "would need 32 GB"),
        # Within the limit itself, but not within what is left of it.
        (lambda: simulate(SAMPLED, -1, x0=[1, 0], steps=BILLION // 31), "would need 1.03 GB"),
        (lambda: simulate(WITH_STATES, np.zeros((2, 2)), x0=repeated([1.0, 0], BILLION)), "x0 would need"),
        (lambda: simulate(WITH_STATES, np.zeros((2, 2)), x0=range(BILLION)), "x0 would need"),
        (lambda: simulate(SAMPLED, -1, setpoint=range(10**30)), "setpoint would need"),
        (lambda: solve_robust(family(10 * BILLION)), "a family of 10,000,000,000 plants would need"),
        (lambda: solve_robust(family(BILLION)), "a family of"),
        (lambda: solve_robust(family(10**7), worst=True), "a family of"),
        (lambda: solve_robust(family(3), weights=range(BILLION)), "weights would need"),
        (lambda: solve_robust(family(3), weights=repeated([1.0], BILLION)), "weights must be 3 numbers"),
        (lambda: tradeoff(SAMPLED, counts=range(BILLION)), "counts holds more than"),
        (lambda: tradeoff(SAMPLED, counts=itertools.count()), "counts holds more than"),
        (lambda: tradeoff(SAMPLED, counts=(1 for _ in itertools.count())), "counts holds more than"),
        (lambda: tradeoff(SAMPLED, counts=repeated(1, BILLION)), "counts holds more than"),
        (lambda: tradeoff(SAMPLED, keep=range(BILLION)), "keep would need"),
        (lambda: tradeoff(SAMPLED, by=range(BILLION)), "by would need"),
        (lambda: tradeoff(SAMPLED, allow=repeated([True], 10 * BILLION)), "allow.* would need"),
        (lambda: SPRING.replace(Q=range(BILLION)), "Q would need"),
        (lambda: SPRING.replace(A=[range(BILLION)]), "A would need"),
        (lambda: WITH_STATES.replace(Q=range(BILLION)), "Q would need"),
        (lambda: SPRING.replace(bounds=(repeated([[-1.0]], BILLION), 1)), "bounds.* would need"),
        (lambda: SPRING.replace(discount=repeated(0.9, BILLION)), "discount.* would need"),
        (lambda: SPRING.with_dynamics(range(BILLION)), "order holds more than"),
        (lambda: SPRING.with_dynamics(repeated(1, BILLION)), "order holds more than"),
        (lambda: SPRING.with_dynamics(itertools.count()), "order holds more than"),
        (lambda: SPRING.with_dynamics(integrate=itertools.count()), "integrate holds more than"),
        (lambda: SPRING.with_dynamics(integrate=True, integral_weight=repeated([1], BILLION)), "integral_weight would"),
        (lambda: SPRING.discretize(10**400), "dt must be finite"),
        (lambda: blocks(itertools.repeat(1), [1]), "inputs holds more than"),
        (lambda: sweep(family, {"count": range(BILLION)}), "count.* would need"),
        (lambda: sweep(family, {"count": repeated(1, BILLION)}), "count.* would need"),
        (lambda: sweep(family, {"count": [1]}, keep=itertools.repeat("K")), "keep holds more than"),
        (lambda: baseline.solve_forward(SAMPLED, BILLION), "steps would need"),
    ],
)
def test_it_is_refused(one_more_gigabyte, call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_large_family_that_fits_is_solved():
    assert solve_robust(family(1500)).cost == pytest.approx(solve_robust(family(1)).cost)


@pytest.mark.parametrize("counts", [1, np.array(1), np.array([1, 1]), iter([1]), range(1, 5000)])
def test_counts_that_fit_come_in_any_form(counts):
    assert tradeoff(SAMPLED, counts=counts).costs == pytest.approx(solve_robust(family(1)).cost)
