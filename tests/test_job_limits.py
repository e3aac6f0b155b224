"""A job gets the memory and the CPUs of its control group, here in a made-up /proc and /sys."""

import math

import numpy as np
import pytest

import decfast
from decfast._base import cgroups, memory
from decfast._kernels.jobs.solvers import StaticJob
from decfast._running import threads
from decfast._running.pool import running_threads
from decfast._solvers.options import search_options

GB = 10**9
DISK = "21 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
UNLIMITED = "9223372036854771712"  # as version 1 writes it


def mount(place, controllers=None, top="/"):
    source = f"cgroup cgroup rw,{controllers}" if controllers else "cgroup2 cgroup2 rw,nsdelegate"
    return f"30 21 0:26 {top} /sys/fs/cgroup{place} rw,nosuid shared:4 - {source}\n"


def quota(folder, time):
    return {f"{folder}/cpu.cfs_quota_us": str(time), f"{folder}/cpu.cfs_period_us": "100000"}


FIRST_VERSION = mount("/cpuset", "cpuset") + mount("/cpu,cpuacct", "cpu,cpuacct") + mount("/memory", "memory")
# The process's groups, the mounts, the files under /sys/fs/cgroup, and the memory and CPUs that follow.
SYSTEMS = {
    "container": ("0::/", mount(""), {"memory.max": "2000000000", "cpu.max": "150000 100000"}, 2 * GB, 1.5),
    "systemd, with the tightest limits at different levels": (
        "0::/user.slice/run:1.scope",
        mount(""),
        {
            "user.slice/memory.max": "1000000000",
            "user.slice/cpu.max": "800000 100000",
            "user.slice/run:1.scope/memory.max": "3000000000",
            "user.slice/run:1.scope/cpu.max": "100000 50000",
            "other.slice/memory.max": "5",
        },
        GB,
        2,
    ),
    "no limit": ("0::/job", mount(""), {"job/memory.max": "max", "job/cpu.max": "max 100000"}, math.inf, math.inf),
    "Slurm on version 1, beside an empty tree of version 2": (
        "5:cpuset:/other\n4:memory:/slurm/job_7/step_0\n2:cpu,cpuacct:/slurm/job_7\n1:name=systemd:/\n0::/",
        FIRST_VERSION + mount("/unified"),
        {
            "memory/memory.limit_in_bytes": UNLIMITED,
            "memory/slurm/job_7/memory.limit_in_bytes": "1000000000",
            "memory/slurm/job_7/step_0/memory.limit_in_bytes": UNLIMITED,
            **quota("cpu,cpuacct", -1),
            **quota("cpu,cpuacct/slurm/job_7", 200000),
            **quota("cpu,cpuacct/other", 100000),
        },
        GB,
        2,
    ),
    "a container that mounts its own part of version 1": (
        "4:memory:/docker/a b/task\n2:cpu:/docker/a b",
        mount("/memory", "memory", r"/docker/a\040b") + mount("/cpu", "cpu", r"/docker/a\040b"),
        {"memory/task/memory.limit_in_bytes": "1000000000", **quota("cpu", 25000)},
        GB,
        0.25,
    ),
    "a group outside what is mounted": ("0::/../other", mount(""), {"memory.max": "5"}, math.inf, math.inf),
    "no /proc": (None, None, {}, math.inf, math.inf),
}


def forget():
    cgroups.memory_limit.cache_clear()
    cgroups.cpu_quota.cache_clear()


@pytest.fixture
def limits(request, tmp_path, monkeypatch):
    groups, mounts, files, *expected = SYSTEMS[request.param]
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    if groups:
        files |= {"proc/self/cgroup": groups, "proc/self/mountinfo": DISK + mounts.rstrip()}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(threads, "allowed_cpus", lambda: set(range(64)))
    forget()
    yield expected
    forget()


@pytest.mark.parametrize("limits", SYSTEMS, indirect=True)
def test_the_tightest_limit_holds_and_the_workers_follow_it(limits):
    assert [cgroups.memory_limit(), cgroups.cpu_quota()] == limits
    assert threads.worker_count(None) == {0.25: 1, 1.5: 2, 2: 2, math.inf: 64}[limits[1]]
    assert threads.worker_count(9) == 9


@pytest.mark.parametrize("limits", [name for name, system in SYSTEMS.items() if system[3] == GB], indirect=True)
def test_work_past_the_jobs_memory_is_refused(limits):
    batch = decfast.Problem(np.broadcast_to(0.5, (3 * 10**7, 1, 1)), 1, 1, 1)
    with pytest.raises(MemoryError, match=r"and there is (1 GB|[\d.]+ MB)"):
        decfast.solve_static(batch)


def test_only_the_workspace_that_most_problems_touch_has_to_be_free(monkeypatch):
    chain = decfast.examples.chain(100)
    job = StaticJob(chain._batch, (), None, search_options(1e-6, 2000, 1e-6, None, 0))
    monkeypatch.setattr(memory, "_free_memory", lambda: 0.45 * job.workspace_bytes)
    assert decfast.solve_static(chain).success
    monkeypatch.setattr(memory, "_free_memory", lambda: 0.2 * job.workspace_bytes)
    with pytest.raises(MemoryError, match="would need"):
        decfast.solve_static(chain)


def test_a_solve_that_outgrows_its_memory_is_stopped(monkeypatch):
    chain = decfast.examples.chain(100)
    job = StaticJob(chain._batch, (), None, search_options(1e-6, 2000, 1e-6, None, 0))
    monkeypatch.setattr(memory, "_free_memory", lambda: 0 if running_threads() else 0.45 * job.workspace_bytes)
    with pytest.raises(MemoryError, match="was stopped"):
        decfast.solve_static(chain, restarts=10**6)
