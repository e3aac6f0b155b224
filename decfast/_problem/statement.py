"""A problem as plain data, which is what the transforms take and give."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from decfast._problem.channels import CHANNELS, KEPT_DEFAULT
from decfast._problem.fields import OWN_AXES, batch_shape_of, take_members
from decfast._problem.layout import Dynamics


class Exact(NamedTuple):
    """Of a problem that was sampled exactly. With neither of these, a new A or B has made its weights a step's own."""

    #: The continuous plant and its weights, from which a new weight is integrated.
    continuous: Statement | None = None
    #: Its weights are integrals over a plant that is not known.
    is_lost: bool = False


class Statement(NamedTuple):
    #: Those that were given, as they were stated.
    fields: dict[str, Any]
    #: The fields that are in the states' coordinates although Bw, Cz or E would apply to them.
    on_states: frozenset[str] = frozenset()
    dynamics: Dynamics = Dynamics()
    exact: Exact | None = None

    @property
    def continuous(self) -> Statement | None:
        return None if self.exact is None else self.exact.continuous

    @property
    def step_scale(self) -> float:
        """What turns a rate into this problem's amount for a step."""
        return 1.0 if self.exact is None else float(self.fields["dt"])

    @property
    def is_transfer(self) -> bool:
        """Whether it is weighed at its outputs and disturbed at its inputs, as a transfer function is."""
        stated = self.fields
        return all(
            channel in stated and own in stated and np.array_equal(stated[channel], stated[own])
            for channel, own in (("Bw", "B"), ("Cz", "C"))
        )

    def changed(self, changes: dict[str, Any], on_states: Collection[str] = ()) -> Statement:
        """With new fields, of which some may be `on_states`. A new x0 replaces X0, and vice versa."""
        starts = {"x0": None, "X0": None} if changes.get("x0") is not None or changes.get("X0") is not None else {}
        merged = self.fields | starts | changes
        fields = {name: value for name, value in merged.items() if value is not None or name == "dt"}
        ended = {*changes, KEPT_DEFAULT} if starts or "X0" in changes else changes
        return self._replace(fields=fields, on_states=self.on_states.difference(ended).union(on_states))

    def members(self, place: tuple[Any, ...], batch_shape: tuple[int, ...]) -> Statement:
        fields, varying = dict(self.fields), "varying" in self.fields
        for name in fields.keys() & OWN_AXES.keys():
            if batch_shape_of(name, fields[name], varying):
                fields[name] = take_members(name, fields[name], varying, batch_shape, place)
        exact = self.exact if self.continuous is None else Exact(self.continuous.members(place, batch_shape))
        return self._replace(fields=fields, exact=exact)

    def migrated(self, origin: Collection[str]) -> Statement:
        """Files and pickles of before Bw and Cz have weights on the states, and a word for where they came from."""
        statement = self._replace(exact=Exact(is_lost=True)) if "exact" in origin else self
        if "transfer" not in origin or self.fields.keys() & {"Bw", "Cz"}:
            return statement
        identity = np.eye(self.fields["A"].shape[-1])
        changes = {"Bw": self.fields["B"], "Cz": self.fields.get("C", identity)}
        if not self.fields.keys() & {"x0", "X0"}:
            changes["X0"] = identity
        return statement.changed(changes, CHANNELS)
