"""BLAS is left as it was found, and gets only the cores that are free."""

import contextlib
import math
import os
import subprocess
import sys
import threading
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import decfast
from decfast._running import cores, runner, threads
from decfast._running.pool import Pool
from decfast._running.threads import _libraries, limit_blas


def counts():
    return {library.num_threads for library in _libraries()}


def own_limit_works():
    with threadpoolctl.threadpool_limits(5):
        return counts() == {5}


@pytest.fixture(autouse=True)
def three_threads():
    """Set from a thread that then ends, so that threadpoolctl reserves BLAS for none."""
    with ThreadPoolExecutor(1) as pool:
        limiter = pool.submit(threadpoolctl.threadpool_limits, 3).result()
    yield
    with ThreadPoolExecutor(1) as pool:
        pool.submit(limiter.restore_original_limits).result()


def overlap(first, second):
    """The call that starts first ends first, each in a thread that lives on."""
    calls = limit_blas(1), limit_blas(1)
    first.submit(calls[0].__enter__).result()
    second.submit(calls[1].__enter__).result()
    first.submit(calls[0].__exit__, None, None, None).result()
    assert counts() == {1}
    second.submit(calls[1].__exit__, None, None, None).result()


def test_overlapping_calls_leave_blas_and_the_users_own_limits_working():
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        overlap(first, second)
        assert counts() == {3}
        assert [first.submit(own_limit_works).result(), second.submit(own_limit_works).result()] == [True, True]
        assert own_limit_works()
        with threadpoolctl.threadpool_limits(2):
            overlap(first, second)
            assert counts() == {2}
        assert counts() == {3}


@pytest.mark.parametrize("error", [MemoryError, KeyboardInterrupt])
def test_a_solve_that_is_broken_off_leaves_blas_as_it_was(monkeypatch, error):
    def fail(*_arguments):
        assert counts() == {1}
        raise error

    monkeypatch.setattr(runner, "_run_in_threads", fail)
    with pytest.raises(error):
        decfast.solve_static(decfast.Problem(np.ones((2, 1, 1)), 1, 1, 1))
    assert counts() == {3}


def test_a_users_limit_that_ends_during_a_call_stays_ended():
    with contextlib.ExitStack() as call, threadpoolctl.threadpool_limits(2):
        call.enter_context(limit_blas(1))
    assert counts() == {3}


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_during_a_call_has_blas_as_it_was():
    with ThreadPoolExecutor(1) as pool:
        call = limit_blas(1)
        pool.submit(call.__enter__).result()
        if (child := os.fork()) == 0:
            try:
                os._exit(0 if counts() == {3} and own_limit_works() else 1)
            finally:
                os._exit(2)
        pool.submit(call.__exit__, None, None, None).result()
    assert os.waitpid(child, 0)[1] == 0


FORK_DURING_THE_FIRST_CALL = """
import os, signal, sys, threading, time
import decfast

class SlowImport:
    def find_spec(self, name, *_):
        if name == "threadpoolctl":
            from importlib.machinery import PathFinder
            spec = PathFinder.find_spec(name)
            execute = spec.loader.exec_module
            spec.loader.exec_module = lambda module: (importing.set(), time.sleep(0.3), execute(module))
            return spec

importing, batch = threading.Event(), decfast.Problem([[[1]], [[2]]], 1, 1, 1)
sys.meta_path.insert(0, SlowImport())
threading.Thread(target=decfast.solve_static, args=(batch,)).start()
assert importing.wait(30)
if (child := os.fork()) == 0:
    signal.alarm(20)
    os._exit(0 if decfast.solve_static(batch).success.all() else 1)
sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""


def test_a_child_forked_while_another_thread_looks_for_blas_can_solve():
    assert subprocess.run([sys.executable, "-c", FORK_DURING_THE_FIRST_CALL], timeout=120).returncode == 0


class CountByThread(threading.local):
    threads = 64

    def get(self):
        return self.threads

    def set(self, count):
        self.threads = count


@pytest.fixture(params=["mkl", "openblas"])
def by_thread(request, monkeypatch):
    """Stands for MKL, or for an OpenMP build of OpenBLAS."""
    count = CountByThread()
    names = {
        "mkl": ("MKL_Get_Max_Threads", "MKL_Set_Num_Threads_Local"),
        "openblas": ("omp_get_max_threads", "omp_set_num_threads"),
    }

    class Library:
        internal_api, threading_layer = request.param, "openmp"
        dynlib = types.SimpleNamespace(**dict(zip(names[request.param], (count.get, count.set), strict=True)))
        num_threads, set_num_threads = property(lambda _: count.get()), staticmethod(count.set)

    libraries = [*_libraries(), Library()]
    monkeypatch.setattr(threads, "_libraries", lambda: libraries)
    return count


def test_overlapping_calls_leave_each_callers_own_count(by_thread):
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        second.submit(by_thread.set, 7).result()
        overlap(first, second)
        assert [first.submit(by_thread.get).result(), second.submit(by_thread.get).result()] == [64, 7]


def chains(count):
    chain = decfast.examples.chain(15)
    return chain.replace(A=chain.A * np.linspace(0.9, 1, count)[:, None, None])


@pytest.mark.parametrize(
    ("solve", "expected"),
    [
        pytest.param(lambda: decfast.solve_static(chains(4), workers=2), [1, 1], id="batch"),
        pytest.param(lambda: decfast.solve_robust(chains(8), workers=3, max_iter=0), [1, 1, 1], id="family"),
        pytest.param(
            lambda: decfast.evaluate(decfast.examples.chain(100), np.zeros((100, 200)), 1, workers=2), [2], id="large"
        ),
        pytest.param(lambda: runner.run_each([int, int], 2, int), [1, 1], id="tasks"),
    ],
)
@pytest.mark.filterwarnings("ignore::decfast.SolveWarning")
def test_a_count_by_thread_is_limited_inside_each_worker(by_thread, monkeypatch, solve, expected):
    seen, started = [], []

    class Watched(threading.Thread):
        def start(self):
            started.append(self)
            super().start()

        def run(self):
            super().run()
            seen.append(by_thread.get())

    with monkeypatch.context() as patch:
        patch.setattr(threading, "Thread", Watched)
        solve()
    for thread in started:
        thread.join()
    assert len(seen) >= len(expected)
    assert (set(seen), by_thread.get()) == (set(expected), 64)


def test_a_worker_follows_a_changed_count_up_to_the_callers_own(by_thread):
    seen = []

    def work(_start, _stop, pulse):
        for count in (2, 8):
            seen.append(by_thread.get())
            limit.change(count)
            pulse(0, 0, 0)
        seen.append(by_thread.get())

    by_thread.set(5)
    with limit_blas(1) as limit:
        Pool([work], 1, limit.obey).work(lambda: None)
    assert seen == [1, 2, 5]


def test_only_an_explicit_count_exceeds_the_users_own():
    with limit_blas(4) as limit:
        assert counts() == {4}
        limit.change(8)
        assert counts() == {3}


@pytest.mark.parametrize(
    ("quota", "loads", "expected"),
    [
        pytest.param(math.inf, [(3, 1), (0, 4), (3, 1)], [4], id="idle"),
        pytest.param(math.inf, [(0, 1), (0.1, 0.5)], [], id="busy"),
        pytest.param(math.inf, [(0.9, 1)], [2], id="two cores taken"),
        pytest.param(math.inf, [(0, 4)], [], id="taken by this process"),
        pytest.param(math.inf, [(3, 1), (0, 1.4), (3, 1), (3, 1)], [4, 1], id="a pause in other work"),
        pytest.param(math.inf, [(0, 1), (3, 1), (3, 1), (3, 1)], [4], id="other work ends"),
        pytest.param(2, [(3, 1)], [2], id="a container's quota"),
    ],
)
def test_the_count_follows_the_load(monkeypatch, quota, loads, expected):
    """Each load is the idle and the own seconds in one second of four cores."""
    readings = np.cumsum([(0, 0, 0), *((1, *load) for load in loads)], axis=0)
    monkeypatch.setattr(cores, "read_clocks", (cores.Clocks(*row) for row in readings).__next__)
    monkeypatch.setattr(cores, "usable_cpus", lambda: min(4, quota))
    used = []
    free = cores.FreeCores(used.append)
    for _ in loads:
        free.look()
    assert used == expected


def test_idle_time_is_that_of_the_allowed_cpus(monkeypatch, tmp_path):
    monkeypatch.setattr(cores, "_CPU_TIMES", tmp_path / "stat")
    monkeypatch.setattr(cores, "allowed_cpus", lambda: {1})
    assert cores.read_clocks().idle == 0
    (tmp_path / "stat").write_text("cpu  9 9 9 900 90 9\ncpu0 4 4 4 600 40 4\ncpu1 5 5 5 300 50 5\nctxt 7\n")
    assert cores.read_clocks().idle == 350 / os.sysconf("SC_CLK_TCK")


@pytest.mark.parametrize(
    ("masses", "workers", "expected"), [(100, None, (1, False)), (150, None, (1, True)), (150, 2, (2, False))]
)
def test_only_a_large_problem_with_default_workers_follows_the_load(monkeypatch, masses, workers, expected):
    def report(_jobs, _outputs, _members, _limit, free=None):
        raise InterruptedError(*counts(), free is not None)

    monkeypatch.setattr(runner, "_run_in_threads", report)
    with pytest.raises(InterruptedError) as caught:
        decfast.solve_static(decfast.examples.chain(masses), workers=workers)
    assert caught.value.args == expected
