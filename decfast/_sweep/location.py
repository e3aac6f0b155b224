"""Where a store may be: in a folder, whatever its name, and never behind a URL. And what its disk can hold."""

import os
import re
import tempfile
from pathlib import Path

from decfast._base import system

# What `Path` leaves of "s3://" or "simplecache::s3://", once it has joined the two slashes.
_SCHEME = re.compile(r"([a-z][\w+.-]*::)*[a-z][\w+.-]*:", re.IGNORECASE)
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[1-9]", re.IGNORECASE)


def as_folder(store: str | os.PathLike[str]) -> Path:
    if not isinstance(store, str | os.PathLike):
        raise TypeError(f"store must be the path of a folder; found {type(store).__name__}")
    path = Path(store).expanduser()
    # Further along a path, a folder of such a name is taken as meant if it is already there.
    has_scheme = any(
        _SCHEME.fullmatch(folder.name) and (len(folder.parts) == 1 or not folder.is_dir())
        for folder in (path, *path.parents)
    )
    if has_scheme or "://" in os.fspath(store).removeprefix(path.drive):
        raise ValueError(f"store is the URL {store}; expected a folder on this machine")
    return path.absolute()


def _ignores_case(folder: Path) -> bool:
    """As the usual disks of Windows and macOS do."""
    with tempfile.NamedTemporaryFile(prefix=".decfast-", dir=folder) as probe:
        return (folder / Path(probe.name).name.upper()).exists()


def describe_unusable_name(folder: Path, names: list[str]) -> str | None:
    """Why these names cannot each have a folder of their own in this one."""
    first: dict[str, str] = {}
    for name in names:
        if system.IS_WINDOWS and _WINDOWS_DEVICE.fullmatch(name):
            return f"Windows keeps the name {name!r} for a device"
        if (other := first.setdefault(name.lower(), name)) != name and _ignores_case(folder):
            return f"the disk of {folder} cannot tell {other!r} from {name!r}"
    return None
