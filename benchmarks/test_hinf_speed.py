"""`hinfstruct` beside BFGS on the norm, which gets as many starts as it made."""

import time
from functools import partial

import numpy as np
import pytest
from conftest import seconds_per_call
from run_cases import TOLERANCES, generalized_plant, read_files

import decfast
from decfast._control import hinfinity
from decfast._solvers.outcome import STARTS

hinf_peer = pytest.importorskip("hinf_peer", reason="needs slycot")


def count_starts(solve, monkeypatch):
    outputs, run = [], hinfinity.run
    with monkeypatch.context() as patch:
        patch.setattr(hinfinity, "run", lambda *arguments: outputs.append(run(*arguments)) or outputs[-1])
        solve()
    return int(outputs[0][1][STARTS])


def test_against_bfgs(race, data, monkeypatch):
    """A first pass gives each case's own ratio, and its result. The race is over all of them together."""
    pairs, ratios, reached = [], [], np.zeros(2, dtype=int)
    for _, case in read_files(data / "cases" / "hinf"):
        ours = partial(decfast.hinfstruct, *generalized_plant(case), structure=case["structure"])
        theirs = partial(hinf_peer.solve, case, count_starts(ours, monkeypatch))
        began = time.perf_counter()
        norm = theirs()
        ratios.append((time.perf_counter() - began) / seconds_per_call(ours))
        reached += np.array([ours()[2], norm]) <= (1 + TOLERANCES["hinf"]) * case["best_norm"]
        pairs.append((ours, theirs))
    assert reached[0] >= reached[1]
    count = len(pairs)
    note = f"median ratio {np.median(ratios):.0f}; {reached[0]} reach the best known norm, and by BFGS {reached[1]}"
    race(
        "hinf",
        f"`hinfstruct`, the mean of {count} cases",
        lambda: [ours() for ours, _ in pairs],
        {"BFGS with slycot": lambda: [theirs() for _, theirs in pairs]},
        rounds=1,
        per=count,
        peers_per=count,
        note=note,
    )
