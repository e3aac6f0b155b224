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
}
# Names that suggest a field without being sure of it, and the field that settles the doubt.
LOOK_ALIKES = {
    "b1": ("W", "a disturbance input (for noise through it, W = B1 B1')"),
    "bw": ("W", "a disturbance input (for noise through it, W = Bw Bw')"),
    "h": ("C", "a measurement matrix C"),
    "p0": ("terminal", "a terminal weight"),
    "blocks": ("structure", "the sizes of a pattern (give those with --blocks or decfast.blocks)"),
}
SAMPLED_A = re.compile(r"a_?(d|z|k|disc\w*)|phi", re.IGNORECASE)
CONTINUOUS_A = re.compile(r"(.*\.)?a_?c(ont\w*)?|(.*\.)?(sys|plant|g|p)_?c\.a|.*contin.*", re.IGNORECASE)


def scope(name: str) -> str:
    return name.rpartition(".")[0]


def leaf(name: str) -> str:
    return name.rpartition(".")[2]


def ignoring(name: str) -> str:
    return f"leave it out with --ignore {name} (in Python, ignore=[{name!r}])"


def choosing(field: str, name: str) -> str:
    return f"--var {field}={name} (in Python, variables={{{field!r}: {name!r}}})"
