"""A file's variables, whatever its format: told by content when reading, and by suffix when writing."""

import io
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numpy as np
import scipy.io

from decfast._atomic import write_atomically
from decfast._files import binary, mat5, octave_text, text
from decfast._files.variables import MAX_BYTES, MAX_TEXT_BYTES, DamagedError, Variables, refuse_past

_SNIFFED_BYTES = 1024
_WHAT_IS_READ = (
    "expected a MAT-file, Octave's text format, .npz or JSON (in MATLAB or Octave: save('plant.mat', '-v7'))"
)


def read_variables(path: Path) -> Variables:
    if not path.is_file():
        path.stat()  # the system's own error, if there is nothing there
        raise ValueError(f"not a regular file; {_WHAT_IS_READ}")
    size = path.stat().st_size
    refuse_past(size, MAX_BYTES, "the file")
    with path.open("rb") as file:
        head = file.read(_SNIFFED_BYTES)
    if binary.is_hdf5(head):
        return binary.read_mat73(path)
    for matches, read in (
        (mat5.is_mat5, mat5.read_mat5),
        (binary.is_npz, binary.read_npz),
        (binary.is_mat4, binary.read_mat4),
    ):
        if matches(head):
            return read(path.read_bytes())
    if head.startswith(b"MATLAB"):
        raise DamagedError("the header of the MAT-file is incomplete")

    refuse_past(size, MAX_TEXT_BYTES, "the file, which is not in a binary format,")
    content = text.decode(path.read_bytes())
    if not content.strip():
        raise ValueError("the file is empty")
    if octave_text.is_octave_text(content):
        return octave_text.read_octave_text(content)
    if path.suffix.lower() == ".json" or content.lstrip().startswith("{"):
        return text.read_json(content)
    raise ValueError(f"the format is not known; {_WHAT_IS_READ}")


def _as_mat(variables: Variables) -> bytes:
    buffer = io.BytesIO()
    scipy.io.savemat(cast(Any, buffer), variables, do_compression=True)  # which brings a checksum
    return buffer.getvalue()


def _as_npz(variables: Variables) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **variables)
    return buffer.getvalue()


_WRITERS = {".mat": _as_mat, ".npz": _as_npz, ".json": text.write_json}


def writer_for(path: Path) -> Callable[[Variables], bytes]:
    if path.suffix.lower() not in _WRITERS:
        raise ValueError(f"{path}: the suffix is {path.suffix!r}; expected .mat, .npz or .json")
    return _WRITERS[path.suffix.lower()]


def write_variables(path: Path, variables: Variables) -> None:
    """Nothing is written that could not be read again."""
    write = writer_for(path)
    limit = MAX_TEXT_BYTES if write is text.write_json else MAX_BYTES
    refuse_past(sum(8 * math.prod(np.shape(value)) for value in variables.values()), limit, f"{path}: the content")
    content = write(variables)
    refuse_past(len(content), limit, f"{path}: the content")
    write_atomically(path, content)
