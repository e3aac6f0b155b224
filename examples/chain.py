"""Damping a chain of 100 masses, when each force sees only its own mass."""

import decfast

solution = decfast.solve_static(decfast.examples.chain(100))
print(solution)
print(f"{solution.gap:.1%} above the centralized optimum")
solution.plot().savefig("chain.png", dpi=85)
