"""A file's variables, whatever its format: told by content when reading, and by suffix when writing."""

import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from decfast._base.atomic import write_atomically
from decfast._files import binary, folders, foreign, market, mat5, octave_text, text
from decfast._files.variables import MAX_BYTES, MAX_TEXT_BYTES, DamagedError, Variables, refuse_past

_SNIFFED_BYTES = 1024
_WHAT_IS_READ = (
    "expected a MAT-file, Octave's text format, .npz, JSON, or a folder with A.csv and B.csv "
    "(in MATLAB or Octave: save('plant.mat', '-v7'))"
)
_ONLY_NUMBERS = re.compile(r"[-+0-9.,;eE\s]+")
# How to tell each from its first bytes, and how to read it.
_BINARY_FORMATS: tuple[tuple[Callable[[bytes], Any], Callable[[bytes], Variables]], ...] = (
    (re.compile(rb".{124}(\x00\x01IM|\x01\x00MI)", re.DOTALL).match, mat5.read_mat5),
    (re.compile(rb"PK").match, binary.read_npz),
    (binary.is_mat4, binary.read_mat4),
)
_WRITERS: dict[str, Callable[[Any, Variables], object]] = {
    ".mat": lambda file, variables: scipy.io.savemat(file, variables, do_compression=True),  # which brings a checksum
    ".npz": lambda file, variables: np.savez(file, **_flat(variables)),
    ".json": text.write_json,
}


def _flat(variables: Variables) -> Variables:
    """With the members of each dictionary named as those of a struct are when it is read."""
    flat: Variables = {}
    for name, value in variables.items():
        flat |= {f"{name}.{key}": part for key, part in value.items()} if isinstance(value, dict) else {name: value}
    return flat


def read_variables(path: Path) -> Variables:
    if path.is_dir():
        return folders.read_folder(path)
    if not path.is_file():
        path.stat()  # the system's own error, if there is nothing there
        raise ValueError(f"not a regular file; {_WHAT_IS_READ}")
    size = path.stat().st_size
    refuse_past(size, MAX_BYTES, "the file")
    with path.open("rb") as file:
        head = file.read(_SNIFFED_BYTES)
    if head.startswith(b"\x89HDF\r\n\x1a\n", 512):
        return binary.read_mat73(path)
    if market.has_banner(text.decode(head)) or (market.matrix_name(path) and head.startswith(b"\x1f\x8b")):
        raise ValueError(foreign.LONE_MATRIX.replace(".csv", ".mtx"))
    members = foreign.zip_members(path) if head.startswith(b"PK") else []
    refusal = foreign.refusal(path.suffix, head, members)
    if refusal and members and not any(member.endswith(".npy") for member in members):
        raise ValueError(refusal)
    for matches, read in _BINARY_FORMATS:
        if matches(head):
            return read(path.read_bytes())
    if head.startswith(b"MATLAB"):
        raise DamagedError("the header of the MAT-file is incomplete")

    # Octave's text and JSON are read under any suffix, but a notebook is JSON too.
    start = text.decode(head)
    is_json = start.lstrip().startswith("{") and path.suffix.lower() != ".ipynb"
    if refusal and not (is_json or octave_text.is_octave_text(start)):
        raise ValueError(refusal)
    if head.startswith(np.lib.format.MAGIC_PREFIX):
        raise ValueError(foreign.LONE_MATRIX)

    refuse_past(size, MAX_TEXT_BYTES, "the file, which is not in a binary format,")
    content = text.decode(path.read_bytes())
    if not content.strip():
        raise ValueError("the file is empty")
    if octave_text.is_octave_text(content):
        return octave_text.read_octave_text(content)
    if path.suffix.lower() == ".json" or content.lstrip().startswith("{"):
        return text.read_json(content)
    if path.suffix.lower() in folders.MATRIX_SUFFIXES or _ONLY_NUMBERS.fullmatch(start):
        raise ValueError(foreign.LONE_MATRIX)
    raise ValueError(f"the format is not known; {_WHAT_IS_READ}")


def writer_for(path: Path) -> Callable[[Any, Variables], object]:
    if path.suffix.lower() not in _WRITERS:
        raise ValueError(f"{path}: the suffix is {path.suffix!r}; expected .mat, .npz or .json")
    return _WRITERS[path.suffix.lower()]


def write_variables(path: Path, variables: Variables) -> None:
    """Nothing is written that could not be read again."""
    write = writer_for(path)
    limit = MAX_TEXT_BYTES if write is text.write_json else MAX_BYTES
    refuse_past(sum(8 * np.size(value) for value in _flat(variables).values()), limit, f"{path}: the content")
    write(buffer := io.BytesIO(), variables)
    refuse_past(len(buffer.getbuffer()), limit, f"{path}: the content")
    write_atomically(path, buffer.getvalue())
