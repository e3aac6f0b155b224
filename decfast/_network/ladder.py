"""The rates at which steps are taken. A step removes most of the modes whose speed is near its rate."""

import math
from typing import NamedTuple

import numpy as np

from decfast._base.arrays import Array
from decfast._sparse.elimination import WIDTH

# A step halfway between rungs this far apart still does four fifths as much for a lightly damped mode.
_SPACING = 4
# An end moves inward by no more than this at a time, since a rung hides the need for itself by doing its job.
_MOST_NARROWING = 2
# Modes that are further apart than this cannot be told from a marginal one in double precision.
WIDEST = 1e14


class Ladder(NamedTuple):
    low: float
    high: float

    @property
    def rates(self) -> Array:
        """Each rung stands in the middle of its share of the range."""
        count = min(max(math.ceil(math.log(self.high / self.low, _SPACING)), 1), WIDTH)
        return np.geomspace(self.low, self.high, 2 * count + 1)[1::2].copy()

    def misses(self, slowest: float, fastest: float) -> bool:
        """Whether modes of these speeds lie well beyond its ends, which it could still reach."""
        wider = self.following(slowest, fastest)
        return wider.low < self.low / _SPACING or wider.high > self.high * _SPACING

    def following(self, slowest: float, fastest: float) -> "Ladder":
        """For the speeds that the steps found in what they had left."""
        if not 0 < fastest < math.inf:
            return self
        high = max(fastest, self.high / _MOST_NARROWING)
        return Ladder(min(max(min(slowest, self.low * _MOST_NARROWING), high / WIDEST), high), high)
