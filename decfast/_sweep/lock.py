"""Keeping a second sweep out of a store. The system ends the lock with its process, so a kill leaves none behind."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path

from decfast._base import system
from decfast._base.extras import require

# Windows cannot lock a folder, so there this file in it is locked. It is no part of the store.
LOCK_FILE = ".decfast-lock"


@contextlib.contextmanager
def _folder_lock(path: Path) -> Iterator[Callable[[], object]]:
    """The lock that every release has taken, so that they keep each other out too."""
    import fcntl

    descriptor = os.open(path, os.O_RDONLY)
    try:
        yield lambda: fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    finally:
        with contextlib.suppress(OSError):  # a forked child shares the lock, so closing would not end it
            fcntl.flock(descriptor, fcntl.LOCK_UN)
        os.close(descriptor)


@contextlib.contextmanager
def _file_lock(path: Path) -> Iterator[Callable[[], object]]:
    lock = require("filelock", "sweep").FileLock(path / LOCK_FILE, timeout=0)
    try:
        yield lock.acquire
    finally:
        if lock.is_locked:
            lock.release()
            with contextlib.suppress(OSError):  # it is gone already, or the next sweep has it open
                (path / LOCK_FILE).unlink()


def lock_for(path: Path) -> contextlib.AbstractContextManager[Callable[[], object]]:
    """Gives the function that takes the lock without waiting, and ends any lock that it took."""
    return _file_lock(path) if system.IS_WINDOWS else _folder_lock(path)
