from typing import Any

from decfast._base.arrays import Array
from decfast._network.loop import Loop, Steps, Weight
from decfast._network.packs import Ending, Limits, Space
from decfast._running.pool import Pulse
from decfast._sparse.matrices import Indices

def respond(
    loop: Loop,
    weight: Weight,
    steps: Steps,
    Zt: Any,
    first: int,
    limits: Limits,
    pairs: Indices | None,
    space: Space,
    pulse: Pulse,
) -> tuple[Ending, Array, int, Array, Array, Array, Array]: ...
