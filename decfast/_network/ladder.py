"""The rates at which steps are taken. A step removes most of the modes whose speed is near its rate."""

import math
from typing import NamedTuple

import numpy as np

from decfast._base.arrays import Array
from decfast._sparse.elimination import WIDTH

# A step halfway between rungs this far apart still does four fifths as much for a lightly damped mode.
_SPACING = 4
# A rung that is used no more often than this has nothing to do, and one at the right rate needs no more than that.
_IDLE_USES, _ENOUGH_USES = 2, 5
# Modes at a rung's own rate would leave its neighbour more work than one over this of its own.
_SWAMPED = 3
# An end stays where it is while its rung finds speeds within this factor of its rate.
_NEAR = 1.4
# Modes that are further apart than this cannot be told from a marginal one in double precision.
_WIDEST = 1e14


def _outward(rungs: Array, found: float) -> float:
    """The factor by which an end should move, from the uses of the rungs from it inward, and its log(speed / rate)."""
    uses = rungs[0]
    beyond = math.exp(found / uses) if uses else 1
    # Modes past the other end spoil the speed that a rung finds. But one that is r times beyond takes about 3 r steps.
    is_swamped = len(rungs) > 2 and uses > _SWAMPED * rungs[1]
    if uses > _ENOUGH_USES and (beyond > _NEAR or is_swamped):
        return float(max(beyond, min(uses / _ENOUGH_USES, math.inf if is_swamped else beyond**4)))
    if beyond < 1 / _NEAR:  # a rung hides the need for itself by doing its job, so it goes only part way
        return max(beyond, min(2 * math.sqrt(beyond), 1 / _SPACING if uses <= _IDLE_USES else 1 / _NEAR))
    return 1


class Ladder(NamedTuple):
    """The rates of its first and last rungs."""

    low: float
    high: float

    @property
    def rates(self) -> Array:
        return np.geomspace(self.low, self.high, min(math.ceil(math.log(self.high / self.low, _SPACING)) + 1, WIDTH))

    def following(self, uses: Array, found: Array) -> "Ladder":
        """For a response that used each rung so often, and found these sums of log(speed / rate) there."""
        low, high = self.low / _outward(uses, -found[0]), self.high * _outward(uses[::-1], found[-1])
        if high < _NEAR * low:
            low = high = math.sqrt(low * high)
        return Ladder(max(low, high / _WIDEST), high)

    def covering(self, other: "Ladder") -> "Ladder":
        high = max(self.high, other.high)
        return Ladder(max(min(self.low, other.low), high / _WIDEST), high)

    def opened(self) -> "Ladder":
        """Modes far beyond both ends look like lightly damped ones between them, unless there is a middle rung."""
        return self if len(self.rates) > 2 else Ladder(self.low / _SPACING**2, self.high * _SPACING**2)

    def falls_short_of(self, other: "Ladder") -> bool:
        return other.low < self.low / _SPACING or other.high > self.high * _SPACING
