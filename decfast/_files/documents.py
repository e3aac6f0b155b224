"""`load` and `save`: problems and solutions as variables."""

import json
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from decfast._base.arrays import as_count
from decfast._base.memory import TooLargeError
from decfast._files import results
from decfast._files.formats import read_variables, write_variables
from decfast._files.names import Reading
from decfast._files.sparse import as_sparse_solution, as_stored, from_stored
from decfast._files.variables import MAX_BYTES, DamagedError, Variables
from decfast._problem import FIELDS, Problem
from decfast._problem.delays import HIGHEST_ORDER
from decfast._problem.fields import OWN_AXES, PAIRS
from decfast._problem.layout import Dynamics
from decfast._problem.sampling import INTEGRATED, is_sampled_from
from decfast._problem.signals import LETTERS, Signals
from decfast._problem.sparse import SparseProblem
from decfast._problem.statement import Exact, Statement
from decfast._solution import Solution
from decfast._solution.sparse import SparseSolution
from decfast._tradeoff.result import Tradeoff

# A file is of the lowest version that has all of its fields, so an older reader refuses just what it would misread.
FORMAT_VERSION = 3
_FIELDS_OF_VERSION_1 = {"A", "B", "Q", "R", "structure", "C", "S", "x0", "X0", "W", "V", "terminal", "dt"}
_FIELDS_OF_VERSION_2 = _FIELDS_OF_VERSION_1 | {"discount", "decay", "bounds", "shared", "varying"}
_SIGNALS, _DYNAMICS, _ORIGIN = "decfast_signals", "decfast_dynamics", "decfast_origin"
_VERSION, _KIND, _FIELDS = "decfast_format", "decfast_kind", "decfast_fields"
_ON_STATES, _SAMPLING, _CONTINUOUS = "decfast_on_states", "decfast_sampling", "decfast_continuous_"
_KINDS = ("problem", "sparse_problem", *results.NAMES)
_AS_RESULT: dict[str, Callable[[Any, Variables], Solution | Tradeoff]] = {
    "solution": results.as_solution,
    "sparse_solution": as_sparse_solution,
    "tradeoff": results.as_tradeoff,
}
_WITH_MEANINGS = {"Q", "R", "S", "x0", "X0", "W", "V", "terminal", "structure", "shared", "Bw", "Cz", "E"}


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Begin the message of any refusal with the file's name."""
    try:
        yield
    except (ValueError, TypeError) as error:
        kind = next(kind for kind in (TooLargeError, ValueError, TypeError) if isinstance(error, kind))
        raise kind(f"{path}: {error}") from error


def _as_variables(statement: Statement) -> Variables:
    fields = dict(statement.fields)
    if np.ndim(fields.get("x0", 0)) > 1:  # as columns, a batch of states cannot pass for an X0
        fields["x0"] = fields["x0"][..., None]
    for name in fields:  # with two more axes, since a MAT-file would give a number or a list two of its own
        if OWN_AXES.get(name) == 0 and np.ndim(fields[name]) > (name in PAIRS):
            fields[name] = fields[name][..., None, None]
    if statement.on_states:
        fields[_ON_STATES] = " ".join(sorted(statement.on_states))
    if statement.exact is not None and not statement.exact.is_lost:
        fields[_SAMPLING] = "exact"
    if statement.continuous is not None:
        continuous = _as_variables(statement.continuous).items()
        fields |= {_CONTINUOUS + name.removeprefix("decfast_"): value for name, value in continuous}
    return fields


def _save_sparse(path: Path, saved: SparseProblem | SparseSolution) -> None:
    problem, kind = (
        (saved, "sparse_problem") if isinstance(saved, SparseProblem) else (saved.problem, "sparse_solution")
    )
    fields = {name: value for name, value in problem._fields.items() if value is not None}
    variables = {_VERSION: FORMAT_VERSION, _KIND: kind, _FIELDS: " ".join(fields), **fields}
    if isinstance(saved, SparseSolution):
        variables |= results.variables_of(saved, kind)
    write_variables(path, as_stored(variables, is_mat=path.suffix.lower() == ".mat"))


def save(path: str | os.PathLike[str], saved: Problem | SparseProblem | Solution | Tradeoff) -> None:
    if isinstance(saved, SparseProblem | SparseSolution):
        _save_sparse(Path(path), saved)
        return
    problem = saved if isinstance(saved, Problem) else saved.problem
    fields = _as_variables(problem._statement)
    is_of_version_1 = not (
        fields.keys() - _FIELDS_OF_VERSION_1
        or problem._dynamics.size
        or isinstance(saved, Tradeoff)
        or (isinstance(saved, Solution) and saved.method == "robust")
    )
    is_of_version_2 = fields.keys() <= _FIELDS_OF_VERSION_2 and not problem._dynamics.is_pid
    variables = {
        _VERSION: 1 if is_of_version_1 else 2 if is_of_version_2 else FORMAT_VERSION,
        _KIND: type(saved).__name__.lower(),
        _FIELDS: " ".join(fields),
        **fields,
    }
    if any(problem._dynamics):
        variables[_DYNAMICS] = json.dumps(problem._dynamics.stored)
    if problem._exact is not None and problem._exact.is_lost:
        variables[_ORIGIN] = "exact"
    if problem._signals:
        variables[_SIGNALS] = json.dumps(problem._signals)
    if not isinstance(saved, Problem):
        variables |= results.variables_of(saved, type(saved).__name__.lower())
    write_variables(Path(path), variables)


class Document:
    """A file's variables, with those that decfast adds to its own files set apart."""

    def __init__(self, path: Path) -> None:
        self._variables = read_variables(path)
        self._from_matlab = path.suffix.lower() not in (".npz", ".json") and not path.is_dir()
        # In a folder, only Matrix Market files hold sparse matrices.
        self._dense_bytes = 0 if path.is_dir() else MAX_BYTES
        self.kind = "problem"
        self.results: Variables | None = None
        self._signals = _as_signals(self._pop(_SIGNALS))
        self._dynamics = _as_dynamics(self._pop(_DYNAMICS))
        self._origin = tuple(word for word in str(self._pop(_ORIGIN)).split() if word in ("transfer", "exact"))
        self._changes: dict[str, Any] = {}
        # Of a file of version 3: its fields, those of them that are on the states, and what exact sampling left.
        self._listed: list[str] = []
        self._on_states: frozenset[str] = frozenset()
        self._exact: Exact | None = None
        bounds = self._variables.get("bounds")
        if path.suffix.lower() == ".json" and isinstance(bounds, np.ndarray) and bounds.shape[:1] == (2,):
            self._variables["bounds"] = np.where(
                np.isnan(bounds.T), [-np.inf, np.inf], bounds.T
            ).T  # null is an open end
        version = self._pop(_VERSION)
        if version is None:
            return
        if not (isinstance(version, np.ndarray) and version.size == 1):
            raise ValueError(f"{_VERSION} is not a number; expected 1 to {FORMAT_VERSION}, without quotes")
        if version.item() not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"its format version is {np.squeeze(version)}, and this decfast reads up to {FORMAT_VERSION}. "
                "Upgrade decfast"
            )
        self._from_matlab = False
        kind = self._pop(_KIND)
        self.kind = "problem" if kind is None else str(kind).strip().lower()
        if self.kind not in _KINDS:
            raise ValueError(f"{_KIND} is {kind!r}; expected one of {', '.join(_KINDS)}")
        if self.is_sparse:
            self._variables = from_stored(self._variables)
        if self.kind in results.NAMES:
            self.results = {name: self._pop(name) for name in results.NAMES[self.kind]}
        # A MAT-file that is cut between two variables shows no other sign of it.
        present = {name.lower() for name in self._variables}
        listed = self._pop(_FIELDS)
        names = listed.split() if isinstance(listed, str) else []
        for name in names:
            if name.lower() not in present and path.suffix.lower() != ".json":
                raise DamagedError(f"{name} is listed in {_FIELDS} and is not there")
        if version.item() >= 3:
            self._on_states = _as_words(self._pop(_ON_STATES))
            continuous = self._pop_continuous()
            self._exact = None if self._pop(_SAMPLING) is None else Exact(continuous)
            self._listed = [name for name in names if name in FIELDS and name in self._variables]

    @property
    def is_sparse(self) -> bool:
        return self.kind.startswith("sparse_")

    def _pop_continuous(self) -> Statement | None:
        on_states = _as_words(self._pop(_CONTINUOUS + "on_states"))
        stored = {name: self._pop(_CONTINUOUS + name) for name in ("A", "B", "E", "dt", "varying", *INTEGRATED)}
        stored = {name: value for name, value in stored.items() if value is not None}
        if not stored:
            return None
        reading = Reading(stored, {}, {name: name for name in stored}, (), from_matlab=False)
        return reading.problem(on_states)._statement

    def _pop(self, wanted: str) -> Any:
        name = next((name for name in self._variables if name.lower() == wanted.lower()), None)
        return None if name is None else self._variables.pop(name)

    def read(
        self,
        given: Mapping[str, Any],
        chosen: Mapping[str, str],
        ignore: Iterable[str],
        *,
        sparse: bool | None,
        stacked: bool = False,
    ) -> Reading:
        """With `stacked`, or for a varying plant, a MATLAB array A(:, :, k) is a stack of matrices."""
        flag = self._variables.get("varying")
        stacked = stacked or bool(given.get("varying", isinstance(flag, np.ndarray) and flag.any()))
        variables, sparse = self._variables, (self.is_sparse or None) if sparse is None else sparse
        if sparse and (any(self._dynamics) or self._on_states or self._origin or self._exact is not None):
            raise ValueError(
                "a SparseProblem cannot keep what this problem has from its sampling, its dead times, its transfer "
                "function or its controllers' states; load it as it was saved"
            )
        # `replace` knows what these mean in such a problem.
        if not sparse and (self._dynamics.size or self._origin or self._listed):
            is_exact = self._exact is not None or "exact" in self._origin
            meant = _WITH_MEANINGS | ({"A", "B", "discount"} if is_exact else set())
            if self._dynamics.is_pid:  # its steps depend on the plant
                meant = set(FIELDS)
            self._changes = {name: value for name, value in given.items() if name in meant}
            given = {name: value for name, value in given.items() if name not in meant}
        ignore, starts = list(ignore), ("x0", "X0") if {*chosen, *given} & {"x0", "X0"} else ()
        asked = {*ignore, *starts, *chosen.values()}
        chosen = {name: name for name in self._listed if name not in asked} | dict(chosen)
        if stacked and self._from_matlab:
            variables = {
                name: np.moveaxis(value, -1, 0)
                if name != "bounds" and isinstance(value, np.ndarray) and value.ndim == 3
                else value
                for name, value in variables.items()
            }
        from_matlab = self._from_matlab and not stacked
        return Reading(
            variables, given, chosen, ignore, from_matlab=from_matlab, sparse=sparse, dense_bytes=self._dense_bytes
        )

    def problem(self, reading: Reading, **defaults: Any) -> Problem | SparseProblem:
        if reading.is_sparse:
            return reading.sparse_problem(**defaults)._read_from(reading.sources)
        problem = reading.problem(self._on_states, **defaults)
        own, (n, m), q = self._dynamics.size, problem.B.shape[-2:], problem.C.shape[-2]
        loops = len(self._dynamics.setpoints)
        if (
            (own and (own + max(self._dynamics.integrated, default=0) >= q or own >= min(n, m)))
            or own + sum(self._dynamics.delays) >= n
            or (loops and not (m == q == own + loops and own in (loops, 2 * loops) and problem.bounds is not None))
        ):
            raise DamagedError(f"{_DYNAMICS} does not fit the problem")
        if own or self._origin or self._listed:
            statement = problem._statement._replace(dynamics=self._dynamics, exact=self._exact)
            if statement.continuous is not None and not is_sampled_from(statement.continuous, statement):
                statement = statement._replace(exact=Exact(is_lost=True))  # the file was edited
            # Restating the bounds keeps the integrators, whatever was overridden.
            changes = self._changes if loops else {"bounds": problem.bounds} | self._changes
            problem = Problem._of(statement.migrated(self._origin))
            problem = problem.replace(**changes) if changes else problem
        stored_C = self._variables.get("C")
        problem._named(self._signals, stored_C if isinstance(stored_C, np.ndarray) else np.eye(problem.A.shape[-1]))
        for name in self._changes:
            reading.sources.pop(name, None)
        return problem._read_from(reading.sources)


def _as_words(text: Any) -> frozenset[str]:
    return frozenset(text.split() if isinstance(text, str) else ())


def _as_dynamics(text: Any) -> Dynamics:
    try:
        parts = {} if text is None else json.loads(text)
        dynamics = Dynamics(**parts)
        counts = {name: getattr(dynamics, name) for name in ("integrated", "orders", "delays")}
        fields: dict[str, Any] = {
            name: tuple(as_count(name, number, least=0) for number in own) for name, own in counts.items()
        }
        fields |= {name: tuple(map(float, getattr(dynamics, name))) for name in ("setpoints", "loads", "filters")}
        if any(order % 2 or not 0 < order <= HIGHEST_ORDER for order in fields["delays"]):
            raise ValueError("no line has such an order")
        return Dynamics(**fields, loads_at_inputs=bool(dynamics.loads_at_inputs))
    except (ValueError, TypeError, IndexError, RecursionError):
        raise DamagedError(f"{_DYNAMICS} does not list integrators and orders") from None


def _as_signals(text: Any) -> Signals:
    try:
        names = {} if text is None else json.loads(text)
        return {kind: tuple(map(str, names[kind])) for kind in LETTERS if kind in names}
    except (ValueError, TypeError, RecursionError):
        raise DamagedError(f"{_SIGNALS} does not list names") from None


def load(
    path: str | os.PathLike[str],
    variables: Mapping[str, str],
    ignore: Iterable[str],
    sparse: bool | None,
    fields: dict[str, Any],
) -> Problem | SparseProblem | Solution | Tradeoff:
    file = Path(path)
    with blaming(file):
        document = Document(file)
        if document.results is not None and (fields or variables or ignore or sparse not in (None, document.is_sparse)):
            raise ValueError(
                f"it holds a {document.kind.removeprefix('sparse_')}, which cannot be changed; "
                "use load(path).problem.replace(...)"
            )
        reading = document.read(fields, variables, ignore, sparse=sparse)
        reading.require("A", "B", "Q", "R")
        if "dt" not in reading.fields:
            raise ValueError(
                "the file does not say whether the plant is continuous; pass dt=0 if it is, "
                "or else dt=True or the sample time" + "".join(f". {doubt}" for doubt in reading.doubts)
            )
        problem = document.problem(reading)
        loaded = problem if document.results is None else _AS_RESULT[document.kind](problem, document.results)
    if reading.doubts:
        warnings.warn(f"{file}: {'; '.join(reading.doubts)}", UserWarning, stacklevel=3)
    return loaded
