"""Sharing the disturbances among a few columns, so that those of one column act far from each other."""

import numpy as np

from .rows cimport Rows, ints_of, pattern_of

cdef enum:
    # A search may look at this many times the links that lead, on average, to one disturbance of each colour.
    PATIENCE = 3


cdef struct Search:
    Rows graph
    Rows sources  # those at each node
    int* colour  # of each source, or -1
    int* visited  # for each node, and
    int* met  # for each colour, the last source whose search came to it
    int* queue
    int colours
    double most_links


cdef void meet_neighbours(Search* search, int source, int node) noexcept nogil:
    """Breadth first from this node, until only one colour has not been met. No search goes on through a hub."""
    cdef int e, colour, head = 0, tail = 1, left = search.colours
    cdef double links = 0
    search.queue[0], search.visited[node] = node, source
    while head < tail:
        node, head = search.queue[head], head + 1
        for e in range(search.sources.starts[node], search.sources.starts[node + 1]):
            colour = search.colour[search.sources.columns[e]]
            if colour >= 0 and search.met[colour] != source:
                if left == 1:
                    return
                search.met[colour], left = source, left - 1
        if links + search.graph.starts[node + 1] - search.graph.starts[node] <= search.most_links:
            for e in range(search.graph.starts[node], search.graph.starts[node + 1]):
                links += 1
                if search.visited[search.graph.columns[e]] != source:
                    search.queue[tail], search.visited[search.graph.columns[e]] = search.graph.columns[e], source
                    tail += 1


def assign_colours(graph, sources, order, int colours):
    """Each source, node by node in this order, takes the colour that is farthest from it, or the least used of them."""
    cdef Search search
    search.graph, search.sources, search.colours = pattern_of(graph), pattern_of(sources), colours
    cdef int i, e, k, source, best, nodes = search.graph.count, count = search.sources.starts[nodes]
    assigned, of_nodes, of_colours = (np.full(shape, -1, np.intc) for shape in (count, (2, nodes), (2, colours)))
    search.colour, search.met = ints_of(assigned, count), ints_of(of_colours[0], colours)
    search.visited, search.queue = ints_of(of_nodes[0], nodes), ints_of(of_nodes[1], nodes)
    search.most_links = <double> PATIENCE * colours * search.graph.starts[nodes] / count
    cdef int* used = ints_of(of_colours[1], colours)
    cdef const int* ordered = ints_of(order, nodes)
    with nogil:
        for i in range(nodes):
            for e in range(search.sources.starts[ordered[i]], search.sources.starts[ordered[i] + 1]):
                source, best = search.sources.columns[e], -1
                meet_neighbours(&search, source, ordered[i])
                for k in range(colours):
                    if search.met[k] != source and (best < 0 or used[k] < used[best]):
                        best = k
                search.colour[source] = best
                used[best] += 1
    return assigned
