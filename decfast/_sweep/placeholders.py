"""Blank files for the chunks of a store that have no result yet.

xarray turns integers into floats if they have a fill value, so they have none. A missing file of such an array is
undefined, and Zarr 2 reads it as whatever was in memory, which may be the status SOLVED.
"""

import itertools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from decfast._sweep.chunk import blank

Corner = tuple[int, ...]
# A few seconds' work, and enough for a billion points in the largest chunks. The next writes lay any others.
_LAID_AT_ONCE = 2**16


def chunk_file(corner: Corner, dimensions: int) -> str:
    return ".".join(map(str, corner + (0,) * (dimensions - len(corner))))


def _encoded_blank(array: Any) -> bytes:
    content = blank(array.chunks, array.dtype if array.dtype.kind in "biu" else np.dtype(object))
    for codec in (*array.filters, *array.compressors):
        content = codec.encode(content)
    return bytes(content)


class Placeholders:
    """Hard links to one file, where the disk has them. A result replaces a link, and never writes through it."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._contents: dict[str, bytes] = {}
        self._pending: dict[str, Iterator[str]] = {}
        self._left_out: set[Corner] = set()

    def plan(self, name: str, array: Any, corners: Iterator[Corner]) -> None:
        if name not in self._contents:
            self._contents[name] = _encoded_blank(array)
            dimensions = array.ndim
            self._pending[name] = (chunk_file(corner, dimensions) for corner in corners if corner not in self._left_out)

    def leave_out(self, corner: Corner) -> None:
        self._left_out.add(corner)

    def stands_in(self, name: str, corner: Corner) -> bool:
        """Ten times as fast as asking Zarr for the values."""
        content = self._contents.get(name)
        return content == (self._root / name / chunk_file(corner, len(corner))).read_bytes()

    def lay_some(self) -> None:
        for name, files in self._pending.items():
            folder, original = self._root / name, None
            for file in itertools.islice(files, _LAID_AT_ONCE):
                path = os.path.join(folder, file)
                if not os.path.exists(path) and not (original and _link(original, path)):
                    draft = folder / ".placeholder"
                    draft.write_bytes(self._contents[name])
                    draft.replace(path)
                    original = path


def _link(original: str, path: str) -> bool:
    try:
        os.link(original, path)
    except OSError:  # a disk without links, or as many to one file as it allows
        return False
    return True
