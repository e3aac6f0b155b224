"""Ready-made problems, each built from its equations."""

import math

import numpy as np
import scipy.sparse as sp

from decfast._base.arrays import as_count
from decfast._base.memory import ensure_fits
from decfast._problem import Problem
from decfast._problem.fields import MAX_DIMENSION
from decfast._problem.pattern import blocks
from decfast._problem.sparse import SparseProblem
from decfast._sparse.matrices import MAX_SIZE, Sparse

__all__ = [
    "chain",
    "paper",
    "platoon",
    "quadruple_tank",
    "sparse_chain",
    "sparse_mesh",
    "sparse_plate",
    "sparse_platoon",
]

# While a network is built and checked: for each state, and for each free gain of a platoon.
_BYTES_OF_STATE, _BYTES_OF_GAIN = 800, 100


def paper() -> Problem:
    """The example in Li, Sun and Zhang's paper: two controllers, each with two inputs and two of the four states.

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


def _as_size(name: str, value: int, states_at_node: int, dimensions: int) -> int:
    """The nodes along one side of a network that fits."""
    most = MAX_SIZE // states_at_node
    size = as_count(name, value, most=most if dimensions == 1 else math.isqrt(most))
    states = states_at_node * size**dimensions
    ensure_fits(_BYTES_OF_STATE * states, f"a network of {states:,} states")
    return size


def _line(nodes: int) -> Sparse:
    """Which nodes of a line are neighbours."""
    ahead = sp.eye(nodes, k=1, format="csr")
    return ahead + ahead.T


def _square(side: int) -> tuple[Sparse, Sparse]:
    """Of a square grid, row by row: each node with its neighbours, and the Laplacian."""
    links = sp.kronsum(_line(side), _line(side), format="csr")
    return links + sp.identity(side**2), sp.diags(links @ np.ones(side**2)) - links


def sparse_chain(masses: int = 500) -> SparseProblem:
    """Unit masses and springs between two walls, with no damping and a force on each mass, in continuous time.

    The states are the positions, then the velocities. Each force reads the two of its own mass.

    Examples
    --------
    >>> import decfast
    >>> decfast.examples.sparse_chain(5000)
    <SparseProblem: 10,000 states, 5,000 inputs, 10,000 measurements, 10,000 free gains, continuous>
    """
    count = _as_size("masses", masses, 2, 1)
    each = sp.identity(count, format="csr")
    A, B = sp.bmat([[None, each], [_line(count) - 2 * each, None]]), sp.vstack([0 * each, each])
    return SparseProblem(A, B, Q=1, R=1, structure=sp.hstack([each, each]), dt=0)


def sparse_mesh(side: int = 20) -> SparseProblem:
    """A free square of side-by-side unit masses and springs, with a force on each, in Euler's steps of 0.2 s.

    The states are the positions, then the velocities. Each force reads those of its own mass and of the four next to
    it. The damping is 0.4, which such steps more than undo: the plant is unstable.

    Examples
    --------
    >>> import decfast
    >>> decfast.examples.sparse_mesh(50)
    <SparseProblem: 5,000 states, 2,500 inputs, 5,000 measurements, 24,600 free gains, dt=0.2>
    """
    near, stiffness = _square(_as_size("side", side, 2, 2))
    each, dt, damping = sp.identity(near.shape[0], format="csr"), 0.2, 0.4
    A = sp.bmat([[each, dt * each], [-dt * stiffness, (1 - dt * damping) * each]])
    return SparseProblem(A, sp.vstack([0 * each, dt * each]), Q=1, R=1, structure=sp.hstack([near, near]), dt=dt)


def sparse_plate(side: int = 30) -> SparseProblem:
    """The temperatures of an insulated plate of side-by-side cells, which heats itself, in continuous time.

    dx/dt = 0.3 x - 12 L x + B u, where L is the grid's Laplacian. Every third cell of every third row has a cooler and
    a sensor. Each cooler reads its own sensor and the four next to it.

    Examples
    --------
    >>> import decfast
    >>> decfast.examples.sparse_plate(99)
    <SparseProblem: 9,801 states, 1,089 inputs, 1,089 measurements, 5,313 free gains, continuous>
    """
    side = _as_size("side", side, 1, 2)
    sites = sp.identity(side, format="csr")[(side - 1) % 3 // 2 :: 3]  # as far from one edge as from the other
    A, C = 0.3 * sp.identity(side**2) - 12 * _square(side)[1], sp.kron(sites, sites, format="csr")
    return SparseProblem(A, C.T, Q=1, R=0.1, C=C, structure=_square(sites.shape[0])[0], dt=0)


def sparse_platoon(vehicles: int = 100, reach: int = 1) -> SparseProblem:
    """`platoon` as a `SparseProblem`. By default each vehicle also sees the one ahead and the one behind.

    Examples
    --------
    >>> import decfast
    >>> decfast.examples.sparse_platoon(1000)
    <SparseProblem: 2,000 states, 1,000 inputs, 2,000 measurements, 5,996 free gains, dt=0.1>
    """
    count, dt = _as_size("vehicles", vehicles, 2, 1), 0.1
    reach = min(as_count("reach", reach, least=0), count - 1)
    ensure_fits(_BYTES_OF_GAIN * 2 * count * (2 * reach + 1), f"a pattern with reach={reach:,}")
    each = sp.identity(count, format="csr")
    closing = sp.eye(count, k=-1, format="csr") - each
    # The continuous A has A^2 = 0, so a hold gives I + dt A and (dt I + dt^2 A / 2) B.
    A = sp.identity(2 * count) + sp.kron(closing, dt * np.eye(2, k=1))
    B = sp.kron(closing, np.array([[dt**2 / 2], [0]])) + sp.kron(each, np.array([[0], [dt]]))
    links = sp.diags([1.0] * (2 * reach + 1), list(range(-reach, reach + 1)), shape=(count, count))
    return SparseProblem(A, B, Q=1, R=1, structure=sp.kron(links, np.ones((1, 2))), dt=dt)
