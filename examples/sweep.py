"""Where can one controller, acting on the second state alone, hold an unstable first state?"""

import numpy as np

import decfast


def build(pole, coupling):
    A = [[pole, coupling], [-coupling, 0.5]]
    return decfast.Problem(A, B=[0, 1], Q=1, R=1, structure=[0, 1])


result = decfast.sweep(build, {"pole": np.linspace(0.5, 2.5, 41), "coupling": np.linspace(0, 1.5, 31)})
decfast.plot.sweep(result).figure.savefig("sweep.png")
