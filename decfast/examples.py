"""Ready-made problems, each built from its equations."""

import numpy as np

from decfast._base.arrays import as_count
from decfast._problem import Problem
from decfast._problem.fields import MAX_DIMENSION
from decfast._problem.pattern import blocks

__all__ = ["chain", "paper", "platoon", "quadruple_tank"]


def paper() -> Problem:
    """The example of Li, Sun and Zhang: two controllers, each with two inputs and two of the four states.

    The paper runs it for 51 steps (N = 50). Its P(0) = 2 I is the terminal weight here.

    Examples
    --------
    >>> import decfast
    >>> decfast.examples.paper()
    <Problem: 4 states, 4 inputs, 4 measurements, 8 free gains, discrete>
    """
    return Problem(
        A=[[1.1, 0, 0.1, 0], [0.1, 1.1, 0, 1], [0, 0, 1, 0.1], [0, 0.3, 0, 1.2]],
        B=[[1, 1, 0, 2], [0, 1, 0, 0], [0, 0, 2, 0], [0, 1, 0, 1]],
        Q=1,
        R=0.5,
        structure=blocks([2, 2], [2, 2]),
        x0=[5, 3, 2, 3],
        terminal=2,
    )


def quadruple_tank(*, minimum_phase: bool = True) -> Problem:
    """Four tanks and two pumps, with the parameters of Johansson (2000), sampled every second.

    Pump i sends the share gamma_i of its flow to lower tank i, and the rest to the upper tank that drains into
    the other lower one. Each pump sees the level of its own lower tank. States are levels in cm, inputs in volts.

    Examples
    --------
    >>> import decfast
    >>> decfast.examples.quadruple_tank(minimum_phase=False)
    <Problem: 4 states, 2 inputs, 2 measurements, 2 free gains, dt=1>
    """
    area, outlet = np.array([28, 32, 28, 32]), np.array([0.071, 0.057, 0.071, 0.057])  # cm^2
    sensor, gravity = 0.5, 981  # V/cm, cm/s^2
    if minimum_phase:
        level, pump, gamma = np.array([12.4, 12.7, 1.8, 1.4]), (3.33, 3.35), (0.70, 0.60)
    else:
        level, pump, gamma = np.array([12.6, 13.0, 4.8, 4.9]), (3.14, 3.29), (0.43, 0.34)
    # A tank drains at outlet sqrt(2 g h); this is that flow's derivative at the operating level.
    drain = outlet * np.sqrt(gravity / (2 * level))
    A = (np.eye(4, k=2) - np.eye(4)) * drain / area[:, None]
    B = np.array([[gamma[0], 0], [0, gamma[1]], [0, 1 - gamma[1]], [1 - gamma[0], 0]]) * pump / area[:, None]
    problem = Problem(A, B, Q=[1, 1, 0, 0], R=0.1, C=sensor * np.eye(2, 4), structure=np.eye(2), dt=0)
    return problem.discretize(1.0)


def platoon(vehicles: int = 8, reach: int = 0) -> Problem:
    """Vehicles behind a leader at constant speed, sampled every 0.1 s.

    Each has a gap error and a speed error as states and its acceleration as input. It sees its own two states,
    and those of the `reach` vehicles ahead and behind.

    Examples
    --------
    >>> import decfast
    >>> decfast.examples.platoon(vehicles=4, reach=1)
    <Problem: 8 states, 4 inputs, 8 measurements, 20 free gains, dt=0.1>
    """
    count, reach = as_count("vehicles", vehicles, most=MAX_DIMENSION // 2), as_count("reach", reach, least=0)
    # d gap_i / dt = speed_(i-1) - speed_i,  d speed_i / dt = u_i
    A = np.kron(np.eye(count, k=-1) - np.eye(count), [[0, 1], [0, 0]])
    B = np.kron(np.eye(count), [[0], [1]])
    links = np.abs(np.subtract.outer(range(count), range(count))) <= reach
    return Problem(A, B, Q=1, R=1, structure=blocks([1] * count, [2] * count, links), dt=0).discretize(0.1)


def chain(masses: int = 10, controllers: int | None = None) -> Problem:
    """Unit masses and springs between two walls, with a force on each mass, sampled every 0.5 s.

    The states are the positions, then the velocities. The masses are shared out in order among the
    `controllers`, by default one each, and each controller sees the states of its own masses.

    Examples
    --------
    >>> import decfast
    >>> decfast.examples.chain(masses=6, controllers=2)
    <Problem: 12 states, 6 inputs, 12 measurements, 36 free gains, dt=0.5>
    """
    count = as_count("masses", masses, most=MAX_DIMENSION // 2)
    groups = count if controllers is None else as_count("controllers", controllers, most=count)
    identity, zero = np.eye(count), np.zeros((count, count))
    stiffness = 2 * identity - np.eye(count, k=1) - np.eye(count, k=-1)
    A, B = np.block([[zero, identity], [-stiffness, zero]]), np.vstack([zero, identity])
    owner = np.arange(count) * groups // count
    return Problem(A, B, Q=1, R=10, structure=np.tile(np.equal.outer(owner, owner), 2), dt=0).discretize(0.5)
