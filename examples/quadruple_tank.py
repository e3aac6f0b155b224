"""Which pump should watch which tank? The answer flips between the two operating points."""

import matplotlib.pyplot as plt
import numpy as np

import decfast

PATTERNS = {"own tank": np.eye(2), "other tank": 1 - np.eye(2), "both tanks": np.ones((2, 2))}

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
for ax, minimum_phase in zip(axes, (True, False), strict=True):
    tank = decfast.examples.quadruple_tank(minimum_phase=minimum_phase)
    for name, pattern in PATTERNS.items():
        solution = decfast.solve_static(tank.replace(structure=pattern))
        levels = decfast.simulate(tank, solution.K, x0=[2, 0, 0, 0], steps=150).x
        ax.plot(np.hypot(levels[:, 0], levels[:, 1]), label=f"{name}: cost {solution.cost:.1f}")
    ax.set(title="minimum phase" if minimum_phase else "non-minimum phase", xlabel="time (s)")
    ax.legend(title="each pump sees")
axes[0].set_ylabel("error in the lower levels (cm)")
figure.savefig("quadruple_tank.png")
