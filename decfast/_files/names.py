"""Deciding which of a file's variables is which field of a problem. Whatever is in doubt is said, or refused."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from decfast._base.arrays import InvalidInput
from decfast._files import spellings
from decfast._files.look_alikes import resemblance
from decfast._files.plants import Plants, as_dense, not_numbers
from decfast._files.sparse import Bounds
from decfast._files.spellings import NAMES, PLANT_FIELDS, best_named, choosing, is_sampled, leaf, scope, using
from decfast._files.transfer import TransferFunction, is_system, only_for_matlab
from decfast._files.variables import MAX_BYTES, BadFile, MatlabObject, Unreadable, Variables
from decfast._problem import FIELDS, Problem
from decfast._problem.channels import CHANNELS
from decfast._problem.fields import OWN_AXES
from decfast._problem.sparse import SparseProblem
from decfast._problem.statement import Statement
from decfast._problem.systems import transfer_fields

_Made = TypeVar("_Made")


class Reading:
    """The `fields` of a problem, the variables that they came from (`sources`), and any `doubts`.

    It `is_sparse` on request, or else where A is sparse and would take more than `dense_bytes`.
    """

    def __init__(
        self,
        variables: Variables,
        given: Mapping[str, Any],
        chosen: Mapping[str, str],
        ignore: Iterable[str],
        *,
        from_matlab: bool,
        sparse: bool | None = False,
        dense_bytes: int = MAX_BYTES,
    ) -> None:
        self.fields: dict[str, Any] = dict(given)
        self.sources: dict[str, str] = {}
        self.doubts: list[str] = []
        self._from_matlab = from_matlab
        self._all = variables
        self._misfits: dict[str, str] = {}
        self._doubted: set[str] = set()
        self._is_transfer = False

        for field in (*given, *chosen):
            if field not in FIELDS:
                raise TypeError(f"a problem has no field {field!r}; expected one of {', '.join(FIELDS)}")
        ignored = {name for wanted in ignore for name in self._look_up(wanted, whole_structs=True)}
        self._free = [name for name in variables if name not in ignored and 0 not in np.shape(variables[name])]
        self._plants = Plants(variables, self.sources)
        for field, wanted in chosen.items():
            if self._is_transfer and field in PLANT_FIELDS and field not in given:
                raise ValueError(f"{field} was chosen, but the transfer function {self.sources['A']} has its own")
            if field not in given:
                self._take(field, self._only(field, self._look_up(wanted)))
        if not self._is_transfer:
            self._choose_plant()
        A: Any = variables.get(self.sources.get("A", ""))
        self.is_sparse = hasattr(A, "toarray") and 8 * math.prod(A.shape) > dense_bytes if sparse is None else sparse
        self._is_past_dense = sparse is None and self.is_sparse and dense_bytes > 0
        for field in ("Bw", "Cz", "E") if self.is_sparse and leaf(self.sources.get("A", "A")) == "A" else ():
            name = self.sources.get("A", "A")[:-1] + field
            if field not in self.fields and name in self._free:
                self._take(field, name)
        for field in NAMES:
            if field not in self.fields and not (field == "x0" and "X0" in self.fields):
                self._find(field)
        if "A" in self.fields:
            sizes = self._size("A", -1), self._size("B", -1), self._size("C", -2)
            if not self._is_transfer:
                self._plants.check_rest(self._free, *sizes, has_outputs=self.fields.get("C") is not None)
                if "E" not in self.fields:
                    self._plants.check_descriptor(self._free, sizes[0], is_sparse=self.is_sparse)
            self._note_look_alikes(*sizes)

    @property
    def unused(self) -> list[str]:
        return [name for name in self._free if not isinstance(self._all[name], str)]

    @property
    def transfer_entries(self) -> Mapping[str, Any]:
        """Those of the transfer function that is the plant, if one is."""
        system = self._all.get(self.sources.get("A", ""))
        return system.entries if isinstance(system, TransferFunction) else {}

    def require(self, *fields: str) -> None:
        missing = [field for field in fields if self.fields.get(field) is None]
        if not missing:
            return
        advice = [self._misfits[field] for field in missing if field in self._misfits]
        for name, value in self._all.items():
            if "A" in missing and is_system(value) and not isinstance(value, TransferFunction):
                raise only_for_matlab(name, value)
        if "A" in missing or "B" in missing:
            advice.append(f"{self._inventory()}. Name one with {choosing(missing[0], 'NAME')}")
        else:
            flags, arguments = (" ".join(f"--{f} 1" for f in missing), ", ".join(f"{f}=1" for f in missing))
            advice.append(f"For the identity, pass {flags} (in Python, {arguments})")
        advice += ["A is past the limit for dense matrices, so it is read as a SparseProblem"] * self._is_past_dense
        raise ValueError(". ".join([f"the file has no {' and no '.join(missing)}", *advice]))

    def problem(self, on_states: frozenset[str] = frozenset(), **defaults: Any) -> Problem:
        dense = {field: as_dense(name, self.fields[field]) for field, name in self.sources.items()}
        return self._made(lambda fields: Problem._of(Statement(fields, on_states)), defaults | self.fields | dense)

    def sparse_problem(self, **defaults: Any) -> SparseProblem:
        return self._made(lambda fields: SparseProblem(**fields), {"structure": None} | defaults | self.fields)

    def _made(self, make: Callable[[dict[str, Any]], _Made], fields: dict[str, Any]) -> _Made:
        """An error in a field also says which variable that was."""
        try:
            if self._is_transfer:
                fields = transfer_fields({name: fields.pop(name) for name in "ABC"}, fields)
            return make(fields)
        except InvalidInput as error:
            field = str(error).split()[0]
            if self.sources.get(field, field) == field:
                raise
            raise type(error)(f"{error}. {field} was taken from {self.sources[field]}") from None

    def _inventory(self) -> str:
        names = [f"{name} ({v.kind})" if isinstance(v, MatlabObject) else name for name, v in self._all.items()]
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
            raise ValueError(f"{field} could be {' or '.join(names)}; choose with {choosing(field, names[0])}")
        return names[0]

    def _called(self, *wanted: str) -> list[str]:
        return [name for name in self._free if leaf(name).lower() in map(str.lower, wanted)]

    def _choose_plant(self) -> None:
        """With several plants in the file, the variables of the others are not candidates."""
        systems = [name for name in self._free if is_system(self._all[name])]
        transfers = [name for name in systems if isinstance(self._all[name], TransferFunction)]
        matrices = [name for name in self._free if name not in transfers]
        candidates = self._plants.candidates(matrices, has_inputs="B" in self.fields)
        if "A" in self.fields:
            if "A" not in self.sources and len(candidates) == 1:
                self._plants.home = scope(candidates[0])
        elif candidates:
            copies = set(self._plants.copies(candidates, self._free))
            self._free = [name for name in self._free if name not in copies]
            name = self._only("A", [name for name in candidates if name not in copies])
            self._take("A", name)
            if leaf(name).upper() != "A":
                self.doubts.append(f"{name} was taken for A, and the rest of the plant by the same naming")
            for other in self._plants.passed_over(self._free) + (transfers if self._is_parameter(name) else []):
                self._doubt(other, f"{name} was taken for A. {using('A', other)}")
        elif (
            transfers
            and "B" not in self.fields
            and all(n in systems or self._is_parameter(n) for n in self._called("A"))
        ):
            first = self._all[transfers[0]]
            rivals = [n for n in systems if scope(n) != scope(transfers[0]) or not first.is_copy_of(self._all[n])]
            self._take("A", self._only("A", transfers[:1] + rivals))
            return
        else:
            self._find("A")
        if "A" in self.sources:
            self._free = self._plants.keep_to_one(self._free)

    def _is_parameter(self, name: str) -> bool:
        return leaf(name) == "a" and np.size(self._all[name]) == 1

    def _take_transfer_function(self, name: str) -> None:
        system = self._all[name]
        if not isinstance(system, TransferFunction):
            raise only_for_matlab(name, system)
        self._is_transfer, self._plants.home = True, scope(name)
        for field, value in system.plant(name, self.fields.get("dt")).items():
            if field not in self.fields:
                self.fields[field], self.sources[field] = value, f"{name}.Ts" if field == "dt" else name
            elif field != "dt":
                raise ValueError(f"{field} was given, but the transfer function {name} has no states")
        self._free = [other for other in self._free if not is_system(self._all[other])]
        for other in self._called(*NAMES["B"], *NAMES["C"], *NAMES["dt"]):
            if self._plants.is_near(other) and not np.array_equal(np.ravel(self._all[other]), [system.Ts]):
                self._doubt(other, f"the plant is the transfer function {name}, with Ts = {system.Ts:g}")

    def _weighed(self, field: str) -> int:
        """The size of Q, W and their like: that of z or w, or else the states."""
        channel = CHANNELS.get(field, "")
        if self._is_transfer:
            return self._size("C", -2) if channel == "Cz" else self._size("B", -1)
        if self.fields.get(channel) is None:
            return self._size("A", -1)
        return self._size(channel, -2 if channel == "Cz" else -1)

    def _sized_by(self, field: str) -> str:
        """The matrix that sets the size of a weight or covariance, in words."""
        if self._is_transfer:
            return f"a transfer function of shape {self._size('C', -2), self._size('B', -1)}"
        source = CHANNELS.get(field, "C" if field == "V" else "B")
        if self.fields.get(source) is None or source == "B":
            return f"a B of shape {self._size('A', -1), self._size('B', -1)}"
        return f"a {source} of shape {self._size(source, -2), self._size(source, -1)}"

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
            raise not_numbers(name, value, field)
        if isinstance(value, Bounds) or (
            hasattr(value, "toarray") and min(value.shape) > 1 and field in spellings.MATRICES
        ):
            return value
        value = as_dense(name, value)
        if field == "bounds" or (field == "margins" and value.ndim <= 2):
            return value.ravel() if value.ndim == 2 and value.size == 2 else value
        if value.ndim > 2 and self._from_matlab:
            raise ValueError(
                f"{name} has shape {value.shape}; expected one matrix for {field}. "
                "For a matrix for each step or plant, pass --varying or --method robust. In Python, pass varying=True, "
                "and for plants follow that with .replace(varying=False)"
            )
        if field == "dt" and value.size == 1:
            return True if value.item() == -1 else value.item()  # MATLAB's "discrete, at no stated rate"
        if OWN_AXES.get(field) == 0 and (value.size == 1 or value.ndim > 2):
            return value.reshape(value.shape[:-2])
        if field in spellings.WEIGHTS and value.ndim <= 2 and value.size == 1:
            return value.reshape(())
        if (field in spellings.WEIGHTS or field == "x0") and value.ndim == 2 and 1 in value.shape:
            return value.ravel()
        return value[..., 0] if field == "x0" and value.ndim > 2 and value.shape[-1] == 1 else value

    def _take(self, field: str, name: str) -> None:
        if field == "A" and is_system(self._all[name]):
            self._take_transfer_function(name)
            return
        self.fields[field], self.sources[field] = self._shaped(field, name), name
        self._free = [other for other in self._free if other != name]

    def _doubt(self, name: str, reason: str) -> None:
        self._doubted.add(name)
        self.doubts.append(f"{name} was not used: {reason}")

    def _sift(self, field: str, names: list[str], objection: Callable[[str, str], str | None]) -> list[str]:
        """The names to which there is no objection. Each of the others is doubted."""
        reasons = {name: objection(field, name) for name in names}
        for name, reason in reasons.items():
            if reason:
                self._doubt(name, reason)
        return [name for name in names if not reasons[name]]

    def _find(self, field: str) -> None:
        own = self._sift(field, self._plants.own(field, self._free), self._misfit)
        names = self._sift(field, [name for name in self._called(*NAMES[field]) if name not in own], self._misfit)
        if own and field not in PLANT_FIELDS:
            self._pass_over(names, own[0], field)
        names = own or self._sift(field, names, self._of_another_plant)
        is_near = field in PLANT_FIELDS or not all(self._in_another_struct(field, name) for name in names)
        if is_near:
            names = self._sift(field, names, self._in_another_struct)
        if field == "dt":
            names = self._credible_sample_times(names)
        if not names:
            return
        name = self._only(field, best_named(field, names) if field in spellings.RANKED_FIELDS and not own else names)
        self._pass_over(names, name, field)
        if field == "C" and self._pattern_is_on_states(name):
            self._doubt(name, "the pattern has a column for each state, not each output, so this is state feedback")
        else:
            self._take(self._state_or_moment(name) if field == "x0" else field, name)
            if not is_near:
                self.doubts.append(f"{name} was taken for {field}, though it is in another struct than A")
            elif leaf(name) in ("v", "w", "s", "n") and np.ndim(self.fields[field]) < 2:
                self.doubts.append(f"{name} was taken for {field}, though it may be a size or a signal")

    def _pass_over(self, names: list[str], taken: str, field: str) -> None:
        self._sift(field, names, lambda _, name: None if name == taken else f"{taken} was taken for {field}")

    def _of_another_plant(self, field: str, name: str) -> str | None:
        if field in ("B", "C") and (owner := self._plants.other_owner(name, field)):
            self._misfits[field] = f"Its {name} belongs to {owner}"
            return f"it belongs to {owner}. {using(field, name)}"
        return None

    def _in_another_struct(self, field: str, name: str) -> str | None:
        is_near = "A" not in self.fields or self._plants.is_near(name)
        return None if is_near else f"it is in another struct than A. {using(field, name)}"

    def _credible_sample_times(self, names: list[str]) -> list[str]:
        """A workspace often holds a continuous plant beside the Ts at which it is to be sampled."""
        times = {name: self._shaped("dt", name) for name in names}
        if all(np.ndim(time) == 0 for time in times.values()) and len(set(times.values())) == 1:
            names = names[:1]
        if not names or not np.any(times[names[0]]):
            return names
        A, n = self.sources.get("A", ""), self._size("A", -1)
        if is_sampled(A):
            return names
        signs = [name for name in self._free if is_sampled(name) and np.shape(self._all[name]) == (n, n)]
        signs += self._plants.signs_of_sampling(names[0])
        for name in self._free:
            value = self._all[name]
            is_set = isinstance(value, np.ndarray) and value.any()
            if "continuous" in (value if isinstance(value, str) else name if is_set else "").lower():
                signs.append(name)
        if spellings.CONTINUOUS_A.fullmatch(A):
            signs.append(f"the name {A}")
        reason = (
            f"given {signs[0]}, {A or 'A'} may be continuous and still to be sampled at that rate" if signs else None
        )
        return self._sift("dt", names, lambda *_: reason)

    def _misfit(self, field: str, name: str) -> str | None:
        """Why a variable that has a field's letter seems to be something else."""
        value, spelling = self._all[name], leaf(name)
        n, m, q = self._weighed(field), self._size("B", -1), self._size("C", -2)
        if isinstance(value, BadFile):  # its name says what it is meant for, so its fault must be told
            return None
        lower_among_upper = spelling.islower() and leaf(self.sources.get("A", ""))[:1].isupper()
        is_numeric = not isinstance(value, Unreadable | str)
        if lower_among_upper and len(spelling) == 1 and not (is_numeric and (field != "C" or value.shape[-1:] == (n,))):
            return f"it does not fit {field}"
        if field not in spellings.OVERUSED or not (n and m and is_numeric):
            return None
        shape, size = value.shape[-2:], {"R": m, "V": q}.get(field, n)
        if field == "S":
            fits = shape in ((n, m), (m, n)) or (len(shape) < 2 and math.prod(shape) == n * m)
        else:
            fits = shape in ((), (1,), (1, 1), (size,), (size, 1), (1, size), (size, size))
        if not fits:
            reason = f"its shape {value.shape} does not fit {field} beside {self._sized_by(field)}"
            self._misfits[field] = f"Its {name} is something else: {reason}"
            return reason
        if field == spelling == "S" and n == m and self._called("K"):
            return f"beside K it may be a Riccati solution. {using(field, name)}"
        if lower_among_upper and field not in ("Q", "R") and math.prod(shape) <= max(n, m, q):
            return f"in lower case it may be a size or a signal. {using(field, name)}"
        return None

    def _note_look_alikes(self, n: int, m: int, q: int) -> None:
        for name in self.unused:
            reason = None if name in self._doubted else resemblance(name, self._all[name], self.fields, n, m, q)
            if reason and not (leaf(name)[0] in ("B", "C") and self._plants.other_owner(name, leaf(name)[0])):
                self._doubt(name, reason)

    def _pattern_is_on_states(self, name: str) -> bool:
        pattern, outputs = np.shape(self.fields.get("structure", 0)), np.shape(self._all[name])
        return len(pattern) == len(outputs) == 2 and pattern[1] == self._size("A", -1) != outputs[0]

    def _state_or_moment(self, name: str) -> str:
        """Only case tells x0 from X0, and a file's case cannot be relied on."""
        n, shape = self._weighed("x0"), np.shape(self._all[name])
        is_capital = leaf(name).startswith("X")
        if n > 1 and shape[-2:] == (n, n):
            if not is_capital:
                self.doubts.append(f"{name} is square, so it was taken for the second moment X0")
            return "X0"
        if is_capital and n > 1 and math.prod(shape) == n:
            if leaf(name) == "X0":
                raise ValueError(
                    f"{name} is a vector: one initial state, or the diagonal of a second moment? "
                    f"Choose with {choosing('x0', name)}, or likewise for X0"
                )
            self.doubts.append(f"{name} is a vector, so it was taken for one initial state x0")
            return "x0"
        return "X0" if is_capital else "x0"
