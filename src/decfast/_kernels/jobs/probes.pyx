"""Windows on the inner kernels, through which tests check them and benchmarks time them."""

from ..dense.algebra cimport product
from ..dense.matrix cimport NN, NT, TN, Form, Arena, Matrix, footprint, row, store, take
from ..equations.hessian cimport Hessian, carve_hessian, fill_hessian
from ..equations.horizon cimport Horizon, carve_horizon, pass_backward, pass_forward
from ..equations.model cimport Model, gather
from ..equations.inexact cimport InexactHessian, carve_inexact, leave_point, inexact_hessian_product, reset_inexact
from ..equations.steady cimport (
    Point, Slope, carve_point, carve_slope, cost_at, differentiate, hessian_product, in_steady_state,
)
from .job cimport Batch, Job, Operand


cdef class ProductJob(Job):
    """C + op(A) op(B), computed `repeats` times, with NaN in all padding. The batch is not used."""
    cdef Operand left, right, addend
    cdef Matrix A, B, C, out
    cdef Form form
    cdef bint symmetric
    cdef long repeats

    def __init__(self, batch, shape, form, A, B, C, symmetric, repeats):
        self.form = NN if form == "nn" else TN if form == "tn" else NT
        self.symmetric, self.repeats = symmetric, repeats
        rows, depth = A.T.shape if form == "tn" else A.shape
        cols = len(B if form == "nt" else B.T)
        self.left, self.right = Operand(A, A.shape), Operand(B, (cols, depth) if form == "nt" else (depth, cols))
        self.addend = None if C is None else Operand(C, (rows, cols))
        self.A.rows, self.A.cols = A.shape
        self.B.rows, self.B.cols = B.shape
        self.out.rows, self.out.cols = rows, cols
        self.bind(batch, shape, ((rows, cols),))

    cdef void carve(self, Arena* arena) noexcept nogil:
        self.A = take(arena, self.A.rows, self.A.cols)
        self.B = take(arena, self.B.rows, self.B.cols)
        self.C = take(arena, self.out.rows, self.out.cols)
        self.out = take(arena, self.out.rows, self.out.cols)

    cdef void solve_member(self) noexcept nogil:
        cdef double* addend = NULL
        cdef long _repeat
        self.fill_nan(self.A.data, footprint(self.A.rows, self.A.cols))
        self.fill_nan(self.B.data, footprint(self.B.rows, self.B.cols))
        self.left.load(&self.place, self.A)
        self.right.load(&self.place, self.B)
        if self.addend is not None:
            self.addend.load(&self.place, self.C)
            addend = self.C.data
        for _repeat in range(self.repeats):
            product(self.form, self.A, self.B, addend, self.out, self.symmetric)
        store(self.out, self.outputs[0])


cdef class StaticDerivativesJob(Job):
    """Halves of the gradient, of a Hessian product and of the Hessian, over the free entries of a stable K."""
    cdef Operand K, direction
    cdef Point point
    cdef Slope slope
    cdef Hessian hessian
    cdef Matrix vectors, H, scratch

    def __init__(self, Batch batch, shape, K, direction, output_shapes=None):
        p = batch.pattern.count
        self.K, self.direction = Operand(K, (batch.m, batch.q)), Operand(direction, (p,))
        self.bind(batch, shape, output_shapes or ((p,), (p,), (p, p)))

    cdef void carve(self, Arena* arena) noexcept nogil:
        cdef int p = self.model.pattern.count
        carve_point(&self.point, arena, &self.model)
        carve_slope(&self.slope, arena, &self.model)
        carve_hessian(&self.hessian, arena, &self.model)
        self.vectors, self.H, self.scratch = take(arena, 2, p), take(arena, p, p), take(arena, p, p)

    cdef Model set_up(self) noexcept nogil:
        cdef Model steady = in_steady_state(&self.model)
        self.K.load(&self.place, self.point.loop.K)
        self.direction.load(&self.place, row(self.vectors, 0))
        gather(&steady.pattern, self.point.loop.K, row(self.vectors, 1))
        cost_at(&steady, row(self.vectors, 1), &self.point, &self.slope.system)
        differentiate(&steady, &self.point, &self.slope)
        return steady

    cdef void solve_member(self) noexcept nogil:
        cdef Model steady = self.set_up()
        hessian_product(&steady, &self.point, &self.slope, 0, row(self.vectors, 0), row(self.vectors, 1))
        fill_hessian(&steady, &self.point, &self.slope, &self.hessian, 0, self.scratch, self.H)
        store(self.slope.gradient, self.outputs[0])
        store(row(self.vectors, 1), self.outputs[1])
        store(self.H, self.outputs[2])


cdef class QuickProductsJob(StaticDerivativesJob):
    """The first and last of many quick Hessian products at one point, and whether the last was in the eigenbasis."""
    cdef InexactHessian inexact

    def __init__(self, Batch batch, shape, K, direction):
        StaticDerivativesJob.__init__(self, batch, shape, K, direction, (direction.shape, direction.shape, ()))

    cdef void carve(self, Arena* arena) noexcept nogil:
        StaticDerivativesJob.carve(self, arena)
        carve_inexact(&self.inexact, arena, &self.model)

    cdef void solve_member(self) noexcept nogil:
        cdef Model steady = self.set_up()
        cdef Matrix direction = row(self.vectors, 0), out = row(self.vectors, 1)
        cdef int count
        reset_inexact(&self.inexact)
        leave_point(&self.inexact)
        for count in range(60):
            inexact_hessian_product(&steady, &self.point, &self.slope, &self.inexact, 1e-12, direction, out)
            store(out, self.outputs[count > 0])
        self.outputs[2][0] = self.inexact.in_eigenbasis


cdef class FiniteGradientJob(Job):
    """The cost of a schedule from the backward pass, and half of its gradient over the free entries."""
    cdef Operand K
    cdef Horizon horizon
    cdef Matrix gains, gradient
    cdef int steps

    def __init__(self, Batch batch, shape, K, steps):
        self.K, self.steps = Operand(K, (steps, batch.m, batch.q)), steps
        self.bind(batch, shape, ((), (steps, batch.pattern.count)))

    cdef void carve(self, Arena* arena) noexcept nogil:
        carve_horizon(&self.horizon, arena, &self.model, self.steps)
        self.gains = take(arena, self.steps, self.model.pattern.count)
        self.gradient = take(arena, self.steps, self.model.pattern.count)

    cdef void solve_member(self) noexcept nogil:
        cdef int k
        for k in range(self.steps):
            self.K.load_step(&self.place, k, self.horizon.loop.K)
            gather(&self.model.pattern, self.horizon.loop.K, row(self.gains, k))
        pass_forward(&self.model, &self.horizon, self.gains)
        self.outputs[0][0] = pass_backward(&self.model, &self.horizon, self.gradient, False)
        store(self.gradient, self.outputs[1])
