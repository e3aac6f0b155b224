"""PID loops on exact dead times, by frequency responses alone. Only `problem_of` uses decfast."""

import numpy as np

import decfast

PER_DECADE = 400


def problem_of(case):
    import control

    plant = control.tf(case["numerators"].tolist(), case["denominators"].tolist())
    fields = {"delays": case["delays"], "structure": np.eye(len(case["Q"])), "sensitivity": case["sensitivity"]}
    problem = decfast.Problem.from_system(plant, case["Q"], case["R"], **fields)
    return problem.with_pid(float(case["derivative_filter"]) or None, setpoints=case["setpoints"], loads=case["loads"])


class ExactLoop:
    """`gains` has the rows Kp, Ki and Kd of a diagonal controller. The plant has no pole in the right half plane."""

    def __init__(self, case, per_decade=PER_DECADE, beyond=1e4):
        self.case, paths = case, list(np.ndindex(case["delays"].shape))
        poles = np.concatenate([np.roots(case["denominators"][path]) for path in paths])
        rates = np.append(np.abs(poles[poles != 0]), 1 / case["delays"][case["delays"] > 0])
        low, high = rates.min() / beyond, rates.max() * beyond
        self.w = np.geomspace(low, high, int(per_decade * np.log10(high / low)))
        self.s = s = 1j * self.w
        self.G = self.plant_at(s)
        self.steady = np.linalg.inv(self.plant_at(np.array([1e-9 * low]))[0])
        self.terms = np.stack([s**0, 1 / s, s / (case["derivative_filter"] * s + 1)], axis=1)
        # The trapezoidal rule in log w, with a flat integrand below the grid and one like 1 / w^2 above it.
        self.weights = self.w * np.log(self.w[1] / self.w[0])
        self.weights[[0, -1]] = self.weights[[0, -1]] / 2 + self.w[[0, -1]]

    def plant_at(self, s):
        top, bottom = (
            np.polynomial.polynomial.polyval(s, self.case[name].T[::-1]).T for name in ("numerators", "denominators")
        )
        return top / bottom * np.exp(-s[:, None, None] * self.case["delays"])

    def difference(self, gains):
        return np.eye(gains.shape[1]) + (self.terms @ gains)[:, :, None] * self.G

    def deviations(self, gains, S):
        """The transforms of y and u less their final values, with a column for each step."""
        r, d, identity = self.case["setpoints"], self.case["loads"], np.eye(gains.shape[1])
        driven = np.concatenate([S * (self.terms[:, :2] @ gains[:2] * r)[:, None], S * d], axis=2)
        y = self.G @ driven - np.hstack([identity * r, 0 * identity])
        u = driven - np.hstack([self.steady * r, 0 * identity])
        return y / self.s[:, None, None], u / self.s[:, None, None], driven

    def measure(self, gains):
        """The cost by Parseval's formula, and |S_ii| at each frequency."""
        S = np.linalg.inv(self.difference(gains))
        y, u, _ = self.deviations(gains, S)
        power = (np.abs(y) ** 2).sum(axis=2) @ self.case["Q"] + (np.abs(u) ** 2).sum(axis=2) @ self.case["R"]
        return self.weights @ power / np.pi, np.abs(np.diagonal(S, axis1=1, axis2=2))

    def is_stable(self, gains):
        """By Nyquist: each pole at the origin adds a quarter of a turn to det(I + C G), and nothing else may."""
        determinant = np.linalg.det(self.difference(gains))
        at_origin = -np.log(abs(determinant[1] / determinant[0])) / np.log(self.w[1] / self.w[0])
        angles = np.unwrap(np.angle(determinant))
        return bool(abs((angles[-1] - angles[0]) / (np.pi / 2) - at_origin) < 0.5)


def gains_of(pid):
    return np.array([term.diagonal() for term in (pid.Kp, pid.Ki, pid.Kd)])
