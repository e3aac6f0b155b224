"""Replacing a file in one step."""

import contextlib
import os
import secrets
import shutil
import time
from pathlib import Path

from decfast._base import system

# Windows cannot replace a file that is open, as each new one is for a moment in a virus scanner. These add up to 1.3 s.
_WAITS_SECONDS = [0.01 * 2**attempt for attempt in range(7)]


def _replace(draft: Path, target: Path) -> None:
    for seconds in _WAITS_SECONDS if system.IS_WINDOWS else ():
        with contextlib.suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(seconds)
    draft.replace(target)


def write_atomically(path: Path, content: bytes) -> None:
    """Afterwards the file is either whole or as it was before."""
    target = path.resolve()
    draft = target.with_name(f".decfast-{secrets.token_hex(8)}")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists() and not system.IS_WINDOWS:  # whose only mode, read-only, would make the draft stay
            shutil.copymode(target, draft)
        _replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        if draft.exists():
            draft.unlink()
