"""A plant as a flow of signals without feedback, in which a whole delay line is one node.

Its response takes one multiplication for each link and input, whatever the order of the lines.
"""

from libc.math cimport cos, sin

from ..dense.complexes cimport abs2, clear, conjugate, entry, from_parts, im, reciprocal, times
from ..dense.matrix cimport at, reserve, reserve_structs
from .rows cimport add_multiple, scale_row


cdef void carve_cascade(Cascade* plant, Arena* arena) noexcept nogil:
    """Once its sizes are set."""
    plant.nodes = <Node*> reserve_structs(arena, plant.count, sizeof(Node))
    plant.loaded[0] = plant.loaded[1] = 0
    plant.links = <Link*> reserve_structs(arena, plant.link_count, sizeof(Link))
    plant.ends = <int*> reserve_structs(arena, plant.count + plant.outputs, sizeof(int))
    plant.signals = <Complex*> reserve(arena, <size_t> 2 * plant.inputs * (plant.inputs + plant.count + plant.outputs))


cdef void load_cascade(Cascade* plant, ComplexMatrix weights, Matrix lines) noexcept nogil:
    """`weights` leads from the inputs and nodes to the nodes and outputs. `lines` has the lengths above the orders."""
    cdef bint same = plant.loaded[0] == weights.rows and plant.loaded[1] == weights.cols
    cdef int count = 0, order, i, j
    cdef Node* node
    cdef Link* link
    for i in range(plant.count):
        node, order = &plant.nodes[i], <int> at(lines, 1, i)[0]
        same = same and node.pole == entry(weights, i, plant.inputs + i)[0]
        same = same and node.length == at(lines, 0, i)[0] and node.stated_order == order
        node[0] = Node(entry(weights, i, plant.inputs + i)[0], at(lines, 0, i)[0], order, order)
    for i in range(weights.rows):
        for j in range(plant.inputs + min(i, plant.count)):
            if entry(weights, i, j)[0] != 0:
                link = &plant.links[count]
                same = same and count < plant.ends[i] and link.source == j and link.weight == entry(weights, i, j)[0]
                link[0], count = Link(j, entry(weights, i, j)[0]), count + 1
        same = same and plant.ends[i] == count
        plant.ends[i] = count
    plant.loaded[0], plant.loaded[1], plant.is_new = weights.rows, weights.cols, not same


cdef Complex pade_denominator(const Node* line, double w) noexcept nogil:
    """A positive multiple of the D(iw) in exp(-iw length) ~ conj(D) / D, from the continued fraction of the tangent."""
    cdef double lag = w * line.length, shrink = 1 / (lag + 2 * line.order), real = 1, imaginary = 0
    cdef int k
    for k in reversed(range(line.order)):
        real, imaginary = ((4 * k + 2) * real - lag * imaginary) * shrink, lag * shrink * real
    return from_parts(real, imaginary)


cdef inline Complex line_gain(const Node* line, double w, Delays delays) noexcept nogil:
    cdef double half = w * line.length / 2
    if delays == IGNORED:
        return 0
    cdef Complex D = pade_denominator(line, w) if delays == PADE else from_parts(cos(half), sin(half))
    return times(from_parts(0, -2 * im(D) / abs2(D)), conjugate(D))


cdef ComplexMatrix transfer(Cascade* plant, Complex s, Delays delays, int outputs, int inputs) noexcept nogil:
    """From the first inputs to the first outputs, until the next call. Unless delays are ignored, s is imaginary."""
    cdef ComplexMatrix signals = ComplexMatrix(plant.signals, plant.inputs + plant.count + outputs, inputs)
    cdef const Node* node
    cdef Complex* own
    cdef int i, j, k
    clear(signals)
    for j in range(inputs):
        entry(signals, j, j)[0] = 1
    for i in range(plant.count + outputs):
        own = entry(signals, plant.inputs + i, 0)
        for k in range(plant.ends[i - 1] if i else 0, plant.ends[i]):
            j = plant.links[k].source
            if j >= plant.inputs:
                add_multiple(plant.links[k].weight, entry(signals, j, 0), own, inputs)
            elif j < inputs:
                own[j] += plant.links[k].weight
        if i < plant.count:
            node = &plant.nodes[i]
            scale_row(line_gain(node, im(s), delays) if node.order else reciprocal(s - node.pole), own, inputs)
    return ComplexMatrix(entry(signals, plant.inputs + plant.count, 0), outputs, inputs)
