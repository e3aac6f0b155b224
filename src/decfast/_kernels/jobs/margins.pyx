"""Jobs on the margins of a constant gain, at the first `count` inputs. The NaN gain of a failed member gives NaN."""

from libc.math cimport INFINITY, NAN

from ..dense.algebra cimport is_finite
from ..dense.complexes cimport ComplexMatrix, entry, im, re, take_complex
from ..dense.matrix cimport Arena, Matrix, row, store, take
from ..frequency.channels cimport (
    Channels, Sampled, carve_channels, carve_sampled, certify_norm, lay_nodes, load_channels, sample_norm, settle_on,
)
from ..frequency.crossings cimport Crossings, LoopMargins, carve_crossings, find_loop_margins
from ..frequency.disk cimport Disk, carve_disk, find_disk_peak
from ..frequency.excess cimport Excess, carve_excess, excess_at, excess_gradient, excess_hessian_product
from ..frequency.loops cimport Loops, carve_loops, close_loops
from ..frequency.peak cimport Curve, carve_curve, find_peak, follow_loop
from ..frequency.response cimport respond
from ..frequency.slopes cimport Slopes, carve_slopes, differentiate_norm
from ..frequency.survey cimport Survey, carve_survey, certify, forget_frequencies, set_frequencies
from ..monitor cimport interrupted
from .job cimport Batch, Job, Operand, generalized


cdef int checked_count(Batch batch, int count) except -1:
    if not 1 <= count <= batch.m:
        raise ValueError(f"expected 1 to {batch.m} loops; found {count}")
    return count


cdef class LoopsJob(Job):
    cdef Operand K
    cdef int count
    cdef Loops loops

    cdef void bind_gain(self, Batch batch, tuple shape, K, int count, tuple output_shapes) except *:
        self.K, self.count = Operand(K, (batch.m, batch.q)), checked_count(batch, count)
        self.bind(batch, shape, output_shapes)

    cdef void carve(self, Arena* arena) noexcept nogil:
        carve_loops(&self.loops, arena, &self.model, self.count, False)

    cdef void solve_member(self) noexcept nogil:
        cdef int field
        self.K.load(&self.place, self.loops.K)
        if is_finite(self.loops.K):
            self.report(close_loops(&self.model, &self.loops))
        else:
            for field in range(self.output_count):
                self.fill_nan(self.outputs[field], self.output_sizes[field])

    cdef void report(self, bint is_stable) noexcept nogil:
        pass


cdef class SensitivityJob(LoopsJob):
    """The peak of each |S_ii|, which is infinite for an unstable loop."""
    cdef Curve curve

    def __init__(self, batch, shape, K, count):
        self.bind_gain(batch, shape, K, count, ((count,),))

    cdef void carve(self, Arena* arena) noexcept nogil:
        LoopsJob.carve(self, arena)
        carve_curve(&self.curve, arena, &self.loops, 1)

    cdef void report(self, bint is_stable) noexcept nogil:
        cdef int i
        for i in range(self.count):
            self.outputs[0][i] = INFINITY
            if is_stable and not interrupted(&self.monitor):
                follow_loop(&self.curve, i)
                self.outputs[0][i] = find_peak(&self.curve).height


cdef class CrossingsJob(LoopsJob):
    """Each loop's least and greatest gain, its phase margin in radians, and its delay margin, in steps if discrete."""
    cdef Crossings crossings

    def __init__(self, batch, shape, K, count):
        self.bind_gain(batch, shape, K, count, ((count, 2), (count,), (count,)))

    cdef void carve(self, Arena* arena) noexcept nogil:
        LoopsJob.carve(self, arena)
        carve_crossings(&self.crossings, arena, &self.loops)

    cdef void report(self, bint is_stable) noexcept nogil:
        cdef LoopMargins found = LoopMargins(1, 1, 0, 0)
        cdef int i
        for i in range(self.count):
            if is_stable and not interrupted(&self.monitor):
                found = find_loop_margins(&self.crossings, i)
            self.outputs[0][2 * i], self.outputs[0][2 * i + 1] = found.least_gain, found.greatest_gain
            self.outputs[1][i], self.outputs[2][i] = found.phase, found.delay


cdef class DiskJob(LoopsJob):
    """The least peak of D (S - I/2) D^-1, which is infinite for an unstable loop."""
    cdef Curve curve
    cdef Disk disk

    def __init__(self, batch, shape, K, count):
        self.bind_gain(batch, shape, K, count, ((),))

    cdef void carve(self, Arena* arena) noexcept nogil:
        LoopsJob.carve(self, arena)
        carve_curve(&self.curve, arena, &self.loops, self.count)
        carve_disk(&self.disk, arena, &self.curve)

    cdef void report(self, bint is_stable) noexcept nogil:
        self.outputs[0][0] = find_disk_peak(&self.disk) if is_stable else INFINITY


cdef class ResponseJob(LoopsJob):
    """The real and imaginary part of each S_ii - 1 at these frequencies, which are tan(angle / 2) in discrete time."""
    cdef Operand given
    cdef Matrix frequencies
    cdef ComplexMatrix response

    def __init__(self, batch, shape, K, count, frequencies):
        self.given, self.frequencies.cols = Operand(frequencies, (len(frequencies),)), len(frequencies)
        self.bind_gain(batch, shape, K, count, ((len(frequencies), count, 2),))

    cdef void carve(self, Arena* arena) noexcept nogil:
        LoopsJob.carve(self, arena)
        self.frequencies = take(arena, 1, self.frequencies.cols)
        self.response = take_complex(arena, self.model.m, self.model.m, 1)

    cdef void report(self, bint is_stable) noexcept nogil:
        cdef double* out = self.outputs[0]
        cdef int k, i
        self.fill_nan(out, self.output_sizes[0])
        self.given.load(&self.place, self.frequencies)
        for k in range(self.frequencies.cols if is_stable else 0):
            if interrupted(&self.monitor):
                return
            respond(&self.loops.system, self.frequencies.data[k], self.response)
            for i in range(self.count):
                out[0], out[1] = re(entry(self.response, i, i)[0]), im(entry(self.response, i, i)[0])
                out += 2


cdef class NormJob(Job):
    """The certified peak gain from w to z of each generalized plant, which is infinite for an unstable loop."""
    cdef Operand P, K
    cdef int w, z
    cdef Channels plant
    cdef Sampled loop
    cdef Matrix free

    def __init__(self, Batch batch, shape, P, K, output_shapes=((),)):
        self.P, self.K = generalized(batch, P, &self.w, &self.z), Operand(K, (batch.m, batch.q))
        self.bind(batch, shape, output_shapes)

    cdef void carve(self, Arena* arena) noexcept nogil:
        carve_channels(&self.plant, arena, &self.model, self.w, self.z)
        carve_sampled(&self.loop, arena, &self.model, &self.plant)
        self.free = take(arena, 1, self.model.pattern.count)

    cdef void solve_member(self) noexcept nogil:
        self.P.load(&self.place, self.plant.P)
        self.K.load_entries(&self.place, &self.model.pattern, self.free)
        load_channels(&self.model, &self.plant)
        self.outputs[0][0] = INFINITY
        if settle_on(&self.plant, self.free, &self.loop):
            lay_nodes(&self.plant, &self.loop)
            self.outputs[0][0] = certify_norm(&self.plant, &self.loop)


cdef class SmoothNormJob(NormJob):
    """A window for tests on the smooth norm at K, with the nodes of a stable K0, and on halves of its derivatives."""
    cdef Operand moved
    cdef double power
    cdef Slopes slopes

    def __init__(self, Batch batch, shape, P, K0, K, power):
        p = batch.pattern.count
        self.moved, self.power = Operand(K, (batch.m, batch.q)), power
        NormJob.__init__(self, batch, shape, P, K0, ((), (p,), (p, p)))

    cdef void carve(self, Arena* arena) noexcept nogil:
        NormJob.carve(self, arena)
        carve_slopes(&self.slopes, arena, &self.plant)

    cdef void solve_member(self) noexcept nogil:
        NormJob.solve_member(self)
        self.moved.load_entries(&self.place, &self.model.pattern, self.free)
        if self.outputs[0][0] < INFINITY:
            self.outputs[0][0] = sample_norm(&self.plant, self.free, self.power, &self.loop)
        if self.outputs[0][0] < INFINITY:
            differentiate_norm(&self.plant, &self.loop, self.power, &self.slopes)
            store(self.slopes.gradient, self.outputs[1])
            store(self.slopes.hessian, self.outputs[2])


cdef class ExcessJob(Job):
    """A window for tests on the penalty at K, with the frequencies of K0 after it has been certified.

    The outputs are the penalty, the same from a poor start for D, and the ratios that the survey and the certificate
    give for K0; halves of the gradient and of a Hessian product; and the frequencies, followed by NaN.
    """
    cdef Operand K0, K, direction
    cdef int count
    cdef double sensitivity, disk
    cdef Survey survey
    cdef Excess excess, other
    cdef Matrix vectors

    def __init__(self, Batch batch, shape, K0, K, direction, count, sensitivity, disk, most_frequencies):
        p = batch.pattern.count
        self.K0, self.K = Operand(K0, (batch.m, batch.q)), Operand(K, (batch.m, batch.q))
        self.direction, self.count = Operand(direction, (p,)), checked_count(batch, count)
        self.sensitivity, self.disk = sensitivity, disk
        self.bind(batch, shape, ((4,), (p,), (p,), (most_frequencies,)))

    cdef void carve(self, Arena* arena) noexcept nogil:
        carve_survey(&self.survey, arena, &self.model, self.count)
        carve_excess(&self.excess, arena, &self.model, &self.survey.samples)
        carve_excess(&self.other, arena, &self.model, &self.survey.samples)
        self.vectors = take(arena, 2, self.model.pattern.count)

    cdef void solve_member(self) noexcept nogil:
        cdef Survey* survey = &self.survey
        cdef Matrix free = row(self.vectors, 0), out = row(self.vectors, 1)
        cdef int k
        survey.samples.sensitivity, survey.samples.disk = self.sensitivity, self.disk
        forget_frequencies(survey)
        self.K0.load_entries(&self.place, &self.model.pattern, free)
        self.outputs[0][3] = certify(&self.model, survey, free)
        self.outputs[0][2] = set_frequencies(&self.model, survey, free)
        for k in range(self.output_sizes[3]):
            self.outputs[3][k] = survey.samples.frequencies[k] if k < survey.samples.count else NAN
        if not survey.samples.count:
            self.fill_nan(self.outputs[0], 2)
            self.fill_nan(self.outputs[1], free.cols)
            self.fill_nan(self.outputs[2], free.cols)
            return
        self.K.load_entries(&self.place, &self.model.pattern, free)
        self.outputs[0][0] = excess_at(&self.model, &survey.samples, free, &self.excess)
        excess_gradient(&self.model, &survey.samples, &self.excess, out)
        store(out, self.outputs[1])
        for k in range(self.count):
            survey.samples.log_d.data[k] += 4 * (k % 3)
        self.outputs[0][1] = excess_at(&self.model, &survey.samples, free, &self.other)
        self.direction.load(&self.place, free)
        excess_hessian_product(&self.model, &survey.samples, &self.excess, free, out)
        store(out, self.outputs[2])
