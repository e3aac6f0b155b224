"""What a careful user would write with SciPy, NumPy, Numba or CasADi. None of them has S or V."""

import warnings

import numpy as np
import scipy.linalg
import scipy.optimize
from scipy.linalg.lapack import dsyevd


def free_entries(problem):
    cols, rows = np.nonzero(problem.structure.T)
    return rows, cols


def static_bfgs(problem):
    """BFGS on log J with the exact gradient, after discount continuation. Returns the cost, or inf."""
    A, B, C, Q, R = problem.A, problem.B, problem.C, problem.Q, problem.R
    X0 = problem.X0 if problem.W is None else problem.W
    free = free_entries(problem)
    K = np.zeros(problem.structure.shape)

    def radius(x):
        K[free] = x
        return np.abs(np.linalg.eigvals(A + B @ K @ C)).max()

    def log_cost(x, c):
        if not radius(x) < c:
            return 1e3, np.zeros_like(x)  # above any log J; SciPy's line searches do better with it than with inf
        G = K @ C
        F = (A + B @ G) / c
        RG = R @ G
        P = scipy.linalg.solve_discrete_lyapunov(F.T, Q + G.T @ RG)
        X = scipy.linalg.solve_discrete_lyapunov(F, X0)
        cost = np.vdot(P, X0)
        if not cost > 0:
            return 1e3, np.zeros_like(x)
        return np.log(cost), 2 * ((RG + B.T @ P @ F / c) @ X @ C.T)[free] / cost

    def minimize(x, c, **options):
        return scipy.optimize.minimize(log_cost, x, args=(c,), jac=True, method="BFGS", options=options)

    x = np.zeros(len(free[0]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rho = radius(x)
        c = 1.1 * rho
        for _ in range(40):
            if rho < 1 - 1e-9:
                return float(np.exp(minimize(x, 1.0, gtol=1e-5).fun))
            if c - rho < 1e-9:
                break
            x = minimize(x, c, gtol=1e-2, maxiter=30).x
            rho = radius(x)
            c = rho + 0.2 * (c - rho)
    return np.inf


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
