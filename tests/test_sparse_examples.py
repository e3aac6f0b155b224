"""`nearby` against shortest paths, and the networks of any size against their equations."""

import time

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import shortest_path

import decfast
from decfast import examples, nearby
from decfast._problem import nearby as search


def scattered(rng, rows, columns, share):
    return rng.standard_normal((rows, columns)) * (rng.random((rows, columns)) < share)


@pytest.mark.parametrize("at_once", [5, 2**22])
@pytest.mark.parametrize("seed", range(8))
def test_nearby_agrees_with_shortest_paths(seed, at_once, monkeypatch):
    monkeypatch.setattr(search, "_AT_ONCE", at_once)
    rng = np.random.default_rng(seed)
    m, q = rng.integers(1, 12, 2)
    A, B, C = scattered(rng, 40, 40, 0.03), scattered(rng, 40, m, 0.05), scattered(rng, q, 40, 0.05)
    distance = shortest_path(A != 0, directed=False, unweighted=True)
    for hops in (0, 1, 3, 10**9):
        reached = (B.T != 0) @ (distance <= hops)
        found = nearby(sp.csc_matrix(A), B, sp.coo_array(C), hops)
        assert isinstance(found, sp.csr_array)
        assert found.dtype == bool
        assert found.data.all()
        assert np.array_equal(found.toarray(), reached @ (C.T != 0))
        assert np.array_equal(nearby(A, B, hops=hops).toarray(), reached)


def test_nearby_serves_a_dense_problem():
    network = examples.sparse_plate(4)
    problem = network.to_dense().replace(C=None, structure=nearby(network.A, network.B))
    assert np.count_nonzero(decfast.solve_static(problem).K) == 4 * 3


def star(nodes):
    return sp.coo_array((np.ones(nodes), (np.zeros(nodes, int), np.arange(nodes))), shape=(nodes, nodes))


def test_a_hub_is_taken_at_one_hop_and_refused_at_two():
    each = sp.identity(200_000)
    assert nearby(star(200_000), each).nnz == 3 * 200_000 - 2
    assert nearby(star(200_000), each, each.tocsr()[:2], hops=2).nnz == 2 * 200_000
    start = time.process_time()
    with pytest.raises(MemoryError, match="hops=2 the pattern would have more than"):
        nearby(star(200_000), each, hops=2)
    assert time.process_time() - start < 3


def test_a_pattern_just_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(search, "MAX_ENTRIES", 100**2)
    assert nearby(star(100), np.eye(100), hops=2).nnz == 100**2
    with pytest.raises(MemoryError, match="10,000 entries"):
        nearby(star(101), np.eye(101), hops=2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones((3, 2))}, "A has shape"),
        ({"B": np.ones((2, 2))}, "B has shape"),
        ({"C": np.ones((2, 2))}, "C has shape"),
        ({"hops": -1}, "hops must be from 0"),
        ({"hops": 1.5}, "hops must be an integer"),
    ],
)
def test_nearby_names_bad_input(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nearby(**{"A": np.eye(3), "B": np.eye(3)} | change)


@pytest.mark.parametrize(("vehicles", "reach"), [(1, 1), (5, 0), (5, 2), (3, 9)])
def test_the_platoon_is_the_dense_one(vehicles, reach):
    sparse, dense = examples.sparse_platoon(vehicles, reach).to_dense(), examples.platoon(vehicles, reach)
    for name in ("A", "B", "Q", "R", "structure", "dt"):
        assert np.allclose(getattr(sparse, name), getattr(dense, name), rtol=0, atol=1e-15)


def test_the_chain_is_the_dense_one_before_sampling():
    sparse, dense = examples.sparse_chain(6).to_dense().discretize(0.5), examples.chain(6)
    assert all(np.allclose(getattr(sparse, name), getattr(dense, name)) for name in ("A", "B", "structure"))


def test_the_mesh_and_the_plate_have_the_modes_of_a_grid():
    line = 2 - 2 * np.cos(np.pi * np.arange(5) / 5)
    grid = np.sort(np.add.outer(line, line).ravel())
    assert np.allclose(np.linalg.eigvalsh(examples.sparse_plate(5).A.toarray())[::-1], 0.3 - 12 * grid)
    s = (np.linalg.eigvals(examples.sparse_mesh(5).A.toarray()) - 1) / 0.2
    assert np.allclose(np.sort((-s * (s + 0.4)).real), np.repeat(grid, 2))


NETWORKS = [examples.sparse_chain, examples.sparse_mesh, examples.sparse_plate, examples.sparse_platoon]


@pytest.mark.parametrize("network", NETWORKS)
def test_each_network_can_be_stabilized_and_refuses_a_size_past_the_limit(network):
    assert all(decfast.solve_static(network(size).to_dense()).success for size in (1, 2, 3, 4))
    with pytest.raises(ValueError, match="must be from 1 to"):
        network(10**9)
