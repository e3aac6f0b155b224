"""Where a store may be: in a folder, whatever its name, and never behind a URL."""

import os
import re
from pathlib import Path

# What `Path` leaves of "s3://" or "simplecache::s3://", once it has joined the two slashes.
_SCHEME = re.compile(r"([a-z][\w+.-]*::)*[a-z][\w+.-]*:", re.IGNORECASE)


def as_folder(store: str | os.PathLike[str]) -> Path:
    if not isinstance(store, str | os.PathLike):
        raise TypeError(f"store must be the path of a folder; found {type(store).__name__}")
    path = Path(store).expanduser()
    # Further along a path, a folder of such a name is taken as meant if it is already there.
    has_scheme = any(
        _SCHEME.fullmatch(folder.name) and (len(folder.parts) == 1 or not folder.is_dir())
        for folder in (path, *path.parents)
    )
    if has_scheme or "://" in os.fspath(store):
        raise ValueError(f"store is the URL {store}; expected a folder on this machine")
    return path.absolute()
