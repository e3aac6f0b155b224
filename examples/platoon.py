"""What does each further radio link buy a platoon of ten vehicles?"""

import matplotlib.pyplot as plt
import numpy as np

import decfast

reaches = range(10)
solutions = [decfast.solve_static(decfast.examples.platoon(10, reach)) for reach in reaches]

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
left.plot(reaches, 100 * np.array([solution.gap for solution in solutions]), "o-")
left.set(xlabel="vehicles heard, ahead and behind", ylabel="cost above centralized (%)")
decfast.plot.gains(solutions[2], right).set_title("The gain with two links each way")
figure.savefig("platoon.png")
