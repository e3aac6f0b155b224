"""What a pickle holds of a problem: dictionaries, tuples and arrays, which outlast any class of decfast's."""

from typing import Any

from decfast._problem.layout import Dynamics
from decfast._problem.signals import Signals
from decfast._problem.statement import Exact, Statement

# A pickle that states no version is of the first. Each is of the lowest version that holds it.
PICKLE_VERSION = 1
_NEWEST_VERSION = 2
_OF_VERSION_2 = {"Bw", "Cz", "E", "margins", "sensitivity", "_on_states", "_continuous"}


def checked_pickle(state: dict[str, Any]) -> dict[str, Any]:
    if state.get("_version", 1) > _NEWEST_VERSION:
        raise ValueError(
            f"the pickle has version {state['_version']}, and this decfast reads {_NEWEST_VERSION}. Upgrade it"
        )
    return state


def state_of(statement: Statement, signals: Signals) -> dict[str, Any]:
    state = {**statement.fields, "_signals": signals, "_dynamics": tuple(statement.dynamics.stored.values())}
    if statement.on_states:
        state["_on_states"] = tuple(sorted(statement.on_states))
    if statement.exact is not None and statement.exact.is_lost:
        state["_origin"] = ("exact",)
    elif statement.exact is not None:
        state["_continuous"] = None if statement.continuous is None else state_of(statement.continuous, {})
    is_new = state.keys() & _OF_VERSION_2 or statement.dynamics.is_pid
    return state | {"_version": _NEWEST_VERSION if is_new else PICKLE_VERSION}


def statement_of(state: dict[str, Any]) -> Statement:
    fields = {name: value for name, value in checked_pickle(state).items() if name[0] != "_"}
    statement = Statement(fields, frozenset(state.get("_on_states", ())), Dynamics(*state.get("_dynamics", ())))
    if "_continuous" in state:
        continuous = state["_continuous"]
        statement = statement._replace(exact=Exact(None if continuous is None else statement_of(continuous)))
    return statement.migrated(state.get("_origin", ()))
