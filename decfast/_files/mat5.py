"""MAT-files of level 5, which MATLAB's -v6 and -v7 and Octave's -v7 write.

SciPy's reader does not serve: one wrong byte can crash the interpreter in it, it allocates whatever size a header
claims, and a sparse logical from Octave makes it give up on the whole file.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decfast._files.objects import matlab_object, with_systems_opened
from decfast._files.variables import (
    MAX_BYTES,
    MAX_DEPTH,
    MAX_ENTRIES,
    Collector,
    DamagedError,
    Unreadable,
    Variables,
    refuse_past,
    sparse_matrix,
)

_HEADER_BYTES, _SUBSYSTEM_HEADER_BYTES = 128, 8
# Types of data element
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_NUMBER_TYPES |= {16: "u1", 17: "u2", 18: "u4"}  # characters
_MATRIX, _COMPRESSED = 14, 15
# Classes of array, and flags beside them
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _UINT32, _OPAQUE = 1, 2, 3, 4, 5, 13, 17
_NUMERIC = range(6, 16)
_LOGICAL, _COMPLEX = 0x200, 0x800
_LONGEST_TEXT = 1000
# Room for the names of every signal of the largest problem.
_LONGEST_VALUE = 2**22
_DEEPEST_ARRAY = 100


class _Element(NamedTuple):
    type: int
    data: memoryview


def read_mat5(content: bytes) -> Variables:
    byte_order = "<" if content[126:128] == b"IM" else ">"
    reader = _Reader(byte_order, from_octave=b"Octave" in content[:116])
    for element in reader.elements(memoryview(content)[_HEADER_BYTES:]):
        reader.read_array(reader.inflate(element.data) if element.type == _COMPRESSED else element)
    return with_systems_opened(reader.collector.variables, reader.object_cells, byte_order)


class _Array(NamedTuple):
    flags: int
    shape: list[int]
    name: str
    parts: Iterator[_Element]


class _Reader:
    def __init__(self, byte_order: str, *, from_octave: bool) -> None:
        self.collector = Collector()
        self._order, self._from_octave = byte_order, from_octave
        self._inflated = 0
        self._subsystem: _Element | None = None

    def _tag(self, data: memoryview, position: int) -> tuple[int, int, int, int]:
        """The type and size of the element at `position`, where its data starts, and where the next one does."""
        if len(data) - position < 8:
            raise DamagedError("it ends inside a tag")
        kind, size = struct.unpack_from(self._order + "II", data, position)
        if kind >> 16:  # up to four bytes share their tag's word
            return kind & 0xFFFF, min(kind >> 16, 4), position + 4, position + 8
        return kind, size, position + 8, position + 8 + (size if kind == _COMPRESSED else -(-size // 8) * 8)

    def _true_size(self, data: memoryview, start: int, size: int, depth: int = 0) -> int:
        """Octave counts a text of three or four letters four bytes too long, and so every array around it."""
        if depth > _DEEPEST_ARRAY:
            raise DamagedError("its arrays are nested too deeply")
        position, end = start, start + size
        while end - position >= 8:
            kind, stated, inner, position = self._tag(data, position)
            if kind == _MATRIX:
                position = inner + self._true_size(data, inner, stated, depth + 1)
                end -= inner + stated - position
        return position - start

    def elements(self, data: memoryview) -> Iterator[_Element]:
        position = 0
        while position < len(data):
            kind, size, start, position = self._tag(data, position)
            if kind == _MATRIX and self._from_octave:
                size = self._true_size(data, start, size)
                position = start + size
            if start + size > len(data):
                raise DamagedError(f"an element of {size:,} bytes has only {len(data) - start:,}")
            yield _Element(kind, data[start : start + size])

    def inflate(self, data: memoryview) -> _Element:
        stream = zlib.decompressobj()
        try:
            kind, size = struct.unpack(self._order + "II", stream.decompress(data, 8))
            self._inflated += size
            refuse_past(self._inflated, MAX_BYTES, "uncompressed, the file")
            body = stream.decompress(stream.unconsumed_tail, size + 8)
        except (zlib.error, struct.error) as error:
            raise DamagedError("a variable cannot be uncompressed") from error
        if not stream.eof:  # only the end of the stream has the checksum
            raise DamagedError("a compressed variable does not end where it says")
        return _Element(kind, memoryview(body)[:size])

    def _numbers(self, element: _Element) -> NDArray[Any]:
        code = _NUMBER_TYPES.get(element.type)
        if code is None or len(element.data) % int(code[1]):
            raise DamagedError("an array holds no numbers")
        return np.frombuffer(element.data, self._order + code)

    def _counts(self, parts: Iterator[_Element], least: int, most: int) -> list[int]:
        numbers = self._numbers(_next_part(parts))
        if numbers.dtype.kind == "f" or not least <= len(numbers) <= most or (numbers < 0).any():
            raise DamagedError("an array's header is not valid")
        return [int(number) for number in numbers]

    def _open(self, element: _Element) -> _Array:
        if element.type != _MATRIX:
            raise DamagedError("it holds something other than an array")
        parts = self.elements(element.data)
        flags = self._counts(parts, 2, 2)[0]
        shape = [] if flags & 0xFF == _OPAQUE else self._counts(parts, 2, 32)
        return _Array(flags, shape, _text(_next_part(parts).data), parts)

    def read_array(self, element: _Element, name: str | None = None) -> None:
        """A field of a struct comes with its `name`; a variable holds its own."""
        if element.type == _MATRIX and not element.data:
            return
        flags, shape, own_name, parts = opened = self._open(element)
        array_class = flags & 0xFF
        if name is None:
            name = own_name
            self.collector.forget(name)
        if not name:  # where MATLAB keeps the insides of its objects
            self._subsystem = element
            return
        if array_class in (_STRUCT, _OBJECT) and math.prod(shape) == 1 and name.count(".") < MAX_DEPTH:
            if array_class == _OBJECT:
                _next_part(parts)  # the name of its class
            for field, content in self._fields(parts):
                self.read_array(content, f"{name}.{field}")
        else:
            self.collector.add(name, self._value(name, opened))

    def object_cells(self) -> Variables:
        """The subsystem is a MAT-file in an array of bytes: a struct whose field MCOS wraps the list of cells."""
        if self._subsystem is None:
            raise DamagedError("it ends before the content of its objects")
        content = _next_part(self._open(self._subsystem).parts).data
        fields = self._open(_next_part(self.elements(content[_SUBSYSTEM_HEADER_BYTES:]))).parts
        wrapper = dict(self._fields(fields)).get("MCOS")
        if wrapper is None:
            raise DamagedError("the content of its objects is missing")
        _type_system, _class_name, cells = self._open(wrapper).parts
        self.collector = Collector()
        for number, cell in enumerate(self._open(cells).parts):
            if vectors := self._vectors(cell):
                self.collector.add(str(number), vectors)
            else:
                self.read_array(cell, str(number))
        return self.collector.variables

    def _vectors(self, element: _Element) -> list[NDArray[Any]]:
        """The entries of a cell array of real or complex numbers, each flat. Empty for anything else."""
        if not element.data or (cell := self._open(element)).flags & 0xFF != _CELL:
            return []
        vectors = []
        for part in cell.parts if math.prod(cell.shape) <= MAX_ENTRIES else ():
            entry = self._open(part) if part.data else None
            if entry is None or entry.flags & 0xFF not in _NUMERIC or math.prod(entry.shape) > MAX_ENTRIES:
                return []
            real, *imaginary = (self._numbers(numbers)[:MAX_ENTRIES].astype(float) for numbers in entry.parts)
            self.collector.expect("a cell array", real.shape)
            vectors.append(real + 1j * imaginary[0] if imaginary else real)
        return vectors if len(vectors) == math.prod(cell.shape) else []

    def _fields(self, parts: Iterator[_Element]) -> Iterator[tuple[str, _Element]]:
        (width,) = self._counts(parts, 1, 1)
        names = _next_part(parts).data
        for start in range(0, len(names), max(width, 1)):
            yield _text(names[start : start + width]), _next_part(parts)

    def _value(self, name: str, opened: _Array) -> Any:
        flags, shape, _, parts = opened
        array_class = flags & 0xFF
        if array_class == _OPAQUE:
            _next_part(parts)  # the type system
            class_name, content = _text(_next_part(parts).data), next(parts, None)
            reference = self._open(content) if content and content.data else None
            if reference is None or reference.flags & 0xFF != _UINT32:
                return matlab_object(class_name, None)
            return matlab_object(class_name, self._numbers(_next_part(reference.parts)))
        if array_class == _CHAR:
            codes = self._numbers(_next_part(parts))[:_LONGEST_VALUE].tolist() if math.prod(shape) else []
            return "".join(chr(int(code)) if 0 < code < 128 else "?" for code in codes)
        if array_class != _SPARSE and array_class not in _NUMERIC:
            return Unreadable({_CELL: "a cell array", _STRUCT: "a struct array"}.get(array_class, "not an array"))
        if flags & _COMPLEX:
            return Unreadable("complex")
        first = self._numbers(_next_part(parts))
        second = next(parts, None)
        if second is not None:  # Octave marks a sparse logical as dense, so the parts tell and the class does not
            return self._sparse(name, opened, first, self._numbers(second))
        if array_class == _SPARSE or first.size != math.prod(shape):
            raise DamagedError(f"{name} has shape {tuple(shape)} and {first.size} numbers")
        if not first.size:
            return np.empty((0, 0))
        self.collector.expect(name, shape)
        array = first.reshape(shape, order="F")
        return array != 0 if flags & _LOGICAL else array

    def _sparse(self, name: str, array: _Array, rows: NDArray[Any], starts: NDArray[Any]) -> Any:
        flags, shape, data = array.flags, array.shape, _next_part(array.parts)
        if len(shape) != 2 or len(starts) != shape[1] + 1 or "f" in (rows.dtype.kind, starts.dtype.kind):
            raise DamagedError(f"the sparse matrix {name} is not valid")
        count = int(starts[-1])
        # MATLAB writes the entries of a sparse logical as bytes, under the tag for doubles.
        in_bytes = flags & _LOGICAL and len(data.data) < 8 * count
        values = np.frombuffer(data.data, np.uint8) if in_bytes else self._numbers(data)
        lengths: NDArray[Any] = np.diff(starts.astype(np.int64))
        if starts[0] != 0 or (lengths < 0).any() or count > min(len(rows), len(values)):
            raise DamagedError(f"the sparse matrix {name} is not valid")
        places = (rows[:count].astype(np.int64), np.repeat(np.arange(shape[1]), lengths))
        return sparse_matrix(name, values[:count], places, shape)


def _next_part(parts: Iterator[_Element]) -> _Element:
    part = next(parts, None)
    if part is None:
        raise DamagedError("an array ends early")
    return part


def _text(data: memoryview) -> str:
    return bytes(data[:_LONGEST_TEXT]).partition(b"\0")[0].decode("ascii", "replace")
