import os
import signal

import numpy as np
import pytest

import decfast
from decfast import sweep

distributed, xarray = pytest.importorskip("distributed"), pytest.importorskip("xarray")
GRID = {"growth": np.linspace(0.5, 1.2, 40), "r": [0.1, 1, 10]}


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "processes": True,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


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


def test_a_killed_worker_changes_nothing_and_few_chunks_are_in_flight(client, tmp_path, monkeypatch):
    submitted, in_flight, submit = [], [], client.submit

    def counting(*args, **kwargs):
        in_flight.append(sum(not future._cleared for future in submitted) + 1)
        submitted.append(submit(*args, **kwargs))
        return submitted[-1]

    monkeypatch.setattr(client, "submit", counting)
    options = {"keep": ["K"], "chunk_size": 6, "progress": False}
    result = sweep(builder(tmp_path / "killed"), GRID, client=client, store=tmp_path / "store", **options)
    assert (tmp_path / "killed").exists()
    assert len(submitted) == 20
    assert max(in_flight) <= 4
    xarray.testing.assert_equal(result, sweep(builder(), GRID, **options))


def test_a_bug_on_a_worker_comes_back_with_its_point(client):
    with pytest.raises(ZeroDivisionError, match="b=0"):
        sweep(lambda b: decfast.Problem(2, 1 / b, 1, 1), {"b": [1, 2, 0]}, client=client, progress=False)


def test_only_a_client_is_taken():
    with pytest.raises(TypeError, match="client must be"):
        sweep(builder(), GRID, client="tcp://127.0.0.1:1")
