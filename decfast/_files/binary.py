"""The binary formats that a library reads for us: .npy, .npz, MAT 4 and MAT 7.3."""

import io
import json
import os
import struct
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

import scipy.io
from numpy.lib import format as npy

from decfast._base.extras import require
from decfast._base.memory import TooLargeError, format_bytes
from decfast._files import hdf5_child
from decfast._files.objects import matlab_object, with_systems_opened
from decfast._files.transfer import OPENED_CLASSES
from decfast._files.variables import (
    MAX_BYTES,
    MAX_DEPTH,
    MAX_ENTRIES,
    Collector,
    DamagedError,
    Unreadable,
    Variables,
    sparse_matrix,
)

# Ample for a gigabyte of compressed arrays.
_HDF5_SECONDS = 60
# How each kind of variable in the child's answer is made from its name and its arrays.
_HDF5_KINDS: dict[str, Callable[..., Any]] = {
    "array": lambda _, array: array,
    "vectors": lambda _, *vectors: list(vectors),
    "sparse": lambda name, values, places, shape: sparse_matrix(name, values, tuple(places), shape.tolist()),
    "object": lambda _, class_name, reference: matlab_object(str(class_name), reference),
    "text": lambda _, text: str(text),
    "other": lambda _, kind: Unreadable(str(kind)),
}


@contextmanager
def as_damage() -> Iterator[None]:
    try:
        yield
    except TooLargeError:
        raise
    except Exception as error:  # zipfile, its codecs and the parsers of NumPy and SciPy share no narrower class
        raise DamagedError(str(error)) from error


def read_npz(content: bytes) -> Variables:
    collector = Collector()
    with as_damage(), zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                name = member.filename.removesuffix(".npy")
                with archive.open(member) as stream:
                    collector.add(name, read_npy(stream, name, collector))
    return collector.variables


def read_npy(stream: IO[bytes], name: str, collector: Collector) -> Any:
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.kind == "c":
        return Unreadable("complex")
    if dtype.kind not in "biufU":
        return Unreadable("a pickled object, which is never loaded" if dtype.hasobject else f"of type {dtype}")
    if min(shape, default=0) < 0:
        raise ValueError(f"{name} has shape {shape}")
    collector.expect(name, shape, dtype.itemsize)
    stream.seek(0)
    array = npy.read_array(stream, allow_pickle=False)
    if dtype.kind == "U":
        return str(array.item()) if array.size == 1 else Unreadable("text")
    return array


def is_mat4(content: bytes) -> bool:
    """It has no signature, only five small integers: type, rows, columns, complex or not, length of name."""
    headers = (struct.unpack(order + "5I", content[:20]) for order in "<>" if len(content) >= 20)
    return any(kind < 1053 and imaginary < 2 and 1 < length < 100 for kind, _, _, imaginary, length in headers)


def read_mat4(content: bytes) -> Variables:
    """SciPy's reader for this level is pure Python, and takes no more than the bytes that are there."""
    with as_damage(), warnings.catch_warnings():
        warnings.simplefilter("error")  # its doubts about the data, but not its notices about itself
        warnings.simplefilter("ignore", DeprecationWarning)
        found = scipy.io.loadmat(cast(Any, io.BytesIO(content)))
    return {name: Unreadable("text") if value.dtype.kind == "U" else value for name, value in found.items()}


def read_mat73(path: Path) -> Variables:
    require("h5py", "matlab")
    limits = map(str, (MAX_BYTES, MAX_DEPTH, MAX_ENTRIES))
    command = [sys.executable, "-P", hdf5_child.__file__, os.fspath(path), " ".join(OPENED_CLASSES), *limits]
    folders = (entry for entry in sys.path if entry and isinstance(entry, str))  # imports pass over any other entry
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(folders)}
    try:
        child = subprocess.run(
            command, input=b"", capture_output=True, timeout=_HDF5_SECONDS, check=True, env=environment
        )
    except subprocess.SubprocessError as error:
        raise DamagedError("the HDF5 library could not get through it") from error
    stream = io.BytesIO(child.stdout.partition(hdf5_child.FENCE)[2])
    answer = json.loads(stream.readline())
    if "too_large" in answer:
        raise TooLargeError(f"with {answer['too_large']} the file is past the limit of {format_bytes(MAX_BYTES)}")
    if "damaged" in answer:
        raise DamagedError(answer["damaged"])
    variables = {
        name: _HDF5_KINDS[kind](name, *(npy.read_array(stream, allow_pickle=False) for _ in range(count)))
        for name, kind, count in answer["variables"]
    }
    cells = {name[1:]: variables.pop(name) for name in list(variables) if name.startswith("#")}
    return with_systems_opened(variables, lambda: cells, "<")
