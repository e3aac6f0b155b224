"""Small networks of each kind that is hard in its own way, as the fields of a SparseProblem."""

import numpy as np
import scipy.sparse as sp


def laplacian(rows, columns, size, weights=1.0):
    links = sp.coo_array((np.broadcast_to(weights, np.shape(rows)), (rows, columns)), shape=(size, size))
    return sp.csr_array(sp.diags(np.asarray(links.sum(axis=1)).ravel()) - links)


def line(size):
    return sp.csr_array(sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(size, size)))


def masses(stiffness, damping=0.0, **fields):
    """Each has a force, and reads its own position and speed."""
    each = sp.identity(stiffness.shape[0])
    A, B = sp.bmat([[None, each], [-stiffness, -damping * each]]), sp.vstack([0 * each, each])
    return {"A": A, "B": B, "Q": 1, "R": 1, "structure": sp.hstack([each, each]), "dt": 0} | fields


def chain(size, _random):
    return masses(line(size // 2))


def unstable_chain(size, random):
    return masses(line(size // 2) - sp.diags(random.uniform(0, 3, size // 2)), damping=-0.3)


def hubs(size, random):
    """Preferential attachment."""
    ends = [0, 1]
    for node in range(2, size // 2):
        ends += [node, random.choice(ends)]
    first, second = ends[::2], ends[1::2]
    return masses(laplacian(first + second, second + first, size // 2), damping=0.2)


def directed(size, random):
    rows, columns = np.repeat(np.arange(size), 2), random.integers(size, size=2 * size)
    A = sp.coo_array((random.standard_normal(2 * size), (rows, columns)), shape=(size, size))
    return {"A": A, "B": sp.identity(size), "Q": 1, "R": 1, "structure": sp.identity(size), "dt": 0}


def platoon(size, _random):
    """Gap and speed errors, of which each vehicle reads its own."""
    count = size // 2
    A = sp.kron(sp.eye(count, k=-1) - sp.identity(count), [[0, 1], [0, 0]])
    B, own = (sp.kron(sp.identity(count), block) for block in ([[0], [1]], [[1, 1]]))
    return {"A": A, "B": B, "Q": 1, "R": 1, "structure": own, "dt": 0}


def heat(size, _random):
    """Finite elements, with a heater and a sensor for every fourth node."""
    E = sp.diags([1.0, 4.0, 1.0], [-1, 0, 1], shape=(size, size)) / 6
    B = sp.kron(sp.identity(size // 4), [[0], [1], [1], [0]])
    return {
        "A": -5 * line(size),
        "B": B,
        "C": B.T,
        "E": E,
        "Q": 1,
        "R": 0.3,
        "structure": line(size // 4) != 0,
        "dt": 0,
    }


def averaged(size, random):
    """One input reaches every state, and one sensor and one weighted output see them all."""
    local, everywhere = sp.csr_array(sp.identity(size))[::3], np.ones((1, size)) / np.sqrt(size)
    fields = {"A": 0.05 * sp.identity(size) - line(size), "B": sp.vstack([local, everywhere]).T, "dt": 0}
    fields |= {"C": sp.vstack([local, everywhere]), "Cz": sp.vstack([sp.identity(size), 3 * everywhere])}
    return fields | {
        "Q": 1,
        "R": random.uniform(0.5, 2, local.shape[0] + 1),
        "structure": sp.identity(local.shape[0] + 1),
    }


def stepped(fields, dt):
    """By Euler's rule, which keeps the matrices sparse."""
    E = fields.get("E", sp.identity(fields["A"].shape[0]))
    return fields | {"A": E + dt * fields["A"], "B": dt * fields["B"], "dt": dt}


KINDS = {kind.__name__: kind for kind in (chain, unstable_chain, hubs, directed, platoon, heat, averaged)}


def network(kind, size, *, dt=0, seed=0, **changes):
    fields = KINDS[kind](size, np.random.default_rng(seed))
    return (stepped(fields, dt) if dt else fields) | changes


def anything(random):
    """A small problem with a random choice of every field."""
    n, m = random.integers(2, 25), random.integers(1, 5)

    def matrix(rows, columns, share=0.3):
        return random.standard_normal((rows, columns)) * (
            (random.random((rows, columns)) < share) | np.eye(rows, columns, dtype=bool)
        )

    def weight(size, rank):
        root = matrix(size, rank, 1 / size)
        return root @ root.T

    def maybe(value, chance=0.35):
        return value if random.random() < chance else None

    dt = random.choice([0, 0.1])
    A, edge = matrix(n, n, 2 / n), random.uniform(0.5, 1.03)
    poles = np.linalg.eigvals(A)
    A = edge * A / abs(poles).max() if dt else A + (edge - 1 - poles.real.max()) * np.eye(n)
    fields = {"A": A, "B": matrix(n, m), "C": maybe(matrix(random.integers(1, 7), n), 0.6), "dt": dt}
    if random.random() < 0.35:
        E = (np.eye(n) + 0.15 * matrix(n, n, 2 / n))[random.permutation(n)]
        fields |= {"E": E, "A": E @ A, "B": E @ fields["B"]}
    fields |= {"Bw": maybe(matrix(n, random.integers(1, 6))), "Cz": maybe(matrix(random.integers(1, 6), n))}
    w, z = n if fields["Bw"] is None else fields["Bw"].shape[1], n if fields["Cz"] is None else len(fields["Cz"])
    joint = weight(z + m, z + m) + np.diag([0.01] * z + [0.3] * m)
    fields |= {"Q": joint[:z, :z], "R": joint[z:, z:], "S": maybe(joint[:z, z:]), "discount": maybe(0.9)}
    start = random.choice(["X0", "W", "x0", "default"])
    if start != "default":
        fields[start] = random.standard_normal(w) if start == "x0" else weight(w, max(w - 1, 1))
    shape = (m, n if fields["C"] is None else len(fields["C"]))
    fields |= {"structure": matrix(*shape) != 0, "shared": maybe(random.integers(4, size=shape), 0.2)}
    return fields | {"bounds": maybe((-random.uniform(0.05, 1, shape), 0.3), 0.25)}


def in_units(problem, time, states, inputs, outputs):
    """The same problem, whose gain is K * inputs[:, None] / outputs and whose cost is unchanged."""
    X, Y, same = sp.diags(states), sp.diags(outputs), sp.identity(len(states))
    per_X, per_U, time = sp.diags(1 / states), sp.diags(1 / inputs), 1 if problem.dt else time
    fields = {"A": X @ problem.A @ per_X / time, "B": X @ problem.B @ per_U / time, "C": Y @ problem.C @ per_X}
    fields |= {"Q": problem.Q / time, "R": per_U @ problem.R @ per_U / time}
    fields["Cz"] = (same if problem.Cz is None else problem.Cz) @ per_X
    fields["Bw"] = X @ (problem.Bw if problem.Bw is not None else same if problem.E is None else problem.E)
    return problem.replace(**fields, E=None if problem.E is None else X @ problem.E @ per_X)
