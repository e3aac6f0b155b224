"""One matrix as text, as spreadsheets, MATLAB, pandas and NumPy save it. What could be read two ways is refused."""

import csv
import re
from collections.abc import Iterator, Set

import numpy as np

from decfast._base.arrays import Array

_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
# A spreadsheet's #N/A or #DIV/0! starts a row of data, which must not vanish as a comment.
_COMMENT = re.compile(r"\s*(%|#(?!N/?[AV]\b|[A-Z/0]+[!?]|#+[,;\t]))")
_NUMBER = re.compile(r"[+-]?(([0-9]+([.,][0-9]*)?|[.,][0-9]+)([ed][+-]?[0-9]+)?|inf|nan)", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_MAYBE_ONE_NUMBER = re.compile(r"[+-]?[0-9]+(,[0-9]+(e[+-]?[0-9]+)?)?", re.IGNORECASE)
_MISSING = ("na", "n/a", "null", "none", "-")
_LOGICALS = {"true": "1", "false": "0"}
_FULL_WIDTH = {0xFEE0 + code: chr(code) for code in range(ord("!"), ord("~") + 1)}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " "}) | _FULL_WIDTH
# Habits: what a file shows beyond doubt about how it was saved. They settle the doubts in the files beside it.
_COMMAS, _SEMICOLONS, _DECIMAL_COMMA = ",", ";", "0,5"


class Table:
    """A file's cells. `is_square` says that it is known to hold a square matrix."""

    def __init__(self, text: str, *, is_square: bool) -> None:
        numbered = enumerate(re.split(r"\r\n|\r|\n", text.translate(_TYPOGRAPHY)), 1)
        self._lines = {number: line for number, line in numbered if line.strip() and not _COMMENT.match(line)}
        declaration = _DECLARATION.fullmatch(next(iter(self._lines.values()), "").lstrip())
        if declaration:
            del self._lines[min(self._lines)]
        self._separator = declaration[1] if declaration else self._find_separator()
        self._may_be_one_column = (
            self._separator == ","
            and not declaration
            and not (is_square and [line.count(",") for line in self._lines.values()] == [1, 1])
            and all(_MAYBE_ONE_NUMBER.fullmatch(line.strip()) for line in self._lines.values())
        )
        self._rows = self._split()

    def _find_separator(self) -> str:
        bare = re.sub(r'"[^"\n]*"', "0", "\n".join(line.strip(" ") for line in self._lines.values()))
        for separator in ";|":
            if separator in bare:
                return separator
        if re.search(r",\s", bare):  # a decimal comma has a digit after it
            return ","
        if "\t" in bare.strip():
            return "\t"
        return "," if "," in bare and not re.search(r"[0-9] +[-+0-9]", bare) else " "

    def _split(self) -> dict[int, list[str]]:
        """Without the empty rows and columns around the table, and without the labels that pandas adds by default."""
        rows = {}
        for number, line in self._lines.items():
            try:
                stripped = line.strip() if self._separator == " " else line
                cells = next(csv.reader([stripped], delimiter=self._separator, skipinitialspace=True, strict=False))
            except (csv.Error, ValueError) as error:
                raise ValueError(f"line {number}: it cannot be split into cells ({error})") from None
            rows[number] = [cell.strip() for cell in cells]
            while rows[number] and not rows[number][-1]:
                rows[number].pop()
        filled = [number for number, cells in rows.items() if cells]
        if not filled:
            raise ValueError("line 1: the file holds no numbers")
        margin = min(next(place for place, cell in enumerate(rows[number]) if cell) for number in filled)
        rows = {number: cells[margin:] for number, cells in rows.items() if filled[0] <= number <= filled[-1]}
        header, *body = rows.values()
        if header[0] == "" and _counts(header[1:]) and _counts([cell for cells in body for cell in cells[:1]]):
            return {number: cells[1:] for number, cells in rows.items() if number != filled[0]}
        return rows

    def _cells(self) -> Iterator[tuple[int, str]]:
        return ((number, cell) for number, cells in self._rows.items() for cell in cells)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._rows), max(map(len, self._rows.values()))

    def habits(self) -> set[str]:
        if self._may_be_one_column or not all(_is_number(cell) for _, cell in self._cells()):
            return set()
        has_decimal_comma = any("," in cell and not _MAYBE_THOUSANDS.fullmatch(cell) for _, cell in self._cells())
        return {self._separator} & {_COMMAS, _SEMICOLONS} | ({_DECIMAL_COMMA} if has_decimal_comma else set())

    def matrix(self, habits: Set[str], rows: int | None, columns: int | None) -> Array:
        """`habits` are those of the whole folder. `rows` and `columns` are what is expected, where that is known."""
        if self._may_be_one_column and self._is_one_column(habits):
            self._separator = ";"
            self._rows = self._split()
            habits = habits | self.habits()
        self._check_cells()
        self._check_decimal_marks(habits)
        self._check_for_numbering(rows, columns)
        return np.array([[_value(cell) for cell in cells] for cells in self._rows.values()])

    def _is_one_column(self, habits: Set[str]) -> bool:
        """A single column has no separators, so 0,5 may be one number or two."""
        fractions = [cells[1] for cells in self._rows.values() if len(cells) > 1]
        if habits and _COMMAS not in habits:
            return True
        if habits <= {_COMMAS}:
            if any(re.match("0[0-9]", digits) for digits in fractions):  # no whole number is written 05
                if not habits:
                    return True
            elif habits or "0" in fractions:
                return False
        number, line = next((number, line) for number, line in self._lines.items() if "," in line)
        raise ValueError(
            f"line {number}: {line.strip()[:40]} may be two numbers, or one with a decimal comma. "
            "For two, add the first line sep=, and for one, write it with a decimal point"
        )

    def _check_cells(self) -> None:
        first = min(self._rows)
        for number, cells in self._rows.items():
            for column, cell in enumerate(cells, 1):
                if _is_number(cell):
                    continue
                fix = self._advice(number, column, cell)
                found = repr(cell[:40]) if cell else "an empty cell"
                raise ValueError(f"line {number}, column {column}: found {found}; expected a number. {fix}")
            if len(cells) != len(self._rows[first]):
                raise ValueError(
                    f"line {number}: its length is {len(cells)}, and that of line {first} is {len(self._rows[first])}. "
                    "Give every row a number in each column, with a decimal point if commas separate them"
                )

    def _advice(self, number: int, column: int, cell: str) -> str:
        if not cell:
            return "Write 0 for a zero, and delete any header row and index column"
        if cell.startswith("#") or cell.lower() in _MISSING:
            return "Fill in the missing value"
        if number == min(self._rows) and len(self._rows) > 1 and not any(map(_is_number, self._rows[number])):
            return "If this is a title or a header row, delete it or put # before it (in pandas, pass header=False)"
        if column == 1 < self.shape[1] and not any(_is_number(cells[0]) for cells in self._rows.values() if cells):
            return "If this is an index column, delete it (in pandas, pass index=False)"
        return "Write plain numbers such as -1234.5, with no labels, units, formulas or thousands separators"

    def _check_decimal_marks(self, habits: Set[str]) -> None:
        commas, points = ([(number, cell) for number, cell in self._cells() if mark in cell] for mark in ",.")
        if commas and points:
            raise ValueError(
                f"line {commas[0][0]}: {commas[0][1]} has a comma, and {points[0][1]} on line {points[0][0]} has a "
                "point. Use one decimal mark, and no thousands separators"
            )
        expects_commas = _DECIMAL_COMMA in habits
        is_settled = expects_commas and _COMMAS not in habits if commas else not expects_commas
        marked = commas or points
        if marked and not is_settled and all(_MAYBE_THOUSANDS.fullmatch(cell) for _, cell in marked):
            number, cell = marked[0]
            raise ValueError(
                f"line {number}: {cell} may have a decimal mark or a thousands separator. "
                f"Write {cell}0 or {re.sub('[.,]', '', cell)}"
            )

    def _check_for_numbering(self, rows: int | None, columns: int | None) -> None:
        """A first row or column that reads 0, 1, 2 may be the labels of a data frame."""
        by_row = list(self._rows.values())
        by_column = [list(cells) for cells in zip(*by_row, strict=True)]
        for (labels, *rest), expected, what, option in (
            (by_row, rows, "row may be a header", "header"),
            (by_column, columns, "column may be an index", "index"),
        ):
            if not (rest and _counts(labels)):
                continue
            if expected is None:  # pandas gives every float a decimal mark, and no label
                is_suspect = len(labels) > 1 and all(re.search("[.,e]", cell) for cells in rest for cell in cells)
            else:
                is_suspect = len(rest) == expected
            if is_suspect:
                raise ValueError(
                    f"line {min(self._rows)}: the first {what}, since it counts up from 0. If so, delete it "
                    f"(in pandas, pass {option}=False); if not, write its 0 as 0e0"
                )


def _counts(cells: list[str]) -> bool:
    return bool(cells) and all(cell == str(place) for place, cell in enumerate(cells))


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or cell.lower() in _LOGICALS


def _value(cell: str) -> float:
    lowered = cell.lower()
    return float(_LOGICALS.get(lowered) or lowered.replace(",", ".").replace("d", "e"))
