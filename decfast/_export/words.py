"""Numbers and names as C. A user's text reaches the code only through these."""

import re
import unicodedata

import numpy as np

from decfast._base.arrays import Array, InvalidValueError

PRECISIONS = ("double", "float")
_LONGEST_NAME = 60


def rounded(values: Array, precision: str) -> Array:
    """The nearest numbers of that type. One too small for it is zero."""
    if precision == "double":
        return values
    if (largest := np.abs(values).max(initial=0)) > np.finfo(np.float32).max:
        raise InvalidValueError(f'{largest:g} overflows a float; expected precision="double", or other units')
    return np.where(np.abs(values) < np.finfo(np.float32).tiny, 0.0, values.astype(np.float32).astype(np.float64))


def literal(value: float, precision: str) -> str:
    """The fewest digits that give the same number of that type."""
    number = float(rounded(np.array(value), precision)) + 0.0
    return repr(number) if precision == "double" else f"{np.float32(number)!s}f"


def limit_literal(value: float, inward: float, precision: str) -> str:
    """Rounded toward the sign of `inward`, so that no input passes the limit as it was given."""
    number = float(rounded(np.array(value), precision))
    if number and (number - value) * inward < 0:
        number = float(np.nextafter(np.float32(number), np.float32(inward * np.inf)))
    return literal(number, precision)


def _without_accents(text: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))


def remark(name: str) -> str:
    """For a comment. With no star, question mark, backslash or line break, it can neither end nor extend one."""
    spelt = re.sub(r"[^\x00-\x7f]", _spelt, _without_accents(name))
    return re.sub(r"[^A-Za-z0-9 _.,:%+=/()\[\]<>'-]", "_", spelt)[:_LONGEST_NAME]


def _spelt(letter: re.Match[str]) -> str:
    name = unicodedata.name(letter[0], "")
    return name.split()[-1].lower() if name.startswith("GREEK") else f"<U+{ord(letter[0]):04X}>"


def prefix_of(stem: str) -> str:
    """What every identifier starts with. None is this alone, so none is a keyword."""
    words = re.findall(r"[A-Za-z0-9]+", _without_accents(stem))
    return "_".join(words if words and words[0][0].isalpha() else ["controller", *words])


def can_be_included(stem: str) -> bool:
    return re.fullmatch(r"[A-Za-z0-9_ .+-]+", stem) is not None
