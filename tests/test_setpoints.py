import numpy as np
import pytest

from decfast import Problem, simulate

TWO_LOOPS = Problem(-np.eye(2), np.eye(2), 1, 1, dt=0)


@pytest.mark.parametrize("setpoint", [[1], (1,), np.ones((1, 1)), [1, 2, 3]])
@pytest.mark.parametrize("problem", [TWO_LOOPS, TWO_LOOPS.discretize(0.1)])
def test_a_list_needs_a_value_for_each_measurement(problem, setpoint):
    with pytest.raises(ValueError, match=r"setpoint has shape .* each of 2 measurements"):
        simulate(problem, -np.eye(2), setpoint=setpoint)


@pytest.mark.parametrize(
    ("setpoint", "r"), [(2, [2, 2]), (np.array(2.0), [2, 2]), ([2, 4], [2, 4]), ([[2], [4]], [2, 4])]
)
def test_a_plain_number_serves_all(setpoint, r):
    """dx/dt = -x - (x - r) settles at r / 2."""
    assert 2 * simulate(TWO_LOOPS, -np.eye(2), setpoint=setpoint, duration=20).y[-1] == pytest.approx(r)


def test_one_measurement_takes_a_list_of_one():
    assert simulate(Problem(-1, 1, 1, 1, dt=0), -1, setpoint=[2], duration=20).y[-1] == pytest.approx([1])
