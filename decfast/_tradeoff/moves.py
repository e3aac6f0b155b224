"""The patterns that one point proposes. Each move leaves the forecast as it found it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from decfast._base.arrays import Array, Mask
from decfast._tradeoff.forecast import Forecast

# The true cost of a forecast gain takes a tenth of a trial's time, so this many may be looked at for each trial.
_SCREENED = 5
# Far from the centralized optimum the forecast can be off by a factor, which is taken to be at most this.
_MOST_ERROR = 3
# Solving a pattern changes the step in cost by up to about this power of that factor.
_LEFT_TO_SOLVING = 0.25
# The share of a pattern's groups that a wide exchange replaces at once.
_EXCHANGED = 0.1


class Proposal(NamedTuple):
    chosen: Mask
    start: Array | None = None
    cost: float = math.inf  # of that start


def step_to(count: int, forecast: Forecast, least: int, most: int) -> list[Proposal]:
    """The best way to another count, with several choices of its last step: the more, the worse the forecast is."""
    to_add, proposals = count > forecast.count, list[Proposal]()
    way = _way_to_last_step(count, forecast)
    before, error, best = forecast.true_cost(), 1.0, math.inf

    def may_be_best(change: float, factor: float) -> bool:
        return min(change * factor, change / factor) < best

    for group in forecast.ranked(to_add=to_add, most=_SCREENED * most):
        foreseen = -forecast.worth[group] if to_add else forecast.worth[group]
        if len(proposals) > least and not may_be_best(foreseen, error):
            break
        proposals.append(_with_switched(group, forecast))
        change = proposals[-1].cost - before
        ratio = change / foreseen if change * foreseen > 0 else math.inf
        error, best = min(max(error, ratio, 1 / ratio), _MOST_ERROR), min(best, change)
    forecast.switch_back(way)
    ranked = _cheapest(proposals, most)
    return ranked[:least] + [own for own in ranked[least:] if may_be_best(own.cost - before, error**_LEFT_TO_SOLVING)]


def exchange_to(count: int, forecast: Forecast, width: int) -> list[Proposal]:
    """The best few ways down to a count after an addition."""
    proposals: list[Proposal] = []
    for group in forecast.ranked(to_add=True, most=width):
        forecast.switch(group)
        way = _way_to_last_step(count, forecast)
        dropped = [other for other in forecast.ranked(to_add=False, most=width + 1) if other != group]
        proposals += [_with_switched(other, forecast) for other in dropped[:width]]
        forecast.switch_back(way)
        forecast.switch(group)
    return _cheapest(proposals, (width**2 + 1) // 2)


def exchange_many(forecast: Forecast) -> list[Proposal]:
    count = forecast.count
    many = min(round(_EXCHANGED * count), len(forecast.chosen) - count)
    if many < 2:
        return []
    added = forecast.add_up_to(count + many)
    proposals = step_to(count, forecast, 1, 1)
    forecast.switch_back(added)
    return proposals


def _cheapest(proposals: Iterable[Proposal], most: int) -> list[Proposal]:
    return sorted(proposals, key=lambda proposal: proposal.cost)[:most]


def _way_to_last_step(count: int, forecast: Forecast) -> list[int]:
    if count > forecast.count:
        return forecast.add_up_to(count - 1)
    return forecast.drop_down_to(count + 1) if forecast.count > count + 1 else []


def _with_switched(group: int, forecast: Forecast) -> Proposal:
    chosen, gain = forecast.chosen.copy(), forecast.gain(group)
    chosen[group] ^= True
    return Proposal(chosen, gain, forecast.true_cost(gain))
