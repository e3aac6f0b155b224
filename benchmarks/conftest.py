"""Speed is a ratio to a peer that takes turns with decfast, so that a busy machine slows both alike."""

import statistics
import time
import warnings
from pathlib import Path

import pytest
import scipy.linalg  # noqa: F401  (loads the BLAS that is limited below)
import threadpoolctl

import decfast
from decfast._kernels.dense import algebra

# Each turn lasts at least this long, which is many calls of a quick function.
TURN_SECONDS = 0.05


def pytest_addoption(parser):
    parser.addoption("--data", type=Path, help="a folder with the third-party cases/")
    parser.addoption("--most-turns", type=int, default=100, help="for each race")


def pytest_benchmark_update_machine_info(machine_info):
    machine_info["kernels"] = algebra.instruction_set()


@pytest.fixture
def data(request):
    return request.config.getoption("--data") or pytest.skip("needs --data")


@pytest.fixture(autouse=True)
def one_quiet_thread():
    with threadpoolctl.threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", decfast.SolveWarning)
        yield


def seconds_per_call(function):
    calls, began = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - began) < TURN_SECONDS or not calls:
        function()
        calls += 1
    return elapsed / calls


@pytest.fixture
def race(benchmark, request):
    """Time `ours` and each peer in turn, and record for report.py the medians of the times and of the ratios."""

    def run(table, row, ours, peers=None, *, rounds=15, per=1, peers_per=1, **facts):
        peers, rounds = peers or {}, min(rounds, request.config.getoption("--most-turns"))
        own, theirs = [], {name: [] for name in peers}

        def peers_turn():
            for name, peer in peers.items():
                theirs[name].append(seconds_per_call(peer) / peers_per)

        benchmark.group = table
        benchmark.pedantic(lambda: own.append(seconds_per_call(ours) / per), setup=peers_turn, rounds=rounds)
        benchmark.stats.stats.data[:] = own  # so that pytest-benchmark's own table is per call too
        benchmark.extra_info.update(table=table, row=row, seconds=statistics.median(own), **facts)
        benchmark.extra_info["peers"] = {
            name: {
                "seconds": statistics.median(times),
                "ratio": statistics.median(peer / mine for peer, mine in zip(times, own, strict=True)),
            }
            for name, times in theirs.items()
        }
        return benchmark.extra_info

    return run
