"""The binary formats that a library reads for us: .npy, .npz, MAT 4 and MAT 7.3."""

import io
import json
import os
import struct
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import scipy.io
from numpy.lib import format as npy

from decfast._extras import require
from decfast._files import hdf5_child
from decfast._files.objects import OPENED_CLASSES, matlab_object, with_systems_opened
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
from decfast._running.memory import TooLargeError, format_bytes

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# Ample for a gigabyte of compressed arrays.
_HDF5_SECONDS = 60


def is_npz(content: bytes) -> bool:
    return content.startswith(b"PK")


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


def is_hdf5(content: bytes) -> bool:
    return content[512:520] == _HDF5_SIGNATURE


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
    start, end = child.stdout.find(hdf5_child.FENCE) + len(hdf5_child.FENCE), child.stdout.rfind(hdf5_child.FENCE)
    arrays = np.load(io.BytesIO(child.stdout[start:end]), allow_pickle=False)
    answer = json.loads(arrays["answer"].item())
    if "too_large" in answer:
        raise TooLargeError(f"with {answer['too_large']} the file is past the limit of {format_bytes(MAX_BYTES)}")
    if "damaged" in answer:
        raise DamagedError(answer["damaged"])

    variables: Variables = {}
    for name, entry in answer["variables"].items():
        if "array" in entry:
            variables[name] = arrays[entry["array"]]
        elif "vectors" in entry:
            variables[name] = [arrays[key] for key in entry["vectors"]]
        elif "sparse" in entry:
            values, rows, columns = (arrays[key] for key in entry["sparse"])
            variables[name] = sparse_matrix(name, values, (rows, columns), entry["shape"])
        elif "object" in entry:
            variables[name] = matlab_object(entry["object"], arrays[entry["reference"]])
        else:
            variables[name] = entry["text"] if "text" in entry else Unreadable(entry["other"])
    cells = {name[1:]: variables.pop(name) for name in list(variables) if name.startswith("#")}
    return with_systems_opened(variables, lambda: cells, "<")
