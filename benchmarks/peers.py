"""What a careful user would write with SciPy, NumPy, Numba, JAX or CasADi. None of them has S."""

import contextlib
import os
import warnings

import numpy as np
import scipy.linalg
import scipy.optimize
from scipy.linalg.lapack import dsyevd, dtrsyl


@contextlib.contextmanager
def ignoring_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def free_entries(problem):
    cols, rows = np.nonzero(problem.structure.T)
    return rows, cols


class SteadyCost:
    """log J of a constant gain with its exact gradient, for the plant slowed down by c, in either time base."""

    def __init__(self, problem, one_schur_form=True):
        self.one_schur_form = one_schur_form
        self.problem, self.free, self.K = problem, free_entries(problem), np.zeros(problem.structure.shape)
        self.edge = 0.0 if problem.dt == 0 else 1.0
        self.source = problem.X0 if problem.W is None else problem.W

    def growth(self, x):
        self.K[self.free] = x
        poles = np.linalg.eigvals(self.problem.A + self.problem.B @ self.K @ self.problem.C)
        return np.abs(poles).max() if self.edge else poles.real.max()

    def lyapunov_pair(self, F, weight, source):
        if not self.one_schur_form:
            return scipy.linalg.solve_continuous_lyapunov(F.T, -weight), scipy.linalg.solve_continuous_lyapunov(
                F, -source
            )
        T, Z = scipy.linalg.schur(F, check_finite=False)
        P, X = dtrsyl(T, T, Z.T @ weight @ Z, trana="T")[0], dtrsyl(T, T, Z.T @ source @ Z, tranb="T")[0]
        return -Z @ P @ Z.T, -Z @ X @ Z.T

    def __call__(self, x, c):
        if not self.growth(x) < c:
            return 1e3, np.zeros_like(x)  # above any log J; SciPy's line searches do better with it than with inf
        p, K = self.problem, self.K
        G = K @ p.C
        F, RG, source = p.A + p.B @ G, p.R @ G, self.source
        if p.V is not None:
            BKV = p.B @ K @ p.V
            source = source + BKV @ K.T @ p.B.T
        if self.edge:
            F /= c
            P = scipy.linalg.solve_discrete_lyapunov(F.T, p.Q + G.T @ RG)
            X, BtP = scipy.linalg.solve_discrete_lyapunov(F, source), p.B.T @ P
            slope = (RG + BtP @ F / c) @ X @ p.C.T
        else:
            P, X = self.lyapunov_pair(F - c * np.eye(len(F)), p.Q + G.T @ RG, source)
            BtP = p.B.T @ P
            slope = (RG + BtP) @ X @ p.C.T
        cost = np.vdot(P, source)
        if p.V is not None:
            RKV = self.edge * p.R @ K @ p.V
            cost, slope = cost + np.vdot(RKV, K), slope + RKV + BtP @ BKV
        if not cost > 0:
            return 1e3, np.zeros_like(x)
        return np.log(cost), 2 * slope[self.free] / cost


def minimize(function, x, args, bounds=None, **options):
    method = "BFGS" if bounds is None else "L-BFGS-B"
    return scipy.optimize.minimize(function, x, args=args, jac=True, method=method, bounds=bounds, options=options)


def stabilized(log_cost, x, goal, bounds=None):
    """Discount continuation from x until the loop grows more slowly than `goal`; None if that fails."""
    growth = log_cost.growth(x)
    c = 1.1 * growth if log_cost.edge else growth + 0.1 * abs(growth) + 0.1
    for _ in range(40):
        if growth < goal - 1e-9:
            return x
        if c - growth < 1e-9:
            break
        x = minimize(log_cost, x, (c,), bounds, gtol=1e-2, maxiter=30).x
        growth = log_cost.growth(x)
        c = growth + 0.2 * (c - growth)
    return None


@ignoring_warnings()
def static_bfgs(problem, one_schur_form=True):
    """BFGS from zero, after discount continuation. Returns the cost, or inf."""
    log_cost = SteadyCost(problem, one_schur_form)
    x = stabilized(log_cost, np.zeros(len(log_cost.free[0])), log_cost.edge)
    return np.inf if x is None else float(np.exp(minimize(log_cost, x, (log_cost.edge,), gtol=1e-5).fun))


def static_newton(problem):
    """decfast's method in NumPy, for state feedback and an easy plant: Newton from the centralized gain, cut."""
    A, B, Q, R, X0 = problem.A, problem.B, problem.Q, problem.R, problem.X0
    rows, cols = free = free_entries(problem)
    n, stein = len(A), scipy.linalg.solve_discrete_lyapunov

    def cost_to_go(K):
        F = A + B @ K
        return stein(F.T, Q + K.T @ R @ K) if np.abs(np.linalg.eigvals(F)).max() < 1 else np.full_like(A, 1e100)

    P = riccati_scipy(problem)
    Ups, M, K = R + B.T @ P @ B, B.T @ P @ A, np.zeros(problem.structure.shape)
    X = stein(A - B @ np.linalg.solve(Ups, M), X0)
    K[free] = -np.linalg.solve(Ups[np.ix_(rows, rows)] * X[np.ix_(cols, cols)], (M @ X)[free])
    P = cost_to_go(K)
    while True:
        F = A + B @ K
        X, Ups, E = stein(F, X0), R + B.T @ P @ B, R @ K + B.T @ P @ F
        g, Abar = (E @ X)[free], Ups[np.ix_(rows, rows)] * X[np.ix_(cols, cols)]
        if g @ np.linalg.solve(Abar, g) < 1e-12 * np.vdot(P, X0):
            return np.vdot(P, X0)
        # The Stein equations of all free entries in one solve.
        sides = np.eye(n)[cols][:, :, None] * E[rows][:, None, :]
        sides = (sides + sides.swapaxes(1, 2)).reshape(len(rows), -1)
        dP = np.linalg.solve(np.eye(n * n) - np.kron(F.T, F.T), sides.T).T.reshape(-1, n, n)
        T = (B.T @ dP @ F @ X)[:, rows, cols]
        H, step = Abar + T + T.T, np.zeros_like(K)
        step[free] = -np.linalg.solve(H if np.linalg.eigvalsh(H)[0] > 0 else Abar, g)
        while np.vdot(trial := cost_to_go(K + step), X0) > np.vdot(P, X0):
            step /= 2
        K, P = K + step, trial


def finite_lbfgsb(problem, steps, start):
    """L-BFGS-B with the adjoint gradient, from the constant gain `start`. Returns SciPy's result."""
    A, B, C, Q, R, W = problem.A, problem.B, problem.C, problem.Q, problem.R, problem.W
    rows, cols = free_entries(problem)
    K = np.zeros((steps, *problem.structure.shape))
    X, P = np.empty((2, steps + 1, *A.shape))
    X[0], P[steps] = problem.X0, problem.terminal

    def cost_and_gradient(x):
        K[:, rows, cols] = x.reshape(steps, -1)
        G = K @ C  # all that does not depend on the step before is done for all steps at once
        F, RG = A + B @ G, R @ G
        weights = Q + G.swapaxes(1, 2) @ RG
        for k in range(steps):
            X[k + 1] = F[k].dot(X[k]).dot(F[k].T) + W
        for k in reversed(range(steps)):
            P[k] = F[k].T.dot(P[k + 1]).dot(F[k]) + weights[k]
        gradient = 2 * (RG + B.T @ P[1:] @ F) @ X[:-1] @ C.T
        return np.vdot(P[0], X[0]) + np.vdot(P[1:].sum(axis=0), W), gradient[:, rows, cols].ravel()

    # This ftol leaves the cost about 1e-12 from the optimum, as decfast's default does.
    options = {"ftol": 1e-12, "gtol": 0, "maxiter": 20_000, "maxfun": 40_000}
    x = np.tile(start[rows, cols], steps)
    return scipy.optimize.minimize(cost_and_gradient, x, jac=True, method="L-BFGS-B", options=options)


def finite_ipopt(problem, steps, start):
    """Build a CasADi model once, and return a function that solves it with IPOPT and gives the cost."""
    import casadi

    rows, cols = free_entries(problem)
    gains = casadi.SX.sym("K", len(rows), steps)
    A, B, C, Q, R, W = (casadi.sparsify(casadi.DM(getattr(problem, name))) for name in "ABCQRW")
    X, cost = casadi.SX(problem.X0), 0
    for k in range(steps):
        K = casadi.SX(casadi.Sparsity.triplet(*problem.structure.shape, rows.tolist(), cols.tolist()), gains[:, k])
        G = K @ C
        F = A + B @ G
        cost += casadi.dot(casadi.densify(Q + G.T @ R @ G), casadi.densify(X))
        X = F @ X @ F.T + W
    cost += casadi.dot(casadi.SX(problem.terminal), casadi.densify(X))
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-4}}
    options["ipopt"]["hessian_approximation"] = "limited-memory"  # the exact Hessian is dense, and slower
    solver = casadi.nlpsol("finite", "ipopt", {"x": casadi.vec(gains), "f": cost}, options)
    return lambda: float(solver(x0=np.tile(start[rows, cols], steps))["f"])


def riccati_scipy(problem):
    return scipy.linalg.solve_discrete_are(problem.A, problem.B, problem.Q, problem.R)


def riccati_slycot(problem):
    import control

    return control.dare(problem.A, problem.B, problem.Q, problem.R, method="slycot")[0]


def forward_closed_form(problem, steps, iterations=90):
    """Algorithm 1 with Rbar = I from the closed form, along the eigenvectors of Abar. Returns the gains."""
    A, B, Q, R, P, X = problem.A, problem.B, problem.Q, problem.R, problem.terminal, problem.X0
    rows, cols = free_entries(problem)
    by_rows, by_cols = np.ix_(rows, rows), np.ix_(cols, cols)
    x, gains = np.zeros(len(rows)), np.zeros((steps, *problem.structure.shape))
    s = iterations * (iterations + 1) / 2
    for K in gains:
        BtP = B.T.dot(P)
        Abar = (R + BtP.dot(B))[by_rows] * X[by_cols]
        values, U, _ = dsyevd(Abar)
        phi = -np.expm1(-s * np.log1p(2 * values**2)) / np.where(values == 0, 1, values)
        x = x - U.dot(phi * (Abar.dot(x) + BtP.dot(A).dot(X)[rows, cols]).dot(U))
        K[rows, cols] = x
        F = A + B.dot(K)
        P, X = Q + K.T.dot(R).dot(K) + F.T.dot(P).dot(F), F.dot(X).dot(F.T)
    return gains


def forward_numba(problem, steps, iterations=90):
    """Compile the literal loop with Numba, and return a function that runs it and gives the gains."""
    import numba

    @numba.njit(fastmath={"contract"}, error_model="numpy")
    def literal(A, B, Q, R, P, X, rows, cols):
        p = len(rows)
        x, g, gains = np.zeros(p), np.zeros(p), np.zeros((steps, B.shape[1], len(A)))
        Abar, bbar = np.empty((p, p)), np.empty(p)
        for k in range(steps):
            K, Ups, MX = gains[k], R + B.T @ P @ B, B.T @ P @ A @ X
            for a in range(p):
                bbar[a] = -MX[rows[a], cols[a]]
                for b in range(p):
                    Abar[a, b] = Ups[rows[a], rows[b]] * X[cols[a], cols[b]]
            L = np.linalg.cholesky(np.eye(p) + 2 * Abar.T @ Abar)
            reciprocals = 1 / np.diag(L)
            for i in range(iterations):
                slope = 2 * Abar.T @ (Abar @ x - bbar)
                g[:] = 0
                for _ in range(i + 1):  # g <- (L L')^-1 (slope + g), in place
                    for a in range(p):
                        total = slope[a] + g[a]
                        for b in range(a):
                            total -= L[a, b] * g[b]
                        g[a] = total * reciprocals[a]
                    for a in range(p - 1, -1, -1):
                        total = g[a]
                        for b in range(p - 1, a, -1):
                            total -= L[b, a] * g[b]
                        g[a] = total * reciprocals[a]
                x -= g
            for a in range(p):
                K[rows[a], cols[a]] = x[a]
            F = A + B @ K
            P, X = Q + K.T @ R @ K + F.T @ P @ F, F @ X @ F.T
        return gains

    arrays = [np.array(getattr(problem, name)) for name in ("A", "B", "Q", "R", "terminal", "X0")]
    arguments = (*arrays, *map(np.ascontiguousarray, free_entries(problem)))
    literal(*arguments)
    return lambda: literal(*arguments)


def forward_jax(problem, steps, iterations=90):
    """Compile the closed form for a batch of A with JAX, and return a function that runs it and gives the gains."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})  # JAX sizes its pool of threads by this, and they keep to that CPU
    try:
        import jax

        jax.config.update("jax_enable_x64", True)
        batch = jax.numpy.asarray(problem.A)
    finally:
        os.sched_setaffinity(0, allowed)
    jnp, B, Q, R, s = jax.numpy, problem.B, problem.Q, problem.R, iterations * (iterations + 1) / 2
    rows, cols = free_entries(problem)

    def dot(left, right):
        """On a CPU, XLA fuses this into one loop over the batch, where `@` would be a call for each member."""
        return (left[:, :, None] * right[None]).sum(axis=1)

    def gains(A):
        def step(state, _):
            x, P, X = state
            BtP = dot(B.T, P)
            Abar = (R + dot(BtP, B))[np.ix_(rows, rows)] * X[np.ix_(cols, cols)]
            values, U = jnp.linalg.eigh(Abar, symmetrize_input=False)
            phi = -jnp.expm1(-s * jnp.log1p(2 * values**2)) / jnp.where(values == 0, 1, values)
            residual = (Abar * x).sum(axis=1) + dot(dot(BtP, A), X)[rows, cols]
            x = x - (U * phi * (residual[:, None] * U).sum(axis=0)).sum(axis=1)
            K = jnp.zeros(problem.structure.shape).at[rows, cols].set(x)
            F = A + dot(B, K)
            return (x, Q + dot(dot(K.T, R), K) + dot(dot(F.T, P), F), dot(dot(F, X), F.T)), K

        return jax.lax.scan(step, (jnp.zeros(len(rows)), problem.terminal, problem.X0), length=steps)[1]

    compiled = jax.jit(jax.vmap(gains)).lower(batch).compile()
    return lambda: compiled(batch).block_until_ready()
