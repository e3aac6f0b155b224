import os
import pickle
import signal
import sys
import threading
import time

import numpy as np
import pytest

import decfast
from decfast import sweep
from decfast._sweep import cluster as on_cluster

distributed, xarray = pytest.importorskip("distributed"), pytest.importorskip("xarray")
GRID = {"growth": np.linspace(0.5, 1.2, 40), "r": [0.1, 1, 10]}
LOCAL = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, processes=True, **LOCAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def submitted(client, monkeypatch):
    """For each task: its function and arguments, and how many others were still held."""
    tasks, futures, submit = [], [], client.submit

    def recording(*call, **options):
        tasks.append((call, sum(not future._cleared for future in futures)))
        futures.append(submit(*call, **options))
        return futures[-1]

    monkeypatch.setattr(client, "submit", recording)
    return tasks


def builder(fatal_once=None):
    """A closure, which travels to the workers by value."""
    paper = decfast.examples.paper().replace(X0=1)

    def build(growth, r):
        if fatal_once and growth > 0.85 and r == 1:
            try:
                fatal_once.touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        return paper.replace(A=growth * paper.A, R=r)

    return build


def test_a_killed_worker_changes_nothing_and_few_chunks_are_in_flight(client, submitted, tmp_path, monkeypatch):
    monkeypatch.setattr(on_cluster, "chunks_in_flight", lambda threads, seconds: 4)
    options = {"keep": ["K"], "chunk_size": 6, "progress": False}
    result = sweep(builder(tmp_path / "killed"), GRID, client=client, store=tmp_path / "store", **options)
    assert (tmp_path / "killed").exists()
    assert len(submitted) == 1 + 20
    assert max(held for _, held in submitted) == 4
    xarray.testing.assert_equal(result, sweep(builder(), GRID, **options))


def test_a_bug_on_a_worker_comes_back_with_its_point(client):
    with pytest.raises(ZeroDivisionError, match="b=0"):
        sweep(lambda b: decfast.Problem(2, 1 / b, 1, 1), {"b": [1, 2, 0]}, client=client, progress=False)


def test_only_a_client_is_taken():
    with pytest.raises(TypeError, match="client must be"):
        sweep(builder(), GRID, client="tcp://127.0.0.1:1")


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_large_build_is_sent_once_and_the_scheduler_sees_none_of_our_modules(client, submitted):
    table, grid = np.ones(2_000_000), {"q": [(1, 2), (3, 4), (5, 6)]}

    def build(q):
        return decfast.Problem(table[:4].reshape(2, 2), [0, 1], q, 1)

    xarray.testing.assert_equal(sweep(build, grid, client=client, chunk_size=1), sweep(build, grid))
    sent = [distributed.protocol.pickle.dumps(call) for call, _ in submitted]
    assert len(sent) == 4
    assert table.nbytes < sum(map(len, sent)) < 1.01 * table.nbytes
    with pytest.MonkeyPatch.context() as patch:
        hide(patch, "decfast")
        assert [callable(pickle.loads(call)[0]) for call in sent] == [True] * 4


def hide(patch, package):
    for name in [name for name in sys.modules if name.partition(".")[0] == package]:
        patch.setitem(sys.modules, name, None)


def test_a_worker_without_decfast_says_so(monkeypatch):
    solve, pickled = on_cluster._remote_solver(), pickle.dumps(decfast.solve_static)
    hide(monkeypatch, "decfast")
    with pytest.raises(ImportError, match="Every worker needs the same decfast"):
        solve(pickled, pickled)


def test_a_build_that_cannot_travel_is_named(client):
    lock = threading.Lock()
    with pytest.raises(TypeError, match=r"build.*must be picklable.*lock"):
        sweep(lambda b: lock and decfast.Problem(2, b, 1, 1), {"b": [1]}, client=client, progress=False)


@pytest.mark.parametrize("threads", [0, 1, 8, 1000])
@pytest.mark.parametrize("seconds", [0.1, 1, 600])
def test_enough_is_in_flight_for_a_cluster_to_grow_and_no_more_than_its_size_allows(threads, seconds):
    chunks = on_cluster.chunks_in_flight(threads, seconds)
    assert min(chunks * seconds / 5, chunks) > threads  # the workers that Dask then asks for
    assert chunks <= 64 * max(threads, 1)


def test_an_empty_cluster_says_so_and_grows_once_it_may(monkeypatch, caplog):
    monkeypatch.setattr(on_cluster, "_PATIENCE_SECONDS", 0)
    with (
        distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp://", **LOCAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=3, interval="50ms")
        seen = []

        def build(b):
            """Each chunk waits for the cluster to have grown."""
            deadline = time.monotonic() + 30
            while len(distributed.Worker._instances) < 3 and time.monotonic() < deadline:
                time.sleep(0.01)
            return decfast.Problem(2, b, 1, 1)

        nthreads = client.nthreads
        monkeypatch.setattr(client, "nthreads", lambda: seen.append(nthreads()) or seen[-1])
        result = sweep(build, {"b": range(1, 41)}, client=client, chunk_size=1, progress=False)
    assert (result.status == decfast.Status.SOLVED).all()
    assert max(map(len, seen)) == 3
    assert caplog.text.count("the cluster has no workers") == 1
