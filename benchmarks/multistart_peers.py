"""SciPy with exact gradients from several starts, for limits, controllers with states and families of plants."""

import numpy as np
from peers import SteadyCost, free_entries, ignoring_warnings, minimize, stabilized


class Variables:
    """The mean of the plants' costs as a function of the entries that are neither fixed nor copies of a shared one."""

    def __init__(self, plants):
        self.costs, problem = [SteadyCost(plant) for plant in plants], plants[0]
        self.edge, free = self.costs[0].edge, free_entries(problem)
        count = len(free[0])
        low, high = np.full((2, count), [[-np.inf], [np.inf]]) if problem.bounds is None else problem.bounds[:, *free]
        labels = np.zeros(count) if problem.shared is None else problem.shared[free]
        names = np.where(labels > 0, labels, -1 - np.arange(count))
        self.map = 1.0 * np.equal.outer(names, np.unique(names[low < high]))
        self.offset, self.leaders = np.where(low < high, 0, low), self.map.argmax(axis=0)
        ends = np.column_stack([low, high])[self.leaders]
        self.bounds = ends if np.isfinite(ends).any() else None

    def growth(self, x):
        return max(cost.growth(self.offset + self.map @ x) for cost in self.costs)

    def __call__(self, x, c):
        logs, slopes = map(np.array, zip(*(cost(self.offset + self.map @ x, c) for cost in self.costs), strict=True))
        shares = np.exp(logs - logs.max())
        return logs.max() + np.log(shares.mean()), shares @ slopes @ self.map / shares.sum()


def along_barrier(log_cost, x, goal):
    """Minimize J + mu J_hurried as mu falls, until the barrier is 1e-5 of the cost."""

    def both(x, log_mu):
        (own, own_slope), (barrier, barrier_slope) = log_cost(x, log_cost.edge), log_cost(x, goal)
        total = np.logaddexp(own, barrier + log_mu)
        return total, np.exp(own - total) * own_slope + np.exp(barrier + log_mu - total) * barrier_slope

    log_mu = np.log(0.3) + log_cost(x, log_cost.edge)[0] - log_cost(x, goal)[0]
    for _ in range(12):
        x = minimize(both, x, (log_mu,), log_cost.bounds, gtol=1e-5, maxiter=200).x
        if log_cost(x, goal)[0] + log_mu - log_cost(x, log_cost.edge)[0] < np.log(1e-5):
            break
        log_mu += np.log(0.03)
    return x


@ignoring_warnings()
def multistart(plants, starts):
    """The least cost from zero and from random gains, in which a controller's states are stable filters."""
    log_cost, problem, rng, best = Variables(plants), plants[0], np.random.default_rng(0), np.inf
    own = np.arange(-sum(problem._dynamics.orders), 0)
    goal = log_cost.edge
    if problem.decay:
        goal = np.exp(-problem.decay * problem.dt) if log_cost.edge else -problem.decay
    for start in range(starts):
        K = 0.3 * rng.standard_normal(problem.structure.shape) * bool(start or problem._dynamics.size)
        K[own, own] = rng.uniform(0, 0.95, len(own)) if log_cost.edge else -(10 ** rng.uniform(-0.5, 1.5, len(own)))
        x = K[free_entries(problem)][log_cost.leaders]
        x = stabilized(
            log_cost, x if log_cost.bounds is None else np.clip(x, *log_cost.bounds.T), goal, log_cost.bounds
        )
        if x is None:
            continue
        if problem.decay:
            x = along_barrier(log_cost, x, goal)
        else:
            x = minimize(log_cost, x, (log_cost.edge,), log_cost.bounds, gtol=1e-5, maxiter=1000).x
        best = min(best, np.exp(log_cost(x, log_cost.edge)[0]))
    return best
