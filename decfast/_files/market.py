"""Matrix Market files, each of which holds one matrix.

SciPy's reader does not serve: it allocates whatever size a file claims, and takes 0,5 for 0.
"""

import gzip
import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from decfast._base.arrays import Array
from decfast._base.memory import TooLargeError, ensure_fits, format_bytes
from decfast._files import text
from decfast._files.binary import as_damage
from decfast._files.variables import MAX_BYTES, Collector, DamagedError, Unreadable, sparse_matrix
from decfast._sparse.matrices import MAX_SIZE

_NAME = re.compile(r"(.*)\.mtx(\.gz|\.txt)?", re.IGNORECASE | re.DOTALL)
_BANNER = re.compile(r"\s*%+\s*MatrixMarket\b", re.IGNORECASE)
_NUMBER = re.compile(rb"[-+]?((\d+(\.\d*)?|\.\d+)([ed][-+]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)
_FIELDS = ("real", "double", "integer", "unsigned-integer", "pattern", "complex")
# The factor between an entry and its mirror image.
_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}
# Fortran writes 1D-3.
_EXPONENTS = bytes.maketrans(b"dD", b"ee")
# Of the text while it is parsed, with the numbers that it may hold.
_COPIES = 8
_BLOCK_BYTES = 2**20


def matrix_name(path: Path) -> str | None:
    """That of the variable, if the file is named as one of these."""
    return match[1].strip() if (match := _NAME.fullmatch(path.name)) else None


def has_banner(start: str) -> bool:
    return _BANNER.match(start) is not None


def _content(path: Path) -> bytes:
    """Browsers unpack a file and leave its name, so the first bytes tell whether it is compressed."""
    content = bytearray()
    with path.open("rb") as file, as_damage():
        stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        while block := stream.read(_BLOCK_BYTES):
            content += block
            if len(content) > MAX_BYTES:
                raise TooLargeError(f"its text takes more than {format_bytes(MAX_BYTES)}, which is the limit")
    ensure_fits(_COPIES * len(content), "its text")
    return text.decode(bytes(content)).encode().replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _words(line: bytes) -> list[bytes]:
    return line.partition(b"%")[0].split()


def _shown(line: bytes) -> str:
    return repr(line.strip()[:60].decode(errors="replace"))


def _kind(line: bytes) -> tuple[bool, str, int]:
    """From the first line: whether entries come with their places, what they are, and their mirror's factor."""
    banner = line[:200].decode(errors="replace")
    match _BANNER.sub("", banner).lower().split() if has_banner(banner) else ():
        case ["matrix", "coordinate" | "array" as layout, field, symmetry] if (
            field in _FIELDS and symmetry in _MIRRORS and (layout, field) != ("array", "pattern")
        ):
            return layout == "coordinate", field, _MIRRORS[symmetry]
    raise ValueError(
        f"it begins with {_shown(line)}; expected a line such as '%%MatrixMarket matrix coordinate real general'"
    )


def _sizes(lines: io.BytesIO, has_places: bool, mirror: int) -> tuple[tuple[int, int], int]:
    """The shape, and the number of entries that follow."""
    line = next((line for line in lines if _words(line)), b"")
    words, expected = _words(line), "rows, columns and entries" if has_places else "rows and columns"
    if len(words) != 2 + has_places or not all(word.isdigit() and len(word) < 30 for word in words):
        raise ValueError(f"its size line is {_shown(line)}; expected the numbers of {expected}")
    rows, columns, *entries = map(int, words)
    if max(rows, columns) > MAX_SIZE:
        raise TooLargeError(f"it has shape {rows, columns}; the limit is {MAX_SIZE:,} rows and columns")
    if mirror and rows != columns:
        raise ValueError(f"it has shape {rows, columns}, and its first line claims a symmetry")
    return (rows, columns), entries[0] if has_places else rows * (rows + mirror) // 2 if mirror else rows * columns


def _table(content: bytes, start: int, width: int) -> Array:
    """A row for each line from this byte on."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # that there are none
            table = np.loadtxt(io.BytesIO(content[start:].translate(_EXPONENTS)), comments="%", ndmin=2)
        if table.shape[1] == width or not table.size:
            return table.reshape(-1, width)
    except ValueError:
        pass
    expected = ("one number", "a row and a column", "a row, a column and a number")[width - 1]
    for number, line in enumerate(io.BytesIO(content[start:]), content.count(b"\n", 0, start) + 1):
        if (words := _words(line)) and not (len(words) == width and all(map(_NUMBER.fullmatch, words))):
            advice = ", with a decimal point and no commas" * (b"," in line)
            raise ValueError(f"line {number} is {_shown(line)}; expected {expected}{advice}")
    raise DamagedError("it holds something other than numbers")


def _from_array(values: Array, shape: tuple[int, int], mirror: int) -> Array:
    """Column by column, and with a symmetry from the diagonal down."""
    if not mirror:
        return values.reshape(shape, order="F")
    matrix = np.zeros(shape)
    columns, rows = np.triu_indices(shape[0], int(mirror < 0))
    matrix[columns, rows], matrix[rows, columns] = mirror * values, values
    return matrix


def _from_coordinates(name: str, table: Array, shape: tuple[int, int], mirror: int) -> Any:
    """Repeated entries add up, except in a pattern."""
    places, is_pattern = table[:, :2], table.shape[1] == 2
    if (outside := np.flatnonzero(~((places >= 1) & (places <= shape) & (places == np.round(places))).all(1))).size:
        raise ValueError(
            "it has an entry in row {:.10g} and column {:.10g}; ".format(*places[outside[0]])
            + f"expected whole numbers that count from 1, within its shape {shape}"
        )
    (rows, columns), values = places.T.astype(np.int64) - 1, np.ones(len(table)) if is_pattern else table[:, 2]
    if mirror:
        below, above = rows > columns, rows < columns
        if np.isin((rows * shape[0] + columns)[below], (columns * shape[0] + rows)[above]).any():
            raise ValueError("it lists an entry and its mirror image, though it claims a symmetry; expected 'general'")
        off = below | above
        if mirror < 0 and values[~off].any():
            raise ValueError("it has an entry on the diagonal, though it claims to be skew-symmetric")
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        values = np.append(values, mirror * values[off])
    matrix = sparse_matrix(name, values, (rows, columns), shape)
    if is_pattern:
        matrix.sum_duplicates()
        matrix.data = np.sign(matrix.data)
    return matrix


def read_market(path: Path, name: str, collector: Collector) -> Any:
    """A sparse matrix from the coordinate format, and an array from the other."""
    content = _content(path)
    lines = io.BytesIO(content)
    has_places, field, mirror = _kind(next((line for line in lines if line.strip()), b""))
    if field == "complex":
        return Unreadable("complex")
    shape, count = _sizes(lines, has_places, mirror)
    width = 2 * has_places + (field != "pattern")
    collector.expect(name, (count * (1 + abs(mirror)), 3) if has_places else shape)
    table = _table(content, lines.tell(), width)
    if len(table) != count:
        raise DamagedError(f"it has {len(table):,} entries, and its size line promises {count:,}")
    return _from_coordinates(name, table, shape, mirror) if has_places else _from_array(table[:, 0], shape, mirror)
