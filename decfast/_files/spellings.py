"""What variables are usually called, and how to tell a user to choose among them."""

import re

# In order of preference. Case is ignored, but the spelling here wins.
NAMES = {
    "A": ("A",),
    "B": ("B", "B2", "Bu"),
    "structure": ("structure", "mask", "K_mask", "Kmask", "pattern"),
    "C": ("C", "C2", "Cy"),
    "Q": ("Q",),
    "R": ("R",),
    "S": ("S", "N"),
    "x0": ("x0", "X0", "x_0"),  # x0 and X0 are told apart by shape
    "W": ("W",),
    "V": ("V",),
    "terminal": ("terminal", "Qf", "Q_f", "QN", "Q_N"),
    "dt": ("dt", "Ts", "tsam", "sample_time"),
    "discount": ("discount",),
    "decay": ("decay",),
    "bounds": ("bounds",),
    "shared": ("shared",),
    "varying": ("varying",),
}
# Another struct or plant may lend its weights, but never these.
PLANT_FIELDS = ("A", "B", "C", "dt")
# For these a lesser name gives way to a better one. For the others, two names are one too many.
RANKED_FIELDS = ("A", "B", "C", "Q", "R")
# Letters that workspaces use for much else: frequencies, sizes, horizons, factors of Gramians.
OVERUSED = ("Q", "R", "S", "W", "V")
WEIGHTS = ("Q", "R", "X0", "W", "V", "terminal")
MATRICES = (*WEIGHTS, "A", "B", "C", "S", "Bw", "Cz", "E", "structure", "shared")
# Each feedthrough, with the outputs that it reaches.
FEEDTHROUGHS = {"d": "C", "d22": "C2", "dyu": "Cy"}
DELAYS = ("InputDelay", "OutputDelay", "InternalDelay")
# Names that suggest a field without being sure of it, and the field that settles the doubt.
LOOK_ALIKES = {
    "h": ("C", "a measurement matrix C"),
    "p0": ("terminal", "a terminal weight"),
    "order": ("order", "the order of the controllers (give that with --order or with_dynamics)"),
    "integrate": ("integrate", "a choice of integrators (give that with --integrate or with_dynamics)"),
    "blocks": ("structure", "the sizes of a pattern (give those with --blocks or decfast.blocks)"),
}
# Names of fields that are used only when asked for, since a workspace may hold them for another purpose.
ON_REQUEST = {
    "b1": ("Bw", "a disturbance input"),
    "bw": ("Bw", "a disturbance input"),
    "c1": ("Cz", "the outputs that Q weighs"),
    "cz": ("Cz", "the outputs that Q weighs"),
    "margins": ("margins", "the margins to keep"),
    "sensitivity": ("sensitivity", "a limit on the peak Ms"),
}
_SAMPLED_A = re.compile(r"a_?(d|z|k|dis\w*)|phi", re.IGNORECASE)
# Notations in which A and B do not go by those letters.
_INPUT_MATRICES = {"phi": ("gamma", "gam", "gama"), "f": ("g",)}
CONTINUOUS_A = re.compile(r"(.*\.)?a_?c(ont\w*)?|(.*\.)?(sys|plant|g|p)_?c\.a|.*contin.*", re.IGNORECASE)
# The sizes that a file's name implies serve only to tell a header or an index from numbers.
_TAG = r"(_?[cd]|[0-9]+)?"
STATE_MATRIX = re.compile(f"a{_TAG}|phi", re.IGNORECASE)
ROW_FOR_EACH_STATE = re.compile(f"[abeqw]{_TAG}|bu|phi|gamma|x_?0", re.IGNORECASE)
COLUMN_FOR_EACH_STATE = re.compile(f"[aceqw]{_TAG}|cy|phi", re.IGNORECASE)


def scope(name: str) -> str:
    return name.rpartition(".")[0]


def leaf(name: str) -> str:
    return name.rpartition(".")[2]


def encloses(outer: str, struct: str) -> bool:
    """The top level, "", encloses every struct, and each struct itself."""
    return not outer or f"{struct}.".startswith(f"{outer}.")


def is_sampled(name: str) -> bool:
    return _SAMPLED_A.fullmatch(leaf(name)) is not None


def best_named(field: str, names: list[str]) -> list[str]:
    """Those with the field's first name that any of them has, in its own case if any has that."""
    spelling = next(known for known in NAMES[field] if known.lower() in (leaf(name).lower() for name in names))
    alike = [name for name in names if leaf(name).lower() == spelling.lower()]
    return [name for name in alike if leaf(name) == spelling] or alike


def folded(spelling: str) -> str:
    """Ad, A_d and AD are one name."""
    return spelling.lower().replace("_", "")


def affixes(name: str, letter: str) -> list[tuple[str, str]]:
    """What may stand before and after a matrix's letter in a name, as "sys" and "d" do in sys_Ad."""
    spelling = folded(leaf(name))
    return [(spelling[: found.start()], spelling[found.end() :]) for found in re.finditer(letter.lower(), spelling)]


def companions(name: str, letter: str, spelling: str) -> list[str]:
    """What `spelling` is called, folded, in the plant that has `name` for `letter`: beside Ad, B2 is B2d or Bd2."""
    wanted, own = folded(spelling), folded(leaf(name))
    found = [
        before + middle
        for before, after in affixes(name, letter)
        for middle in (wanted + after, *([wanted[0] + after + wanted[1:]] if wanted[0] in "bcd" else []))
    ]
    for state, inputs in _INPUT_MATRICES.items():
        if (letter, wanted) == ("A", "b") and own.startswith(state):
            found += [other + own.removeprefix(state) for other in inputs]
        elif (letter, wanted) == ("B", "a") and own in inputs:
            found.append(state)
    if (letter, own) == ("A", "phi"):
        found.append(wanted + "d")
    return found


def ignoring(name: str) -> str:
    return f"leave it out with --ignore {name} (in Python, ignore=[{name!r}])"


def using(field: str, name: str) -> str:
    return f"To use it, pass {choosing(field, name)}"


def choosing(field: str, name: str) -> str:
    return f"--var {field}={name} (in Python, variables={{{field!r}: {name!r}}})"
