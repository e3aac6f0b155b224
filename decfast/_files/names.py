"""Deciding which of a file's variables is which field of a problem. Whatever is in doubt is said, or refused."""

import difflib
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from decfast._files.variables import MAX_BYTES, Unreadable, Variables, refuse_past
from decfast._problem import FIELDS

# In order of preference. Case is ignored, but the spelling here wins.
_NAMES = {
    "A": ("A",),
    "B": ("B", "B2", "Bu"),
    "structure": ("structure", "mask", "K_mask", "Kmask", "pattern"),
    "C": ("C", "C2", "Cy"),
    "Q": ("Q",),
    "R": ("R",),
    "S": ("S", "N"),
    "x0": ("x0", "X0"),  # told apart further on
    "W": ("W",),
    "V": ("V",),
    "terminal": ("terminal", "Qf"),
    "dt": ("dt", "Ts", "tsam", "sample_time"),
}
_WEIGHTS = ("Q", "R", "X0", "W", "V", "terminal")
# Letters that workspaces use for much else: frequencies, sizes, horizons, factors of Gramians.
_OVERUSED = ("Q", "R", "S", "W", "V")
_LOOK_ALIKES = {
    "b1": "a disturbance input (for noise through it, W = B1 B1')",
    "bw": "a disturbance input (for noise through it, W = Bw Bw')",
    "ad": "a sampled copy of the plant",
}


def _scope(name: str) -> str:
    return name.rpartition(".")[0]


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _ignoring(name: str) -> str:
    return f"leave it out with --ignore {name} (in Python, ignore=[{name!r}])"


def _choosing(field: str, name: str) -> str:
    return f"--var {field}={name} (in Python, variables={{{field!r}: {name!r}}})"


class Reading:
    """The `fields` of a problem, the variables that they came from (`sources`), and any `doubts`."""

    def __init__(
        self,
        variables: Variables,
        given: Mapping[str, Any],
        chosen: Mapping[str, str],
        ignore: Iterable[str],
        *,
        from_matlab: bool,
    ) -> None:
        self.fields: dict[str, Any] = dict(given)
        self.sources: dict[str, str] = {}
        self.doubts: list[str] = []
        self._from_matlab = from_matlab
        self._all, self._chosen = variables, chosen
        self._misfits: dict[str, str] = {}
        self._doubted: set[str] = set()

        for field in (*given, *chosen):
            if field not in FIELDS:
                raise TypeError(f"a problem has no field {field!r}; expected one of {', '.join(FIELDS)}")
        ignored = {name for wanted in ignore for name in self._look_up(wanted, whole_structs=True)}
        self._free = [name for name in variables if name not in ignored and np.shape(variables[name]) != (0, 0)]
        for field, wanted in chosen.items():
            if field not in given:
                self._take(field, self._only(field, self._look_up(wanted)))
        self._keep_to_one_plant()
        for field in _NAMES:
            if field not in self.fields and not (field == "x0" and "X0" in self.fields):
                self._find(field)
        self._check_rest_of_plant()
        self._note_look_alikes()

    @property
    def unused(self) -> list[str]:
        return [name for name in self._free if not isinstance(self._all[name], str)]

    def require(self, *fields: str) -> None:
        missing = [field for field in fields if self.fields.get(field) is None]
        if not missing:
            return
        advice = [self._misfits[field] for field in missing if field in self._misfits]
        objects = [name for name, value in self._all.items() if isinstance(value, Unreadable) and value.is_object]
        if "A" in missing and objects:
            name = objects[0]
            raise ValueError(
                f"{name} is {self._all[name].kind}, which only MATLAB can read. There, run: "
                f"[A, B, C, D, Ts] = ssdata({name}); save('plant.mat', 'A', 'B', 'C', 'D', 'Ts', '-v7')"
            )
        if "A" in missing or "B" in missing:
            advice.append(f"{self._inventory()}. Name one with {_choosing(missing[0], 'NAME')}")
        else:
            flags, arguments = (" ".join(f"--{f} 1" for f in missing), ", ".join(f"{f}=1" for f in missing))
            advice.append(f"For the identity, pass {flags} (in Python, {arguments})")
        raise ValueError(". ".join([f"the file has no {' and no '.join(missing)}", *advice]))

    def _inventory(self) -> str:
        names = list(self._all)
        return f"It holds {', '.join(names[:20]) or 'no variables'}{', ...' * (len(names) > 20)}"

    def _look_up(self, wanted: str, *, whole_structs: bool = False) -> list[str]:
        """The variables that the user means by a name, which may leave out the struct."""
        found = [name for name in self._all if name == wanted or (whole_structs and name.startswith(wanted + "."))]
        found = found or [name for name in self._all if name.endswith("." + wanted)]
        if not found:
            raise ValueError(f"the file has no variable {wanted}. {self._inventory()}")
        return found

    def _only(self, field: str, names: list[str]) -> str:
        if len(names) > 1:
            raise ValueError(f"{field} could be {' or '.join(names)}; choose with {_choosing(field, names[0])}")
        return names[0]

    def _called(self, *spellings: str) -> list[str]:
        lowered = [spelling.lower() for spelling in spellings]
        return [name for name in self._free if _leaf(name).lower() in lowered]

    def _keep_to_one_plant(self) -> None:
        """With several plants in the file, the variables of the others are not candidates."""
        inputs = {_scope(name) for name in self._called(*_NAMES["B"])}
        plants = [name for name in self._called("A") if _scope(name) in inputs]
        if "A" in self.sources:
            home = _scope(self.sources["A"])
        elif len({_scope(name) for name in plants}) > 1 and "A" not in self.fields:
            home = _scope(self._only("A", plants))
        else:
            return
        for other in {_scope(name) for name in plants} - {home}:
            if other:
                self._free = [name for name in self._free if not name.startswith(other + ".")]
            else:  # the top level keeps its weights, which may be meant for every plant
                plant = self._called(*_NAMES["A"], *_NAMES["B"], *_NAMES["C"], *_NAMES["dt"], "D")
                self._free = [name for name in self._free if _scope(name) or name not in plant]

    def _size(self, field: str, axis: int) -> int:
        """The states (of A), inputs (of B) or measurements (of C); 0 if not known."""
        value = self.fields.get(field)
        if value is None:
            return self._size("A", -1) if field == "C" else 0
        try:
            shape = np.shape(value)
        except ValueError:  # ragged, as Problem will say
            return 0
        if len(shape) >= 2:
            return int(shape[axis])
        return math.prod(shape) if field != "A" and self._size("A", -1) == 1 else 1

    def _shaped(self, field: str, name: str) -> Any:
        """The value of a variable, with MATLAB's rows and columns made flat where the field takes a vector."""
        value = self._all[name]
        if isinstance(value, Unreadable | str):
            kind = f"the text {value[:40]!r}" if isinstance(value, str) else value.kind
            raise ValueError(f"{name} is {kind}; expected real numbers for {field}. Mend it, or {_ignoring(name)}")
        if hasattr(value, "toarray"):
            refuse_past(8 * math.prod(value.shape), MAX_BYTES, f"{name}, of shape {value.shape},")
            value = value.toarray()
        if value.ndim > 2 and self._from_matlab:
            raise ValueError(f"{name} has shape {value.shape}; expected one matrix for {field}")
        if field == "dt" and value.size == 1:
            return True if value.item() == -1 else value.item()  # MATLAB's "discrete, at no stated rate"
        if field in _WEIGHTS and value.ndim <= 2 and value.size == 1:
            return value.reshape(())
        if (field in _WEIGHTS or field == "x0") and value.ndim == 2 and 1 in value.shape:
            return value.ravel()
        return value[..., 0] if field == "x0" and value.ndim > 2 and value.shape[-1] == 1 else value

    def _take(self, field: str, name: str) -> None:
        self.fields[field], self.sources[field] = self._shaped(field, name), name
        self._free = [other for other in self._free if other != name]

    def _doubt(self, name: str, reason: str) -> None:
        self._doubted.add(name)
        self.doubts.append(f"{name} was not used: {reason}")

    def _find(self, field: str) -> None:
        names = [name for name in self._called(*_NAMES[field]) if self._is_plausible(field, name)]
        if not names:
            return
        if field in ("A", "B", "C", "Q", "R"):  # a lesser name gives way to a better one
            for spelling in _NAMES[field]:
                best = [name for name in names if _leaf(name).lower() == spelling.lower()]
                if best:
                    break
            name = self._only(field, [name for name in best if _leaf(name) == spelling] or best)
        else:
            name = self._only(field, names)
        for other in names:
            if other != name:
                self._doubt(other, f"{name} was taken for {field}")
        if field == "C" and self._pattern_is_on_states(name):
            self._doubt(name, "the pattern has a column for each state, not each output, so this is state feedback")
        else:
            self._take(self._state_or_moment(name) if field == "x0" else field, name)

    def _is_plausible(self, field: str, name: str) -> bool:
        """False, with a doubt, for a variable that has a weight's letter and seems to be something else."""
        value = self._all[name]
        n, m, q = self._size("A", -1), self._size("B", -1), self._size("C", -2)
        if field not in _OVERUSED or not (n and m) or isinstance(value, Unreadable | str):
            return True
        shape, size = value.shape[-2:], {"R": m, "V": q}.get(field, n)
        if field == "S":
            fits = shape in ((n, m), (m, n)) or (len(shape) < 2 and math.prod(shape) == n * m)
        else:
            fits = shape in ((), (1,), (1, 1), (size,), (size, 1), (1, size), (size, size))
        lower_among_upper = _leaf(name).islower() and _leaf(self.sources.get("A", "")).isupper()
        if not fits:
            reason = f"its shape {value.shape} does not fit {field} beside a B of shape {(n, m)}"
            self._misfits[field] = f"Its {name} is something else: {reason}"
        elif field == "S" and n == m and _leaf(name) == "S" and self._called("K"):
            reason = f"beside K it may be a Riccati solution. To use it, pass {_choosing(field, name)}"
        elif lower_among_upper and field not in ("Q", "R") and math.prod(shape) <= max(n, m, q):
            reason = f"in lower case it may be a size or a signal. To use it, pass {_choosing(field, name)}"
        else:
            return True
        self._doubt(name, reason)
        return False

    def _pattern_is_on_states(self, name: str) -> bool:
        pattern, outputs = np.shape(self.fields.get("structure", 0)), np.shape(self._all[name])
        return len(pattern) == len(outputs) == 2 and pattern[1] == self._size("A", -1) != outputs[0]

    def _state_or_moment(self, name: str) -> str:
        """Only case tells x0 from X0, and a file's case cannot be relied on."""
        n, shape = self._size("A", -1), np.shape(self._all[name])
        if n > 1 and shape[-2:] == (n, n):
            if _leaf(name) != "X0":
                self.doubts.append(f"{name} is square, so it was taken for the second moment X0")
            return "X0"
        if _leaf(name) == "X0" and n > 1 and math.prod(shape) == n:
            raise ValueError(
                f"{name} is a vector: one initial state, or the diagonal of a second moment? "
                f"Choose with {_choosing('x0', name)}, or likewise for X0"
            )
        return _leaf(name)

    def _check_rest_of_plant(self) -> None:
        """A feedthrough or a descriptor matrix would make it another plant."""
        n, home = self._size("A", -1), _scope(self.sources.get("A", ""))
        for name in self._called("D", "D22", "E"):
            value = self._all[name]
            if _scope(name) != home or isinstance(value, Unreadable | str):
                continue
            if _leaf(name).upper() != "E":
                if "C" in self.sources and self._shaped("D", name).any():
                    raise ValueError(f"{name} is not zero, and decfast has y = C x. To go on, {_ignoring(name)}")
            elif value.shape == (n, n) and not np.array_equal(self._shaped("E", name), np.eye(n)):
                raise ValueError(
                    f"{name} may make this a descriptor system, E x(k+1) = A x + B u. "
                    f"Save E\\A and E\\B as A and B, or {_ignoring(name)}"
                )

    def _note_look_alikes(self) -> None:
        open_names = [s.lower() for field in _NAMES if field not in self.fields for s in _NAMES[field] if len(s) > 3]
        gain_shapes = [(self._size("B", -1), self._size(field, -2)) for field in "AC"]
        for name in self.unused:
            value, leaf = self._all[name], _leaf(name).lower()
            if name in self._doubted:
                continue
            if leaf in _LOOK_ALIKES and not (leaf != "ad" and "W" in self.fields):
                self._doubt(name, f"it looks like {_LOOK_ALIKES[leaf]}")
            elif close := difflib.get_close_matches(leaf, open_names, n=1, cutoff=0.75):
                self._doubt(name, f"it may be a misspelling of {close[0]}")
            elif "structure" not in self.fields and np.shape(value) in gain_shapes and _is_pattern(value):
                self._doubt(name, f"it looks like a pattern. To use it, pass {_choosing('structure', name)}")


def _is_pattern(value: Any) -> bool:
    entries = value.data if hasattr(value, "toarray") else value
    return bool(math.prod(value.shape) > 1 and np.isin(entries, (0, 1)).all() and entries.any())
