"""A mesh of 1,600 masses that is unstable by itself, in which each force sees its own mass and the four next to it."""

import decfast

solution = decfast.solve_static(decfast.examples.sparse_mesh(40))
print(solution)
solution.plot().savefig("mesh.png", dpi=85)
