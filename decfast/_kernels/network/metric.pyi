from typing import Any

from decfast._base.arrays import Array
from decfast._sparse.matrices import Indices

def assemble(
    groups: Any,
    Y: Any,
    signals: Indices,
    parameters: Indices,
    factors: Array,
    rows: Indices,
    places: Indices,
    blocks: Array,
) -> None: ...
def factor_blocks(starts: Indices, blocks: Array, free: Indices, factors: Array) -> None: ...
def solve_blocks(starts: Indices, factors: Array, vector: Array) -> None: ...
