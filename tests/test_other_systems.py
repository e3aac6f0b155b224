"""The branches for Windows and macOS, run here by putting each one's facts in place of this system's."""

import io
import os
import subprocess
import sys
import time
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import numpy as np
import pytest

import decfast
from decfast._base import atomic, memory, system
from decfast._running import cores, progress, threads
from decfast._sweep import location
from decfast._sweep.lock import LOCK_FILE

psutil = pytest.importorskip("psutil")

# Other libraries take their own branches for this system, so they are imported first.
WITHOUT_POSIX = """
import os, sys, filelock, psutil, scipy.io, scipy.linalg, threadpoolctl, tqdm.auto, xarray, zarr
xarray.Dataset({"x": ("i", [1])}).to_zarr(zarr.storage.MemoryStore(), zarr_format=2)
affinity = sorted(os.sched_getaffinity(0))
psutil.Process.cpu_affinity = lambda self: affinity
for name in ("fork", "register_at_fork", "sched_getaffinity", "sysconf"):
    delattr(os, name)
sys.modules.update(fcntl=None, resource=None)
platform, sys.platform = sys.platform, "win32"
import decfast
sys.platform = platform

from decfast._base import memory, system
assert system.IS_WINDOWS and 0 < memory.usable_bytes() <= psutil.virtual_memory().total
assert decfast._running.cores.read_clocks().idle > 0
result = decfast.sweep(lambda a: decfast.Problem(a, 1, 1, 1), {"a": [0, 2]}, store=sys.argv[1], progress=False)
print(*result.cost.values)
"""


@pytest.fixture
def macos(monkeypatch):
    monkeypatch.setattr(system, "IS_LINUX", False)
    monkeypatch.setattr(system, "IS_WINDOWS", False)
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)


@pytest.fixture
def windows(macos, monkeypatch):
    monkeypatch.setattr(system, "IS_WINDOWS", True)
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda self: [1, 3], raising=False)


@pytest.fixture(params=["macos", "windows"])
def elsewhere(request):
    request.getfixturevalue(request.param)


def sweep(store, grid=None, build=lambda a: decfast.Problem(a, 1, 1, 1), **options):
    pytest.importorskip("zarr")
    pytest.importorskip("filelock")
    return decfast.sweep(build, grid or {"a": [0, 2]}, store=store, chunk_size=1, progress=False, **options)


def run(code, *arguments):
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.skipif(not system.IS_LINUX, reason="takes away what Linux has")
def test_it_imports_solves_and_sweeps_without_posix(tmp_path):
    pytest.importorskip("zarr")
    costs = np.array(run(WITHOUT_POSIX, tmp_path).split(), float)
    assert costs == pytest.approx([1, 2 + 5**0.5])  # P = 1 + a^2 P / (1 + P)


def test_a_small_solve_imports_neither_psutil_nor_filelock():
    code = """
import sys, decfast
decfast._base.system.IS_LINUX, decfast._base.system.IS_WINDOWS = False, True
decfast.solve_static(decfast.examples.paper())
print(*sys.modules)
"""
    assert not {"psutil", "filelock"} & set(run(code).split())


def test_work_past_the_free_memory_is_refused(elsewhere, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**8))
    assert memory.fits(10**8)
    with pytest.raises(MemoryError, match="and there is 100 MB"):
        decfast.solve_static(decfast.Problem(np.broadcast_to(0.5, (10**7, 1, 1)), 1, 1, 1))


def test_windows_gives_the_allowed_cpus_and_their_idle_time(windows, monkeypatch):
    monkeypatch.setattr(psutil, "cpu_times", lambda percpu: [SimpleNamespace(idle=10**cpu) for cpu in range(4)])
    assert threads.allowed_cpus() == {1, 3}
    assert cores.read_clocks().idle == 1010


def test_without_an_affinity_every_cpu_is_allowed(elsewhere, monkeypatch):
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda self: [], raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 96)
    assert threads.allowed_cpus() == set(range(96))


def test_a_windows_console_gets_no_escape_codes(windows, monkeypatch):
    monkeypatch.setattr(sys, "stderr", type("Console", (io.StringIO,), {"isatty": lambda self: True})())
    progress.show_members(3, 1, 2)
    assert sys.stderr.getvalue().strip() == "decfast: 3 s, 1 of 2 problems"


@pytest.mark.parametrize(("seconds_open", "content"), [(0.5, b"new"), (60, b"old")])
def test_windows_waits_a_moment_for_a_file_that_is_open(windows, monkeypatch, tmp_path, seconds_open, content):
    waits, replace, target = [], Path.replace, tmp_path / "gain.npz"

    def refusing(draft, target):
        if sum(waits) < seconds_open:
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    target.write_bytes(b"old")
    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(time, "sleep", waits.append)
    if content == b"new":
        atomic.write_atomically(target, b"new")
    else:
        with pytest.raises(PermissionError, match=r"gain\.npz"):
            atomic.write_atomically(target, b"new")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"gain.npz": content}


def test_a_drive_is_not_taken_for_a_url(monkeypatch):
    class WindowsPath(PureWindowsPath):
        expanduser = absolute = lambda self: self

    monkeypatch.setattr(location, "Path", WindowsPath)
    for store in (r"C:\runs\a", "C:/runs/a", "C://runs//a"):
        assert location.as_folder(store) == PureWindowsPath(r"C:\runs\a")
    with pytest.raises(ValueError, match="is the URL"):
        location.as_folder("s3://runs/a")


def test_two_sweeps_cannot_share_a_store(elsewhere, tmp_path):
    with pytest.raises(ValueError, match="in use by another sweep"):
        sweep(tmp_path, build=lambda a: sweep(tmp_path))
    assert list(tmp_path.iterdir()) == []


def test_windows_holds_its_lock_while_the_store_is_made(windows, tmp_path):
    def build(a):
        if (tmp_path / "cost").exists():
            with pytest.raises(ValueError, match="in use by another sweep"):
                sweep(tmp_path)
            refused.append(a)
        return decfast.Problem(a, 1, 1, 1)

    refused = []
    sweep(tmp_path, build=build)
    assert refused
    assert not (tmp_path / LOCK_FILE).exists()


def test_the_lock_file_of_a_killed_sweep_is_passed_over(elsewhere, tmp_path):
    for _ in ("before the first chunk", "after it"):
        (tmp_path / LOCK_FILE).touch()
        assert sweep(tmp_path).cost.values == pytest.approx([1, 2 + 5**0.5])


def test_the_lock_of_an_earlier_release_keeps_a_sweep_out(tmp_path):
    fcntl = pytest.importorskip("fcntl")
    descriptor = os.open(tmp_path, os.O_RDONLY)
    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    with pytest.raises(ValueError, match="in use by another sweep"):
        sweep(tmp_path)
    os.close(descriptor)


@pytest.mark.parametrize(("axes", "words"), [("k", "'k' from 'K'"), ("qQ", "'q' from 'Q'"), (["Cost"], "'Cost' from")])
def test_names_that_differ_only_in_case_need_a_disk_that_tells_them_apart(monkeypatch, tmp_path, axes, words):
    def swept(store):
        return sweep(store, {name: [7] for name in axes}, lambda **_: decfast.Problem(0, 1, 1, 1), keep=["K"])

    if not location._ignores_case(tmp_path):
        assert [swept(tmp_path / "exact")[name].item() for name in axes] == [7] * len(axes)
    monkeypatch.setattr(Path, "exists", lambda path: path.name.lower() in map(str.lower, os.listdir(path.parent)))
    with pytest.raises(ValueError, match=f"cannot tell {words}.*rename the axis"):
        swept(tmp_path / "folding")
    assert os.listdir(tmp_path / "folding") == []


def test_an_axis_cannot_have_the_name_of_a_windows_device(windows, tmp_path):
    with pytest.raises(ValueError, match="keeps the name 'aux'"):
        sweep(tmp_path, {"aux": [1]}, lambda aux: decfast.Problem(aux, 1, 1, 1))
