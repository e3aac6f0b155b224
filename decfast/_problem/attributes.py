"""What a problem holds, once its fields are checked."""

import types
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from decfast._base.arrays import Array, Mask
from decfast._problem.layout import Dynamics
from decfast._problem.signals import Signals
from decfast._problem.statement import Exact


class Attributes:
    A: Array
    B: Array
    Q: Array
    R: Array
    structure: Mask
    C: Array
    S: Array
    x0: Array | None
    X0: Array
    W: Array | None
    V: Array | None
    terminal: Array
    dt: float | bool
    discount: float | Array | None
    decay: float | Array | None
    bounds: Array | None
    shared: NDArray[np.int64] | None
    margins: Array | None
    sensitivity: float | Array | None
    Bw: Array | None
    Cz: Array | None
    E: Array | None
    varying: bool
    batch_shape: tuple[int, ...]
    #: For a problem from `load`, the variable that each field was taken from.
    sources: Mapping[str, str] = types.MappingProxyType({})
    _given: tuple[str, ...]
    _stage_count: int
    _signals: Signals
    _dynamics: Dynamics = Dynamics()
    _on_states: frozenset[str] = frozenset()
    _exact: Exact | None = None
