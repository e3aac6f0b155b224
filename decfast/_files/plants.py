"""Which of a file's variables form one plant: those in one struct, named alike, as Ad, Bd, Cd and Dd are."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from decfast._base.memory import TooLargeError
from decfast._files import spellings
from decfast._files.spellings import NAMES, affixes, companions, encloses, folded, ignoring, is_sampled, leaf, scope
from decfast._files.variables import MAX_BYTES, BadFile, Unreadable, Variables, are_same, refuse_past
from decfast._problem.descriptor import is_singular

# Matrices copied from a display have four or five digits.
_SAMPLING_TOLERANCE = 1e-3
_FIELD_CALLED = {folded(spelling): field for field in NAMES for spelling in NAMES[field]}


def as_dense(name: str, value: Any) -> Any:
    if not hasattr(value, "toarray"):
        return value
    try:
        refuse_past(8 * math.prod(value.shape), MAX_BYTES, f"{name}, of shape {value.shape},")
    except TooLargeError as error:
        raise TooLargeError(f"{error}. For a SparseProblem, pass --sparse (in Python, sparse=True)") from None
    return value.toarray()


def _is_zero(value: Any) -> bool:
    return not np.any(value.data if hasattr(value, "toarray") else value)


def _is_identity(E: Any) -> bool:
    """The count comes first, since a sparse matrix may claim any size."""
    return bool(np.size(E) >= E.shape[0] and are_same(E, sp.identity(E.shape[0])))


def not_numbers(name: str, value: Unreadable | str, field: str) -> ValueError:
    kind = f"the text {value[:40]!r}" if isinstance(value, str) else value.kind
    fault = kind if isinstance(value, BadFile) else f"{name} is {kind}; expected real numbers for {field}"
    return ValueError(f"{fault}. Mend it, or {ignoring(name)}")


class Plants:
    """`sources` is the live record of what has been taken. Each `free` lists the variables that may still be."""

    def __init__(self, variables: Variables, sources: Mapping[str, str]) -> None:
        self._all, self._sources = variables, sources
        #: The struct that holds the plant.
        self.home = ""
        self._others: list[str] = []
        self._by_spelling: dict[tuple[str, str], list[str]] = defaultdict(list)
        for name, value in variables.items():
            if 0 not in np.shape(value):
                self._by_spelling[scope(name), folded(leaf(name))].append(name)

    def _in(self, struct: str, wanted: Iterable[str]) -> list[str]:
        found = (name for spelling in wanted for name in self._by_spelling.get((struct, folded(spelling)), ()))
        return list(dict.fromkeys(found))

    def _beside(self, name: str, letter: str, *wanted: str) -> list[str]:
        """The variables that are called like `name`, with one of `wanted` in the place of its `letter`."""
        return self._in(scope(name), (c for spelling in wanted for c in companions(name, letter, spelling)))

    def _numbers(self, name: str) -> Any:
        value = self._all[name]
        return None if isinstance(value, Unreadable | str) else value if sp.issparse(value) else np.atleast_2d(value)

    def _is_object(self, A: str) -> bool:
        return str(self._all.get(f"{scope(A)}.class")) == "ss"

    def _are_equal(self, A: str, other: str) -> bool:
        pairs = [(A, other), *zip(self._beside(A, "A", "B"), self._beside(other, "A", "B"), strict=False)]
        return all(are_same(self._numbers(one), self._numbers(two)) for one, two in pairs)

    def _plain(self, free: list[str]) -> list[str]:
        """Each A that has a B in its struct."""
        usable = {*free, *self._sources.values()}
        named = (name for name in free if leaf(name).upper() == "A")
        return [name for name in named if usable.intersection(self._in(scope(name), NAMES["B"]))]

    def _renamed(self, free: list[str]) -> list[str]:
        """Each square matrix, such as Ad or Phi, that has a B of its own naming and height."""
        usable, found = set(free), []
        for name in free:
            shape, is_bad = np.shape(self._all[name]), isinstance(self._all[name], BadFile)
            if leaf(name).upper() == "A" or not (is_bad or len(set(shape[-2:])) <= 1):
                continue
            if math.prod(shape) == 1 and not is_sampled(name) and "A" not in leaf(name):  # a parameter, such as ka
                continue
            for B in usable.intersection(self._beside(name, "A", *NAMES["B"])):
                if not shape or isinstance(self._all[B], BadFile) or shape[-1] in np.shape(self._all[B]):
                    found.append(name)
                    break
        return found

    def candidates(self, free: list[str], *, has_inputs: bool) -> list[str]:
        """The equally good variables for A; none where no B goes with any."""
        for letter in ("B", "C"):  # whoever chooses Bd for B means Ad for A
            chosen = self._sources.get(letter, "")
            if "." in chosen or len(chosen) > 1:
                states = [name for name in self._beside(chosen, letter, "A") if name in free]
                if len(states) == 1:
                    return states
        plain = self._plain(free)
        # Two scalars called a and b may be mere parameters.
        states = [name for name in free if leaf(name) == "A" or (leaf(name) == "a" and np.size(self._all[name]) > 1)]
        has_inputs = has_inputs or any(leaf(name) == "B" for name in free)
        if not set(states) & set(plain) and not (states and has_inputs) and (renamed := self._renamed(free)):
            return renamed
        capitals = {scope(name) for name in plain if leaf(name) == "A"}
        plain = [name for name in plain if leaf(name) == "A" or scope(name) not in capitals]
        # A saved workspace holds the objects that were made from its matrices.
        return [name for name in plain if not self._is_object(name)] or plain

    def copies(self, candidates: list[str], free: list[str]) -> list[str]:
        """The variables of all but the first of these plants, if it makes no difference which is taken."""
        first = self._with_surroundings(scope(candidates[0]), free)
        for other in (self._with_surroundings(scope(A), free) for A in candidates[1:]):
            if other.keys() != first.keys() or not all(self._is_same(first[key], other[key]) for key in first):
                return []
        structs = tuple(f"{scope(A)}." for A in candidates[1:] if scope(A) != scope(candidates[0]))
        return [name for name in free if name.startswith(structs)]

    def _with_surroundings(self, struct: str, free: list[str]) -> dict[str, str]:
        """All in a struct, and what may be a field in the structs around it, by their names as seen from there."""
        around = {n: n for n in free if folded(leaf(n)) in _FIELD_CALLED and encloses(scope(n), scope(struct))}
        return around | {name.removeprefix(struct): name for name in free if name.startswith(f"{struct}.")}

    def _is_same(self, name: str, other: str) -> bool:
        return are_same(self._all[name], self._all[other])

    def passed_over(self, free: list[str]) -> list[str]:
        """The A of each object that holds another plant than the matrices that were taken."""
        A = self._sources["A"]
        return [name for name in self._plain(free) if self._is_object(name) and not self._are_equal(A, name)]

    def keep_to_one(self, free: list[str]) -> list[str]:
        """`free` without the plants in other structs. The top level keeps its weights, which may be for every plant."""
        self.home = scope(self._sources["A"])
        self._others = [name for name in self._plain(free) if scope(name) != self.home]
        structs = tuple(f"{scope(name)}." for name in self._others if not f"{self.home}.".startswith(f"{scope(name)}."))
        around = {scope(name) for name in self._others}
        parts = (
            *(spelling for field in spellings.PLANT_FIELDS for spelling in NAMES[field]),
            *spellings.FEEDTHROUGHS,
            "E",
        )
        theirs = {name for struct in around for name in self._in(struct, parts)}
        return [name for name in free if not name.startswith(structs) and name not in theirs]

    def signs_of_sampling(self, time: str) -> list[str]:
        """What the other plants show of `time` being the rate at which this one is still to be sampled."""
        A = self._sources.get("A", "")
        if self._others and scope(time).removesuffix(".lti") != self.home:
            return ["another plant"]
        signs = []
        for other in filter(self._is_object, [] if self._is_object(A) else self._others):
            is_discrete = any(not _is_zero(self._numbers(Ts)) for Ts in self._in(scope(other), ["Ts"]))
            if is_discrete != self._are_equal(A, other) and np.shape(self._all[other]) == np.shape(self._all[A]):
                signs.append(scope(other))
        return signs

    def is_near(self, name: str) -> bool:
        """In the plant's own struct, in one around it, or where an object of Octave's keeps its sample time."""
        return encloses(scope(name).removesuffix(".lti"), self.home)

    def own(self, field: str, free: list[str]) -> list[str]:
        """The best variables for `field` that are named after an A that has another name, as Bd is after Ad."""
        A = self._sources.get("A", "A")
        for spelling in NAMES[field] if leaf(A).upper() != "A" else ():
            names = [name for name in self._beside(A, "A", spelling) if name in free and self._may_be(name, field)]
            if names:
                return [name for name in names if leaf(name)[1:] == leaf(A)[1:]] or names
        return []

    def _may_be(self, name: str, field: str) -> bool:
        """Qf is no companion of Af, nor dt of At."""
        return _FIELD_CALLED.get(folded(leaf(name)), field) == field

    def other_owner(self, name: str, letter: str) -> str | None:
        """The A of another plant in its struct, if `name` is named after that and is not shared with this one."""
        A = self._sources.get("A")
        owners = [
            owner
            for owner in self._beside(name, letter, "A")
            if "A" in leaf(owner) or math.prod(np.shape(self._all[owner])) > 1  # a scalar a is only a parameter
        ]
        if A is None or not owners or A in owners:
            return None
        owner, inputs = owners[0], self._beside(owners[0], "A", *NAMES["B"])[:1]
        is_plain = leaf(owner).upper() == "A"
        # A second state matrix with no B of its own, such as a perturbed A, varies the same plant.
        shares_inputs = is_plain or leaf(A).upper() == "A" if letter == "B" else [self._sources.get("B")] == inputs
        if shares_inputs and not is_sampled(A):
            return None
        if is_plain and letter in "CD" and (not inputs or self._is_sampled_from(owner, inputs[0])):
            return None
        return owner

    def _is_sampled_from(self, A: str, B: str) -> bool:
        """A hold keeps C and D, and whatever its rate, (Ad - I) B = A Bd."""
        names = (A, B, self._sources["A"], self._sources.get("B", B))
        try:
            Ac, Bc, Ad, Bd = (as_dense(name, self._numbers(name)) for name in names)
            with np.errstate(all="ignore"):
                Bc, Bd = (np.reshape(matrix, (len(Ac), -1)).astype(float) for matrix in (Bc, Bd))
                error, size = np.linalg.norm(Ad @ Bc - Bc - Ac @ Bd), np.linalg.norm(Ac @ Bd)
        except (ValueError, TypeError):  # not numbers, or of other sizes
            return False
        return bool(error <= _SAMPLING_TOLERANCE * size)

    def check_rest(self, free: list[str], n: int, m: int, q: int, *, has_outputs: bool) -> None:
        """A feedthrough or a delay would make it another plant."""
        near = [name for name in free if self.is_near(name)]
        for name in near:
            if leaf(name) in spellings.DELAYS and not _is_zero(self._needed(name, "a delay")):
                raise ValueError(
                    f"{name} is not zero, and delays are not read from a file. In MATLAB, turn them into states with "
                    f"absorbDelay after c2d, or {ignoring(name)} and state them with --delays"
                )
        for name in self._feedthroughs(near, (q, m)) if has_outputs else ():
            if not _is_zero(self._needed(name, "D")):
                raise ValueError(f"{name} is not zero, and decfast has y = C x. To go on, {ignoring(name)}")

    def check_descriptor(self, free: list[str], n: int, *, is_sparse: bool) -> None:
        """An E is as often something else, such as eigenvalues, so it is used only when it is asked for."""
        near = [name for name in free if self.is_near(name)]
        own = self._beside(self._sources.get("A", "A"), "A", "E")
        plain = [name for name in near if leaf(name).upper() == "E" and not self.other_owner(name, "E")]
        for name in [name for name in own if name in near] if own else plain:
            if np.shape(self._all[name]) == (n, n) or (n == 1 and leaf(name)[0] == "E") or self._is_bad(name):
                E = self._needed(name, "E")
                if E is not None and E.shape == (n, n) and not _is_identity(E):
                    if not is_sparse and np.isfinite(E := as_dense(name, E)).all() and is_singular(E.astype(float)):
                        raise ValueError(
                            f"{name} is singular, so this may be a descriptor system with algebraic equations. "
                            f"Eliminate them (in MATLAB, with ss(sys, 'explicit')), or {ignoring(name)}"
                        )
                    A, B = (self._sources.get(field, field) for field in "AB")
                    raise ValueError(
                        f"{name} may make this a descriptor system, E x(k+1) = A x + B u. "
                        f"{spellings.using('E', name)}. "
                        f"Or save {name}\\{A} and {name}\\{B} as A and B, or {ignoring(name)}"
                    )

    def _is_bad(self, name: str) -> bool:
        return isinstance(self._all[name], BadFile)

    def _needed(self, name: str, field: str) -> Any:
        """The numbers, or None for what is plainly something else, such as text."""
        value = self._all[name]
        if self._is_bad(name) or (isinstance(value, Unreadable) and value.kind == "complex" and field == "D"):
            raise not_numbers(name, value, field)
        return self._numbers(name)

    def _channel(self, letter: str) -> str:
        """What sets the B or C apart from the others of its plant: the 2 of B2d beside Ad."""
        _, family = next(iter(affixes(self._sources.get("A", "A"), "A")), ("", ""))
        _, tail = next(iter(affixes(self._sources.get(letter, letter), letter)), ("", ""))
        return tail.replace(family, "", 1)

    def _feedthroughs(self, near: list[str], shape: tuple[int, int]) -> list[str]:
        """The D that is named after the B and C taken, as D22 is after B2 and C2; else any that no other C claims."""
        A, C = (self._sources.get(field, field) for field in "AC")
        outputs, inputs = self._channel("C"), self._channel("B")
        usual = [f"D{pair}" for pair in ("22", "yu") if (outputs or inputs) and {*outputs, *inputs} <= {*pair}]
        wanted = [f"D{outputs}{inputs}", *usual, f"D{outputs}"]

        def could_be_D(name: str) -> bool:  # in lower case it is as often a distance or a damping
            fits = self._is_bad(name) or math.prod(np.shape(self._all[name])) == math.prod(shape)
            return self._may_be(name, "D") and (fits or not leaf(name).islower())

        for names in (*(self._beside(A, "A", spelling) for spelling in wanted), self._beside(C, "C", "D")):
            if found := [name for name in names if could_be_D(name) and scope(name) == scope(C)]:
                return [name for name in found if name in near]
        unclaimed = []
        for name in filter(could_be_D, near):
            partner = spellings.FEEDTHROUGHS.get(folded(leaf(name)))
            if partner and not self.other_owner(name, "D"):
                claims = self._in(scope(name), [partner])
                if not (claims and "C" in self._sources) or any(
                    are_same(self._numbers(claim), self._numbers(C)) for claim in claims
                ):
                    unclaimed.append(name)
        return unclaimed
