"""Natural units for a plant's signals, which follow any change of the user's units and owe nothing to the weights.

They come from the transfer matrix C (z - A)^-1 B with every term taken in magnitude, so that nothing cancels. The
units of inputs and measurements make its rows and columns equally strong, and that of a state makes it as easy to
reach as to see.
"""

from libc.math cimport fabs, sqrt

from ..dense.algebra cimport add_nn, dot, gemm_nn
from ..dense.matrix cimport at, copy, row, set_identity, take, view
from ..monitor cimport interrupted
from ..scalars cimport exp, log
from .limits cimport carve_skeleton, with_fixed_entries_closed
from .model cimport edge_of_stability
from .spectrum cimport spectral_radius

cdef enum:
    # Of alternating between rows and columns. Each at least halves the error on a well connected plant.
    ROUNDS = 40

# z is this many times the strongest loop through the states, so that the sum over paths converges.
cdef double HEADROOM = 1.5


cdef void carve_units(Units* units, Arena* arena, const Model* model) noexcept nogil:
    cdef int n = model.n, m = model.m, q = model.q
    units.states, units.inputs, units.outputs = take(arena, 1, n), take(arena, 1, m), take(arena, 1, q)
    units.channels, units.reach, units.sight = take(arena, q, m), take(arena, n, m), take(arena, q, n)
    units.power, units.paths = take(arena, n, n), take(arena, n, n)
    units.scratch = take(arena, max(n, q), max(n, m))
    carve_skeleton(&units.skeleton, arena, model)


cdef Matrix magnitudes(Matrix M, Matrix storage) noexcept nogil:
    cdef Matrix out = view(storage.data, M.rows, M.cols)
    cdef int i, j
    for i in range(M.rows):
        for j in range(M.cols):
            at(out, i, j)[0] = fabs(at(M, i, j)[0])
    return out


cdef void sum_paths(const Model* model, Spectrum* spectrum, Units* units) noexcept nogil:
    """paths = (D - N)^-1, where N couples the states and the diagonal D holds each one's own rate, plus z.

    Only sums of products of magnitudes are formed, which no units can make inaccurate.
    """
    cdef Matrix N = magnitudes(model.A, units.power), product = view(units.scratch.data, model.n, model.n)
    cdef double* rates = units.states.data
    cdef double z, fastest = 0
    cdef int i, j, length = 1
    for i in range(model.n):
        rates[i], at(N, i, i)[0] = fabs(at(model.A, i, i)[0] - edge_of_stability(model)), 0
        fastest = max(fastest, rates[i])
    z = HEADROOM * spectral_radius(N, spectrum)
    if not z > 0:
        z = fastest or 1
    units.rate = z
    set_identity(units.paths)
    for i in range(model.n):
        at(units.paths, i, i)[0] = 1 / (z + rates[i])
        for j in range(model.n):
            at(N, i, j)[0] /= z + rates[i]
    while length < model.n and not interrupted(model.monitor):
        add_nn(units.paths, N, units.paths, product)
        copy(product, units.paths)
        gemm_nn(N, N, product)
        copy(product, N)
        length *= 2


cdef void level(Matrix channels, bint of_rows, bint geometric, const double* others, double* out) noexcept nogil:
    """out[i] = 1 / the mean of channel i's entries times `others`, and 0 where it has none."""
    cdef double total, entry
    cdef int i, j, count
    for i in range(channels.rows if of_rows else channels.cols):
        total, count = 0, 0
        for j in range(channels.cols if of_rows else channels.rows):
            entry = at(channels, i, j)[0] if of_rows else at(channels, j, i)[0]
            if entry > 0 and others[j] > 0:
                total += log(entry) + log(others[j]) if geometric else entry * others[j]
                count += 1
        out[i] = 0 if count == 0 else exp(-total / count) if geometric else 1 / total


cdef void measure_units(const Model* whole, Spectrum* spectrum, Units* units) noexcept nogil:
    cdef Model rest = with_fixed_entries_closed(whole, &units.skeleton)
    cdef const Model* model = &rest
    cdef double* inputs = units.inputs.data
    cdef double* per_output = units.outputs.data
    cdef double reach, sight
    cdef int i, j, turn
    sum_paths(model, spectrum, units)
    gemm_nn(units.paths, magnitudes(model.B, units.scratch), units.reach)
    gemm_nn(magnitudes(model.C, units.scratch), units.paths, units.sight)
    gemm_nn(magnitudes(model.C, units.scratch), units.reach, units.channels)

    # Geometric means forget the user's units; sums then keep a faint path from calling for a huge gain.
    for i in range(model.m):
        inputs[i] = 1
    for turn in range(2 * ROUNDS):
        level(units.channels, True, turn < ROUNDS, inputs, per_output)
        level(units.channels, False, turn < ROUNDS, per_output, inputs)
        if interrupted(model.monitor):
            break
    for i in range(model.n):
        reach, sight = dot(row(units.reach, i), units.inputs), 0
        for j in range(model.q):
            sight += per_output[j] * at(units.sight, j, i)[0]
        at(units.states, 0, i)[0] = sqrt(reach) / sqrt(sight) if reach > 0 and sight > 0 else 0
    for j in range(model.q):
        per_output[j] = 1 / per_output[j] if per_output[j] > 0 else 0


cdef void set_unit_gain(const Model* model, const Units* units, bint alone, Matrix out) noexcept nogil:
    """For each free entry, a size at which it moves the poles: together with the others, or `alone`."""
    cdef double channel, output
    cdef int a, i, j
    for a in range(model.pattern.count):
        i, j = model.pattern.rows[a], model.pattern.cols[a]
        channel, output = at(units.channels, j, i)[0], at(units.outputs, 0, j)[0]
        if alone and channel > 0:
            at(out, 0, a)[0] = 1 / channel
        else:
            at(out, 0, a)[0] = at(units.inputs, 0, i)[0] / output if output > 0 else 0
